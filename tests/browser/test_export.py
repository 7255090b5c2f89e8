"""The Export dialog, on a synthetic 6 x 6 grid with one small count."""

import io
import json
import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks.studies import grid_layout, make_study
from surveillance.about import About
from surveillance.publish.maps.classes import LOOKS

SMALL, HOSTILE = 14, "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def fitted(live):
    layout, total = grid_layout(6, 6), np.full(36, 300)
    cases = np.random.default_rng(2).binomial(total, 0.15 + 0.04 * layout.xy[:, 0])
    cases[SMALL], total[SMALL] = 7, 33
    study = make_study(layout, cases=cases, total=total)
    areas, about = study.areas.assign(name=HOSTILE), About(title='Grid "6/6"', synthetic=True)
    study_id = live.add(replace(study, areas=areas, about=about))
    jobs = [live.services.jobs.submit(study_id, method) for method in ("fused-outliers", "empirical-bayes")]
    assert all(live.services.jobs.wait(study_id, job, timeout=600).state == "done" for job in jobs)
    return study_id, jobs[0]


@pytest.fixture
def dialog(page, live, fitted):
    page.goto("{}/?study={}&job={}&palette=orange&classes=4&step=27".format(live.url, *fitted))
    expect(page.locator(".headline")).to_be_visible()
    page.get_by_role("button", name="Export").click()
    dialog = page.get_by_role("dialog", name="Export")
    expect(dialog.get_by_role("status")).to_contain_text("withheld for 1 area")
    return dialog


def download(dialog, link):
    with dialog.page.expect_download() as started:
        dialog.get_by_role("link", name=link, exact=True).click()
    return started.value.suggested_filename, started.value.path().read_bytes()


def assert_accessible(page):
    found = Axe().run(page).response["violations"]
    assert [
        (rule["id"], rule["nodes"][0]["html"]) for rule in found if rule["impact"] in ("serious", "critical")
    ] == []


def test_a_public_export_is_previewed_and_follows_the_screen(dialog, page):
    expect(dialog.get_by_role("img", name="preview")).not_to_have_js_property("naturalWidth", 0)
    dialog.get_by_text("List these areas").click()
    expect(dialog.get_by_role("status")).to_contain_text(f"A000014 {HOSTILE}")
    expect(dialog.get_by_role("link", name="Bundle")).to_be_hidden()
    assert_accessible(page)

    name, content = download(dialog, "CSV")
    row = pd.read_csv(io.BytesIO(content)).iloc[SMALL]
    assert (name, row["status"], np.isnan(row["cases"])) == ("Grid-6-6-areas.csv", "withheld", True)

    dialog.get_by_label("Title", exact=True).fill("From $5 to $10 & more")
    expect(dialog.get_by_role("link", name="SVG")).to_have_attribute("href", re.compile("more"))
    svg = download(dialog, "SVG")[1].decode()
    assert "From $5 to $10 &amp; more" in svg
    assert "chosen by hand" in svg
    on_screen = re.findall(r"Under [\d.]+%|[\d.]+% and over", page.locator("#map-legend").inner_text())
    assert len(on_screen) == 2 and all(label in svg for label in on_screen)

    assert b"<h1>From $5 to $10 &amp; more</h1>" in download(dialog, "Atlas for the web")[1]
    report = download(dialog, "Report")[1].decode()
    page.goto("about:blank")
    page.set_content(report)
    expect(page.get_by_role("heading", name="From $5 to $10 & more")).to_be_visible()
    assert_accessible(page)


def test_an_internal_export_then_a_public_panel_and_a_mistake(dialog, page, live, fitted):
    dialog.get_by_label("Internal").check()
    expect(dialog.get_by_role("status")).to_contain_text("INTERNAL")
    name, content = download(dialog, "Everything (ZIP)")
    files = zipfile.ZipFile(io.BytesIO(content))
    assert name.startswith("INTERNAL-")
    assert {"bundle.zip", "map.pdf", "tables.xlsx", "areas.gpkg", "report.html"} <= set(files.namelist())
    assert pd.read_csv(files.open("areas.csv"))["cases"][SMALL] == 7
    records = map(json.loads, (live.services.store.root / "audit.log").read_bytes().splitlines())
    assert [(r["file"], r["audience"]) for r in records if r["action"] == "export"][-1] == (
        "everything.zip",
        "internal",
    )

    page.keyboard.press("Escape")  # the internal audience must not outlast the dialog
    expect(dialog).to_be_hidden()
    page.get_by_role("button", name="Export").click()
    expect(dialog.get_by_role("link", name="CSV")).to_have_attribute("href", re.compile("audience=public"))

    dialog.get_by_label("Other analyses").click()
    page.get_by_role("option", name="Empirical Bayes").click()
    dialog.get_by_label("Largest count").fill("5")
    expect(dialog.get_by_role("status")).to_contain_text("Nothing is withheld")
    name, svg = download(dialog, "SVG")
    assert name.endswith("panel.svg") and b"Empirical Bayes" in svg

    dialog.get_by_label("Largest count").fill("5000")
    expect(dialog.get_by_role("alert")).to_contain_text("threshold")
    expect(dialog.get_by_role("link")).to_have_count(0)
    assert page.request.get("{}/export/{}/{}/bundle.zip".format(live.url, *fitted)).status == 400


