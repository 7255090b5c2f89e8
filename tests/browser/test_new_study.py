import io
import json
import re
import time

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.new_study import AREAS, COUNTS, TRACTS, uploaded
from workers.store import Store

MAP_PIXELS = "document.querySelector('#map-main .leaflet-overlay-pane canvas').toDataURL()"
# Makes a step's 100 ms timer late, as on a busy computer.
HOLD_TIMERS = """() => {
    const usual = setTimeout, held = [];
    window.setTimeout = (work, ms, ...rest) => (ms === 100 ? void held.push(work) : usual(work, ms, ...rest));
    window.releaseTimers = () => ((window.setTimeout = usual), held.forEach((work) => work()));
}"""


def download(page, link):
    with page.expect_download() as started:
        link.click()
    return started.value.path().read_bytes()


def test_manchester_from_upload_to_download(dialog, page, live, shared, check_accessible):
    folder = shared / "manchester_child_obesity"
    dialog.upload("Boundaries", folder / "manchester_wards.geojson")
    dialog.upload("Data table", folder / "ncmp_wards.csv")
    check_accessible(dialog.box)
    dialog.press("Next: columns")
    dialog.choose("Cases", "year6_obese")
    dialog.choose("Total", "year6_measured")
    dialog.field("Title").fill("Year 6 obesity")
    check_accessible(dialog.box)
    dialog.press("Next: check the match")
    expect(dialog.tile("Areas matched")).to_have_text("215 of 215")
    expect(dialog.box.locator(".report")).to_contain_text("suppress")
    check_accessible(dialog.box)
    assert "ncmp_wards.csv" in uploaded(live)
    dialog.press("Start the analysis")

    expect(page.get_by_role("heading", level=1)).to_have_text("Year 6 obesity")
    assert "ncmp_wards.csv" not in uploaded(live)
    smoothing = page.get_by_role("slider").first
    expect(smoothing).to_be_visible()
    best = page.evaluate(MAP_PIXELS)
    smoothing.press("End")
    page.wait_for_function(f"best => {MAP_PIXELS} !== best", arg=best)
    page.get_by_role("button", name="Back to the best fit").click()
    expect(page).not_to_have_url(re.compile("step="))

    page.get_by_role("button", name="Export").click()
    assert download(page, page.get_by_role("link", name="PNG")).startswith(b"\x89PNG")
    table = pd.read_csv(io.BytesIO(download(page, page.get_by_role("link", name="CSV"))), index_col="area_id")
    source = pd.read_csv(folder / "ncmp_wards.csv", index_col="ward_code")
    assert set(table.index) == set(source.index)
    assert set(table.index[table["status"] == "suppressed_in_source"]) == set(
        source.index[source["year6_obese"] == "s"]
    )
    shown = table[table["status"] == "ok"]
    assert len(shown) > 200
    assert (shown["cases"] == source.loc[shown.index, "year6_obese"].astype(int)).all()
    assert shown["baseline"].between(0.05, 0.4).all()
    events = map(json.loads, (live.services.store.root / "audit.log").read_text("utf-8").splitlines())
    done = {(event["action"], event.get("file")) for event in events}
    assert {("upload", "ncmp_wards.csv"), ("export", "map.png"), ("export", "areas.csv")} <= done


