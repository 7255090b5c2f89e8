"""A data folder and a bundle of format 2 must open whole in every later release. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from surveillance import read_bundle
from workers.store import Store

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "format-2"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text("utf-8"))


def assert_holds(table, expected):
    """Later releases may add columns."""
    found = json.loads(
        table[expected["columns"]].to_json(orient="values", double_precision=12, date_format="iso")
    )
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected["data"]), rtol=1e-9)


@pytest.mark.parametrize("study_id", EXPECTED)
def test_a_study_and_its_result_open_whole(tmp_path, study_id):
    shutil.copytree(FIXTURE / "studies", tmp_path / "studies")
    expected = EXPECTED[study_id]
    result = Store(tmp_path).open_result(study_id, expected["job"])
    study = result.study
    found = {"cells": study.cells, "study_periods": study.periods, "merged": study.merged}
    found |= {"areas": result.areas(), "periods": result.periods()}
    for name, table in expected["tables"].items():
        assert_holds(found[name], table)
    assert study.standard == expected["standard"]
    assert [
        [each.kind, each.severity, each, {name: figure.counts for name, figure in each.figures.items()}]
        for each in (*study.about.notices, *result.notices)
    ] == expected["notices"]


def test_the_bundle_opens_whole():
    bundle = read_bundle(FIXTURE / "bundle.zip")
    expected = next(each for each in EXPECTED.values() if each["standard"])
    assert (bundle.method, bundle.study.standard) == ("trends", expected["standard"])
    assert_holds(bundle.study.cells, expected["tables"]["cells"])
    assert_holds(bundle.study.periods, expected["tables"]["study_periods"])
