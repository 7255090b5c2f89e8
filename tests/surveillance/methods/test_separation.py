"""A group with no cases, or only cases, stays in the analysis and stays finite."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import fit, load_study
from surveillance.methods.registry import NAMES, get_method

METHODS = [(name, {}) for name in NAMES if not get_method(name).needs_periods]
METHODS.append(("fused-outliers", {"rule": "published"}))
GRID, AREA = grid_layout(6, 6), np.repeat(np.arange(36), 3)
AGE = pd.Categorical.from_codes([0, 1, 2] * 36, ["child", "adult", "old"])
CASES = np.random.default_rng(0).binomial(300, np.tile([0, 0.05, 0.2], 36) * (1 + (AREA >= 18)))


def study_of(cases, kept=slice(None), **strata):
    cells = {"cases": cases[kept], "total": np.full(108, 300)[kept], "area": AREA[kept]}
    return make_study(GRID, **cells, strata=pd.DataFrame(strata)[kept])


@pytest.mark.parametrize(("method", "settings"), METHODS)
def test_a_level_without_cases_only_dilutes_the_rates(method, settings):
    result = fit(study_of(CASES, age=AGE), method, **settings)
    assert [each.figures["terms"].value for each in result.notices if each.kind == "separated-terms"] == [
        "age=child"
    ]
    adults = fit(study_of(CASES, AGE != "child", age=AGE), method, **settings)
    for layer in ("fitted", "estimate"):
        np.testing.assert_allclose(result.layer(layer), adults.layer(layer) * 2 / 3, rtol=0.03)
    effects, plain = (each.coefficients().set_index("term")["estimate"] for each in (result, adults))
    if len(plain):
        assert -15 < effects["age=child"] < -4
        assert effects["age=old"] == pytest.approx(plain["age=old"], abs=0.01)


@pytest.mark.parametrize(("method", "settings"), METHODS)
@pytest.mark.parametrize(
    ("cases", "column"),
    [
        (np.where(AGE == "child", 300, CASES), AGE),
        (CASES, 1.0 * (AGE != "child")),
        (CASES * (AREA >= 6), pd.Categorical(np.where(AREA < 6, "remote", "town"))),
        (np.where(AGE == "old", 300, 0), np.tile([5.0, 40, 80], 36) + AREA / 10),
    ],
    ids=["only cases", "indicator", "whole areas", "number"],
)
def test_every_kind_of_separation_is_fitted(method, settings, cases, column):
    result = fit(study_of(cases, x=column), method, **settings)
    assert "separated-terms" in [notice.kind for notice in result.notices]
    assert np.isfinite(result.coefficients()["estimate"].to_numpy(float)).all()
    assert result.layer("fitted").mean() == pytest.approx(cases.mean() / 300, rel=0.05)


def test_larynx_cancer_is_standardised_though_no_child_has_it(shared):
    files = (shared / "ky_larynx" / name for name in ("counties.geojson", "synthetic_by_age.csv"))
    study = load_study(
        *files, cases="cases", total="population", covariates=["age", "sex"], standard="us2000"
    )
    result = fit(study)
    assert result.details["overall"]["rate"] * 1e5 == pytest.approx(77.4, abs=0.05)
    assert np.median(result.layer("estimate")) * 1e5 == pytest.approx(77.4, rel=0.03)
