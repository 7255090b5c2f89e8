import io
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from benchmarks.studies import grid_layout
from benchmarks.time_design import study_over_time
from surveillance import InputError, fit, load_study
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.publish.project import ProjectFiles, project_files
from tests.support.chapters import MARKUP, chapters_of, data_in
from tests.support.twins import cells_of, study_of

PROFILES = {"profiles/profile-north.html", "profiles/profile-south-style.html"}


@pytest.fixture(scope="module")
def files(chapters):
    return project_files(MARKUP, chapters)


def as_text(content):
    return pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)


def test_the_options_choose_the_files(files, chapters, project_fits):
    assert set(files) == {"indicators.csv", "atlas.html", "indicators.xlsx", *PROFILES}
    plain = ProjectFiles(MARKUP, chapters_of(project_fits))
    assert set(plain.all_files()) == {"indicators.csv"}
    for name in ("atlas.html", *PROFILES):
        assert plain.file(name) == files[name]
    with pytest.raises(InputError, match=r"atlas\.html"):
        plain.file("../map.png")


def test_each_indicators_rows_are_its_own_areas_csv(files, project_fits):
    table = as_text(files["indicators.csv"])
    assert list(table)[:3] == ["indicator", "area_id", "status"]
    assert table["indicator"].unique()[1] == "'=Screening: [all]"
    for (_, rows), (_, result) in zip(table.groupby("indicator", sort=False), project_fits, strict=True):
        own = as_text(Outputs(result, ExportOptions()).file("areas.csv"))
        pd.testing.assert_frame_equal(rows[list(own)].reset_index(drop=True), own)
        assert (rows.drop(columns=["indicator", *own]) == "").all(axis=None)


def test_the_workbook_has_every_indicator_in_its_unit(files, chapters):
    book = CalamineWorkbook.from_filelike(io.BytesIO(files["indicators.xlsx"]))
    assert book.sheet_names[:6] == [
        "about",
        "Indicators",
        "By area",
        "By region",
        "Region profiles",
        "By period",
    ]
    assert book.sheet_names[7:] == ["2 =Screening all", "3 Particles", "4 Admissions"]
    head, *rows = book.get_sheet_by_name("By area").to_python()
    assert head[4:] == ["=Screening: [all] (%)", "Particles (µg/m³)", "Admissions"] and rows[0][0] == "=1+1"
    assert [row[4] for row in rows] == pytest.approx(100 * chapters[1].outputs.release.layers["estimate"])
    assert len(book.get_sheet_by_name("By period").to_python()) == 1 + 36 * 4


def test_the_atlas_has_the_figures_of_periods_csv(files, chapters):
    release, periods = chapters[0].outputs.release, data_in(files["atlas.html"])["indicators"][0]["periods"]
    for found, (label, rows) in zip(periods, release.tables["periods"].groupby("period"), strict=True):
        assert found["label"] == label
        for ours, theirs in {"value": "estimate", "lower": "estimate_lower", "observed": "crude"}.items():
            assert found[ours].split("|") == ["" if np.isnan(x) else f"{100 * x:.1f}" for x in rows[theirs]]
        assert np.array_equal(
            np.array(found["remark"].split("|")) == "withheld", rows["status"] == "withheld"
        )
    assert "withheld" in periods[0]["remark"]


def test_marks_outlines_and_alerts_are_also_told_in_words(files, chapters):
    indicators = data_in(files["atlas.html"])["indicators"]
    for index, layer, words in ((0, "flag", "High outlier"), (3, "cluster", "In cluster 1")):
        told = np.array(indicators[index]["periods"][-1]["finding"].split("|")) == words
        assert told.any() and np.array_equal(told, chapters[index].outputs.release.layers[layer] == 1)

    cases = np.random.default_rng(1).poisson(40, (60, 16))
    cases[-1, 5] = 160
    study = study_over_time(grid_layout(4, 4), cases=cases, total=np.full(cases.shape, 20_000))
    atlas = Outputs(fit(study, "outbreaks"), ExportOptions()).file("atlas.html")
    latest = data_in(atlas)["indicators"][0]["periods"][-1]
    assert (latest["value"].split("|")[5], latest["finding"].split("|")[5]) == ("8.0", "Alerts: new")


def test_the_atlas_charts_the_tables_on_inequality():
    choices = {"cases": "cases", "total": "total", "deprivation": "poverty", "by": "sex", "period": "year"}
    study = load_study(study_of("counts", cells_of("counts", 3)), cells_of("periods", 3), **choices)
    outputs = Outputs(fit(study), ExportOptions(audience="internal"))
    tables, page = outputs.release.tables, outputs.file("atlas.html").decode()
    rates = [*tables["inequality"]["rate"], *tables["groups"].groupby("level", sort=False)["estimate"].last()]
    assert re.findall(r"<td><span>([\d.]+%) \(", page) == [f"{rate:.1%}" for rate in rates]
    lengths = np.array(re.findall(r'class="bar" x1="0.0%" x2="([\d.]+)%"', page), float)[:-2]
    assert lengths / lengths[0] == pytest.approx(np.array(rates[:-2]) / rates[0], rel=0.01)


def test_pages_hold_users_words_as_text_and_name_no_other_place(files):
    for name in ("atlas.html", *PROFILES):
        page = files[name].decode()
        assert MARKUP not in page and "&lt;/script&gt;&lt;img" in page and "INTERNAL: " not in page
        assert page.count("</script>") == 2 * (name == "atlas.html") and page.count("</style>") == 1
        assert "default-src 'none'" in unescape(page) and not re.search(r'(src|href)="(?!data:)', page)


def test_internal_files_say_so(project_fits):
    files = project_files(
        "Health", chapters_of(project_fits, audience="internal", formats="all", region_reports=True)
    )
    for name in ("atlas.html", *PROFILES):
        assert b"<title>INTERNAL: " in files[name] and b'class="internal">INTERNAL' in files[name]
    assert CalamineWorkbook.from_filelike(io.BytesIO(files["indicators.xlsx"])).sheet_names[0] == "INTERNAL"


def test_one_study_and_one_region_have_an_atlas_too(project_fits):
    atlas = Outputs(project_fits[1][1], ExportOptions(region="North", map_title="Screening")).file(
        "atlas.html"
    )
    data = data_in(atlas)
    assert b"<h1>Screening</h1>" in atlas and b"In North, the rate is" in atlas
    assert len(data["areas"]["ids"]) == 18 and [each["label"] for each in data["regions"]] == ["North"]


def test_chapters_that_do_not_belong_together_are_refused(chapters, project_fits):
    indicator, result = project_fits[2]
    elsewhere = replace(
        result.study, areas=result.study.areas.assign(area_id=np.arange(100, 136).astype(str))
    )
    for other, cause in (
        (chapters_of(project_fits[2:3], audience="internal"), "another audience"),
        (chapters_of([(indicator, replace(result, study=elsewhere))]), "other areas"),
    ):
        with pytest.raises(InputError, match=cause):
            ProjectFiles("Health", [chapters[0], *other])
    with pytest.raises(InputError, match="at least one"):
        ProjectFiles("Health", [])
