"""The map, the headline and the methods paragraph agree on what cases are compared with."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import fit
from surveillance.wording import method_description

GRID, AREA = grid_layout(5, 5), np.repeat(np.arange(25), 2)
CASES = np.random.default_rng(0).poisson(40, 50)
SEX, AGE = {"sex": pd.Categorical(["f", "m"] * 25)}, {"age": np.arange(50.0) % 7}


def test_the_map_opens_on_the_headline_s_scale_when_the_expected_counts_are_from_elsewhere():
    result = fit(make_study(GRID, cases=CASES, expected=np.full(50, 20), area=AREA))
    assert result.details["overall"]["rate"] == pytest.approx(2, rel=0.05)
    assert np.median(result.layer(result.main_layer)) == pytest.approx(2, rel=0.05)
    assert "expected-scaled" in [notice.kind for notice in result.notices]


@pytest.mark.parametrize("method", ["poisson-clusters", "scan", "besag-newell"])
@pytest.mark.parametrize(
    ("denominator", "strata", "said"),
    [
        ("expected", {}, {"came with the data"}),
        ("expected", SEX, {"came with the data", "indirect standardisation over sex"}),
        ("total", {}, {"no adjustment"}),
        ("total", SEX, {"indirect standardisation over sex"}),
        ("total", AGE, {"regression on age"}),
    ],
)
def test_the_methods_paragraph_says_where_expected_cases_came_from(method, denominator, strata, said):
    cells = {"cases": CASES, denominator: np.full(50, 200), "area": AREA}
    study = make_study(GRID, **cells, strata=pd.DataFrame(strata, range(50)))
    text = method_description(fit(study, method, **{"replicates": 19} if method != "besag-newell" else {}))
    claims = ("came with the data", "indirect standardisation over sex", "no adjustment", "regression on age")
    assert {claim for claim in claims if claim in text} == said
    assert ("standardisation" in text) == (strata is SEX)
