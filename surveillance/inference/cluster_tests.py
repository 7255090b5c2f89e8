"""What the cluster tests share: settings, Monte Carlo p-values, and how clusters reach a Result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Literal, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pydantic import Field

from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, things, warning
from surveillance.result import CLUSTER_COLUMNS, Step
from surveillance.settings import Settings

T = TypeVar("T")

COLUMN_TYPES = dict(zip(CLUSTER_COLUMNS, (int, str, int, float, float, float, float), strict=True)) | {
    "significant": bool,
    "relative_risk": float,
    "p_value_independent": float,
}
FEWEST_FOR_GUMBEL = 99
SMALLEST_P = 1e-16


class ClusterSettings(Settings):
    alpha: float = Field(
        0.05,
        gt=0,
        le=1,
        title="Significance level",
        description="Only clusters with a p-value up to this are mapped. 1 maps every candidate.",
    )


class MonteCarloSettings(ClusterSettings):
    direction: Literal["high", "low", "both"] = Field(
        "high", title="Direction", description="Look for clusters of high values, low values or both."
    )
    replicates: int = Field(
        999,
        ge=9,
        le=99_999,
        title="Replicates",
        description="Simulated maps behind each p-value. The smallest p-value is 1 / (replicates + 1).",
    )

    @property
    def signs(self) -> tuple[int, ...]:
        return {"high": (1,), "low": (-1,), "both": (1, -1)}[self.direction]

    def describe(self) -> str:
        """For the methods paragraph."""
        sought = "high and for low" if self.direction == "both" else self.direction
        return (
            f"The search was for {sought} values, with {self.replicates:,} replicates and a significance "
            f"level of {self.alpha:g}."
        )

    def blocks(self, largest: int) -> list[int]:
        """The replicates, split into blocks of at most `largest`."""
        return [min(largest, self.replicates - start) for start in range(0, self.replicates, largest)]


@dataclass(frozen=True, eq=False)
class Cluster:
    """sums: observed, expected and the total compared with, unless they are those of the whole study."""

    members: np.ndarray  # rows of `study.areas`
    sign: int
    statistic: float
    p_value: float
    significant: bool
    p_value_independent: float = np.nan
    sums: tuple[float, float, float] | None = None


def monte_carlo_p(statistic: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """(1 + exceedances) / (1 + replicates). A replicate that ties, up to rounding, exceeds."""
    below = np.searchsorted(np.sort(null), statistic - 1e-9 * np.abs(statistic))
    return (1 + len(null) - below) / (1 + len(null))


def gumbel_p(statistic: float, null: np.ndarray) -> float:
    """The Monte Carlo p-value, or beyond the last replicate that of a Gumbel distribution with their moments.

    After Abrams, Kleinman and Kulldorff (2010).
    """
    counted, scale = float(monte_carlo_p(statistic, null)), null.std() * np.sqrt(6) / np.pi
    if counted > 1 / (1 + len(null)) or len(null) < FEWEST_FOR_GUMBEL or not scale:
        return counted
    beyond = (statistic - null.mean()) / scale + np.euler_gamma
    return float(np.clip(-np.expm1(-np.exp(-beyond)), SMALLEST_P, counted))


def by_evidence(clusters: Iterable[Cluster]) -> list[Cluster]:
    return sorted(clusters, key=lambda found: (not found.significant, found.p_value, -found.statistic))


def describe(data: ModelData, expected: np.ndarray, clusters: Sequence[Cluster]) -> Step:
    """The tables of clusters, numbered as they come, and the `cluster`, `flag` and `p_value` layers.

    A cluster that is not significant has its rows and a p-value, but no number or flag on the map.
    For continuous values, `observed` and `expected` are weighted means.
    """
    count, is_mean = len(data.study.areas), data.study.kind == "gaussian"
    columns = np.zeros((4, count))
    columns[:, data.rows] = data.totals[0], expected, data.totals[1], data.has_hidden
    number, flag, p_value = np.zeros(count, np.int32), np.zeros(count, np.int8), np.full(count, np.nan)
    rows, total = [], columns[0].sum()
    for rank, found in enumerate(clusters, 1):
        inside = found.members
        p_value[inside] = found.p_value
        if found.significant:
            number[inside], flag[inside] = rank, found.sign
        observed, mean, size, hidden = columns[:, inside].sum(axis=1)
        observed, mean, compared = found.sums or (observed, mean, total)
        risk = np.nan if is_mean else relative_risk(observed, mean, compared)
        sums = (observed / size, mean / size) if is_mean else (np.nan if hidden else observed, mean)
        verdict = found.statistic, found.p_value, found.significant, risk, found.p_value_independent
        rows.append((rank, "high" if found.sign > 0 else "low", len(inside), *sums, *verdict))
    table = {
        name: np.array([row[at] for row in rows], kind)
        for at, (name, kind) in enumerate(COLUMN_TYPES.items())
    }
    members = np.concatenate([np.zeros(0, int), *(np.sort(found.members) for found in clusters)])
    areas = {
        "cluster": np.repeat(np.arange(1, len(rows) + 1), [len(found.members) for found in clusters]),
        "area_id": data.study.areas["area_id"].array[members],
    }
    layers: dict[str, np.ndarray] = {"cluster": number, "flag": flag, "p_value": p_value}
    others = np.delete(np.arange(count), data.rows)  # where cases alone are counted, areas without any
    has_others = not np.isnan(p_value[others]).all()
    return Step(
        {},
        {},
        {name: values[data.rows] for name, values in layers.items()},
        pd.DataFrame(table),
        tables={"cluster_areas": pd.DataFrame(areas)},
        predicted={name: values[others].astype(float) for name, values in layers.items() if has_others},
    )


def relative_risk(observed: float, expected: float, total: float) -> float:
    """Inside against outside. It has no value where every case is inside."""
    if total - observed <= 1e-9 * total or expected <= 0:
        return np.nan
    return observed / expected * (total - expected) / (total - observed)


def pooled_layers(data: ModelData, expected: np.ndarray, cluster: np.ndarray) -> dict[str, np.ndarray]:
    """The fit with one departure from `expected` for each cluster, and one for the rest of the map."""
    observed, size = data.by_area(data.y), data.by_area(data.n)

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.bincount(cluster, values)[cluster]

    layers = {"adjusted": expected / size}
    if data.mean_family.name == "gaussian":
        effect = pooled(observed - expected) / pooled(size)
        return layers | {"fitted": layers["adjusted"] + effect, "effect": effect}
    risk = np.divide(pooled(observed), pooled(expected), out=np.ones(data.size), where=pooled(expected) > 0)
    effect = np.log(risk, out=np.full(data.size, np.nan), where=risk > 0)
    return layers | {"fitted": rates(data, risk * expected), "effect": effect, "relative_risk": risk}


def rates(data: ModelData, cases: np.ndarray) -> np.ndarray:
    """Fitted cases on the data's scale. A relative risk knows no ceiling, but a proportion does."""
    rate = cases / data.by_area(data.n)
    return np.minimum(rate, 1) if data.study.kind == "binomial" else rate


