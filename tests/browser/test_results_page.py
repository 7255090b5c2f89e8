"""Exploring and comparing, on a 10 x 10 grid whose east is higher and which has two planted outliers."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks.studies import grid_layout, make_study
from surveillance.about import About

HIGH, LOW, ORDINARY, SUPPRESSED, SIDE = 22, 77, 44, 0, 10
HOSTILE = '<img src=x onerror="window.hacked=1"><b>=1+1</b>'


def planted_study():
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(1, SIDE * SIDE), 2)
    sex = pd.Categorical(np.tile(["female", "male"], len(area) // 2))
    odds = 0.2 * np.where(area % SIDE < SIDE / 2, 1, 1.6) * np.where(sex == "male", 1.5, 1)
    odds *= np.select([area == HIGH, area == LOW], [5, 0.15], 1)
    total = rng.integers(100, 300, len(area))
    cases = rng.binomial(total, odds / (1 + odds))
    strata = pd.DataFrame({"sex": sex})
    study = make_study(grid_layout(SIDE, SIDE), cases=cases, total=total, area=area, strata=strata)
    areas = study.areas.assign(name=[f"Ward {row}" for row in range(SIDE * SIDE)])
    areas.loc[HIGH, "name"], areas.loc[SUPPRESSED, "status"] = HOSTILE, "suppressed_in_source"
    return replace(
        study, areas=areas, about=About(title="Planted", synthetic=True, warnings=("Mind the gap.",))
    )


@pytest.fixture(scope="module")
def fitted(live):
    study = live.add(planted_study())
    return study, live.fit(study)


@pytest.fixture
def screen(visit, fitted):
    screen = visit(*fitted)
    expect(screen.slider()).to_be_attached()
    return screen


def test_a_result_fits_the_laptop_and_every_panel_is_accessible(screen, page, check_accessible):
    expect(page.locator(".headline")).to_contain_text(
        re.compile(r"The overall rate is 2\d\.\d% \(95% interval")
    )
    outliers = f"1 outlier is higher than its surroundings ({HOSTILE}), and 1 lower (Ward {LOW})."
    expect(page.locator("#findings-summary")).to_contain_text(outliers)
    expect(page.locator("#findings-summary")).to_contain_text("an outlier of typical population needs about")
    expect(page.get_by_text("Synthetic data", exact=True)).to_be_visible()
    expect(page.locator("#findings-warnings")).to_contain_text("Mind the gap.")
    for key in ("Baseline rate", "whole map's mix of people", "High", "Low", "Suppressed in source"):
        expect(page.locator("#map-legend")).to_contain_text(key)
    assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1366, 768]
    page.mouse.click(*screen.point(LOW))
    expect(page.locator("#area-card")).to_be_visible()
    check_accessible(page.locator("html"))
    expect(screen.tab("Model").get_by_role("row", name="male")).to_contain_text(
        re.compile(r"1\.[45]\d.* to ")
    )
    expect(page.get_by_role("columnheader", name="Odds ratio")).to_be_visible()
    page.get_by_role("button", name="Colours").click()
    check_accessible(page.locator("html"))
    expect(screen.tab("Checks").locator(".js-plotly-plot")).to_have_count(2)
    page.get_by_role("button", name="Pin to compare").click()
    expect(page.locator("#compare-counts")).to_be_visible()
    page.get_by_role("button", name="Outlines").click()
    check_accessible(page.locator("html"))


def test_sliders_recolour_while_dragged_and_the_best_fit_is_one_click_away(screen, page, live, fitted):
    best, position = screen.colours(), screen.slider().get_attribute("aria-valuenow")
    screen.slider().hover()
    page.mouse.down()
    page.mouse.move(0, 300, steps=4)
    screen.expect_address("step=")
    assert screen.colours() != best
    page.mouse.up()

    page.get_by_role("button", name="Back to the best fit").click()
    screen.expect_address("step=", present=False)
    expect(screen.slider()).to_have_attribute("aria-valuenow", position)

    page.get_by_role("button", name="Plot of every fit").click()
    page.locator("#penalty-criterion").get_by_text("BIC").click()
    path = live.services.jobs.result(*fitted).path()
    by_bic = path.loc[path[path["fdr"] == 0.1]["bic"].idxmin(), "lambda1"]
    expect(page.locator(".penalty-value").first).to_have_text(f"{by_bic:.3g}")
    screen.expect_address("criterion=bic")

    plot = page.locator("#penalty-graph .nsewdrag")
    expect(page.locator("#penalty-graph .js-line").nth(1)).to_have_css("stroke-width", "2.5px")
    plot = plot.bounding_box()
    page.mouse.move(plot["x"] + 2, plot["y"] + 40)
    expect(page.locator("#penalty-graph .hovertext").first).to_be_attached()
    page.mouse.click(plot["x"] + 2, plot["y"] + 40)
    expect(screen.slider()).to_have_attribute("aria-valuenow", "0")


def test_map_table_funnel_and_search_are_linked_and_names_stay_text(screen, page):
    card, chosen = page.locator("#area-card"), page.locator("#areas-table .ag-row-selected").first
    page.get_by_role("button", name="Funnel plot").click()
    page.locator("#areas-scope").get_by_text("Outliers").click()
    page.mouse.move(*screen.point(HIGH))
    expect(page.locator(".map-tooltip")).to_contain_text(HOSTILE)
    page.mouse.click(*screen.point(HIGH))
    expect(card).to_contain_text(HOSTILE)
    expect(card).to_contain_text(re.compile("High outlier .*: its crude rate .*Stays flagged at: Smoothing"))
    expect(chosen).to_contain_text(HOSTILE)
    expect(page.locator("#areas-funnel .scatterlayer .trace").last.locator(".point")).to_have_count(1)

    card.get_by_text("More figures").click()
    card.get_by_role("button", name=f"Ward {HIGH + 1}").click()
    expect(card.get_by_role("heading")).to_contain_text(f"Ward {HIGH + 1}")
    expect(chosen).to_have_count(0)
    page.get_by_role("gridcell", name=f"Ward {LOW}").click()
    expect(card).to_contain_text("Low outlier")

    page.get_by_placeholder("Find a place").fill(f"a0000{ORDINARY}")
    page.get_by_role("option", name=f"Ward {ORDINARY}").click()
    expect(card).to_contain_text("Not an outlier")

    page.locator("#areas-funnel .scatterlayer .trace").nth(-3).locator(".point").hover(force=True)
    expect(page.locator("#areas-funnel .hovertext")).to_have_text(HOSTILE)
    page.mouse.down()
    page.mouse.up()
    expect(card).to_contain_text("High outlier")
    assert page.evaluate("window.hacked") is None
    expect(page.locator("img[src=x]")).to_have_count(0)


def test_the_address_restores_the_view_on_another_server(screen, page, live, start_server):
    screen.slider().press("Home")
    screen.choose("#map-layer", "Actual rate")
    page.get_by_role("button", name="Colours").click()
    screen.choose("#map-palette", "Viridis")
    screen.expect_address("step=.*layer=fitted.*palette=viridis")
    before, legend = screen.colours(), page.locator("#map-legend").inner_text()

    page.goto(page.url.replace(live.url, start_server(live.services.store.root).url))
    expect(screen.slider()).to_have_attribute("aria-valuenow", "0")
    expect(page.locator("#map-layer")).to_have_value("Actual rate")
    expect(page.locator("#method-picker")).to_have_value("Smoothing with outliers")
    assert page.locator("#map-legend").inner_text() == legend
    assert screen.colours() == before


# Playwright's "networkidle" happens once a page, in any pause. Dash's own queues say when it has finished.
SETTLED = """() => {
    const { stored, completed, ...queues } = dash_stores[0].getState().callbacks;
    return Object.values(queues).every((queue) => !queue.length);
}"""


@pytest.mark.parametrize("late", ["areas-note.children", "findings-tabs.value"])
def test_a_closed_tab_is_empty_whichever_answer_comes_first(page, live, fitted, late):
    """The page opens on Areas, and the summary's answer turns it to Clusters."""
    job, held = live.fit(fitted[0], "scan"), []

    def hold_once(route):
        if late in route.request.post_data_json["output"] and not held:
            held.append(route)
        else:
            route.continue_()

    page.route(re.compile("_dash-update-component"), hold_once)
    page.goto(f"{live.url}/?study={fitted[0]}&job={job}")
    first = ".cluster" if late.startswith("areas") else "#areas-note:not(:empty)"
    expect(page.locator(first).first).to_be_attached()
    held[0].continue_()
    expect(page.locator(".cluster").first).to_be_attached()
    page.wait_for_function(SETTLED)
    assert page.locator("#areas-note").inner_text() == ""
    page.get_by_role("tab", name="Areas").click()
    expect(page.locator("#areas-table .ag-row").first).to_be_visible()


