"""An aggregate table's rows, with the columns that tell those of one area apart."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveillance.intake.findings import ColumnRole, Role, TableName
from surveillance.intake.recipe import Recipe
from surveillance.intake.records.rows import ID, TIME, Rows, number_cells
from surveillance.intake.structure.labels import Dimension, cells_of, find_dimensions, find_key
from surveillance.intake.structure.sums import Amounts
from surveillance.intake.tables.header import name_key


@dataclass(frozen=True, eq=False)
class Layout:
    """A unit is an area at one time. `chosen` dimensions are not summed over.

    roles: by column, those that the analyst gave or that a saved recipe holds.
    """

    file: str
    table: TableName
    area: np.ndarray
    unit: np.ndarray
    dimensions: list[Dimension]
    chosen: Collection[str]
    roles: dict[str, ColumnRole]
    amounts: Amounts | None  # None for values, which do not add up

    @classmethod
    def of(cls, rows: Rows, chosen: Collection[str], recipe: Recipe) -> Layout | None:
        """None if each area has one row at a time, and none of them is known to be a total."""
        place = places(rows, recipe)
        unit = number_cells(place, [rows.columns[TIME].ranks()] if TIME in rows.columns else [])
        roles = {name: role for name in rows.columns if (role := recipe.role_of(name, rows.table))}
        if unit.max() + 1 == len(rows) and not any(each.role == "total" for each in roles.values()):
            return None
        ignored = {name for name, each in roles.items() if each.role == "ignored" and name not in chosen}
        labels = {name: column for name, column in rows.columns.items() if name not in {ID, TIME, *ignored}}
        periods = {name for name, each in roles.items() if each.role == "period"}
        dimensions = [
            replace(each, is_period=each.name in periods, date_order=recipe.date_order)
            for each in find_dimensions(labels, {*chosen, *roles}, place)
        ]
        file, amounts = rows.columns[ID].file, _amounts(rows, recipe)
        return cls(file, rows.table, place, unit, dimensions, chosen, roles, amounts)

    def take(self, keep: np.ndarray) -> Layout:
        if keep.all():
            return self
        return replace(
            self,
            area=self.area[keep],
            unit=self.unit[keep],
            dimensions=[each.take(keep) for each in self.dimensions],
            amounts=self.amounts.take(keep) if self.amounts else None,
        )

    def without(self, column: str) -> Layout:
        return replace(self, dimensions=[each for each in self.dimensions if each.name != column])

    @cached_property
    def key(self) -> list[Dimension]:
        return find_key(self.unit, self.area, self.dimensions, {*self.chosen, *self.roles})

    def cells(self) -> np.ndarray:
        return cells_of(self.unit, (each for each in self.dimensions if each.name in self.chosen))

    def role(self, dimension: Dimension) -> Role | None:
        return self.roles[dimension.name].role if dimension.name in self.roles else None


def places(rows: Rows, recipe: Recipe) -> np.ndarray:
    """Each row's area as the table names it, which is before any rolling up."""
    return rows.columns[ID].ranks() if recipe.roll_up else rows.area


def is_among(dimension: Dimension, names: Collection[str]) -> bool:
    return any(name_key(part.name) in map(name_key, names) for part in dimension.parts or [dimension])


def _amounts(rows: Rows, recipe: Recipe) -> Amounts | None:
    if {"value", "share"} & {*rows.measures}:
        return None
    ends = [rows.bounds] if "cases" in rows.measures and not recipe.frequency else []
    if has_size := not {"total", "expected"}.isdisjoint(rows.measures):
        ends.append((np.nan_to_num(rows.size), np.where(np.isnan(rows.size), np.inf, rows.size)))
    low, high = np.maximum(ends, 0).transpose(1, 0, 2)  # a correction can be negative
    return Amounts(low, high, has_size and len(ends) > 1)
