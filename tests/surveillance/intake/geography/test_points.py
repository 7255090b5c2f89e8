"""Areas given as points."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from surveillance import load_study
from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import read_boundaries
from surveillance.intake.geography.voronoi import voronoi_cells


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=30))
def test_cells_tile_the_ground_even_for_points_in_line_or_in_one_place(places):
    points = np.array(places) * 1000.0
    cells = voronoi_cells(points)
    assert shapely.is_valid(cells).all() and (shapely.area(cells) > 0).all()
    assert shapely.area(cells).sum() == pytest.approx(shapely.union_all(cells, grid_size=1e-6).area)
    assert (shapely.distance(cells, shapely.points(points)) < 1e-3).all()


def test_neighbours_are_delaunay_neighbours(load):
    points = np.random.default_rng(0).uniform(100, 200, (200, 2))
    found = load(
        pd.DataFrame({"GEOID": [f"{n:03d}" for n in range(200)], "x": points[:, 0], "y": points[:, 1]})
    )
    expected = {
        tuple(sorted(pair)) for a, b, c in Delaunay(points).simplices for pair in ((a, b), (b, c), (a, c))
    }
    edges = set(zip(found.edges["u"], found.edges["v"], strict=True))
    assert edges <= expected and len(edges) > 0.93 * len(expected)  # the rest would meet far off the map
    assert (found.areas[["x_km", "y_km"]].to_numpy() == points).all()
    assert [note.kind for note in found.notes] == ["planar-points", "voronoi"]


@pytest.mark.parametrize("name", ["points.csv", "points.csv.zip"])
@pytest.mark.parametrize("saved_as", ["cp1250", "utf-8"])
def test_points_are_read_in_the_encoding_given_for_the_data(tmp_path, saved_as, name):
    towns = ["Gdańsk", "Poznań", "Łódź"]
    points = pd.DataFrame({"town": towns, "longitude": [18.6, 16.9, 19.5], "latitude": [54.4, 52.4, 51.8]})
    points.to_csv(tmp_path / name, index=False, encoding=saved_as)
    counts = pd.DataFrame({"town": towns, "y": [20, 30, 40], "n": 200})
    counts.to_csv(tmp_path / "counts.csv", index=False, encoding="cp1250")
    files = tmp_path / name, tmp_path / "counts.csv"
    study = load_study(*files, cases="y", total="n", encoding="cp1250")
    assert dict(zip(study.areas["area_id"], study.y, strict=True)) == {"Gdańsk": 20, "Poznań": 30, "Łódź": 40}


def test_given_coordinates_are_kept_exactly(shared, load):
    folder = shared / "nyc_fever_daily"
    zips = pd.read_csv(folder / "zips.csv", dtype={"zip": str}).sort_values("zip")
    degrees, km = zips[["longitude", "latitude"]].to_numpy(), zips[["x_km", "y_km"]].to_numpy()
    both, satscan = load(folder / "zips.csv", "zip").areas, load(folder / "NYCfever.geo", "location").areas
    for areas in (both, satscan):
        assert areas["area_id"].tolist() == zips["zip"].tolist()
        assert (areas[["lon", "lat"]].to_numpy() == degrees).all()
        assert (shapely.distance(areas.geometry.array, shapely.points(degrees)) < 1e-5).all()
    plane = load(zips[["zip", "x_km", "y_km"]], "zip").areas
    placed = load(zips[["zip", "x_km", "y_km"]], "zip", crs="EPSG:32618").areas
    layer = load(gpd.GeoDataFrame(zips[["zip"]], geometry=shapely.points(km * 1000), crs=32618), "zip").areas
    assert all((areas[["x_km", "y_km"]].to_numpy() == km).all() for areas in (both, plane, placed))
    np.testing.assert_allclose(layer[["x_km", "y_km"]], km, rtol=1e-12)
    np.testing.assert_allclose(placed[["lon", "lat"]], degrees, atol=1e-4)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "kml"])
def test_a_layer_of_points(squares, load, tmp_path, suffix):
    points = squares.set_geometry(squares.representative_point())
    points.to_file(tmp_path / f"points.{suffix}", **{"driver": "KML"} if suffix == "kml" else {})
    found = load(tmp_path / f"points.{suffix}")
    np.testing.assert_allclose(found.areas[["lon", "lat"]], points.get_coordinates())
    assert set(load(squares).edges.query("rook")[["u", "v"]].itertuples(False)) <= set(
        found.edges[["u", "v"]].itertuples(False)
    )


def test_distances_are_not_taken_from_web_mercator(squares):
    assert read_boundaries(squares.set_geometry(squares.representative_point()).to_crs(3857)).planar is None


def test_small_planar_coordinates_can_be_told_from_degrees(load, tmp_path):
    (tmp_path / "grid.geo").write_text("a 1 2\nb 3 2\nc 1 5\n")
    assert load(tmp_path / "grid.geo", "location").notes[0].kind == "assumed-crs"
    areas = load(tmp_path / "grid.geo", "location", crs="planar").areas
    assert areas[["x_km", "y_km"]].to_numpy().tolist() == [[1, 2], [3, 2], [1, 5]]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,-89,43\na,-88,43\n", "several points for 'a'"),
        ("a,35,-106\nb,36,-107\n", "right way round"),
        ("a,-89,43\nb,-88,43N\n", "row 3"),
        pytest.param("".join(f"{n},-89,43\n" for n in range(5000)), "5,000 areas in one place", id="crowd"),
    ],
)
def test_faulty_points(load, tmp_path, rows, words):
    (tmp_path / "points.csv").write_text("GEOID,lon,lat\n" + rows)
    with pytest.raises(InputError, match=words):
        load(tmp_path / "points.csv")
