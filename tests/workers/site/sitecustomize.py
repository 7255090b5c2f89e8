"""Python imports this at start when its folder is on the path. It registers the drill where tasks run."""

import os
import sys
from pathlib import Path

if {"workers.tasks", "worker"} & set(sys.orig_argv):
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = (
        "1"  # as a worker would, before NumPy
    )
    import surveillance.methods
    from surveillance.methods import registry

    surveillance.methods.__path__.append(str(Path(__file__).parent))
    registry.NAMES += ("drill",)
    if fault := os.environ.get("DRILL_WORKER"):  # a statement that changes this worker alone
        exec(fault)
