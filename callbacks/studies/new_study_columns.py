"""The second step of a new study: a form for the Recipe, filled in with intake's guesses."""

from collections.abc import Collection, Iterable
from typing import Any, Literal, get_args, get_origin

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from callbacks.controls.settings_form import choice_label
from callbacks.shell import dialogs
from callbacks.studies.new_study_draft import MAIN, OF_REFERENCE, STANDARDS, WIDE, Draft, as_list
from surveillance.intake.recipe import EVERY, Form, Recipe

FORMS: dict[Form, str] = {
    "counts": "Cases and totals",
    "expected": "Cases and expected",
    "rate": "Rates",
    "cases": "Cases only",
    "outcome": "Patients, yes or no",
    "bmi": "Children's BMI",
    "value": "Continuous values",
}
FORM_HINTS: dict[Form, str] = {
    "counts": "A row for each area, or each area and group, with the people measured and the cases.",
    "expected": "A row for each area, or each area and group, with observed and expected cases.",
    "rate": "A published rate or percentage, with its denominator or else its confidence limits.",
    "cases": "Counts of cases, or a row for each case. Add a population table, or choose a period.",
    "outcome": "A row for each patient or visit, saying whether the patient is a case.",
    "bmi": "A row for each child or visit, classified by the CDC growth chart. Give the sex; an age, or the "
    "dates of birth and measurement; and BMI, or height and weight.",
    "value": "A mean, a model estimate or a measurement, for each area or each patient.",
}

# The Recipe's groups of options, as the form's folds call them. Any other has its own name.
FOLDS = {
    "which rows count": "Filters, repeated rows and suppressed counts",
    "adjusting": "Standard population and reference levels",
    "inequality": "Inequality: deprivation and population groups",
    "areas": "Regions and joining areas",
    "time": "Dates and running totals",
    "patients": "Repeated measures",
    "weights": "Weights",
    "what to map": "Other measures",
    "reading files": "If a file is misread",
}
ELSEWHERE_TOO = {"total", "expected", "controls", "deprivation", "by"}  # which may be in any of the files
OPTIONAL = {
    *("unmeasured", "patient_id", "se", "weight", "covariates", "period", "title", "outcome_label"),
    *("age_unit", "units", "rate_per", "lower", "upper", "across", "deprivation", "by", "indicator"),
    *OF_REFERENCE,
}
LABELS = {
    "us": "Inches and pounds",
    "cm-lb": "Centimetres and pounds",
    "in-kg": "Inches and kilograms",
    "excel": "From 1900 (Excel)",
    "sas": "From 1960 (SAS, Stata)",
    "unix": "From 1970 (R, Unix)",
    "metric": "Centimetres and kilograms",
    "overweight": "Overweight or obesity",
    "severe": "Severe obesity",
    "mean": "Mean BMI",
    "5": "Fifths",
    "10": "Tenths",
    "mdy": "Month first",
    "dmy": "Day first",
}
MOST_SAMPLE_COLUMNS = 100
NOTHING = {"value": "", "label": "(none)"}


def control_id(kind: str, name: Any) -> dict[str, Any]:
    return {"type": f"new-study-{kind}", "name": name}


def form(draft: Draft, blamed: Collection[str] = ()) -> list[Component]:
    """The usual options, then the rare ones: folded away, unless they are in use or `blamed` for an error."""
    remaining = draft.options()

    def fields(names: Iterable[str]) -> Component:
        taken = [name for name in names if name in remaining]
        remaining[:] = [name for name in remaining if name not in taken]
        return html.Div([_control(draft, name, name in blamed) for name in taken], className="fields")

    if not draft.columns:
        return [
            html.P("Prevalens needs to be told more before it can read these files."),
            fields(Recipe.model_fields),
        ]
    source = "is the saved study's" if draft.purpose == "change" else "was guessed from your files"
    parts: list[Component] = [html.P(f"What is filled in {source}. Check it before you go on.")]
    if {"sheet", "layer"} & set(remaining):
        parts.append(fields(("sheet", "layer")))
    parts += [_kinds(draft.form), fields(("area_id", "id", "title")), fields((*MAIN[draft.form], "across"))]
    parts += [_wide(draft)] if {*WIDE} & {*MAIN[draft.form]} else []
    parts += [fields(OF_REFERENCE)] if "reference_rates" in draft.uploads else []
    parts.append(fields(("covariates", "period", "indicator", "outcome_label")))
    folds = []
    for group in dict.fromkeys([*FOLDS, *(_about(name)["group"] for name in remaining)]):
        if shown := [name for name in remaining if _about(name)["group"] == group]:
            title = FOLDS.get(group, group.capitalize())
            in_use = any(name in blamed or _is_changed(draft, name) for name in shown)
            folds.append(html.Details([html.Summary(title), fields(shown)], open=in_use, className="fold"))
    return [*parts, html.Div([_samples(draft), *folds])]


