import io
import json
import re
import shutil
import zipfile
from dataclasses import replace
from html.parser import HTMLParser
from itertools import count
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_rgb
from PIL import Image
from python_calamine import CalamineWorkbook

from surveillance.errors import InputError
from surveillance.publish import ExportOptions, check_export, export
from surveillance.publish import folder as folder_module
from surveillance.publish.maps.canvas import Canvas
from surveillance.publish.maps.classes import LOOKS, MARKS, legend
from surveillance.publish.outputs import Outputs
from surveillance.publish.scales import scale_values
from surveillance.wording import Terms

STANDARD = {"areas.csv", "clusters.csv", "coefficients.csv", "path.csv", "summary.json", "map.png"}
NAMES = (
    "=1+1",
    "<img src=x onerror=alert(1)>",
    "{=2+2}",
    "@SUM(A1)",
    "Zoë's \x07 ward",
    "http://example.org",
)
TITLE = r"From $5 to $10 <b>&amp; \frac{1}"


def outputs(result, **options):
    return Outputs(result, ExportOptions.of(options))


def as_made(result, **options):
    """Below its one small count, the threshold leaves the made-up fit as it is."""
    return outputs(result, threshold=3, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def svg_text(content):
    return [node.text for node in ElementTree.fromstring(content).iterfind(".//{*}text")]


@pytest.fixture
def quick(monkeypatch):
    """For tests of the folder, which do not look at the map."""
    monkeypatch.setattr(Outputs, "draw", lambda *_: b"picture")


@pytest.fixture(scope="module")
def hostile(result):
    names = pd.Series(np.resize(NAMES, 24))
    names[[7, 16]] = NAMES[:2]  # the outliers, which the report lists
    about = result.study.about.model_copy(update={"title": TITLE, "credit": NAMES[1], "warnings": NAMES[:2]})
    return replace(
        result, study=replace(result.study, areas=result.study.areas.assign(name=names), about=about)
    )


def test_the_standard_outputs(result, tmp_path):
    folder = tmp_path / "new" / "out"
    assert (
        {path.name for path in export(result, folder, threshold=3)}
        == set(contents(folder))
        == STANDARD | {"dictionary.csv", "pools.csv"}
    )
    tables = {
        name: pd.read_csv(folder / f"{name}.csv", dtype=str) for name in ("areas", "clusters", "coefficients")
    }
    standard = (
        "area_id status cases total crude baseline adjusted fitted zone flag effect p_value q_value cluster"
    )
    assert list(tables["areas"])[:14] == standard.split()
    assert " ".join(tables["clusters"]) == "cluster direction areas observed expected statistic p_value"
    assert " ".join(tables["coefficients"]) == "term estimate se lower upper"
    areas = tables["areas"].fillna("").set_index("area_id")
    assert areas.loc["09008", ["status", "cases", "total", "crude", "flag"]].tolist() == [
        "ok",
        "130",
        "400",
        "0.325",
        "high",
    ]
    assert areas.loc["09024", ["status", "cases"]].tolist() == ["suppressed_in_source", ""]
    summary = json.loads((folder / "summary.json").read_bytes())
    assert {"settings", "inputs", "version", "seed", "intake", "warnings", "fit_seconds"} <= set(summary)
    assert (summary["method"], summary["penalties"]) == ("fused-outliers", {"lambda1": 4})
    assert not pd.read_csv(folder / "dictionary.csv")["meaning"].str.contains("further figure").any()

    with Image.open(folder / "map.png") as picture:
        assert (round(picture.info["dpi"][0]), picture.width) == (300, 2400)
        pixels = {colour[:3] for _, colour in picture.getcolors(1 << 20)}
    for colour in (MARKS[1].fill, MARKS[-1].edge, LOOKS["no_data"].colour):
        assert tuple(round(255 * part) for part in to_rgb(colour)) in pixels


def test_a_public_run_clears_an_internal_one_and_spares_other_files(result, tmp_path, quick):
    export(result, tmp_path, audience="internal", formats="bundle,xlsx")
    (tmp_path / "notes.csv").write_text("mine", encoding="utf-8")
    check_export(tmp_path, [tmp_path / "notes.csv"])
    with pytest.raises(InputError, match="another folder"):
        check_export(tmp_path, [tmp_path / "bundle.zip"])
    export(result, tmp_path)
    assert set(contents(tmp_path)) == STANDARD | {"dictionary.csv", "pools.csv", "notes.csv"}
    assert b"withheld" in contents(tmp_path)["areas.csv"]


@pytest.mark.parametrize("moves", [0, 3, 12, 16])
def test_a_public_run_clears_what_a_killed_internal_one_left(result, tmp_path, quick, monkeypatch, moves):
    folder, killed, move, made = tmp_path / "out", tmp_path / "killed", folder_module.move, count()

    def move_and_copy(source, target):
        if next(made) == moves:
            shutil.copytree(folder, killed)  # as it would be if the process ended now
        move(source, target)

    export(result, folder, audience="internal", formats="xlsx")
    monkeypatch.setattr(folder_module, "move", move_and_copy)
    export(result, folder, audience="internal", formats="bundle")
    assert any(path.name.startswith(".") for path in killed.iterdir())
    export(result, killed)
    assert set(contents(killed)) == STANDARD | {"dictionary.csv", "pools.csv"}


def test_an_edited_internal_file_stops_a_public_run(result, tmp_path, quick):
    export(result, tmp_path, audience="internal", formats="xlsx")
    (tmp_path / "tables.xlsx").write_bytes(b"with my own notes")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"tables\.xlsx.*edited"):
        export(result, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["areas.csv", "summary.json"])
