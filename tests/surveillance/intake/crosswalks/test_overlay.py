import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from surveillance.errors import InputError
from surveillance.intake.crosswalks.overlay import read_people, weights_between


def areas(**shapes):
    return gpd.GeoDataFrame({"area_id": list(shapes)}, geometry=list(shapes.values()), crs=4326)


def strips(cuts, south=0.0, north=0.1):
    return areas(**{f"a{i}": shapely.box(cuts[i], south, cuts[i + 1], north) for i in range(len(cuts) - 1)})


def living_at(*rows):
    lon, lat, people = np.array(rows, float).T
    return gpd.GeoDataFrame({"people": people}, geometry=shapely.points(lon, lat), crs=4326)


def as_dict(weights, column="weight"):
    return weights.set_index(["source", "target"])[column].to_dict()


@pytest.mark.parametrize("seed", range(3))
def test_weights_by_people_match_a_count_of_every_point(seed):
    rng = np.random.default_rng(seed)
    rows, columns = np.cumsum(rng.uniform(0.01, 0.03, (2, 6)), axis=1)
    source = areas(**{f"a{i}": shapely.box(0, rows[i], 0.2, rows[i + 1]) for i in range(5)})
    lon, lat, people = rng.uniform(0, 0.2, 2000), rng.uniform(0, 0.2, 2000), rng.integers(1, 99, 2000)
    expected = {}
    for i, j in np.ndindex(5, 5):
        home = (rows[i] < lat) & (lat < rows[i + 1])
        if both := people[home & (columns[j] < lon) & (lon < columns[j + 1])].sum():
            expected[f"a{i}", f"a{j}"] = both / people[home].sum()
    found = weights_between(source, strips(columns, 0, 0.2), living_at(*zip(lon, lat, people, strict=True)))
    assert as_dict(found) == pytest.approx(expected)


def test_land_is_measured_on_the_globe():
    south, north = (shapely.segmentize(shapely.box(10, y, 12, y + 10), 0.1) for y in (50, 60))
    land = [pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] for shape in (south, north)]
    found = weights_between(areas(all=south | north), areas(a=south, b=north))
    assert found["weight"].tolist() == pytest.approx(np.divide(land, sum(land)), abs=1e-3)
    assert found["people"].isna().all()


def test_a_point_on_a_border_counts_once_and_an_empty_area_goes_by_land():
    people = living_at((0.1, 0.05, 7), (0.05, 0.05, 3))
    found = weights_between(strips([0, 0.1, 0.2, 0.3]), strips([0, 0.05, 0.1, 0.225, 0.3]), people)
    assert found["people"].sum() == 10
    assert as_dict(found[found["source"] == "a2"]) == pytest.approx({("a2", "a2"): 0.25, ("a2", "a3"): 0.75})


@pytest.mark.parametrize("by_people", [False, True])
def test_borders_drawn_ten_metres_apart_split_nothing_and_lose_nobody(by_people):
    cuts = np.array([0, 0.1, 0.2])
    people = living_at((0.00005, 0.05, 1), (0.05, 0.05, 2), (0.11, 0.05, 4), (0.15, 0.05, 8))
    found = weights_between(strips(cuts), strips(cuts + 1e-4), people if by_people else None)
    assert as_dict(found) == {("a0", "a0"): 1, ("a1", "a1"): 1}
    assert found["people"].sum() == 15 * by_people


def test_a_narrow_piece_of_a_narrow_area_is_no_sliver():
    found = weights_between(strips([0, 4e-4]), strips([0, 1e-4, 3e-4]))
    assert found["weight"].tolist() == pytest.approx([0.25, 0.5])


def test_invalid_polygons_are_repaired_and_maps_apart_have_no_weights():
    bow_tie = areas(a=shapely.Polygon([(0, 0), (0.2, 0.1), (0.2, 0), (0, 0.1)]))
    assert weights_between(bow_tie, strips([0, 0.1, 0.2]))["weight"].tolist() == pytest.approx(
        [0.5, 0.5], 1e-3
    )
    assert weights_between(bow_tie, strips([1, 2])).empty
    with pytest.raises(InputError, match="same place"):
        weights_between(bow_tie, bow_tie, living_at((5, 5, 1)))


@pytest.mark.parametrize(
    ("source", "target"),
    [("tract_2010", "tract_2020"), ("tract_2010", "zcta_2020"), ("tract_2020", "zcta_2020")],
)
def test_hamiltons_blocks_give_the_population_of_every_piece(shared, source, target):
    folder = shared / "hamilton_ohio"
    maps = [
        gpd.GeoDataFrame.from_features(
            json.loads((folder / f"{name.replace('_', 's_')}.geojson").read_bytes())
        ).rename(columns={"GEOID": "area_id"})
        for name in (source, target)
    ]
    blocks = pd.read_csv(folder / "block_points_2020.csv", dtype={source: str, target: str})
    expected = blocks[blocks["pop"] > 0].groupby([source, target])["pop"].sum()
    found = weights_between(*maps, read_people(folder / "block_points_2020.csv")).dropna()
    assert as_dict(found, "people") == expected.to_dict()
    moved = found["weight"] * found["source"].map(blocks.groupby(source)["pop"].sum())
    assert moved.groupby(found["target"]).sum().to_dict() == pytest.approx(
        expected.groupby(target).sum().to_dict()
    )


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffSTATEFP,COUNTYFP,TRACTCE,POPULATION,LATITUDE,LONGITUDE\n39,061,000200,12,+39.125,-084.500\n",
        "GEOID20,HOUSING20,POP20,INTPTLAT20,INTPTLON20\n1,5,12,+39.1250000,-084.5000000\n2,0,0,+39.2,-084.6\n",
    ],
    ids=["centres", "blocks"],
)
def test_the_census_tables_of_points_are_read(tmp_path, text):
    (path := tmp_path / "points.txt").write_text(text, encoding="utf-8")
    found = read_people(path)
    assert (found["people"].tolist(), found.geometry.tolist()) == ([12], [shapely.Point(-84.5, 39.125)])


def test_a_block_becomes_a_point_inside_it():
    ring = shapely.box(-84.5, 39, -84.4, 39.1) - shapely.box(-84.49, 39.01, -84.41, 39.09)
    found = read_people(areas(a=ring).assign(POP20=40).to_crs(26916))
    assert found["people"].tolist() == [40]
    assert ring.contains(found.geometry[0])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("lon,lat,homes\n1,2,3\n", "no column of population"),
        ("lon,lat,pop10,pop20\n1,2,3,4\n", "several columns of population"),
        ("lon,lat,pop\n1,2,3\n1,,3\n", "no place on the map"),
        ("lon,lat,pop\n1,2,-3\n", "negative"),
        ("lon,lat,pop\n1,2,0\n", "has nobody"),
    ],
)
def test_people_that_cannot_be_told_are_refused(tmp_path, text, said):
    (path := tmp_path / "points.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=said):
        read_people(path)
