"""Regions, merged areas, units and time, as they reach the files."""

import io
import json
import re
import zipfile
from dataclasses import replace
from string import ascii_lowercase

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from benchmarks.time_design import study_over_time
from surveillance import InputError, export, fit, load_study
from surveillance.layers import ADDED, NEED
from surveillance.notices import note, warning
from surveillance.publish import ExportOptions
from surveillance.publish.outputs import Outputs
from tests.support.twins import BOUNDARIES, COUNTS, cells_of

REGIONS = ["North", "north", "../<b>East", "St. Mary's"]


def outputs(result, **options):
    return Outputs(result, ExportOptions.of(options))


def table(made, name):
    return pd.read_csv(io.BytesIO(made.file(f"{name}.csv")), dtype={"area_id": str, "period": str})


def words(made, name="report.html"):
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", made.file(name).decode(), flags=re.S).split())


@pytest.fixture(scope="module")
def districts():
    layout, total = grid_layout(4, 6), np.full(24, 4000)
    cases = np.random.default_rng(1).binomial(total, 0.005 + 0.002 * layout.xy[:, 1])
    cases[0] = 4
    study = make_study(layout, cases=cases, total=total)
    names = {"name": [f"Ward {number}" for number in range(24)], "region": np.repeat(REGIONS, 6)}
    return fit(replace(study, areas=study.areas.assign(**names)), lambda1=5)


def test_new_columns_follow_all_released_ones(districts):
    columns = list(table(outputs(districts), "areas"))
    assert columns[14:17] == ["unreliable", "name", "rounded"]
    assert columns[17:] == [
        *(name for name in ADDED if name in columns),
        "region",
        "predicted",
        *NEED,
        "pool",
    ]
    assert " ".join(table(outputs(districts), "regions")) == (
        "region areas cases total crude estimate estimate_lower estimate_upper versus flagged "
        f"fitted expected ratio ratio_lower ratio_upper {' '.join(NEED)}"
    )
    assert not table(outputs(districts), "dictionary")["meaning"].str.contains("further figure").any()


def test_a_regions_export_is_its_rows_of_the_whole_maps(districts, small_pictures):
    whole, part = outputs(districts), outputs(districts, region="st. mary's")
    for name in ("areas", "regions"):
        rows = table(whole, name).query("region == @REGIONS[3]").reset_index(drop=True)
        pd.testing.assert_frame_equal(
            *(each.dropna(axis=1, how="all") for each in (table(part, name), rows)), check_dtype=False
        )
    lead = json.loads(part.file("summary.json"))["findings"][0]
    assert lead.startswith(f"In St. Mary's, the rate is {1000 * rows['estimate'][0]:.1f} per 1,000")
    assert set(re.findall(r"Ward (\d+)", words(part))) == set(map(str, range(18, 24)))
    assert part.main.scheme == whole.main.scheme and len(part.main.places) == 6
    with pytest.raises(InputError, match="no region 'NORTH'"):
        outputs(districts, region="NORTH")


def test_every_region_gets_a_report_under_a_safe_name(districts, tmp_path, small_pictures, monkeypatch):
    monkeypatch.setattr(Outputs, "draw", lambda *_: b"picture")
    reports = sorted(
        path.name for path in export(districts, tmp_path, region_reports=True) if "report" in path.name
    )
    assert reports == [
        "report-b-east.html",
        "report-north--4.html",
        "report-north.html",
        "report-st-mary-s.html",
    ]
    assert "<b>East" not in (tmp_path / reports[0]).read_text(encoding="utf-8")
    export(districts, tmp_path)
    assert not list(tmp_path.glob("report*"))


def test_the_unit_reaches_maps_reports_and_the_workbook_but_not_the_csv(districts, small_pictures):
    made = outputs(districts, per=10_000, breaks="60,90")
    assert made.main.scheme.labels == ("Under 60 per 10,000", "60 to 90 per 10,000", "90 per 10,000 and over")
    assert made.file("areas.csv") == outputs(districts).file("areas.csv")
    assert "Rates are per 10,000." in words(made)
    book = made.file("tables.xlsx")
    sheet, areas = pd.read_excel(io.BytesIO(book), "By area", engine="calamine"), table(made, "areas")
    assert list(sheet)[:4] == ["Area", "Region", "Area ID", "Estimated rate (per 10,000)"]
    np.testing.assert_allclose(
        sheet.iloc[:, 3:6], 1e4 * areas[["estimate", "estimate_lower", "estimate_upper"]]
    )
    assert sheet["Remarks"][0].startswith("Withheld")
    xml = zipfile.ZipFile(io.BytesIO(book)).read("xl/worksheets/sheet2.xml")
    assert b"<autoFilter" in xml and b'state="frozen"' in xml


