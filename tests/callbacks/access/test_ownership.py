"""Sends every route and callback in the app's own tables a request for one user's study.

The owner's requests must all reach the data. That shows that the requests are well formed, so the same
ones finding nothing for anybody else means something. A new callback that these values cannot drive fails
the owner's walk, until `values_for` is taught what it needs.
"""

import io
import itertools
import json
import re
from dataclasses import dataclass, replace
from typing import Any, get_args

import flask
import pytest

from callbacks.access.guard import OPEN_ENDPOINTS
from callbacks.findings import findings_panel
from callbacks.shell.services import services_of
from callbacks.studies.new_study_draft import Purpose
from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.intake.examples import demo as examples
from workers.store import Entry, Store

SECRET = "Zebedee"  # in the study's title, its areas' names and the uploaded table
UPLOADS = {"areas": "a" * 32, "data": "d" * 32}
READS = {"store": "open open_result folder", "jobs": "status list result", "cache": "fetch"}
WRITES = {"store": "rename share delete", "jobs": "submit cancel retry"}
# These read nothing even for the owner: they pass an ID or typed text on, or write the caller's own files.
WITHOUT_DATA = {
    "Input studies-show.data",
    "Input jobs-show.data",
    "Input studies-example.data",
    "PUT /uploads/<upload_id>",
    "PATCH /uploads/<upload_id>",
    "DELETE /uploads/<upload_id>",
}


@dataclass
class Scene:
    app: Any
    study: str
    job: str
    touched: list[str]


@pytest.fixture
def scene(make_app, study, monkeypatch):
    app = make_app("owner", "other")
    services = services_of(app)
    private = replace(study, areas=study.areas.assign(name=SECRET))
    study_id = services.store.add(private, "owner")
    services.projects.put(services.projects.create(SECRET), study_id, Indicator(title=SECRET))
    job_id = services.jobs.submit(study_id, "empirical-bayes")
    assert services.jobs.wait(study_id, job_id).state == "done"
    services.store.edit(study_id, follows={"study": study_id, "before": job_id, "after": job_id})
    (kept := services.store.folder(study_id) / "kept" / "population").mkdir(parents=True)
    (kept / f"{SECRET}.csv").write_text(SECRET)
    (kept.parent / "kept.json").write_text("{}")
    ids = study.areas["area_id"]
    files = {
        "areas": study.areas[["area_id", "geometry"]].to_json(),
        "data": f"area_id,cases,total,{SECRET}\n" + "".join(f"{area},20,100,1\n" for area in [*ids, SECRET]),
    }
    for role, text in files.items():
        services.uploads.of("owner").receive(UPLOADS[role], role, io.BytesIO(text.encode()), len(text))
    monkeypatch.setitem(examples.EXAMPLES, "county", examples.Example("Example", lambda: study))

    monkeypatch.setattr(services.store, "entry", Store(services.store.root).entry)  # the check is no leak
    scene = Scene(app, study_id, job_id, [])

    def watch(part, name, is_write):
        real = getattr(getattr(services, part), name)

        def watched(study_id, *arguments, **options):
            if flask.has_request_context() and study_id == scene.study:
                scene.touched.append(f"{part}.{name}")
            if is_write:  # noted but not done, so that each request finds the same study
                raise InputError("Not carried out.")
            return real(study_id, *arguments, **options)

        monkeypatch.setattr(getattr(services, part), name, watched)

    for table in (READS, WRITES):
        for part, names in table.items():
            for name in names.split():
                watch(part, name, table is WRITES)
    return scene


def route_requests(scene):
    values = {"study_id": scene.study, "job_id": scene.job, "upload_id": UPLOADS["data"], "row": 0}
    values |= {"name": "areas.csv", "path": f"studies/{scene.study}/entry.json", "filename": "style.css"}
    values |= {"package_name": "dash", "fingerprinted_path": "absent.js"}
    query = {"study": scene.study, "job": scene.job, "role": "data", "name": "planted.csv"}
    for rule in scene.app.server.url_map.iter_rules():
        path = rule.build({name: values[name] for name in rule.arguments})[1]
        for method in sorted(rule.methods - {"HEAD", "OPTIONS"}):
            if rule.rule not in ("/logout", "/_dash-update-component"):  # both have tests of their own
                yield (
                    f"{method} {rule.rule}",
                    {"path": path, "method": method, "query_string": query, "data": "1"},
                )


