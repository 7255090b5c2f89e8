"""The atlas of 20 indicators on Wisconsin's 4,375 block groups: writing, opening and switching.

The indicators are real shares from the Census of 2000. The counties are the regions.
"""

import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

from benchmarks.browser import chromium
from benchmarks.public_speed import timed
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from surveillance import Study, fit, load_study
from surveillance.indicator import Indicator
from surveillance.publish.figures import Figures
from surveillance.publish.options import ExportOptions
from surveillance.publish.project import Chapter, ProjectFiles

FOLDER = SHARED_DATA / "wi_blockgroups_2000"
PARTS = {
    "pop2000": "age_under5 age_5_17 age_18_21 age_65_up males females hispanic nh_white nh_black nh_ameri_es "
    "nh_asian",
    "households": "marhh_chd mhh_child fhh_child hh_owner hh_renter",
    "hh_units": "hh_vacant hh_owner hh_renter hh_rural",
}
# Copying a pixel makes the browser finish painting, and reading a height makes it lay out the page.
SWITCH = """async (index) => {
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done, 100)));
    const [menu, started] = [document.getElementById("indicator"), performance.now()];
    menu.selectedIndex = index;
    menu.dispatchEvent(new Event("change"));
    document.body.offsetHeight;
    await createImageBitmap(atlas.map.fills.canvas, 0, 0, 1, 1);
    return performance.now() - started;
}"""


def wisconsin(count: int) -> list[Chapter]:
    table = pd.read_csv(FOLDER / "census2000.csv", dtype={"GEOID": str})
    table["county"] = "County " + table["GEOID"].str[2:5]
    areas: Path | Study = FOLDER / "wi_blockgroups_2000.zip"
    chapters = []
    for part, total in [(part, total) for total, parts in PARTS.items() for part in parts.split()][:count]:
        counts = table[["GEOID", "county", part, total]]
        areas = load_study(areas, counts, cases=part, total=total, regions="county")
        outputs = Figures(fit(areas), ExportOptions())
        outputs.check()  # makes the public fit, which is not timed here
        chapters.append(Chapter(Indicator(title=f"{part} of {total}"), outputs))
    return chapters


def in_browser(path: Path, count: int) -> tuple[list[float], list[float]]:
    """Seconds to open the file, three times, and milliseconds to switch to each other indicator."""
    openings = []
    with chromium() as browser:
        for _ in range(3):
            page = browser.new_context(viewport={"width": 1366, "height": 768}, offline=True).new_page()
            started = perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-state=ready]")
            page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
            openings.append(perf_counter() - started)
        return openings, [page.evaluate(SWITCH, index) for index in range(1, count)]


def measure(chapters: list[Chapter]) -> None:
    print("Targets: under 10 MB, open in 2 s, switch in 100 ms, and time that is linear in the indicators.")
    print_header(
        "Indicators, in CPU seconds", "atlas.html", "indicators.csv", "Workbook", "72 profiles", "Atlas, MB"
    )
    for count in (len(chapters) // 4, len(chapters) // 2, len(chapters)):
        files = ProjectFiles(
            "Wisconsin", [Chapter(each.indicator, each.outputs) for each in chapters[:count]]
        )
        atlas, seconds = timed(partial(files.file, "atlas.html"))
        others = (
            partial(files.file, "indicators.csv"),
            partial(files.file, "indicators.xlsx"),
            files.region_profiles,
        )
        print_row(
            [count, *(f"{x:.1f}" for x in (seconds, *(timed(each)[1] for each in others), len(atlas) / 1e6))]
        )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "atlas.html").write_bytes(atlas)
        openings, switches = in_browser(path, len(chapters))
    print_header("In Chromium, by the clock", "Median", "Slowest")
    print_row(["Open, s", f"{np.median(openings):.1f}", f"{max(openings):.1f}"])
    print_row(["Switch indicator, ms", f"{np.median(switches):.0f}", f"{max(switches):.0f}"])


def main(quick: bool) -> None:
    if not FOLDER.is_dir():
        print("Skipped: the reference data in ../shared/data is absent.")
        return
    measure(wisconsin(4 if quick else 20))
