"""`prevalens run project.toml` on Wisconsin's 4,375 block groups, from the files to a public atlas."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.atlas_speed import FOLDER, PARTS
from benchmarks.scoring import print_header, print_row
from surveillance.indicator import Indicator
from surveillance.project.plan import Plan, Source
from surveillance.project.project_file import as_toml


def project_file(folder: Path, count: int) -> Path:
    files = {"areas": "wi_blockgroups_2000.zip", "data": "census2000.csv"}
    for name in files.values():
        (folder / name).write_bytes((FOLDER / name).read_bytes())
    sources = [
        Source(Indicator(title=f"{part} of {total}"), files | {"cases": part, "total": total})
        for total, parts in PARTS.items()
        for part in parts.split()
    ]
    (folder / "project.toml").write_bytes(as_toml(Plan("Wisconsin", tuple(sources[:count]))))
    return folder / "project.toml"


def main(quick: bool) -> None:
    if not FOLDER.is_dir():
        print("Skipped: the reference data in ../shared/data is absent.")
        return
    print("Target: 60 s for 20 indicators on two cores, and time that is linear in the indicators.")
    print_header("Indicators", "Seconds", "CPU seconds", "Atlas, MB")
    for count in (3,) if quick else (10, 20):
        with tempfile.TemporaryDirectory() as name:
            path, out = project_file(Path(name), count), Path(name) / "out"
            started, used = perf_counter(), sum(os.times()[2:4])
            command = [sys.executable, "-m", "cli", "run", str(path), "--out", str(out)]
            subprocess.run(command, check=True, capture_output=True)
            seconds = perf_counter() - started, sum(os.times()[2:4]) - used
            print_row(
                [
                    count,
                    *(f"{each:.0f}" for each in seconds),
                    f"{(out / 'atlas.html').stat().st_size / 1e6:.1f}",
                ]
            )
