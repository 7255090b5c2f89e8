"""The atlas of 20 indicators on Wisconsin's 4,375 block groups: writing, opening and switching.

The indicators are real shares from the Census of 2000. The counties are the regions.
"""

import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from playwright.sync_api import CDPSession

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
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
SWITCH = f"""async (index) => {{
    const [menu, started] = [document.getElementById("indicator"), performance.now()];
    menu.selectedIndex = index;
    menu.dispatchEvent(new Event("change"));
    await {PAINTED};
    return (performance.now() - started) / 1000;
}}"""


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


def in_browser(path: Path, count: int) -> tuple[list, list]:
    """Three openings, and a switch to each other indicator, up to the painted frame.

    Each is a pair of seconds: by the clock, and of the page's own thread, which a busy machine changes less.
    """
    openings, switches = [], []
    with chromium() as browser:
        for _ in range(3):
            context = browser.new_context(viewport={"width": 1366, "height": 768}, offline=True)
            tools = context.new_cdp_session(page := context.new_page())
            tools.send("Performance.enable")
            started = perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-state=ready]")
            page.evaluate(PAINTED)
            openings.append((perf_counter() - started, thread_time(tools)))
        for index in range(1, count):
            page.wait_for_timeout(200)
            before = thread_time(tools)
            switches.append((page.evaluate(SWITCH, index), thread_time(tools) - before))
    return openings, switches


def thread_time(tools: CDPSession) -> float:
    metrics = tools.send("Performance.getMetrics")["metrics"]
    return next(each["value"] for each in metrics if each["name"] == "ThreadTime")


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
    print_header("In Chromium, median ms", "By the clock", "CPU of the page's thread")
    for name, times in {"Open": openings, "Switch indicator": switches}.items():
        print_row([name, *(f"{1000 * each:.0f}" for each in np.median(times, axis=0))])


def main(quick: bool) -> None:
    if not FOLDER.is_dir():
        print("Skipped: the reference data in ../shared/data is absent.")
        return
    measure(wisconsin(4 if quick else 20))
