"""Predictions for areas that have no data, from the analysed areas around them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from surveillance.graph import Graph, on_sphere
from surveillance.inference.estimates.best import TAIL, BestEstimate, area_shift
from surveillance.inference.standardisation import Mix
from surveillance.model_data import ModelData
from surveillance.solvers.regression.mixture import Mixture

RINGS = 3  # farther from any data, a prediction would say nothing about the place


@dataclass(frozen=True, eq=False)
class Gaps:
    """Rows are the areas that were not analysed. Only those without data are predicted.

    Suppressed and excluded areas are not: they were picked out by their counts, so their neighbours mislead.
    """

    shares: sparse.csr_array  # of each analysed area in the prediction
    distance: np.ndarray  # from the data, as the variance of so many steps along an edge; NaN if too far

    @classmethod
    def of(cls, data: ModelData) -> Gaps | None:
        study, size = data.study, len(data.study.areas)
        waiting = study.observed["crude"].isna() & study.areas["status"].ne("suppressed_in_source")
        if not (waiting := waiting.to_numpy(copy=True)).any():
            return None
        touching, distance = _neighbours(data, waiting).adjacency, np.full(size, np.nan)
        shares = sparse.csr_array((np.ones(data.size), (data.rows, np.arange(data.size))), (size, data.size))
        distance[data.rows] = 0
        for _ in range(RINGS):
            known = np.isfinite(distance)
            count = touching @ known.astype(float)
            ring = waiting & ~known & (count > 0)
            mean = sparse.diags_array(ring / np.maximum(count, 1)) @ touching
            distance[ring] = (mean @ np.nan_to_num(distance))[ring] + 1 / count[ring]
            shares = shares + mean @ shares
        others = np.delete(np.arange(size), data.rows)
        return cls(shares[others], distance[others]) if np.isfinite(distance[others]).any() else None

    def fill(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.distance), np.nan, self.shares @ values)

    def interval(self, best: BestEstimate, mix: Mix) -> np.ndarray:
        """The predictive median between its limits. An area's covariates are its neighbours'."""
        design, fit = best.model.design, best.varied
        if fit is None:
            return np.array([self.fill(row) for row in best.interval(best.model.area_mean)])
        shift, flat = (area_shift(design, each[:-1]) for each in (fit.coefficients, best.flat.coefficients))
        unknown = np.maximum(self.shares @ shift**2 - (self.shares @ shift) ** 2, 0)
        ordinary = (
            self.shares @ fit.field_variance + fit.spatial * np.nan_to_num(self.distance) + fit.ordinary
        )
        variances = [ordinary, ordinary + best.flat.unit, 0 * ordinary + best.flat.covariance[-1, -1]]
        levels = self.shares @ np.column_stack([fit.field + shift, fit.field + shift, flat])
        chance, sds = best.chance_varied, np.sqrt(variances + unknown)
        weights = np.array([chance * (1 - fit.share), chance * fit.share, 1 - chance])
        prior = Mixture(weights, levels.T + best.coefficients[-1], sds, 0 * sds)
        lower, middle, upper = mix.rate(
            np.array([prior.quantile(p) for p in (TAIL, 0.5, 1 - TAIL)]), best.coefficients
        )
        return np.where(np.isnan(self.distance), np.nan, [lower, middle, upper])


def _neighbours(data: ModelData, waiting: np.ndarray) -> Graph:
    """Touching areas. An island without data is linked to its nearest area, if the settings link islands."""
    areas, edges = data.study.areas, data.study.edges
    graph = Graph.from_pairs(len(areas), edges["u"], edges["v"])
    lone = np.flatnonzero(waiting & (graph.degree == 0))
    if data.settings.islands == "keep" or not len(lone):
        return graph
    points = on_sphere(*areas[["lon", "lat"]].to_numpy(float).T)
    others = np.delete(np.arange(len(areas)), lone)
    nearest = others[KDTree(points[others]).query(points[lone])[1]]
    return Graph.from_pairs(len(areas), np.append(graph.u, lone), np.append(graph.v, nearest))
