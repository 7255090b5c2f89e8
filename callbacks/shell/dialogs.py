"""Pieces shared by the dialogs that open from the header."""

import json
import time
from collections.abc import Iterable
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, html, set_props
from dash.development.base_component import Component

MENU = {"zIndex": 2100, "shadow": "md"}  # for a drop-down list inside a dialog


def dialog(panel: str, title: str, children: list[Component], size: int, **options: Any) -> Component:
    return dmc.Modal(
        children,
        id=f"{panel}-dialog",
        title=title,
        size=size,
        yOffset=32,
        zIndex=2000,  # above the map's own controls
        closeButtonProps={"aria-label": "Close"},
        className=f"dialog {panel}",
        **options,
    )


def opens_dialog(app: Dash, panel: str) -> None:
    """The button `<panel>-open` opens the dialog without waiting for the server."""
    app.clientside_callback(
        "() => true",
        Output(f"{panel}-dialog", "opened"),
        Input(f"{panel}-open", "n_clicks"),
        prevent_initial_call=True,
    )
    closes_on_back(app, f"{panel}-dialog")


def closes_on_back(app: Dash, dialog_id: str) -> None:
    """While the dialog is open, the browser's Back button closes it and does nothing else."""
    script = f"(opened) => {{ prevalens.history.dialog({json.dumps(dialog_id)}, opened); }}"
    app.clientside_callback(script, Input(dialog_id, "opened"), prevent_initial_call=True)


def unfold(identity: str, label: str, content: Component) -> Component:
    """A fold whose `value` is set while it is open, so that a chart in it costs nothing until then."""
    item = dmc.AccordionItem([dmc.AccordionControl(label), dmc.AccordionPanel(content)], value="open")
    return dmc.Accordion(item, id=identity, chevronPosition="left", transitionDuration=0, className="unfold")


def request_button(text: str, subject: str, store: str, detail: dict[str, Any], **look: Any) -> Component:
    """A button that puts `detail` in a store. Unlike a click count, that survives its list being redrawn."""
    attributes = {
        "data-request": store,
        "data-detail": json.dumps(detail),
        "aria-label": f"{text} {subject}".strip(),
    }
    return dmc.Button(text, **{"size": "compact-sm", "variant": "subtle"} | look | attributes)


def named(name: str) -> dict[str, Any]:
    """What a screen reader calls an element."""
    return {"aria-label": name}


def problem(text: str = "", **attributes: Any) -> Component:
    """A message that screen readers announce. It takes no room while empty."""
    return html.P(text, className="problem", role="alert", **attributes)


def table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> Component:
    head = html.Thead(html.Tr([html.Th(heading, scope="col") for heading in headings]))
    body = html.Tbody(
        [html.Tr([html.Th(label, scope="row"), *map(html.Td, cells)]) for label, *cells in rows]
    )
    return html.Table([head, body], className="plain-table")


def show_study(study_id: str | None, job_id: str | None = None) -> None:
    """Ask the page to open a study; with None, the example."""
    set_props("open-request", {"data": {"study": study_id, "job": job_id, "at": time.time()}})


def close(panel: str) -> None:
    set_props(f"{panel}-dialog", {"opened": False})


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length:
            return count(seconds / length, unit)
    return count(max(seconds, 1), "second")


def ago(moment: float) -> str:
    """Relative, because the server does not know the reader's time zone."""
    seconds = time.time() - moment
    return "just now" if seconds < 60 else f"{duration(seconds)} ago"