def test_the_public_switch_shows_what_is_exported_and_the_dialog_merges(page, live, visit, check_accessible):
    layout = grid_layout(6, 6)
    cases = np.random.default_rng(3).binomial(200, 0.02 + 0.02 * layout.xy[:, 0])
    study_id = live.add(make_study(layout, cases=cases, total=np.full(36, 200)))
    screen, hidden = visit(study_id, live.fit(study_id)), int(np.argmin(np.where(cases, cases, 99)))
    summary, internal = page.locator("#findings-summary"), page.locator(".headline").inner_text()
    screen.show("Crude")
    page.get_by_role("switch", name="Public").click()
    expect(summary).to_contain_text("As it would be published, with counts of 1 to 10 withheld")
    expect(page.locator("#map-legend")).to_contain_text("Withheld")
    assert screen.fill(hidden) == LOOKS["withheld"].colour
    page.reload()
    expect(page.get_by_role("switch", name="Public")).to_be_checked()
    check_accessible(page.locator("#shell"))
    page.evaluate("(row) => prevalens.selection.set(row)", hidden)
    expect(page.locator("#area-card")).to_contain_text("Its count is withheld")
    card = page.locator("#area-card").text_content()

    page.get_by_role("button", name="Export").click()
    dialog = page.get_by_role("dialog", name="Export")
    expect(dialog.get_by_role("status")).to_contain_text(
        "Public estimates differ from the internal view's by"
    )
    files = zipfile.ZipFile(io.BytesIO(download(dialog, "Everything (ZIP)")[1]))
    findings, area = (
        json.loads(files.read("summary.json"))["findings"],
        pd.read_csv(files.open("areas.csv")).iloc[hidden],
    )
    assert findings[0] != internal
    for text in findings:
        expect(summary).to_contain_text(text)
    assert f"{area['estimate']:.1%}" in card and "Cases" not in card
    ends = re.findall(r"Under [\d.]+%|[\d.]+% and over", page.locator("#map-legend").inner_text())
    assert len(ends) == 2 and set(ends) <= set(texts(files.read("map.svg")))
    assert (live.services.store.folder(study_id) / "pools-10.parquet").is_file()

    dialog.get_by_label("Largest count").fill("9")
    expect(summary).to_contain_text("counts of 1 to 9 withheld")
    dialog.get_by_role("button", name="Merge small areas").click()
    expect(page.locator("#study-title")).to_contain_text("merged")
    expect(summary).to_contain_text(re.compile(r"All \d+ areas were analysed"))
    page.get_by_role("switch", name="Public").click()
    expect(summary).not_to_contain_text("As it would be published")


def texts(svg):
    return re.findall(r"<text[^>]*>([^<]*)", svg.decode())


def test_an_export_keeps_the_order_the_difference_and_the_zoom(page, fitted, visit):
    screen = visit(*fitted)
    page.get_by_role("switch", name="Public").click()
    page.get_by_role("button", name="Pin to compare").click()
    screen.slider().press("End")
    screen.expect_address("&step=")
    dialog = page.get_by_role("dialog", name="Export")

    def exported(address):
        page.get_by_role("button", name="Export").click()
        expect(dialog.get_by_role("link", name="SVG")).to_have_attribute("href", re.compile(address))
        return download(dialog, "SVG")[1]

    on_screen = [page.locator(f".map-pane-{pane} .map-caption").inner_text() for pane in ("other", "main")]
    captions = [text for text in texts(exported("panel.svg")) if " · " in text]
    smoothing = re.compile(r"^([AB]).*Smoothing ([\d.]+)")
    assert [smoothing.search(text).groups() for text in captions] == [
        smoothing.search(text).groups() for text in on_screen
    ]
    expect(dialog.get_by_label("Only the part in view")).to_be_hidden()
    page.keyboard.press("Escape")

    page.get_by_role("switch", name="Difference").click()
    expect(page.locator("#map-legend")).to_contain_text("Difference in")
    page.get_by_role("button", name="Zoom in").click()
    page.wait_for_function("prevalens.map.extent()")
    zoomed = exported("map.svg.*difference=true.*extent=")
    assert any("B minus A" in text for text in texts(zoomed))
    ends = re.findall(r"Under \S+ points|\S+ points and over", page.locator("#map-legend").inner_text())
    assert len(ends) == 2 and set(ends) <= set(texts(zoomed))
    dialog.get_by_label("Only the part in view").uncheck()
    expect(dialog.get_by_role("link", name="SVG")).not_to_have_attribute("href", re.compile("extent"))
    assert download(dialog, "SVG")[1] != zoomed


