import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.studies import make_study
from surveillance.analysis import fit
from surveillance.design import build_design
from surveillance.errors import InputError
from surveillance.graph import Graph
from surveillance.methods import cumulative_residuals
from surveillance.solvers.clusters.squares import Squares
from surveillance.solvers.clusters.two_stage import TwoStage
from surveillance.solvers.regression.families import BINOMIAL, GAUSSIAN, POISSON


@given(seed=st.integers(0, 10**6))
def test_windows_are_the_papers_half_open_squares(seed):
    rng = np.random.default_rng(seed)
    xy, values, widths = rng.integers(0, 12, (30, 2)).astype(float), rng.normal(size=30), np.arange(1.0, 6)
    offset, half = xy[None] - xy[:, None], widths[:, None, None, None] / 2
    holds = ((-half < offset) & (offset <= half)).all(axis=3)  # widths x centres x areas
    squares, sums = Squares.on(xy, widths), holds @ values
    np.testing.assert_allclose(list(squares.sums(values)), sums, atol=1e-12)
    np.testing.assert_array_equal(
        squares.best_holding(sums), np.where(holds, sums[..., None], -99).max((0, 1))
    )
    free = sums.copy()
    for width, centre, areas in squares.strongest(sums):
        assert sums[width, centre] == pytest.approx(free.max())
        assert sorted(areas) == list(np.flatnonzero(holds[width, centre]))
        free[holds[..., areas].any(axis=2)] = 0
    assert free.max() <= 0
    chosen = holds[sums > 2].astype(int)
    wanted, found = Graph.from_pairs(30, *np.nonzero(chosen.T @ chosen)).components, squares.merged(sums > 2)
    np.testing.assert_array_equal(found[:, None] == found, wanted[:, None] == wanted)


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(60), rng.integers(3, 30, 60))
    x = rng.normal(rng.normal(size=60)[area])
    strata = pd.DataFrame({"x": x, "z": rng.normal(size=60)[area]})
    eta = rng.normal(0, 0.8, 60)[area] + 0.4 * x
    outcomes = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(np.exp(eta)).astype(float),
    }
    ones = np.ones(len(area))
    design = build_design(strata, area, ones)
    return {
        family.name: TwoStage(family, outcomes[family.name], ones, design) for family in (GAUSSIAN, POISSON)
    }


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_fixed_stages_match_statsmodels(patients, kind):
    import statsmodels.api as sm

    model, family = patients[kind], getattr(sm.families, kind.title())()
    (x, z), area = model.design.matrix.T, model.design.area
    slope = sm.GLM(model.y, np.column_stack([x, np.eye(60)[area]]), family).fit().params[0]
    second = sm.GLM(model.y, sm.add_constant(z), family, offset=slope * x).fit()
    found = model.fixed()
    np.testing.assert_allclose(found.coefficients, np.insert(second.params, 1, slope), atol=1e-6)
    np.testing.assert_allclose(found.residual, np.bincount(area, second.resid_response), atol=1e-4)


def test_the_binary_first_stage_is_unbiased_with_two_patients_an_area():
    """A logistic fit with an intercept for each area would double the slope here."""
    rng, area, ones = np.random.default_rng(3), np.arange(20_000) // 2, np.ones(20_000)
    x = rng.normal(size=20_000)
    y = rng.binomial(1, BINOMIAL.mean(0.7 * x - 1)).astype(float)
    found = TwoStage(BINOMIAL, y, ones, build_design(pd.DataFrame({"x": x}), area, ones)).fixed()
    assert found.coefficients[1] == pytest.approx(0.7, abs=0.07)


def test_random_area_effects_agree_with_a_mixed_model(patients):
    import statsmodels.api as sm

    model = patients["gaussian"]
    mixed = sm.MixedLM(model.y, sm.add_constant(model.design.matrix), model.design.area).fit()
    found = model.random(rows=len(model.y))
    np.testing.assert_allclose(found.coefficients, mixed.fe_params, atol=2e-3)
    effects = np.ravel(list(mixed.random_effects.values()))
    assert np.corrcoef(found.residual, effects)[0, 1] > 0.9999


def test_a_replicate_is_the_residual_of_a_refit(patients):
    """For a linear model, formula 3 is exact: flip each area's residuals, and fit again."""
    model, signs = patients["gaussian"], np.random.default_rng(1).choice([-1.0, 1.0], 60)
    found = model.fixed()
    mean = found.coefficients[0] + model.design.times(found.coefficients[1:])
    refit = TwoStage(
        GAUSSIAN, mean + (model.y - mean) * signs[model.design.area], model.n, model.design
    ).fixed()
    np.testing.assert_allclose(found.replicates(signs[:, None])[:, 0], refit.residual, atol=1e-9)


