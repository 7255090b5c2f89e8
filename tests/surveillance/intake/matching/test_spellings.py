"""IDs as people spell them, places that share a name, coordinates, and regions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from surveillance.errors import InputError, Question
from surveillance.intake import NoMatch
from surveillance.intake.geography.boundaries import read_boundaries
from surveillance.intake.matching.area_map import join_to_map, join_to_study
from surveillance.intake.matching.id_columns import read_ids
from surveillance.intake.matching.regions import find_regions
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import Report
from surveillance.intake.tables.table import open_table

COUNTIES = ["24003", "24005", "24037", "24510"]
NAMES = ["Anne Arundel", "Baltimore", "St. Mary's", "Baltimore"]
BLOCK_GROUPS = ["090010101011", "090010101012", "090010102001", "090030201001"]


def joined(areas, columns, report=None, **choices):
    recipe = Recipe(**choices)
    table = open_table(pd.DataFrame(columns), recipe)
    return join_to_map(read_boundaries(areas), table, recipe, set(), report or Report())


def located(areas, columns, **choices):
    """The area of each row, or None."""
    geography, table, recipe = joined(areas, columns, **choices)
    ids = read_ids(table, recipe.id, "id")
    return [geography.index.ids[row] if row >= 0 else None for row in ids.spread(geography.index.locate(ids))]


@pytest.fixture
def maryland(row_of_squares):
    full = [f"{name} County" for name in NAMES[:3]] + ["Baltimore city"]
    return row_of_squares(COUNTIES, NAME=NAMES, NAMELSAD=full)


@pytest.mark.parametrize(
    "columns",
    [
        {"county": ["ANNE ARUNDEL CO.", "Baltimore County", "Saint Marys", "Baltimore City"]},
        {"place": ["Anne Arundel County, MD", "Baltimore, Maryland", "St Mary's (MD)", "Baltimore city, MD"]},
        {"county_fips": ["003", "005", "037", "510"]},
        {"cnty": [3, 5, 37, 510]},
        {"State": "MD", "County code": [3, 5, 37, 510]},
        {"GISJOIN": [f"G{i[:2]}0{i[2:]}0" for i in COUNTIES]},
    ],
)
def test_spellings_of_a_county(maryland, columns):
    assert located(maryland, columns, area_id="GEOID") == COUNTIES
    assert len(set(located(maryland, columns)) - {None}) == 4


def test_short_and_nhgis_ids_of_block_groups(row_of_squares):
    for ids in ([i[2:] for i in BLOCK_GROUPS], [f"G{i[:2]}0{i[2:5]}0{i[5:]}" for i in BLOCK_GROUPS]):
        assert located(row_of_squares(), {"blockgroup": ids}) == BLOCK_GROUPS


@pytest.mark.parametrize("knows_state", [True, False])
def test_a_namesake_in_another_state_stays_off_the_map(row_of_squares, knows_state):
    names = ["Franklin", "Lee", "Wake", "Washington"]
    areas = row_of_squares(
        names, "NAME", **{"FIPS": ["37069", "37105", "37183", "37187"]} if knows_state else {}
    )
    rows = [(name, "NC") for name in names[1:]] + [
        ("Franklin", "OH"),
        ("Erie", "OH"),
        ("Lee", "VA"),
        ("Bath", "VA"),
    ]
    expected = [*names[1:], None, None, None, None]
    assert located(areas, pd.DataFrame(rows, columns=["County", "State"])) == expected
    assert located(areas, {"County": [f"{name} County, {state}" for name, state in rows]}) == expected


def test_a_states_own_row_is_not_one_of_its_counties(row_of_squares):
    areas = row_of_squares(["Kings", "New York"], "NAME")
    assert located(areas, {"area": ["New York", "Kings County", "New York County"]}) == [
        None,
        "Kings",
        "New York",
    ]
    assert located(row_of_squares(["37001", "37037"]), {"fips": ["37", "37001"]}) == [None, "37001"]


def test_a_place_of_another_kind_is_not_added_to_its_namesake(row_of_squares):
    counties = row_of_squares(["Durham", "James City County"], "NAME")
    assert located(counties, {"area": ["Durham", "City of Durham", "James City"]}) == [
        "Durham",
        None,
        "James City County",
    ]
    states = ["Idaho", "Oregon", "Washington"]
    assert located(row_of_squares(states, "NAME"), {"area": [*states, "Washington County"]}) == [
        *states,
        None,
    ]


def test_a_state_column_does_not_spoil_ids_that_match_as_they_are(row_of_squares):
    areas = row_of_squares(["001", "003"], "COUNTYFP")
    assert located(areas, {"state": 37, "county": [1, 3]}, id="county", area_id="COUNTYFP") == ["001", "003"]


def test_counties_numbered_from_one_are_not_taken_for_fips_codes(row_of_squares, load_table):
    areas = row_of_squares([f"37{code:03d}" for code in range(1, 40, 2)])
    with pytest.raises(NoMatch):
        load_table(
            pd.DataFrame({"county": range(1, 21), "cases": 11, "total": 99}),
            areas,
            id="county",
            area_id="GEOID",
        )


@pytest.fixture
def two_alders(row_of_squares):
    ids = ["37001", "37003", "45001", "45003"]
    return row_of_squares(ids, STATE=[i[:2] for i in ids], NAME=["Alder", "Birch", "Alder", "Cedar"])


def test_two_places_with_one_name_are_asked_about(two_alders):
    table = {"County": ["Alder", "Birch", "Cedar"]}
    for choices in ({}, {"area_id": "NAME"}):
        with pytest.raises(Question, match=r"'Alder'.*code.*state") as caught:
            located(two_alders, table, **choices)
        assert located(two_alders, table, **choices | caught.value.answers[-1].choices) == table["County"]


def test_names_are_looked_up_in_the_column_that_holds_them(two_alders):
    areas = two_alders.rename(columns={"NAME": "label"}).assign(seat=["Elm", "Cedar", "Oak", "Ash"])
    assert located(areas, {"County": ["Birch", "Cedar"]}) == ["37003", "45003"]


def test_state_and_name_together(two_alders):
    table = {
        "State": ["South Carolina", "North Carolina", "North Carolina"],
        "County": ["Alder", "Alder", "Birch"],
    }
    assert (
        located(two_alders, table)
        == located(two_alders, table, id="County,State")
        == ["45001", "37001", "37003"]
    )
    assert located(two_alders.drop(columns="GEOID"), table) == ["Alder, 45", "Alder, 37", "Birch, 37"]


def test_parts_of_one_area_and_groups_of_areas_still_merge(row_of_squares):
    parts = row_of_squares(["37001", "37003", "37001"], NAME=["Alder", "Birch", "Alder"], OBJECTID=[1, 2, 3])
    assert located(parts, {"County": ["Alder", "Birch"]}) == ["Alder", "Birch"]
    groups = row_of_squares(district=["East", "East", "West", "West"])
    assert located(groups, {"district": ["East", "West"]}, area_id="district") == ["East", "West"]


def test_field_cases(shared, load_table):
    folder, choices = shared.parent / "field_cases", {"cases": "cases", "total": "pop"}
    for name in ("names.csv", "codes.csv"):
        study = load_table(
            folder / "area-id-spelling" / name, shared / "nc_sids/nc_counties.geojson", **choices
        )
        found = study.observed.dropna()
        assert found["cases"].tolist() == [20, 21, 22, 23] and found["total"].sum() == 4000
        assert study.areas["lon"][found.index].round(1).tolist() == [-79.4, -81.2, -81.1, -80.1]
    folder /= "same-name-areas-merged"
    with pytest.raises(Question, match="Alder"):
        load_table(folder / "counts.csv", folder / "areas.geojson", **choices)


LON, LAT = [-72.995, -72.965, -72.99, -60.1, np.nan], [41.005, 41.001, 41.005, 41.005, np.nan]


@pytest.mark.parametrize(
    ("columns", "choice"),
    [({"Longitude": LON, "Latitude": LAT}, None), ({"north": LAT, "west": LON}, "north,west")],
)
def test_patients_are_placed_and_their_coordinates_forgotten(row_of_squares, columns, choice):
    columns = columns | {"mrn": [f"P{n}0000" for n in range(5)]}
    assert located(row_of_squares(), columns, id=choice) == [
        BLOCK_GROUPS[0],
        BLOCK_GROUPS[3],
        BLOCK_GROUPS[0],
        None,
        None,
    ]
    _, table, recipe = joined(row_of_squares(), columns, id=choice)
    assert table.names == ["mrn", recipe.id]
    assert table.read(table.names)[recipe.id].texts.tolist()[2:] == ["outside the map", ""]


def test_coordinates_in_the_boundaries_own_system(row_of_squares):
    areas = row_of_squares().to_crs(2234)
    assert located(areas, areas.centroid.get_coordinates()) == BLOCK_GROUPS
    with pytest.raises(InputError, match="negative to the west"):
        located(areas, {"lon": [72.995], "lat": [41.005]})


def test_a_further_table_joins_a_saved_study(maryland, load_table):
    study = load_table(pd.DataFrame({"fips": COUNTIES, "cases": [11, 12, 13, 14], "total": 99}), maryland)
    table = open_table(pd.DataFrame({"county": ["Baltimore city", "Anne Arundel"]}), Recipe())
    geography, table, recipe = join_to_study(study, table, Recipe(), set(), Report())
    assert geography.index.locate(read_ids(table, recipe.id, "id")).tolist() == [3, 0]


def test_regions(row_of_squares):
    areas = row_of_squares(town=["Avon", "AVON ", "Avon", None])
    table = {"geoid": [*BLOCK_GROUPS[:3], *BLOCK_GROUPS[:1] * 2], "clinic": ["N", "N", "S", "S", "S"]}

    def regions(choice):
        geography, opened, recipe = joined(areas, table)
        found = find_regions(choice, geography, opened, recipe, report := Report())
        return found.tolist(), [notice.kind for notice in report.warnings]

    assert regions("county") == (["09001", "09001", "09001", "09003"], [])
    assert regions("Tract") == ([i[:11] for i in BLOCK_GROUPS], [])
    assert regions("town") == (["Avon", "Avon", "Avon", ""], ["no-region"])
    assert regions("clinic") == (["S", "N", "S", ""], ["several-regions", "no-region"])
    with pytest.raises(InputError, match="Did you mean 'town'"):
        regions("towns")


def test_patients_are_placed_as_a_spatial_join_places_them(shared, load_table):
    counties = gpd.read_file(shared / "nc_sids/nc_counties.geojson")
    points = np.random.default_rng(0).uniform([-84, 34], [-76, 36.5], (5000, 2))
    table = pd.DataFrame(points, columns=["lon", "lat"]).assign(obese=np.arange(5000) % 2)
    study = load_table(table, counties, outcome="obese")
    expected = gpd.sjoin(gpd.GeoDataFrame(geometry=gpd.points_from_xy(*points.T), crs=counties.crs), counties)
    found = study.observed["total"].set_axis(study.areas["area_id"]).dropna()
    assert found.to_dict() == expected["FIPS"].astype(str).value_counts().to_dict()
    assert f"{points[0, 1]:.4f}"[:-1] not in str(study.about)