def test_marks_keep_their_size_and_place_when_the_map_is_zoomed(screen, page):
    boxes = page.evaluate(
        """() => [0, 1.3].map((closer) => {
            const [{ map, marks, geometry }] = prevalens.map.panes();
            map.setZoom(map.getZoom() + closer, { animate: false });
            const corners = marks.getLayers()[0].getLatLngs()[0].map((at) => map.project(at));
            const box = L.bounds(corners);
            return [box.getSize().round().x, geometry.points.some((at) => box.contains(map.project(at)))];
        })"""
    )
    assert boxes == [[15, True], [15, True]]


def test_two_penalties_and_two_methods_are_compared(screen, page):
    page.get_by_role("button", name="Pin to compare").click()
    expect(page.locator("#compare-counts")).to_have_text("Flagged by both: 2. By A only: 0. By B only: 0.")
    pinned = screen.colours("other")
    screen.slider().press("End")
    screen.expect_address("&step=")
    assert screen.colours("other") == pinned != screen.colours()

    page.get_by_role("button", name="Zoom in").click()
    page.wait_for_function(
        """() => {
            const [b, a] = prevalens.map.panes();
            const closer = b.map.getZoom() > b.homeZoom + 0.5;
            return closer && a.map.getBounds().equals(b.map.getBounds(), 1e-3);
        }"""
    )
    screen.choose("#method-picker", "Empirical Bayes")
    expect(page.locator(".map-pane-main .map-caption")).to_contain_text("Empirical Bayes")
    expect(page.locator(".map-pane-other .map-caption")).to_contain_text("Smoothing with outliers")
    page.get_by_role("switch", name="Difference").click()
    # The two methods' `baseline` layers describe different people; these describe the standard mix.
    expect(page.locator("#map-legend")).to_contain_text(re.compile("Difference in (baseline|estimated) rate"))
    page.locator("#map-layer").click()
    expect(page.get_by_role("option", name="Sample size")).to_be_visible()
    expect(page.get_by_role("option", name="Reference baseline")).to_have_count(0)
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Unpin").click()
    expect(page.get_by_role("tab", name="Compare")).to_have_count(0)


