"""Opening the app, and the Studies and Jobs dialogs, alone and with colleagues."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.studies import grid_layout, make_study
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
    expect(page.locator("#studies-problem")).to_contain_text("Give the study a title")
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
    expect(row).to_have_count(0)
    expect(page).not_to_have_url(re.compile(f"job={job_id}"))
    assert job_id not in [job.id for job in jobs.list(study_id)]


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

    page.goto(address)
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

    accounts.remove("colleague")
    press(page, "Open For two")
    expect(page.get_by_label("Password")).to_be_visible()
    problems[:] = [problem for problem in problems if "status of 401" not in problem]
