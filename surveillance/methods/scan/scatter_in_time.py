"""A space-time cluster's evidence, given the scatter of the areas outside it."""

from collections.abc import Iterable

import numpy as np

from surveillance.methods.scan.counts import Counts
from surveillance.methods.scan.search import Batch
from surveillance.solvers.clusters.scatter import most_heterogeneity, negative_binomial_ratio

ENOUGH_CELLS = 2000  # more would hardly change the estimate of scatter


def evidence_given_scatter(
    counts: Counts, batches: Iterable[Batch], members: np.ndarray, run: slice, sign: int
) -> float:
    """The largest negative binomial log likelihood ratio of a window that lies wholly inside the cluster.

    With no cluster it is distributed about as the classical ratio is with no scatter, so the same replicates
    serve for both.
    """
    cases, expected, sampling = _sums(counts, run)
    outside, usable = ~np.isin(np.arange(len(cases)), members), sampling > 0
    if not cases[usable].any():
        return 0.0
    heterogeneity = _heterogeneity(counts, run, outside)
    level = cases[usable].sum() / expected[usable].sum()
    mean, sampling = level * expected, level * sampling
    weight = np.divide(mean, sampling + heterogeneity * mean**2, out=np.zeros(len(mean)), where=usable)
    terms, best = np.array([weight * (cases - mean), weight * mean, weight**2 * sampling]), 0.0
    for circles, centres, penalty in batches:
        if not len(own := centres[~outside[centres]]):
            continue
        order, length = circles.around(own, outside)
        excess, inside, linear = terms[:, order].cumsum(axis=2)[
            :, np.arange(order.shape[1]) < length[:, None]
        ]
        rest = terms[1].sum() - inside
        kept = (sign * excess > 0) & (rest > 1e-9 * inside)
        ratios = negative_binomial_ratio(excess[kept], inside[kept], linear[kept], rest[kept])
        best = max(best, penalty * ratios.max(initial=0))
    return best


def _heterogeneity(counts: Counts, run: slice, outside: np.ndarray) -> float:
    """Of the areas `outside`, in this run and the nearest others of its length.

    Counts are added up over each run, so scatter that lasts from period to period counts in full. The upper
    limit is taken, since leaving out the most extreme areas makes the rest look calm.
    """
    length, first = run.stop - run.start, int(counts.skipped > 0)
    starts = [
        start
        for start in range(run.start % length, len(counts.observed) - length + 1, length)
        if start >= first
    ]
    cells: list[np.ndarray] = []
    for start in sorted(starts, key=lambda start: abs(start - run.start)):
        sums = _sums(counts, slice(start, start + length))
        cases, expected, sampling = sums[:, outside & (sums[2] > 0)]
        if cases.any():
            level = cases.sum() / expected.sum()
            cells.append(np.array([cases, level * expected, level * sampling]))
        if sum(each.shape[1] for each in cells) >= ENOUGH_CELLS:
            break
    return most_heterogeneity(*np.hstack(cells)) if cells else 0.0


def _sums(counts: Counts, run: slice) -> np.ndarray:
    return np.array(
        [table[run].sum(axis=0) for table in (counts.observed, counts.expected, counts.sampling_variance)]
    )
