from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit

from benchmarks.reference_maps import read_table, reference_layout
from benchmarks.studies import grid_layout, make_study


@pytest.fixture(scope="session")
def signal(shared):
    """The study behind a graphseg or flsa reference file, and that file's fitted values."""

    def load(folder, stem):
        fitted = read_table(folder, f"reference/{stem}_fitted.csv").drop(columns="y")
        ids, weight, matrix = fitted.index, None, None
        if folder == "nc_sids":
            table = read_table(folder, "nc_sids.csv").loc[ids]
            value = 1000 * table.SID74 / table.BIR74
        elif folder == "manchester_child_obesity":
            table = read_table(folder, "ncmp_wards.csv").loc[ids]
            obese, measured = table.year6_obese.astype(float), table.year6_measured.astype(float)
            value = np.log(obese / (measured - obese))
            weight = (obese * (measured - obese) / measured).to_numpy() if stem == "agraph" else None
        else:
            value = read_table(folder, "overweight.csv").mrf.loc[ids]
        if stem == "agraph_prec":
            entries = read_table(folder, "precision_upper.csv")
            i, j = ids.get_indexer(entries.index), ids.get_indexer(entries.bu_code_j)
            kept = (i >= 0) & (j >= 0)
            upper = sparse.csr_array((entries.value[kept] / 2, (i[kept], j[kept])), shape=(len(ids),) * 2)
            matrix, weight = upper + sparse.triu(upper, 1).T, upper.diagonal()
        study = make_study(reference_layout(folder, ids, rook=True), value=value.to_numpy(), precision=weight)
        return replace(study, precision=matrix), fitted

    return load


@pytest.fixture(scope="session")
def halves():
    """A square map whose right half is higher by 1, with a patient (0.5) and an area (0.3) covariate."""

    def build(kind, *, side=6, size=150, seed=0, covariates=True):
        rng, layout = np.random.default_rng(seed), grid_layout(side, side)
        each = 2 if covariates and kind != "correlated" else 1
        area = np.repeat(np.arange(side**2), each)
        strata = pd.DataFrame({"male": np.arange(len(area)) % each, "income": rng.normal(size=side**2)[area]})
        strata = strata[["male", "income"][2 - each :] if covariates else []].astype(float)
        eta = (layout.xy[area, 0] >= side / 2) - 1.5 + strata.to_numpy() @ [0.5, 0.3][2 - strata.shape[1] :]
        n = np.round(size * rng.uniform(0.5, 1.5, len(area)))
        if kind == "binomial":
            cells = {"cases": rng.binomial(n.astype(int), expit(eta)), "total": n}
        elif kind == "poisson":
            cells = {"cases": rng.poisson(n * np.exp(eta)), "expected": n}
        else:
            cells = {"value": rng.normal(eta, (n / 5) ** -0.5), "precision": n / 5}
        study = make_study(layout, area=area, strata=strata, **cells)
        if kind != "correlated":
            return study
        touching = sparse.csr_array(
            (np.ones(len(layout.edges)), (layout.edges.u, layout.edges.v)), (side**2,) * 2
        )
        root = sparse.diags_array(np.sqrt(n / 5))
        return replace(
            study, precision=sparse.csr_array(root @ (root - 0.2 * (touching + touching.T) @ root))
        )

    return build
