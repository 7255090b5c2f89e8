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
from surveillance.study import About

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
