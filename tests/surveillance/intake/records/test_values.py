"""Continuous values, and the errors that come with them."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
VALUES = pd.DataFrame({"geoid": IDS, "v": [-1.5, 0, 2, 4], "se": [0.5, 1, 2, 4]})
PRECISION = np.array([[2, -1, 0, 0], [-1, 3, -0.5, 0], [0, -0.5, 2, -1], [0, 0, -1, 4]])


def triples(matrix):
    i, j = np.nonzero(matrix)
    return pd.DataFrame({"i": np.take(IDS, i), "j": np.take(IDS, j), "value": matrix[i, j]})


def test_standard_errors_are_known_and_weights_relative(load_table):
    plain, known, relative = (
        load_table(VALUES, value="v", **choice) for choice in ({}, {"se": "se"}, {"weight": "se"})
    )
    assert plain.cells["value"].tolist() == [-1.5, 0, 2, 4]
    assert (plain.known_scale, known.known_scale, relative.known_scale) == (False, True, False)
    np.testing.assert_allclose(known.n, VALUES["se"] ** -2)
    np.testing.assert_allclose(relative.n, VALUES["se"] / VALUES["se"].mean())


def test_patients_values_keep_their_spread(load_table):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"geoid": rng.choice(IDS, 200), "v": rng.normal(1e6, 1, 200)})
    cells, groups = load_table(table, value="v").cells, table.groupby("geoid")["v"]
    np.testing.assert_allclose(cells["value"], groups.mean(), rtol=1e-14)
    np.testing.assert_allclose(cells["spread"] / (cells["total"] - 1), groups.var(), rtol=1e-8)


def test_faulty_values(load_table, refusal, told):
    assert "above zero" in refusal(VALUES.assign(se=[1, 0, 1, 1]), value="v", se="se")
    assert "-999" in told(load_table(VALUES.assign(v=[1, 2, 3, -999]), value="v"))
    assert "percentages" in refusal(VALUES.assign(v=["10%", "0.2", "30%", "40%"]), value="v")


@pytest.mark.parametrize(
    "matrix",
    [
        triples(np.triu(PRECISION)),
        triples(np.tril(PRECISION)),
        triples(PRECISION),
        pd.DataFrame(PRECISION, IDS, IDS).iloc[::-1].rename_axis("id"),
        pd.DataFrame(PRECISION, IDS, IDS),
        pd.DataFrame(PRECISION, IDS, IDS).iloc[::-1],
    ],
)
def test_forms_of_a_precision_matrix(load_table, write_table, matrix):
    for source in (matrix, write_table(matrix.to_csv(index=len(matrix) == 4), "matrix.csv")):
        study = load_table(VALUES, value="v", precision=source)
        np.testing.assert_array_equal(study.precision.toarray(), PRECISION)
        assert study.n.tolist() == [2, 3, 2, 4] and study.known_scale


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (triples(PRECISION - 1.9 * np.eye(4)), "not positive definite"),
        (triples(PRECISION + np.eye(4, k=1) / 10), "not symmetric"),
        (triples(PRECISION[:3, :3]), IDS[3]),
        (VALUES[["geoid", "v"]], "not a matrix"),
    ],
)
def test_faulty_matrices(refusal, matrix, words):
    assert words in refusal(VALUES, value="v", precision=matrix)


def test_a_matrix_goes_with_one_value_an_area(refusal):
    assert "several rows" in refusal(pd.concat([VALUES, VALUES]), value="v", precision=triples(PRECISION))
    assert "only one of" in refusal(VALUES, value="v", se="se", precision=triples(PRECISION))


@pytest.mark.parametrize("penalty", [0.1, 0.3])
def test_a_covariance_is_made_sparse_by_the_graphical_lasso(load_table, penalty):
    covariance = np.linalg.inv(PRECISION)
    sd = np.sqrt(covariance.diagonal())
    inverse = cp.Variable((4, 4), PSD=True)
    cost = cp.trace(covariance / np.outer(sd, sd) @ inverse) - cp.log_det(inverse)
    cp.Problem(cp.Minimize(cost + penalty * cp.sum(cp.abs(cp.multiply(1 - np.eye(4), inverse))))).solve(
        "CLARABEL"
    )
    found = load_table(VALUES, value="v", covariance=triples(covariance), sparsity=penalty).precision
    np.testing.assert_allclose(found.toarray(), inverse.value / np.outer(sd, sd), atol=1e-3)
    assert found.nnz == np.sum(np.abs(inverse.value) > 1e-4) < 16
