"""Every real data set and the examples, each read in the ways that analysts would read it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.real_studies import SOURCES, real_study
from benchmarks.studies import SHARED_DATA
from surveillance import Study, load_study
from surveillance.intake.examples.demo import EXAMPLES

Loader = Callable[[], Study]
FILES = ("population", "area_data", "precision")


def _from(folder: str, areas: str, table: str, **choices: Any) -> Loader:
    def load() -> Study:
        place = SHARED_DATA / folder
        files = {role: place / choices[role] for role in FILES if role in choices}
        return load_study(min(place.glob(areas)), place / table, **choices | files)

    return load


_kentucky = partial(_from, "ky_larynx", "*.geojson")
_hamilton = partial(_from, "hamilton_ohio", "tracts_2010.geojson")
_new_york = partial(_from, "nyc_indicators", "nta2010.geojson")
_michigan = partial(_from, "mi_heart_attack", "*.geojson", "deaths.csv", total="population", covariates="age")
_utrecht = partial(_from, "utrecht_overweight", "*.zip", "overweight.csv")

STUDIES: dict[str, Loader] = {
    "Example": EXAMPLES["county"].load,
    "Example, North Carolina": EXAMPLES["nc-sids"].load,
    **{name: partial(real_study, name) for name in SOURCES},
    "Dane 2000, renters": _from(
        "dane_blockgroups_2000", "*.geojson", "census2000.csv", cases="hh_renter", total="households"
    ),
    "Dane 2020, renters": _from(
        "dane_blockgroups_2020", "*.geojson", "acs2021_b25008.csv", cases="renter_count", total="total_count"
    ),
    "Kentucky, expected": _kentucky("counties.csv", cases="cases", expected="expected"),
    "Kentucky, expected and poverty": _kentucky(
        "counties.csv", cases="cases", expected="expected", covariates="poverty"
    ),
    "Kentucky, US standard": _kentucky(
        "synthetic_by_age.csv", cases="cases", total="population", covariates="age,sex", standard="us2000"
    ),
    "Pennsylvania, US standard": _from(
        "pa_lung_cancer",
        "*.geojson",
        "strata.csv",
        cases="cases",
        total="population",
        covariates="age",
        standard="us2000",
    ),
    "Hamilton, patients": _hamilton(
        "synthetic_patients.csv",
        outcome="obese",
        covariates="age_group,payer,race",
        population="synthetic_population.csv",
    ),
    "Hamilton, poverty": _hamilton("poverty.csv", cases="poor", total="n_pop", where="year=2016"),
    "New York City, asthma": _new_york(
        "neighbourhoods.csv", value="asthma_rate", covariates="poverty", regions="Borough"
    ),
    "New York City, lead": _new_york("neighbourhoods.csv", cases="ebll", total="tested", regions="Borough"),
    "New York City, child poverty": _new_york("child_poverty.csv", value="Value", period="TimePeriod"),
    "Utrecht, prevalence": _utrecht(value="p", se="se_p"),
    "Utrecht, correlated": _utrecht(value="mrf", precision="precision_upper.csv"),
    "Michigan, masked": _michigan(cases="deaths_masked", where="year=1988"),
    "Michigan, by year": _michigan(cases="deaths", period="year"),
    "New Mexico, by year": _from(
        "nm_brain_cancer", "*.geojson", "county_years.csv", cases="cases", expected="expected", period="year"
    ),
    "Glasgow, by year": _from(
        "glasgow_respiratory",
        "*.geojson",
        "admissions.csv",
        cases="observed",
        expected="expected",
        period="year",
    ),
    "New York students, by period": _from(
        "ny_student_obesity",
        "*.geojson",
        "district_periods.csv",
        cases="obese",
        total="measured",
        period="period",
        regions="county",
        area_data="districts.csv",
    ),
    "Influenza, by week": _from(
        "flu_germany", "*.geojson", "weekly.csv", cases="cases", total="population", period="week"
    ),
    "COVID-19, by week": _from(
        "nyc_covid_weekly",
        "*.geojson",
        "weekly.csv",
        cases="cases",
        total="population",
        period="week_ending",
        area_data="areas.csv",
        suppressed="0-4",
    ),
    "Fever, cases only": _from("nyc_fever_daily", "zips.csv", "cases.csv", cases="cases", period="date"),
}
