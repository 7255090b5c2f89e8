"""A later table that is not quite laid out as its recipe expects: a column renamed, or no period."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.recipe import SIZES, Recipe, option
from surveillance.intake.records.filters import Filter
from surveillance.intake.report import listed
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.table import Table, suggest

_MOST_ANSWERS = 12


def refitted(table: Table, recipe: Recipe) -> Table:
    """With its columns under the recipe's names, and with the period that the analyst gave it."""
    names = list(table.names)
    for text in recipe.rename:
        own, sign, wanted = (part.strip() for part in text.partition("="))
        if not (own and sign and wanted):
            raise InputError(
                f"{option('rename')} cannot be '{text}'. Write it as new=old.", options=["rename"]
            )
        if table.find(own) and table.find(wanted) not in (None, table.find(own)):
            raise InputError(
                f"{table.name} has both '{own}' and '{wanted}'. Remove that from {option('rename')}.",
                options=["rename"],
            )
        if not table.find(wanted):
            names[table.names.index(table.require(own, "rename"))] = wanted
    renamed = tuple((name, own) for name, own in zip(names, table.names, strict=True) if name != own)
    style = replace(table.style, renamed=renamed)
    table = replace(table, header=replace(table.header, names=names), style=style)
    return _with_period(table, recipe, recipe.as_period) if recipe.as_period else table


def refuse_missing_columns(table: Table, further: list[Table], recipe: Recipe) -> None:
    """Ask which column has taken the place of one that a saved recipe reads."""
    if not recipe.findings or recipe.across:
        return
    roles = [each for each in recipe.findings.roles if each.table == "data"]
    own = [name for role, name in recipe.columns().items() if role not in SIZES]
    own += [
        each.column
        for each in roles
        if each.role in ("status", "total") and not recipe.given_role(each.column)
    ]
    ids = [] if table.find(recipe.id or "") else (recipe.id or "").split(",")
    own += [*filter(None, ids), recipe.period] if recipe.period else filter(None, ids)
    anywhere = [*(name for role, name in recipe.columns().items() if role in SIZES), *recipe.covariates]
    anywhere += [Filter.parse(text).column for text in recipe.where]
    derived = ["age"] * bool(recipe.birth_date)
    lacking = [name for name in own if not table.find(name)] + [
        name for name in anywhere if name not in derived and not any(t.find(name) for t in (table, *further))
    ]
    if not lacking:
        return
    used = {table.find(name) for name in (*own, *anywhere, *(recipe.id or "").split(","))}
    free, name = [each for each in table.distinct_names if each not in used], lacking[0]
    fix = f'If it has another name now, put that in {option("rename")}, as in "new name={name}".'
    if name == recipe.period:
        fix += f" If the whole table is one period, give that as {option('as_period')}."
    asked = Question(
        f"{table.name} has no column '{name}', which the recipe reads. {suggest(name, table.names)} {fix}",
        answers=[
            Answer(f"It is now {listed([each])}", {"rename": [f"{each}={name}"]})
            for each in free[:_MOST_ANSWERS]
        ],
    )
    asked.options = ("rename", *["as_period"] * (name == recipe.period))
    raise asked


def _with_period(table: Table, recipe: Recipe, label: str) -> Table:
    if not recipe.period or table.find(recipe.period):
        raise InputError(
            f"{option('as_period')} is for a table that lacks the column chosen as {option('period')}. "
            + ("Remove it." if recipe.period else "Give that column a name."),
            options=["as_period", "period"],
        )
    width = len(table.names)

    def blocks(columns: list[int]) -> Iterator[Block]:
        for arrays, rows in table.blocks([j for j in columns if j < width] or [0]):
            read, labels = iter(arrays), pa.array([label]).take(np.zeros(len(rows), np.int32))
            yield [next(read) if j < width else labels for j in columns], rows

    return replace(table, header=replace(table.header, names=[*table.names, recipe.period]), blocks=blocks)
