"""A form generated from a method's Settings model, so that a new method needs no page code."""

from typing import Any

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from surveillance.method import Method
from surveillance.settings import Settings

Schema = dict[str, Any]
MOST_QUICK_CHOICES = 3


def setting_id(name: Any) -> dict[str, Any]:
    return {"type": "method-setting", "name": name}


def form(method: Method, values: dict[str, Any]) -> list[Component]:
    """The method's own settings, then the shared ones folded away."""
    inputs = {
        name: _input(name, field, values.get(name, field.get("default")))
        for name, field in _fields(method).items()
    }
    own = [control for name, control in inputs.items() if name not in Settings.model_fields]
    shared = [control for name, control in inputs.items() if name in Settings.model_fields]
    return [
        html.Div(own, className="settings-grid"),
        html.Details(
            [html.Summary("Neighbours, exclusions and seed"), html.Div(shared, className="settings-grid")],
            className="fold",
        ),
    ]


def read_form(method: Method, entered: dict[str, Any]) -> dict[str, Any]:
    """What was entered, as settings. An empty box means the default; the Settings model checks the rest."""
    fields = _fields(method)
    return {name: value for name, value in entered.items() if name in fields and value not in (None, "")}


def quick_choice(method: Method) -> tuple[str, Schema] | None:
    """A method's first setting, if it picks one of a few variants. The page keeps that one click away."""
    own = [(name, field) for name, field in _fields(method).items() if name not in Settings.model_fields]
    return own[0] if own and 1 < len(own[0][1].get("enum", ())) <= MOST_QUICK_CHOICES else None


def choices(field: Schema) -> list[dict[str, str]]:
    """A field may name its choices itself, under `labels`."""
    labels = {"true": "Yes", "false": "No", "auto": "Automatic"} | field.get("labels", {})
    return [
        {"value": value, "label": labels.get(value) or choice_label(value)}
        for value in map(str, field["enum"])
    ]


def choice_label(value: str) -> str:
    is_acronym = len(value) == 3 and value not in ("low", "all", "one", "two", "off")
    return value.upper() if is_acronym else value.replace("_", " ").replace("-", " ").capitalize()


def _fields(method: Method) -> dict[str, Schema]:
    """Each setting's JSON schema, with "this or nothing" flattened to "this"."""
    properties = method.settings.model_json_schema(by_alias=True)["properties"]
    return {
        name: next((kind for kind in field.get("anyOf", ()) if kind.get("type") != "null"), {}) | field
        for name, field in properties.items()
    }


def _input(name: str, field: Schema, value: Any) -> Component:
    # A switch holds `checked`, not `value`, so yes or no is a choice like any other.
    common = {"id": setting_id(name), "label": field["title"], "description": field.get("description")}
    common["inputWrapperOrder"] = ["label", "input", "description"]
    if name == "period":  # it is chosen beside the method, from a list of the study's periods
        common["display"] = "none"
    optional = field.get("default") is None
    if optional:
        common["placeholder"] = "Automatic"
    if field.get("type") == "boolean":
        data = [{"value": "True", "label": "Yes"}, {"value": "False", "label": "No"}]
    elif "enum" in field:
        data = choices(field)
    elif field.get("type") in ("number", "integer"):
        return dmc.NumberInput(
            value=value, allowDecimal=field["type"] == "number", hideControls=True, **common
        )
    else:
        text = ", ".join(map(str, value)) if isinstance(value, list) else value
        return dmc.TextInput(value=text or "", **common)
    return dmc.Select(
        data=data, value=None if value is None else str(value), allowDeselect=optional, **common
    )
