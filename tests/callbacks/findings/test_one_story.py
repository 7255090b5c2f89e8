"""The page's maps, its tabs and the exports, on a study with periods and regions."""

from dataclasses import replace
from html import unescape
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from benchmarks.time_design import study_over_time
from callbacks.export import downloads, export_dialog
from callbacks.findings import checks_tab, compare_tab, stability_tab, time_tab
from callbacks.map.map_frame import frame
from callbacks.map.map_layers import shared_layers
from callbacks.shell import session
from callbacks.shell.view import View
from surveillance import fit
from surveillance.publish.options import ExportOptions
from surveillance.publish.outputs import Outputs
from surveillance.publish.report import tables
from surveillance.wording import Shown, Terms, headline, headline_parts
from tests.support.maps import assert_same_maps, four_years


@pytest.fixture(scope="module")
def results():
    study = four_years()
    return {
        "trends": fit(study),
        "pooled": fit(study, "fused-outliers"),
        "2018": fit(study, "fused-outliers", period="2018"),
        "ridge": fit(study, "adaptive-ridge"),
        "scan": fit(study, "scan", replicates=99),
    }


@pytest.fixture(autouse=True)
def stored(monkeypatch, results):
    monkeypatch.setattr(session, "open_result", lambda study, job: results[job])
    monkeypatch.setattr(session, "list_jobs", lambda study: [])
    monkeypatch.setattr(downloads, "saved_outlines", lambda study: None)


def view_of(job="trends", **fields):
    return View(study="s", job=job, **fields)


def exported(view):
    """As the Export dialog asks for it, if nothing there is changed."""
    form = export_dialog._from_screen(view.internal())
    query = form["view.data"]["query"] | {"audience": "public" if view.public else "internal"}
    query |= {name: form[f"{name}.value"] for name in ("per", "region")}
    query |= {"breaks": form["breaks.value"] or query["breaks"], "beside": ",".join(form["beside.value"])}
    given = {name: str(value).lower() if value is True else value for name, value in query.items()}
    return downloads.outputs_for(
        "s", view.job, urlencode({k: v for k, v in given.items() if v not in (None, "")})
    )


@pytest.mark.parametrize("seed", range(60))
def test_any_view_is_exported_as_it_is_shown(seed, results):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    job, other = one_of("trends", *results), one_of(*results)
    view = view_of(
        job,
        step=int(rng.integers(len(results[job].steps))),
        period=one_of(None, 0, 2),
        region=one_of(None, "North"),
        pinned=one_of(None, None, {"job": other, "period": one_of(None, 1)}),
        difference=one_of(False, True),
        one_scale=one_of(False, True),
        breaks=one_of("auto", "quantile", "10,15,20"),
        breaks_unit="rate 100",
        public=one_of(False, False, True),
    )
    view.layer = one_of(*(name for name in shared_layers(view.fits()) if name != "cases"))
    assert_same_maps(frame(view), exported(view).asked, np.flatnonzero(view.inside(results[job].study)))


def test_classes_suit_the_period_shown_unless_one_scale_is_asked_for():
    def fullest_class(**fields):
        return np.bincount(frame(view_of(layer="estimate", **fields))["panes"][0]["fills"]).max()

    def labels(period, **fields):
        return [key["label"] for key in frame(view_of(period=period, **fields))["keys"][0]]

    assert fullest_class() < fullest_class(one_scale=True)
    assert labels(0) != labels(3) and labels(0, one_scale=True) == labels(3, one_scale=True)


def test_breaks_given_by_hand_stay_with_their_unit():
    def labels(**fields):
        return frame(view_of(breaks="11,17", breaks_unit="rate 100", **fields))["keys"][0][0]["label"]

    assert labels(layer="estimate") == labels(layer="crude") == "Under 11%"
    assert "11" not in labels(layer="total") and "Under 11 " not in labels(layer="crude", per=1000)