def _about(name: str) -> dict[str, Any]:
    extra = Recipe.model_fields[name].json_schema_extra
    assert isinstance(extra, dict)
    return extra


def _is_changed(draft: Draft, name: str) -> bool:
    return draft.choices.get(name) not in (None, "", [], Recipe.model_fields[name].default)


def _kinds(chosen: Form) -> Component:
    radios = [dmc.Radio(label=label, value=form) for form, label in FORMS.items()]
    return dmc.RadioGroup(
        html.Div(radios, className="kinds"),
        id=control_id("decisive", "form"),
        value=chosen,
        label="What does the table hold?",
        description=FORM_HINTS[chosen],
        inputWrapperOrder=["label", "input", "description"],
    )


def _wide(draft: Draft) -> Component:
    box = dmc.Checkbox(label="The table is wide: it has a column for each year or group", value="wide")
    return dmc.CheckboxGroup(box, id=control_id("decisive", "wide"), value=["wide"] * draft.wide)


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
    if (names := _several(draft, name)) is not None:
        picked = as_list(value, draft.columns)
        names = list(dict.fromkeys([*names, *picked]))
        return dmc.MultiSelect(data=names, value=picked, hidePickedOptions=True, **menu, **common)
    if (data := _offered(draft, name)) is not None:
        optional = field.default is None and name not in ("sheet", "layer", "standard")
        data = [NOTHING, *data] if optional else data  # the keyboard cannot reach a clear button
        value = (value if value in STANDARDS else "map") if name == "standard" else value
        return dmc.Select(data=data, value=value or None, allowDeselect=False, **menu, **common)
    if get_origin(field.annotation) is tuple:
        return dmc.TagsInput(
            value=list(value or ()), splitChars=[], placeholder="Type, then press Enter", **common
        )
    if float in (field.annotation, *get_args(field.annotation)):
        return dmc.NumberInput(value=value, hideControls=True, **common)
    return dmc.TextInput(value=value or "", **common)


def _several(draft: Draft, name: str) -> list[str] | None:
    """What there is to pick from, for an option that takes several columns."""
    if name == "id" or (draft.wide and name in WIDE):
        return list(draft.columns)
    if _about(name).get("metavar") == "COLS":
        return [*draft.columns, *draft.extra_columns, *draft.area_columns]
    return None


def _offered(draft: Draft, name: str) -> list[Any] | None:
    """What there is to pick from, for an option that is one pick."""
    if name == "standard":
        return [{"value": key, "label": label} for key, label in STANDARDS.items()]
    if name == "every":
        spans = [*EVERY, *(f"{years}years" for years in range(2, 11)), draft.choices.get(name)]
        labels = {each: each.replace("years", " years").capitalize() for each in spans if each}
        return [{"value": each, "label": label} for each, label in labels.items()]
    if _about(name).get("metavar") == "COL":
        of_areas = [*draft.extra_columns, *draft.area_columns]
        names = {
            "area_id": [*draft.area_columns],
            "population_count": draft.population_columns,
            "regions": [*draft.columns, *of_areas, "county", "tract"],
            "indicator": [*draft.columns, *["columns"] * draft.wide],
            "period": [*draft.columns, *[draft.choices.get("across") or "period"] * draft.wide],
        }.get(name, [*draft.columns, *[*of_areas, *draft.population_columns] * (name in ELSEWHERE_TOO)])
        return list(dict.fromkeys([*names, *filter(None, [draft.choices.get(name)])]))
    if found := {"sheet": draft.sheets, "layer": draft.layers}.get(name):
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
