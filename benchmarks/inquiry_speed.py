"""How quickly an inquiry's figures follow a click on the map, in Chromium without a GPU.

The polygons are Wisconsin's block groups, and the patients are simulated.
"""

from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.browser import chromium
from benchmarks.page_speed import MAPS, opened, serving, simulated

TARGET_MS = 300
CLICK = """async (rows) => {
    const [pane] = prevalens.map.panes(), card = document.getElementById("inquiry-card"), times = [];
    const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    for (const row of rows) {
        const changed = new Promise((done) => {
            const watcher = new MutationObserver(() => (watcher.disconnect(), done(painted())));
            watcher.observe(card, { subtree: true, childList: true, characterData: true });
        });
        const started = performance.now();
        pane.polygons[row].fire("click", {}, true);
        await changed;
        times.push(performance.now() - started);
        await new Promise((done) => setTimeout(done, 500));
    }
    return times;
}"""


def main(quick: bool = False) -> None:
    print("| Map | Target, ms | First click, ms | Median, ms | 90th percentile, ms |")
    print("|---|---|---|---|---|")
    with chromium() as browser:
        for name, folder, periods, *_ in MAPS[: 1 if quick else 2]:
            study = simulated(folder, periods)
            rows = np.random.default_rng(0).choice(len(study.areas), 6 if quick else 21, replace=False)
            with TemporaryDirectory() as data_dir, serving(data_dir) as (url, services):
                study_id = services.store.add(study, "")
                services.jobs.wait(study_id, job := services.jobs.submit(study_id), timeout=1800)
                with opened(browser, f"{url}/?study={study_id}&job={job}") as (page, *_):
                    page.get_by_role("button", name="Inquiry").click()
                    page.locator("#inquiry-card .empty").wait_for()
                    page.wait_for_timeout(1000)  # the hand moves to the map
                    first, *times = page.evaluate(CLICK, rows.tolist())
            median, high = np.percentile(times, [50, 90])
            print(f"| {name} | {TARGET_MS} | {first:.0f} | {median:.0f} | {high:.0f} |", flush=True)
    print("\nEach click adds an area, and is timed until the card's new figures have been rendered.")