def test_somebody_elses_file_is_never_replaced(result, tmp_path, quick, name):
    (tmp_path / name).write_bytes(b"[1]")
    for attempt in (lambda: check_export(tmp_path), lambda: export(result, tmp_path)):
        with pytest.raises(InputError, match="not written by Prevalens"):
            attempt()
    with pytest.raises(InputError, match="is a file"):
        check_export(tmp_path / name / "out")
    assert contents(tmp_path) == {name: b"[1]"}


@pytest.mark.parametrize("existing", [True, False])
def test_a_failure_half_way_leaves_things_as_they_were(result, tmp_path, quick, monkeypatch, existing):
    folder = tmp_path / "new" / "out"
    if existing:
        export(result, folder, audience="internal")
    before, move = existing and contents(folder), folder_module.move

    def refuse(source, target):
        if target == folder / "path.csv" and source.parent.name != "old":
            raise PermissionError(13, "Permission denied")
        move(source, target)

    monkeypatch.setattr(folder_module, "move", refuse)
    with pytest.raises(InputError, match="Permission denied"):
        export(result, folder)
    assert contents(folder) == before if existing else not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"audience": "everyone"}, "audience"),
        ({"threshold": 0}, "threshold"),
        ({"formats": "bundle"}, "cannot be public"),
        ({"formats": "docx"}, "formats"),
        ({"palette": "rainbow"}, "viridis"),
        ({"map_layer": "exceedance"}, "no layer 'exceedance'"),
        ({"per": 7}, "100000"),
        ({"breaks": "20,10"}, "rising"),
        ({"extent": "3,1,2,4"}, "west, south"),
        ({"region": "North"}, "--regions"),
        ({"region_reports": True}, "--regions"),
        ({"map_period": "2019"}, "through time"),
        ({"step": 3, "threshold": 3}, "0 to 2"),
        ({"colour": "red"}, "The options are"),
    ],
)
def test_bad_options_are_explained(result, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        export(result, tmp_path / "out", **options)
    assert not any(tmp_path.iterdir())


def test_only_internal_files_say_so(result, small_pictures):
    internal, public = (outputs(result, audience=to, formats="all") for to in ("internal", "public"))
    assert "bundle.zip" not in public.names()
    for name in ("areas.csv", "summary.json", "map.svg", "areas.gpkg", "areas.geojson", "zones.geojson"):
        assert b"internal" in internal.file(name).lower()
        assert b"internal" not in public.file(name).lower()
    assert "INTERNAL" in pd.ExcelFile(io.BytesIO(internal.file("tables.xlsx")), engine="calamine").sheet_names
    assert b'class="internal">INTERNAL' in internal.file("report.html")


def test_vector_maps_use_the_screens_classes_and_the_given_words(result):
    words = {"map_title": "My title", "legend_title": "Per child", "source": "Clinics", "note": "My note"}
    made = as_made(result, palette="purple", breaks="equal", classes=4, **words)
    svg = made.file("map.svg")
    scheme = legend("baseline", scale_values(result, "baseline"), Terms.of(result), "purple", "equal", 4)
    text = " | ".join(svg_text(svg))
    assert all(part in text for part in (*words.values(), *scheme.labels, "High outlier", "Synthetic", " km"))
    assert all(f"fill: {colour}".encode() in svg for colour in scheme.colours)
    assert b"<image" not in svg
    assert " km" not in " | ".join(svg_text(outputs(result, scale_bar=False).file("map.svg")))
    pdf = made.file("map.pdf")
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Subtype /Image" not in pdf


def test_unreliable_rates_are_marked(counts, by_hand):
    made = outputs(by_hand(counts([12, 40, 50], [25, 200, 200]), {}, main_layer="crude"))
    assert made.release.tables["areas"]["unreliable"].tolist() == [True, False, False]
    assert "Unreliable rate" in svg_text(made.file("map.svg"))


def test_panels_of_penalties_and_of_methods(result):
    captions = [text for text in svg_text(as_made(result, panel=3).file("panel.svg")) if "lambda1" in text]
    assert captions == [f"Smoothing (lambda1) {end}" for end in ("1", "4 (best fit)", "16")]
    assert "Empirical Bayes" in svg_text(outputs(result, panel_methods="empirical-bayes").file("panel.svg"))


@pytest.mark.filterwarnings("ignore:File /vsimem")
def test_zones_are_dissolved(result):
    made = as_made(result)
    for name, layer in (("zones.geojson", None), ("areas.gpkg", "zones")):
        zones = gpd.read_file(io.BytesIO(made.file(name)), layer=layer)
        assert (zones["zone"].tolist(), zones["areas"].tolist(), zones.crs) == ([1, 2], [11, 11], "EPSG:4326")
        square = shapely.area(result.study.areas.geometry[0])
        np.testing.assert_allclose(shapely.area(zones.geometry.to_numpy()), 11 * square)


def test_distances_are_right_across_the_antimeridian():
    boxes = [shapely.box(179, 60, 180, 60.5), shapely.box(-180, 60, -179, 60.5)]
    low, high = Canvas.of(pd.DataFrame({"lon": [179.5, -179.5], "lat": 60.25, "geometry": boxes})).bounds
    np.testing.assert_allclose(high - low, [111.2, 56], rtol=0.01)


def test_names_stay_text_in_spreadsheets(hostile):
    made = outputs(hostile)
    names = pd.read_csv(io.BytesIO(made.file("areas.csv")))["name"]
    assert {"'=1+1", "'@SUM(A1)", NAMES[1]} <= set(names)
    book = made.file("tables.xlsx")
    with zipfile.ZipFile(io.BytesIO(book)) as parts:
        assert not any(re.search(rb"<f[ >]|<hyperlink", parts.read(name)) for name in parts.namelist())
    areas = pd.read_excel(io.BytesIO(book), "areas", dtype=object, engine="calamine")
    assert areas["area_id"][0] == "09001"
    assert set(areas["name"]) == set(NAMES)


def test_a_workbooks_cells_are_the_tables(result, monkeypatch):
    monkeypatch.setattr("surveillance.publish.tables.sheet_rows.BLOCK", 2)
    odd = pd.DataFrame(
        {
            "text": [" a & <b>\n", None, "_x0041_", "007", ""],
            "number": [1e-300, np.nan, np.inf, -0.1 / 3, 1e22],
            "count": pd.array([None, 3, 0, 2**40, -1], "Int64"),
            "truth": pd.array([True, None, False, True, True], "boolean"),
        }
    )
    step = replace(result.step(), tables={"odd": odd})
    book = outputs(replace(result, steps=(step,), selected=0), audience="internal").file("tables.xlsx")
    rows = CalamineWorkbook.from_filelike(io.BytesIO(book)).get_sheet_by_name("odd").to_python()
    assert list(zip(*rows, strict=True)) == [
        ("text", " a & <b>\n", "", "_x0041_", "007", ""),
        ("number", 1e-300, "", "inf", -0.1 / 3, 1e22),
        ("count", "", 3, 0, 2**40, -1),
        ("truth", True, "", False, True, True),
    ]
    assert rows[1][3] is True


def test_names_and_dollars_stay_text_in_maps_and_the_report(hostile, small_pictures):
    outlines = gpd.GeoDataFrame({"label": NAMES[:2]}, geometry=hostile.study.areas.geometry[:2])
    made = Outputs(hostile, ExportOptions(legend_title="$a$\x00"), outlines=outlines)
    svg = made.file("map.svg")
    assert {TITLE, "$a$", *NAMES[:2]} <= set(svg_text(svg))
    assert b"<img" not in svg

    tags, text, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, more: tags.append((tag, dict(more))), text.append
    page.feed(made.file("report.html").decode())
    assert {TITLE, "=1+1 (09008)", f"{NAMES[1]} (09017)"} <= set(text)
    assert not any(tag == "script" or "onerror" in more for tag, more in tags)
    assert all(more[key].startswith("data:") for _, more in tags for key in ("src", "href") if key in more)
    assert {
        "Summary",
        "Maps",
        "Outliers",
        "Coefficients",
        "Data quality",
        "Diagnostics",
        "References",
    } <= set(text)
