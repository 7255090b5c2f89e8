"""A data folder and a bundle of format 3 must open whole in every later release. Never regenerate them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surveillance import add_period, fit, read_bundle
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from workers.store import Store

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "format-3"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text("utf-8"))


@pytest.fixture
def store(tmp_path):
    shutil.copytree(FIXTURE / "studies", tmp_path / "studies")
    return Store(tmp_path)


def pools_of(study, **options):
    return Outputs(fit(study, "empirical-bayes"), ExportOptions(**options)).file("pools.csv").decode()


def test_a_study_its_result_and_its_bundle_open_whole(store):
    result = store.open_result(EXPECTED["study"], EXPECTED["job"])
    np.testing.assert_allclose(result.layer("fitted"), EXPECTED["fitted"])
    assert [list(each.parts) for each in result.notices] == EXPECTED["notices"]
    assert (
        pools_of(result.study) == pools_of(read_bundle(FIXTURE / "bundle.zip").study) == EXPECTED["pools.csv"]
    )
    assert pools_of(replace(result.study, pools=None)) != EXPECTED["pools.csv"]


def test_a_later_period_and_another_threshold_keep_the_published_pools(store):
    store.keep_pools(EXPECTED["study"], 7)
    study = Store(store.root).open(EXPECTED["study"])
    assert set(study.pools["threshold"]) == {7, 10}
    later = pd.DataFrame({"area_id": study.areas["area_id"], "year": 2023, "total": 100, "cases": 5})
    pools = pools_of(store.open(store.add(add_period(study, later))))
    assert pools.startswith(EXPECTED["pools.csv"]) and pools.endswith(",2023\n")
