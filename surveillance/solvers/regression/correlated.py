"""Whether values with correlated errors vary at all. Taken as independent, such errors look like a map."""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from surveillance.graph import Graph
from surveillance.solvers.regression.glm import CorrelatedRegression
from surveillance.solvers.regression.sparse_factor import SparseFactor


def correlated_evidence(model: CorrelatedRegression, graph: Graph, variances: np.ndarray) -> float:
    """The log Bayes factor against a flat map: the likelihood ratio's mean over a smooth field and
    independent area effects, each with these equally likely `variances`."""
    size, coefficients, none = graph.size, model.fit(), np.zeros(graph.size)
    residual = model.y / model.n - model.predictor(coefficients, none)
    pull, errors = model.precision @ residual, sparse.triu(model.precision, 1, format="coo")
    factor = SparseFactor(size, np.append(errors.row, graph.u), np.append(errors.col, graph.v))

    def gain(diagonal: np.ndarray, edges: np.ndarray) -> float:
        factor.update(model.precision.diagonal() + diagonal, np.append(errors.data, -edges))
        return (pull @ factor.solve(pull) - factor.log_determinant()) / 2

    # A field has a free level, as the flat map does. Pinning one area measures the rest.
    degree, field = graph.adjacency.sum(axis=1), SparseFactor(size, graph.u, graph.v)
    field.update(degree + (np.arange(size) == 0), -graph.weight)
    constant = (field.log_determinant() + np.log(model.precision.sum())) / 2
    ratios = []
    for variance in variances:
        smooth = gain(degree / variance, graph.weight / variance) + constant + np.log(variance) / 2
        apart = gain(none + 1 / variance, 0 * graph.weight)
        ratios += [each - size * np.log(variance) / 2 for each in (smooth, apart)]
    return float(logsumexp(ratios) - np.log(len(ratios)))
