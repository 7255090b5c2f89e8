"""Sums and ranks of draws, against draws whose answers are known in closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, ndtr

from benchmarks.need_accuracy import covered, hamilton
from benchmarks.studies import grid_layout, make_study
from surveillance import add_period, fit, load_study
from surveillance.inference.diagnostics import diagnose
from surveillance.inference.estimates.need import with_need
from surveillance.inference.regions import REGION_COLUMNS, region_table
from surveillance.inference.thresholds import area_chances
from surveillance.intake.merging.dissolving import dissolve
from surveillance.model_data import ModelData
from surveillance.result import Result, Step
from surveillance.settings import Settings

RATES = np.array([0.1, 0.2, 0.3, 0.3])
SD = 0.05


def needed(study, level, slopes=(), own=SD, common=0.0, layers=None, **options):
    """Normal draws about `level`, with errors of each area's `own` and one `common` to all."""
    data, rng = ModelData(study, Settings()), np.random.default_rng(0)

    def draws(count):
        for size in (count // 3, count - count // 3):
            coefficients = np.tile([*slopes, 0.0], (size, 1))
            coefficients[:, -1] = rng.normal(0, common, size)
            yield coefficients, rng.normal(level, own, (size, data.size))

    overall = {"overall": {"rate": 0.25, "crude": 0.2}}
    result = Result(study, data.rows, (Step({}, {}, layers or {}),), details=overall)
    return with_need(data, result, draws, **options)


@pytest.fixture(scope="module")
def four():
    study = make_study(grid_layout(2, 2), cases=[10, 40, 90, 120], total=[100, 200, 300, 400])
    return replace(study, areas=study.areas.assign(region=["West", "West", "East", "East"]))


def test_areas_get_their_intervals_people_and_ranks(four):
    table = needed(four, logit(RATES)).areas()
    np.testing.assert_allclose(table["fitted_upper"], expit(logit(RATES) + 1.96 * SD), rtol=0.01)
    np.testing.assert_allclose(table["affected"], [10, 40, 90, 120], rtol=0.01)
    np.testing.assert_allclose(table["affected_lower"], table["fitted_lower"] * table["total"])
    assert table[["rank_lower", "rank_upper"]].to_numpy().tolist() == [[4, 4], [3, 3], [1, 2], [1, 2]]
    # The default threshold is the whole map's actual rate, not its standardised one.
    np.testing.assert_allclose(table["chance_above"], [0, 0.5, 1, 1], atol=0.04)


@pytest.mark.parametrize("threshold", [0.27, 0.285, 0.3, 0.31, 0.33])
def test_a_new_threshold_needs_no_draws(four, threshold):
    chances = area_chances(needed(four, logit(RATES)), None, threshold)
    np.testing.assert_allclose(chances, ndtr((logit(RATES) - logit(threshold)) / SD), atol=0.04)


def test_exact_limits_are_kept_and_the_chance_agrees_with_them(four):
    exact = {"fitted": RATES, "fitted_lower": RATES - 0.03, "fitted_upper": RATES + 0.03}
    result = needed(four, logit(RATES), layers=exact)
    np.testing.assert_array_equal(result.layer("fitted_lower"), RATES - 0.03)
    assert area_chances(result, None, 0.17)[1] == pytest.approx(0.975)


def test_a_regions_interval_knows_whether_its_areas_errors_are_shared(four):
    def width(**errors):
        east = region_table(needed(four, logit(RATES), **errors)).iloc[0]
        assert east["affected_upper"] == pytest.approx(700 * east["fitted_upper"], rel=1e-5)
        assert (east["affected"], east["rank_upper"]) == (pytest.approx(210, rel=0.01), 1)
        return east["estimate_upper"] - east["estimate_lower"]

    alone = 3.92 * SD * 0.3 * 0.7
    assert width(own=0, common=SD) == pytest.approx(alone, rel=0.08)
    assert width() == pytest.approx(alone * np.hypot(3 / 7, 4 / 7), rel=0.08)


def test_regions_new_columns_follow_the_old(four):
    table = region_table(needed(four, logit(RATES)), above=0.3)
    assert tuple(table)[: len(REGION_COLUMNS)] == REGION_COLUMNS
    np.testing.assert_allclose(table["expected"], [700 * 0.26, 300 * 0.26])
    np.testing.assert_allclose(table["ratio"], table["cases"] / table["expected"])
    np.testing.assert_allclose(table["chance_above"], [0.5, 0], atol=0.04)


def test_areas_that_tie_in_every_draw_could_have_any_rank(four):
    table = needed(four, np.zeros(4), own=0, common=SD).areas()
    assert table[["rank_lower", "rank_upper"]].to_numpy().tolist() == [[1, 4]] * 4


# Payer doubles the odds. Area A's patients are mostly on Medicaid and its children are not; B has no
# commercial patient at all.
IDS = ["39061000100", "39061000200", "39061000300", "39061000400"]
PATIENTS = pd.DataFrame(
    {
        "tract": np.repeat(IDS, 2),
        "payer": ["Commercial", "Medicaid"] * 4,
        "obese": [2, 27, 0, 30, 10, 15, 10, 15],
        "measured": [10, 90, 0, 100, 50, 50, 50, 50],
    }
)
CHILDREN = PATIENTS[["tract", "payer"]].assign(population=[900, 100, 300, 100, 50, 50, 0, 0])


def surveyed(population, patients=PATIENTS, **choices):
    areas = make_study(grid_layout(2, 2), cases=[1] * 4, total=[9] * 4).areas
    areas = areas[["geometry"]].assign(GEOID=IDS)
    choices |= {
        "cases": "obese",
        "total": "measured",
        "covariates": ["payer"],
        "reference": "payer=Commercial",
    }
    return load_study(areas, patients, population=population, **choices)


def by_payer(study, **options):
    return needed(study, np.full(len(study.areas), logit(0.2)), [np.log(2)], own=1e-6, **options).areas()


def test_predictions_are_summed_over_each_areas_own_population():
    table = by_payer(surveyed(CHILDREN), layers={"fitted": np.full(4, 0.9)})
    np.testing.assert_allclose(table["affected"], [180 + 100 / 3, 60 + 100 / 3, 10 + 50 / 3, 0], rtol=1e-4)
    np.testing.assert_allclose(table["fitted"][:3], table["affected"][:3] / [1000, 400, 100])
    assert 0.2 < table["fitted"][3] < 1 / 3  # nobody lives there, so it is its patients' rate


def test_on_a_flat_map_the_same_people_could_have_any_rank_whoever_was_measured():
    measured = np.array([100, 900, 900, 100, 500, 500, 300, 700])
    patients = PATIENTS.assign(measured=measured, obese=measured * np.tile([1, 3], 4) // 10)
    areas = fit(surveyed(CHILDREN.assign(population=500), patients)).areas()
    assert (areas["rank_lower"] == 1).all() and (areas["rank_upper"] == 4).all()


def test_a_population_of_several_years_is_not_added_up():
    years = pd.concat([CHILDREN.assign(year=2019, population=7), CHILDREN.assign(year=2020)])
    np.testing.assert_allclose(
        by_payer(surveyed(years))["affected"], by_payer(surveyed(CHILDREN))["affected"]
    )


def test_a_population_without_strata_scales_the_patients_rate():
    table = by_payer(surveyed(CHILDREN.groupby("tract", as_index=False)["population"].sum()))
    np.testing.assert_allclose(table["affected"][:2], [1000 * 0.32, 400 / 3], rtol=1e-4)


def test_an_area_that_the_population_lacks_has_no_people_affected_and_a_warning():
    study = surveyed(CHILDREN[:6])
    assert by_payer(study)["affected"].isna().tolist() == [False, False, False, True]
    assert "no-area-population" in [each.kind for each in study.about.notices]


def test_a_population_of_the_whole_map_leaves_people_affected_to_the_sample():
    table = by_payer(surveyed(CHILDREN.groupby("payer", as_index=False)["population"].sum()))
    np.testing.assert_allclose(table["affected"], table["fitted"] * 100)


def test_merged_areas_have_their_parts_populations():
    table = by_payer(dissolve(surveyed(CHILDREN), np.array([0, 0, 1, 1])))
    np.testing.assert_allclose(table["affected"], [240 + 200 / 3, 10 + 50 / 3], rtol=1e-4)


def test_the_latest_period_counts_its_own_people():
    later = PATIENTS[:6].assign(year=2021, obese=1, measured=[10, 0, 0, 10, 5, 5])
    later.loc[later["measured"] == 0, "obese"] = 0
    study = surveyed(None, pd.concat([PATIENTS.assign(year=2020), later]), period="year")
    affected = by_payer(study, latest=True)["affected"]
    np.testing.assert_allclose(affected, [2, 10 / 3, 1 + 5 / 3, 10 + 50 / 3], rtol=1e-4)


def test_a_later_period_brings_its_own_population():
    study = surveyed(
        CHILDREN, pd.concat([PATIENTS.assign(year=year) for year in (2019, 2020)]), period="year"
    )
    grown = CHILDREN.assign(population=2 * CHILDREN["population"])
    later = add_period(study, PATIENTS.assign(year=2021), population=grown)
    np.testing.assert_allclose(by_payer(later)["affected"], 2 * by_payer(study)["affected"], rtol=1e-4)


def test_residuals_are_of_the_patients_and_not_of_the_residents():
    study = surveyed(CHILDREN)
    result, patients_only = fit(study), fit(replace(study, weighting=None))
    assert result.layer("fitted")[0] < patients_only.layer("fitted")[0] - 0.02
    pd.testing.assert_frame_equal(diagnose(result).areas, diagnose(patients_only).areas)


def test_where_nobody_is_a_case_there_is_no_rate_to_be_above():
    result = fit(make_study(grid_layout(2, 2), cases=[0] * 4, total=[50] * 4))
    assert np.isnan(result.layer("chance_above")).all()
    assert (area_chances(result, None, 0.05) < 0.025).all()


def test_hamiltons_residents_add_up_though_its_patients_are_not_typical(shared):
    table = hamilton(["race", "payer"])
    assert table["affected"].sum() == pytest.approx(table["true_cases"].sum(), rel=0.03)
    assert 0.93 <= covered(table, "fitted", table["true_rate"]) <= 0.97
