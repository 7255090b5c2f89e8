"""A study in the making: what was found in the files and what is chosen so far. The browser holds it."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel

from surveillance.errors import InputError
from surveillance.intake.recipe import Form, Recipe, option

# The columns that each form of data asks for first.
MAIN: dict[Form, tuple[str, ...]] = {
    "counts": ("cases", "total", "unmeasured"),
    "expected": ("cases", "expected"),
    "outcome": ("outcome", "patient_id", "date"),
    "bmi": (
        *("sex", "age", "age_unit", "bmi", "height", "body_weight"),
        *("patient_id", "date", "birth_date", "bmi_outcome", "units"),
    ),
    "value": ("value", "se", "weight"),
}
WEIGHTING = ("weight", "weight_by", "population_count", "trim", "unweighted")
FURTHER: dict[Form, tuple[str, ...]] = {
    "counts": WEIGHTING,
    "expected": (),
    "outcome": WEIGHTING,
    "bmi": WEIGHTING,
    "value": ("patient_id", "date"),
}
# Without one of each group, intake would take the choices for another form than the one that was asked for.
NEEDED: dict[Form, tuple[tuple[str, ...], ...]] = {
    "counts": (("cases",), ("total",)),
    "expected": (("cases",), ("expected",)),
    "outcome": (("outcome",),),
    "bmi": (("bmi", "height"),),
    "value": (("value",),),
}
READING = ("sheet", "layer", "encoding", "crs")


class Draft(BaseModel):
    step: Literal["files", "columns", "check"] = "files"
    uploads: dict[str, dict[str, Any]] = {}
    columns: dict[str, list[str]] = {}  # with examples of each; empty until the files could be read
    area_columns: dict[str, list[str]] = {}
    extra_columns: list[str] = []
    sheets: list[str] = []
    layers: list[str] = []
    form: Form = "counts"
    choices: dict[str, Any] = {}  # also those for another form, in case the analyst returns to it
    ready: bool = False  # whether the check found a study that can be analysed

    def with_entries(self, entries: dict[str, Any]) -> Draft:
        choices = self.choices | {name: entries[name] for name in entries if name in Recipe.model_fields}
        return Draft(**self.model_dump() | {"choices": choices, "form": entries.get("form") or self.form})

    def reads_unlike(self, other: Draft) -> bool:
        """Whether the files would show other columns."""
        ours, theirs = self.recipe(), other.recipe()
        return any(ours.get(name) != theirs.get(name) for name in ("sheet", "layer", "encoding"))

    def options(self) -> list[str]:
        """The Recipe's fields that apply. One that this module does not know of applies always."""
        unused = {name for names in (*MAIN.values(), *FURTHER.values()) for name in names}
        unused -= {*MAIN[self.form], *FURTHER[self.form]}
        applies = {
            "sheet": len(self.sheets) > 1,
            "layer": len(self.layers) > 1,
            "population_count": "population" in self.uploads,
            "sparsity": "covariance" in self.uploads,
        }
        names = Recipe.model_fields if self.columns else READING
        return [name for name in names if name not in unused and applies.get(name, True)]

    def recipe(self) -> dict[str, Any]:
        """The choices that apply, as arguments for intake."""
        chosen = {name: self.choices.get(name) for name in self.options()}
        return {name: choice for name, choice in chosen.items() if choice not in (None, "", [])}

    def require_complete(self) -> None:
        for group in NEEDED[self.form]:
            if self.recipe().keys().isdisjoint(group):
                raise InputError(f"Choose a column for {' or '.join(map(option, group))}.")
