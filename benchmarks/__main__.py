"""`python -m benchmarks [NAME...] [--quick]`: each benchmark prints its Markdown tables."""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
NAMES = sorted(
    path.stem for path in FOLDER.glob("[a-z]*.py") if "\ndef main(" in path.read_text(encoding="utf-8")
)
GROUPS = {
    "all": NAMES,
    "speed": [name for name in NAMES if name.endswith("_speed")],
    "accuracy": [name for name in NAMES if not name.endswith("_speed")],
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "names",
    nargs="*",
    default="all",
    choices=[*GROUPS, *NAMES],
    metavar="NAME",
    help=", ".join([*GROUPS, *NAMES]),
)
parser.add_argument(
    "--quick", action="store_true", help="few replicates and small maps: a check, not a measure"
)
arguments = parser.parse_args()

print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
failed = False
for chosen in [arguments.names] if isinstance(arguments.names, str) else arguments.names:
    for name in GROUPS.get(chosen, [chosen]):
        print(f"\n## {name}\n", flush=True)
        # A process each, so that one benchmark's memory and caches do not colour the next.
        code = f"from benchmarks.{name} import main; main({arguments.quick})"
        failed |= subprocess.run([sys.executable, "-c", code], cwd=FOLDER.parent, check=False).returncode != 0
sys.exit(failed)