def cautions(data: ModelData, settings: ClusterSettings) -> list[Notice]:
    """Warnings that hold for every cluster test."""
    warnings = []
    if isinstance(settings, MonteCarloSettings) and settings.alpha < 1 / (settings.replicates + 1):
        warnings.append(
            warning(
                "few-replicates",
                "With {replicates} replicates no p-value can reach {alpha:g}, so no cluster "
                "can be significant. [advice] Use at least {needed} replicates.",
                replicates=settings.replicates,
                alpha=settings.alpha,
                needed=int(np.ceil(1 / settings.alpha)) - 1,
            )
        )
    if data.study.precision is not None:
        warnings.append(
            warning(
                "precision-ignored",
                "This test takes the areas' errors to be independent and ignores the correlations in the "
                "precision matrix, so its p-values may be too small.",
            )
        )
    if data.has_hidden.any():
        warnings.append(
            warning(
                "suppressed-in-clusters",
                "In {areas} a suppressed count was taken to be what an ordinary area would have within its "
                "bounds, which can hide a weak cluster. A cluster with such an area shows no observed count.",
                areas=things(data.has_hidden.sum(), "area"),
            )
        )
    if data.study.kind == "poisson" and round(data.y.sum() / data.n.sum(), 2) != 1:
        text = (
            "The expected counts do not add up to the cases. Areas' ratios are to "
            "the counts as they are. A cluster is judged against the whole map, so its expectation is scaled."
        )
        warnings.append(note("expected-scaled", text))
    if not np.allclose(data.inflation, 1):
        warnings.append(
            warning(
                "weighted-sums",
                "The data are weighted: a cluster's observed and expected cases are weighted sums.",
            )
        )
    return warnings


def once_per_analysis(build: Callable[[ModelData], T]) -> Callable[[ModelData], T]:
    """Share set-up among the pieces that one process runs, and drop it with the data.

    What `build` returns must not refer to the data, or neither would ever be dropped.
    """
    built: WeakKeyDictionary[ModelData, T] = WeakKeyDictionary()

    @wraps(build)
    def lookup(data: ModelData) -> T:
        if data not in built:
            built[data] = build(data)
        return built[data]

    return lookup
