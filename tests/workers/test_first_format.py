"""A data folder saved by the first release must open whole in every later one. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from workers.jobs import Jobs
from workers.store import Store

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "format-1"
EXPECTED = json.loads((FIXTURE / "expected.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-format")
    shutil.copytree(FIXTURE / "studies", folder / "studies")
    with Jobs(Store(folder)) as jobs:
        yield jobs


def assert_holds(table, expected):
    """Later releases may add columns. The expected numbers were kept to 12 decimals."""
    found = pd.DataFrame(json.loads(table[list(expected)].to_json(orient="records", double_precision=12)))
    assert found.astype(object).where(found.notna(), None).to_dict("list") == expected


def test_the_studies_are_listed(jobs):
    listed = {entry.id: [entry.title, entry.owner, list(entry.shared_with)] for entry in jobs.store.list()}
    assert listed == {study_id: expected["entry"] for study_id, expected in EXPECTED.items()}


@pytest.mark.parametrize("study_id", EXPECTED)
def test_a_study_opens_whole(jobs, study_id):
    study, expected = jobs.store.open(study_id), EXPECTED[study_id]
    assert study.areas.crs == "EPSG:4326"
    assert_holds(study.areas.to_wkt(), expected["areas"])
    assert_holds(study.edges, expected["edges"])
    assert_holds(study.cells.join(study.strata), expected["cells"])
    levels = {
        name: list(column.cat.categories) for name, column in study.strata.select_dtypes("category").items()
    }
    precision = None if study.precision is None else study.precision.toarray().tolist()
    fields = [study.kind, list(study.covariates), study.known_scale, study.weighting, levels, precision]
    assert fields == expected["fields"]
    assert study.about.model_dump(mode="json", include=set(expected["about"])) == expected["about"]


@pytest.mark.parametrize("study_id", EXPECTED)
def test_its_results_open_whole(jobs, study_id):
    results = EXPECTED[study_id]["results"]
    assert {status.id: status.state for status in jobs.list(study_id)} == dict.fromkeys(results, "done")
    for job_id, expected in results.items():
        result = jobs.result(study_id, job_id)
        assert (
            json.loads(json.dumps({name: getattr(result, name) for name in expected["fields"]}))
            == expected["fields"]
        )
        assert_holds(result.path(), expected["path"])
        assert all(len(result.areas(step)) == len(result.study.areas) for step in range(len(result.steps)))
        for step, tables in expected["steps"].items():
            stored = result.step(int(step))
            found = {"clusters": stored.clusters, "coefficients": stored.coefficients} | stored.tables
            for name, table in tables.items():
                assert_holds(result.areas(int(step)) if name == "areas" else found[name], table)
