"""From typing `prevalens` to a usable map of the example, in a Chromium that is already running."""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from playwright.sync_api import Browser

from benchmarks.browser import chromium

ROOT = Path(__file__).resolve().parents[1]
PATIENCE_MS = 300_000
FITTED = "#map-stage[data-state=ready][data-shown*='job=']"
MILESTONES = {
    "Address printed": None,
    "Progress shown": "#fit-status:not([hidden])",
    "Crude rates mapped": "#map-stage[data-state=ready]",
    "Fitted map drawn": FITTED,
}


def main(quick: bool = False) -> None:
    with chromium() as browser, TemporaryDirectory() as scratch:
        first = _start(browser, Path(scratch), MILESTONES)
        later_marks = {name: MILESTONES[name] for name in ("Address printed", "Fitted map drawn")}
        later = [_start(browser, Path(scratch), later_marks) for _ in range(1 if quick else 5)]
    baseline = np.median([_import_libraries() for _ in range(3)])
    usual = {name: np.median([times[name] for times in later]) for name in later_marks}
    print("| Start | Milestone | Target, s | Measured, s | Baseline, s | Ratio |\n|---|---|---|---|---|---|")
    for start, times, target in (("Very first", first, 30), ("Later (median)", usual, 5)):
        for name, seconds in times.items():
            goal = target if MILESTONES[name] == FITTED else ""
            print(
                f"| {start} | {name} | {goal} | {seconds:.1f} | {baseline:.1f} | {seconds / baseline:.1f} |"
            )
    print(
        "\nTimes run from launching the command, and the browser's cache is empty each time. The very first "
        "start has no data folder and no compiled kernels. The baseline is importing Dash and GeoPandas."
    )


def _start(browser: Browser, scratch: Path, milestones: dict[str, str | None]) -> dict[str, float]:
    command = [
        sys.executable,
        "-m",
        "cli",
        "serve",
        "--port=0",
        f"--data-dir={scratch / 'data'}",
        "--no-browser",
    ]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREVALENS_")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy has its bytecode
    environment["NUMBA_CACHE_DIR"] = str(scratch / "kernels")
    page, times = browser.new_page(viewport={"width": 1366, "height": 768}), {}
    started = perf_counter()
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
    ) as server:
        try:
            for name, selector in milestones.items():
                if selector is None:
                    url = re.search(r"http://\S+", server.stdout.readline())[0]
                    times[name] = perf_counter() - started
                    page.goto(url, wait_until="commit", timeout=PATIENCE_MS)
                else:
                    page.wait_for_function(
                        "wanted => document.querySelector(wanted)", arg=selector, timeout=PATIENCE_MS
                    )
                    times[name] = perf_counter() - started
        finally:
            page.close()
            server.terminate()
    return times


def _import_libraries() -> float:
    started = perf_counter()
    subprocess.run([sys.executable, "-c", "import dash, geopandas"], check=True)
    return perf_counter() - started