def values_for(scene, control, prop):
    """What a browser might hold in one property."""
    named = {"study": scene.study, "job": scene.job, "running": scene.job, "pinned": {"job": scene.job}}
    named |= {"area": 0, "inquiry": True, "place": "H"}
    uploads = {role: {"id": upload_id} for role, upload_id in UPLOADS.items()}
    draft = {"uploads": uploads, "columns": {"cases": []}, "sheets": ["one", "two"]}
    choices = {"cases": "cases", "total": "total"}
    special = {
        "address": [f"?study={scene.study}&job={scene.job}"],
        "selection": [0],
        "new-study-uploads": [uploads],
        "studies-editing": [{"study": scene.study, "form": "Reuse"}],
        "new-study-from": [{"study": scene.study, "purpose": purpose} for purpose in get_args(Purpose)],
        "new-study-amend": [{"choices": {}}],
        "new-study-draft": [draft | {"step": step, "choices": choices} for step in ("files", "columns")]
        + [draft | {"step": "check", "purpose": "period", "origin": scene.study}],
        "findings-open": ["areas", *findings_panel.TABS],
        "inquiry-name": [SECRET.upper()],
        "inquiry-audience": ["internal"],
        "method-picker": ["empirical-bayes"],
    }
    if prop in ("data", "value") and control in special:
        return special[control]
    by_property = {"data": named | {"query": "", "example": "county"}, "opened": True, "searchValue": "A"}
    return [1 if prop.startswith("n_") else by_property.get(prop)]


def callback_requests(scene):
    def entry(dependency, value):
        if not dependency["id"].startswith("{"):
            return dependency | {"value": value}
        pattern = json.loads(dependency["id"])
        if pattern.get("type") == "new-study-decisive":
            return [{"id": pattern | {"name": "encoding"}, "property": "value", "value": "utf-8"}]
        return []

    def target(output):
        address = {"id": output.component_id, "property": output.component_property}
        return [] if isinstance(output.component_id, dict) else address

    for key, callback in scene.app.callback_map.items():
        if "callback" not in callback:  # it runs in the browser
            continue
        inputs, outputs = callback["inputs"], callback["output"]
        dependencies = inputs + callback["state"]
        name = (
            f"Input {inputs[0]['id']}.{inputs[0]['property']}" if callback["no_output"] else f"Output {key}"
        )
        options = [values_for(scene, item["id"], item["property"]) for item in dependencies]
        for trigger, values in itertools.product(inputs, itertools.product(*options)):
            entries = list(map(entry, dependencies, values))
            body = {
                "output": key,
                "outputs": list(map(target, outputs)) if isinstance(outputs, list) else target(outputs),
                "inputs": entries[: len(inputs)],
                "state": entries[len(inputs) :],
                "changedPropIds": [f"{trigger['id']}.{trigger['property']}"],
            }
            yield name, {"path": "/_dash-update-component", "method": "POST", "json": body}


def walk(scene, client):
    """For each route and callback: what it touched or told of the study, and the statuses that it gave."""
    reached, statuses = {}, {}
    # Callbacks first: checking an upload makes its match report, and the last route deletes the upload.
    requests = [*callback_requests(scene), *route_requests(scene)]
    for name, request in sorted(requests, key=lambda pair: pair[0].startswith("DELETE")):
        scene.touched.clear()
        with client.open(**request) as response:
            told = ["told"] if SECRET.encode() in response.data else []
        reached.setdefault(name, set()).update(scene.touched, told)
        statuses.setdefault(name, set()).add(response.status_code)
    return reached, statuses


def files_of_owner(scene):
    services = services_of(scene.app)
    folders = services.store.root / "studies" / scene.study, services.uploads.of("owner").root
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


def test_only_the_owner_reaches_a_study(scene, log_in, monkeypatch):
    rules = list(scene.app.server.url_map.iter_rules())
    before = files_of_owner(scene)

    reached, statuses = walk(scene, scene.app.server.test_client())
    assert not any(reached.values())
    public = {rule.rule for rule in rules if rule.endpoint in OPEN_ENDPOINTS}
    assert public == {"/login", "/healthz"}
    assert statuses.pop("GET /") == {302}
    assert {
        name: seen for name, seen in statuses.items() if seen != {401} and name.split()[1] not in public
    } == {}

    other = log_in(scene.app, "other")
    reached, _ = walk(scene, other)
    assert {name: what for name, what in reached.items() if what} == {}
    assert files_of_owner(scene) == before

    reached, _ = walk(scene, log_in(scene.app, "owner"))
    plain = {rule.rule for rule in rules if not {"study_id", "job_id", "upload_id"} & rule.arguments}
    idle = {name for name, what in reached.items() if not what and name.split()[1] not in plain}
    assert {re.sub(r"@\w+", "", name) for name in idle} == WITHOUT_DATA  # less the hash that Dash adds
    writes = {f"{part}.{name}" for part, names in WRITES.items() for name in names.split()}
    assert writes <= set().union(*reached.values())
    assert files_of_owner(scene) != before

    # And the walk notices when the check is taken out.
    monkeypatch.setattr(Entry, "visible_to", lambda entry, user: True)
    assert {"jobs.cancel", "store.open_result", "told"} <= set().union(*walk(scene, other)[0].values())
