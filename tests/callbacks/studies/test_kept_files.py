"""What a saved study keeps of its files."""

import time

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from callbacks.studies import kept_files
from surveillance.intake import load_study

ROWS, PATIENTS = 3000, 1000
AREAS = gpd.GeoDataFrame(
    {"GEOID": [f"55025{number:04d}00" for number in range(1, 7)]},
    geometry=[shapely.box(-89.6 + x / 10, 43, -89.5 + x / 10, 43.1) for x in range(6)],
    crs=4326,
)
CHOICES = {"bmi": "bmi", "sex": "sex", "birth_date": "dob", "date": "seen_on", "patient_id": "mrn"}
# Each is an identifier under a heading that does not give it away, or under one that does.
IDENTIFIERS = (
    "mrn",
    "dob",
    "seen_on",
    "lon",
    "lat",
    "child",
    "q1",
    "q2",
    "q3",
    "q4",
    "q5",
    "q6",
    "Last name",
)


@pytest.fixture(scope="module")
def visits():
    rng = np.random.default_rng(0)
    who = rng.integers(PATIENTS, size=ROWS)

    def of_patients(values):
        return np.asarray(values)[who]

    def days(first, span, size):
        return (np.datetime64(first) + rng.integers(span, size=size)).astype(str)

    lon, lat = rng.uniform(-89.6, -89.0, PATIENTS).round(5), rng.uniform(43, 43.1, PATIENTS).round(5)
    columns = {
        "mrn": 7_000_000 + who,
        "GEOID": of_patients(AREAS["GEOID"].to_numpy()[((lon + 89.6) * 10).astype(int)]),
        "dob": of_patients(days("2008-01-01", 3000, PATIENTS)),
        "seen_on": days("2022-01-01", 700, ROWS),
        "lon": of_patients(lon),
        "lat": of_patients(lat),
        "child": [f"Synthetic Child{number}" for number in who],
        "Last name": of_patients(rng.choice(["Examplea", "Exampleb"], PATIENTS)),
        "q1": of_patients(lat),
        "q2": 6_080_000_000 + who,
        "q3": np.where(rng.random(ROWS) < 0.01, [f"Lives at number {n}" for n in range(ROWS)], ""),
        "q4": rng.choice(["03/14/2022", "03/15/2022"], ROWS),
        "q5": 22_000 + rng.integers(3, size=ROWS),
        "q6": who,
        "sex": of_patients(rng.choice(["F", "M"], PATIENTS)),
        "payer": of_patients([*rng.choice(["public", "private"], PATIENTS - 1), "Fund of one"]),
        "asthma": of_patients(rng.choice(["yes", "no"], PATIENTS)),
        "bmi": rng.normal(20, 3, ROWS).round(2),
    }
    return pd.DataFrame(columns)


@pytest.fixture
def keep(tmp_path):
    def kept(table, until=None, **choices):
        table.to_csv(tmp_path / "table.csv", index=False)
        AREAS.to_file(tmp_path / "areas.geojson")
        sources = {"areas": [tmp_path / "areas.geojson"], "data": tmp_path / "table.csv"}
        (folder := tmp_path / "studies" / "one").mkdir(parents=True)
        kept_files.keep(folder / "kept", load_study(**sources, **choices), sources, until or time.time() + 60)
        return kept_files.read_kept(folder / "kept")

    return kept


@pytest.mark.parametrize(
    "choices",
    [
        {
            "id": "GEOID",
            "covariates": ["age", "sex"],
            "where": ["seen_on<2023-06-15", "child!=Synthetic Child5"],
        },
        {"id": "lon,lat", "period": "seen_on", "every": "quarter"},
    ],
)
def test_no_identifier_is_kept_and_other_studies_can_be_made(keep, visits, choices):
    kept, files = keep(visits, **CHOICES, **choices)
    assert kept.why_not == ""
    copy = pd.read_parquet(files["data"][0])
    place = "GEOID" if choices["id"] == "GEOID" else "placed_in"
    assert {*copy} == {place, "mrn", "seen_on", "age", "age_days", "sex", "payer", "asthma", "bmi"}
    stored = {*copy.drop(columns=["seen_on", "mrn", "age", "age_days"]).to_numpy().ravel()}
    assert stored.isdisjoint(
        {*visits[list(IDENTIFIERS)].astype(str).to_numpy().ravel(), "Fund of one"} - {""}
    )
    assert copy["mrn"].astype(int).max() <= PATIENTS
    assert not copy["mrn"][:20].astype(int).diff().eq(visits["mrn"][:20].diff()).sum() > 3  # in a new order
    assert copy["seen_on"].str[-2:].astype(int).max() <= 4

    other = {"bmi_outcome": "overweight", "covariates": ["asthma"]}
    from_copy = load_study(files["areas"], files["data"][0], **kept.recipe | other)
    pd.testing.assert_frame_equal(
        from_copy.cells, load_study(AREAS, visits, **CHOICES | choices | other).cells
    )


def test_a_copy_that_would_need_an_identifier_is_not_kept(keep, visits):
    kept, files = keep(
        visits, outcome="asthma", id="GEOID", patient_id="mrn", date="seen_on", covariates=["lat"]
    )
    assert (kept.why_not, [*files]) == (kept_files.DIFFERS, ["areas"])


@pytest.mark.parametrize(
    "choices", [{"cases": "case", "total": "one"}, {"value": "bmi", "covariates": ["score"]}]
)
def test_patients_are_known_as_such_under_any_form(keep, visits, choices):
    table = visits[:300][["GEOID", "dob", "seen_on", "q1", "q2", "q6", "bmi"]].assign(
        case=[0, 1, 0] * 100, one=1, score=np.arange(300) / 7
    )
    kept, _ = keep(table, id="GEOID", repeats="keep", **choices)
    assert "bmi" in kept.columns
    assert {*kept.columns}.isdisjoint(IDENTIFIERS)


def test_days_of_patients_are_not_kept(keep, visits):
    kept, files = keep(
        visits[visits["seen_on"] < "2022-01-20"], **CHOICES, id="GEOID", period="seen_on", every="day"
    )
    assert ("exact dates" in kept.why_not, [*files]) == (True, ["areas"])


def test_counts_keep_their_other_figures_until_their_time_is_up(keep, tmp_path, monkeypatch):
    counts = AREAS[["GEOID"]].assign(cases=20, births=5000, deaths=["<11", 12, 13, 14, 15, 16])
    kept, _ = keep(counts.assign(contact=list("abcdef")), cases="cases", total="births")
    assert (kept.columns, kept.dropped) == (list(counts), ["contact"])
    monkeypatch.setattr(kept_files.time, "time", lambda: kept.until + 1)
    kept_files.sweep(tmp_path)
    assert sorted(path.name for path in (tmp_path / "studies/one/kept").iterdir()) == ["areas", "kept.json"]
