"""Time and peak memory to turn synthetic patient rows in a CSV file into a study."""

import re
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.studies import grid_layout
from surveillance.intake import load_study

SIDE = 70  # 4,900 areas, about one state's block groups
BLOCK = 500_000
STRATA = ["sex", "race", "payer"]
RECIPES: dict[str, dict[str, Any]] = {
    "Yes/no outcome": {"outcome": "obese"},
    "Latest BMI class, from dates, height and weight": {
        "patient_id": "mrn",
        "date": "visit",
        "birth_date": "born",
        "sex": "sex",
        "height": "height",
        "body_weight": "weight",
    },
}


def write_patients(path: Path, size: int, ids: np.ndarray) -> None:
    """About 1.3 visits a patient, and 35% of them unmeasured."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, size, BLOCK):
            n = min(BLOCK, size - start)
            years, unmeasured = rng.uniform(2, 20, n), rng.random(n) < 0.35
            visit = np.datetime64("2020-01-01") + rng.integers(0, 1095, n)
            height = np.minimum(76 + 6.2 * years, 170) * rng.normal(1, 0.04, n)
            weight = (15 + 0.35 * years) * rng.lognormal(0, 0.15, n) * (height / 100) ** 2

            def pick(*levels: str, n: int = n) -> pa.Array:
                return pa.array(levels).take(rng.integers(0, len(levels), n))

            block = {
                "mrn": 10**9 + rng.integers(0, 2 * size, n),
                "GEOID": pick(*ids.tolist()),
                "visit": visit,
                "born": visit - (years * 365.25).astype(int),
                "sex": pick("F", "M"),
                "race": pick("White", "Black", "Hispanic", "Other"),
                "payer": pick("commercial", "Medicaid"),
                "height": pa.array(height.round(1), mask=unmeasured),
                "weight": pa.array(weight.round(1), mask=unmeasured),
                "obese": pa.array((rng.random(n) < 0.18).astype(int), mask=unmeasured),
            }
            csv.write_csv(
                pa.table(block), file, csv.WriteOptions(include_header=not start, quoting_style="none")
            )


def intake(areas: Path, data: Path, recipe: dict[str, Any]) -> None:
    load_study(areas, data, covariates=STRATA, **recipe)


def plain_pandas(data: Path) -> None:
    """The least that an analyst's own script would do, with no checks."""
    pd.read_csv(data, dtype={"GEOID": str}).groupby(["GEOID", *STRATA])["obese"].agg(["sum", "count"])


def measure(work: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    """Seconds and peak gigabytes, in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_timed, work, *arguments).result()


def _timed(work: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    start = time.perf_counter()
    work(*arguments)
    seconds = time.perf_counter() - start
    if sys.platform != "linux":
        return seconds, np.nan
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text(encoding="ascii"))[0]
    return seconds, int(peak) * 1024 / 1e9


def main(quick: bool = False) -> None:
    sizes = (20_000, 200_000) if quick else (1_000_000, 10_000_000)
    print(
        "| Outcome | Rows | Seconds | Peak GB | Target | pandas seconds | pandas GB | Time against pandas |"
    )
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        areas, data = Path(folder, "areas.gpkg"), Path(folder, "patients.csv")
        ids = np.array([f"55025{i // 4:06d}{i % 4 + 1}" for i in range(SIDE**2)])
        grid_layout(SIDE, SIDE).areas[["geometry"]].assign(GEOID=ids).to_file(areas)
        first: dict[str, float] = {}
        for size in sizes:
            write_patients(data, size, ids)
            baseline, baseline_peak = measure(plain_pandas, data)
            for name, recipe in RECIPES.items():
                seconds, peak = measure(intake, areas, data, recipe)
                growth = f" ({seconds / first[name]:.1f} times)" if name in first else ""
                target = "none at this size" if quick else "12 times, 3 GB" if growth else "3 s, 1 GB"
                first.setdefault(name, seconds)
                print(
                    f"| {name} | {size:,} | {seconds:.1f}{growth} | {peak:.2f} | {target} "
                    f"| {baseline:.1f} | {baseline_peak:.2f} | {seconds / baseline:.1f} |",
                    flush=True,
                )
