from callbacks.findings import findings_panel
from callbacks.shell.services import services_of


def test_only_a_user_who_may_see_a_finished_analysis_gets_it_filled_in(make_app, log_in, study, monkeypatch):
    app = make_app("owner", "other")
    store, jobs = services_of(app).store, services_of(app).jobs
    study_id = store.add(study, "owner")

    def is_filled(user):
        address = f"http://localhost/?study={study_id}"
        layout = log_in(app, user).get("/_dash-layout", headers={"Referer": address})
        assert layout.status_code == 200 and "findings-summary" in layout.text
        assert (study_id in layout.text) == ("The overall rate is" in layout.text)
        return study_id in layout.text

    assert not is_filled("owner") and not jobs.list(study_id)  # asking for the page starts nothing
    jobs.wait(study_id, jobs.submit(study_id, "empirical-bayes"))
    assert is_filled("owner") and not is_filled("other")
    monkeypatch.setattr(findings_panel, "_summary", lambda *_: 1 / 0)
    assert not is_filled("owner")
