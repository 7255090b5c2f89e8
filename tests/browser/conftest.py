"""A live server and a real browser.

    def test_something(page, live):
        page.goto(f"{live.url}/?study={live.add(study)}")

Each test starts with no cookies. It fails on a console error, or on a request to another host.
"""

import re
import threading
from contextlib import ExitStack
from dataclasses import dataclass

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import Error, expect

from app import create_app, listen
from benchmarks.browser import chromium
from callbacks.shell.services import Services, services_of

PATIENCE_MS = 120_000  # the first fit compiles its kernels, maybe on a busy machine


@dataclass
class Live:
    url: str
    services: Services

    def add(self, study, owner=""):
        """Store a study without going through the page, and return its ID."""
        return self.services.store.add(study, owner=owner)


@pytest.fixture(scope="session")
def start_server():
    """Call it with a data directory to get a `Live` server, which lasts until the tests end."""
    running = []

    def start(data_dir):
        app = create_app(data_dir)
        app.server.config["LOG_ERROR_MESSAGES"] = True
        server = listen(app, "127.0.0.1", 0)
        threading.Thread(target=server.run, daemon=True).start()
        running.append(Live(f"http://127.0.0.1:{server.effective_port}", services_of(app)))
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
def check_accessible():
    """Fails if axe finds a serious fault inside a locator."""

    def check(part):
        part.evaluate("element => element.toggleAttribute('data-checked-part', true)")
        found = Axe().run(part.page, context="[data-checked-part]").response["violations"]
        serious = [fault for fault in found if fault["impact"] in ("serious", "critical")]
        assert [(fault["id"], fault["nodes"][0]["html"]) for fault in serious] == []

    return check
