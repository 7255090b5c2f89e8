import json
from dataclasses import fields, replace

import geopandas.testing
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from benchmarks.studies import grid_layout, make_study
from surveillance import storage
from surveillance.about import About
from surveillance.errors import InputError
from surveillance.result import Result, Step
from surveillance.storage import read_result, read_study, write_result, write_study
from surveillance.study import Study


def awkward_study():
    strata = pd.DataFrame(
        {
            "âge / band": pd.Categorical(["old", "young"] * 3, ["young", "unused", "old"]),
            "grade": pd.Categorical([3, 1, 2, 3, 1, 2], [3, 2, 1], ordered=True),
            "income": np.linspace(0, 1, 6),
        }
    )
    study = make_study(grid_layout(2, 3), value=np.arange(6) / 7, strata=strata)
    areas = study.areas.assign(area_id=["007", "1e5", "NA", "nan", "null", "é"])
    areas.loc[2, "geometry"] = None
    return replace(
        study,
        areas=areas,
        covariates=("âge / band", "income"),
        precision=sparse.csr_array(sparse.diags_array([-0.3, 2, -0.3], offsets=[-1, 0, 1], shape=(6, 6))),
        weighting={"margins": {"sex": {"F": 0.5}}, "trim": None},
        about=About(title="Zoë's \U0001f5fa", match={"unmatched_ids": ["01"]}, warnings=("Careful.",)),
    )


def awkward_result(study):
    size, shared = len(study.areas), np.linspace(0, 1, len(study.areas))
    coefficients = pd.DataFrame({"term": ["a", "b"], "estimate": [0.1, np.nan]})
    steps = [
        Step(
            {"lambda": np.float64(index) if index else np.inf},
            {"bic": np.nan if index == 1 else 1 / 3, "df": np.int64(index)},
            {
                "baseline": shared.copy(),
                "fitted": np.where(shared > 0.5, np.nan, shared + index),
                "flag": np.full(size, -1, np.int8),
                "zone": np.arange(2 * size)[::2],
            },
            clusters=pd.DataFrame({"cluster": np.arange(index), "direction": pd.array(["high"] * index)}),
            coefficients=coefficients if index else None,
            tables={"extra": pd.DataFrame({"n": pd.array([index, None], "Int64"), "ok": [True, False]})},
            label=f"step {index}",
        )
        for index in range(4)
    ]
    details = {"variance": 0.25, "levels": [1, 2]}
    return Result(
        study, np.arange(size), tuple(steps), 2, {"lambda": "λ"}, ("bic",), "fitted", 0, ("F",), details
    )


@pytest.mark.parametrize("awkward", [False, True])
def test_a_study_comes_back_as_it_was(tmp_path, study, awkward):
    study = awkward_study() if awkward else study
    write_study(study, tmp_path)
    found = read_study(tmp_path)
    geopandas.testing.assert_geodataframe_equal(found.areas, study.areas, check_like=False)
    for name in ("edges", "cells", "strata"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(study, name), check_exact=True, check_column_type=False
        )
    for name in (*storage.STUDY_FIELDS, "about"):
        assert getattr(found, name) == getattr(study, name)
    assert (found.precision != study.precision).nnz == 0 if awkward else found.precision is None


@pytest.mark.parametrize("lazy", [False, True])
def test_a_result_comes_back_as_it_was(tmp_path, study, assert_same_result, lazy):
    result = awkward_result(study)
    write_result(result, tmp_path / "first")
    found = read_result(tmp_path / "first", study, lazy=lazy)
    assert_same_result(found, result)
    assert not found.step().layers["flag"].flags.writeable
    assert replace(found.step(), clusters=None).clusters is None
    write_result(found, tmp_path / "second")
    assert_same_result(read_result(tmp_path / "second", study), result)


def test_no_field_is_left_out_of_the_format():
    stored_apart = {"areas", "edges", "cells", "strata", "precision", "about", *storage.OPTIONAL_TABLES}
    in_header = {*storage.STUDY_FIELDS, *storage.COMPARISON_FIELDS}
    assert {field.name for field in fields(Study)} == in_header | stored_apart | {"related", "public_groups"}
    assert {field.name for field in fields(Result)} == {*storage.RESULT_FIELDS, "study", "rows", "steps"}
    step = {
        "penalties",
        "scores",
        "label",
        "layers",
        "clusters",
        "coefficients",
        "tables",
        "predicted",
        "periods",
    }
    assert {field.name for field in fields(Step)} == step


def test_equal_arrays_are_stored_once(tmp_path, study):
    ones = np.ones(36)
    steps = tuple(Step({}, {}, {"baseline": ones * (i % 3), "fitted": ones.copy()}) for i in range(60))
    write_result(Result(study, np.arange(36), steps), tmp_path)
    stored = sum(pq.read_metadata(path).num_row_groups for path in tmp_path.glob("*.parquet"))
    assert stored == 3 + 1  # zeros, ones, twos, and the rows


def test_a_lazy_result_reads_no_step_to_give_its_path(tmp_path, study):
    write_result(awkward_result(study), tmp_path)
    lazy, whole = read_result(tmp_path, study, lazy=True), read_result(tmp_path, study)
    for path in tmp_path.glob("*.parquet"):
        path.unlink()
    assert len(lazy.path()) == 4
    assert whole.layer("flag")[0] == -1
    with pytest.raises(InputError, match="missing or damaged"):
        lazy.layer("flag")


@pytest.mark.parametrize("name", ["study", "result"])
def test_a_newer_format_is_refused(tmp_path, study, name):
    write_study(study, tmp_path)
    write_result(awkward_result(study), tmp_path)
    (tmp_path / f"{name}.json").write_text(json.dumps({"format": storage.FORMAT + 1}), "utf-8")
    with pytest.raises(InputError, match=r"newer release.*Upgrade"):
        read_result(tmp_path, read_study(tmp_path))


def test_a_truncated_file_is_reported(tmp_path, study):
    write_study(study, tmp_path)
    write_result(awkward_result(study), tmp_path)
    for path in list(tmp_path.iterdir()):
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(InputError, match="missing or damaged"):
            read_result(tmp_path, read_study(tmp_path))
        path.write_bytes(whole)