def test_the_public_is_spared_penalties_and_empty_sections(districts, small_pictures):
    public, internal = (outputs(districts, audience=to) for to in ("public", "internal"))
    for name in ("report.html", "map.svg"):
        assert re.search(r"Smoothing[^.]* 5,", words(internal, name))
        assert not re.search(r"lambda|AIC|Smoothing[^.]* 5,|discovery rate \d", words(public, name))
    assert not {"Coefficients", "Clusters"} & set(
        re.findall(r"<h2>(.*?)<", public.file("report.html").decode())
    )
    assert all(sentence in words(public).replace("&#39;", "'") for sentence in public.release.findings)


def test_caveats_stay_on_the_map_whatever_the_note(districts):
    about = districts.study.about.changed(voronoi=True)
    result = replace(districts, study=replace(districts.study, about=about), details={"caveat": "Take care."})
    text = words(outputs(result, note="", source="", threshold=3), "map.svg")
    assert all(part in text for part in ("Take care.", "not a real boundary", "Synthetic data"))


def test_a_comparison_keeps_the_screens_order_and_can_be_subtracted(result):
    options = ExportOptions(audience="internal", step=0, map_layer="baseline")
    panel = Outputs(result, options, [(result, 2)], (result, 2)).panel
    assert [frame.caption for frame in panel.frames] == [
        "A · Smoothing (lambda1) 16",
        "B · Smoothing (lambda1) 1",
    ]
    sheet = Outputs(result, options, pinned=(result, 2), difference=True).main
    b, a = (  # an outlier is coloured by its own estimate
        np.where(
            result.layer("flag", step) != 0, result.layer("fitted", step), result.layer("baseline", step)
        )
        for step in (0, 2)
    )
    expected = sheet.scheme.index(b - a)
    assert sheet.frames[0].classes.tolist() == expected.tolist() and expected[1] < expected[4]
    with pytest.raises(InputError, match="different people"):
        Outputs(result, options, pinned=(replace(result, reference=("boys",)), 2), difference=True).file(
            "map.png"
        )


def test_time_gets_its_tables_maps_and_section(small_pictures):
    total = np.full((3, 16), 400)
    cases = np.random.default_rng(2).binomial(total, [[0.15], [0.2], [0.25]])
    result = fit(study_over_time(grid_layout(4, 4), cases=cases, total=total), "trends")
    made = outputs(result, map_period=2016, map_layer="crude")
    pd.testing.assert_frame_equal(
        table(made, "periods"), result.periods().assign(flag=np.nan, pool=np.nan), check_dtype=False
    )
    assert made.main.subtitle == "Crude rate in 2016."
    assert made.main.frames[0].classes.tolist() == made.main.scheme.index(cases[1] / 400).tolist()
    assert [frame.caption for frame in made.over_time(made.release).frames] == ["2015", "2016", "2017"]
    assert {"periods.png", "change.png", "course.csv"} <= set(made.names())
    assert "Over time" in words(made) and "Change in the odds each year" in words(made)
    with pytest.raises(InputError, match="no period '2030'"):
        outputs(result, map_period="2030")


def test_new_york_is_advised_to_merge_and_then_shows_everything(shared):
    folder = shared / "ny_leukemia"
    files = folder / "NY8_bna_utm18.gpkg", folder / "ny_leukemia.csv"
    apart, merged = (
        outputs(fit(load_study(*files, cases="cases_floor", total="POP8", merge_small=merge), "bym"))
        for merge in (False, True)
    )
    assert "--merge-small" in json.loads(apart.file("summary.json"))["advice"][0]
    assert "merged_areas.csv" not in apart.names() and merged.release.advice == []
    areas, crosswalk = table(merged, "areas"), table(merged, "merged_areas")
    assert len(areas) >= 35 and areas["cases"].sum() == 552 and not areas["cases"].between(1, 10).any()
    assert list(crosswalk) == ["area_id", "merged_id", "name"] and len(crosswalk) == 281
    holdings = words(merged).partition("What each merged area holds")[2]
    assert all(tract in holdings for tract in crosswalk["area_id"][crosswalk["merged_id"].duplicated()])
    assert "Binghamton city (36007" in holdings
    # All that a reader learns of a tract is the sum of its merged area.
    tracts = pd.read_csv(files[1], dtype={"AREAKEY": str}).merge(
        crosswalk, left_on="AREAKEY", right_on="area_id"
    )
    groups = tracts.groupby(tracts["merged_id"].astype(str))["cases_floor"]
    assert groups.sum().to_dict() == areas.set_index("area_id")["cases"].to_dict()
    assert not (groups.transform("size").eq(1) & tracts["cases_floor"].between(1, 10)).any()
    assert (merged.main.frames[0].classes >= 0).all()
    for made in (apart, merged):
        said = [*made.main.cautions, *json.loads(made.file("summary.json"))["findings"]]
        assert sum("merged by their counts" in text for text in said) == 2 * (made is merged)


