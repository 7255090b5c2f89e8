"""A crosswalk's pieces in the terms of a map that knows the source areas too, and the rows that they make.

A piece takes its share of both the cases and the people, so it carries just that share of the information:
splitting an area widens its intervals, and all sums are kept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveillance.intake.crosswalks.vintages import moved_periods
from surveillance.intake.matching.area_ids import AreaIndex, id_key
from surveillance.intake.matching.area_map import Map
from surveillance.intake.matching.id_columns import read_ids
from surveillance.intake.planning import Plan
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report
from surveillance.intake.weighting.by_area import located
from surveillance.intake.weighting.population import Population
from surveillance.notices import note

OUTSIDE = "outside the map, by the crosswalk"
_NOT_AMOUNTS = ("weight", "suppressed")
_WHOLE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Pieces:
    """geography: the map's own areas, of which there are `size`, and after them the other source areas.

    table: `source`, `target` and `weight`, by the numbers of those areas, for the pieces on the map.
    is_source, is_target: per area. An ID that survives a Census is both.
    """

    plan: Plan
    geography: Map
    size: int
    table: pd.DataFrame
    is_source: np.ndarray
    is_target: np.ndarray

    @classmethod
    def of(cls, plan: Plan) -> Pieces:
        assert plan.crosswalk
        own, given = plan.geography, plan.crosswalk.pieces
        stated = set(map(id_key, read_ids(plan.table, plan.recipe.id or "", "id").texts))
        is_wanted = given["target"].isin(own.index.by_key) | given["source"].isin(stated)
        ids = [*own.index.ids, *sorted(set(given["source"][is_wanted]) - own.index.by_key.keys())]
        index, made = AreaIndex(ids), own.made._replace(attributes=pd.DataFrame(index=range(len(ids))))
        table = given.assign(
            source=given["source"].map(index.by_key), target=given["target"].map(own.index.by_key)
        )
        ends = (np.isin(np.arange(len(ids)), table[end]) for end in ("source", "target"))
        table = table.dropna().query("weight > 0").astype({"source": int, "target": int})
        return cls(plan, replace(own, made=made, index=index), len(own.index.ids), table, *ends)

    @property
    def only_source(self) -> np.ndarray:
        return self.is_source & ~self.is_target

    @property
    def only_target(self) -> np.ndarray:
        return self.is_target & ~self.is_source

    def parts(self, area: np.ndarray, is_old: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each part's row, target and weight. A row stays whole unless it `is_old` and has a source's ID."""
        moves = is_old & self.is_source[area]
        stays = np.flatnonzero(~moves & (area < self.size))
        parts = pd.DataFrame({"row": np.flatnonzero(moves), "source": area[moves]}).merge(self.table)
        kept = pd.DataFrame({"row": stays, "target": area[stays], "weight": 1.0})
        parts = pd.concat([parts, kept]).sort_values(["row", "target"])
        row, target, weight = (parts[name].to_numpy() for name in ("row", "target", "weight"))
        return row, target, np.where(weight > _WHOLE, 1, weight)

    def moved(self, rows: Rows, row: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Rows:
        taken = rows.take(row)
        measures = {name: v if name in _NOT_AMOUNTS else v * weight for name, v in taken.measures.items()}
        if "cases_low" in measures:  # the likelihood of a hidden count needs whole bounds
            measures |= {
                "cases_low": np.floor(measures["cases_low"]),
                "cases_high": np.ceil(measures["cases_high"]),
            }
        reached = self.table["target"][self.table["source"].isin(rows.suppressed)]
        moved = replace(
            taken,
            area=target,
            measures=measures,
            behind=taken.file_rows * (np.diff(row, prepend=-1) > 0),
            suppressed=np.union1d(reached, rows.suppressed[rows.suppressed < self.size]).astype(int),
        )
        return rows.restated(moved, OUTSIDE)

    def denominators(self, people: Rows, file: str, report: Report) -> Rows:
        """Their own IDs say which periods to move, since a population may have been counted back in time."""
        recipe = self.plan.recipe
        if people.periods is None or (self.only_source | self.only_target)[people.area].any():
            recipe = recipe.model_copy(update={"crosswalk_until": None})
        is_old = moved_periods(people, self.only_source, self.only_target, recipe, Report())
        if is_old.any():
            _tell_moved(file, report)
        period = np.zeros(len(people), int) if people.period is None else people.period
        return self.moved(people, *self.parts(people.area, is_old[period]))

    def population(self, report: Report) -> Population | None:
        """The population to weight to, with its people on the map's areas."""
        given = self.plan.population
        if given is None or (found := located(given, self.geography, self.plan.recipe)).area is None:
            return given
        area, known = found.area, np.flatnonzero(found.area >= 0)
        time = found.labels.groupby(list(found.times)).ngroup().to_numpy() if found.times else 0 * area
        old, new = (
            np.bincount(time[known], only[area[known]]) for only in (self.only_source, self.only_target)
        )
        if not (old > new).any():
            return given
        _tell_moved(found.name, report)
        row, target, weight = self.parts(area[known], (old > new)[time[known]])
        off = np.flatnonzero(area < 0)  # they still count in the whole map's shares
        row, target, weight = (
            np.append(known[row], off),
            np.append(target, area[off]),
            np.append(weight, off * 0 + 1),
        )
        labels = found.labels.iloc[row].reset_index(drop=True)
        return replace(
            found, labels=labels, counts=found.counts[row] * weight, rows=found.rows[row], area=target
        )


def _tell_moved(file: str, report: Report) -> None:
    report.withdraw("crosswalk-unused")
    report.add(note("crosswalk-people", "The people in {file} were moved by the crosswalk.", file=file))