def test_settings_are_checked_and_the_published_rule_is_one_click_away(screen, page, check_accessible):
    page.get_by_role("button", name="Settings").click()
    page.get_by_label("False discovery rate").and_(page.locator("input")).fill("0.9")
    page.get_by_role("button", name="Fit with these settings").click()
    expect(page.locator("#method-problem")).to_contain_text("fdr=0.9")
    check_accessible(page.locator("html"))
    page.keyboard.press("Escape")

    page.locator("#method-variants").get_by_text("By effect size").click()
    page.get_by_role("button", name="Plot of every fit").click()
    expect(screen.slider("Outlier threshold")).to_be_visible()
    expect(page.locator("#penalty-graph .heatmaplayer image")).to_be_attached()
    expect(screen.tab("Stability").locator(".heatmaplayer image").first).to_be_attached()
    expect(page.locator("#findings-stability .ytick", has_text="<img").first).to_be_attached()


def test_a_long_fit_can_be_cancelled_while_the_map_stays_usable_then_a_bootstrap_adds_layers(screen, page):
    def bootstrap(samples):
        page.get_by_role("button", name="Settings").click()
        page.get_by_label("Bootstrap samples").fill(str(samples))
        page.get_by_role("button", name="Fit with these settings").click()

    bootstrap(10_000)
    status = page.locator("#fit-status")
    expect(status.get_by_role("progressbar")).to_be_attached()
    screen.choose("#map-layer", "Sample size")
    expect(page.locator("#map-legend")).to_contain_text("Sample size")

    # On a busy server a poll can be answered after the Cancel that followed it. It must change nothing.
    late = []

    def hold_one_poll(route):
        if late or route.request.post_data_json["changedPropIds"] != ["fit-poll.n_intervals"]:
            return route.fallback()
        late.append(route)
        late.append(route.fetch())
        return page.evaluate("window.isPollHeld = true")

    page.route(re.compile("_dash-update-component"), hold_one_poll)
    page.wait_for_function("() => window.isPollHeld")
    status.get_by_role("button", name="Cancel").click()
    expect(status).to_contain_text("was cancelled")
    with page.expect_request_finished(lambda request: request == late[0].request):
        late[0].fulfill(response=late[1])
    screen.show("Crude")
    screen.expect_address("layer=crude")
    expect(status).to_contain_text("was cancelled")
    status.get_by_role("button", name="Dismiss").click()
    expect(page.get_by_role("button", name="Add bootstrap")).to_be_visible()

    bootstrap(20)
    screen.choose("#map-layer", "How often flagged")
    page.mouse.click(*screen.point(HIGH))
    expect(page.locator("#area-card")).to_contain_text(
        re.compile(r"Actual rate[\d.]+% \([\d.]+ to [\d.]+\).*How often flagged100%")
    )


