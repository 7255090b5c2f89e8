"""The indices against OHID's reference cases and statsmodels, and the gaps against published intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from surveillance.inference.inequality.indices import gaps, slope_indices
from surveillance.inference.likelihood import Z95


@pytest.mark.parametrize(
    "kind",
    ["default (e.g. life expectancy)", "rate (e.g. infant mortality)", "proportion (e.g. child obesity)"],
)
def test_the_indices_are_those_of_the_reference_with_the_opposite_sign(shared, kind):
    cases = pd.read_csv(shared / "inequality_reference" / "sii_cases.csv")
    cases = cases[cases["TestDescription"] == f"{kind} - default parameters"]
    assert cases["Area"].nunique() == 2
    for _, case in cases.groupby("Area"):
        error = (case["UpperCL"] - case["LowerCL"]) / (2 * Z95)
        found = slope_indices(
            *(each.to_numpy()[None] for each in (case["Population"], case["Value"], error**2))
        )
        row = case.iloc[0]
        assert found["sii"][0] == pytest.approx(-row["sii"], rel=1e-9)
        assert found["rii"][0] == pytest.approx(1 / row["rii"], rel=1e-9)
        for name, turned in (("sii", np.negative), ("rii", np.reciprocal)):
            theirs = turned(row[[f"{name}_uppercl_1", f"{name}_lowercl_1"]].to_numpy(float))
            ours = [found[f"{name}_lower"][0], found[f"{name}_upper"][0]]
            assert ours == pytest.approx(theirs, abs=0.02 * np.ptp(theirs))  # theirs are simulated


@pytest.mark.parametrize("seed", range(5))
def test_the_line_is_that_of_weighted_least_squares_and_the_limits_those_of_simulation(seed):
    rng = np.random.default_rng(seed)
    people, rate, error = rng.uniform(1, 9, 7), rng.uniform(0.2, 0.4, 7), rng.uniform(0.005, 0.02, 7)
    share = people / people.sum()
    x = sm.add_constant(share.cumsum() - share / 2)
    found = slope_indices(people[None], rate[None], error[None] ** 2)
    top, slope = sm.WLS(rate, x, share).fit().params
    assert [found["sii"][0], found["rii"][0]] == pytest.approx([-slope, top / (top + slope)])
    top, slope = np.linalg.solve(x.T * share @ x, x.T * share @ rng.normal(rate, error, (100_000, 7)).T)
    for name, draws in (("sii", -slope), ("rii", top / (top + slope))):
        limits = np.quantile(draws, [0.025, 0.975])
        ours = [found[f"{name}_lower"][0], found[f"{name}_upper"][0]]
        assert ours == pytest.approx(limits, abs=0.01 * np.ptp(limits))


def test_what_cannot_be_known_is_left_empty():
    people = np.array([[1, 0, 0], [1, 1, 1], [1, 1, 1], [1, 0, 1.0]])
    rate = np.array([[0.2, np.nan, np.nan], [0.9, 0.1, 0], [0.3, 0.2, 0.1], [0.3, np.nan, 0.2]])
    found = slope_indices(people, rate, np.full(rate.shape, 0.01))
    assert np.isnan(found["sii"]).tolist() == [True, False, False, False]  # one group is no line
    assert np.isnan(found["rii"]).tolist() == [True, True, False, False]  # the line ends below zero
    assert np.isnan(found["rii_upper"][2]) and found["rii_lower"][2] > 0
    assert found["sii"][3] == pytest.approx(0.2)


@pytest.mark.parametrize("counts", [(56, 70, 48, 80), (0, 20, 9, 31), (300, 9000, 41, 2500)])
def test_a_difference_has_newcombes_limits_and_a_ratio_nearly_the_score_limits(counts):
    own, other = (
        np.array([[cases / total, *proportion_confint(cases, total, method="wilson")]]).T
        for cases, total in (counts[:2], counts[2:])
    )
    found = {name: values[0] for name, values in gaps(own, other).items()}
    limits = confint_proportions_2indep(*counts, method="newcomb")
    assert [found["difference_lower"], found["difference_upper"]] == pytest.approx(limits)
    if counts[0]:
        limits = confint_proportions_2indep(*counts, method="score", compare="ratio")
        assert [found["ratio_lower"], found["ratio_upper"]] == pytest.approx(limits, rel=0.01)
    else:
        assert found["ratio"] == found["ratio_lower"] == 0 < found["ratio_upper"] < 1
