"""A study in the making: what was found in the files and what is chosen so far. The browser holds it."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Literal

from pydantic import BaseModel

from surveillance.errors import InputError
from surveillance.intake.recipe import Form, Recipe, option
from surveillance.intake.standards.named import NAMED

Purpose = Literal[
    "new", "boundaries", "indicator", "change", "period"
]  # all but the first start from a saved study

# The columns that each form of data asks for first.
MAIN: dict[Form, tuple[str, ...]] = {
    "counts": ("cases", "total", "unmeasured"),
    "expected": ("cases", "expected"),
    "rate": ("rate", "total", "rate_per", "lower", "upper"),
    "cases": ("cases", "case_list"),
    "outcome": ("outcome", "patient_id", "date"),
    "bmi": (
        *("sex", "age", "age_unit", "bmi", "height", "body_weight"),
        *("patient_id", "date", "birth_date", "bmi_outcome", "units"),
    ),
    "value": ("value", "se", "weight"),
}
WEIGHTING = ("weight", "weight_by", "trim", "unweighted")
FURTHER: dict[Form, tuple[str, ...]] = {
    "counts": ("controls", *WEIGHTING),
    "expected": (),
    "rate": ("se",),
    "cases": ("total", "patient_id", "date"),
    "outcome": ("frequency", "blank", *WEIGHTING),
    "bmi": WEIGHTING,
    "value": ("lower", "upper", "patient_id", "date"),
}
# Without one of each group, intake would take the choices for another form than the one that was asked for.
NEEDED: dict[Form, tuple[tuple[str, ...], ...]] = {
    "counts": (("cases",), ("total", "controls")),
    "expected": (("cases",), ("expected",)),
    "rate": (("rate",),),
    "cases": (("cases", "case_list"),),
    "outcome": (("outcome",),),
    "bmi": (("bmi", "height"),),
    "value": (("value",),),
}
WIDE = ("cases", "total", "expected", "value", "se", "rate")  # in a wide table, each is several columns
READING = ("sheet", "layer", "encoding", "crs")
OF_REFERENCE = ("reference_per", "reference_span", "case_years")
OF_INDICATOR = "indicator: "  # starts the names of the controls that describe each of a table's indicators
STANDARDS = {"map": "The whole map's own mix"} | {key: named.label for key, named in NAMED.items()}


class Draft(BaseModel):
    step: Literal["files", "columns", "check"] = "files"
    purpose: Purpose = "new"
    origin: str = ""  # the saved study that it starts from
    uploads: dict[str, dict[str, Any]] = {}
    columns: dict[str, list[str]] = {}  # with examples of each; empty until the files could be read
    area_columns: dict[str, list[str]] = {}
    extra_columns: list[str] = []  # of the area data
    population_columns: list[str] = []
    sheets: list[str] = []
    layers: list[str] = []
    form: Form = "counts"
    wide: bool = False
    choices: dict[str, Any] = {}  # also those for another form, in case the analyst returns to it
    settled: dict[str, Any] = {}  # the choices as last guessed or checked, when they went together
    name: str = ""  # asked for at the check, if the study has no title
    ready: bool = False  # whether the check found a study that can be analysed
    indicators: dict[str, Any] = {}  # what those controls hold
    keep: bool = True  # the files, for later changes

    def with_entries(self, entries: dict[str, Any]) -> Draft:
        choices = self.choices | {name: entries[name] for name in entries if name in Recipe.model_fields}
        wide = bool(entries.get("wide", self.wide))
        if self.wide and not wide:
            choices |= {name: next(iter(as_list(choices.get(name), self.columns)), None) for name in WIDE}
        changes = {"form": entries.get("form") or self.form, "keep": entries.get("keep", self.keep)}
        changes["name"] = entries.get("name", self.name) or ""
        changes["indicators"] = self.indicators | {
            k: v for k, v in entries.items() if k.startswith(OF_INDICATOR)
        }
        return Draft(**self.model_dump() | changes | {"choices": choices, "wide": wide})

    def answered(self, answer: dict[str, Any]) -> Draft:
        """With the choices of an `Answer`, which may be for another form of data."""
        recipe = Recipe.of(**self.recipe()).changed(**answer).model_dump(mode="json")
        draft = self.model_copy(update={"choices": self.choices | {name: recipe[name] for name in answer}})
        if not answer.keys() <= {*draft.options()}:
            draft.choices = draft.choices | recipe if draft.columns else draft.choices
            draft.follow_choices()
        return draft

    def follow_choices(self) -> None:
        """Take the form, and whether the table is wide, from the choices."""
        with suppress(InputError):
            recipe = Recipe.of(**self.choices)
            self.wide = bool(recipe.across) or any(
                len(as_list(self.choices.get(name), self.columns)) > 1 for name in WIDE
            )
            self.form = "rate" if recipe.rate else recipe.form()

    def forget_columns(self, gone: set[str]) -> None:
        """Drop these columns from every choice that names them."""
        for name, choice in self.choices.items():
            about: Any = Recipe.model_fields[name].json_schema_extra if name in Recipe.model_fields else {}
            if choice and about.get("metavar") in ("COL", "COLS"):
                kept = [part for part in choice if part not in gone] if isinstance(choice, list) else choice
                self.choices[name] = None if isinstance(kept, str) and kept in gone else kept

    def reads_unlike(self, other: Draft) -> bool:
        """Whether the files would show other columns."""
        ours, theirs = self.recipe(), other.recipe()
        return any(ours.get(name) != theirs.get(name) for name in ("sheet", "layer", "encoding"))

    def options(self) -> list[str]:
        """The Recipe's fields that apply. One that this module does not know of applies always."""
        if self.purpose == "period":
            return list(Recipe.model_fields)
        unused = {name for names in (*MAIN.values(), *FURTHER.values()) for name in names}
        unused -= {*MAIN[self.form], *FURTHER[self.form]}
        applies = {
            "sheet": len(self.sheets) > 1,
            "layer": len(self.layers) > 1,
            "across": self.wide,
            "rename": False,
            "as_period": False,
            "standard": self.uploads.keys().isdisjoint({"standard", "reference_rates"}),
            "population_count": "population" in self.uploads,
            "crosswalk_until": "crosswalk" in self.uploads,
            "crosswalk_weight": "crosswalk" in self.uploads,
            "sparsity": "covariance" in self.uploads,
        } | dict.fromkeys(OF_REFERENCE, "reference_rates" in self.uploads)
        names = Recipe.model_fields if self.columns else READING
        return [name for name in names if name not in unused and applies.get(name, True)]

    def recipe(self) -> dict[str, Any]:
        """The choices that apply, as arguments for intake."""
        chosen = {name: self.choices.get(name) for name in self.options()}
        if chosen.get("standard") not in STANDARDS:  # any other text would be read as a path on the server
            chosen.pop("standard", None)
        return {
            name: choice
            for name, choice in chosen.items()
            if choice is not False and choice not in (None, "", [])
        }

    def require_complete(self) -> None:
        for group in NEEDED[self.form]:
            if self.recipe().keys().isdisjoint(group):
                raise InputError(f"Choose {' or '.join(map(option, group))}.", options=group)


def as_list(choice: Any, columns: dict[str, list[str]]) -> list[str]:
    """The columns of a choice that may be several, joined by commas."""
    if isinstance(choice, str) and choice:
        return [choice] if choice in columns else choice.split(",")
    return list(choice or ())
