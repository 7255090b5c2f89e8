from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from benchmarks.studies import grid_layout, make_study
from surveillance import InputError, fit, inquire, load_study
from surveillance.inference.regions import region_table
from surveillance.wording import Terms
from surveillance.wording.inquiry import Reply
from tests.support.maps import four_years
from tests.support.twins import cells_of, study_of

RATES = ["fitted", "fitted_lower", "fitted_upper"]


@pytest.fixture(scope="module")
def years():
    return fit(four_years())


@pytest.fixture(scope="module")
def named():
    names = ["Doña Ana", "St. Clair", "Twin", "Twin", "North", *[""] * 31]
    study = make_study(grid_layout(6, 6), cases=np.arange(36) + 20, total=np.full(36, 2000))
    areas = study.areas.assign(name=names, region=np.repeat(["South", "North"], 18))
    return fit(replace(study, areas=areas), "empirical-bayes")


def ids(result, rows):
    return list(result.study.areas["area_id"].iloc[rows])


def test_expected_cases_are_the_maps_rates_by_stratum_and_period():
    study = study_of("covariates", cells_of("covariates", 1))
    study = replace(
        study, periods=four_years().periods[:2], cells=study.cells.assign(period=study.cells["area"] % 2)
    )
    cells = study.cells.join(study.strata)
    sums = cells.groupby(["sex", "period"])[["cases", "total"]].transform("sum")
    cells["expected"] = cells["total"] * sums["cases"] / sums["total"]
    by_hand = cells[cells["area"].isin([3, 4, 8])].groupby("period")[["cases", "expected"]].sum()
    result = fit(study, "fused-outliers")
    table = inquire(result, place=ids(result, [3, 4, 8])).table
    assert list(table["period"]) == ["2015", "2016", "all"]
    np.testing.assert_allclose(table[["observed", "expected"]], [*by_hand.to_numpy(), by_hand.sum()])
    assert table["fitted"].notna().tolist() == [False, False, True]  # that fit pools the periods


def test_a_region_and_an_area_have_the_figures_of_their_own_tables():
    result = fit(four_years().in_period(3))
    found, region = inquire(result, place="north").whole, region_table(result).iloc[0]
    names = ["expected", "ratio", "ratio_lower", "ratio_upper", *RATES]
    np.testing.assert_allclose(found[names].to_numpy(float), region[names].to_numpy(float), rtol=2e-3)
    area = result.areas().iloc[8]
    np.testing.assert_allclose(
        *(each[RATES].to_numpy(float) for each in (inquire(result, place=area["area_id"]).whole, area)),
        rtol=0.02,
    )


def test_rates_follow_the_periods_and_a_span_lies_among_them(years):
    found = inquire(years, place=ids(years, [8]), from_period=2016, to_period="2018")
    periods = years.periods().query("area_id == @found.inquiry.place[0]")[1:]
    assert found.periods == ("2016", "2017", "2018") and found.whole["observed"] == periods["cases"].sum()
    np.testing.assert_allclose(found.by_period["fitted"], periods["estimate"])
    np.testing.assert_allclose(found.by_period["fitted_upper"], periods["estimate_upper"], rtol=0.02)
    assert found.whole["fitted"] == pytest.approx(periods["estimate"].mean())
    assert found.whole["fitted_lower"] < periods["cases"].sum() / 1500 < found.whole["fitted_upper"]


def test_rings_hold_the_areas_whose_centres_they_hold(years):
    areas = years.study.areas
    point = areas["lon"][8] + 1e-4, areas["lat"][8]
    km = Geod(ellps="sphere").inv(*np.broadcast_arrays(*point, areas["lon"], areas["lat"]))[2] / 1000
    found = inquire(years, near=point, rings="0.001,1.6,3.3")
    assert found.ring[8] == 1  # it holds the point
    assert (np.delete(found.ring, 8) == np.delete(np.select([km <= 1.6, km <= 3.3], [2, 3]), 8)).all()
    assert list(found.by_ring["place"]) == ["0 to 0.001 km", "0.001 to 1.6 km", "1.6 to 3.3 km"]
    assert found.by_ring["observed"].sum() == found.whole["observed"]
    assert found.trend.z > 0 and found.trend.p_value < 0.001


def test_counts_that_the_source_suppressed_give_a_range_around_the_truth(shared):
    folder = shared / "mi_heart_attack"
    deaths = pd.read_csv(folder / "deaths.csv").query("year >= 1986")
    choices = {"cases": "deaths_masked", "total": "population", "covariates": ["age"], "period": "year"}
    result = fit(load_study(min(folder.glob("*.geojson")), deaths.drop(columns="deaths"), **choices), "glmm")
    found, own = inquire(result, place="Washtenaw"), deaths.query("FIPS == 26161")
    hidden = own["deaths_masked"] == "1-9"
    assert found.whole["status"] == "suppressed_in_source" and not found.left_out
    least = own["deaths"][~hidden].sum() + hidden.sum()
    assert found.whole[["observed_low", "observed_high"]].tolist() == [least, least + 8 * hidden.sum()]


def test_an_area_without_a_count_is_left_out_of_both_sides_and_named(named):
    cells, strata = (each[1:].reset_index(drop=True) for each in (named.study.cells, named.study.strata))
    result = fit(replace(named.study, cells=cells, strata=strata), "glmm")
    both, alone = (inquire(result, place=place) for place in ("Dona Ana and St Clair", "St Clair"))
    pd.testing.assert_frame_equal(*(each.table[["observed", "expected"]] for each in (both, alone)))
    assert "leave out Doña Ana" in Reply(both, Terms.of(result)).headline
    with pytest.raises(InputError, match="no count"):
        inquire(result, place="Dona Ana")


def test_names_are_found_however_they_are_typed(named):
    found = inquire(named, place="st clair county; DONA ANA")
    assert np.flatnonzero(found.ring).tolist() == [0, 1] and found.name == "St. Clair and Doña Ana"
    assert inquire(named, place="region north").ring.sum() == 18


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"place": "Twin"}, "2 areas are called"),
        ({"place": "North"}, "both an area and a region"),
        ({"place": "St Clare"}, "Did you mean St. Clair"),
        ({"place": " , "}, "at least one"),
        ({}, "which place"),
        ({"question": "Why?"}, "which place"),
        ({"place": "South", "from_period": 2015}, "no periods"),
        ({"place": "South", "expected_from": "reference"}, "--reference-rates"),
        ({"place": "South", "near": "1,1", "rings": 1}, "not both"),
        ({"near": "1,1"}, "needs rings"),
        ({"near": "1,1", "rings": "5,2"}, "grow"),
        ({"near": "nan,1", "rings": "5"}, "finite"),
        ({"near": "60,60", "rings": "5"}, "km away"),
    ],
)
def test_what_cannot_be_answered_is_explained(named, options, cause):
    with pytest.raises(InputError, match=cause):
        inquire(named, **options)


def test_periods_must_exist_and_be_in_order(years):
    with pytest.raises(InputError, match="no period '1999'"):
        inquire(years, place="North", to_period=1999)
    with pytest.raises(InputError, match="comes after"):
        inquire(years, place="North", from_period=2017, to_period=2016)
