"""Five years on an 8 x 8 grid, where the rate climbs and one area becomes an outlier in the fourth."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.studies import grid_layout
from benchmarks.time_design import study_over_time

SIDE, NEW, ALWAYS, ORDINARY = 8, 18, 45, 5


@pytest.fixture(scope="module")
def years(live):
    odds = np.outer(np.geomspace(0.15, 0.3, 5), np.ones(SIDE * SIDE))
    odds[3:, NEW] *= 4
    odds[:, ALWAYS] /= 4
    total = np.full(odds.shape, 400)
    cases = np.random.default_rng(3).binomial(total, odds / (1 + odds))
    return live.add(study_over_time(grid_layout(SIDE, SIDE), cases=cases, total=total))


def test_the_years_play_on_one_scale_and_the_page_says_what_changed(
    visit, page, live, years, check_accessible
):
    job = live.fit(years)
    screen, periods = visit(years, job), live.services.jobs.result(years, job).periods()
    summary, legend = page.locator("#findings-summary"), page.locator("#map-legend")
    expect(summary).to_contain_text(re.compile(r"rate in 2019 is .* up from 1\d\.\d% in 2015"))
    expect(summary).to_contain_text(f"New outliers: 1 (A0000{NEW}). Persistent: 1.")
    for_latest = page.locator(".legend-keys").first.inner_text()
    page.get_by_role("checkbox", name="One scale").check()
    expect(page.locator(".legend-keys").first).not_to_have_text(for_latest, use_inner_text=True)
    classes, latest = page.locator(".legend-keys").first.inner_text(), screen.fill(ORDINARY)

    page.get_by_role("slider", name="Period").press("Home")
    expect(legend).to_contain_text("Baseline rate, 2015")
    assert page.locator(".legend-keys").first.inner_text() == classes
    assert screen.fill(NEW) == screen.fill(ORDINARY) != latest
    page.mouse.click(*screen.point(NEW))
    first = periods[periods["area_id"] == f"A0000{NEW}"].iloc[0]
    card = page.locator("#area-card")
    expect(card).to_contain_text(f"Estimated rate, 2015{first['estimate']:.1%}")
    expect(card).to_contain_text("A new high outlier, since 2018")
    expect(card).to_contain_text(f"Cases{first['cases']:.0f} of 400")
    expect(card.locator(".legendtext")).to_have_text(["Whole map", "This area", "Crude"])
    expect(card.locator(".js-fill")).to_have_count(2)
    check_accessible(page.locator("html"))

    page.get_by_role("button", name="Play").click()
    expect(legend).to_contain_text("Baseline rate, 2019")
    expect(page.get_by_role("button", name="Play")).to_be_visible()
    screen.show("Change")
    expect(legend).to_contain_text("Change in the odds each year, 2015 to 2019")
    expect(page.get_by_role("slider", name="Period")).to_be_disabled()
    screen.show("Outlier history")
    expect(legend).to_contain_text("Persistent")
    assert len({screen.fill(row) for row in (NEW, ALWAYS, ORDINARY)}) == 3
    expect(screen.tab("Time").get_by_role("row", name=f"A0000{NEW}")).to_contain_text("HighNew2018")


def test_other_methods_say_which_period_they_ran_on(visit, page, live, years):
    screen = visit(years, live.fit(years, "empirical-bayes"))
    expect(page.locator("#map-legend")).to_contain_text("pools all 5 years, 2015 to 2019")
    expect(page.get_by_role("slider", name="Period")).to_have_count(0)
    screen.choose("#method-period", "2016")
    expect(page.locator("#map-legend")).to_contain_text("of 2016 alone")
    expect(page.locator("#findings-summary")).to_contain_text("of 2016 alone")
    page.mouse.click(*screen.point(ORDINARY))
    expect(page.locator("#area-card")).to_contain_text(re.compile(r"Cases\d+ of 400"))


def test_clusters_in_time_have_a_timeline(visit, page, live, years):
    settings = {"time": "retrospective", "adjust_time": True, "overdispersion": "false", "replicates": 99}
    visit(years, live.fit(years, "scan", **settings))
    expect(page.locator(".cluster").first).to_contain_text("Cluster 1: high in 1 area, 2018 to 2019")
    track, bar = (
        page.locator(part).first.bounding_box() for part in (".timeline-track", ".timeline-track div")
    )
    assert [bar["x"] - track["x"], bar["width"]] == pytest.approx(
        [0.6 * track["width"], 0.4 * track["width"]], abs=1
    )
    expect(page.locator("#map-main .map-number").first).to_have_text("1")
    page.get_by_role("slider", name="Period").press("Home")
    expect(page.locator("#map-main .map-number", has_text="1")).to_have_count(0)


def test_a_choice_of_error_rate_outlives_a_new_fit(visit, page, live, years):
    screen = visit(years, live.fit(years, "fused-outliers"))
    screen.slider("False discovery rate").press("Home")
    screen.expect_address("step=")
    screen.choose("#method-period", "2019")
    expect(page.locator("#findings-summary")).to_contain_text("2019 alone")
    job = page.evaluate("prevalens.view.get().job")
    assert live.services.jobs.result(years, job).step().penalties["fdr"] == 0.01
    expect(page.locator(".penalty", has_text="False discovery rate")).to_contain_text("0.01")


def test_a_bookmark_keeps_the_selected_area_and_the_zoom(visit, page, live, years):
    screen, extent = visit(years, live.fit(years)), "prevalens.map.extent()"
    page.locator("#map-find").fill(f"A0000{NEW}")
    expect(page.get_by_role("option")).to_have_count(1)
    page.locator("#map-find").press("Enter")
    screen.expect_address(f"area={NEW}")
    page.locator("#map-main").get_by_role("button", name="Zoom in").click()
    screen.expect_address("extent=")
    before = page.evaluate(extent)
    page.goto(page.url)
    expect(page.locator("#area-card h2")).to_have_text(f"A0000{NEW}")
    assert page.evaluate(extent) == pytest.approx(before, abs=0.002)


def test_small_windows_and_the_keyboard(visit, page, live, years):
    page.set_viewport_size({"width": 1024, "height": 700})
    screen = visit(years, live.fit(years))
    page.locator('#areas-table .ag-row[row-index="1"] .ag-cell').first.click()
    page.keyboard.press("Tab")
    assert not page.evaluate("document.activeElement.closest('.ag-cell')")
    page.locator("#side-turn").click()
    expect(page.locator("#area-card")).to_be_hidden()
    page.mouse.click(*screen.point(ORDINARY))
    expect(page.locator("#area-card")).to_be_visible()

    page.set_viewport_size({"width": 390, "height": 800})
    legend, slider = (
        each.bounding_box() for each in (page.locator("#map-legend"), screen.slider("in space"))
    )
    assert 0 < slider["y"] - legend["y"] - legend["height"] < 100
