import numpy as np
import pytest

from benchmarks.real_studies import real_study
from benchmarks.studies import grid_layout, make_study
from surveillance.disclosure.reliability import unreliable


@pytest.mark.parametrize("denominator", ["total", "expected"])
def test_a_rate_needs_ten_events_whether_or_not_expected_counts_were_given(denominator):
    study = make_study(grid_layout(1, 4), cases=[0, 9, 10, 200], **{denominator: np.full(4, 50_000)})
    assert unreliable(study).tolist() == [True, True, False, False]


def test_uneven_weights_can_make_a_rate_s_interval_too_wide():
    study = make_study(grid_layout(1, 2), cases=[12, 12], total=[5000, 5000])
    study.cells.loc[0, "squared_weights"] *= 2  # worth six events, whose interval is 181% of the rate
    assert unreliable(study).tolist() == [True, False]


def test_north_carolina_s_counties_with_under_ten_deaths_are_marked(shared):
    study = real_study("North Carolina, 1974")
    assert unreliable(study).sum() == 77
    np.testing.assert_array_equal(unreliable(study), study.observed["cases"] < 10)
