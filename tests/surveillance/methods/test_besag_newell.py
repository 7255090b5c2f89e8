import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaincinv
from scipy.stats import poisson

from benchmarks.studies import make_study
from surveillance.analysis import fit
from surveillance.errors import InputError


@pytest.mark.parametrize("folder", ["nc_sids", "ny_leukemia", "pa_lung_cancer"])
def test_clusters_and_circles_match_the_r_packages(shared, real_study, folder):
    reference = json.loads((shared / folder / "reference/besag_newell.json").read_text(encoding="utf-8"))
    study = real_study(folder, standardised=folder == "pa_lung_cancer")
    result = fit(study, "besag-newell", k=reference["k"], correction="none")
    areas = result.areas().set_index("area_id")
    for row, wanted in zip(result.clusters().itertuples(), reference["smerc"], strict=True):
        assert set(areas.index[areas["cluster"].eq(row.cluster).fillna(False)]) == set(wanted["members"])
        assert (row.observed, row.expected, row.p_value) == pytest.approx(
            (wanted["cases"], wanted["expected"], wanted["p"])
        )

    # SpatialEpi gives every centre's P(X >= observed). The same mean gives P(X >= k).
    centres = pd.read_csv(shared / folder / "reference/besag_newell.csv", dtype={"id": str}, index_col="id")
    centres = centres[centres["p"].between(1e-6, 0.999)]
    wanted = poisson.sf(reference["k"] - 1, gammaincinv(centres["observed"], centres["p"]))
    np.testing.assert_allclose(areas.loc[centres.index, "p_value"], wanted, rtol=1e-5)


def test_by_default_circles_that_chance_explains_are_listed_but_not_mapped(grid):
    rng = np.random.default_rng(0)
    expected = rng.uniform(1, 6, 144)
    study = make_study(grid, cases=rng.poisson(expected), expected=expected)
    published, corrected = fit(study, "besag-newell", k=8, correction="none"), fit(study, "besag-newell", k=8)
    assert published.layer("flag").any() and not corrected.layer("flag").any()
    assert corrected.clusters()["p_value"].equals(published.clusters()["p_value"])
    assert not corrected.clusters()["significant"].any()


def test_fractions_that_sum_to_k_reach_it(grid):
    result = fit(make_study(grid, cases=np.full(144, 0.1), expected=np.ones(144)), "besag-newell", k=1)
    np.testing.assert_allclose(result.layer("p_value"), 1 - np.exp(-1))


def test_k_beyond_the_map_is_refused(grid):
    with pytest.raises(InputError, match="Lower k"):
        fit(make_study(grid, cases=np.ones(144), expected=np.ones(144)), "besag-newell", k=145)
