import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from scipy.spatial.distance import pdist

from surveillance.graph import Graph
from surveillance.intake.geography.display import display_geometry

MAPS = {
    "dane_blockgroups_2000/dane_blockgroups_2000.geojson": "GEOID",
    "dane_blockgroups_2020/dane_blockgroups_2020.geojson": "GEOID",
    "england_child_obesity/england_wards_2013.zip": "ward_code",
    "manchester_child_obesity/manchester_wards.geojson": "ward_code",
    "nc_sids/nc_sids_no_crs.zip": "FIPS",
    "ny_leukemia/NY8_utm18.zip": "AREAKEY",
    "pa_lung_cancer/pa_counties.geojson": "county",
    "scotland_lip_cancer/scotland_districts.gpkg": "name",
    "tx_blockgroups_2000/tx_blockgroups_2000.zip": "GEOID",
    "utrecht_overweight/utrecht_neighbourhoods.zip": "bu_code",
    "wi_blockgroups_2000/wi_blockgroups_2000.zip": "GEOID",
}


def pairs(edges):
    return set(zip(edges["u"], edges["v"], strict=True))


def frame_of(shapes, crs=4326):
    return gpd.GeoDataFrame(
        {"GEOID": [f"{i:04d}" for i in range(len(shapes))]}, geometry=list(shapes), crs=crs
    )


@pytest.fixture(scope="module")
def mosaic():
    """Irregular areas about 700 m wide, in metres."""
    frame = shapely.box(500_000, 300_000, 510_000, 310_000)
    seeds = shapely.multipoints(
        np.random.default_rng(1).uniform((500_000, 300_000), (510_000, 310_000), (200, 2))
    )
    return shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), frame)


@pytest.mark.parametrize("name", MAPS)
def test_neighbours_equal_spdep(shared, load, name):
    areas, edges, _, _ = load(shared / name, MAPS[name])
    folder = (shared / name).parent / "reference"
    spdep = json.loads((folder / "neighbours.json").read_text("utf-8"))
    graph = Graph.from_pairs(len(areas), edges["u"], edges["v"])
    assert areas.is_valid.all()
    assert len(edges) == spdep["queen"]["edges"]
    assert set(areas["area_id"][graph.degree == 0]) == set(spdep["queen"]["islands"])
    assert spdep["geos_touching_along_a_line"] <= edges["rook"].sum() <= spdep["rook"]["edges"]
    if (folder / "edges.csv").exists():
        listed = pd.read_csv(folder / "edges.csv", dtype={"a": str, "b": str})
        ends = np.sort([pd.Index(areas["area_id"]).get_indexer(listed[end]) for end in "ab"], axis=0)
        listed["u"], listed["v"] = ends
        assert pairs(edges) == pairs(listed)
        ours, theirs = pairs(edges[edges["rook"]]), pairs(listed[listed["rook"] == 1])
        assert ours <= theirs
        for u, v in theirs - ours:  # spdep counts a point twice if an outline passes it twice
            assert areas.geometry[u].intersection(areas.geometry[v]).geom_type == "Point"


def test_corners_are_queen_but_not_rook(squares, load):
    edges = load(squares).edges
    assert (len(edges), edges["rook"].sum()) == (20, 12)


@pytest.mark.parametrize("metres", [-3, -0.4, -0.01, 0.01, 0.4])
def test_a_grid_with_gaps_or_overlaps_keeps_its_neighbours(squares, load, metres):
    loose = squares.to_crs(3071)
    loose.geometry = loose.buffer(metres, join_style="mitre")
    found = load(loose)
    pd.testing.assert_frame_equal(found.edges, load(squares).edges)
    assert any("across a gap" in note for note in found.notes) == (metres < 0)


@pytest.mark.parametrize("metres", [1e-6, 0.05, 1])
def test_borders_drawn_twice_keep_their_neighbours(mosaic, load, metres):
    rng = np.random.default_rng(2)
    jittered = [
        shapely.Polygon((ring := shapely.get_coordinates(shape)[:-1]) + rng.normal(0, metres, ring.shape))
        for shape in mosaic
    ]
    clean, found = pairs(load(frame_of(mosaic, 3071)).edges), pairs(load(frame_of(jittered, 3071)).edges)
    assert len(clean - found) <= 0.01 * len(clean)
    assert all(mosaic[u].distance(mosaic[v]) < 20 for u, v in found - clean)


def test_in_a_clean_map_a_sliver_is_bridged_and_a_river_is_not(mosaic, load):
    clean = pairs(load(frame_of(mosaic, 3071)).edges)
    for metres, expected in ((0.3, clean), (10, {pair for pair in clean if 100 not in pair})):
        shapes = mosaic.copy()
        shapes[100] = shapes[100].buffer(-metres, join_style="mitre")
        assert pairs(load(frame_of(shapes, 3071)).edges) == expected


