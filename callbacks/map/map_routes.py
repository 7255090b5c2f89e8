"""What the map fetches. Plain routes spare each slider step the cost of a callback."""

import gzip
import json
from typing import Any

from dash import Dash
from flask import Response, abort, request

from callbacks.findings import area_story
from callbacks.map import map_geometry
from callbacks.map.map_frame import difference_unit, frame, shown_layer, shows_difference
from callbacks.map.outlines import saved_outlines
from callbacks.shell import session
from callbacks.shell.view import View
from surveillance.intake.geography.display import display_geometry


def register(app: Dash) -> None:
    app.server.get("/studies/<study_id>/geometry")(geometry)
    app.server.get("/studies/<study_id>/outlines")(outlines)
    app.server.get("/studies/<study_id>/map")(map_frame)
    app.server.get("/studies/<study_id>/areas/<int:row>")(area_details)


def geometry(study_id: str) -> Response:
    def make() -> bytes:
        areas = session.open_study(study_id).areas
        return _zipped(map_geometry.pack(display_geometry(areas), areas["lon"]))

    return _response(session.cached(study_id, "geometry", make))


def outlines(study_id: str) -> Response:
    if (saved := saved_outlines(study_id)) is None:
        return _response(_zipped([]))
    packed = map_geometry.pack(saved.geometry, session.open_study(study_id).areas["lon"])
    shapes = zip(packed["rings"], packed["points"], saved["label"], strict=True)
    return _response(
        _zipped([{"rings": rings, "point": point, "label": label} for rings, point, label in shapes])
    )


def map_frame(study_id: str) -> Response:
    return _response(_zipped(frame(_view(study_id))))


def area_details(study_id: str, row: int) -> Response:
    """The hover text of one area, for each map."""
    view = _view(study_id)
    fits = view.fits()
    study, layer = fits[0].result.study, shown_layer(view, fits)
    if row >= len(study.areas):
        abort(404)
    facts = [area_story.hover_facts(fit, row, layer) for fit in fits]
    if shows_difference(view, fits):
        gap = fits[0].layer(layer)[row] - fits[1].layer(layer)[row]
        facts[0].insert(0, ("Difference", difference_unit(fits[0], layer).text(gap)))
    return _response(_zipped([{"name": area_story.full_label(study, row), "facts": some} for some in facts]))


def _view(study_id: str) -> View:
    return View.from_query(request.args.to_dict() | {"study": study_id})


def _zipped(content: Any) -> bytes:
    return gzip.compress(json.dumps(content, separators=(",", ":")).encode(), compresslevel=1)


def _response(zipped: bytes) -> Response:
    if "gzip" not in request.accept_encodings:
        return Response(gzip.decompress(zipped), mimetype="application/json")
    return Response(zipped, mimetype="application/json", headers={"Content-Encoding": "gzip"})
