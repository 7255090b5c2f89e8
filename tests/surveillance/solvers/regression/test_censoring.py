import numpy as np
import pytest
from scipy import stats

from surveillance.solvers.regression.censoring import Censoring
from surveillance.solvers.regression.families import BINOMIAL, POISSON

LOW, HIGH = np.array([0.0, 1, 1, 5, 0, 3]), np.array([10.0, 9, 9, 400, 4, 3])
SIZE, ETA = np.array([40.0, 6, 900, 300, 2000, 12]), np.array([-2.0, 0.5, -3, -1, -2.5, -1])


def by_enumeration(family, eta):
    counts = np.arange(401)[:, None]
    law = stats.binom(SIZE, family.mean(eta)) if family is BINOMIAL else stats.poisson(SIZE * np.exp(eta))
    mass = law.pmf(counts) * ((counts >= LOW) & (counts <= HIGH))
    mean = np.sum(counts * mass, axis=0) / mass.sum(axis=0)
    return np.log(mass.sum(axis=0)), mean, np.sum((counts - mean) ** 2 * mass, axis=0) / mass.sum(axis=0)


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_intervals_match_enumeration(family):
    found = Censoring(family, np.arange(6), LOW, HIGH, SIZE).interval(ETA)
    assert np.array(found) == pytest.approx(np.array(by_enumeration(family, ETA)), abs=1e-8)


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_stand_ins_have_the_value_slope_and_curvature_of_the_weighted_interval(family):
    y, n, excess = Censoring(family, np.arange(6), LOW, HIGH, SIZE).working(0 * SIZE, 0.7 * SIZE, ETA)
    assert (y >= 0).all() and (n > 0).all()
    steps = np.array([[-1e-3], [0], [1e-3]])
    true = np.array([-0.7 * by_enumeration(family, ETA + step)[0] for step in steps])
    ours = family.loss(y, n, ETA + steps) + excess
    for order, tolerance in enumerate((1e-7, 1e-7, 1e-9)):
        assert np.diff(ours, order, axis=0) == pytest.approx(np.diff(true, order, axis=0), abs=tolerance)
