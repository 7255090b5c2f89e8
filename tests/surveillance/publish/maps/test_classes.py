from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.studies import grid_layout, make_study
from surveillance import wording
from surveillance.disclosure import reliability
from surveillance.publish.maps.classes import BREAKS, LOOKS, PALETTES, classify, natural_tops, scheme_for
from surveillance.wording import Unit


@given(
    st.lists(st.floats(-1e6, 1e6).map(lambda value: round(value, 6)) | st.just(np.nan), max_size=40),
    st.sampled_from(["rate", "ratio", "signed", "count"]),
    st.sampled_from(list(BREAKS)),
    st.integers(3, 9),
)
def test_any_values_get_a_usable_legend(values, scale, breaks, classes):
    values = np.array(values)
    scheme = classify(values, "", Unit(), scale, breaks=breaks, classes=classes)
    assert np.isfinite(scheme.breaks).all()
    assert (np.diff(scheme.breaks) > 0).all()
    assert len(set(scheme.colours)) == len(set(scheme.labels)) == len(scheme.breaks) + 1
    assert ((scheme.index(values) == -1) == np.isnan(values)).all()


def test_the_labels_state_the_breaks_exactly():
    scheme = classify(np.linspace(0.1, 0.3, 101), "", Unit(100, "%", 1), classes=4)
    assert scheme.labels == ("Under 15%", "15 to 20%", "20 to 25%", "25% and over")
    assert scheme.index(np.array([0.1499, 0.15, 0.9])).tolist() == [0, 1, 3]


def test_natural_breaks_leave_the_least_spread_of_all_cuts():
    values = np.sort(np.random.default_rng(1).lognormal(size=14))
    best = min(
        combinations(range(1, 14), 3), key=lambda cuts: sum(len(p) * p.var() for p in np.split(values, cuts))
    )
    np.testing.assert_array_equal(natural_tops(values, 4), values[np.array(best) - 1])


def test_a_trivial_departure_is_not_painted_as_an_extreme():
    risks = np.append(np.linspace(0.96, 1.04, 90), np.linspace(1.6, 1.8, 10))
    scheme = classify(risks, "", Unit(), "ratio")
    assert scheme.index(np.array([0.96, 1.04, 1.7])).tolist() == [2, 2, 4]


@pytest.mark.parametrize("palette", PALETTES)
def test_no_class_looks_like_a_gap(result, palette):
    for layer in ("baseline", "effect"):
        colours = scheme_for(result, layer, palette, classes=9).colours
        assert not {look.colour for look in LOOKS.values() if not look.hatch} & set(colours)


def test_intervals_are_the_exact_ones(counts):
    cases, total = [0, 3, 40, 25], [20, 31, 200, 25]
    exact = [stats.binomtest(y, n).proportion_ci() for y, n in zip(cases, total, strict=True)]
    np.testing.assert_allclose(np.transpose(reliability.intervals(counts(cases, total))), exact, atol=1e-9)
    ratios = make_study(grid_layout(1, 2), cases=np.array([0, 12]), expected=np.array([2.0, 8]))
    limits = [
        [0, stats.chi2.ppf(0.025, 24) / 16],
        [stats.chi2.ppf(0.975, 2) / 4, stats.chi2.ppf(0.975, 26) / 16],
    ]
    np.testing.assert_allclose(reliability.intervals(ratios), limits)


def test_each_clause_of_the_reliability_standard(counts):
    # Under 30 people; an interval 0.30 wide; over 130% of the rate; the same but under 0.05 wide; sound.
    study = counts([0, 20, 5, 2, 40], [29, 40, 100, 400, 200])
    assert reliability.unreliable(study).tolist() == [True, True, True, False, False]
    weighted = counts([40, 40], [200, 200])
    weighted.cells.loc[0, "squared_weights"] = 1400  # an effective size of 29
    assert reliability.unreliable(weighted).tolist() == [True, False]


def test_the_summary_and_the_note(result):
    assert wording.summary(result) == [
        "1 area is above the trend and 1 below it.",
        "The map falls into 2 zones.",
        "22 of 24 areas were analysed (1 without data, 1 suppressed in the source).",
    ]
    assert wording.method_note(result).endswith("Smoothing (lambda1) 4 (best fit by AIC).")
    assert "chosen by hand" in wording.method_note(result, 0)


def test_rare_outcomes_are_not_written_as_percentages(counts):
    assert wording.unit_of(counts([2, 2], [1000, 1000])).text(0.002) == "2.0 per 1,000"
    assert wording.unit_of(counts([2, 2], [10, 10])).text(0.2) == "20.0%"