def test_from_upload_to_one_districts_public_report(page, live, fitted, shared, visit):
    folder = shared / "manchester_child_obesity"
    visit(*fitted)
    page.get_by_role("button", name="New study").click()
    new = page.get_by_role("dialog", name="New study")
    for title, name in (("Boundaries", "manchester_wards.geojson"), ("Data table", "ncmp_wards.csv")):
        with page.expect_file_chooser() as chooser:
            new.get_by_role("button", name=f"Choose file: {title}").click()
        chooser.value.set_files(folder / name)
        expect(new.get_by_role("group", name=title).get_by_role("status")).to_contain_text(name)
    new.get_by_role("button", name="Next: columns").click()
    new.get_by_text("Regions and joining areas").click()
    for label, column in (
        ("Cases", "reception_obese"),
        ("Total", "reception_measured"),
        ("Regions", "la_name"),
    ):
        new.get_by_label(label, exact=True).and_(page.locator("input")).click()
        page.get_by_role("option", name=column, exact=True).click()
    new.get_by_role("button", name="Next: check the match").click()
    new.get_by_role("button", name="Start the analysis").click()
    expect(page.locator(".headline")).to_contain_text("The overall rate is 9.7%")
    page.locator("#map-region").click()
    page.get_by_role("option", name="Stockport").click()
    expect(page.locator(".headline")).to_contain_text("In Stockport")
    headline = page.locator(".headline").inner_text()

    page.get_by_role("button", name="Export").click()
    dialog = page.get_by_role("dialog", name="Export")
    expect(dialog.get_by_role("link", name="CSV")).to_have_attribute("href", re.compile("region=Stockport"))
    areas, regions = (pd.read_csv(io.BytesIO(download(dialog, link)[1])) for link in ("CSV", "Regions"))
    name, report = download(dialog, "Report")
    every = zipfile.ZipFile(io.BytesIO(download(dialog, "One for every region (ZIP)")[1]))
    assert name.endswith("Stockport-report.html") and len(every.namelist()) == 10
    assert every.read("report-stockport.html") == report

    source = pd.read_csv(folder / "ncmp_wards.csv", index_col="ward_code").query("la_name == 'Stockport'")
    assert set(areas["area_id"]) == set(source.index) and not areas["cases"].between(1, 10).any()
    page.goto("about:blank")
    page.set_content(report.decode())
    rate = "the rate is {:.1%} (95% interval {:.1f} to {:.1f})".format(
        *regions.loc[0, ["estimate", "estimate_lower", "estimate_upper"]] * [1, 100, 100]
    )
    expect(page.locator(".lead")).to_contain_text(rate)
    assert rate in headline
    rows = page.locator("h2:text-is('Every area') + table tbody tr").all_inner_texts()
    printed = {re.search(r"E\d{8}", row)[0]: row.split("\t")[2:] for row in rows}
    assert len(printed) == len(areas)
    for area in areas.query("status == 'ok'").itertuples():
        limits = f"{100 * area.estimate_lower:.1f} to {100 * area.estimate_upper:.1f}"
        counts = [f"{int(source.loc[area.area_id, f'reception_{part}']):,}" for part in ("obese", "measured")]
        assert printed[area.area_id] == [f"{area.estimate:.1%}", limits, *counts, f"{area.crude:.1%}"]
    assert_accessible(page)


def test_what_was_typed_for_one_study_is_not_offered_for_the_next(dialog, page, live):
    def reopen(*buttons):
        dialog.get_by_role("button", name="Close").click()
        for name in buttons:
            page.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#study-title")).to_contain_text("Next one" if buttons else "Grid")
        if buttons:
            expect(page).to_have_url(re.compile(f"study={other}"))
        page.get_by_role("button", name="Export").click()

    other = live.add(
        replace(
            make_study(grid_layout(3, 3), cases=np.arange(30, 39), total=np.full(9, 200)),
            about=About(title="Next one"),
        )
    )
    live.fit(other, "empirical-bayes")
    title, threshold = page.locator("#export-map_title"), page.locator("#export-threshold")
    usual, link = threshold.input_value(), dialog.get_by_role("link", name="CSV", exact=True)
    title.fill("Typed")
    threshold.fill("5")
    expect(page).to_have_url(re.compile("threshold=5"))
    reopen()
    expect(link).to_have_attribute("href", re.compile("threshold=5.*Typed"))
    reopen("Studies", "Open Next one")
    expect(link).to_have_attribute("href", re.compile(other))
    assert (title.input_value(), threshold.input_value()) == ("", usual)
