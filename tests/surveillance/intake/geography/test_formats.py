import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import list_layers, read_boundaries


@pytest.fixture
def same_as_squares(squares, load):
    expected = load(squares)

    def check(source, **options):
        found = load(source, **options)
        pd.testing.assert_frame_equal(found.edges, expected.edges)
        columns = ["area_id", "name", "lon", "lat", "x_km", "y_km"]
        pd.testing.assert_frame_equal(found.areas[columns], expected.areas[columns], atol=1e-6)
        return found

    return check


@pytest.fixture
def parts(squares, tmp_path):
    folder = tmp_path / "parts"
    folder.mkdir()
    squares.to_crs(3071).to_file(folder / "map.shp")
    return {path.suffix: path for path in folder.iterdir()}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("crs", [4326, 3857, 2289])
@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "parquet"])
def test_every_format_and_coordinate_system_gives_the_same_areas(
    squares, same_as_squares, tmp_path, suffix, crs
):
    path, frame = tmp_path / f"my map #1 (é).{suffix}", squares.to_crs(crs).iloc[::-1]
    frame.to_parquet(path) if suffix == "parquet" else frame.to_file(path, index=False)
    assert same_as_squares(path).notes == ()


def test_geoparquet_with_native_geometry(squares, same_as_squares, tmp_path):
    squares.to_parquet(tmp_path / "map.parquet", geometry_encoding="geoarrow", write_covering_bbox=True)
    same_as_squares(tmp_path / "map.parquet")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_other_encodings_with_heights(squares, same_as_squares, tmp_path, encoding):
    text = squares.set_geometry(squares.force_3d(250)).to_json(ensure_ascii=False)
    (tmp_path / "map.txt").write_bytes(text.encode(encoding))
    found = same_as_squares(tmp_path / "map.txt")
    assert not found.areas.has_z.any()
    assert any("Windows-1252" in note for note in found.notes) == (encoding == "cp1252")


def test_topojson_decodes_shared_reversed_and_quantised_arcs(load, tmp_path):
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.25], "translate": [-90, 40]},
        "arcs": [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]],
        "objects": {
            "roads": {"type": "LineString", "arcs": [0]},
            "wards": {
                "type": "GeometryCollection",
                "geometries": [
                    {"type": "Polygon", "arcs": [[0, 1]], "id": "west"},
                    {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "east"},
                    {"type": None, "id": "nowhere"},
                ],
            },
        },
    }
    (tmp_path / "map.json").write_text(json.dumps(topology))
    areas, edges, _, notes = load(tmp_path / "map.json", "id")
    assert shapely.equals(areas.geometry.array, shapely.box([-89.5, -90], 40, [-89, -89.5], 40.25)).all()
    assert edges.to_numpy().tolist() == [[0, 1, True]]
    assert "empty geometry were left out: 1 (nowhere)" in notes[0]


def test_shapefile_zipped_in_a_subfolder_beside_macos_litter(parts, same_as_squares, tmp_path):
    members = {f"export/Map{suffix.upper()}": path.read_bytes() for suffix, path in parts.items()}
    members |= {"__MACOSX/export/._Map.SHP": b"\0\5", "export/._Map.shp": b"\0\5", "export/notes.json": b"{}"}
    same_as_squares(zipped(tmp_path / "map.zip", members))


def test_loose_parts_as_a_list_a_folder_or_any_one_of_them(parts, same_as_squares):
    for source in (list(parts.values()), parts[".shp"].parent, parts[".dbf"]):
        same_as_squares(source)
    assert set(read_boundaries(parts[".shp"]).files) == set(parts.values())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_state_its_encoding(squares, same_as_squares, tmp_path, encoding):
    squares.to_file(tmp_path / "map.shp", encoding=encoding)
    (tmp_path / "map.cpg").unlink()
    same_as_squares(tmp_path / "map.shp")


@pytest.mark.parametrize("lacking", [".shp", ".shx", ".dbf"])
def test_a_missing_part_is_named(parts, tmp_path, lacking):
    members = {path.name: path.read_bytes() for suffix, path in parts.items() if suffix != lacking}
    with pytest.raises(InputError, match=rf"map\.zip lacks its \{lacking} file"):
        read_boundaries(zipped(tmp_path / "map.zip", members))


def test_parts_of_different_shapefiles_are_refused(parts, squares, tmp_path):
    squares.iloc[:5].to_file(tmp_path / "other.shp")
    parts[".dbf"].write_bytes((tmp_path / "other.dbf").read_bytes())
    with pytest.raises(InputError, match="do not belong together"):
        read_boundaries(parts[".shp"])