@pytest.mark.parametrize("audience", ["public", "internal"])
def test_a_methods_notes_are_not_given_as_warnings(result, audience):
    notices = (note("done", "This was done."), warning("risk", "Take care."))
    made = outputs(replace(result, warnings=notices), audience=audience, threshold=3)
    summary = json.loads(made.file("summary.json"))
    assert (summary["notes"], summary["warnings"]) == (["This was done."], ["Take care."])


def test_a_report_describes_the_rule_that_was_run_and_repeats_no_map(districts, small_pictures):
    study = districts.study
    calibrated, published = (words(outputs(each)) for each in (districts, fit(study, rule="published")))
    assert "Benjamini" in calibrated and "hard penalty" not in calibrated
    assert "hard penalty" in published and "Benjamini" not in published and "Bayesian" not in published
    page = outputs(fit(study, "bym")).file("report.html").decode()
    assert re.findall(r'alt="Map: (.*?)"', page) == [
        "Estimated rate. Not adjusted for any covariate.",
        "Crude rate.",
    ]
    assert "Intercept" not in page


def test_a_report_says_when_its_rates_are_weighted(districts, small_pictures):
    cells = districts.study.cells
    doubled = cells.assign(**{name: 2 * cells[name] for name in ("weighted_cases", "weighted_total")})
    weighted = replace(districts, study=replace(districts.study, cells=doubled))
    assert "Rates are weighted" in words(outputs(weighted))
    assert "Rates are weighted" not in words(outputs(districts))


def test_the_workbook_names_an_area_as_the_report_does(districts):
    areas = districts.study.areas.assign(name="", area_id=[f"{letter}ton" for letter in ascii_lowercase[:24]])
    book = outputs(replace(districts, study=replace(districts.study, areas=areas))).file("tables.xlsx")
    assert pd.read_excel(io.BytesIO(book), 1, engine="calamine")["Area"][:2].tolist() == ["Aton", "Bton"]


def test_a_public_report_has_no_advice_for_the_analyst(small_pictures):
    cells = cells_of("periods", 0)
    table = cells.drop(columns=["area", "is_masked", "expected"])
    study = load_study(BOUNDARIES, table, id="area_id", merge_small=True, **COUNTS)
    result = fit(study, "besag-newell", correction="none", k=200)
    public, internal = (outputs(result, audience=to) for to in ("public", "internal"))
    advice = r"--[a-z-]+|[a-z]+=[a-z]+"
    assert {"--period", "--merge-on", "correction=fdr"} <= set(re.findall(advice, words(internal)))
    assert not re.findall(advice, words(public)) and "The counts drew the new borders" in words(public)
    assert "--merge-on" in " ".join(json.loads(public.file("summary.json"))["warnings"])


def test_readers_see_a_regions_name_and_tables_keep_its_code():
    areas = grid_layout(4, 6).areas[["area_id", "geometry"]]
    codes, names = ["E01", "E02", "E03"], ["Bolton", "Bury", "दिल्ली"]
    districts = {"la_code": np.repeat(codes, 8), "la_name": np.repeat(names, 8)}
    counts = pd.DataFrame({"area_id": areas["area_id"], "y": 40 + np.arange(24), "n": 400, **districts})

    def study(table):
        return load_study(areas, table, cases="y", total="n", regions="la_code")

    assert set(study(counts.assign(la_name=np.resize(names, 24))).areas["region"]) == set(codes)
    result = fit(study(counts), "empirical-bayes")
    assert result.areas().loc[0, ["region", "region_name"]].tolist() == ["E01", "Bolton"]
    made = outputs(result, region="E01", map_title="Obesity in Bolton")
    assert set(map(tuple, table(made, "areas")[["region", "region_name"]].to_numpy())) == {("E01", "Bolton")}
    reports = {name: page.decode() for name, page in made.region_reports().items()}
    assert list(reports) == ["report-bolton.html", "report-bury.html", "report-दिल्ली.html"]
    assert [re.search("<h1>(.*)</h1>", page)[1] for page in reports.values()] == [
        f"Obesity in {name}" for name in names
    ]
    assert not any(re.search(r"\bE0\d\b", re.sub('src="[^"]*"', "", page)) for page in reports.values())
    untold = outputs(result, region="Bury", map_title="Obesity").region_reports()["report-bolton.html"]
    assert "<h1>Bolton – Obesity</h1>" in untold.decode()
