"""What each area would show if only its people, and not its place, mattered."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.graph import Graph
from surveillance.inference.cluster_tests import once_per_analysis
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.solvers.clusters.null_counts import NullCounts, local_heterogeneity
from surveillance.solvers.regression.glm import Regression

NOTABLE_DISPERSION = 1.2
DISPERSION_REPLICATES = 39


@once_per_analysis
def expected_sums(data: ModelData) -> np.ndarray:
    """Expected cases (or weighted values) by area. They sum to the observed total.

    Categories give indirect standardisation over their cross-classification. A numeric covariate has
    no strata, so with one the covariates enter a regression as main effects.
    """
    strata = data.strata
    if is_uniform(data) or strata.columns.empty:
        return data.by_area(data.n) * (data.y.sum() / data.n.sum())
    if all(is_categorical(strata[name]) for name in strata):
        stratum = strata.groupby(list(strata), observed=True).ngroup().to_numpy()
        return data.by_area(data.n * (np.bincount(stratum, data.y) / np.bincount(stratum, data.n))[stratum])
    model, size = Regression(data.family, data.y, data.n, data.design), data.by_area(data.n)
    expected = size * model.area_mean(model.fit(), np.zeros(data.size))
    # The fit meets the total only to its tolerance; replicates must meet it exactly.
    shares = size if data.study.kind == "gaussian" else expected
    return expected + (data.y.sum() - expected.sum()) * shares / shares.sum()


def is_uniform(data: ModelData) -> bool:
    """Whether nobody is a case, or everybody, which leaves covariates nothing to explain."""
    return not data.y.any() or (data.study.kind == "binomial" and np.allclose(data.y, data.n, 1e-12, 0))


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 2


def null_counts(data: ModelData, *, binomial: bool) -> NullCounts:
    return NullCounts(expected_sums(data), data.by_area(data.n) if binomial else None, data.inflation)


@once_per_analysis
def overdispersed_counts(data: ModelData) -> NullCounts:
    """The null in which areas also differ independently, by as much as neighbours are seen to."""
    null = null_counts(data, binomial=data.study.kind == "binomial")
    return replace(null, heterogeneity=local_heterogeneity(data.by_area(data.y), null, _near(data)))


def overdispersion_warning(data: ModelData, remedy: str) -> list[Notice]:
    """Warn if neighbours differ notably more than sampling explains, and more than in any replicate."""
    wide = overdispersed_counts(data)
    if wide.dispersion < NOTABLE_DISPERSION:
        return []
    plain, near, rng = (
        replace(wide, heterogeneity=0.0),
        _near(data),
        np.random.default_rng(data.settings.seed),
    )
    for _ in range(DISPERSION_REPLICATES):
        if local_heterogeneity(plain.draw(rng, 1)[0], plain, near) >= wide.heterogeneity:
            return []
    return [
        warning(
            "overdispersed",
            "The counts are overdispersed: neighbouring areas vary about {dispersion:.1f} times as much as "
            "chance explains. Such scatter alone can produce significant clusters. {remedy}",
            dispersion=wide.dispersion,
            remedy=remedy,
        )
    ]


def _near(data: ModelData) -> Graph:
    return Graph.nearest(data.points, 4)
