"""A project on the page: from a long table to a profile, a pair of indicators and the atlas."""

import io
import re

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from surveillance.publish.project.pair import COLOURS
from tests.browser.conftest import Screen
from tests.support.new_study import AREAS, TRACTS

OBESE = np.arange(30, 70, 2)
CASES = {"Obese": OBESE, "<b>Excess</b>": OBESE + np.where(np.arange(20) == 4, 3, 40), "Broken": 999}
LONG = pd.concat(
    pd.DataFrame({"GEOID": TRACTS, "measure": name, "cases": cases, "total": 200})
    for name, cases in CASES.items()
)


def download(page, link):
    with page.expect_download() as started:
        page.get_by_role("link", name=link).click()
    return started.value.path().read_text(encoding="utf-8-sig")


def test_from_a_long_table_to_a_profile_a_pair_and_public_files(dialog, page, live, write, check_accessible):
    screen = Screen(page)
    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("long.csv", LONG))
    dialog.press("Next: columns")
    dialog.choose("Cases", "cases")
    dialog.choose("Indicator", "measure")
    dialog.press("Next: check the match")
    dialog.field("Name this project").fill("Weight")
    dialog.field("Title of Obese").fill("Obesity")
    dialog.choose("Better end of Obese", "Lower is better")
    check_accessible(dialog.box)
    dialog.press("Start the analysis")
    expect(page.get_by_role("heading", level=1)).to_have_text("Obesity")
    expect(page.locator(".headline")).to_contain_text("24.5%")
    project = live.services.projects.get(live.services.store.list()[0].project)
    assert list(project.problems) == ["Broken"]
    for study in project.indicators:
        live.fit(study)

    page.evaluate("prevalens.selection.set(19)")
    expect(page.locator("#area-card")).to_be_visible()
    page.get_by_role("button", name="Profile").click()
    expect(page.locator(".spine-title")).to_have_text(["Obesity", "<b>Excess</b>"])
    expect(page.locator(".spine tbody .spine-verdict")).to_have_text(["Worse", "Higher"])
    check_accessible(page.get_by_role("dialog", name="Profile of"))
    assert "INTERNAL" in download(page, "Download it to print")
    page.keyboard.press("Escape")

    screen.choose("#project-against", "Excess")
    expect(page.get_by_role("tabpanel", name="Scatter")).to_contain_text("rank correlation is 0.9")
    assert (screen.fill(0), screen.fill(19)) == (COLOURS[0], COLOURS[-1])
    screen.choose("#project-indicator", "Excess")
    expect(page.locator("#project-against")).to_have_value("Obesity")
    screen.expect_address("area=19")
    page.reload()
    expect(page.locator(".legend-title")).to_contain_text("A is <b>Excess</b>")

    page.locator("#export-open").click()
    expect(page.locator(".export-picture img")).to_have_attribute("alt", re.compile("B is Obesity"))
    table = pd.read_csv(io.StringIO(download(page, "All indicators (CSV)")), dtype={"area_id": str})
    hidden = table[table["status"] == "withheld"]
    assert hidden[["indicator", "area_id"]].to_numpy().tolist() == [["Obesity", TRACTS[4]]]
    assert 'where = ["measure=Obese"]' in download(page, "project.toml")
    assert "Obesity" in download(page, "Atlas for the web")
    page.keyboard.press("Escape")

    page.get_by_role("button", name="Studies", exact=True).click()
    row = page.locator(f"#studies-project-{next(iter(project.indicators))}")
    row.get_by_text("2 indicators, and 1 left out").click()
    row.get_by_role("button", name="Describe Obesity").click()
    page.get_by_label("Source").fill("School nurses")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_label("Source")).to_have_count(0)
    folder = live.services.projects.folder(project_id := live.services.store.list()[0].project)
    assert next(iter(live.services.projects.get(project_id).indicators.values())).source == "School nurses"
    assert len(list(folder.glob("released/*.parquet"))) == 2
    row.get_by_role("button", name="Delete Weight").click()
    row.get_by_role("button", name="Delete for good").click()
    expect(row).to_have_count(0)
    assert not folder.exists()