def test_a_corner_on_a_long_straight_border_touches_it(load):
    shapes = shapely.box([-110, -108, -106], [45, 49, 49], [-100, -106, -104], [49, 50, 50])
    assert load(frame_of(shapes)).edges.to_numpy().tolist() == [[0, 1, True], [0, 2, True], [1, 2, True]]


def test_rows_are_repaired_merged_or_left_out_by_name_in_any_order(squares, load):
    x, y = -88.9, 43
    bow_tie = shapely.Polygon([(x, y), (x + 0.01, y + 0.01), (x + 0.01, y), (x, y + 0.01)])
    mixed = shapely.GeometryCollection([squares.geometry[4], shapely.Point(x, y)])
    frame = squares.assign(GEOID=["a", "a", "b", "c", "d", None, "e", "f", "g"], region="north")
    frame.loc[[2, 3, 4], "geometry"] = np.array([bow_tie, None, mixed])
    areas, edges, attributes, notes = load(frame)
    assert areas["area_id"].tolist() == list("abdefg")
    assert areas.geometry[0].equals(squares.geometry[:2].union_all())
    assert areas.geometry[1].area == pytest.approx(0.01**2 / 2)
    assert attributes.loc[0, "region"] == "north" and pd.isna(attributes.loc[0, "NAME"])
    assert [note.split(": ", 1)[1] for note in notes] == [
        "rows with no area ID were left out: 1 (6).",
        "areas with an empty geometry were left out: 1 (c).",
        "invalid polygons were repaired: 1 (b).",
        "areas in several rows were merged: 1 (a).",
    ]
    backwards = load(frame.iloc[::-1])
    assert backwards.areas.to_wkb().equals(areas.to_wkb()) and backwards.edges.equals(edges)


def test_one_area_alone(squares, load):
    areas, edges, _, _ = load(squares.iloc[:1])
    assert len(areas) == 1 and edges.empty and edges["rook"].dtype == bool


@pytest.mark.parametrize("form", ["jumping", "cut", "0 to 360", "Alaska Albers"])
def test_the_antimeridian(load, form):
    west = np.array([178.5, 179.5, 180.5, 181.5])
    shapes = shapely.segmentize(shapely.box(west, 51, west + 1, 52), 0.2)
    frame = frame_of(shapes)
    if form == "Alaska Albers":
        frame = frame.to_crs(3338)
    elif form == "jumping":
        frame = frame_of(shapely.transform(shapes, lambda points: (points + 180) % 360 - 180))
    elif form == "cut":
        cut = shapely.box(179.5, 51, 180, 52) | shapely.box(-180, 51, -179.5, 52)
        frame = frame_of([shapes[0], cut, *shapely.box(west[2:] - 360, 51, west[2:] - 359, 52)])
    areas, edges, _, notes = load(frame)
    assert pairs(edges) == {(0, 1), (1, 2), (2, 3)}
    assert areas["lon"].to_numpy() % 360 == pytest.approx(west + 0.5, abs=1e-3)
    assert areas["lat"].to_numpy() == pytest.approx(51.5, abs=0.01)
    assert np.diff(areas["x_km"]) == pytest.approx(69.4, abs=0.1)
    assert np.abs(areas.total_bounds).max() <= 180 and shapely.area(areas.geometry.array) == pytest.approx(
        1, abs=1e-3
    )
    shown = display_geometry(areas)
    assert np.ptp(shown.total_bounds[::2]) == pytest.approx(4, abs=1e-3)
    assert (shown.geom_type == "Polygon").all()
    assert form == "jumping" or notes == ()


def test_kilometres_are_right_across_alaska(load):
    lon, lat = (
        np.array([173.2, -176.6, -156.8, -149.9, -147.7, -131.6]),
        np.array([52.9, 51.9, 71.3, 61.2, 64.8, 55.3]),
    )
    areas = load(frame_of(shapely.box(lon - 0.1, lat - 0.1, lon + 0.1, lat + 0.1))).areas
    u, v = np.triu_indices(len(lon), 1)
    geodesic = pyproj.Geod(ellps="WGS84").inv(lon[u], lat[u], lon[v], lat[v])[2] / 1000
    assert pdist(areas[["x_km", "y_km"]]) == pytest.approx(geodesic, rel=0.01)


def test_display_geometry_is_lighter_and_opens_no_gaps(shared, load):
    areas = load(shared / "dane_blockgroups_2020" / "dane_blockgroups_2020.geojson").areas
    full, shown = areas.geometry.to_numpy(), display_geometry(areas).to_numpy()
    assert shapely.count_coordinates(shown) < shapely.count_coordinates(full) / 3
    assert shapely.coverage_is_valid(shown) and not shapely.union_all(shown).interiors
    assert shapely.area(shown) == pytest.approx(shapely.area(full), rel=0.05)