def test_a_replicate_of_totals_is_the_residual_of_a_refit(patients):
    """Exact for a linear model too. Raising all of an area's values alike leaves its contrasts alone."""
    model, shift = patients["gaussian"], np.random.default_rng(1).normal(size=60)
    found, area = model.fixed(), model.design.area
    refit = TwoStage(GAUSSIAN, model.y + shift[area], model.n, model.design).fixed()
    totals = np.bincount(area, model.y + shift[area])
    replicate = found.count_replicates(totals[:, None], np.ones((60, 1)))
    np.testing.assert_allclose(replicate[:, 0], refit.residual, atol=1e-9)


def has_cluster(study, cases, seed=0):
    counts = make_study(study, cases=cases, total=study.n)
    return fit(counts, "cumulative-residuals", replicates=199, seed=seed).layer("flag").any()


def test_one_case_is_no_cluster_but_a_few_together_are(real_study):
    study = real_study("nc_sids")
    assert not any(has_cluster(study, case) for case in np.eye(100)[::5])
    distance = np.hypot(*(study.areas[name] - study.areas[name][0] for name in ("x_km", "y_km")))
    assert has_cluster(study, 1.0 * (distance.rank() <= 5))


def test_sparse_maps_without_a_cluster_keep_the_nominal_size(real_study):
    study, rng = real_study("nc_sids"), np.random.default_rng(0)
    maps = rng.poisson(3 * study.n / study.n.sum(), (100, 100))
    assert sum(has_cluster(study, cases, seed) for seed, cases in enumerate(maps)) <= 9


@pytest.mark.parametrize("area_effects", ["fixed", "random"])
def test_both_maps_show_what_a_covariate_explains(confounded, block, area_effects):
    result = fit(confounded, "cumulative-residuals", area_effects=area_effects)
    assert [step.label for step in result.steps] == ["Unadjusted", "Adjusted for age"]
    assert result.layer("flag", result.beside)[block[0]].all() and not result.layer("flag").any()
    row = result.coefficients().iloc[0]
    assert row["term"] == "age=old" and row["lower"] < np.log(19 / 3) < row["upper"]


def test_patient_and_area_covariates_give_three_maps(confounded):
    income = np.random.default_rng(2).normal(size=144).repeat(2)
    cells = confounded.cells[["cases", "total", "area"]]
    result = fit(
        make_study(confounded, **cells, strata=confounded.strata.assign(income=income)),
        "cumulative-residuals",
    )
    assert [len(result.coefficients(step)) for step in range(3)] == [0, 1, 2] and result.selected == 2


def test_only_the_strongest_windows_are_marked_unless_their_union_is_asked_for(real_study):
    study = real_study("manchester_child_obesity")
    strongest, union = (fit(study, "cumulative-residuals", windows=each) for each in ("strongest", "union"))
    assert 20 < strongest.layer("flag").sum() < 100 and union.layer("flag").sum() > 150
    assert (union.layer("flag") >= strongest.layer("flag")).all()
    assert strongest.clusters()["statistic"][0] == union.clusters()["statistic"][0]


def test_default_windows_are_wide_enough_for_the_north_of_scotland(real_study):
    areas = fit(real_study("scotland_lip_cancer"), "cumulative-residuals").areas().set_index("area_id")
    assert (areas.loc[["banff-buchan", "moray", "inverness"], "flag"] == "high").all()


def test_miles_are_converted(confounded):
    in_miles = fit(confounded, "cumulative-residuals", min_width=1, max_width=3, unit="miles")
    in_km = fit(confounded, "cumulative-residuals", min_width=1.609344, max_width=3 * 1.609344)
    assert len(in_km.clusters(0)) and in_miles.clusters(0).equals(in_km.clusters(0))


def test_refusals_name_the_fix(grid, confounded, monkeypatch):
    # One level fills whole areas, so contrasts within areas say nothing about it.
    clinic = pd.Categorical(np.where(np.arange(288) < 20, "c", ["a", "b"] * 144))
    study = make_study(
        grid, **confounded.cells[["cases", "total", "area"]], strata=pd.DataFrame({"clinic": clinic})
    )
    with pytest.raises(InputError, match="area_effects=random"):
        fit(study, "cumulative-residuals")
    assert len(fit(study, "cumulative-residuals", area_effects="random").coefficients()) == 2
    with pytest.raises(InputError, match="swap them"):
        fit(study, "cumulative-residuals", min_width=3, max_width=2)
    monkeypatch.setattr(cumulative_residuals, "MOST_MEMBERS", 1000)
    with pytest.raises(InputError, match="Keep them to"):
        fit(confounded, "cumulative-residuals", max_width=8)
    assert fit(confounded, "cumulative-residuals").details["max_width"] < 2
