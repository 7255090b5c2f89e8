"""Correlated errors: a precision matrix, or a covariance matrix made into a sparse one."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import AreaIndex
from surveillance.intake.recipe import option
from surveillance.intake.report import Report, counted, listed
from surveillance.intake.tables.columns import each
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.table import Table
from surveillance.notices import note, things

LARGEST_BLOCK = 1000  # the graphical lasso takes time as the cube of this


def read_matrix(table: Table, index: AreaIndex, used: np.ndarray, report: Report) -> sparse.csr_array:
    """A symmetric matrix over the `used` areas, from rows of (ID, ID, value) or from a labelled square.

    Either triangle will do, or both if they agree.
    """
    columns = list(table.read(table.names).values())
    table.describe(report)
    across = each(index.find, table.names, np.int64)
    first = columns[0].spread(index.locate(columns[0]))
    if np.sum(across >= 0) > 1:
        kept = np.flatnonzero(across[1:] >= 0) + 1
        if across[0] >= 0:  # no column of labels: the rows are in the order of the columns
            kept, first = np.flatnonzero(across >= 0), across
            if len(across) != len(columns[0].codes):
                raise InputError(f"{table.name} is not square. Put each row's area ID in its first column.")
        i, j = np.tile(first, len(kept)), np.repeat(across[kept], len(first))
        value = np.nan_to_num(np.concatenate([read_numbers(columns[k])[0] for k in kept]))
    elif len(columns) == 3:
        i, j, value = first, columns[1].spread(index.locate(columns[1])), read_numbers(columns[2])[0]
        columns[2].refuse(
            np.isnan(value) & (i >= 0) & (j >= 0), "the value is missing", "Fill it in or delete the row"
        )
    else:
        raise InputError(
            f"{table.name} is not a matrix. Give three columns (area ID, area ID, value), "
            "or a square table with the area IDs along its top and down its first column."
        )

    inside = np.isin(i, used) & np.isin(j, used)
    if (~inside & (np.nan_to_num(value) != 0)).any():
        said = "{file} covers areas that are not analysed. Their rows and columns were dropped."
        report.add(note("matrix-trimmed", said, file=table.name))
    inside &= value != 0
    entries = pd.DataFrame({"u": np.minimum(i, j), "v": np.maximum(i, j), "value": value})[inside]
    pairs = entries.groupby(["u", "v"])["value"].agg(["min", "max"]).reset_index()
    diagonal = np.zeros(len(index.ids))
    diagonal[pairs["u"][pairs["u"] == pairs["v"]]] = pairs["max"][pairs["u"] == pairs["v"]]
    if len(lacking := used[diagonal[used] <= 0]):
        raise InputError(
            f"{table.name} has no positive diagonal entry for {counted(len(lacking), 'area')} with a value: "
            f"{listed(index.ids[row] for row in lacking)}. Add them, or leave those areas out of the table."
        )
    u, v = pairs["u"].to_numpy(), pairs["v"].to_numpy()
    if len(clash := np.flatnonzero(pairs["max"] - pairs["min"] > 1e-6 * np.sqrt(diagonal[u] * diagonal[v]))):
        raise InputError(
            f"{table.name} is not symmetric: it gives two values for '{index.ids[u[clash[0]]]}' and "
            f"'{index.ids[v[clash[0]]]}'. Give each pair of areas one value."
        )
    upper = sparse.csr_array(
        (((pairs["min"] + pairs["max"]) / 2).to_numpy(), (u, v)), shape=(len(diagonal),) * 2
    )
    return sparse.csr_array(upper + sparse.triu(upper, 1).T)


def refuse_indefinite(matrix: sparse.csr_array, file: str) -> None:
    """Refuse a matrix that would give some combination of areas a negative variance."""
    from scipy.sparse.linalg import splu

    try:  # without pivoting this is a Cholesky factorisation, whose pivots must all be positive
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        is_positive = (factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all()
    except RuntimeError:
        is_positive = False
    if not is_positive:
        raise InputError(
            f"{file} is not positive definite, so it cannot be a precision matrix. "
            "Check its signs, and that its values were not rounded."
        )


def sparse_inverse(
    covariance: sparse.csr_array, penalty: float, file: str, report: Report
) -> sparse.csr_array:
    """The graphical lasso on the correlations, so that the penalty does not depend on the values' unit.

    Its solution is block diagonal over the groups that correlations above the penalty connect
    (Witten, Friedman and Simon 2011), so each group is solved alone.
    """
    from scipy.sparse.csgraph import connected_components

    variance = covariance.diagonal()
    scale = sparse.diags_array(
        np.divide(1, np.sqrt(variance), out=np.zeros(len(variance)), where=variance > 0)
    )
    correlation = sparse.csr_array(scale @ covariance @ scale)
    if abs(correlation).max() > 1 + 1e-6:
        raise InputError(
            f"{file} implies a correlation beyond 1, so it is not a covariance matrix. Check its values."
        )
    group = connected_components(abs(correlation) > penalty, directed=False)[1]
    sizes = np.bincount(group)
    if sizes.max() > LARGEST_BLOCK:
        raise InputError(
            f"{file} links {sizes.max():,} areas, and the graphical lasso takes at most {LARGEST_BLOCK:,} "
            f"together. Raise the {option('sparsity')}, or give a sparse precision matrix (--precision).",
            options=["sparsity"],
        )
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
    blocks = [
        _graphical_lasso(correlation[rows][:, rows].toarray(), penalty, file)
        if len(rows) > 1
        else np.ones((1, 1))
        for rows in members
    ]
    back = np.argsort(np.concatenate(members))
    precision = sparse.csr_array(scale @ sparse.csr_array(sparse.block_diag(blocks))[back][:, back] @ scale)
    precision = sparse.csr_array((precision + precision.T) / 2)
    precision.eliminate_zeros()
    report.add(
        note(
            "graphical-lasso",
            "The graphical lasso (penalty {penalty:g}) turned {file} into a precision matrix that links "
            "{pairs} of areas.",
            penalty=penalty,
            file=file,
            pairs=things(sparse.triu(precision, 1).nnz, "pair"),
        )
    )
    return precision


def _graphical_lasso(correlation: np.ndarray, penalty: float, file: str) -> np.ndarray:
    from sklearn.covariance import graphical_lasso
    from sklearn.exceptions import ConvergenceWarning

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Objective did not converge", ConvergenceWarning)
            warnings.filterwarnings("error", "graphical_lasso", ConvergenceWarning)
            return graphical_lasso(
                correlation, penalty, tol=1e-6 * len(correlation), enet_tol=1e-8, max_iter=200
            )[1]
    except (FloatingPointError, ConvergenceWarning, np.linalg.LinAlgError):
        raise InputError(
            f"The graphical lasso found no solution for {file}, which is singular or nearly so. "
            f"Raise the {option('sparsity')}.",
            options=["sparsity"],
        ) from None
