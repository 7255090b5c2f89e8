"""After any sequence of actions, every part of the page agrees with the view, and so does an export."""

import os
import re
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from flask import g
from playwright.sync_api import expect

from callbacks.controls.penalty_grid import PenaltyGrid, penalty_text
from callbacks.export.downloads import outputs_for
from callbacks.findings import area_story, findings_panel
from callbacks.map.map_frame import frame
from callbacks.shell.view import View
from surveillance import wording
from tests.support.maps import assert_same_maps, four_years

# A round takes each action once or twice, in a random order, and ends with an export.
ROUNDS, PATIENCE = int(os.environ.get("PREVALENS_WALK_ROUNDS", 2)), 90
METHODS = ("Trends over time", "Smoothing with outliers", "Adaptive ridge")
SEEN = """() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const texts = (selector) => all(selector).map((each) => each.textContent);
    const [pane] = prevalens.map.panes() ?? [];
    const rows = [];
    dash_ag_grid.getApi({ type: "area-table", name: "areas" }).forEachNode(({ data }) => rows.push(data));
    return {
        view: prevalens.view.get(),
        address: location.search,
        method: document.querySelector("#method-picker").value,
        sliders: texts(".penalty-value"),
        thumbs: all(".penalty [role=slider]").map((each) => Number(each.ariaValueNow)),
        headline: texts("#findings-summary > p:not(.hint, .public-notice)"),
        legend: [...texts(".legend-title strong"), ...texts(".legend-keys:nth-of-type(1) li")],
        map: pane?.polygons.map(({ options }) => (options.fillColor.trim ? options.fillColor : "hatched")),
        table: rows.map(({ row, crude }) => [row, crude]),
        card: all("#area-card")[0].hidden ? null : texts("#area-story h2, .area-quote strong"),
        tabs: texts("#findings-list [role=tab]"),
        tab: texts("#findings-list [aria-selected=true]")[0],
        public: document.querySelector("#public-switch").checked,
        region: document.querySelector("#map-region").value,
    };
}"""


class Walk:
    def __init__(self, screen, live, problems, seed):
        self.screen, self.page, self.live, self.problems = screen, screen.page, live, problems
        self.rng, self.done = np.random.default_rng(seed), []

    def one_of(self, choices):
        return choices[self.rng.integers(len(choices))]

    def method(self):
        title = self.one_of(METHODS)
        self.screen.choose("#method-picker", re.compile(f"^{title}"))
        return lambda view: wording.method_title(view.fit().result).startswith(title)

    def slider(self):
        thumb = self.one_of(self.page.locator(".penalty [role=slider]").all())
        for _ in range(self.rng.integers(1, 4)):
            thumb.press(self.one_of(["ArrowLeft", "ArrowRight"]))

    def period(self):
        if (slider := self.page.locator("#map-time input[type=range]:enabled")).count():
            slider.press(self.one_of(["Home", "End", "ArrowLeft"]))

    def region(self):
        if self.page.locator("#map-region").input_value():
            self.page.get_by_label("Show all regions").click()
        else:
            self.screen.choose("#map-region", self.one_of(["North", "South"]))

    def layer(self):
        self.one_of(self.page.locator("#map-switch input").all()).check()

    def pin(self):
        self.page.locator("#map-pin").click()

    def audience(self):
        self.page.locator("label:has(#public-switch), label[for=public-switch]").first.click()

    def area(self):
        self.page.evaluate("(row) => prevalens.selection.set(row)", self.one_of([None, 8, 16, 28, 30]))

    def tab(self):
        self.page.get_by_role("tab", name=self.one_of(["Areas", "Areas", "Regions"])).click()

    def back(self):
        if self.page.evaluate("history.state?.depth"):
            self.page.evaluate("() => new Promise((done) => (onpopstate = done, history.back()))")

    def reload(self):
        self.page.reload()

    def dropped_request(self):
        """The map's next request is lost, or one of the panels'."""
        self.page.route(
            self.one_of(["**/map?*", "**/_dash-update-component"]), lambda route: route.abort(), times=1
        )
        self.region()

    def settle(self, is_wanted):
        """Every request is answered in the end, so the page must come to agree with its view."""
        started, view, parts = time.monotonic(), None, {}
        while True:
            try:
                seen = self.page.evaluate(SEEN)
                now = View.model_validate(seen["view"])
                assert now.job and not now.running and is_wanted(now)
                view, parts = now, parts if now == view else wanted(now)
                assert {name: seen[name] for name in parts} == parts, self.done[-8:]
                check_address_and_table(view, seen)
                return view
            except Exception:
                if time.monotonic() > started + PATIENCE:
                    print(self.done)
                    raise
                self.page.wait_for_timeout(100)

    def export(self, view):
        self.page.locator("#export-open").click()
        preview = self.page.locator(".export-picture img")
        expect(preview).to_have_attribute(
            "src", re.compile(f"/{view.job}\\?.*step={view.internal().fit().step}\\b")
        )
        outputs = outputs_for(view.study, view.job, urlsplit(preview.get_attribute("src")).query)
        public = view.model_copy(update={"public": True})  # the dialog always starts as public
        assert_same_maps(frame(public), outputs.asked, np.flatnonzero(view.inside(outputs.result.study)))
        self.page.keyboard.press("Escape")
        expect(preview).to_be_hidden()