def test_each_quantity_is_one_click_away_and_an_area_s_figures_agree(screen, page, live, fitted):
    areas = live.services.jobs.result(*fitted).areas()
    legend, area = page.locator("#map-legend"), areas.loc[LOW]

    def lightness(row):
        return sum(bytes.fromhex(screen.fill(row)[1:]))

    # The low outlier lies in the high east, and the high one in the low west.
    assert lightness(LOW) > lightness(LOW - 1) and lightness(HIGH) < lightness(HIGH + 1)
    marks = page.evaluate(
        "prevalens.map.panes()[0].marks.getLayers().map(({ options }) => [options.fillColor, options.color])"
    )
    assert all("#ffffff" in pair and len(set(pair)) == 2 for pair in marks) and len(marks) == 2

    for choice, title in (
        ("Standardised", "Standardised rate"),
        ("Crude", "Crude rate"),
        ("Higher or lower", "Similar"),
    ):
        screen.show(choice)
        expect(legend).to_contain_text(title)
    screen.show("By the crude rate")
    expect(legend).to_contain_text("by crude rate")
    screen.choose("#map-layer", "Directly standardised rate")
    expect(legend).to_contain_text("Directly standardised rate")

    page.mouse.click(*screen.point(LOW))
    card = page.locator("#area-card")
    limits = f"{100 * area['estimate_lower']:.1f} to {100 * area['estimate_upper']:.1f}"
    expect(card).to_contain_text(f"{area['estimate']:.1%} (95% interval {limits})Lower than the whole map.")
    expect(screen.cell(LOW, "estimate_limits")).to_have_text(limits)
    said = re.search(r"crude rate of ([\d.]+)% is ([\d.]+) times the ([\d.]+)% expected", card.inner_text())
    crude, times, expected = map(float, said.groups())
    assert times == pytest.approx(crude / expected, abs=0.01)


def test_own_breaks_and_a_chosen_unit_reach_the_legend_and_the_table(screen, page):
    page.get_by_role("button", name="Colours").click()
    screen.choose("#map-per", "Per 1,000")
    breaks = page.get_by_label("Or your own breaks")
    breaks.fill("300, 200")
    breaks.press("Enter")
    expect(page.get_by_text("rising numbers")).to_be_visible()
    breaks.fill("200 300")
    breaks.press("Enter")
    keys = page.locator(".legend-keys").first.locator("li")
    expect(keys).to_have_text(["Under 200 per 1,000", "200 to 300 per 1,000", "300 per 1,000 and over"])
    expect(page.locator(".headline")).to_contain_text("per 1,000")
    expect(screen.cell(HIGH, "estimate")).to_have_text(re.compile(r"^\d{3}\.\d$"))


def test_outlines_are_added_from_a_file_and_a_wrong_file_changes_nothing(screen, page, problems, tmp_path):
    ring = [[0, 0], [0.04, 0], [0.04, 0.04], [0, 0.04], [0, 0]]
    county = {
        "type": "Feature",
        "properties": {"NAME": HOSTILE, "code": "07"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    (good := tmp_path / "counties.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [county]}), "utf-8"
    )
    (bad := tmp_path / "counts.csv").write_text("a,b\n1,2\n", "utf-8")

    def send(path):
        with page.expect_file_chooser() as chooser:
            page.locator("#outlines-choose").click()
        chooser.value.set_files(path)

    page.get_by_role("button", name="Outlines").click()
    send(good)
    expect(page.locator(".map-label")).to_have_text(HOSTILE)
    screen.choose("#outlines-label", "code")
    expect(page.locator(".map-label")).to_have_text("07")
    send(bad)
    expect(page.locator("#outlines-problem")).to_contain_text("counts.csv")
    assert "400" in problems.pop()
    expect(page.locator(".map-label")).to_have_text("07")
    page.get_by_role("button", name="Remove the outlines").click()
    expect(page.locator(".map-label")).to_have_count(0)
