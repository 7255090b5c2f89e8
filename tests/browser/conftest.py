"""A live server and a real browser.

    def test_something(page, live):
        page.goto(f"{live.url}/?study={live.add(study)}")

Each test starts with no cookies. It fails on a console error, or on a request to another host.
"""

import re
import threading
from contextlib import ExitStack
from dataclasses import dataclass

import geopandas as gpd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import Error, expect

from app import create_app, listen
from benchmarks.browser import chromium
from callbacks.shell.services import Services, services_of
from surveillance.intake import load_study
from tests.support.new_study import AREAS, COUNTS, Dialog

PATIENCE_MS = 300_000  # the first fit compiles its kernels, maybe on a busy machine


@dataclass
class Live:
    url: str
    services: Services
    app: object

    def add(self, study, owner=""):
        """Store a study without going through the page, and return its ID."""
        return self.services.store.add(study, owner=owner)

    def fit(self, study, method=None, **settings):
        """Run an analysis of a stored study to its end, and return the job's ID."""
        job = self.services.jobs.submit(study, method, settings)
        assert self.services.jobs.wait(study, job, timeout=600).state == "done"
        return job


@dataclass
class Screen:
    """The page, in the words of the tests."""

    page: object

    def colours(self, pane="main"):
        """A checksum of the pixels on a map."""
        return self.page.locator(f"#map-{pane} .leaflet-overlay-pane canvas").evaluate(
            """async (canvas) => {
                await new Promise(requestAnimationFrame);
                const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
                return data.reduce((sum, value) => (sum * 31 + value) % 1000000007, 0);
            }"""
        )

    def point(self, row):
        return self.page.evaluate(
            """(row) => {
                const [pane] = prevalens.map.panes();
                const { x, y } = pane.map.latLngToContainerPoint(pane.geometry.points[row]);
                const box = pane.element.getBoundingClientRect();
                return [box.x + x, box.y + y];
            }""",
            row,
        )

    def slider(self, name="Smoothing"):
        return self.page.get_by_role("slider", name=name)

    def choose(self, box, option):
        self.page.locator(box).click()
        self.page.get_by_role("option", name=option).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()
        return self.page.get_by_role("tabpanel", name=name)

    def expect_address(self, pattern, present=True):
        address = expect(self.page)
        (address.to_have_url if present else address.not_to_have_url)(re.compile(pattern))

    def show(self, name):
        self.page.get_by_role("radio", name=name, exact=True).check()

    def fill(self, row):
        """An area's colour on the main map."""
        return self.page.evaluate("(row) => prevalens.map.panes()[0].polygons[row].options.fillColor", row)

    def cell(self, row, field):
        cells = self.page.locator(f'#areas-table [row-id="{row}"]')
        return cells.locator(f'[col-id="{field}"], [col-id^="{field} "]')


@pytest.fixture(scope="session")
def start_server():
    """Call it with a data directory to get a `Live` server, which lasts until the tests end."""
    running = []

    def start(data_dir):
        app = create_app(data_dir)
        app.server.config["LOG_ERROR_MESSAGES"] = True
        server = listen(app, "127.0.0.1", 0)
        threading.Thread(target=server.run, daemon=True).start()
        running.append(Live(f"http://127.0.0.1:{server.effective_port}", services_of(app), app))
        return running[-1]

    yield start
    for live in running:
        live.services.close()


@pytest.fixture(scope="session")
def live(browser, start_server, tmp_path_factory):
    """One server without accounts, shared by all tests: add your own study if you will change it."""
    return start_server(tmp_path_factory.mktemp("live"))


@pytest.fixture(scope="session")
def browser(require):
    expect.set_options(timeout=PATIENCE_MS)
    with ExitStack() as stack:
        try:
            browser = stack.enter_context(chromium())
        except (Error, FileNotFoundError) as error:
            require(False, str(error))
        yield browser


@pytest.fixture
def problems():
    """What has gone wrong in the browser. A test that provokes an error checks for it here and removes it."""
    seen = []
    yield seen
    assert seen == []


@pytest.fixture
def page(browser, problems):
    """A laptop's window, without WebGL."""
    context = browser.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
    context.set_default_timeout(PATIENCE_MS)
    watching = True

    def note(problem):
        if watching:
            problems.append(problem)

    def refuse(route):
        note(f"Request to another host: {route.request.url}")
        route.abort()

    context.route(re.compile(r"^(?!http://127\.0\.0\.1:|data:|blob:)"), refuse)
    context.on("console", lambda message: message.type == "error" and note(message.text))
    context.on("weberror", lambda failure: note(str(failure.error)))
    yield context.new_page()
    watching = False  # closing cuts off requests that are under way
    context.close()


@pytest.fixture
def visit(page, live):
    """Open a finished analysis, and wait until every panel has been filled."""

    def open_page(study, job):
        page.goto(f"{live.url}/?study={study}&job={job}")
        expect(page.locator(".headline")).to_be_attached()
        expect(page.locator("#method-picker")).not_to_have_value("")
        expect(page.locator("#areas-table .ag-row, .cluster, .alert-card").first).to_be_attached()
        return Screen(page)

    return open_page


@pytest.fixture
def check_accessible():
    """Fails if axe finds a serious fault inside a locator."""

    def check(part):
        part.evaluate("element => element.toggleAttribute('data-checked-part', true)")
        found = Axe().run(part.page, context="[data-checked-part]").response["violations"]
        serious = [fault for fault in found if fault["impact"] in ("serious", "critical")]
        assert [(fault["id"], fault["nodes"][0]["html"]) for fault in serious] == []

    return check


@pytest.fixture
def dialog(page, live, earlier_study):
    """The dialog, over a study that is already open."""
    page.goto(f"{live.url}/?study={earlier_study}")
    expect(page.locator("#map-stage")).to_have_attribute("data-state", "ready")
    dialog = Dialog(page)
    dialog.open()
    return dialog


@pytest.fixture(scope="session")
def earlier_study(live):
    study_id = live.add(load_study(AREAS, COUNTS, cases="cases", total="total", title="Earlier work"))
    live.services.jobs.wait(study_id, live.services.jobs.submit(study_id, "empirical-bayes"))
    return study_id


@pytest.fixture
def write(tmp_path):
    def file(name, table):
        table.to_file(tmp_path / name) if isinstance(table, gpd.GeoDataFrame) else table.to_csv(
            tmp_path / name, index=False
        )
        return tmp_path / name

    return file
