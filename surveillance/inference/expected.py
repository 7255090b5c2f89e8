"""What each area would show if only its people, and not its place, mattered."""

import numpy as np
import pandas as pd

from surveillance.inference.cluster_tests import once_per_analysis
from surveillance.model_data import ModelData
from surveillance.solvers.clusters.null_counts import NullCounts
from surveillance.solvers.regression.glm import Regression
from surveillance.study import Study


@once_per_analysis
def expected_cells(data: ModelData) -> np.ndarray:
    """Expected cases (or weighted values) by cell. They sum to the observed total.

    Categories give indirect standardisation over their cross-classification. A numeric covariate has
    no strata, so with one the covariates enter a regression as main effects.
    """
    if is_uniform(data) or data.strata.columns.empty:
        return data.n * (data.y.sum() / data.n.sum())
    if (stratum := cross_classified(data)) is not None:
        return data.n * (np.bincount(stratum, data.y) / np.bincount(stratum, data.n))[stratum]
    model = Regression(data.mean_family, data.y, data.n, data.design)
    expected = data.n * model.family.mean(model.predictor(model.fit(), np.zeros(data.size)))
    # The fit meets the total only to its tolerance; replicates must meet it exactly.
    shares = data.n if model.is_linear else expected
    return expected + (data.y.sum() - expected.sum()) * shares / shares.sum()


def describe_expected(study: Study, *, is_searched: bool) -> str:
    """For the methods paragraph. is_searched: the method compares counts with those of `expected_cells`."""
    if study.about.cases_only:
        return "With no population, an area was expected to have the same share of each period's cases."
    given = "Expected cases came with the data, and areas' ratios are to those." * (study.kind == "poisson")
    if study.about.reference_rates:
        given = (
            "Expected cases were the sum over strata of each area's population times outside reference rates "
            f"({study.about.reference_rates}), which is indirect standardisation. A ratio of 1 is the "
            "reference's level, and not the map's."
        )
    if study.kind == "gaussian" or not is_searched:
        return given
    names = ", ".join(study.covariates)
    by_strata = all(is_categorical(study.strata[name]) for name in study.covariates)
    way = f"internal indirect standardisation over {names}" if by_strata else f"a regression on {names}"
    if study.kind == "binomial":
        return f"Expected cases came from {way if names else 'the overall rate, with no adjustment'}."
    further = f", and adjusted further by {way}" if names else ""
    return f"{given} For the search for clusters they were scaled to add up to the observed total{further}."


@once_per_analysis
def expected_sums(data: ModelData) -> np.ndarray:
    return data.by_area(expected_cells(data))


def cross_classified(data: ModelData) -> np.ndarray | None:
    """Each cell's combination of levels, numbered from 0, unless a covariate is numeric."""
    strata = data.strata
    if strata.columns.empty:
        return np.zeros(len(strata), np.int64)
    if not all(is_categorical(strata[name]) for name in strata):
        return None
    return strata.groupby(list(strata), observed=True).ngroup().to_numpy()


def is_uniform(data: ModelData) -> bool:
    """Whether nobody is a case, or everybody, which leaves covariates nothing to explain."""
    return not data.y.any() or (data.study.kind == "binomial" and np.allclose(data.y, data.n, 1e-12, 0))


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 2


def null_counts(data: ModelData, *, binomial: bool) -> NullCounts:
    return NullCounts(expected_sums(data), data.by_area(data.n) if binomial else None, data.inflation)
