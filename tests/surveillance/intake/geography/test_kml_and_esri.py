import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pytest
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import read_boundaries

LAKE = (
    shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 3, 3)
    | shapely.box(1.5, 1.5, 2.5, 2.5)
    | shapely.box(5, 0, 6, 1)
)


@pytest.fixture
def mixed(squares):
    """The squares, of which the last is a shore, an island in its lake, and another offshore."""
    return squares.set_geometry(
        [*squares.geometry[:-1], shapely.transform(LAKE, lambda xy: xy / 64 + [-88, 43])], crs=4326
    )


def same(found, frame):
    assert found.areas["area_id"].tolist() == frame["GEOID"].tolist()
    assert found.areas["name"].tolist() == frame["NAME"].tolist()
    assert (
        shapely.area(shapely.symmetric_difference(found.areas.geometry.array, frame.geometry.array)).max()
        < 1e-9
    )


def test_kml_as_gdal_writes_it_and_zipped(mixed, load, tmp_path):
    mixed.to_file(tmp_path / "map.kml", driver="KML")
    with zipfile.ZipFile(tmp_path / "map.kmz", "w") as archive:
        archive.write(tmp_path / "map.kml", "doc.kml")
    for name in ("map.kml", "map.kmz"):
        same(load(tmp_path / name), mixed)


RING = "<LinearRing><coordinates>0,0,0 1, 0 1,1\n0,1</coordinates></LinearRing>"
SQUARE = f"<Polygon><outerBoundaryIs>{RING}</outerBoundaryIs></Polygon>"


def test_attributes_in_a_balloon_and_labels_beside_polygons(tmp_path):
    balloon = "<![CDATA[<table><tr><th>Fields</th></tr><tr><td>GEOID</td><td>007</td></tr></table>]]>"
    (tmp_path / "map.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><Placemark><name>A &amp; B</name>'
        f"<description>{balloon}</description>{SQUARE}</Placemark>"
        "<Placemark><Point><coordinates>0,0</coordinates></Point></Placemark></Folder></kml>"
    )
    frame = read_boundaries(tmp_path / "map.kml").frame
    assert frame[["GEOID", "name"]].to_numpy().tolist() == [["007", "A & B"]]
    assert frame.geometry[0].equals(shapely.box(0, 0, 1, 1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            f'<!DOCTYPE kml [<!ENTITY a "x">]><kml><Placemark><name>&a;</name>{SQUARE}</Placemark></kml>',
            "document type",
        ),
        ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", "not followed"),
        (f"<kml><Placemark>{SQUARE}", "cut short"),
        (f"<kml><Placemark>{SQUARE.replace('1,1', '1,north')}</Placemark></kml>", "not valid KML"),
    ],
)
def test_faulty_kml(tmp_path, text, words):
    (tmp_path / "other.kml").write_text(f"<kml><Placemark>{SQUARE}</Placemark></kml>")
    (tmp_path / "map.kml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_boundaries(tmp_path / "map.kml")


def esri(frame, **more):
    features = [
        {
            "attributes": {"GEOID": row.GEOID, "NAME": row.NAME},
            "geometry": {
                "rings": [list(ring.coords) for ring in shapely.get_rings(shapely.get_parts(row.geometry))][
                    ::-1
                ]
            },
        }
        for row in frame.to_crs(3857).itertuples()
    ]
    return json.dumps({"spatialReference": {"wkid": 102100}, "features": features} | more)


def test_esri_json_whatever_the_order_of_its_rings(mixed, load, tmp_path):
    (tmp_path / "query.json").write_text(esri(mixed))
    same(load(tmp_path / "query.json"), mixed)
    (tmp_path / "query.json").write_text(esri(mixed, exceededTransferLimit=True))
    with pytest.raises(InputError, match="only the first 9 areas"):
        load(tmp_path / "query.json")


def test_the_limit_on_areas(squares, tmp_path, monkeypatch):
    squares.to_file(tmp_path / "map.kml", driver="KML")
    (tmp_path / "map.json").write_text(esri(squares))
    (tmp_path / "map.geo").write_text("".join(f"{n} 43.{n} -89.{n}\n" for n in range(9)))
    monkeypatch.setenv("PREVALENS_MAX_AREAS", "8")
    for name in ("map.kml", "map.json", "map.geo"):
        with pytest.raises(InputError, match="PREVALENS_MAX_AREAS"):
            read_boundaries(tmp_path / name)


def test_a_geopackage_is_read_with_its_write_ahead_log(squares, tmp_path):
    squares.to_file(path := tmp_path / "map.gpkg", spatial_index=False)
    with closing(sqlite3.connect(path)) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; UPDATE map SET NAME = 'edited'")
        before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
        found = [
            read_boundaries(path),
            read_boundaries([tmp_path / "map.gpkg-wal", path]),
            read_boundaries(tmp_path),
        ]
        assert before == {file.name: file.read_bytes() for file in tmp_path.iterdir()}
        with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
            for name in before:
                archive.writestr(name, before[name])
        shutil.copyfile(path, tmp_path / "alone.gpkg")
    for boundaries in (*found, read_boundaries(tmp_path / "map.zip")):
        assert set(boundaries.frame["NAME"]) == {"edited"} and not boundaries.notes
    assert [note.kind for note in read_boundaries(tmp_path / "alone.gpkg").notes] == ["geopackage-log"]


@pytest.mark.parametrize(
    ("written", "read"),
    [(r"a\ud800", "a?"), (r"\uDC00\ud800b", "??b"), (r"\ud842\udfb7", "\U00020bb7"), (r"\\ud800", r"\ud800")],
)
def test_half_a_letter_in_json_becomes_a_question_mark(squares, tmp_path, written, read):
    marked = squares.assign(NAME="HERE")
    for text in (marked.to_json(), esri(marked)):
        (tmp_path / "map.json").write_text(text.replace("HERE", written).replace("GEOID", written))
        frame = read_boundaries(tmp_path / "map.json").frame
        assert frame["NAME"].tolist() == [read] * 9
        assert read in frame
