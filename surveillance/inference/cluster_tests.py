"""What the cluster tests share: settings, Monte Carlo p-values, and how clusters reach a Result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from typing import Literal, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pydantic import Field

from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.result import CLUSTER_COLUMNS
from surveillance.settings import Settings

T = TypeVar("T")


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

    def blocks(self, largest: int) -> list[int]:
        """The replicates, split into blocks of at most `largest`."""
        return [min(largest, self.replicates - start) for start in range(0, self.replicates, largest)]


@dataclass(frozen=True, eq=False)
class Cluster:
    members: np.ndarray  # analysed areas
    sign: int
    statistic: float
    p_value: float
    significant: bool


def monte_carlo_p(statistic: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """(1 + exceedances) / (1 + replicates). A replicate that ties, up to rounding, exceeds."""
    below = np.searchsorted(np.sort(null), statistic - 1e-9 * np.abs(statistic))
    return (1 + len(null) - below) / (1 + len(null))


def describe(
    data: ModelData, expected: np.ndarray, clusters: Iterable[Cluster]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The cluster table, strongest first, and the `cluster`, `flag` and `p_value` layers.

    A cluster that is not significant has a row and a p-value, but no number or flag on the map.
    For continuous values, `observed` and `expected` are weighted means.
    """
    observed, size = data.by_area(data.y), data.by_area(data.n)
    number, flag = np.zeros(data.size, np.int32), np.zeros(data.size, np.int8)
    p_value, rows = np.full(data.size, np.nan), []
    ranked = sorted(clusters, key=lambda found: (not found.significant, found.p_value, -found.statistic))
    for rank, found in enumerate(ranked, 1):
        inside = found.members
        p_value[inside] = found.p_value
        if found.significant:
            number[inside], flag[inside] = rank, found.sign
        scale = size[inside].sum() if data.study.kind == "gaussian" else 1
        sums = observed[inside].sum() / scale, expected[inside].sum() / scale
        direction = "high" if found.sign > 0 else "low"
        rows.append((rank, direction, len(inside), *sums, found.statistic, found.p_value, found.significant))
    table = pd.DataFrame(rows, columns=[*CLUSTER_COLUMNS, "significant"])
    if not rows:  # an empty table keeps its types, so that it can be filtered and stored like any other
        table = table.astype(dict(zip(table, (int, str, int, float, float, float, float, bool), strict=True)))
    return table, {"cluster": number, "flag": flag, "p_value": p_value}


def pooled_layers(data: ModelData, expected: np.ndarray, cluster: np.ndarray) -> dict[str, np.ndarray]:
    """The fit with one departure from `expected` for each cluster, and one for the rest of the map."""
    observed, size = data.by_area(data.y), data.by_area(data.n)

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.bincount(cluster, values)[cluster]

    layers = {"adjusted": expected / size}
    if data.study.kind == "gaussian":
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
                "can be significant. Use at least {needed} replicates.",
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