def test_mistakes_are_explained_and_lose_nothing(dialog, page, live, earlier_study, write, problems):
    studies, before = live.services.store.list(), uploaded(live)
    boundaries, counts = write("tracts.geojson", AREAS.to_crs(4326)), write("mistakes.csv", COUNTS)
    dialog.press("Next: columns")
    expect(dialog.problem).to_have_text("First choose the boundaries and the data table.")
    dialog.upload("Boundaries", counts)
    dialog.upload("Data table", counts)
    dialog.press("Next: columns")
    expect(dialog.problem).to_contain_text("mistakes.csv is not a boundary file")
    dialog.upload("Boundaries", boundaries)

    page.route("**/uploads/*?*", lambda route: route.abort(), times=1)
    box = dialog.pick_files("Data table", write("cut off.csv", COUNTS))
    expect(box.get_by_role("alert")).to_contain_text("cut off.csv did not arrive")
    expect(box.get_by_role("status")).to_have_text("mistakes.csv")
    assert "ERR_FAILED" in problems.pop()
    page.route("**/uploads/*?*", lambda route: None, times=1)  # it never gets there
    dialog.pick_files("Data table", write("slow.csv", COUNTS))
    expect(box.get_by_role("progressbar")).to_be_visible()
    expect(dialog.box.get_by_role("button", name="Next")).to_be_disabled()
    dialog.press("Cancel")
    expect(box.get_by_role("status")).to_have_text("mistakes.csv")
    dialog.upload("Data table", counts)  # the same file again
    expect(box.get_by_role("alert")).to_have_count(0)

    dialog.press("Next: columns")
    dialog.choose("Total", "clinic")
    dialog.press("Next: check the match")
    expect(dialog.problem).to_contain_text(re.compile("mistakes.csv.*clinic.*<b>North</b>"))
    dialog.press("Back")
    dialog.upload("Data table", write("corrected.csv", COUNTS.assign(clinic=100)))
    dialog.press("Next: columns")
    dialog.press("Next: check the match")
    expect(dialog.box.locator(".report")).to_contain_text(
        "790 cases out of 2,000"
    )  # Total is still the clinic column
    dialog.press("Discard")
    expect(dialog.box).to_be_hidden()
    expect(page.get_by_role("heading", level=1)).to_have_text("Earlier work")
    expect(page).to_have_url(re.compile(earlier_study))
    assert live.services.store.list() == studies
    deadline = time.monotonic() + 60
    while uploaded(live) != before and time.monotonic() < deadline:
        page.wait_for_timeout(100)
    assert uploaded(live) == before


def test_a_new_step_takes_the_focus_but_not_from_a_field_in_use(dialog, page, write):
    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("quick.csv", COUNTS))
    page.evaluate(HOLD_TIMERS)
    dialog.press("Next: columns")
    dialog.field("Total").click()
    page.evaluate("releaseTimers()")
    expect(dialog.field("Total")).to_be_focused()
    page.get_by_role("option", name="total", exact=True).click()
    dialog.press("Next: check the match")
    expect(page.locator("#new-study-check")).to_be_focused()
    dialog.press("Discard")
    expect(dialog.box).to_be_hidden()


def test_loose_parts_a_missing_crs_a_sheet_and_rolling_up(dialog, page, write, tmp_path):
    shp = write("tracts.shp", AREAS)
    groups = COUNTS.assign(GEOID=COUNTS["GEOID"] + "1")
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as book:
        COUNTS.rename(columns={"total": "measured"}).to_excel(book, sheet_name="Tracts", index=False)
        groups.to_excel(book, sheet_name="Groups", index=False)
    dialog.upload("Boundaries", shp)
    dialog.upload("Boundaries", shp.with_suffix(".dbf"), shp.with_suffix(".shx"))
    dialog.upload("Data table", tmp_path / "book.xlsx")
    dialog.press("Next: columns")
    expect(dialog.problem).to_contain_text("tracts.shp states no coordinate system")
    expect(dialog.problem).not_to_contain_text("--")
    dialog.field("Coordinate system").fill("EPSG:3071")
    dialog.press("Read the files again")
    dialog.choose("Sheet", "Tracts")
    expect(dialog.field("Total")).to_have_value("measured")
    dialog.choose("Sheet", "Groups")
    expect(dialog.field("Total")).to_have_value("total")
    dialog.press("Next: check the match")
    expect(dialog.box.locator(".report")).to_contain_text(
        "The table is by block groups but the boundaries are tracts"
    )
    expect(dialog.box.get_by_role("button", name="Start the analysis")).to_be_disabled()
    unmatched = download(page, dialog.box.get_by_role("link", name="Download the unmatched")).decode()
    assert f"{TRACTS[0]}1,table" in unmatched
    assert f"{TRACTS[0]},boundaries" in unmatched
    dialog.press("Roll up to the mapped areas")
    expect(dialog.tile("Areas matched")).to_have_text("20 of 20")
    expect(dialog.box.get_by_role("button", name="Start the analysis")).to_be_enabled()


