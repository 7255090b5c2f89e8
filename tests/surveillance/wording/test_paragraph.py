"""Each claim of the methods paragraph is made when it is true, and only then."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout
from surveillance import fit, load_study
from surveillance.disclosure.control import disclose
from surveillance.methods.registry import NAMES, get_method
from surveillance.wording import method_description

AREAS, RNG = grid_layout(5, 5).areas[["area_id", "geometry"]], np.random.default_rng(0)
LEVELS = {"area_id": AREAS["area_id"], "age": ["0-39", "40+"], "year": [2020, 2021]}
TABLE = pd.MultiIndex.from_product(LEVELS.values(), names=list(LEVELS)).to_frame(index=False)
TABLE = TABLE.assign(
    cases=RNG.poisson(16, 100), people=200, expected=12, missed=np.tile([10, 10, 150, 150], 25)
)
TABLE = TABLE.assign(masked=TABLE["cases"].astype(str).mask(TABLE["cases"] < 11, "1-10"))
VALUES = AREAS[["area_id"]].assign(
    value=RNG.normal(50, 3, 25), error=1.0, residents=RNG.integers(50, 900, 25)
)
COUNTS = {"cases": "cases", "total": "people", "where": "year=2021"}
STUDIES = {
    "plain": (COUNTS, set()),
    "expected": ({"cases": "cases", "expected": "expected", "where": "year=2021"}, {"came with the data"}),
    "standard": (COUNTS | {"covariates": "age", "standard": "us2000"}, {"adjusted for age", "2000"}),
    "weights": (
        COUNTS | {"unmeasured": "missed", "weight_by": "age", "trim": 1.1},
        {"chance of being measured, given age", "capped at 1.1", "effective sample size"},
    ),
    "masked": (COUNTS | {"cases": "masked"}, {"suppressed count"}),
}
CLAIMS = set().union(*(said for _, said in STUDIES.values()))


def paragraph(study, method, **settings):
    few = {"replicates": 19} if "replicates" in get_method(method).settings.model_fields else {}
    few |= {"steps": 4} if "steps" in get_method(method).settings.model_fields else {}
    return method_description(fit(study, method, **few | settings))


@pytest.mark.parametrize("name", STUDIES)
def test_every_method_tells_what_was_done_to_the_data(name):
    choices, said = STUDIES[name]
    study = load_study(AREAS, TABLE, **choices)
    for method in (method for method in NAMES if not get_method(method).objection(study)):
        text = paragraph(study, method).replace("any suppressed counts", "").lower()
        assert {claim for claim in CLAIMS if claim in text} == said, method


@pytest.mark.parametrize(
    ("method", "said"),
    [("glmm", "as intervals"), ("scan", "at its expectation"), ("besag-newell", "left out")],
)
def test_it_tells_how_the_method_took_suppressed_counts(method, said):
    text = paragraph(load_study(AREAS, TABLE, **STUDIES["masked"][0]), method)
    assert [each for each in ("as intervals", "at its expectation", "left out") if each in text] == [said]


@pytest.mark.parametrize(
    ("method", "settings", "said"),
    [
        ("glmm", {"threshold": 3}, "exceeded 3 times"),
        ("glmm", {"period": 2021}, "2021 was analysed alone"),
        ("glmm", {"exclusions": True}, "were excluded"),
        ("fused-lasso", {"lambda": 2}, "smoothing was set to 2"),
        ("fused-lasso", {"criterion": "gcv"}, "best fit by GCV"),
        ("fused-lasso", {"neighbours": "knn", "nearest": 3}, "nearest 3 areas"),
        ("fused-outliers", {"fdr": 0.05}, "false discovery rate was set to 0.05"),
        ("adaptive-ridge", {"stopping": "published"}, "graphseg"),
        ("empirical-bayes", {"scope": "local"}, "Neighbours were"),
        ("besag-newell", {"correction": "none"}, "tested alone"),
        ("cumulative-residuals", {"windows": "union"}, "union"),
        ("poisson-clusters", {"overdispersion": True}, "dealt out at random"),
        ("scan", {"shape": "ellipse"}, "ellipses"),
        ("scan", {"time": "prospective"}, "lasted to the latest"),
        ("scan", {"time": "pooled"}, "periods were pooled"),
        ("scan", {"direction": "low"}, "for low values"),
        ("scan", {"model": "poisson"}, "model was Poisson"),
    ],
)
def test_it_tells_of_a_setting_only_where_it_was_used(method, settings, said):
    study = load_study(AREAS, TABLE, cases="cases", total="people", period="year")
    assert said in paragraph(study, method, **settings)
    assert said not in paragraph(study, method)


def test_it_tells_of_a_population_by_area():
    residents = TABLE.query("year == 2021")[["area_id", "age"]].assign(population=np.arange(500, 550))
    for population in (residents, None):
        study = load_study(AREAS, TABLE, **COUNTS, covariates="age", population=population)
        assert ("own population" in paragraph(study, "fused-outliers")) == (population is not None)


def test_the_public_is_told_of_stand_ins():
    result = fit(load_study(AREAS, TABLE, **COUNTS), "glmm")
    told = [disclose(result, None, each, 30).provenance.description for each in ("public", "internal")]
    assert ["stand-ins" in text for text in told] == [True, False]


def test_a_step_that_the_criterion_did_not_choose_says_so():
    result = fit(load_study(AREAS, TABLE, **COUNTS), "fused-lasso")
    assert "by hand" in method_description(result, 0)
    assert "by hand" not in method_description(result, result.selected)


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({}, "counts alike"),
        ({"se": "error"}, "standard error"),
        ({"weight": "residents"}, "weighted by residents"),
    ],
)
def test_it_tells_how_values_were_weighted(choices, said):
    text = paragraph(load_study(AREAS, VALUES, value="value", **choices), "glmm")
    assert [each for each in ("counts alike", "standard error", "weighted by residents") if each in text] == [
        said
    ]
