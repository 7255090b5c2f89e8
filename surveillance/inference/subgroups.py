"""Raw rates in each cluster by subgroup, next to the whole map's."""

import numpy as np
import pandas as pd
from scipy import sparse

from surveillance.model_data import ModelData

QUARTERS = ["lowest quarter", "second quarter", "third quarter", "highest quarter"]
MOST_NUMERIC_LEVELS = 8


class Subgroups:
    """The levels of each covariate that varies within areas, summed once for use at every step."""

    def __init__(self, data: ModelData) -> None:
        cells = data.study.cells.iloc[data.cell_rows]
        total = cells["total" if data.study.kind == "binomial" else "expected"]
        values = cells["cases"].to_numpy(), total.to_numpy(), data.y, data.n
        labels, columns = [("all", "all")], [np.zeros(len(cells), np.int64)]
        for name in data.strata:
            if data.strata[name].groupby(data.area).nunique().max() > 1:
                levels = _levels(data.strata[name], data.n)
                columns.append(len(labels) + levels.codes.astype(np.int64))
                labels += [(name, str(level)) for level in levels.categories]
        self._covariate, self._level = np.array(labels, object).T
        place, shape = (np.tile(data.area, len(columns)), np.concatenate(columns)), (data.size, len(labels))
        sums = [sparse.coo_array((np.tile(value, len(columns)), place), shape) for value in values]
        self._sums = sparse.hstack(sums, format="csr")  # areas x (the four values x levels)

    def table(self, cluster: np.ndarray) -> pd.DataFrame:
        """One row per cluster and level; cluster 0 is the whole map.

        `cases` and `total` are unweighted counts of people (`total` is expected cases for Poisson data),
        and `rate` is weighted. All three can disclose small counts. A sum with a suppressed count is NaN.
        """
        inside = np.flatnonzero(cluster)
        member = sparse.csr_array(
            (np.ones(len(inside)), (cluster[inside], inside)), (cluster.max() + 1, len(cluster))
        )
        sums = (member @ self._sums).toarray()
        sums[0] = self._sums.sum(axis=0)
        sums = sums.reshape(len(sums), 4, -1)
        number, level = np.nonzero(sums[:, 3])
        cases, total, y, n = sums[number, :, level].T
        names = {"cluster": number, "covariate": self._covariate[level], "level": self._level[level]}
        return pd.DataFrame(
            names | {"cases": cases, "total": total, "rate": np.where(np.isnan(cases), np.nan, y / n)}
        )


def _levels(column: pd.Series, size: np.ndarray) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if column.nunique() <= MOST_NUMERIC_LEVELS:
        return pd.Categorical(column).rename_categories(lambda value: f"{value:.12g}")
    # Named, not by their limits, which would be single patients' values.
    limits = np.quantile(column, [0.25, 0.5, 0.75], weights=size, method="inverted_cdf")
    return pd.Categorical.from_codes(np.searchsorted(limits, column), QUARTERS)
