from callbacks.shell.services import services_of
from callbacks.shell.view import View


def test_letting_go_of_a_deleted_analysis_sends_nothing_else(make_app, log_in, study):
    """The browser may hold later choices than the view that it sent, and those must stay."""
    app = make_app("owner")
    services = services_of(app)
    study_id = services.store.add(study, "owner")
    services.jobs.wait(study_id, job := services.jobs.submit(study_id, "empirical-bayes"), timeout=600)
    view = View(study=study_id, job=job, pinned={"job": "0" * 16})
    key, callback = next(
        each for each in app.callback_map.items() if "study-synthetic" in each[0] and "view-change" in each[0]
    )
    body = {
        "output": key,
        "outputs": [
            {"id": each.component_id, "property": each.component_property} for each in callback["output"]
        ],
        "inputs": [
            each | {"value": value} for each, value in zip(callback["inputs"], ["", {"mend": 1}], strict=True)
        ],
        "state": [callback["state"][0] | {"value": view.model_dump()}],
        "changedPropIds": ["open-request.data"],
    }
    response = log_in(app, "owner").post("/_dash-update-component", json=body)
    assert response.json["response"]["view-change"]["data"] == {"pinned": None}
