import numpy as np
import pandas as pd
import pytest

from benchmarks.reference_maps import read_table, reference_layout
from benchmarks.studies import grid_layout, make_study
from surveillance.analysis import fit
from surveillance.errors import InputError

COLUMNS = {
    "eb_global_poisson": {"model": "poisson"},
    "eb_global_binomial": {},
    "eb_local_queen": {"model": "poisson", "scope": "local"},
}


@pytest.mark.parametrize(
    ("folder", "name", "cases", "size"),
    [
        ("nc_sids", "nc_sids.csv", "SID74", "BIR74"),
        ("ny_leukemia", "ny_leukemia.csv", "Cases", "POP8"),
        ("manchester_child_obesity", "ncmp_wards.csv", "year6_obese", "year6_measured"),
        ("pa_lung_cancer", "counties.csv", "cases", "expected"),
        ("scotland_lip_cancer", "lip_cancer.csv", "cases", "expected"),
    ],
)
def test_matches_spdep(shared, folder, name, cases, size):
    reference = read_table(folder, "reference/empirical_bayes.csv").drop(columns="raw")
    table = read_table(folder, name).loc[reference.index]
    counts = {"cases": table[cases], "expected" if size == "expected" else "total": table[size]}
    study = make_study(reference_layout(folder, reference.index), **counts)
    for column in reference:
        result = fit(study, "empirical-bayes", islands="keep", **COLUMNS[column])
        assert result.layer("fitted") == pytest.approx(reference[column].to_numpy(), rel=1e-6)


def test_differences_that_a_covariate_explains_leave_the_baseline_flat():
    old = np.linspace(100, 900, 12).round()
    total = np.column_stack([1000 - old, old]).ravel()
    strata = pd.DataFrame({"old": np.tile([0.0, 1.0], 12)})
    study = make_study(
        grid_layout(3, 4),
        cases=total * (0.1 + 0.3 * strata.old),
        total=total,
        area=np.arange(24) // 2,
        strata=strata,
    )
    result = fit(study, "empirical-bayes")
    assert result.layer("baseline") == pytest.approx(0.25)
    assert result.layer("fitted") == pytest.approx(result.layer("crude"))


def test_continuous_values_shrink_by_the_share_of_their_variance_that_is_noise():
    value = np.random.default_rng(0).normal(50, 2, 36)
    study = make_study(grid_layout(6, 6), value=value, precision=np.ones(36))
    expected = value.mean() + (1 - 1 / value.var()) * (value - value.mean())
    assert fit(study, "empirical-bayes").layer("fitted") == pytest.approx(expected)
    with pytest.raises(InputError, match="Leave the model empty"):
        fit(study, "empirical-bayes", model="poisson")
