"""The shared real data sets as studies, for checks that must hold on all of them."""

from functools import cache
from typing import Any

from benchmarks.studies import SHARED_DATA
from surveillance import Study, load_study

ENGLAND = ("england_child_obesity", "england_wards_2013.zip", "ncmp_wards.csv")
MANCHESTER = ("manchester_child_obesity", "manchester_wards.geojson", "ncmp_wards.csv")
CAROLINA = ("nc_sids", "*.geojson", "nc_sids.csv")
WISCONSIN, CONNECTICUT, TEXAS = (
    (f"{state}_blockgroups_2000", "*.zip", "census2000.csv") for state in ("wi", "ct", "tx")
)


def _counts(cases: str, total: str, *covariates: str) -> dict[str, Any]:
    return {"cases": cases, "total": total, "covariates": list(covariates)}


SOURCES: dict[str, tuple[tuple[str, str, str], dict[str, Any]]] = {
    "England, Reception": (ENGLAND, _counts("reception_obese", "reception_measured")),
    "England, Year 6": (ENGLAND, _counts("year6_obese", "year6_measured")),
    "Manchester, Reception": (MANCHESTER, _counts("reception_obese", "reception_measured")),
    "Manchester, Year 6": (MANCHESTER, _counts("year6_obese", "year6_measured")),
    "North Carolina, 1974": (CAROLINA, _counts("SID74", "BIR74")),
    "North Carolina, 1979": (CAROLINA, _counts("SID79", "BIR79")),
    "New York leukemia": (("ny_leukemia", "*.gpkg", "ny_leukemia.csv"), _counts("Cases", "POP8")),
    "Pennsylvania": (
        ("pa_lung_cancer", "*.geojson", "strata.csv"),
        _counts("cases", "population", "age", "sex", "race"),
    ),
    "Michigan": (("mi_heart_attack", "*.geojson", "deaths.csv"), _counts("deaths", "population", "age")),
    "New Mexico": (
        ("nm_brain_cancer", "*.geojson", "county_years.csv"),
        {"cases": "cases", "expected": "expected"},
    ),
    "Scotland": (
        ("scotland_lip_cancer", "*.gpkg", "lip_cancer.csv"),
        {"cases": "cases", "expected": "expected"},
    ),
    "Glasgow": (
        ("glasgow_respiratory", "*.geojson", "admissions.csv"),
        {"cases": "observed", "expected": "expected"},
    ),
    "New York students": (
        ("ny_student_obesity", "*.geojson", "district_periods.csv"),
        _counts("obese", "measured"),
    ),
    "Connecticut, children": (CONNECTICUT, _counts("age_5_17", "pop2000")),
    "Wisconsin, children": (WISCONSIN, _counts("age_5_17", "pop2000")),
    "Wisconsin, Black residents": (WISCONSIN, _counts("nh_black", "pop2000")),
    "Texas, Hispanic residents": (TEXAS, _counts("hispanic", "pop2000")),
}


@cache
def real_study(name: str) -> Study:
    (folder, areas, table), choices = SOURCES[name]
    return load_study(min((SHARED_DATA / folder).glob(areas)), SHARED_DATA / folder / table, **choices)