def test_two_maps_of_different_times_each_name_theirs():
    captions = [pane["caption"] for pane in frame(view_of("2018", pinned={"job": "pooled"}))["panes"]]
    assert ": 2018: " in captions[0] and ": 2015 to 2018: " in captions[1]
    view = view_of(pinned={"job": "trends", "period": 0})
    assert ": 2015: " in frame(view)["panes"][1]["caption"] and frame(view)["title"] == "Baseline rate"
    assert [each.caption[:8] for each in exported(view).asked.frames] == ["A · 2015", "B · 2018"]
    told = str(compare_tab.content(view))
    assert "Map A is of 2015, and map B of 2018" in told and "both: 1. By A only: 0. By B only: 1" in told
    assert "By B only: 0" in str(compare_tab.content(view.model_copy(update={"period": 1})))


def test_each_tab_keeps_to_the_region_or_says_that_it_does_not():
    view = view_of(region="North", pinned={"job": "trends"})
    for tab in (stability_tab, compare_tab, time_tab):
        assert "North" in str(tab.content(view)) and "A000008" not in str(tab.content(view))
    assert "A000008" in str(compare_tab.content(view_of(pinned={"job": "trends"})))
    assert "not of North alone" in str(checks_tab.content(view))


def test_a_report_sets_the_latest_counts_beside_the_latest_estimates(results):
    outputs = Outputs(results["trends"], ExportOptions(audience="internal"))
    table, latest = tables.places(outputs.release)["Every area"], results["trends"].layer("cases", None, 3)
    assert sorted(int(row[table.head.index("Cases")]) for row in table.rows) == sorted(latest)
    assert outputs.sheet("crude").subtitle.startswith("Crude rate in 2018.")
    assert outputs.sheet("change").subtitle.startswith("Change in the odds each year, 2015 to 2018.")


@pytest.mark.parametrize("method", ["glmm", "empirical-bayes"])
def test_a_method_without_neighbours_speaks_of_no_surroundings(method, results):
    shown = Shown.of(fit(results["trends"].study, method))
    assert "surroundings" not in " ".join([*headline(shown), shown.terms.note("trend")])
    assert "surroundings" in Terms.of(results["pooled"]).note("trend")


def test_a_rare_disease_has_person_years_and_a_rate():
    total = np.full((3, 9), 50_000)
    cases = np.random.default_rng(0).binomial(total, 1e-3)
    terms = Terms.of_study(study_over_time(grid_layout(3, 3), cases=cases, total=total))
    assert (terms.title("total"), terms.title("change")) == ("Person-years", "Change in the rate each year")


def test_direct_rates_that_few_areas_have_do_not_stand_for_the_map():
    area, old = np.append(np.arange(36), [0, 1]), np.arange(38) % 2 ^ (np.arange(38) >= 36)
    order = np.argsort(area, kind="stable")
    strata = pd.DataFrame({"age": pd.Categorical(old[order])})
    cells = {"cases": 30 + np.arange(38), "total": np.full(38, 300), "area": area[order]}
    shown = Shown.of(fit(make_study(grid_layout(6, 6), strata=strata, **cells), "scan", replicates=99))
    assert np.isfinite(shown.layer("direct")).sum() == 2 and shown.compared == "crude"
    assert replace(shown, layers=shown.layers | {"direct": shown.layer("crude")}).compared == "direct"


@pytest.mark.parametrize("region", [None, "South"])
@pytest.mark.parametrize("public", [False, True])
def test_the_headline_and_the_report_are_of_the_period_on_the_map(public, region, monkeypatch):
    monkeypatch.setattr("surveillance.publish.report.document.draw", lambda *_: b"")
    view = View(study="s", job="trends", period=1, public=public, region=region)
    findings, scene = headline_parts(view.told(), region)[0], view.scene()
    highest = np.where(view.inside(scene.study), scene.layer("estimate"), 0).max()
    assert "in 2016 is" in findings[0] and f"to {highest:.1%}" in findings[0] and "2018" not in str(findings)
    options = {"map_period": "2016", "region": region, "audience": "public" if public else "internal"}
    report = unescape(Outputs(view.result("trends"), ExportOptions(**options)).file("report.html").decode())
    assert all(each in report for each in findings) and "All figures are for 2016." in report
    assert "are for 2018" not in report
