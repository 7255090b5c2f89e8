"""Opening the app, and the Studies and Jobs dialogs, alone and with colleagues."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.studies import grid_layout, make_study
from surveillance.publish import ExportOptions
from surveillance.publish.bundle import write_bundle
from workers.celery_app import NO_ACCESS
from workers.executor import Worker
from workers.jobs import NO_WORKER, Health

PASSWORD = "a long test password"


@pytest.fixture
def saved(live):
    """Saves a small study with a finished analysis."""

    def save(title, owner=""):
        study = make_study(grid_layout(4, 5), cases=np.arange(30, 50), total=np.full(20, 200))
        study_id = live.add(replace(study, about=study.about.model_copy(update={"title": title})), owner)
        live.services.jobs.wait(study_id, live.services.jobs.submit(study_id, "empirical-bayes"))
        return study_id

    return save


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def title(page):
    return page.locator("#study-title")


def test_the_app_opens_on_the_synthetic_county_and_studies_are_kept(page, live, saved, check_accessible):
    study_id = saved("<i>Mine</i>")
    page.goto(live.url)
    expect(title(page)).to_contain_text("synthetic")
    expect(page.get_by_role("slider").first).to_be_visible()
    press(page, "Studies")
    expect(page.get_by_role("dialog")).to_contain_text("North Carolina")
    press(page, "Open <i>Mine</i>")
    expect(title(page)).to_have_text("<i>Mine</i>")

    press(page, "Studies")
    press(page, "Rename <i>Mine</i>")
    page.get_by_label("New title").fill(" ")
    press(page, "Save title")
    expect(page.locator("#studies-problem")).to_contain_text("Give it a title")
    check_accessible(page.get_by_role("dialog"))
    page.get_by_label("New title").fill("Renamed")
    page.keyboard.press("Enter")
    expect(title(page)).to_have_text("Renamed")

    folder = live.services.store.folder(study_id)
    press(page, "Delete Renamed")
    expect(page.get_by_role("dialog")).to_contain_text("cannot be undone")
    assert folder.exists()
    press(page, "Delete for good")
    expect(title(page)).not_to_have_text("Renamed")
    expect(page.get_by_role("dialog")).not_to_contain_text("Renamed")
    assert not folder.exists()


def test_jobs_are_followed_cancelled_and_retried(page, live, saved, monkeypatch, check_accessible):
    jobs, study_id = live.services.jobs, saved("With jobs")
    with monkeypatch.context() as stalled:
        stalled.setattr("workers.pool.Pool._start_tasks", lambda *_: None)
        stalled.setattr(
            jobs, "health", lambda: Health("up", 0, 0, NO_WORKER, (Worker("far@host", 2, NO_ACCESS),))
        )
        job_id = jobs.submit(study_id, "empirical-bayes", {"seed": 7})
        page.goto(f"{live.url}/?study={study_id}")
        press(page, "Jobs")
        row = page.locator(f"#jobs-row-{study_id}-{job_id}")
        expect(row).to_contain_text(re.compile("Queued.*With jobs · Random seed: 7"))
        expect(page.locator("#jobs-problem")).to_contain_text("No worker is alive")
        expect(page.locator("#jobs-problem")).to_contain_text("Worker far@host cannot write")
        row.get_by_role("button", name="Cancel").focus()

        queued = jobs.status(study_id, job_id)
        for state, shown in (
            (
                replace(queued, state="running", progress=0.4, seconds_left=130),
                "40% done, about 2 minutes left",
            ),
            (replace(queued, state="failed", reason="It ran out of memory."), "Failed.*out of memory.*Retry"),
        ):
            with monkeypatch.context() as pretence:
                pretence.setattr(jobs, "list", lambda asked, state=state: [state] * (asked == study_id))
                expect(row).to_contain_text(re.compile(shown))
                check_accessible(page.get_by_role("dialog"))
        expect(row).to_contain_text("Queued")
        page.keyboard.press("Enter")  # the button has kept the focus through all those redraws
        expect(row).to_contain_text("Cancelled")
    row.get_by_role("button", name="Retry").click()
    row.get_by_role("button", name="Show").click()
    expect(page).to_have_url(re.compile(f"job={job_id}"))
    press(page, "Jobs")
    row.get_by_role("button", name="Delete").click()
    press(page, "Keep it")
    expect(row).not_to_contain_text("Delete this analysis?")
    assert job_id in [job.id for job in jobs.list(study_id)]
    row.get_by_role("button", name="Delete").click()
    press(page, "Delete for good")
    expect(row).to_have_count(0)
    expect(page).not_to_have_url(re.compile(f"job={job_id}"))
    assert job_id not in [job.id for job in jobs.list(study_id)]


def test_an_analysis_deleted_elsewhere_takes_only_itself_from_the_view(page, live, saved, problems):
    study_id = saved("Still here")
    first = live.services.jobs.list(study_id)[0].id
    pinned, shown = (live.fit(study_id, "empirical-bayes", seed=seed) for seed in (1, 2))
    page.goto(address := f"{live.url}/?study={study_id}&job={shown}&pinned={pinned}&classes=4")
    expect(page).to_have_url(re.compile("palette="))
    live.services.store.delete(study_id, pinned)
    page.get_by_role("radio", name="Crude", exact=True).check()
    expect(page).not_to_have_url(re.compile("pinned"))
    expect(page).to_have_url(re.compile(f"job={shown}.*layer=crude"))
    expect(page.locator("#map-stage")).to_have_attribute("data-state", "ready")
    live.services.store.delete(study_id, shown)
    page.goto(address)
    expect(page).to_have_url(re.compile(f"study={study_id}&job={first}.*classes=4"))
    expect(page.get_by_text("has been deleted")).to_be_visible()
    problems[:] = [problem for problem in problems if "status of 404" not in problem]


def test_a_bundle_is_opened_from_the_page(page, live, saved, tmp_path, problems):
    study_id = saved("Sent by a colleague")
    result = live.services.jobs.result(study_id, live.fit(study_id, "empirical-bayes", seed=5))
    (tmp_path / "bundle.zip").write_bytes(write_bundle(result, ExportOptions(audience="internal")))
    (tmp_path / "other.zip").write_text("no archive")
    page.goto(f"{live.url}/?study={saved('Mine')}")
    press(page, "Studies")

    def choose(name):
        with page.expect_file_chooser() as chooser:
            press(page, "Open a bundle")
        chooser.value.set_files(tmp_path / name)

    choose("other.zip")
    expect(page.locator("#bundle-problem")).to_contain_text("other.zip")
    assert "status of 400" in problems.pop()
    choose("bundle.zip")
    expect(title(page)).to_have_text("Sent by a colleague")
    expect(page).to_have_url(re.compile("job="))
    (job,) = live.services.jobs.list(opened := live.services.store.list()[0].id)
    assert opened != study_id and (job.method, job.settings["seed"]) == ("empirical-bayes", 5)
    assert not list(live.services.uploads.root.rglob("*.zip"))


def test_logging_in_sharing_and_logging_out(
    page, live, saved, monkeypatch, tmp_path, check_accessible, problems
):
    accounts = live.services.access.accounts
    monkeypatch.setattr(accounts, "path", tmp_path / "accounts.sqlite")  # logins, for this test alone
    for name in ("owner", "colleague"):
        accounts.add(name, PASSWORD)
    address = f"{live.url}/?study={saved('For two', 'owner')}"

    def log_in(name):
        page.get_by_label("User name").fill(name)
        page.get_by_label("Password").fill(PASSWORD)
        press(page, "Log in")
        expect(page.locator("#map-stage")).to_have_attribute("data-state", "ready")
        expect(title(page)).to_have_text("For two")
        press(page, "Studies")

    def click_unless_sent_to_log_in(control):
        """A request that was still under way may find out first that the login has ended."""
        control.or_(page.get_by_label("Password")).click()

    def as_a_strict_proxy(route):
        response = route.fetch(max_redirects=0)
        route.fulfill(response=response, headers=response.headers | {"referrer-policy": "no-referrer"})

    page.route(
        "**/login?*",
        lambda route: as_a_strict_proxy(route) if route.request.method == "GET" else route.fallback(),
    )
    page.goto(address.replace("/?study=", "/login?view=study%3D"))
    check_accessible(page.get_by_role("main"))
    log_in("owner")
    press(page, "Share For two")
    page.get_by_role("textbox", name="Colleagues").click()
    page.get_by_role("option", name="colleague").click()
    press(page, "Save sharing")
    expect(page.get_by_role("dialog")).to_contain_text("shared with colleague")
    press(page, "Close")
    press(page, "Log out")
    expect(page.get_by_label("Password")).to_be_visible()

    page.goto(address)
    log_in("colleague")
    expect(page.get_by_role("dialog")).to_contain_text("shared by owner")
    expect(page.get_by_role("button", name="Delete For two")).to_have_count(0)

    press(page, "Close")
    press(page, "Export")
    expect(link := page.get_by_role("link", name="CSV").first).to_be_visible()
    page.context.clear_cookies()
    click_unless_sent_to_log_in(link)
    log_in("colleague")

    accounts.remove("colleague")
    click_unless_sent_to_log_in(page.get_by_role("button", name="Open For two", exact=True))
    expect(page.get_by_label("Password")).to_be_visible()
    # The second is Dash's, which reads the body of a 401 twice.
    problems[:] = [text for text in problems if not re.search("status of 401|body stream already read", text)]
