"""Adding a period to a saved study."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from surveillance.intake import load_study
from surveillance.intake.periods.adding import add_period
from workers.jobs import Jobs
from workers.store import Store
from workers.versions import add_version, signals_of

IDS = [f"area {number:02d}" for number in range(36)]
SQUARES = [shapely.box(x / 10, y / 10, (x + 1) / 10, (y + 1) / 10) for x in range(6) for y in range(6)]


def year(label, high):
    cases = np.random.default_rng(label).binomial(400, np.where(np.arange(36) == high, 0.6, 0.2))
    return pd.DataFrame({"code": IDS, "year": label, "cases": cases, "total": 400})


@pytest.fixture
def jobs(tmp_path):
    with Jobs(Store(tmp_path), concurrency=1) as jobs:
        yield jobs


def test_a_version_repeats_the_analysis_on_the_new_period_and_leaves_the_old_whole(jobs):
    areas = gpd.GeoDataFrame({"code": IDS}, geometry=SQUARES, crs=4326)
    first = load_study(areas, year(2023, high=7), cases="cases", total="total", period="year")
    old = jobs.store.add(first, "owner")
    jobs.store.rename(old, "Weekly")
    jobs.store.share(old, ["colleague"])
    jobs.wait(old, jobs.submit(old, "fused-outliers", {"fdr": 0.01}))

    def files():
        folder = jobs.store.folder(old)
        kept = [folder / "entry.json", *folder.glob("data/*"), *folder.glob("jobs/*/result/*.*")]
        return {path: path.read_bytes() for path in kept}

    before = files()
    new, job = add_version(jobs, old, add_period(jobs.store.open(old), year(2024, high=28)))
    status, entry = jobs.wait(new, job), jobs.store.entry(new)
    assert (status.method, status.settings["fdr"], status.settings["period"]) == (
        "fused-outliers",
        0.01,
        "2024",
    )
    assert (entry.title, entry.owner, entry.shared_with) == ("Weekly", "owner", ("colleague",))
    assert entry.periods == "2023 to 2024"
    assert signals_of(jobs, new).table[["status", "name"]].to_numpy().tolist() == [
        ["new", IDS[28]],
        ["gone", IDS[7]],
    ]
    assert files() == before