def wanted(view):
    """What the page should show, worked out from the view alone."""
    drawn, scene, (result, step) = frame(view), view.scene(), view.internal().fit()
    grid, fills = PenaltyGrid(result), [drawn["fills"][index] for index in drawn["panes"][0]["fills"]]
    card = None
    if view.area is not None:
        card = [
            area_story.full_label(scene.study, view.area),
            *(area_story.quote(scene, view.area) or ())[1:2],
        ]
    return {
        "method": wording.method_title(result),
        "sliders": [penalty_text(result.step(step).penalties[axis]) for axis in grid.values],
        "thumbs": list(grid.position(step)),
        "headline": wording.headline_parts(view.told(), view.region)[0],
        "legend": [drawn["title"], *(key["label"] for key in drawn["keys"][0])],
        "map": ["hatched" if fill.get("hatch") else fill["color"] for fill in fills],
        "card": card,
        "tabs": [name.capitalize() for name in findings_panel._offered(view, view.fits())],
        "public": view.public,
        "region": view.region or "",
    }


def check_address_and_table(view, seen):
    named = View.from_query(dict(re.findall(r"(\w+)=([^&]*)", seen["address"].replace("%2C", ","))))
    assert named == view
    if seen["tab"] == "Areas":
        scene, (rows, crude) = view.scene(), np.array(seen["table"], float).T
        rows, level = rows.astype(int), scene.layer(scene.ordering)
        assert sorted(rows) == np.flatnonzero(view.inside(scene.study)).tolist()
        assert level[rows[0]] == level[rows].max() or view.public  # a withheld area may not lead
        assert crude == pytest.approx(100 * scene.layer("crude")[rows], abs=1e-3, nan_ok=True)


def test_the_page_tells_one_story_whatever_is_done_to_it(visit, live, problems):
    study = live.add(four_years())
    job, *_ = [live.fit(study, method) for method in ("trends", "fused-outliers", "adaptive-ridge")]
    walk = Walk(visit(study, job), live, problems, seed=0)
    common = [walk.slider, walk.period, walk.region, walk.layer, walk.area, walk.back]
    actions = [
        *common,
        *common,
        walk.method,
        walk.pin,
        walk.audience,
        walk.tab,
        walk.reload,
        walk.dropped_request,
    ]
    with live.app.server.test_request_context():
        g.user = ""
        for _ in range(ROUNDS):
            for place in walk.rng.permutation(len(actions)):
                walk.done.append(actions[place].__name__)
                view = walk.settle(actions[place]() or (lambda view: True))
            walk.export(view)
    problems[:] = [
        text for text in problems if not re.search("ERR_FAILED|did not respond|Failed to fetch", text)
    ]
