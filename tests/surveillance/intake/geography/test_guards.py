"""An upload opens no other file or URL, writes nowhere else, and stays within the limits."""

import json
import sqlite3
import tempfile
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyarrow.parquet as pq
import pyproj
import pytest

from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import read_boundaries
from surveillance.intake.geography.projection import parse_crs


@pytest.fixture
def mock_host():
    """A loopback server of our own, which must never be called."""
    calls = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            calls.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
    assert calls == []


@pytest.mark.parametrize("name", ["map.vrt", "map.geojson", "map.gpkg", "map.parquet", "map.shp"])
def test_a_virtual_dataset_in_disguise_is_not_followed(squares, tmp_path, mock_host, name):
    squares.to_file(tmp_path / "map.shp")
    squares.to_file(tmp_path / "private.geojson")
    for target in (tmp_path / "private.geojson", f"/vsicurl/{mock_host}/private.geojson"):
        layer = f'<OGRVRTLayer name="private"><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>'
        (tmp_path / name).write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>", "utf-8")
        with zipfile.ZipFile(tmp_path / "upload.zip", "w") as archive:
            for part in [name, "map.shx", "map.dbf"]:
                archive.write(tmp_path / part, part)
        for upload in (name, "upload.zip"):
            with pytest.raises(InputError):
                read_boundaries(tmp_path / upload)


def test_a_url_is_not_a_file(mock_host):
    for source in (f"{mock_host}/map.geojson", f"/vsicurl/{mock_host}/map.geojson"):
        with pytest.raises(InputError, match="does not exist"):
            read_boundaries(source)


@pytest.mark.parametrize(("kind", "key"), [("link", "href"), ("url", "url"), ("name", "name")])
def test_a_geojson_crs_link_is_not_fetched(squares, tmp_path, mock_host, kind, key):
    document = json.loads(squares.to_json())
    document["crs"] = document["features"][0]["geometry"]["crs"] = {
        "type": kind,
        "properties": {key: f"{mock_host}/crs"},
    }
    (tmp_path / "map.geojson").write_text(json.dumps(document))
    with pytest.raises(InputError, match="refers to another file"):
        read_boundaries(tmp_path / "map.geojson")
    assert len(read_boundaries(tmp_path / "map.geojson", crs="EPSG:4326").frame) == 9


def test_a_coordinate_system_cannot_name_a_file(squares, tmp_path, monkeypatch):
    (tmp_path / "private").write_text("<1> +proj=longlat +datum=WGS84 <>\n")
    monkeypatch.chdir(tmp_path)
    with pytest.warns(FutureWarning):
        assert pyproj.CRS("+init=./private:1").is_geographic  # PROJ itself would read it
    hidden = '{"\\u0069nit": "./private:1"}'
    for definition in ("+init=./private:1", "init = ./private:1", {"init": "./private:1"}, hidden):
        assert parse_crs(definition) is None

    squares.to_parquet("map.parquet")
    table = pq.read_table("map.parquet")
    about = json.loads(table.schema.metadata[b"geo"])
    about["columns"]["geometry"]["crs"] = "+init=./private:1"
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), "map.parquet")
    with pytest.raises(InputError, match="refers to another file"):
        read_boundaries("map.parquet")


def test_datum_grids_are_dropped_and_not_downloaded(squares, load, mock_host):
    gridded = pyproj.CRS(f"+proj=longlat +ellps=clrk66 +nadgrids={mock_host}/grid.tif")
    pyproj.network.set_network_enabled(True)
    try:
        for definition in (
            gridded.srs,
            gridded.to_wkt(),
            gridded.to_wkt("WKT1_GDAL"),
            gridded.to_json_dict(),
        ):
            assert load(squares, crs=definition).areas["lon"][0] == pytest.approx(-88.992, abs=0.001)
        assert not pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(False)


