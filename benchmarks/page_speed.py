"""How quickly the page opens a saved study and follows a slider, in Chromium without a GPU.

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
from benchmarks.uneven_design import Scenario, simulate
from callbacks.shell.services import Services, services_of
from surveillance.intake.geography.boundaries import make_areas, read_boundaries

# Name, folder, and the targets in milliseconds for a slider step and for opening.
MAPS = (("Wisconsin", "wi_blockgroups_2000", 100, 2000), ("Texas", "tx_blockgroups_2000", 250, None))
PATIENCE_MS = 300_000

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


def main(quick: bool = False) -> None:
    print("| Map | Areas | Measure | Target, ms | Median, ms | 90th percentile, ms | Baseline, ms | Ratio |")
    print("|---|---|---|---|---|---|---|---|")
    with chromium() as browser:
        for name, folder, step_target, open_target in MAPS[: 1 if quick else None]:
            with TemporaryDirectory() as data_dir:
                size, address = _save(browser, data_dir, folder)
                with _serving(data_dir) as (url, _):
                    opens, steps, repaint = _measure(browser, url + address, 2 if quick else 5)
            for measure, target, times, baseline in (
                ("Open, until the map is drawn", open_target, opens[:, 0], None),
                ("Open, until the table and charts are too", None, opens[:, 1], None),
                ("Slider step", step_target, steps, repaint),
            ):
                median, high = np.percentile(times, [50, 90])
                against = f"{baseline:.0f} | {median / baseline:.1f}" if baseline else " | "
                figures = f"{target or ''} | {median:.0f} | {high:.0f} | {against}"
                print(f"| {name} | {size:,} | {measure} | {figures} |")
    print(
        "\nOpening is timed from navigation, in a browser with an empty cache; the first follows a restart "
        "of the server. A step is timed from the key press to the rendered frame, along the whole smoothing "
        "slider. Its baseline is Leaflet alone, repainting every area."
    )


@contextmanager
def _serving(data_dir: str) -> Iterator[tuple[str, Services]]:
    app = create_app(data_dir)
    server = listen(app, "127.0.0.1", 0)
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.effective_port}", services_of(app)
    finally:
        services_of(app).close()


@contextmanager
def _opened(browser: Browser, url: str) -> Iterator[tuple[Page, float, float]]:
    """A page, with the milliseconds until its map was drawn and until its panels were."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(CLOCK)
        page = context.new_page()
        page.goto(url)
        drawn = page.evaluate("opened")
        parts = ["#areas-table .ag-row", "#areas-funnel .point", "#penalty-graph .js-line"]
        ready = "(parts) => parts.every((part) => document.querySelector(part)) && performance.now()"
        yield page, drawn, page.wait_for_function(ready, arg=parts).json_value()


def _save(browser: Browser, data_dir: str, folder: str) -> tuple[int, str]:
    """Fit a study and look at it once, as its analyst did before saving it."""
    boundaries = read_boundaries(SHARED_DATA / folder / f"{folder}.zip")
    areas, edges, *_ = make_areas(boundaries, boundaries.frame["GEOID"])
    study = simulate(Scenario("smooth"), np.random.default_rng(0), Layout(areas, edges)).study
    with _serving(data_dir) as (url, services):
        study_id = services.store.add(study, "")
        address = f"/?study={study_id}&job={services.jobs.submit(study_id)}"
        with _opened(browser, url + address):
            return len(areas), address


def _measure(browser: Browser, url: str, repeats: int) -> tuple[np.ndarray, list[float], float]:
    opens = []
    for _ in range(repeats):
        with _opened(browser, url) as (_, *times):
            opens.append(times)
    with _opened(browser, url) as (page, *_):
        page.wait_for_load_state("networkidle")
        repaint = float(np.median([page.evaluate("repaintAll()") for _ in range(11)]))
        return np.array(opens), page.get_by_role("slider").first.evaluate(DRAG, repeats), repaint
