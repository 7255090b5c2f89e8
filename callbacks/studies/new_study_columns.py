"""The second step of a new study: a form for the Recipe, filled in with intake's guesses."""

import re
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from callbacks.controls.settings_form import choice_label
from callbacks.shell import dialogs
from callbacks.studies.new_study_draft import MAIN, WEIGHTING, Draft
from surveillance.intake.recipe import Form, Recipe

FORMS: dict[Form, str] = {
    "counts": "Cases and totals",
    "expected": "Cases and expected",
    "outcome": "Patients, yes or no",
    "bmi": "Children's BMI",
    "value": "Continuous values",
}
FORM_HINTS: dict[Form, str] = {
    "counts": "A row for each area, or each area and group, with the people measured and the cases.",
    "expected": "A row for each area, or each area and group, with observed and expected cases.",
    "outcome": "A row for each patient or visit, saying whether the patient is a case.",
    "bmi": "A row for each child or visit, classified by the CDC growth chart. Give the sex; an age, or the "
    "dates of birth and measurement; and BMI, or height and weight.",
    "value": "A mean, a model estimate or a measurement, for each area or each patient.",
}

FOLDS = {
    "Filters and reference levels": ("where", "reference", "categorical", "continuous"),
    "Weights": WEIGHTING,
    "Repeated measures": ("patient_id", "date"),
    "If a file is misread": ("crs", "encoding", "decimal", "date_order", "missing"),
}
TABLE_COLUMN = {
    *("cases", "total", "expected", "unmeasured", "outcome", "value", "se", "weight", "patient_id"),
    *("date", "birth_date", "age", "sex", "bmi", "height", "body_weight"),
}
ANY_COLUMNS = {"covariates", "categorical", "continuous", "weight_by"}
OPTIONAL = {
    "unmeasured",
    "patient_id",
    "se",
    "weight",
    "covariates",
    "title",
    "outcome_label",
    "age_unit",
    "units",
}
LABELS = {
    "us": "Inches and pounds",
    "metric": "Centimetres and kilograms",
    "overweight": "Overweight or obesity",
    "severe": "Severe obesity",
    "mean": "Mean BMI",
    "mdy": "Month first",
    "dmy": "Day first",
}
MOST_SAMPLE_COLUMNS = 100
NOTHING = {"value": "", "label": "(none)"}


def control_id(kind: str, name: Any) -> dict[str, Any]:
    return {"type": f"new-study-{kind}", "name": name}


def named_in(message: str) -> list[str]:
    """The options that an intake message mentions."""
    flags = {flag.replace("-", "_") for flag in re.findall(r"--([a-z][a-z-]*)", message)}
    return [name for name in Recipe.model_fields if name in flags]


def form(draft: Draft, message: str = "") -> list[Component]:
    """The usual options, then the rare ones: folded away, unless they are in use or named in `message`."""
    blamed, remaining = named_in(message), draft.options()

    def fields(names: Iterable[str]) -> Component:
        taken = [name for name in names if name in remaining]
        remaining[:] = [name for name in remaining if name not in taken]
        return html.Div([_control(draft, name, name in blamed) for name in taken], className="fields")

    if not draft.columns:
        return [
            html.P("Prevalens needs to be told more before it can read these files."),
            fields(Recipe.model_fields),
        ]
    parts: list[Component] = [
        html.P("What is filled in was guessed from your files. Check it before you go on.")
    ]
    if {"sheet", "layer"} & set(remaining):
        parts.append(fields(("sheet", "layer")))
    parts += [_kinds(draft.form), fields(("area_id", "id", "title")), fields(MAIN[draft.form])]
    parts.append(fields(("covariates", "outcome_label")))
    folds = []
    for title, names in (*FOLDS.items(), ("Other options", Recipe.model_fields)):
        if shown := [name for name in names if name in remaining]:
            in_use = any(name in blamed or _is_changed(draft, name) for name in shown)
            folds.append(html.Details([html.Summary(title), fields(shown)], open=in_use, className="fold"))
    return [*parts, html.Div([_samples(draft), *folds])]


def _is_changed(draft: Draft, name: str) -> bool:
    return draft.choices.get(name) not in (None, "", [], Recipe.model_fields[name].default)


def _kinds(chosen: Form) -> Component:
    radios = [dmc.Radio(label=label, value=form) for form, label in FORMS.items()]
    return dmc.RadioGroup(
        dmc.Group(radios, gap="lg", my=6),
        id=control_id("decisive", "form"),
        value=chosen,
        label="What does the table hold?",
        description=FORM_HINTS[chosen],
        inputWrapperOrder=["label", "input", "description"],
    )


def _control(draft: Draft, name: str, blamed: bool) -> Component:
    field = Recipe.model_fields[name]
    value = draft.choices.get(name, field.default)
    common: dict[str, Any] = {"label": field.title, "description": field.description, "error": blamed}
    if field.annotation is bool:
        return dmc.Checkbox(id=control_id("tick", name), checked=bool(value), **common)
    common |= {
        "id": control_id("decisive" if name in ("sheet", "layer") else "choice", name),
        "inputWrapperOrder": ["label", "input", "description"],
    }
    if not value and name in OPTIONAL:
        common["placeholder"] = "Optional"
    menu = {"comboboxProps": dialogs.MENU, "searchable": True, "nothingFoundMessage": "No such column"}
    if name in ANY_COLUMNS or name == "id":
        names = draft.columns if name == "id" else [*draft.columns, *draft.extra_columns, *draft.area_columns]
        if isinstance(value, str):
            value = [value] if value in draft.columns else value.split(",")
        names = list(dict.fromkeys([*names, *(value or ())]))
        return dmc.MultiSelect(data=names, value=list(value or ()), hidePickedOptions=True, **menu, **common)
    if (data := _offered(draft, name)) is not None:
        optional = field.default is None and name not in ("sheet", "layer")
        data = [NOTHING, *data] if optional else data  # the keyboard cannot reach a clear button
        return dmc.Select(data=data, value=value or None, allowDeselect=False, **menu, **common)
    if get_origin(field.annotation) is tuple:
        return dmc.TagsInput(
            value=list(value or ()), splitChars=[], placeholder="Type, then press Enter", **common
        )
    if float in (field.annotation, *get_args(field.annotation)):
        return dmc.NumberInput(value=value, hideControls=True, **common)
    return dmc.TextInput(value=value or "", **common)


def _offered(draft: Draft, name: str) -> list[Any] | None:
    """What there is to pick from, for an option that is one pick."""
    if name in TABLE_COLUMN:
        return list(draft.columns)
    if found := {"area_id": draft.area_columns, "sheet": draft.sheets, "layer": draft.layers}.get(name):
        return list(found)
    annotation = Recipe.model_fields[name].annotation
    for kind in (annotation, *get_args(annotation)):
        if get_origin(kind) is Literal:
            return [{"value": word, "label": LABELS.get(word, choice_label(word))} for word in get_args(kind)]
    return None


def _samples(draft: Draft) -> Component:
    tables = [_sample("Table column", draft.columns), _sample("Boundary column", draft.area_columns)]
    summary = html.Summary("Examples from each column")
    return html.Details([summary, html.Div(tables, className="uploads")], className="fold")


def _sample(title: str, columns: dict[str, list[str]]) -> Component:
    rows = [(name, " · ".join(texts)) for name, texts in list(columns.items())[:MOST_SAMPLE_COLUMNS]]
    table = dialogs.table((title, "Examples"), rows)
    return html.Div(table, className="sample", role="region", tabIndex=0, **dialogs.named(f"{title}s"))