def test_patient_rows_are_classified_weighted_and_not_kept(dialog, page, live, write):
    rng = np.random.default_rng(0)
    sex = rng.choice(["F", "M"], 4000, p=[0.95, 0.05])
    bmi = np.where(rng.random(4000) < 0.3, np.nan, rng.choice([17.0, 24.0], 4000))
    bmi[:7] = 170
    patients = pd.DataFrame(
        {"GEOID": rng.choice(TRACTS, 4000), "mrn": "MRN-0042", "sex": sex, "age": 10, "bmi": bmi}
    )
    dialog.upload("Boundaries", write("tracts.gpkg", AREAS))
    dialog.upload("Data table", write("patients.csv", patients))
    dialog.box.get_by_text("Optional files").click()
    dialog.upload(
        "Population table", write("residents.csv", pd.DataFrame({"sex": ["F", "M"], "population": 5000}))
    )
    dialog.press("Next: columns")
    expect(dialog.box.get_by_role("radio", name="Children's BMI")).to_be_checked()
    dialog.box.get_by_role("radio", name="Children's BMI").press("ArrowRight")
    expect(dialog.field("Standard error")).to_be_visible()
    page.keyboard.press("ArrowLeft")
    expect(dialog.field("BMI")).to_have_value("bmi")
    dialog.press("Next: check the match")
    report = dialog.box.locator(".report")
    expect(report.get_by_role("row", name="implausible").get_by_role("cell")).to_have_text("7")
    expect(report).to_contain_text("After (effective)")
    dialog.press("3 × mean")
    expect(report).to_contain_text("to 3.00 times their mean")
    dialog.press("Start the analysis")
    expect(page.get_by_role("heading", level=1)).to_have_text("Tracts: obesity")
    store = live.services.store
    assert store.open(store.list()[0].id).weighting["trim"] == 3
    assert "patients.csv" not in uploaded(live)
    for path in store.folder(store.list()[0].id).glob("**/data/*"):
        text = pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text("utf-8")
        assert "MRN-0042" not in text


