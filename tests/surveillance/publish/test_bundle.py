import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from surveillance.analysis import fit
from surveillance.errors import InputError
from surveillance.publish import ExportOptions, read_bundle
from surveillance.publish.outputs import Outputs

# Synthetic. It was written by format 1, and must never be made again: it stands for users' saved work.
FIRST_FORMAT = Path(__file__).with_name("bundle-1.zip")


def rewritten(target, **changes):
    with zipfile.ZipFile(FIRST_FORMAT) as source, zipfile.ZipFile(target, "w") as copy:
        members = {name: source.read(name) for name in source.namelist()}
        header = json.loads(members["bundle.json"]) | changes.pop("header", {})
        for name, content in (members | {"bundle.json": json.dumps(header)} | changes).items():
            if content is not None:
                copy.writestr(name, content)
    return target


def test_a_bundle_repeats_the_numbers_and_the_view(result, tmp_path):
    first = fit(result.study, "poisson-clusters", replicates=19, seed=7)
    chosen = {"step": (first.selected + 2) % len(first.steps), "map_title": "Mine", "palette": "orange"}
    saved = Outputs(first, ExportOptions(audience="internal", **chosen))
    (tmp_path / "bundle.zip").write_bytes(saved.file("bundle.zip"))

    bundle = read_bundle(tmp_path / "bundle.zip")
    second = fit(bundle.study, bundle.method, **bundle.settings)
    assert bundle.options(second) == chosen
    repeated = Outputs(second, ExportOptions(audience="internal", **chosen))
    for name in ("areas.csv", "clusters.csv", "path.csv", "map.svg"):
        assert repeated.file(name) == saved.file(name)
    assert "INTERNAL.txt" in zipfile.ZipFile(tmp_path / "bundle.zip").namelist()


def test_a_bundle_of_the_first_format_opens_whole():
    bundle = read_bundle(FIRST_FORMAT)
    study = bundle.study
    assert (study.about.synthetic, study.covariates, len(study.areas)) == (True, ("sex",), 12)
    assert list(study.strata["sex"].cat.categories) == ["male", "female"]
    np.testing.assert_array_equal(study.cells["cases"], 10 + np.arange(24))
    result = fit(study, bundle.method, **bundle.settings)
    assert bundle.options(result) == {"map_title": "A synthetic bundle", "step": 0}
    assert pd.notna(result.areas()["fitted"]).all()


def test_a_bundle_cannot_choose_its_audience_or_write_elsewhere(tmp_path):
    changes = {
        "header": {"look": {"audience": "internal", "threshold": 1}},
        f"{tmp_path}/escaped.json": "",
        "../up.json": "",
    }
    assert read_bundle(rewritten(tmp_path / "b.zip", **changes)).look == {}
    assert [path.name for path in tmp_path.iterdir()] == ["b.zip"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bundle.json": None}, "not a Prevalens bundle"),
        ({"bundle.json": "[]"}, "not a Prevalens bundle"),
        ({"header": {"format": 99}}, "newer release"),
        ({"cells.parquet": "cut short"}, "damaged"),
    ],
)
def test_a_damaged_bundle_is_explained(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_bundle(rewritten(tmp_path / "b.zip", **changes))


def test_a_missing_file_and_a_step_that_was_not_tried(tmp_path, result):
    with pytest.raises(InputError, match="no file"):
        read_bundle(tmp_path / "absent.zip")
    with pytest.raises(InputError, match="did not try"):
        read_bundle(rewritten(tmp_path / "b.zip", header={"penalties": {"lambda1": 3}})).options(result)
