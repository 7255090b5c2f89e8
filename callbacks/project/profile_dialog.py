"""The profile of the selected area, or else of the chosen region: every indicator, as a spine chart."""

from contextlib import suppress
from urllib.parse import urlencode

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component

from callbacks.findings.area_story import full_label
from callbacks.project.indicators import measure_of
from callbacks.shell import dialogs, session
from callbacks.shell.view import Data, View, on_change
from surveillance.disclosure.release import INTERNAL
from surveillance.errors import InputError
from surveillance.publish.project import SpineRow, profile_page, spine_style, spine_table
from surveillance.publish.project.spine import Spine
from workers.project_store import SavedProject

IN_ADDRESS = {"job", "step", "per", "area", "region", "public", "threshold"}
NO_PLACE = "First select an area on the map, or choose a region above it."


def layout() -> Component:
    content = [
        html.Div(id="profile-about", className="stack"),
        html.Div(id="profile-chart"),
        dcc.Store("profile-markup"),
    ]
    button = dmc.Button("Profile", id="profile-open", variant="default", size="xs")
    dialog = dialogs.dialog("profile", "Profile", [dcc.Loading(content, delay_show=300)], 920)
    return html.Div([button, dialog])


def register(app: Dash) -> None:
    dialogs.opens_dialog(app, "profile")
    # The chart is the one that the exports have. Its template escapes every text.
    on_change(
        app,
        Input("profile-markup", "data"),
        "const box = document.getElementById('profile-chart'); if (box) box.innerHTML = value",
    )

    @app.callback(
        Output("profile-dialog", "title"),
        Output("profile-about", "children"),
        Output("profile-markup", "data"),
        Input("profile-dialog", "opened"),
        State("view", "data"),
        prevent_initial_call=True,
    )
    def fill(opened: bool, data: Data) -> tuple[str, list[Component], str]:
        view = View.of(data)
        if not opened or (view.area is None and not view.region):
            return "Profile", [html.P(NO_PLACE)] * opened, ""
        rows, missing = rows_of(view)
        address = f"/profile/{view.study}?{urlencode(view.model_dump(include=IN_ADDRESS, exclude_none=True))}"
        link = html.A(
            f"Download it to print ({'public' if view.public else 'internal'})", href=address, download=""
        )
        about: list[Component] = [html.P(link), *(html.P(text, className="hint") for text in missing)]
        return (
            f"Profile of {place_of(view)}",
            about,
            f"<style>{spine_style()}</style>{spine_table(rows, peers_of(view))}",
        )


def place_of(view: View) -> str:
    return view.region or "" if view.area is None else full_label(session.open_study(view.study), view.area)


def peers_of(view: View) -> str:
    return "regions" if view.area is None else "areas"


def page_of(view: View, project: SavedProject) -> bytes:
    rows, notes = rows_of(view)
    for study_id, indicator in project.indicators.items():
        with suppress(InputError):
            release = measure_of(view, study_id).release
            source = indicator.source or release.about.credit
            notes += [source and f"Source: {source}", *release.terms.caveats, release.notice * view.public]
    banner = INTERNAL * (not view.public)
    return profile_page(
        project.title, place_of(view), rows, peers_of(view), dict.fromkeys(filter(None, notes)), banner
    )


def rows_of(view: View) -> tuple[list[SpineRow], list[str]]:
    """A row for each indicator, and a sentence for each that has none."""
    project, rows, missing = session.project_of(view.study), [], []
    for study_id, indicator in project.indicators.items() if project else ():
        try:
            spine = Spine(measure_of(view, study_id), of_regions=view.area is None)
            rows.append(spine.row_of(view.region or "") if view.area is None else spine.row(view.area))
        except InputError as error:
            missing.append(f"{indicator.title} is left out. {error}")
    return rows, missing
