"""One study's fit: the hierarchical model's posterior, the outliers, and what the baseline is fused from."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from surveillance.inference.estimates.best import model_graph
from surveillance.method import Piece
from surveillance.methods.trends.drift import find_drift
from surveillance.methods.trends.fields import Field, Shapes, make_fields
from surveillance.methods.trends.history import ENDED, WORKING_FDR, Search
from surveillance.methods.trends.panel import local_terms, make_table, mean_effect
from surveillance.model_data import ModelData
from surveillance.progress import portion
from surveillance.solvers.fusion.fused_lasso import FusedLasso
from surveillance.solvers.hierarchical.over_time.flat import fit_course
from surveillance.solvers.hierarchical.over_time.posterior import averaged
from surveillance.solvers.hierarchical.over_time.propagation import Propagation
from surveillance.solvers.hierarchical.surprise import q_values

SET_ASIDE = 1e-6  # an outlier's weight in the baseline


class TrendModel:
    def __init__(self, data: ModelData) -> None:
        assert data.study.periods is not None
        self.data, self.table, time = data, make_table(data), data.study.periods["time"].to_numpy(float)
        self.flat = fit_course(self.table, time)
        self.fit = Propagation(self.table, time, model_graph(data), self.flat)
        with portion(0, 0.8):
            self.converged = self.fit.run()
        self.search = Search.of(self.fit, data.study.apportioned[data.rows])
        self.histories = self.search.histories(data.graph.degree > 0)
        self.q_value = q_values(self.histories.p_value)
        self.shapes = Shapes.of(time, self.fit.at.information.sum(axis=0))

    @cached_property
    def shown(self) -> tuple[np.ndarray, list[Field]]:
        """The course and fields of the baseline on the map. Only sampling error counts as noise there, and
        only today's outliers are set aside, so no place that is extreme but unflagged is smoothed away."""
        is_outlier = (self.q_value <= WORKING_FDR) & (self.histories.history != ENDED)
        trust = np.where(is_outlier, SET_ASIDE, 1)
        return make_fields(self.data.graph, self.shapes, self.fit, 0 * self.fit.own_variance, trust)

    def findings(self) -> Piece:
        """All that no slider moves."""
        data, fit, now, (course, fields) = self.data, self.fit, self.fit.parameters, self.shown
        posterior, is_local = averaged(self.flat, fit), local_terms(self.table)
        _, beyond_own = make_fields(data.graph, self.shapes, fit, fit.own_variance, np.ones(data.size))
        about_neighbours = now.ordinary + now.spatial / max(fit.graph.degree.mean(), 1)
        limit = self.search.detectable(int(np.sum(self.q_value <= WORKING_FDR)))
        return (
            posterior._asdict()
            | self.histories._asdict()
            | {
                "q_value": self.q_value,
                "course": course,
                "shapes": self.shapes.values,
                "squares": np.array([field.weight @ field.value**2 for field in fields]),
                "local_terms": is_local,
                "local": mean_effect(self.table, posterior.slopes[: len(is_local)] * is_local),
                "drift": find_drift(beyond_own, FusedLasso(data.graph), data.points),
                "crude": self._latest_crude(),
                "dependence": np.array(now.carry),
                "leftover_sd": np.sqrt(about_neighbours @ [1, 0, 1]),
                "detectable": np.array([limit["effect"], limit["ratio"]], float),
                "converged": np.array(self.converged),
            }
        )

    def _latest_crude(self) -> np.ndarray:
        """The whole map's rate in the latest period, with each hidden count at its expectation."""
        data, table, y = self.data, self.table, self.data.y
        if data.censoring is not None:
            eta = table.model.predictor(
                np.append(self.fit.shared.slopes, 0), self.fit.level.flat[table.slots]
            )
            y = data.censoring.completed(y, data.n, eta)
        is_latest = data.period == table.shape[1] - 1
        return y[is_latest].sum() / max(data.n[is_latest].sum(), 1e-300)