YEARS = pd.concat([COUNTS.assign(year=year, obese=COUNTS["cases"] // 2) for year in (2020, 2021, 2022)])
YEARS["cases"] = np.random.default_rng(0).binomial(200, 0.2, len(YEARS))
PATIENTS = pd.DataFrame({"GEOID": TRACTS * 3, "obese": ["yes"] * 20 + [""] * 40})


@pytest.mark.parametrize(
    ("table", "choices", "answer", "then"),
    [  # which rows count; what a column holds, which changes the form; what a blank means; how to read
        (
            pd.concat([COUNTS.assign(measure=name) for name in ("asthma", "obesity")]),
            {},
            "Only .*asthma",
            "790 cases out of 4,000",
        ),
        (COUNTS.assign(percent=12.5), {"Cases": "percent"}, "percent", "500 cases out of 4,000"),
        (PATIENTS, {}, "Blank means no$", "20 cases out of 60"),
        (COUNTS.assign(day="01/02/2024"), {"Period": "day"}, "Day first", "790 cases out of 4,000"),
    ],
    ids=["rows", "form", "blanks", "reading"],
)
def test_a_question_is_answered_with_a_click(
    dialog, page, write, check_accessible, table, choices, answer, then
):
    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("asks.csv", table))
    dialog.press("Next: columns")
    for label, option in choices.items():
        dialog.choose(label, option)
    dialog.press("Next: check the match")
    question = page.locator("#new-study-question")
    expect(question).to_contain_text("One question")
    expect(question).not_to_contain_text("--")
    expect(dialog.problem).to_be_hidden()
    check_accessible(question)
    question.get_by_role("button", name=re.compile(answer)).click()
    expect(dialog.box.locator("#new-study-check")).to_contain_text(then)
    expect(dialog.box.get_by_role("row", name="Read in all")).to_contain_text(str(len(table)))
    expect(question).to_be_hidden()


def test_a_study_gains_a_period_is_changed_and_lends_its_boundaries(
    dialog, page, live, write, check_accessible
):
    store = live.services.store

    def from_studies(*buttons):
        page.get_by_role("button", name="Studies", exact=True).click()
        for name in buttons:
            page.locator(f"#studies-row-{newest().id}").get_by_role("button", name=name).click()

    def newest():
        return store.list()[0]

    def finish(button):
        before = newest().id
        dialog.press(button)
        expect(dialog.box).to_be_hidden()
        assert newest().id != before
        return store.open(newest().id)

    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("years.csv", YEARS))
    dialog.press("Next: columns")
    dialog.choose("Cases", "cases")
    dialog.press("Next: check the match")
    dialog.press("Follow areas through time, by year")
    expect(dialog.box.get_by_role("button", name="Follow areas")).to_have_count(0)
    first = finish("Start the analysis")
    first_id = newest().id

    from_studies("Add a period")
    later = YEARS[:20].assign(
        year=2023, cases=np.random.default_rng(1).binomial(200, [0.2] * 7 + [0.7] + [0.2] * 12)
    )
    dialog.upload("Data table", write("2023.csv", later))
    dialog.press("Next: check the match")
    expect(dialog.box).to_contain_text("Adding '2023' to the study of 2020 to 2022")
    assert len(finish("Add the period").periods) == 4
    changed = page.get_by_role("dialog", name="What changed")
    expect(changed).to_contain_text(re.compile(f"Signals since 2022: 1 new.*{TRACTS[7]} .high."))
    check_accessible(changed)
    changed.get_by_role("button", name="Close").click()
    assert Store(store.root).open(first_id).cells.equals(first.cells)

    from_studies("Reuse", "Change the outcome")
    expect(dialog.field("Period")).to_have_value("year")
    dialog.choose("Cases", "obese")
    dialog.press("Next: check the match")
    assert finish("Start the analysis").cells["cases"].sum() == YEARS["obese"].sum() + later["obese"].sum()

    from_studies("Reuse")
    studies = page.get_by_role("dialog", name="Studies")
    expect(studies).to_contain_text("A copy of the table is kept for 90 days")
    check_accessible(studies)
    studies.get_by_role("button", name="Delete the kept files").click()
    expect(studies).to_contain_text("The table is not kept")
    assert not (store.folder(newest().id) / "kept").exists()
    studies.get_by_role("button", name="New study on these boundaries").click()
    dialog.upload("Data table", write("other.csv", COUNTS))
    dialog.press("Next: columns")
    dialog.press("Next: check the match")
    dialog.box.get_by_label("Keep my files").uncheck()
    assert finish("Start the analysis").areas.geometry.equals(first.areas.geometry)
    assert not (store.folder(newest().id) / "kept").exists()


def test_roles_are_changed_and_confirmed(dialog, page, earlier_study, write, check_accessible):
    sites = pd.concat([COUNTS.assign(site="p"), COUNTS.assign(site="q", cases=25, total=range(150, 170))])
    residents = COUNTS[["GEOID"]].merge(pd.DataFrame({"vintage": ["first", "final"]}), how="cross")
    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("sites.csv", sites.assign(year=2022)))
    dialog.box.get_by_text("Optional files").click()
    dialog.upload(
        "Population table", write("residents.csv", residents.assign(population=range(900, 4900, 100)))
    )
    dialog.press("Next: columns")
    dialog.choose("Period", "year")
    dialog.press("Next: check the match")
    expect(dialog.box).to_contain_text("vintage in the population table: 'final', 'first' (role assumed)")
    dialog.box.get_by_role("group", name="The role of vintage").get_by_text("Versions").click()
    dialog.press("'final' is the latest")
    dialog.press("Confirm these roles")
    expect(dialog.box).not_to_contain_text("assumed")
    check_accessible(dialog.box)
    dialog.press("Start the analysis")
    expect(page).not_to_have_url(re.compile(earlier_study))


def test_the_recipe_is_for_the_internal_audience(page, live, earlier_study):
    page.goto(f"{live.url}/?study={earlier_study}")
    expect(page.locator(".headline")).to_be_visible()
    page.get_by_role("button", name="Export").click()
    export = page.get_by_role("dialog", name="Export")
    expect(export.get_by_role("link", name="CSV")).to_be_visible()
    expect(export.get_by_role("link", name="Recipe")).to_be_hidden()
    export.get_by_label("Internal").check()
    assert b'cases = "cases"' in download(page, export.get_by_role("link", name="Recipe"))
