"""The analyst's own outlines and labels, such as counties, kept with the study."""

from pathlib import Path
from typing import Any

import dash_mantine_components as dmc
import geopandas as gpd
from dash import Dash, Input, Output, State, ctx, dcc, html
from flask import Response, request
from werkzeug.utils import secure_filename

from callbacks.map.map_panel import popover
from callbacks.shell import session
from callbacks.shell.view import Data, View, on_change
from surveillance import files
from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import Boundaries, make_areas, read_boundaries
from surveillance.intake.geography.display import display_geometry

FILE = "outlines.parquet"
NO_LABELS = "(no labels)"
MOST_OUTLINES = 5_000
MOST_LABELS = 300


def layout() -> dmc.Popover:
    label = dmc.Select(
        id="outlines-label",
        label="Label them by",
        size="xs",
        allowDeselect=False,
        comboboxProps={"withinPortal": False},
    )
    remove = dmc.Button("Remove the outlines", id="outlines-remove", variant="subtle", size="xs")
    return popover(
        "Outlines",
        [
            html.P(
                "Draw counties or other boundaries over the map, from a GeoJSON, GeoPackage or shapefile.",
                className="hint",
            ),
            dmc.Button("Choose a file", id="outlines-choose", size="xs", variant="default"),
            html.P(id="outlines-problem", className="caution", role="alert"),
            html.Div([label, remove], id="outlines-options", className="stack", hidden=True),
            dcc.Store("outlines-sent"),
            dcc.Store("outlines-changed"),
        ],
    )


def saved_outlines(study_id: str) -> gpd.GeoDataFrame | None:
    """A study's outlines in longitude and latitude, each with a `label` that may be empty."""
    if (saved := _read(study_id)) is None:
        return None
    return gpd.GeoDataFrame({"label": saved.iloc[:, 0]}, geometry=saved.geometry)


def register(app: Dash) -> None:
    app.server.post("/studies/<study_id>/outlines")(receive)
    on_change(
        app,
        Input("outlines-choose", "n_clicks"),
        "prevalens.chooseOutlines(state.study)",
        State("view", "data"),
    )
    on_change(app, Input("outlines-changed", "data"), "prevalens.map.loadOutlines()")

    @app.callback(
        Output("outlines-label", "data"),
        Output("outlines-label", "value"),
        Output("outlines-options", "hidden"),
        Output("outlines-changed", "data"),
        Input("view-result", "data"),
        Input("outlines-sent", "data"),
        Input("outlines-label", "value"),
        Input("outlines-remove", "n_clicks"),
        prevent_initial_call=True,
    )
    def edit(data: Data, _sent: Any, label: str | None, removals: int | None) -> tuple[Any, ...]:
        study_id = View.of(data).study
        if removals and ctx.triggered_id == "outlines-remove":
            files.remove(session.study_folder(study_id) / FILE)
        if (saved := _read(study_id)) is None:
            return [], None, True, None
        if label in saved and ctx.triggered_id == "outlines-label":
            _write(study_id, saved := saved[[label, *saved.columns.drop(label)]])
        return sorted(saved.columns.drop("geometry")), saved.columns[0], False, saved.columns[0]


def receive(study_id: str) -> Response:
    """Takes one boundary file, or the parts of one shapefile."""
    with files.drafting(session.study_folder(study_id)) as folder:
        folder.mkdir()
        paths = [_keep(upload, folder) for upload in request.files.getlist("files")]
        if not paths:
            raise InputError("No file arrived. Choose it again.")
        boundaries = read_boundaries(paths, points=False)
    if (count := len(boundaries.frame)) > MOST_OUTLINES:
        raise InputError(
            f"That file has {count:,} shapes, and more than {MOST_OUTLINES:,} would bury the map. "
            "Choose larger areas, such as counties."
        )
    _write(study_id, _labelled(boundaries))
    session.audit("add outlines", study_id)
    return Response(status=204)


def _labelled(boundaries: Boundaries) -> gpd.GeoDataFrame:
    """The attributes as text, led by the one that labels the map: a name, if there is room for labels."""
    areas, _, attributes, _ = make_areas(boundaries, map(str, range(len(boundaries.frame))))
    texts = attributes.astype("string").fillna("").assign(**{NO_LABELS: ""})
    names = [column for column in texts if "name" in column.lower() and len(areas) <= MOST_LABELS]
    first = max(names, key=lambda column: texts[column].nunique(), default=NO_LABELS)
    return gpd.GeoDataFrame(
        texts[[first, *texts.columns.drop(first)]], geometry=list(display_geometry(areas)), crs=4326
    )


def _read(study_id: str) -> gpd.GeoDataFrame | None:
    path = session.study_folder(study_id) / FILE
    with files.reporting_damage("outline file"):
        return gpd.read_parquet(path) if path.exists() else None


def _write(study_id: str, outlines: gpd.GeoDataFrame) -> None:
    folder = session.study_folder(study_id)
    with files.drafting(folder) as draft:
        with files.new_file(draft) as file:
            outlines.to_parquet(file)
        files.move(draft, folder / FILE)


def _keep(upload: Any, folder: Path) -> Path:
    stem, _, suffix = (upload.filename or "").rpartition(".")
    upload.save(path := folder / f"{secure_filename(stem[:80]) or 'outlines'}.{secure_filename(suffix[:12])}")
    return path
