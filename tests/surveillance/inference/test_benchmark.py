import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.studies import grid_layout, make_study
from surveillance import load_study
from surveillance.inference import benchmark
from surveillance.result import as_column


def test_every_manchester_ward_matches_the_fingertips_reference(shared):
    folder = shared / "manchester_child_obesity"
    columns = {"area_id": "ward_code", "id": "ward_code", "cases": "year6_obese", "total": "year6_measured"}
    study = load_study(folder / "manchester_wards.geojson", folder / "ncmp_wards.csv", **columns)
    reference = pd.read_csv(folder / "reference" / "benchmark.csv", index_col="id").loc[
        study.areas["area_id"]
    ]
    found = as_column("versus_crude", benchmark.versus_crude(study), study)
    assert found.tolist() == reference["comparison_95"].replace("not compared", "").tolist()
    limits = benchmark.limits(study, *study.observed[["crude", "effective"]].to_numpy().T)
    np.testing.assert_allclose(np.transpose(limits), reference[["lower_95", "upper_95"]], atol=1e-9)
    assert benchmark.overall(study)["rate"] == pytest.approx(0.2042376257)


def test_the_overall_limits_are_those_of_the_pooled_counts(counts):
    wilson = stats.binomtest(43, 251).proportion_ci(method="wilson")
    assert list(benchmark.overall(counts([0, 3, 40], [20, 31, 200])).values()) == pytest.approx(
        [43 / 251, *wilson]
    )


def test_ratios_and_values_are_compared_too():
    ratios = make_study(grid_layout(1, 3), cases=np.array([0, 12, 30]), expected=np.array([14.0, 14, 14]))
    assert benchmark.versus_crude(ratios).tolist() == [-1, 0, 1]
    assert benchmark.overall(ratios)["lower"] == pytest.approx(stats.chi2.ppf(0.025, 84) / 84)
    values = make_study(grid_layout(1, 3), value=np.array([-2.0, 1.9, 2]), precision=np.array([1, 1, 0.1]))
    assert benchmark.versus_crude(values).tolist() == [-1, 0, 0]
