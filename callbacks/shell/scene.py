"""A fit as the page reads it: at one step, in one period and in one unit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from surveillance.disclosure.reliability import unreliable
from surveillance.inference.benchmark import versus_crude, versus_in
from surveillance.inference.thresholds import area_chances
from surveillance.result import Result
from surveillance.study import Study
from surveillance.wording import Terms
from surveillance.wording.order import describes_the_map

OBSERVED = ("cases", "total", "crude", "versus_crude")
POOLED = ("direct", "ratio", "measured_share")  # these are of all periods, whichever is shown

_periods: WeakKeyDictionary[Study, dict[int, Study]] = WeakKeyDictionary()
_terms: WeakKeyDictionary[Result, dict[int | None, Terms]] = WeakKeyDictionary()


class Fit(NamedTuple):
    """One step of one result."""

    result: Result
    step: int

    @classmethod
    def at(cls, result: Result, step: int | None) -> Fit:
        return cls(result, step if step is not None and 0 <= step < len(result.steps) else result.selected)

    def has(self, layer: str) -> bool:
        return layer in self.result.step(self.step).layers

    def layer(self, name: str) -> np.ndarray:
        return self.result.layer(name, self.step)

    @property
    def has_series(self) -> bool:
        """Whether every area has an estimate for every period."""
        return "estimate" in self.result.step(self.step).periods


@dataclass(frozen=True, eq=False)
class Scene:
    """period: a row of the study's periods, or None for all of them together. above: in the legend's unit."""

    fit: Fit
    period: int | None = None
    per: int | None = None
    above: float | None = None

    @cached_property
    def terms(self) -> Terms:
        known = _terms.setdefault(self.fit.result, {})
        if self.per not in known:
            known[self.per] = Terms.of(self.fit.result, self.per)
        return known[self.per].with_threshold(self.above)

    @cached_property
    def study(self) -> Study:
        """The data of the period. Cutting them out takes too long to do at each step of a slider."""
        whole = self.fit.result.study
        if self.period is None:
            return whole
        known = _periods.setdefault(whole, {})
        if self.period not in known:
            known[self.period] = whole.in_period(self.period)
        return known[self.period]

    @cached_property
    def status(self) -> np.ndarray:
        pooled = self.fit.result.status()
        if self.period is None:
            return pooled
        return np.where(pooled == "excluded", pooled, self.study.areas["status"].to_numpy(object))

    @property
    def when(self) -> str:
        return "" if self.period is None else self.terms.periods[self.period]

    @property
    def is_latest(self) -> bool:
        """Whether the layers that do not follow time describe this period."""
        return self.period in (None, len(self.terms.periods) - 1)

    def title(self, layer: str) -> str:
        """A layer's name among this period's figures."""
        is_pooled = self.period is not None and layer in POOLED
        return self.terms.title(layer) + f", all {self.terms.every}s" * is_pooled

    def has(self, layer: str) -> bool:
        return layer in OBSERVED or self.fit.has(layer)

    def follows(self, layer: str) -> bool:
        """Whether the layer changes with the period."""
        changing = self.fit.result.step(self.fit.step).periods
        return bool(changing) and (
            layer in (*OBSERVED, *changing) or (layer == "versus" and self.fit.has_series)
        )

    def layer(self, name: str) -> np.ndarray:
        if name in OBSERVED:
            return (
                versus_crude(self.study) if name == "versus_crude" else self.study.observed[name].to_numpy()
            )
        result, step = self.fit
        if name == "chance_above":
            return area_chances(result, step, self.terms.above)
        if name == "versus" and self.fit.has_series and self.period is not None:
            return versus_in(result, step, self.period)
        return result.layer(name, step, self.period)

    @property
    def layers(self) -> Mapping[str, np.ndarray]:
        return _Layers(self)

    @property
    def unreliable(self) -> np.ndarray:
        return unreliable(self.study)

    @cached_property
    def flags(self) -> np.ndarray:
        return np.nan_to_num(self.layer("flag")).astype(int)

    @property
    def estimate(self) -> str | None:
        """The layer to quote. Older results have `fitted`; a cluster test's is not the area's own."""
        if self.has("estimate"):
            return "estimate"
        return "fitted" if self.has("fitted") and not self.has("cluster") else None

    @property
    def has_actual(self) -> bool:
        """Whether this period has actual rates, apart from its standardised ones."""
        is_known = self.has("fitted") and (self.is_latest or self.follows("fitted"))
        return self.terms.is_standardised and self.has("estimate") and is_known

    @property
    def leading(self) -> str:
        """The layer that tables and cards lead with, as the headline does."""
        if self.has_actual and self.terms.adjustment.is_beyond_age_and_sex:
            return "fitted"
        return self.estimate or "crude"

    @property
    def ordering(self) -> str:
        """The layer that orders a table. Without estimates, the headline ranks by direct rates if it can."""
        terms = self.terms
        may_be_direct = self.leading == "crude" and self.period is None and terms.has_covariates
        is_direct = may_be_direct and not terms.adjustment.is_beyond_age_and_sex
        return (
            "direct"
            if is_direct and describes_the_map(self.layer("direct"), self.layer("crude"))
            else self.leading
        )


@dataclass(frozen=True, eq=False)
class _Layers(Mapping[str, np.ndarray]):
    """Each is computed when it is asked for, since a slider's step needs few of them."""

    scene: Scene

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(name)
        return self.scene.layer(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.scene.has(name)

    def __iter__(self) -> Iterator[str]:
        result, step = self.scene.fit
        return iter(dict.fromkeys([*OBSERVED, *result.step(step).layers]))

    def __len__(self) -> int:
        return sum(1 for _ in self)
