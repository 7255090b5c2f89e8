"""Regions, clusters, the Back button and small screens, on two rare outcomes mapped to one 8 x 8 grid."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.studies import grid_layout, make_study
from surveillance.about import About

SIDE, HOT = 8, [54, 55, 62, 63]
EAST = '<b>East</b> & "co"'


def rare_study(title, rate):
    rng = np.random.default_rng(2)
    total = np.round(np.geomspace(20_000, 1_500_000, SIDE * SIDE))
    total[HOT] = 1_000_000
    risk = np.where(np.isin(np.arange(SIDE * SIDE), HOT), 1.5, 1)
    study = make_study(grid_layout(SIDE, SIDE), cases=rng.poisson(rate * risk * total), total=total)
    areas = study.areas.assign(
        name=[f"Ward {row}" for row in range(SIDE * SIDE)],
        region=np.where(study.areas["x_km"] < SIDE / 2, "West", EAST),
    )
    return replace(study, areas=areas, about=About(title=title, synthetic=True))


@pytest.fixture(scope="module")
def rare(live):
    study = live.add(rare_study("Rare", 0.0006))
    return study, live.fit(study)


def test_a_region_is_found_outlined_summarised_and_ranked_and_back_retraces_it(visit, page, live, rare):
    screen, areas = visit(*rare), live.services.jobs.result(*rare).areas()
    headline, labels = page.locator(".headline"), page.locator("#map-main .map-label")
    expect(labels).to_have_text([EAST, "West"])
    page.get_by_placeholder("Find a place").fill("east")
    page.get_by_role("option", name="(region)").click()
    expect(headline).to_contain_text(
        re.compile(f"^In {re.escape(EAST)}, the rate is .* higher than the whole map")
    )
    expect(labels).to_have_text([EAST])
    expect(page.locator("#areas-table [role=grid]")).to_have_attribute("aria-rowcount", "33")
    expect(page.locator("#map-region")).to_have_value(EAST)

    east = areas[areas["region"] == EAST].sort_values("estimate", ascending=False)
    screen.cell(east.index[1], "area").click()
    expect(page.locator("#area-card")).to_contain_text(f"2nd highest of 32 areas in {EAST}.")
    screen.tab("Regions").get_by_role("gridcell", name="West").click()
    screen.expect_address("region=West")
    centre = page.evaluate("prevalens.map.panes()[0].map.getCenter().lng")
    assert centre == pytest.approx(live.services.store.open(rare[0]).areas["lon"][:4].mean(), abs=1e-3)

    page.get_by_role("button", name="Studies").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    page.go_back()
    expect(page.get_by_role("dialog")).to_have_count(0)
    screen.expect_address("region=West")
    page.go_back()
    expect(page.locator("#map-region")).to_have_value(EAST)
    page.go_back()
    expect(page.locator("#area-card")).to_be_hidden()
    page.go_back()
    expect(headline).to_contain_text("The overall rate")
    page.go_forward()
    expect(headline).to_contain_text(f"In {EAST}")


def test_after_switching_studies_the_table_is_in_the_new_study_s_unit(visit, page, live, rare):
    other = live.add(rare_study("Less rare", 0.004))
    screen = visit(other, live.fit(other))
    expect(page.locator("#areas-note")).to_contain_text("per 1,000.")
    page.get_by_role("button", name="Studies").click()
    page.get_by_role("button", name="Open Rare", exact=True).click()
    expect(page.locator("#areas-note")).to_contain_text("per 100,000.")
    estimate = live.services.jobs.result(*rare).layer("estimate")[HOT[0]]
    expect(screen.cell(HOT[0], "estimate")).to_have_text(f"{1e5 * estimate:.1f}")
    page.go_back()
    expect(page.locator("#study-title")).to_have_text("Less rare")
    expect(screen.cell(HOT[0], "estimate")).to_have_text(re.compile(r"^\d\.\d$"))


def test_a_cluster_is_numbered_on_the_map_and_reads_as_a_finding(visit, page, live, rare, check_accessible):
    job = live.fit(rare[0], "scan", replicates=99)
    visit(rare[0], job)
    found = live.services.jobs.result(rare[0], job).clusters().iloc[0]
    expect(page.locator("#map-main .map-number")).to_have_text(["1"])
    card = page.locator(".cluster")
    expect(card).to_contain_text("Cluster 1: high in 4 areasWard 54, Ward 55, Ward 62 and Ward 63.")
    figures = "{observed:,.0f} cases among 4,000,000 people, where {expected:,.0f} were".format(**found)
    expect(card).to_contain_text(figures)
    expect(card).to_contain_text(re.compile(r"relative risk.* 1\.[45]\d\..* evidence"))
    page.get_by_text("All candidates").click()
    check_accessible(page.locator(".findings"))
    card.get_by_role("button", name="Zoom to").click()
    page.wait_for_function("() => prevalens.map.extent()")


OVERFLOWING = """(selector) => [...document.querySelectorAll(selector)]
    .filter((part) => part.scrollWidth > part.clientWidth + 1).map((part) => part.textContent)"""
OVERPRINTED = """(selector) => {
    const boxes = [...document.querySelectorAll(selector)].map((part) => part.getBoundingClientRect());
    return boxes.length < 2 || boxes.some((box, place) => place && box.left < boxes[place - 1].right);
}"""


NONE_CUT = """() => {
    const boxes = (part) =>
        [...document.querySelectorAll(`.findings ${part}`)]
            .map((each) => each.getBoundingClientRect()).filter(({ width }) => width);
    const edge = boxes(".ag-center-cols-viewport")[0]?.right, cells = boxes(".ag-cell");
    return cells.length && cells.every(({ left, right }) => right < edge + 2 || left > edge - 2);
}"""


def test_the_table_s_edge_never_cuts_through_a_number(visit, page, rare):
    screen = visit(*rare)
    for width in (1440, 1366, 1024, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function(f"() => innerWidth === {width}")
        page.wait_for_function(NONE_CUT)
    expect(screen.tab("Regions").get_by_role("gridcell", name="West")).to_be_attached()
    page.wait_for_function(NONE_CUT)


def test_a_small_laptop_and_a_phone_show_everything_without_overlap(visit, page, rare, check_accessible):
    page.set_viewport_size({"width": 1024, "height": 700})
    screen = visit(*rare)
    page.mouse.click(*screen.point(HOT[0]))
    expect(page.locator("#area-card")).to_be_visible()
    stage, card = (page.locator(part).bounding_box() for part in ("#map-stage", "#area-card"))
    assert 600 < stage["width"] <= card["x"]
    assert page.evaluate(OVERFLOWING, "body, .toolbar, .header, .ag-header-cell-text") == []
    expect(page.locator(".ag-header-cell-text").first).to_have_css("overflow-wrap", "normal")
    page.get_by_role("button", name="Funnel plot").click()
    expect(page.locator("#areas-funnel .xtick").first).to_be_attached()
    assert not page.evaluate(OVERPRINTED, "#areas-funnel .xtick")
    page.get_by_role("button", name="Method", exact=True).click()
    expect(screen.slider()).to_be_visible()
    assert page.locator("#map-stage").bounding_box() == stage

    page.set_viewport_size({"width": 390, "height": 800})
    page.get_by_role("button", name="Close the area's details").click()
    expect(page.locator(".headline")).to_be_visible()
    page.wait_for_function("() => document.documentElement.scrollWidth === 390")
    assert page.locator("#map-stage").bounding_box()["width"] == 390
    page.wait_for_function(
        "() => prevalens.map.panes()[0].map.getSize().x === 390 && !prevalens.map.extent()"
    )
    expect(screen.cell(HOT[0], "estimate")).to_be_visible()
    check_accessible(page.locator("html"))


def test_priority_places_follow_their_controls_and_the_address(visit, page, live, rare, check_accessible):
    screen, areas = visit(*rare), live.services.jobs.result(*rare).areas()
    panel = screen.tab("Priority")
    first = panel.locator('[row-index="0"] [col-id="area"]')
    expect(first).to_contain_text(f"Ward {areas['fitted'].idxmax()}")
    check_accessible(panel)

    panel.get_by_text("By people").click()
    expect(first).to_contain_text(f"Ward {areas['affected'].idxmax()}")
    screen.choose("#priority-count", "Top 20")
    page.locator("#priority-above").fill("80")
    expect(page.locator(".summary")).to_contain_text("About 4 areas have a rate above 80 per 100,000")
    screen.choose("#map-layer", "Chance above 80 per 100,000")
    screen.expect_address("layer=chance_above")

    page.reload()
    expect(screen.tab("Priority")).to_contain_text("The 20 areas with the most people affected")
    expect(page.locator("#priority-above")).to_have_value("80")
    first.click()
    expect(page.locator("#area-card h2")).to_contain_text(f"Ward {areas['affected'].idxmax()}")
