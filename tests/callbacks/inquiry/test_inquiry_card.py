import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from flask import g

from benchmarks.studies import grid_layout, make_study
from callbacks.inquiry.asking import inquiry_of, packed, reply_to, unpacked
from callbacks.inquiry.choosing import forget, keep, ready_made
from callbacks.inquiry.inquiry_panel import card
from callbacks.inquiry.writing import withheld, written
from callbacks.shell import session
from callbacks.shell.services import services_of
from callbacks.shell.view import View
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.project.members import Member
from tests.support.maps import four_years
from workers.paths import NotFound


@pytest.fixture
def services(make_app):
    """Within a request of the user `owner`."""
    app = make_app("owner", "other")
    with app.server.test_request_context():
        g.user = "owner"
        yield services_of(app)


def about(study_id, rows, **more):
    return View(study=study_id, inquiry=True, place=packed(rows), **more)


@pytest.mark.parametrize("share", [0, 0.001, 0.02, 0.5, 1])
def test_any_choice_of_areas_fits_in_an_address(share):
    rows = np.flatnonzero(np.random.default_rng(0).random(15_000) < share).tolist()
    assert unpacked(text := packed(rows), 15_000) == rows
    assert len(text or "") <= min(2500, 7 * len(rows))


def test_a_damaged_address_gives_only_areas_of_the_map():
    assert unpacked("B.999999._é<", 20) == [0]


def test_the_card_adds_up_the_chosen_areas_and_periods(services):
    study = four_years()
    labels, cells = list(study.periods["label"]), study.cells
    view = about(session.add_study(study), range(18), from_period=labels[1], to_period=labels[2])
    cases = cells["cases"][(cells["area"] < 18) & cells["period"].isin([1, 2])].sum()
    assert f"South, {labels[1]} to {labels[2]}: {cases:,.0f} cases" in str(card(view)[0])
    north = ready_made(view)[0]["items"][0]
    assert north["label"] == "North" and json.loads(north["value"])["place"] == packed(range(18, 36))
    assert "rings" in str(card(View(study=view.study, near="1,2", rings="5,2"))[0])


def test_places_are_kept_renamed_and_deleted_by_the_owner_alone(services, study):
    view = about(session.add_study(study), [1, 2])
    keep(view, "Riverside")
    keep(view, " Mill  Road ")
    with pytest.raises(InputError, match="Another place"):
        keep(about(view.study, [3]), "Mill Road")
    assert list(session.places(view.study)) == ["Mill Road"]
    assert inquiry_of(view).place_name == "Mill Road"
    assert inquiry_of(about(view.study, [1, 2, 3])).place_name is None

    g.user = "other"
    with pytest.raises(NotFound):
        session.places(view.study)
    services.store.share(view.study, ["other"])
    assert ready_made(view)[0]["items"][0]["label"] == "Mill Road"
    with pytest.raises(InputError, match="Only its owner"):
        forget(view)
    g.user = "owner"
    forget(view)
    assert session.places(view.study) == {}


def test_places_follow_a_study_into_its_next_version_and_into_a_project(services, monkeypatch):
    study = four_years()
    first = session.add_study(study)
    services.jobs.wait(first, services.jobs.submit(first, "empirical-bayes"))
    keep(about(first, [1, 2]), "Riverside")
    second, _ = session.add_version(first, study)
    monkeypatch.setattr(session, "submit", lambda study_id: None)
    [other] = session.add_project("Both", [Member(Indicator(title="Other"), study=study)], joining=second)
    keep(about(other, [5]), "Hill")
    assert list(session.places(second)) == list(session.places(other)) == ["Riverside", "Hill"]


def test_a_download_is_recorded_and_a_look_is_not(services):
    """Two places that differ by one small area cannot both be published."""
    cases = np.full(36, 40)
    cases[:12] = [6, 7, 5, 3, 8, 4, 6, 7, 5, 6, 8, 4]
    study = make_study(grid_layout(6, 6), cases=cases, total=np.full(36, 400))
    study_id = session.add_study(replace(study, about=study.about.model_copy(update={"title": "Cases"})))
    job = services.jobs.submit(study_id, "empirical-bayes")
    services.jobs.wait(study_id, job)
    first, second = (about(study_id, range(size), job=job, public=True) for size in (5, 6))

    def reply(view):
        return reply_to(view, inquiry_of(view))

    def observed(view):
        return pd.read_csv(io.BytesIO(written(view, inquiry_of(view), "inquiry.csv")))["observed"][0]

    assert not reply(first).answer.is_withheld and not reply(second).answer.is_withheld
    assert observed(first) == 29
    assert reply(second).answer.is_withheld and np.isnan(observed(second))
    assert "Take the wider place" in str(withheld(second, reply(second)))
    assert "33" not in str(card(second)[0])
    assert observed(second.internal()) == 33
