import numpy as np
import pandas as pd
import pytest

from surveillance.publish.tables.spreadsheets import as_csv


def table_of_every_type():
    rng, size = np.random.default_rng(0), 3000
    edges = [0, 1, 1e-4, 1e9, 1e16, 999999999.5, 5e-324, np.inf, -np.inf, np.nan]
    words = ["", "a,b", 'say "so"', "two\nlines", " Zoë ", None]
    return pd.DataFrame(
        {
            "any size": rng.normal(size=size) * 10.0 ** rng.integers(-20, 20, size),
            "rounded, signed": rng.normal(0, 50, size).round(1) + 0.0,
            "edges": np.resize(edges, size),
            "single": rng.random(size, np.float32),
            "whole": rng.integers(-5, 5, size),
            "count": pd.array(np.resize([1, None, 12], size), "Int64"),
            "truth": np.resize([True, False], size),
            "mark": pd.array(np.resize([True, None, False], size), "boolean"),
            "text": pd.array(np.resize(words, size), "str"),
            "level": pd.Categorical(np.resize(words, size)),
            "mixed": np.resize(np.array([2.5, "x", None, 7], object), size),
            "day": pd.date_range("2020-01-01", periods=size),
            "nothing": np.nan,
        }
    )


@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[:0, :], np.s_[:, 2:3], np.s_[:0, :0]])
def test_a_table_without_formulas_is_written_as_pandas_writes_it(part):
    table = table_of_every_type().iloc[part]
    assert as_csv(table).splitlines() == table.to_csv(index=False, lineterminator="\n").encode().splitlines()
