from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.studies import grid_layout, make_study
from surveillance.inference import bootstrap
from surveillance.intake.weighting.weights import weigh
from surveillance.model_data import ModelData
from surveillance.result import Result, Step
from surveillance.settings import Settings


def crude_fit(data):
    """A method simple enough for its sampling distribution to be known."""
    rate = data.by_area(data.y) / data.by_area(data.n)
    table = None
    if data.design.terms:
        exposed = data.design.matrix[:, 0] == 1
        odds = [data.y[rows].sum() / (data.n - data.y)[rows].sum() for rows in (exposed, ~exposed)]
        table = pd.DataFrame({"term": data.design.terms, "estimate": np.log(odds[0] / odds[1])})
    return Step({}, {}, {"fitted": rate, "flag": (rate > 0.5).astype(np.int8)}, coefficients=table)


def run(study, replicates, **settings):
    data = ModelData(study, Settings(**settings))
    blocks = [
        bootstrap.run_block(data, crude_fit, replicates, block)
        for block in range(bootstrap.count_blocks(replicates))
    ]
    return bootstrap.with_intervals(data, Result(study, data.rows, (crude_fit(data),)), blocks)


def draws(study, count):
    data, rng = ModelData(study, Settings()), np.random.default_rng(0)
    return [bootstrap.resample(data, rng) for _ in range(count)]


def two_by_two(cases, total):
    strata = pd.DataFrame({"z": [0.0, 1.0] * 2})
    return make_study(
        grid_layout(1, 2),
        cases=np.array(cases),
        total=np.array(total),
        area=np.repeat([0, 1], 2),
        strata=strata,
    )


def test_each_area_keeps_its_patients_and_is_weighted_again(clinic):
    study = weigh(clinic, by=["sex"])
    everyone = study.by_area(study.cells["total"] + study.cells["unmeasured"])
    for sample in draws(study, 3):
        cells = sample.cells
        assert sample.by_area(cells["total"] + cells["unmeasured"]) == pytest.approx(everyone)
        assert not cells["unmeasured"].equals(study.cells["unmeasured"])
        sums = cells.groupby(study.strata["sex"]).sum()
        represented = sums["weighted_total"] / (sums["total"] + sums["unmeasured"])
        assert represented["F"] == pytest.approx(represented["M"], rel=1e-5)


def test_intervals_match_theory():
    result = run(two_by_two([100, 150, 260, 240], [500] * 4), 195)
    woolf = np.sqrt(1 / 360 + 1 / 640 + 1 / 390 + 1 / 610)
    assert result.coefficients()["se"][0] == pytest.approx(woolf, rel=0.15)
    assert np.ptp(result.coefficients()[["lower", "upper"]].to_numpy()) == pytest.approx(
        3.92 * woolf, rel=0.15
    )
    rate = np.array([0.25, 0.5])
    assert result.layer("upper") - result.layer("lower") == pytest.approx(
        3.92 * np.sqrt(rate * (1 - rate) / 1000), rel=0.2
    )
    assert result.layer("flag_frequency") == pytest.approx([0, 0.5], abs=0.1)
    assert result.details["bootstrap_samples"] == 195


def test_own_weights_vary_as_if_the_rows_were_resampled():
    rng = np.random.default_rng(1)
    weight, case = rng.lognormal(0, 0.8, 400), rng.random(400) < 0.3
    study = make_study(grid_layout(1, 2), cases=np.full(2, case.sum()), total=np.full(2, 400))
    sums = {
        "weighted_cases": weight @ case,
        "weighted_total": weight.sum(),
        "squared_weights": weight @ weight,
    }
    samples = draws(replace(study, cells=study.cells.assign(**sums)), 250)
    rows = rng.integers(0, 400, (2000, 400))
    direct = (weight * case)[rows].sum(axis=1) / weight[rows].sum(axis=1)
    assert np.std([sample.y / sample.n for sample in samples]) == pytest.approx(direct.std(), rel=0.12)
    assert np.mean([sample.cells["squared_weights"] for sample in samples]) == pytest.approx(
        weight @ weight, rel=0.02
    )


def test_counts_and_values_vary_by_their_own_errors():
    layout, ones = grid_layout(30, 30), np.ones(900)
    counts = draws(make_study(layout, cases=9 * ones, expected=5 * ones), 1)[0].cells["cases"]
    assert (counts.mean(), counts.std()) == pytest.approx((9, 3), rel=0.1)
    values = draws(make_study(layout, value=7 * ones, precision=4 * ones), 1)[0].cells["value"]
    assert (values.mean(), values.std()) == pytest.approx((7, 0.5), rel=0.1)


def test_correlated_errors_are_drawn_with_their_covariance():
    block = np.array([[4, -1.2, 0.9], [-1.2, 1, 0], [0.9, 0, 2]])
    precision = sparse.csr_array(sparse.block_diag([block] * 300))
    study = make_study(grid_layout(30, 30), value=np.zeros(900), precision=precision.diagonal())
    errors = np.reshape(
        [sample.cells["value"] for sample in draws(replace(study, precision=precision), 20)], (-1, 3)
    )
    assert np.cov(errors.T) == pytest.approx(np.linalg.inv(block), abs=0.08)


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    study = two_by_two([10, 15, 26, 24], [50] * 4)

    def second_block(seed, replicates):
        return bootstrap.run_block(ModelData(study, Settings(seed=seed)), crude_fit, replicates, 1)["fitted"]

    assert (second_block(1, 13) == second_block(1, 15)[:3]).all()
    assert (second_block(1, 13) != second_block(2, 13)).any()


def test_rates_of_none_or_all_get_exact_limits_and_exclusions_are_not_repeated():
    study = make_study(grid_layout(2, 2), cases=np.array([0, 50, 10, 20]), total=np.full(4, 50))
    result = run(study, 10)
    assert (result.layer("upper")[0], result.layer("lower")[1]) == pytest.approx((0.0711, 0.9289), abs=1e-4)
    result = run(study, 40, exclusions=True)
    assert np.isnan(result.layer("lower")[0]) and result.layer("lower")[2] < 0.15


def test_samples_that_cannot_be_fitted_are_reported():
    result = run(two_by_two([20, 1, 20, 0], [50, 5, 50, 5]), 30)
    assert "of the bootstrap samples could not be fitted" in result.warnings[0]
    assert 10 <= result.details["bootstrap_samples"] < 30


def test_patients_values_vary_by_the_spread_within_their_areas():
    study = make_study(grid_layout(30, 30), value=np.zeros(900))
    cells = study.cells.assign(precision=16.0, total=16.0, spread=15 * 2.0**2)
    drawn = draws(replace(study, cells=cells), 1)[0].cells
    assert (drawn["value"].std(), drawn["spread"].mean()) == pytest.approx((0.5, 60), rel=0.1)
