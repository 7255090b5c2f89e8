"""What a method fits: the study's analysed areas, renumbered, as plain arrays."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.design import Design, Outcomes, build_design, refuse_collinear
from surveillance.errors import InputError
from surveillance.graph import Graph, on_sphere
from surveillance.notices import Notice, note, warning
from surveillance.settings import Settings
from surveillance.solvers.regression.censoring import Censoring
from surveillance.solvers.regression.families import FAMILIES, Family
from surveillance.solvers.regression.glm import Regression
from surveillance.study import Study

FEWEST_MEASURED = 50
LARGEST_RELATIVE_ERROR = 0.3
DEFAULT_NEAREST = 5


def in_chosen_period(study: Study, label: str | None) -> Study:
    """The study that the setting `period` leaves. It keeps that one period, so choosing it again is safe."""
    if not label:
        return study
    if study.periods is None:
        raise InputError(
            f"The setting period={label} needs a study with periods. Name the table's column of them with "
            "--period, or leave the setting empty."
        )
    labels = list(study.periods["label"])
    if label not in labels:
        known = ", ".join(labels if len(labels) <= 12 else [*labels[:3], "...", *labels[-3:]])
        raise InputError(f"The study has no period '{label}'. Its periods are: {known}.")
    then = study.in_period(row := labels.index(label))
    periods = study.periods.iloc[[row]].assign(time=0.0).reset_index(drop=True)
    return replace(then, cells=then.cells.assign(period=0), periods=periods)


@dataclass(frozen=True, eq=False)
class ModelData:
    """Areas without data, and excluded ones, are left out; so are empty cells.

    uses_bounds: keep the areas whose suppressed counts have known bounds.
    values: the study of continuous values, where `study` recasts them as counts.
    """

    study: Study
    settings: Settings
    uses_bounds: bool = False
    values: Study | None = None

    @cached_property
    def rows(self) -> np.ndarray:
        """The analysed areas, as rows of `study.areas`."""
        usable = self.study.observed["crude"].notna().to_numpy()
        if self.uses_bounds:
            usable = usable | (self.study.by_area(self.study.hidden & (self.study.n > 0)) > 0)
        kept = usable & ~self._excluded()
        if kept.sum() < min(2, len(kept)):
            fix = (
                "Turn the exclusions off"
                if usable.sum() >= 2
                else "The others have suppressed counts: choose a method that uses their bounds"
                if self.study.hidden.any() and not self.uses_bounds
                else "Check the area IDs and the chosen columns"
            )
            raise InputError(
                f"Only {kept.sum()} of {len(kept)} areas can be analysed; a map needs two. {fix}."
            )
        return np.flatnonzero(kept)

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def family(self) -> Family:
        return FAMILIES[self.study.kind]

    @property
    def mean_family(self) -> Family:
        """For a regression that is to give means alone. On the log scale it has the log link."""
        return FAMILIES["poisson"] if self.settings.scale == "log" else self.family

    @cached_property
    def cell_rows(self) -> np.ndarray:
        """The analysed cells, as rows of `study.cells` and `study.strata`."""
        return np.flatnonzero(np.isin(self.study.cells["area"].to_numpy(), self.rows) & (self.study.n > 0))

    @cached_property
    def area(self) -> np.ndarray:
        """Each cell's area, numbered `0..size-1` and sorted."""
        return np.searchsorted(self.rows, self.study.cells["area"].to_numpy()[self.cell_rows])

    @cached_property
    def y(self) -> np.ndarray:
        """A hidden count is given its expectation on a map where only the covariates matter."""
        y = self.study.y[self.cell_rows]
        if (censoring := self.censoring) is None:
            return y
        if not self.least_cases.any():
            raise InputError(
                "Every count above zero is suppressed, with no lower bound, so nothing says how low the rate "
                "is. Use larger areas or fewer strata, or give the bounds with --suppressed, such as 1-10."
            )
        guess = np.minimum(censoring.low + 0.5, censoring.size / 2)
        y[censoring.cells] = guess * self.n[censoring.cells] / censoring.size
        plain = Regression(self.family, y, self.n, self.unchecked_design, censoring=censoring)
        return censoring.completed(y, self.n, plain.predictor(plain.fit(), np.zeros(self.size)))

    @cached_property
    def censoring(self) -> Censoring | None:
        """The bounds of the analysed cells whose counts were suppressed, if there are any."""
        hidden = np.flatnonzero(self.study.hidden[self.cell_rows])
        if not len(hidden):
            return None
        cells = self.study.cells.iloc[self.cell_rows[hidden]]
        names = ("cases_low", "cases_high", "total" if self.study.kind == "binomial" else "expected")
        return Censoring(self.family, hidden, *(cells[name].to_numpy(float, copy=True) for name in names))

    @cached_property
    def least_cases(self) -> np.ndarray:
        """Each cell's count, or its lower bound. For studies with bounds."""
        return self.study.cells["cases_low"].to_numpy(float)[self.cell_rows]

    @cached_property
    def has_hidden(self) -> np.ndarray:
        """Per area, whether its total is partly an estimate, which must never be shown as a count."""
        return self.by_area(self.study.hidden[self.cell_rows]) > 0

    @cached_property
    def is_uniform(self) -> bool:
        """Whether nobody is a case, or everybody, so that no model has a finite level."""
        everybody = self.study.kind == "binomial" and np.allclose(self.y, self.n, 1e-12, 0)
        return self.study.kind != "gaussian" and bool(everybody or self.y.sum() < 1e-8)

    @cached_property
    def period(self) -> np.ndarray:
        """Each cell's row of `study.periods`."""
        return self.study.cells["period"].to_numpy(np.int64)[self.cell_rows]

    @cached_property
    def n(self) -> np.ndarray:
        return self.study.n[self.cell_rows]

    @cached_property
    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """`y` and `n` summed by area."""
        return self.by_area(self.y), self.by_area(self.n)

    @cached_property
    def inflation(self) -> np.ndarray:
        """Per area, how much unequal weights inflate the variance that the weighted likelihood assumes."""
        if self.study.kind != "binomial":
            return np.ones(self.size)
        squares = self.study.cells["squared_weights"].to_numpy(float)[self.cell_rows]
        n = self.by_area(self.study.n[self.cell_rows])
        return n / (n**2 / self.by_area(squares))

    @cached_property
    def strata(self) -> pd.DataFrame:
        """The covariates of each analysed cell."""
        return self.study.strata[list(self.study.covariates)].iloc[self.cell_rows].reset_index(drop=True)

    @cached_property
    def unchecked_design(self) -> Design:
        """The model columns, for work that must go on where a covariate's own effect has no estimate."""
        return build_design(
            self.strata[self._varying], self.area, self.study.n[self.cell_rows], self._outcomes()
        )

    @cached_property
    def design(self) -> Design:
        """The model columns. Refuses a constant or collinear covariate by name."""
        all_vary = len(self._varying) == self.strata.shape[1]
        design = self.unchecked_design if all_vary else build_design(self.strata, self.area, self.n)
        refuse_collinear(design)
        return design

    @property
    def separation_notes(self) -> tuple[Notice, ...]:
        """Names the terms whose effects are finite only by their prior."""
        if not (terms := self.unchecked_design.separated):
            return ()
        text = (
            "The data give no finite effect for {terms}, as happens when a group has no known cases, or only "
            "cases. A weak prior keeps such effects finite. Rates can be quoted, but these effects cannot."
        )
        return (note("separated-terms", text, terms=", ".join(terms)),)

    @cached_property
    def xy_km(self) -> np.ndarray:
        return self.study.areas[["x_km", "y_km"]].to_numpy(float)[self.rows]

    @cached_property
    def points(self) -> np.ndarray:
        """Centroids in three dimensions, for nearness that is right anywhere on the globe."""
        return on_sphere(*self.study.areas[["lon", "lat"]].to_numpy(float)[self.rows].T)

    @cached_property
    def graph(self) -> Graph:
        """Neighbours among the analysed areas, so connectivity is judged after every exclusion."""
        return self.graph_with(self.settings.nearest)

    def graph_with(self, nearest: int | None) -> Graph:
        """The graph for another number of nearest neighbours, if the settings use them."""
        graph = self._unlinked(nearest)
        graph = graph.linked(self.points) if self.settings.islands == "link" else graph
        return graph.by_inverse_distance(self.points) if self.settings.neighbours == "knn" else graph

    @property
    def graph_warnings(self) -> tuple[Notice, ...]:
        """What a method that uses the graph should say about its connectivity."""
        graph = self._unlinked(self.settings.nearest)
        groups = int(graph.components.max()) + 1
        if groups == 1:
            return ()
        figures = {"groups": groups, "alone": np.sum(graph.degree == 0)}
        alone = ", {alone} of them a single area with no neighbour" if figures["alone"] else ""
        found = "The analysed areas form {groups} separate groups" + alone + "."
        if self.settings.islands == "link":
            return (warning("islands-linked", found + " Each was linked to its nearest area.", **figures),)
        apart = " They were kept apart, so a lone area is not smoothed and cannot be an outlier."
        return (warning("islands-kept", found + apart, **figures),)

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """Sum one value per analysed cell into one per analysed area."""
        return np.bincount(self.area, values, self.size)

    def with_cells(self, y: np.ndarray, n: np.ndarray, study: Study) -> ModelData:
        """The same areas, with stand-ins for the hidden cells that are then taken as observed."""
        other = copy(self)
        kept = {name: getattr(self, name) for name in ("rows", "cell_rows", "inflation", "has_hidden")}
        vars(other).update(kept, study=study)
        vars(other).update(y=y, n=n, totals=(self.by_area(y), self.by_area(n)), censoring=None)
        return other

    @cached_property
    def _varying(self) -> list[str]:
        return [name for name, column in self.strata.items() if (column != column.iloc[0]).any()]

    def _outcomes(self) -> Outcomes | None:
        study = self.study
        if study.kind == "gaussian":
            return None
        cells = study.cells.iloc[self.cell_rows]
        fewest, most = (
            cells.get(name, cells["cases"]).to_numpy(float) for name in ("cases_low", "cases_high")
        )
        people = cells["total"].to_numpy(float) if study.kind == "binomial" else np.inf
        return Outcomes(fewest > 0, most < people * (1 - 1e-12))

    def _unlinked(self, nearest: int | None) -> Graph:
        if self.settings.neighbours == "knn":
            return Graph.nearest(self.points, nearest or DEFAULT_NEAREST)
        edges = self.study.edges
        if self.settings.neighbours == "rook":
            edges = edges[edges["rook"]]
        return Graph.from_pairs(len(self.study.areas), edges["u"], edges["v"]).subgraph(self.rows)

    def _excluded(self) -> np.ndarray:
        study = self.study
        if not self.settings.exclusions:
            return np.zeros(len(study.areas), bool)
        if self.study.kind == "gaussian":
            raise InputError("The exclusions apply to counts, not to continuous values. Turn them off.")
        # A suppressed count gets the benefit of the doubt.
        cases = study.by_area(study.cells["cases_high" if study.hidden.any() else "cases"].to_numpy(float))
        if self.study.kind == "poisson":  # no head count; the relative error is 1 / sqrt(cases)
            return cases * LARGEST_RELATIVE_ERROR**2 < 1
        total = study.by_area(study.cells["total"].to_numpy(float))
        imprecise = cases * LARGEST_RELATIVE_ERROR**2 < 1 - cases / np.maximum(total, 1)
        return (total < FEWEST_MEASURED) | imprecise