@pytest.mark.parametrize(
    "statements",
    [
        "ALTER TABLE map RENAME TO kept; CREATE VIEW map AS SELECT * FROM kept",
        "DROP TABLE map; CREATE VIEW map AS WITH RECURSIVE n(geom) AS (VALUES (1) UNION ALL SELECT 1 FROM n) "
        "SELECT * FROM n",
        "ALTER TABLE gpkg_spatial_ref_sys RENAME TO kept; "
        "CREATE VIEW gpkg_spatial_ref_sys AS SELECT * FROM kept",
        "DROP TABLE map; PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES "
        "('table', 'map', 'map', 0, 'CREATE VIRTUAL TABLE map USING VirtualOGR(\"{target}\")')",
    ],
    ids=["view", "endless view", "view of metadata", "virtual table"],
)
def test_geopackage_views_and_virtual_tables_are_not_run(squares, tmp_path, mock_host, statements):
    squares.to_file(tmp_path / "map.gpkg", spatial_index=False)
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as database:
        database.executescript(statements.format(target=f"/vsicurl/{mock_host}/private.geojson"))
    with pytest.raises(InputError, match="a view or a virtual table"):
        read_boundaries(tmp_path / "map.gpkg")


def test_an_archive_writes_nothing_outside_its_folder_and_leaves_nothing(squares, tmp_path, monkeypatch):
    scratch = tmp_path / "deep" / "scratch"
    scratch.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for name in ("../../escaped.geojson", "..\\..\\escaped.geojson", str(tmp_path / "escaped.geojson")):
        with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
            archive.writestr(name, squares.to_json())
        assert len(read_boundaries(tmp_path / "map.zip").frame) == 9
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["deep", "scratch", "map.zip"]


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "parquet"])
def test_the_limit_on_areas(squares, tmp_path, monkeypatch, suffix):
    path = tmp_path / f"map.{suffix}"
    squares.to_parquet(path) if suffix == "parquet" else squares.to_file(path)
    monkeypatch.setenv("PREVALENS_MAX_AREAS", "8")
    for source in (path, squares):
        with pytest.raises(InputError, match=r"too many areas: the limit is 8.*PREVALENS_MAX_AREAS"):
            read_boundaries(source)


@pytest.mark.parametrize(
    ("variable", "compression"),
    [
        ("PREVALENS_MAX_UNPACKED_MB", zipfile.ZIP_DEFLATED),
        ("PREVALENS_MAX_ARCHIVE_MEMBERS", zipfile.ZIP_DEFLATED),
        ("PREVALENS_MAX_UPLOAD_MB", zipfile.ZIP_STORED),
    ],
)
def test_the_limits_on_archives(squares, tmp_path, monkeypatch, variable, compression):
    with zipfile.ZipFile(tmp_path / "map.zip", "w", compression) as archive:
        archive.writestr("map.geojson", squares.to_json())
        archive.writestr("padding", bytes(2 << 20))
    assert len(read_boundaries(tmp_path / "map.zip").frame) == 9
    monkeypatch.setenv(variable, "1")
    with pytest.raises(InputError, match=variable):
        read_boundaries(tmp_path / "map.zip")


def test_a_small_geopackage_cannot_swell_past_the_limit(squares, tmp_path, monkeypatch):
    squares.to_file(tmp_path / "map.gpkg", spatial_index=False)
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as database:
        database.execute(f"ALTER TABLE map ADD COLUMN padding TEXT DEFAULT '{'x' * 200_000}'")
    monkeypatch.setenv("PREVALENS_MAX_UNPACKED_MB", "1")
    with pytest.raises(InputError, match="too large unpacked"):
        read_boundaries(tmp_path / "map.gpkg")


@pytest.mark.parametrize("text", [b'"GEOID"', b"CREATE TABLE gpkg_contents"])
def test_a_geopackage_with_a_damaged_schema_is_refused(squares, tmp_path, text):
    squares.to_file(path := tmp_path / "map.gpkg", spatial_index=False)
    path.write_bytes(path.read_bytes().replace(text, text[:3] + b"\xd8" + text[4:]))
    with pytest.raises(InputError, match="damaged"):
        read_boundaries(path)


def test_an_archive_member_with_no_name_is_passed_over(squares, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "map.zip", "w") as archive:
        archive.writestr("map.geojson", squares.to_json())
    path.write_bytes(path.read_bytes().replace(b"map.geojson", b"\0ap.geojson"))
    with pytest.raises(InputError, match="holds no boundary file"):
        read_boundaries(path)
