"""Keeping and sharing studies, through the functions that every panel uses."""

import logging
from contextlib import contextmanager

import pytest
from flask import g

from callbacks.shell import session
from callbacks.shell.services import services_of
from surveillance.errors import InputError
from workers.paths import NotFound


@pytest.fixture
def app(make_app):
    return make_app("owner", "colleague")


@pytest.fixture
def acting_as(app):
    @contextmanager
    def request_of(name):
        with app.server.test_request_context():
            g.user = name
            yield

    return request_of


def test_a_colleague_may_use_a_shared_study_but_not_manage_it(acting_as, study):
    with acting_as("owner"):
        study_id = session.add_study(study)
        with pytest.raises(InputError, match="no account named 'colleage'"):
            session.share_study(study_id, ["colleage"])
        session.share_study(study_id, [" Colleague", "owner"])
    with acting_as("colleague"):
        assert [entry.shared_with for entry in session.list_studies()] == [("colleague",)]
        assert len(session.open_study(study_id).areas) == len(study.areas)
        assert session.cached(study_id, "key", lambda: b"view") == b"view"
        for change, *values in (
            (session.rename_study, "Mine"),
            (session.share_study, []),
            (session.delete_study,),
        ):
            with pytest.raises(InputError, match="Only its owner"):
                change(study_id, *values)
    with acting_as("owner"):
        session.share_study(study_id, [])
    with acting_as("colleague"):
        assert session.list_studies() == []
        with pytest.raises(NotFound):
            session.cached(study_id, "key", lambda: b"view")


def test_deleting_leaves_only_the_audit_record(app, acting_as, log_in, study, tmp_path, audit_log):
    with acting_as("owner"):
        study_id = session.add_study(study)
    client = log_in(app, "owner")
    assert client.get(f"/studies/{study_id}/geometry").status_code == 200
    assert list((tmp_path / "cache" / study_id).iterdir())
    with acting_as("owner"):
        session.delete_study(study_id)
    assert [path for path in tmp_path.rglob("*") if study_id in str(path)] == []
    assert client.get(f"/studies/{study_id}/geometry").status_code == 404
    assert audit_log()[-1].items() >= {"user": "owner", "action": "delete", "study": study_id}.items()


def test_a_missing_study_and_a_private_one_look_the_same(app, log_in, study):
    private, client = services_of(app).store.add(study, "owner"), log_in(app, "colleague")
    answers = [client.get(f"/studies/{name}/geometry") for name in (private, "0" * 16, "..")]
    assert len({(answer.status_code, answer.data) for answer in answers}) == 1


def test_each_user_gets_one_copy_of_an_example(app, acting_as, monkeypatch):
    started = []
    monkeypatch.setattr(services_of(app).jobs, "submit", started.append)
    copies = []
    for name in ("owner", "colleague", "owner"):
        with acting_as(name):
            copies.append(session.example_study("nc-sids"))
    assert copies[0] == copies[2] != copies[1]
    assert started == copies[:2]


def test_an_unexpected_error_shows_and_logs_no_values(app, log_in, study, monkeypatch, caplog):
    def fail(study_id):
        raise KeyError("MRN" + "-0042")

    services = services_of(app)
    study_id, client = services.store.add(study, "owner"), log_in(app, "owner")
    monkeypatch.setattr(services.store, "open", fail)
    with caplog.at_level(logging.DEBUG):
        response = client.get(f"/studies/{study_id}/geometry")
    assert response.status_code == 500
    assert "KeyError" in caplog.text
    assert "MRN-0042" not in caplog.text + response.text


def test_a_cleared_version_leads_to_the_newest_for_those_who_may_see_it(app, acting_as, study):
    newest = services_of(app).store.add(study, "owner", earlier=(cleared := "0" * 16,))
    with acting_as("owner"):
        assert session.surviving(cleared) == session.surviving(newest) == newest
    with acting_as("colleague"), pytest.raises(NotFound):
        session.surviving(cleared)
