"""Row order, ID spelling, encoding and separator never change one bit of a study."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from surveillance.intake import load_study
from surveillance.intake.records.cells import exact_sums

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
SPELLINGS = ["{:012d}", "{}", "{}.0", "1500000US{:012d}", "15000US{:012d}", " {} "]
RECIPES = [
    {"cases": "cases", "total": "total", "unmeasured": "absent"},
    {"cases": "cases", "expected": "w"},
    {"outcome": "obese", "weight": "w", "patient_id": "mrn", "date": "seen"},
    {"value": "bmi", "weight": "w"},
]


def synthetic_table(rng, n=60):
    return pd.DataFrame(
        {
            "geoid": rng.choice(IDS, n),
            "group": rng.choice(["Peña", "other, or none", ""], n),
            "mrn": rng.integers(0, n // 2, n),
            "seen": rng.choice(["2020-01-01", "2021-01-01"], n),  # so that many visits tie
            "obese": rng.choice(["yes", "no", "no", ""], n),
            "cases": rng.uniform(0, 50, n),
            "total": rng.integers(50, 5000, n),
            "absent": rng.integers(0, 500, n),
            "bmi": rng.normal(18, 3, n),
            "w": rng.lognormal(0, 2, n),
        }
    )


@pytest.mark.parametrize("recipe", RECIPES, ids=["counts", "expected", "patients", "values"])
@settings(max_examples=6)
@given(
    seed=st.integers(0, 10**6),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]),
)
def test_how_a_table_is_written_changes_nothing(
    tmp_path_factory, row_of_squares, recipe, seed, encoding, marks
):
    rng = np.random.default_rng(seed)
    table, path = synthetic_table(rng), tmp_path_factory.mktemp("tables") / "table.csv"
    messy = table.assign(geoid=[rng.choice(SPELLINGS).format(int(i)) for i in table["geoid"]])
    messy = messy.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]
    messy.to_csv(path, index=False, sep=marks[0], decimal=marks[1], encoding=encoding)
    clean = load_study(row_of_squares(), table, covariates="group", **recipe)
    other = load_study(row_of_squares(IDS[::-1]), path, covariates="group", **recipe)
    assert_frame_equal(clean.cells, other.cells, check_exact=True)
    assert_frame_equal(clean.strata, other.strata)
    assert clean.areas["status"].equals(other.areas["status"])


@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=30), st.randoms())
def test_sums_do_not_depend_on_order(values, random):
    cell, shuffled = np.zeros(len(values), int), random.sample(values, len(values))
    total = exact_sums(cell, np.array(values))[0]
    assert total == exact_sums(cell, np.array(shuffled))[0]
    assert total == pytest.approx(math.fsum(values), abs=1e-14 * max(map(abs, values)))
