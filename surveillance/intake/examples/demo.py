"""The built-in examples, and their input files for `prevalens demo`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from surveillance.indicator import Indicator
from surveillance.intake.examples import health, marker
from surveillance.intake.examples.county import make_county, make_population
from surveillance.intake.examples.years import NEXT, YEARS, counts_in, with_all_years
from surveillance.intake.geography.boundaries import read_boundaries
from surveillance.intake.loading import load_study
from surveillance.study import Study

COUNTY_TITLE = "Childhood obesity in Wrenfield County (synthetic)"
SIDS_TITLE = "Sudden infant deaths in North Carolina, 1974–78"
SIDS_CREDIT = "Cressie N (1993), Statistics for Spatial Data, pp. 386–389; distributed with libpysal."
COVARIATES = "age_group,sex,race_ethnicity,payer,hardship"
REFERENCE = "race_ethnicity=White"

README = f"""\
Example files for Prevalens

Wrenfield County. {marker.CREDIT}

  county.geojson         block groups, with an index of economic hardship
  county_counts.csv      children with obesity, measured and unmeasured, by block group and stratum
  county_patients.csv    the same children, one a row; about 35% have no BMI
  county_population.csv  all the county's children, by age, sex and race/ethnicity
  county_years.csv       counts for {YEARS[0]} to {YEARS[-1]}; the files above are of the last of these years
  county_next_year.csv   counts for {NEXT}, to try "Add a period"
  county_health.csv      two more indicators: asthma, and check-ups
  project.toml           all three indicators, as a project

Crude counts:

  prevalens run --areas county.geojson --data county_counts.csv --cases obese --total measured --out counts

From BMI, adjusted and weighted:

  prevalens run --areas county.geojson --data county_patients.csv --bmi bmi --age age_months --sex sex \
--covariates {COVARIATES} --reference {REFERENCE} --population county_population.csv --out patients

Year by year, as the dashboard's first example is:

  prevalens run --areas county.geojson --data county_years.csv --cases obese --total measured \
--unmeasured unmeasured --period year --covariates {COVARIATES} --reference {REFERENCE} \
--population county_population.csv --out years

All three indicators, as an atlas:

  prevalens run project.toml --out atlas

North Carolina. Real data: {SIDS_CREDIT}

  nc_counties.geojson    the 100 counties
  nc_sids.csv            births and sudden infant deaths in 1974-78 and 1979-84

  prevalens run --areas nc_counties.geojson --data nc_sids.csv --cases deaths_1974 \
--total births_1974 --out sids
"""


@dataclass(frozen=True)
class Example:
    title: str
    load: Callable[[], Study]
    project: str = ""  # its title, if the study has `others` beside it
    others: Callable[[Study], list[tuple[Indicator, Study]]] = lambda study: []


def write_demo(folder: str | Path) -> list[Path]:
    """Write the examples' input files, and a README.txt with the commands that analyse them."""
    county, (counties, sids) = make_county(), _sids_inputs()
    tables = {
        "county_counts.csv": county.counts(),
        "county_patients.csv": county.extract(),
        "county_population.csv": make_population(),
        "county_years.csv": counts_in(county, YEARS),
        "county_next_year.csv": counts_in(county, [NEXT]),
        "county_health.csv": health.health_table(county),
        "nc_sids.csv": sids,
    }
    texts = {
        "README.txt": README,
        "project.toml": health.PROJECT_FILE,
        "county.geojson": county.areas.assign(**{marker.COLUMN: marker.MARK}).to_json(drop_id=True),
        "nc_counties.geojson": counties.to_json(drop_id=True),
    } | {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
    return [folder / name for name in texts]


def _load_county() -> Study:
    now = (county := make_county()).counts()
    study = load_study(
        county.areas,
        now.assign(year=YEARS[-1]),
        population=make_population(),
        area_id="GEOID",
        id="GEOID",
        cases="obese",
        total="measured",
        unmeasured="unmeasured",
        period="year",
        covariates=COVARIATES,
        reference=REFERENCE,
    )
    study = with_all_years(study, county, now)
    return _described(study, title=COUNTY_TITLE, outcome="obesity", synthetic=True, credit=marker.CREDIT)


def _load_health(county: Study) -> list[tuple[Indicator, Study]]:
    table = health.health_table(make_county())
    return [
        (
            indicator,
            _described(
                load_study(county, table, id="GEOID", cases=column, total="children"),
                title=indicator.title,
                synthetic=True,
                credit=marker.CREDIT,
            ),
        )
        for column, indicator in health.INDICATORS.items()
    ]


def _load_sids() -> Study:
    study = load_study(*_sids_inputs(), area_id="FIPS", id="FIPS", cases="deaths_1974", total="births_1974")
    return _described(study, title=SIDS_TITLE, outcome="sudden infant death", credit=SIDS_CREDIT)


def _sids_inputs() -> tuple[gpd.GeoDataFrame, pd.DataFrame]:
    package = find_spec("libpysal")  # importing it would take seconds
    assert package is not None and package.origin
    frame = read_boundaries(Path(package.origin).parent / "examples" / "sids2" / "sids2.shp").frame
    counts = {"BIR74": "births_1974", "SID74": "deaths_1974", "BIR79": "births_1979", "SID79": "deaths_1979"}
    table = frame[["FIPS", "NAME"]].join(frame[list(counts)].astype(int).rename(columns=counts))
    return frame[["FIPS", "NAME", "geometry"]], table


def _described(study: Study, **about: Any) -> Study:
    inputs = {role: source | {"name": "the built-in example"} for role, source in study.about.inputs.items()}
    return replace(study, about=study.about.model_copy(update=about | {"inputs": inputs}))


EXAMPLES = {
    "county": Example(COUNTY_TITLE, _load_county, health.TITLE, _load_health),
    "nc-sids": Example(SIDS_TITLE, _load_sids),
}
