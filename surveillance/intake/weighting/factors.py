"""The two steps of a weight: the chance of being measured, and the factor that matches a population."""

import numpy as np
import pandas as pd
from scipy.special import expit

from surveillance.intake.weighting.population import Margin, label_cells

MOST_ROUNDS = 200
RIDGE = 1e-4  # keeps the model finite where everyone in a group, or nobody, was measured


def chance_measured(predictors: pd.DataFrame, measured: np.ndarray, unmeasured: np.ndarray) -> np.ndarray:
    """Logistic regression on main effects, by Newton steps over the distinct rows of `predictors`."""
    pattern = np.zeros(len(predictors), np.int64)
    for _, column in predictors.items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        pattern = pd.factorize(pattern * len(levels) + codes)[0]
    example = np.zeros(pattern.max() + 1, np.int64)
    example[pattern] = np.arange(len(pattern))
    blocks = [np.ones(len(example))]
    for _, column in predictors.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            blocks.append(column.array.codes[example, None] == np.arange(len(column.array.categories)))
        else:
            values = column.to_numpy(float)[example]
            if len(np.unique(values[~np.isnan(values)])) > 1:
                blocks.append(np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values)))
    x, yes, everyone = (
        np.column_stack(blocks),
        np.bincount(pattern, measured),
        np.bincount(pattern, measured + unmeasured),
    )

    def loss(coefficients: np.ndarray) -> float:
        odds = x @ coefficients
        return everyone @ np.logaddexp(0, odds) - yes @ odds + RIDGE / 2 * coefficients @ coefficients

    coefficients = np.zeros(x.shape[1])
    for _ in range(MOST_ROUNDS):
        chance = expit(x @ coefficients)
        slope = x.T @ (yes - everyone * chance) - RIDGE * coefficients
        curvature = (x.T * (everyone * chance * (1 - chance))) @ x + RIDGE * np.eye(len(slope))
        step = np.linalg.solve(curvature, slope)
        while step @ slope > 1e-3 and loss(coefficients + step) > loss(coefficients):
            step /= 2
        coefficients += step
        if step @ slope < 1e-9:
            break
    return np.maximum(expit(x @ coefficients), 1e-12)[pattern]


def margin_rows(strata: pd.DataFrame, margin: Margin) -> np.ndarray:
    """Each cell's row in the margin, or -1."""
    ours, theirs = np.zeros(len(strata), np.int64), np.zeros(len(margin["counts"]), np.int64)
    for number, name in enumerate(margin["columns"]):
        labels = label_cells(strata[name], margin["breaks"].get(name))
        size = len(labels.categories) + 1
        ours = ours * size + labels.codes + 1
        theirs = theirs * size + labels.categories.get_indexer([row[number] for row in margin["levels"]]) + 1
    return pd.Index(theirs).get_indexer(ours)


def rake(weight: np.ndarray, margins: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The factors that match every margin, by iterative proportional fitting. One margin takes one round."""
    factor = np.ones(len(weight))
    for _ in range(MOST_ROUNDS):
        worst = 0.0
        for group, counts in margins:
            ratio = share_ratios(weight * factor, group, counts)
            factor *= ratio[group]
            worst = max(worst, np.abs(ratio - 1).max())
        if worst < 1e-9:
            break
    return factor


def share_ratios(weight: np.ndarray, group: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Population share over sample share, among the groups that have both. The last entry is for -1."""
    sample = np.bincount(group + 1, weight, len(counts) + 1)[1:]
    ratio, seen = np.ones(len(counts) + 1), np.flatnonzero(sample > 0)
    ratio[seen] = counts[seen] / counts[seen].sum() * sample.sum() / sample[seen]
    return ratio
