"""What a method fits: the study's analysed areas, renumbered, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.design import Design, build_design, refuse_collinear, refuse_separated
from surveillance.errors import InputError
from surveillance.graph import Graph, on_sphere
from surveillance.settings import Settings
from surveillance.solvers.regression.families import FAMILIES, Family
from surveillance.study import Study

FEWEST_MEASURED = 50
LARGEST_RELATIVE_ERROR = 0.3
DEFAULT_NEAREST = 5


@dataclass(frozen=True, eq=False)
class ModelData:
    """Areas without data, and excluded ones, are left out; so are empty cells."""

    study: Study
    settings: Settings

    @cached_property
    def rows(self) -> np.ndarray:
        """The analysed areas, as rows of `study.areas`."""
        usable = self.study.observed["crude"].notna().to_numpy()
        kept = usable & ~self._excluded()
        if kept.sum() < 2:
            fix = (
                "Turn the exclusions off"
                if usable.sum() >= 2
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
        return self.study.y[self.cell_rows]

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
        return self.totals[1] / self.study.observed["effective"].to_numpy()[self.rows]

    @cached_property
    def strata(self) -> pd.DataFrame:
        """The covariates of each analysed cell."""
        return self.study.strata[list(self.study.covariates)].iloc[self.cell_rows].reset_index(drop=True)

    @cached_property
    def design(self) -> Design:
        """The model columns. Refuses a constant, collinear or separating covariate by name."""
        design = build_design(self.strata, self.area, self.n)
        refuse_collinear(design)
        if self.study.kind != "gaussian":
            has_others = self.y < self.n * (1 - 1e-12) if self.study.kind == "binomial" else self.n > 0
            refuse_separated(self.strata, self.y > 0, has_others)
        return design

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
    def graph_warnings(self) -> tuple[str, ...]:
        """What a method that uses the graph should say about its connectivity."""
        graph = self._unlinked(self.settings.nearest)
        groups = int(graph.components.max()) + 1
        if groups == 1:
            return ()
        found = (
            f"The analysed areas form {groups} separate groups, {np.sum(graph.degree == 0)} of them "
            "a single area with no neighbour."
        )
        if self.settings.islands == "link":
            return (f"{found} Each was linked to its nearest area.",)
        return (f"{found} They were kept apart, so a lone area is not smoothed and cannot be an outlier.",)

    def by_area(self, values: np.ndarray) -> np.ndarray:
        """Sum one value per analysed cell into one per analysed area."""
        return np.bincount(self.area, values, self.size)

    def _unlinked(self, nearest: int | None) -> Graph:
        if self.settings.neighbours == "knn":
            return Graph.nearest(self.points, nearest or DEFAULT_NEAREST)
        edges = self.study.edges
        if self.settings.neighbours == "rook":
            edges = edges[edges["rook"]]
        return Graph.from_pairs(len(self.study.areas), edges["u"], edges["v"]).subgraph(self.rows)

    def _excluded(self) -> np.ndarray:
        observed = self.study.observed
        if not self.settings.exclusions:
            return np.zeros(len(observed), bool)
        if self.study.kind == "gaussian":
            raise InputError("The exclusions apply to counts, not to continuous values. Turn them off.")
        cases, total = observed["cases"].to_numpy(), observed["total"].to_numpy()
        if self.study.kind == "poisson":  # no head count; the relative error is 1 / sqrt(cases)
            return cases * LARGEST_RELATIVE_ERROR**2 < 1
        return (total < FEWEST_MEASURED) | (cases * LARGEST_RELATIVE_ERROR**2 < 1 - cases / total)
