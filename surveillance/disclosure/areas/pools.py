"""Disclosure control for estimates that areas share: the level of a zone or of a cluster.

A pool's level is its total in disguise. For a cluster it is observed over expected; for a fused zone it is
the total less a pull from its neighbours that the published penalty reveals. Where that total would give a
withheld count away, the level is rounded until it no longer does, or else left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveillance.disclosure import rounding
from surveillance.disclosure.areas.blurring import Layers, coarsest
from surveillance.disclosure.counts import Counts
from surveillance.graph import Graph
from surveillance.solvers.regression.families import FAMILIES, GAUSSIAN, POISSON, Family
from surveillance.study import Study

LEVELS = ("relative_risk", "baseline", "fitted", "effect")  # where a pool's level may be found, best first
_LOOSE_COUNTS = 1.5
SET_ASIDE = 0.2  # an outlier test leaves areas with q-values up to this out of the levels, flagged or not


@dataclass(frozen=True, eq=False)
class Pools:
    """`layers` hold one value per area of the study. `hidden` marks the withheld areas that were analysed.

    elastic: whether the pull across a border depends on the gap, as a ridge's does and a lasso's does not.
    """

    study: Study
    counts: Counts
    layers: Layers
    analysed: np.ndarray
    hidden: np.ndarray
    graph: Graph
    elastic: bool

    @cached_property
    def number(self) -> np.ndarray:
        """Each area's pool. 0 holds the rest of the map."""
        return np.nan_to_num(self.layers["zone" if "zone" in self.layers else "cluster"]).astype(int)

    @cached_property
    def apart(self) -> np.ndarray:
        """Outliers with an effect of their own. Their counts do not enter their zone's level."""
        alone = "flag" in self.layers and "cluster" not in self.layers
        return np.nan_to_num(self.layers["flag"]) != 0 if alone else np.zeros(len(self.number), bool)

    @cached_property
    def members(self) -> np.ndarray:
        return self.analysed & ~self.apart

    @cached_property
    def informing(self) -> np.ndarray:
        """The members whose counts are sure to enter their pool's level."""
        is_tested = "q_value" in self.layers and "cluster" not in self.layers
        return self.members & ~(self.layers["q_value"] <= SET_ASIDE) if is_tested else self.members

    @cached_property
    def shared(self) -> list[str]:
        """The layers with one value to a pool."""
        return [name for name in (*LEVELS, "adjusted") if name in self.layers and self._is_shared(name)]

    @cached_property
    def level(self) -> str | None:
        """The layer that tells pools apart."""
        found = [name for name in self.shared if name in LEVELS]
        return next((name for name in found if self._varies(name)), found[0] if found else None)

    @cached_property
    def free(self) -> np.ndarray:
        """Per pool: whether its level comes from its counts. A penalty can hold a relative risk at 1."""
        if self.level != "relative_risk":
            return np.ones(self.number.max() + 1, bool)
        return self._mean("relative_risk") != 1

    @cached_property
    def exposed(self) -> np.ndarray:
        """Per pool: whether its exact level would give a withheld count away."""
        unsafe = (self._sum(self.analysed) == 1) & (self._sum(self.hidden) == 1)
        for summed in (self.members, self.informing):
            unsafe |= self.counts.exposed(self.hidden & summed, self.number)
        return self.free & unsafe

    @cached_property
    def coarsened(self) -> np.ndarray:
        """Per pool. Under an elastic pull, a zone's exact level reveals the level of the zone next to it."""
        chosen, (u, v) = self.exposed.copy(), (self.number[self.graph.u], self.number[self.graph.v])
        if self.elastic:
            chosen[u[self.exposed[v]]] = chosen[v[self.exposed[u]]] = True
        return chosen

    def protect(self) -> tuple[Layers, np.ndarray]:
        """The layers that follow the pools, made safe; and per area, how far its level was blurred.

        The blur is on the link scale: 0 where the level is exact, and infinite where it is left out.
        """
        if self.level is None:
            return {}, np.where(self.exposed[self.number] & self.analysed, np.inf, 0)
        level, link = self._mean(self.level), self._link.link
        step, blur = self._steps(level)
        rounded = np.where(np.isinf(blur), np.nan, rounding.to_step(level, step))
        loosened = self.elastic and self.exposed.any()  # or zones further off would restore their neighbours
        touched = self.coarsened[self.number]
        safe = {}
        with np.errstate(divide="ignore", invalid="ignore"):
            # The other layers move with the level. Rounded apart, each would narrow the others' range.
            shift = (link(rounded) - link(level))[self.number]
            for name in self._following:
                values = self.layers[name]
                if name in self.shared:  # the last digits of an almost fused zone record each area's pull
                    values = np.where(self.members, self._mean(name)[self.number], values)
                moved = values + shift if name == "effect" else self._link.mean(link(values) + shift)
                own = self.apart & (name in ("fitted", "effect"))
                values = rounding.to_digits(values, 3) if loosened else values
                safe[name] = np.where(touched & ~own, rounding.to_digits(moved, 3), values)
            safe[self.level] = np.where(touched & self.members, rounded[self.number], safe[self.level])
            if "relative_risk" in self.layers and "relative_risk" not in safe:
                rate = next(name for name in ("fitted", "adjusted", self.level) if name in safe)
                risk = self.layers["relative_risk"]
                moved = rounding.to_digits(risk * safe[rate] / self.layers[rate], 3)
                safe["relative_risk"] = np.where(touched, moved, risk)
        return safe, np.where(self.analysed, blur[self.number], 0)

    def barely_smoothed(self) -> np.ndarray:
        """Per area: whether it could not lie far from its zone's level and still have joined the zone.

        Under a weak penalty only areas with almost the same rate fuse, so level times total is the count.
        The pull that one border can bear is read from the residuals, which works for any penalty.
        """
        if "zone" not in self.layers or self.study.kind == "gaussian":
            return np.zeros(len(self.number), bool)
        u, v = self.graph.u, self.graph.v
        joined = (self.number[u] == self.number[v]) & self.analysed[u] & self.analysed[v]
        borders = np.bincount(np.append(u[joined], v[joined]), minlength=len(self.number))
        residual = np.abs(self.study.observed["crude"].to_numpy() - self._rate) * self._size
        pull = (residual / self.graph.degree.clip(1))[self.informing & (borders > 0)].max(initial=0)
        noise = np.sqrt(self._size * FAMILIES[self.study.kind].variance(self._rate))
        return (
            (borders > 0) & self.free[self.number] & (pull * borders < _LOOSE_COUNTS * np.minimum(noise, 1))
        )

    def _steps(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per pool: the rounding step of its level, and that step on the link scale."""
        step, blur = np.zeros(len(level)), np.where(self.coarsened, np.inf, 0)
        is_pooled = (self._sum(self.informing) > 1) | (self._sum(self.informing & ~self.hidden) > 0)
        chosen = np.flatnonzero(self.coarsened & is_pooled & np.isfinite(level))
        family = POISSON if self._link is POISSON else FAMILIES[self.study.kind]
        information = self._sum(np.where(self.informing, self._size * family.variance(self._rate), 0))[chosen]
        with np.errstate(divide="ignore", invalid="ignore"):
            per_count = self._link.variance(level[chosen]) / information
            below, above = self._room()
            first, last = level[chosen] - below[chosen] * per_count, level[chosen] + above[chosen] * per_count
            step[chosen] = rounding.hiding_step(first, last)
            width = step[chosen] / self._link.variance((first + last) / 2)
        blur[chosen] = np.where((width > 0) & (width <= coarsest(self.study)), width, np.inf)
        return step, blur

    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        """Per pool: how far the hidden sum could fall and rise within its run of `threshold` counts."""
        observed, span = self.study.observed, max(self.counts.threshold - 1, 2)
        if self.study.kind == "gaussian":  # a few people's mean could be anywhere in the spread of means
            room = np.full(len(self.exposed), observed["crude"].std() * span / 2)
            return room, room
        cases, total = (
            self._sum(np.where(self.hidden & self.informing, observed[name], 0))
            for name in ("cases", "total")
        )
        rare = (cases <= total - cases) | (total <= self.counts.threshold) | (self.study.kind == "poisson")
        place = (np.where(rare, cases, total - cases) - 1).clip(0) % (span + 1)
        return np.where(rare, place, span - place), np.where(rare, span - place, place)

    @cached_property
    def _following(self) -> list[str]:
        """The layers that rise and fall with the level."""
        names = {name for name in self.shared if self._varies(name)} | {str(self.level)}
        if self.level != "effect" or self.study.kind == "gaussian":
            names.add("fitted")
        if "adjusted" in self.layers and np.allclose(
            self.layers["adjusted"][self.members], self._rate[self.members], rtol=1e-3
        ):
            names.add("adjusted")
        return [name for name in self.layers if name in names]

    @cached_property
    def _link(self) -> Family:
        special = {"relative_risk": POISSON, "effect": GAUSSIAN}
        return special.get(str(self.level), FAMILIES[self.study.kind])

    @cached_property
    def _rate(self) -> np.ndarray:
        """Each member's fitted rate."""
        found = [self.layers[name] for name in ("fitted", "adjusted", "baseline") if name in self.layers]
        return found[0] if found else np.full(len(self.number), self.study.y.sum() / self.study.n.sum())

    @cached_property
    def _size(self) -> np.ndarray:
        return self.study.by_area(self.study.n)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.number, values)

    def _mean(self, name: str) -> np.ndarray:
        """Per pool, exact where its members agree to the last bit."""
        values, one = self.layers[name], np.full(self.number.max() + 1, np.nan)
        one[self.number[self.members]] = values[self.members]
        with np.errstate(invalid="ignore"):
            gaps = np.where(self.members, values - one[self.number], 0)
            return one + self._sum(gaps) / self._sum(self.members).clip(1)

    def _is_shared(self, name: str) -> bool:
        values, means = self.layers[name][self.members], self._mean(name)[self.number][self.members]
        return bool(np.allclose(values, means, rtol=2e-3, equal_nan=True))

    def _varies(self, name: str) -> bool:
        return len(np.unique(rounding.to_digits(self._mean(name)[self.number][self.members], 9))) > 1
