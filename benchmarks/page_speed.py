"""How quickly the page opens a saved study and follows its sliders, in Chromium without a GPU.

The polygons are real block groups, and the patients are simulated.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import Browser, Page

from app import create_app, listen
from benchmarks.browser import chromium
from benchmarks.studies import SHARED_DATA, Layout
from benchmarks.time_design import Years
from benchmarks.time_design import simulate as simulate_years
from benchmarks.uneven_design import Scenario, simulate
from callbacks.shell.services import Services, services_of
from surveillance.intake.geography.boundaries import make_areas, read_boundaries
from surveillance.study import Study

# Name, folder, periods, and the targets in milliseconds for a slider step and for opening.
MAPS = (
    ("Wisconsin", "wi_blockgroups_2000", 1, 100, 2500),
    ("Wisconsin, 10 periods", "wi_blockgroups_2000", 10, 100, 2500),
    ("Texas", "tx_blockgroups_2000", 1, 250, None),
)
PATIENCE_MS = 300_000
WINDOW_MS = 2000  # Chromium spends a second of one core on a new window's own toolbar

# The second animation frame starts only when the first, in which the map is drawn, has been rendered.
CLOCK = """
const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
window.nextMap = () => new Promise((done) => {
    const watcher = new MutationObserver(() => (watcher.disconnect(), done(painted())));
    watcher.observe(document, { subtree: true, attributeFilter: ["data-shown"] });
}).then(() => performance.now());
window.opened = nextMap();
window.repaintAll = async () => {
    await painted();
    const started = performance.now();
    prevalens.map.panes()[0].areas.setStyle({});
    await painted();
    return performance.now() - started;
};
"""
DRAG = """async (thumb, rounds) => {
    const last = Number(thumb.ariaValueMax), times = [];
    for (let round = 0; round < rounds; round++) {
        const key = Number(thumb.ariaValueNow) < last / 2 ? "ArrowRight" : "ArrowLeft";
        const count = key === "ArrowRight" ? last - thumb.ariaValueNow : Number(thumb.ariaValueNow);
        for (let step = 0; step < count; step++) {
            const drawn = nextMap(), started = performance.now();
            thumb.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
            times.push((await drawn) - started);
        }
    }
    return times;
}"""
STEP_THROUGH_TIME = """async (range, rounds) => {
    const times = [];
    for (let step = 0; step < rounds * (Number(range.max) + 1); step++) {
        const drawn = nextMap(), started = performance.now();
        range.value = step % (Number(range.max) + 1);
        range.dispatchEvent(new Event("input"));
        times.push((await drawn) - started);
    }
    return times;
}"""
SHOWN = "(parts) => parts.every((part) => document.querySelector(part)) && performance.now()"


def main(quick: bool = False) -> None:
    print("| Map | Areas | Measure | Target, ms | Median, ms | 90th percentile, ms | Baseline, ms | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    with chromium() as browser:
        for name, folder, periods, step_target, open_target in MAPS[: 2 if quick else None]:
            study = simulated(folder, periods)
            with TemporaryDirectory() as data_dir:
                address = _save(browser, data_dir, study)
                with serving(data_dir) as (url, _):
                    opens, steps, repaint, chart = _measure(
                        browser, url + address, 2 if quick else 5, periods
                    )
            for measure, target, times, baseline in (
                ("Open, until the map is drawn", None, opens[:, 0], None),
                ("Open, until the page is complete", open_target, opens[:, 1], None),
                ("The first chart, on request", None, [chart], None),
                ("Period step" if periods > 1 else "Smoothing step", step_target, steps, repaint),
            ):
                median, high = np.percentile(times, [50, 90])
                against = f"{baseline:.0f} | {median / baseline:.1f}" if baseline else " | "
                figures = f"{target or ''} | {median:.0f} | {high:.0f} | {against}"
                print(f"| {name} | {len(study.areas):,} | {measure} | {figures} |", flush=True)
    print(
        "\nOpening is timed from navigation, in an idle browser with an empty cache; the first follows a "
        "restart of the server. The page is complete with its map, headline, table and sliders; charts open "
        "on request. A step is timed from the input to the rendered frame, along the whole slider. Its "
        "baseline is Leaflet alone, repainting every area."
    )


@contextmanager
def serving(data_dir: str) -> Iterator[tuple[str, Services]]:
    app = create_app(data_dir)
    server = listen(app, "127.0.0.1", 0)
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.effective_port}", services_of(app)
    finally:
        services_of(app).close()


@contextmanager
def opened(browser: Browser, url: str) -> Iterator[tuple[Page, float, float]]:
    """A page, with the milliseconds until its map was drawn and until its panels were."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(CLOCK)
        page = context.new_page()
        page.wait_for_timeout(WINDOW_MS)
        page.goto(url)
        drawn = page.evaluate("opened")
        parts = ["#findings-summary .hint", "#areas-table .ag-row", ".penalty [role=slider]"]
        yield page, drawn, page.wait_for_function(SHOWN, arg=parts).json_value()


def simulated(folder: str, periods: int) -> Study:
    boundaries = read_boundaries(SHARED_DATA / folder / f"{folder}.zip")
    areas, edges, *_ = make_areas(boundaries, boundaries.frame["GEOID"])
    rng, layout = np.random.default_rng(0), Layout(areas, edges)
    if periods == 1:
        return simulate(Scenario("smooth"), rng, layout).study
    return simulate_years(Years(periods=periods), rng, layout).study


def _save(browser: Browser, data_dir: str, study: Study) -> str:
    """Fit a study and look at it once, as its analyst did before saving it."""
    with serving(data_dir) as (url, services):
        study_id = services.store.add(study, "")
        address = f"/?study={study_id}&job={services.jobs.submit(study_id)}"
        with opened(browser, url + address):
            return address


def _measure(
    browser: Browser, url: str, repeats: int, periods: int
) -> tuple[np.ndarray, list[float], float, float]:
    opens = []
    for _ in range(repeats):
        with opened(browser, url) as (_, *times):
            opens.append(times)
    with opened(browser, url) as (page, *_):
        page.wait_for_load_state("networkidle")
        repaint = float(np.median([page.evaluate("repaintAll()") for _ in range(11)]))
        if periods > 1:
            steps = page.get_by_role("slider", name="Period").evaluate(STEP_THROUGH_TIME, repeats)
        else:
            steps = page.get_by_role("slider").first.evaluate(DRAG, repeats)
        asked = page.get_by_role("button", name="Funnel plot").evaluate(
            "(fold) => (fold.click(), performance.now())"
        )
        drawn = page.wait_for_function(SHOWN, arg=["#areas-funnel .point"]).json_value()
        return np.array(opens), steps, repaint, drawn - asked
