import numpy as np
import pandas as pd
import pytest
import shapely

from benchmarks.scoring import mcc
from surveillance import fit, load_study
from surveillance.intake.examples import years
from surveillance.intake.examples.county import make_county
from surveillance.intake.examples.demo import COVARIATES, EXAMPLES, REFERENCE, write_demo
from surveillance.intake.periods.adding import add_period
from surveillance.signals import compare_signals


@pytest.fixture(scope="module")
def county():
    return EXAMPLES["county"].load()


@pytest.fixture(scope="module")
def result(county):
    return fit(county)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo"))[0].parent


def test_the_county_is_an_uneven_map_with_a_lake_and_is_labelled_synthetic(county):
    shapes = county.areas.geometry.to_numpy()
    assert len(shapes) == 400 and shapely.coverage_is_valid(shapes)
    assert len(shapely.union_all(shapes).interiors) == 1
    assert shapely.area(shapes).max() > 30 * shapely.area(shapes).min()
    assert (county.observed["cases"] > 10).mean() > 0.9
    assert county.about.synthetic and "synthetic" in county.about.title
    assert county.about.warnings == ()


def test_the_default_analysis_finds_the_planted_outliers(county, result):
    planted = np.sign(make_county().planted)
    for flag in (result.layer("flag"), fit(county.in_period(4)).layer("flag")):
        assert np.mean(flag[planted != 0] == planted[planted != 0]) > 0.8
        assert np.count_nonzero(flag[planted == 0]) <= 3


def test_the_default_analysis_finds_the_story(result):
    made, table = make_county(), result.areas()
    first, last = (years.departures(made, year) != 0 for year in (years.YEARS[0], years.YEARS[-1]))
    for history, true in (("persistent", first & last), ("new", last & ~first), ("ended", first & ~last)):
        assert mcc(table["history"] == history, true) > 0.8
    assert mcc(table["drift"] == "up", years.district(made)) > 0.85
    assert result.details["change"]["lower"] > 0


def test_next_year_brings_one_outlier_and_ends_another(county, result, demo):
    made, later = make_county(), add_period(county, demo / "county_next_year.csv")
    change = years.departures(made, years.NEXT) - years.departures(made, years.YEARS[-1])
    status = compare_signals(result, fit(later)).table.set_index("area_ids")["status"]
    assert status[made.areas["GEOID"][change > 0].item()] == "new"
    assert status[made.areas["GEOID"][change < 0].item()] == "gone"
    assert later.about.synthetic and (status == "ongoing").sum() >= 10


def test_the_demo_patients_give_the_same_study_as_the_example(county, demo):
    assert pd.read_csv(demo / "county_patients.csv")["bmi"].isna().mean() == pytest.approx(0.35, abs=0.01)
    study = load_study(
        demo / "county.geojson",
        demo / "county_patients.csv",
        population=demo / "county_population.csv",
        bmi="bmi",
        age="age_months",
        sex="sex",
        covariates=COVARIATES,
        reference=REFERENCE,
    )
    pd.testing.assert_frame_equal(study.cells, county.in_period(4).cells)
    assert study.about.synthetic and "invented" in study.about.credit
    assert study.about.intake["weights"]["rate_after"] > study.about.intake["weights"]["rate_before"]


def test_the_demo_years_give_the_same_study_as_the_example(county, demo):
    choices = county.about.intake["recipe"] | {"population": demo / "county_population.csv"}
    study = load_study(demo / "county.geojson", demo / "county_years.csv", **choices)
    for name in ("cells", "strata", "periods"):
        pd.testing.assert_frame_equal(getattr(study, name), getattr(county, name))
    ours, theirs = (each.about.intake for each in (county, study))
    assert ours["rows"] == theirs["rows"]
    for name, figure in theirs["weights"].items():
        assert ours["weights"][name] == pytest.approx(figure), name


def test_north_carolina_has_the_published_counts_and_its_credit(shared):
    study = EXAMPLES["nc-sids"].load()
    published = pd.read_csv(shared / "nc_sids" / "nc_sids.csv", dtype={"FIPS": str}).sort_values("FIPS")
    assert (study.observed[["cases", "total"]].to_numpy() == published[["SID74", "BIR74"]].to_numpy()).all()
    assert "Cressie" in study.about.credit and not study.about.synthetic
