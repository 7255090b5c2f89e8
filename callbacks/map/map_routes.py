"""What the map fetches. Plain routes spare each slider step the cost of a callback."""

import gzip
import hashlib
import json
from typing import Any

from dash import Dash
from flask import Response, abort, request

from callbacks.findings import area_story
from callbacks.map.map_frame import frame
from callbacks.map.map_layers import shown_layer, shows_difference
from callbacks.map.outlines import saved_outlines
from callbacks.project.indicators import mapped_pair
from callbacks.shell import session
from callbacks.shell.view import View
from surveillance.inference.regions import region_numbers
from surveillance.intake.geography.display import display_geometry
from surveillance.publish.maps import frames, packing
from surveillance.publish.maps.classes import difference_unit


def register(app: Dash) -> None:
    app.server.get("/studies/<study_id>/geometry")(geometry)
    app.server.get("/studies/<study_id>/outlines")(outlines)
    app.server.get("/studies/<study_id>/map")(map_frame)
    app.server.get("/studies/<study_id>/areas/<int:row>")(area_details)


def geometry(study_id: str) -> Response:
    study, project = session.open_study(study_id), session.project_of(study_id)
    number, names = region_numbers(study)

    def make() -> bytes:
        shapes, longitudes = display_geometry(study.areas), study.areas["lon"]
        regions = packing.labelled(packing.dissolve(shapes, number), list(names), longitudes)
        return _zipped(packing.pack(shapes, longitudes) | {"regions": regions})

    # The indicators of a project share one, unless their tables give other regions.
    regions = hashlib.sha256(number.tobytes() + json.dumps(list(names)).encode()).hexdigest()
    key = f"geometry {session.entry(study_id).geography} and regions {regions}"
    return _response(session.cached(next(iter(project.indicators)) if project else study_id, key, make))


def outlines(study_id: str) -> Response:
    if (saved := saved_outlines(study_id)) is None:
        return _response(_zipped([]))
    longitudes = session.open_study(study_id).areas["lon"]
    return _response(_zipped(packing.labelled(saved.geometry, list(saved["label"]), longitudes)))


def map_frame(study_id: str) -> Response:
    return _response(_zipped(frame(_view(study_id))))


def area_details(study_id: str, row: int) -> Response:
    """The hover text of one area, for each map."""
    view = _view(study_id)
    fits = view.fits()
    study, layer = fits[0].result.study, shown_layer(view, fits)
    if row >= len(study.areas):
        abort(404)
    scenes = view.scenes(fits, layer)
    facts = [area_story.hover_facts(scene, row, layer) for scene in scenes]
    if pair := mapped_pair(view):
        figures = zip(pair.names, (pair.first, pair.second), pair.readings, strict=True)
        facts = [[(name, one.unit.text(then.value[row])) for name, one, then in figures]]
    elif shows_difference(view, fits):
        gap = frames.difference(scenes[1], scenes[0], layer)[row]
        facts[0].insert(0, ("Difference", difference_unit(layer, scenes[0].terms).text(gap)))
    return _response(_zipped([{"name": area_story.full_label(study, row), "facts": some} for some in facts]))


def _view(study_id: str) -> View:
    return View.from_query(request.args.to_dict() | {"study": study_id})


def _zipped(content: Any) -> bytes:
    return gzip.compress(json.dumps(content, separators=(",", ":")).encode(), compresslevel=1)


def _response(zipped: bytes) -> Response:
    if "gzip" not in request.accept_encodings:
        return Response(gzip.decompress(zipped), mimetype="application/json")
    return Response(zipped, mimetype="application/json", headers={"Content-Encoding": "gzip"})
