"""Link-scale levels as rates: for the standard mix, for an area's own people, and for the whole map."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.inference.estimates.best import area_shift, model_graph
from surveillance.inference.estimates.gaps import Gaps
from surveillance.inference.likelihood import Z95
from surveillance.inference.standardisation import Mix
from surveillance.method import Piece
from surveillance.model_data import ModelData
from surveillance.solvers.hierarchical.over_time.cells import posterior_mean
from surveillance.solvers.hierarchical.over_time.posterior import LevelPosterior

SIDES = {"": 0.0, "_lower": -Z95, "_upper": Z95}


@dataclass(frozen=True, eq=False)
class Rates:
    """found: the first piece. Its tables are areas x periods, and a result's are the other way round."""

    data: ModelData
    found: Piece

    @cached_property
    def periods(self) -> pd.DataFrame:
        assert self.data.study.periods is not None
        return self.data.study.periods

    @cached_property
    def mix(self) -> Mix:
        return Mix.of(self.data)

    @cached_property
    def gaps(self) -> Gaps | None:
        return Gaps.of(self.data)

    @cached_property
    def level(self) -> np.ndarray:
        """Of the estimates, which keep each area's own conditions."""
        return self.found["level"] + self.found["local"] + self._area_effect[:, None]

    @cached_property
    def estimates(self) -> dict[str, np.ndarray]:
        return self._with_limits(self.level, np.sqrt(self.found["variance"]))

    @cached_property
    def predicted(self) -> dict[str, np.ndarray]:
        """The latest estimates of areas that never have data, from the areas around them."""
        if self.gaps is None:
            return {}
        level, shares = self.level[:, -1], self.gaps.shares
        middle = self.gaps.fill(level)
        variance = shares @ (level**2 + self.found["variance"][:, -1]) - middle**2
        variance += self.found["leftover_sd"] ** 2 * (1 + self.gaps.distance)
        rates = self._with_limits(np.nan_to_num(middle), np.sqrt(np.nan_to_num(variance).clip(0)))
        return {name: np.where(np.isnan(middle), np.nan, rate) for name, rate in rates.items()}

    def of_baseline(self, baseline: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The `trend` in every period, which is for the map's usual conditions, and the latest layers."""
        usual = np.average(
            self.found["local"] + self._area_effect[:, None], axis=0, weights=self.data.totals[1]
        )
        trend, latest = self._for_mix(baseline + usual), baseline[:, -1]
        adjusted = self._for_own_people(latest + self._area_effect)
        return trend, {"baseline": self.data.family.mean(latest), "adjusted": adjusted, "trend": trend[-1]}

    @property
    def actual(self) -> dict[str, np.ndarray]:
        """The latest rates of each area's own people."""
        level, error = self.found["level"][:, -1] + self._area_effect, np.sqrt(self.found["variance"][:, -1])
        return _posterior("fitted", self._for_own_people, level, error)

    def draws(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of joint draws of the latest period, as `with_need` takes them."""
        posterior = LevelPosterior(*(self.found[name] for name in LevelPosterior._fields))
        for effects in posterior.draws(model_graph(self.data), self.data.settings.seed, count):
            yield np.tile(np.append(posterior.slopes, 0), (len(effects), 1)), effects

    def _for_own_people(self, level: np.ndarray) -> np.ndarray:
        area, share, effect = self._last_cells
        return np.bincount(area, share * self.data.family.mean(level[area] + effect))

    @cached_property
    def course(self) -> pd.DataFrame:
        """The whole map. An area keeps its place in a period that it missed, so that gaps move nothing."""
        data, family, count = self.data, self.data.family, len(self.periods)
        cells = data.study.cells.iloc[data.cell_rows]

        def by_period(values: np.ndarray) -> np.ndarray:
            return np.bincount(data.period, values, count)

        size = np.bincount(data.period * data.size + data.area, data.n, count * data.size).reshape(count, -1)
        table = {
            "period": self.periods["label"].to_numpy(),
            "cases": by_period(cells["cases"]) if "cases" in cells else np.nan,
            "total": by_period(cells["expected" if "expected" in cells else "total"]),
            "crude": by_period(data.study.y[data.cell_rows]) / np.where(size.any(1), size.sum(1), np.nan),
        }
        size = np.where(size > 0, size, size.sum(axis=0) / (size > 0).sum(axis=0))
        level = family.link(np.average(self.estimates["estimate"], axis=1, weights=size))
        table |= {
            f"estimate{side}": family.mean(level + z * np.sqrt(self.found["course_variance"]))
            for side, z in SIDES.items()
        }
        return pd.DataFrame(table)

    def _for_mix(self, level: np.ndarray) -> np.ndarray:
        is_local = self.found["local_terms"]
        return np.ascontiguousarray(self.mix.rate(level, self.found["slopes"][: len(is_local)] * ~is_local).T)

    def _with_limits(self, level: np.ndarray, error: np.ndarray) -> dict[str, np.ndarray]:
        return _posterior("estimate", self._for_mix, level, error)

    @cached_property
    def _area_effect(self) -> np.ndarray:
        return area_shift(self.data.design, self.found["slopes"])

    @cached_property
    def _last_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The area, share and covariates' effect of each cell in its area's latest period with data."""
        data, design = self.data, self.data.design
        last = data.period[np.cumsum(np.bincount(data.area)) - 1]
        cells = np.flatnonzero(data.period == last[data.area])
        area, effect = data.area[cells], design.patient @ self.found["slopes"][: design.patient.shape[1]]
        return area, data.n[cells] / np.bincount(area, data.n[cells])[area], effect[design.pattern[cells]]


def _posterior(
    name: str, read: Callable[[np.ndarray], np.ndarray], level: np.ndarray, error: np.ndarray
) -> dict[str, np.ndarray]:
    """The posterior mean of a rate, and its limits."""
    limits = {name + side: read(level + z * error) for side, z in SIDES.items() if z}
    return {name: posterior_mean(read, level, error)} | limits
