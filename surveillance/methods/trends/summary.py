"""From the pieces' arrays to a Result: rates for the standard mix, a step for each setting of the sliders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from surveillance.inference.likelihood import Z95
from surveillance.inference.standardisation import Mix
from surveillance.method import Piece
from surveillance.methods.trends.history import ENDED
from surveillance.methods.trends.series import slope_of
from surveillance.methods.trends.settings import FLAT, TrendSettings
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, warning
from surveillance.progress import tick
from surveillance.result import Result, Step

AXES = {"space": "Smoothing in space", "time": "Smoothing in time", "fdr": "False discovery rate"}
FDR_STEPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2)
SHAPES_KEPT = (1, 2, 3, 5, 8, 14, 28, 60)
CLEAR_GAIN = 12.0  # in AIC: flat data seldom gain as much from any smoothing
DEPENDENT = 0.15
OVERALL = {"rate": "estimate", "lower": "estimate_lower", "upper": "estimate_upper"}
SIDES = {"": 0.0, "_lower": -Z95, "_upper": Z95}


@dataclass(frozen=True, eq=False)
class Summary:
    """found: the first piece. Its tables are areas x periods, and the result's are the other way round."""

    data: ModelData
    settings: TrendSettings
    found: Piece

    def result(self, paths: Sequence[Piece]) -> Result:
        rates = sorted({*FDR_STEPS, self.settings.fdr})
        verdicts = [self._verdicts(rate) for rate in rates]
        fits = [
            dict(zip(path, each, strict=True)) for path in paths for each in zip(*path.values(), strict=True)
        ]
        steps = []
        for done, fit in enumerate(fits):
            tick(done / len(fits))
            for time, kept in self._times().items():
                trend, layers, scores = self._trend(fit, kept)
                for rate, (flags, verdict) in zip(rates, verdicts, strict=True):
                    steps.append(
                        Step(
                            {"space": float(fit["space"]), "time": time, "fdr": rate},
                            scores,
                            layers | verdict | self._latest,
                            coefficients=self._coefficients,
                            tables={"course": self._course},
                            periods={"trend": trend, **self._estimates, "flag": flags},
                        )
                    )
        aic = np.array(
            [step.scores["aic"] - CLEAR_GAIN * (step.penalties["space"] >= FLAT) for step in steps]
        )
        selected = int(np.argmin(aic[:: len(rates)].round(5))) * len(rates) + rates.index(self.settings.fdr)
        return Result(
            self.data.study,
            self.data.rows,
            tuple(steps),
            selected,
            AXES,
            ("aic", "bic"),
            "trend",
            reference=self.data.design.reference,
            details=self._details(rates),
            warnings=(*self.data.graph_warnings, *self._notices()),
        )

    @cached_property
    def _periods(self) -> pd.DataFrame:
        assert self.data.study.periods is not None
        return self.data.study.periods

    @cached_property
    def _mix(self) -> Mix:
        return Mix.of(self.data)

    def _standard(self, level: np.ndarray) -> np.ndarray:
        """Periods x areas: the rate for the standard mix of people."""
        found = self.found
        alpha = found["alpha"][: len(found["local_terms"])] * ~found["local_terms"]
        return np.ascontiguousarray(self._mix.rate(level, alpha).T)

    @cached_property
    def _area_effect(self) -> np.ndarray:
        design = self.data.design
        return design.area_level @ self.found["alpha"][design.patient.shape[1] :]

    @cached_property
    def _usual_conditions(self) -> np.ndarray:
        """For each period, what the covariates of areas add on average. An estimate has the area's own."""
        effects = self.found["local"] + self._area_effect[:, None]
        return np.average(effects, axis=0, weights=self.data.totals[1])

    @cached_property
    def _last_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The area, share and covariates' effect of each cell in its area's latest period with data."""
        data, design = self.data, self.data.design
        last = data.period[np.cumsum(np.bincount(data.area)) - 1]
        cells = np.flatnonzero(data.period == last[data.area])
        area, effect = data.area[cells], design.patient @ self.found["alpha"][: design.patient.shape[1]]
        return area, data.n[cells] / np.bincount(area, data.n[cells])[area], effect[design.pattern[cells]]

    def _own_people(self, level: np.ndarray) -> np.ndarray:
        area, share, effect = self._last_cells
        return np.bincount(area, share * self.data.family.mean(level[area] + effect))

    @cached_property
    def _estimates(self) -> dict[str, np.ndarray]:
        level, error = self.found["level"] + self.found["local"], self.found["error"]
        return {f"estimate{side}": self._standard(level + z * error) for side, z in SIDES.items()}

    @cached_property
    def _latest(self) -> dict[str, np.ndarray]:
        """The layers that no slider moves."""
        found, whole = self.found, self._course["estimate"].iloc[-1]
        layers = {name: found[name] for name in ("effect", "p_value", "q_value")}
        layers |= {name: values[-1] for name, values in self._estimates.items()}
        versus = (layers["estimate_lower"] > whole).astype(np.int8) - (layers["estimate_upper"] < whole)
        change = (found["level"] + found["local"]) @ slope_of(self._periods["time"].to_numpy())
        layers |= {f"change{side}": change + z * found["change_error"] for side, z in SIDES.items()}
        return layers | {"versus": versus, "fitted": self._own_people(found["level"][:, -1])}

    def _verdicts(self, rate: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        found, period = self.found, np.arange(len(self._periods))[:, None]
        is_outlier = found["q_value"] <= rate
        during = is_outlier & (found["first"] <= period) & (period < found["after"])
        flags = (during * np.sign(found["effect"])).astype(np.int8)
        since = np.where(found["history"] == ENDED, found["after"], found["first"]) + 1
        _, direction, q_value = found["drift"]
        return flags, {
            "flag": flags[-1],
            "drift": (direction * (q_value <= rate)).astype(np.int8),
            "history": (found["history"] * is_outlier).astype(np.int8),
            "since": (since * is_outlier).astype(np.int16),
        }

    def _times(self) -> dict[float, int]:
        """Each smoothing in time, from the greatest, and the number of shapes that it keeps."""
        periods, most = self.found["shapes"].shape
        if self.settings.time:
            return {self.settings.time: int(np.clip(round(periods / self.settings.time), 1, most))}
        return {float(f"{periods / kept:.3g}"): kept for kept in sorted({min(k, most) for k in SHAPES_KEPT})}

    def _trend(self, fit: Piece, kept: int) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, float]]:
        found, design = self.found, self.data.design
        baseline = found["course"] + fit["sizes"][:kept].T @ found["shapes"][:, :kept].T
        trend = self._standard(baseline + self._usual_conditions)
        layers = {
            "baseline": self.data.family.mean(baseline[:, -1]),
            "adjusted": self._own_people(baseline[:, -1] + self._area_effect),
            "zone": fit["zone"][kept - 1],
            "trend": trend[-1],
        }
        squares = float(fit["squares"][:kept].sum() + found["squares"][kept:].sum())
        # The course holds each shape's mean.
        df = float(np.sum(fit["zones"][:kept] - 1) + len(found["course"]) + len(design.terms))
        charges = {"aic": 2, "bic": np.log(baseline.size)}
        scores = {name: float(squares + charge * df) for name, charge in charges.items()}
        return trend, layers, {"log_likelihood": -squares / 2, "df": df} | scores

    @cached_property
    def _course(self) -> pd.DataFrame:
        """The whole map. An area keeps its place in a period that it missed, so that gaps move nothing."""
        data, periods = self.data, len(self._periods)
        cells = data.study.cells.iloc[data.cell_rows]
        y, n = (
            np.bincount(data.period, each[data.cell_rows], periods) for each in (data.study.y, data.study.n)
        )
        total = np.bincount(data.period, cells["expected" if "expected" in cells else "total"], periods)
        cases = np.bincount(data.period, cells["cases"], periods) if "cases" in cells else np.nan
        size = np.bincount(data.period * data.size + data.area, data.n, periods * data.size).reshape(
            periods, -1
        )
        size = np.where(size > 0, size, size.sum(axis=0) / (size > 0).sum(axis=0))
        level = data.family.link(np.average(self._estimates["estimate"], axis=1, weights=size))
        limits = {
            f"estimate{side}": data.family.mean(level + z * self.found["course_error"])
            for side, z in SIDES.items()
        }
        observed = {"cases": cases, "total": total, "crude": y / np.where(n > 0, n, np.nan)}
        return pd.DataFrame({"period": self._periods["label"].to_numpy()} | observed | limits)

    @cached_property
    def _coefficients(self) -> pd.DataFrame | None:
        alpha, se = self.found["alpha"], self.found["alpha_error"]
        limits = {"lower": alpha - Z95 * se, "upper": alpha + Z95 * se}
        table = pd.DataFrame({"term": self.data.design.terms, "estimate": alpha, "se": se} | limits)
        return table if len(table) else None

    def _details(self, rates: Sequence[float]) -> dict[str, Any]:
        found, course, time = (
            self.found,
            self._course["estimate"].to_numpy(),
            self._periods["time"].to_numpy(),
        )
        change = self.data.family.link(course) @ slope_of(time)
        margin = Z95 * np.linalg.norm(found["course_error"] * slope_of(time))
        district, _, q_value = found["drift"]
        effect = float(found["detectable"])
        ratio = None
        if self.data.study.kind != "gaussian":
            ratio = float(self.data.family.mean(self.data.family.link(course[-1]) + effect) / course[-1])
        return {
            "change": {
                "estimate": float(change),
                "lower": float(change - margin),
                "upper": float(change + margin),
            },
            "districts": {str(rate): len(np.unique(district[q_value <= rate])) for rate in rates},
            "dependence": float(found["dependence"]),
            "leftover_sd": float(found["leftover_sd"]),
            "standard": "" if found["local_terms"].all() else self._mix.label,
            "overall": {name: float(self._course[column].iloc[-1]) for name, column in OVERALL.items()}
            | {"crude": float(found["crude"])},
            "detectable": {"effect": effect, "ratio": ratio},
        }

    def _notices(self) -> list[Notice]:
        notices, dependence = [], float(self.found["dependence"])
        if dependence >= DEPENDENT:
            notices.append(
                note(
                    "periods-dependent",
                    "Chance variation carries over between periods (correlation {correlation:.2f}), as when "
                    "the same people are measured again. The tests and intervals allow for that.",
                    correlation=dependence,
                )
            )
        if self.data.study.kind != "gaussian" and self.found["leftover_sd"] >= np.log(2):
            notices.append(
                warning(
                    "wide-variation",
                    "Ordinary areas here often differ from their surroundings twofold or more, so only very "
                    "large departures can be outliers.",
                )
            )
        return notices
