"""Python imports this at start when its folder is on the path. It registers the drill in task processes."""

import sys
from pathlib import Path

if "workers.tasks" in sys.orig_argv:
    import surveillance.methods
    from surveillance.methods import registry

    surveillance.methods.__path__.append(str(Path(__file__).parent))
    registry.NAMES += ("drill",)