def test_layers_are_listed_and_chosen(squares, same_as_squares, tmp_path):
    path = tmp_path / "map.gpkg"
    squares.set_geometry(squares.representative_point()).to_file(path, layer="clinics")
    squares.to_file(path, layer="Block groups")
    same_as_squares(path)
    squares.iloc[:2].to_file(path, layer="tracts")
    assert list_layers(path) == ["Block groups", "tracts"]
    with pytest.raises(InputError, match=r"several layers.*--layer.*Block groups, tracts"):
        read_boundaries(path)
    with pytest.raises(InputError, match="no layer of areas called 'wards'"):
        read_boundaries(path, layer="wards")
    same_as_squares(zipped(tmp_path / "map.zip", {"map.gpkg": path.read_bytes()}), layer="block groups")


def test_curves_in_a_geopackage_are_straightened(squares, tmp_path):
    squares.to_crs(3071).to_file(tmp_path / "map.gpkg", spatial_index=False)
    circle = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, 500_000, 300_000, 500_200, 300_000, 500_000, 300_000)
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as database, database:
        database.execute(
            "UPDATE map SET geom = ? WHERE fid = 1", [b"GP\0\1" + struct.pack("<i", 3071) + circle]
        )
    assert read_boundaries(tmp_path / "map.gpkg").frame.area[0] == pytest.approx(np.pi * 100**2, rel=0.01)


def test_no_coordinate_system(squares, parts, same_as_squares):
    assert "were assumed" in same_as_squares(squares.set_crs(None, allow_override=True)).notes[0]
    parts[".prj"].unlink()
    with pytest.raises(InputError, match=r"map\.shp states no coordinate system.*--crs"):
        read_boundaries(parts[".shp"])
    same_as_squares(parts[".shp"], crs="3071")
    with pytest.raises(InputError, match="'foo' is not known"):
        read_boundaries(parts[".shp"], crs="foo")


def test_a_coordinate_system_that_does_not_fit_is_refused_until_corrected(squares, same_as_squares):
    for wrong, right in (
        (squares.to_crs(3071).set_crs(4326, allow_override=True), 3071),
        (squares.set_crs(3071, allow_override=True), 4326),
    ):
        with pytest.raises(InputError, match="does not fit"):
            read_boundaries(wrong)
        assert "as asked" in same_as_squares(wrong, crs=f"EPSG:{right}").notes[0]


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_points_and_lines_are_named(squares, tmp_path, suffix):
    for kind, shapes in (("points", squares.representative_point()), ("lines", squares.boundary)):
        squares.set_geometry(shapes).to_file(tmp_path / f"{kind}.{suffix}")
        with pytest.raises(InputError, match=f"holds {kind}, not polygons"):
            read_boundaries(tmp_path / f"{kind}.{suffix}", points=kind == "lines")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"GEOID,cases\n1,2\n", "not a boundary file"),
        (b'{"type": "FeatureCollection", "features": [', "not valid JSON at line 1"),
        (b'{"type": "FeatureCollection", "features": []}', "holds no shapes"),
        (b'{"type": "FeatureCollection", "features": [3]}', "malformed"),
        (b'{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [[1, 2]]}}', "feature 1"),
        (b'{"rows": []}', "not TopoJSON or a GeoJSON"),
        (b"[" * 5000, "not valid JSON"),
        (b"PK\3\4 cut short", "damaged or incomplete ZIP"),
        (b"PAR1 cut short", "no readable geometry"),
        (b"SQLite format 3\0 cut short", "damaged"),
    ],
    ids=range(11),
)
def test_a_wrong_file_is_named_with_its_fault(tmp_path, content, message):
    (tmp_path / "upload.geojson").write_bytes(content)
    with pytest.raises(InputError, match=rf"upload\.geojson.*{message}"):
        read_boundaries(tmp_path / "upload.geojson")


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "parquet", "zip", "shp", "dbf", "shx"])
def test_a_file_cut_short_is_never_read_as_if_whole(squares, parts, tmp_path, suffix):
    path = parts.get(f".{suffix}", tmp_path / f"map.{suffix}")
    if suffix == "zip":
        zipped(path, {part.name: part.read_bytes() for part in parts.values()})
    elif not path.exists():
        squares.to_parquet(path) if suffix == "parquet" else squares.to_file(path)
    whole = path.read_bytes()
    for share in (0.1, 0.5, 0.9):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError):
            read_boundaries(path)
