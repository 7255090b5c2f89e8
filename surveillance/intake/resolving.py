"""A recipe with nothing left to guess: made from one reading, written as recipe.toml, and used again."""

from __future__ import annotations

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from surveillance.errors import InputError, NewerFormatError
from surveillance.intake.findings import Findings
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import Report
from surveillance.intake.tables.header import name_key
from surveillance.study import Study

RecipeSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
FORMAT = 1
_LARGEST_FILE = 32 << 20
_ADDING = ("where", "roles", "sum_over", "same_people", "as_is", "missing", "rename")  # the others replace
_PREAMBLE = """\
# How Prevalens read a table. To read another in the same way: prevalens run --recipe recipe.toml
# The keys above [found] are the input flags, with _ for -.
"""


class ResolvedRecipe(Recipe):
    found: Findings = Findings()

    @property
    def findings(self) -> Findings:
        return self.found


def resolve(recipe: Recipe, study: Study, report: Report) -> dict[str, Any]:
    """The recipe with all that reading the study's table decided, as plain JSON."""
    chosen = {*study.covariates, *(name for name in study.strata if _is_in(name, recipe.weight_by))}
    categories = chosen.intersection(study.strata.select_dtypes("category"))
    settled = {
        name: x for name, x in report.settled.items() if isinstance(x, list) or not getattr(recipe, name)
    }
    # Totals that were worked out and statuses that were counted are now findings, with their levels.
    roles = [
        text
        for text, given in zip(recipe.roles, recipe.given_roles, strict=True)
        if given.role != "status" and (given.role != "total" or given.named)
    ]
    options = Recipe.of(
        **recipe.model_dump(exclude={"found", "roles", "as_period", "categorical", "continuous"})
    )
    options = options.changed(
        **settled, roles=roles, categorical=sorted(categories), continuous=sorted(chosen - categories)
    )
    before = recipe.findings or Findings()
    found = {
        "roles": [*({(each.table, each.column): each for each in before.roles} | report.roles).values()],
        "totals": [*{(each.table, each.columns): each for each in (*before.totals, *report.totals)}.values()],
        "repeats": {
            table: sorted({*before.repeats.get(table, ()), *report.repeats.get(table, ())})
            for table in sorted({*before.repeats, *report.repeats})
        },
        "uncovered": report.uncovered,
        "reference_rates": report.reference_rates,
        "patient_rows": report.patient_rows if recipe.form() == "value" else None,
        "body_units": [now or old for now, old in zip(report.body_units, before.body_units, strict=True)],
    }
    plain = Findings.model_validate(found).model_dump(mode="json", exclude_defaults=True)
    return options.model_dump(mode="json", exclude_defaults=True) | {"found": plain}


def replayed(source: RecipeSource, choices: Mapping[str, Any]) -> ResolvedRecipe:
    """A saved recipe, with the choices for this table. Filters and roles add to it; others replace."""
    name = "The recipe" if isinstance(source, Mapping) else Path(source).name
    saved = dict(source) if isinstance(source, Mapping) else _read_toml(Path(source))
    if not isinstance(version := saved.pop("format", FORMAT), int):
        raise InputError(f"{name}: its format must be a whole number, without quotation marks. Correct it.")
    if version > FORMAT:
        raise NewerFormatError(f"{name} was written by a later release. Upgrade Prevalens to use it.")
    try:
        found = Findings.model_validate(saved.pop("found", {}))
        options = Recipe.of(**saved)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, ("found", *problem["loc"])))
        raise InputError(
            f"{name}, {place}: {problem['msg']}. Correct it, or export the recipe again."
        ) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    given = {key: choice for key, choice in choices.items() if choice is not None}
    plain = options.model_dump(exclude_defaults=True)
    if given.get("period"):  # what was said of the column of periods holds for the one that takes its place
        for key in {"sum_over", "same_people"}.intersection(plain):
            plain[key] = [given["period"] if each == options.period else each for each in plain[key]]
    replaced = {key: choice for key, choice in given.items() if key not in _ADDING}
    added = {key: choice for key, choice in given.items() if key in _ADDING and choice}
    options = Recipe.of(**plain | replaced).changed(**added)
    kinds = {
        key: [
            each for each in getattr(options, key) if _is_in(each, (*options.covariates, *options.weight_by))
        ]
        for key in ("categorical", "continuous")
        if key not in given
    }
    return ResolvedRecipe.of(**options.model_dump(exclude_defaults=True) | kinds, found=found)


def as_toml(resolved: Mapping[str, Any]) -> bytes:
    def lines(table: Mapping[str, Any]) -> str:
        return "".join(f"{key} = {_toml_value(value)}\n" for key, value in table.items())

    options, found = dict(resolved), dict(resolved["found"])
    del options["found"]
    lists = [(key, each) for key in ("roles", "totals") for each in found.pop(key, ())]
    parts = [_PREAMBLE + lines({"format": FORMAT} | options), "[found]\n" + lines(found)]
    return "\n".join([*parts, *(f"[[found.{key}]]\n{lines(each)}" for key, each in lists)]).encode()


def _toml_value(value: Any) -> str:
    """JSON's strings, numbers, truth values and lists are TOML's too."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml_value(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _read_toml(path: Path) -> dict[str, Any]:
    fix = "Give the recipe.toml of an internal export."
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path.name} is too large for a recipe. {fix}")
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {(error.strerror or 'unreadable').lower()}. {fix}"
        ) from None
    except (ValueError, RecursionError) as error:  # of Unicode, of TOML, or a number too long
        raise InputError(f"{path.name} is not TOML in UTF-8 ({error}). {fix}") from None


def _is_in(name: str, names: tuple[str, ...]) -> bool:
    return name_key(name) in map(name_key, names)
