from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.studies import grid_layout, make_study
from surveillance.disclosure import reliability
from surveillance.publish.maps.breaks import BREAKS, check_breaks, natural_tops
from surveillance.publish.maps.classes import LOOKS, PALETTES, classify, legend
from surveillance.publish.scales import scale_values
from surveillance.wording import Terms, Unit


@given(
    st.lists(st.floats(-1e6, 1e6).map(lambda value: round(value, 6)) | st.just(np.nan), max_size=40),
    st.sampled_from(["rate", "ratio", "signed", "count"]),
    st.sampled_from(list(BREAKS)),
    st.integers(3, 9),
    st.sampled_from([0, 0.25, 40]),
)
def test_any_values_get_a_usable_legend(values, scale, breaks, classes, least):
    values = np.array(values)
    scheme = classify(
        values,
        "",
        Unit(),
        scale,
        breaks=breaks,
        classes=classes,
        least=least * (scale != "ratio" or least < 1),
    )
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
        colours = legend(layer, scale_values(result, layer), Terms.of(result), palette, classes=9).colours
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


def test_a_trivial_range_keeps_to_the_middle_colours_unless_quantiles_are_asked_for(result):
    terms, rates = Terms.of(result), np.linspace(0.198, 0.206, 200)
    assert set(legend("trend", rates, terms).index(rates)) == {2}
    assert set(legend("trend", rates, terms, breaks="quantile").index(rates)) == {0, 1, 2, 3, 4}
    wide = np.linspace(0.1, 0.3, 200)
    assert legend("trend", wide, terms) == legend("trend", wide, terms, breaks="quantile")
    zones = np.repeat([0.2, 0.2004, 0.3], 10)
    assert legend("trend", zones, terms).index(zones[::10]).tolist() == [0, 0, 1]
    risks = np.linspace(0.97, 1.03, 200)
    assert set(legend("ratio", risks, terms).index(risks)) == {2}


def test_breaks_by_hand_are_in_the_legend_s_unit(result):
    scheme = legend("trend", np.empty(0), Terms.of(result, per=1000), breaks=check_breaks("100, 150 225.5"))
    assert scheme.breaks == (0.1, 0.15, 0.2255)
    assert scheme.labels[1] == "100.0 to 150.0 per 1,000"
    ratios = legend("ratio", np.empty(0), Terms.of(result), breaks="0.5,1,2")
    assert len(set(ratios.colours)) == 4


@pytest.mark.parametrize("text", ["", "jenks", "3,2", "1,1", "nan", "1,2,3,4,5,6,7,8,9", "1,000 2,000"])
def test_unusable_breaks_are_refused(text):
    with pytest.raises(ValueError, match="10,15,20"):
        check_breaks(text)


def test_a_change_is_classed_on_its_own_scale_and_labelled_as_a_percentage(result):
    scheme = legend("change", np.empty(0), Terms.of(result), breaks="-10,10")
    assert scheme.labels == ("Under −10%", "−10 to 10%", "10% and over")
    assert scheme.index(np.log([0.899, 0.901, 1.099, 1.101])).tolist() == [0, 1, 1, 2]
