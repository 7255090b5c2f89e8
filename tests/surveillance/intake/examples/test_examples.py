import numpy as np
import pandas as pd
import pytest
import shapely

from surveillance import fit, load_study
from surveillance.intake.examples.county import make_county
from surveillance.intake.examples.demo import COVARIATES, EXAMPLES, REFERENCE, write_demo


@pytest.fixture(scope="module")
def county():
    return EXAMPLES["county"].load()


def test_the_county_is_an_uneven_map_with_a_lake_and_is_labelled_synthetic(county):
    shapes = county.areas.geometry.to_numpy()
    assert len(shapes) == 400 and shapely.coverage_is_valid(shapes)
    assert len(shapely.union_all(shapes).interiors) == 1
    assert shapely.area(shapes).max() > 30 * shapely.area(shapes).min()
    assert (county.observed["cases"] > 10).mean() > 0.9
    assert county.about.synthetic and "synthetic" in county.about.title
    assert county.about.warnings == ()


def test_the_default_analysis_finds_the_planted_outliers(county):
    flag, planted = fit(county).layer("flag"), np.sign(make_county().planted)
    assert np.mean(flag[planted != 0] == planted[planted != 0]) > 0.8
    assert np.count_nonzero(flag[planted == 0]) <= 3


def test_the_demo_patients_give_the_same_study_as_the_example(county, tmp_path):
    write_demo(tmp_path)
    assert pd.read_csv(tmp_path / "county_patients.csv")["bmi"].isna().mean() == pytest.approx(0.35, abs=0.01)
    study = load_study(
        tmp_path / "county.geojson",
        tmp_path / "county_patients.csv",
        population=tmp_path / "county_population.csv",
        bmi="bmi",
        age="age_months",
        sex="sex",
        covariates=COVARIATES,
        reference=REFERENCE,
    )
    pd.testing.assert_frame_equal(study.cells, county.cells)
    assert study.about.intake["weights"]["rate_after"] > study.about.intake["weights"]["rate_before"]


def test_north_carolina_has_the_published_counts_and_its_credit(shared):
    study = EXAMPLES["nc-sids"].load()
    published = pd.read_csv(shared / "nc_sids" / "nc_sids.csv", dtype={"FIPS": str}).sort_values("FIPS")
    assert (study.observed[["cases", "total"]].to_numpy() == published[["SID74", "BIR74"]].to_numpy()).all()
    assert "Cressie" in study.about.credit and not study.about.synthetic
