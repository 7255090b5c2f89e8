from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from benchmarks.scoring import mcc, rmse
from benchmarks.studies import grid_layout, make_study
from benchmarks.time_design import Years, simulate, study_over_time, with_years
from surveillance import fit, load_study
from surveillance.analysis import Analysis
from surveillance.disclosure.reliability import unreliable
from surveillance.errors import InputError
from surveillance.methods.registry import default_method
from surveillance.signals import compare_signals
from surveillance.storage import read_result, write_result
from surveillance.wording import Shown, Terms, headline

GRID, AREAS, PERIODS = grid_layout(10, 10), 100, 6
OLD, NEW, ENDED, SPIKE = 22, 27, 72, 77


def story():
    """Periods x areas, on the link scale: a rising course and one outlier of each history."""
    level = np.tile(0.05 * np.arange(PERIODS)[:, None], AREAS)
    level[:, OLD] += 1
    level[4:, NEW] += 1
    level[:2, ENDED] -= 1
    level[3, SPIKE] += 1
    return level


def study_of(kind, level, seed=0):
    rng, size = np.random.default_rng(seed), np.full(level.shape, 1000)
    if kind == "binomial":
        return study_over_time(GRID, cases=rng.binomial(size, expit(level - 2)), total=size)
    if kind == "poisson":
        return study_over_time(GRID, cases=rng.poisson(100 * np.exp(level)), expected=size / 10)
    value = 500 + 30 * rng.normal(level, 0.1)
    return study_over_time(GRID, value=value, **({"precision": size / 9000} if kind == "gaussian" else {}))


@pytest.fixture(scope="module")
def result():
    return fit(study_of("binomial", story()))


@pytest.mark.parametrize("kind", ["binomial", "poisson", "gaussian", "no standard errors"])
def test_each_outlier_gets_its_history_and_follows_its_own_data(kind):
    result = fit(study_of(kind, story()), fdr=0.02)
    areas = result.areas().query("history != ''")
    assert areas[["history", "since", "flag"]].T.to_dict("list") == {
        OLD: ["persistent", "2015", "high"],
        NEW: ["new", "2019", "high"],
        ENDED: ["ended", "2017", ""],
        SPIKE: ["ended", "2019", ""],
    }
    assert (result.step().periods["flag"] == np.round(story() - story()[:, :1])).all()
    link = {"binomial": lambda p: logit(p) + 2, "poisson": np.log}.get(kind, lambda value: (value - 500) / 30)
    error = link(result.step().periods["estimate"]) - story()
    # Sampling error alone is 0.1. A change in the model fades, so the edge of a step can be blurred.
    assert np.sum(np.abs(error) > 0.3) <= 2 and np.delete(error, ENDED, axis=1).std() < 0.035
    change, slope = result.details["change"], 0.05 if result.study.kind != "gaussian" else 1.5
    assert change["estimate"] == pytest.approx(slope, rel=0.25) and change["lower"] > 0
    assert not result.layer("drift").any()


def test_it_is_the_default_with_periods_and_needs_them(result):
    study = result.study
    assert result.method == "trends" and default_method(study.in_period(0)) == "fused-outliers"
    about = study.about.changed(cases_only=True)
    assert default_method(replace(study, about=about)) == "scan"
    with pytest.raises(InputError, match="two or more periods"):
        fit(study.in_period(0), "trends")


def test_the_tables_add_up_and_the_layers_describe_the_latest_period(result):
    table, course, areas = result.periods(), result.step().tables["course"], result.areas()
    fitted = (table["estimate"] * table["total"]).groupby(table["period"]).sum()
    assert fitted.to_numpy() == pytest.approx(course["cases"].to_numpy(), rel=1e-4)
    assert course["estimate"].to_numpy() == pytest.approx(course["crude"].to_numpy(), rel=1e-4)
    assert areas["cases"].sum() == course["cases"].sum()
    latest = table.query("period == '2020'")
    for name, same in (("estimate", "fitted"), ("trend", "baseline"), ("trend", "adjusted")):
        assert latest[name].to_numpy() == pytest.approx(areas[same].to_numpy())
    assert areas.loc[NEW, "change_lower"] > areas["change"].median()


def test_smoothing_moves_the_baseline_and_never_a_verdict(result):
    path = result.path()
    assert len(path) == np.prod(path[["space", "time", "fdr"]].nunique())
    steps = [result.step(index) for index in path.index[path["fdr"] == 0.1]]
    for name in ("flag", "q_value", "estimate", "change", "drift"):
        assert all(step.layers[name] is steps[0].layers[name] for step in steps)
    assert steps[0].layers["zone"].max() == 1 and steps[-1].layers["zone"].max() > 50
    fixed = fit(result.study, space=0.4, time=PERIODS).step().periods["trend"]
    assert np.ptp(fixed[0]) > 0 and np.ptp(np.diff(logit(fixed), axis=0), axis=1).max() < 1e-9


def test_pieces_give_the_same_result_from_any_worker_and_it_can_be_stored(result, tmp_path):
    count = Analysis.of(result.study).count_pieces()
    pieces = [Analysis.of(result.study).run_piece(index) for index in reversed(range(count))]
    assert count > 1 and all(np.asarray(part).dtype != object for piece in pieces for part in piece.values())
    write_result(Analysis.of(result.study).finish(pieces[::-1], 0), tmp_path / "result")
    again = read_result(tmp_path / "result", result.study)
    pd.testing.assert_frame_equal(again.periods(), result.periods())
    pd.testing.assert_frame_equal(again.areas(0), result.areas(0))


def test_a_district_drifts_and_its_areas_are_not_outliers():
    truth = simulate(Years(areas=500, share=0, district=0.15), np.random.default_rng(2))
    step = fit(truth.study).step()
    assert mcc(step.layers["drift"] == 1, truth.drifting) > 0.85 and not (step.layers["drift"] == -1).any()
    assert not step.layers["history"][truth.drifting].any()
    rate, slope = expit(truth.level), np.polyfit(np.arange(8), truth.level, 1)[0]
    assert rmse(logit(step.periods["estimate"]), truth.level) < 0.13
    assert (
        0.92
        < np.mean((step.periods["estimate_lower"] < rate) & (rate < step.periods["estimate_upper"]))
        < 0.99
    )
    assert np.mean((step.layers["change_lower"] < slope) & (slope < step.layers["change_upper"])) > 0.9


def test_returning_children_are_noticed_and_raise_no_alarm():
    result = fit(simulate(Years(areas=500, share=0, drift=0, returning=0.7), np.random.default_rng(3)).study)
    assert result.details["dependence"] == pytest.approx(0.7, abs=0.06)
    course = result.step().tables["course"]
    assert course["estimate"].to_numpy() == pytest.approx(course["crude"].to_numpy(), rel=1e-3)
    assert "periods-dependent" in [notice.kind for notice in result.notices]
    assert np.count_nonzero(result.layer("history")) + np.count_nonzero(result.layer("drift")) <= 1


def test_the_baseline_shows_a_place_that_is_extreme_without_being_an_outlier():
    level = np.tile(np.random.default_rng(5).normal(np.arange(AREAS) / 100, 0.3), (PERIODS, 1))
    result = fit(study_of("poisson", level))
    assert not result.layer("flag").any()
    assert np.abs(np.log(result.layer("trend")) - level[-1]).max() < 0.25


def test_a_jump_after_figures_that_were_carried_forward_is_new():
    cases = np.tile(np.random.default_rng(0).binomial(200, 0.2, 20), (4, 1))
    cases[-1, 7] = 150
    result = fit(study_over_time(grid_layout(4, 5), cases=cases, total=np.full(cases.shape, 200)))
    assert result.areas().loc[7, ["history", "flag", "since"]].tolist() == ["new", "high", "2018"]


def with_ages(hide=False):
    """Two age groups whose mix changes by place and time, a covariate of areas, and one of areas in time."""
    rng = np.random.default_rng(4)
    area, period, old = (each.ravel() for each in np.indices((AREAS, PERIODS, 2)))
    share = 0.1 + 0.08 * period + 0.4 * (area % 10 > 4)
    total = np.round(300 * np.where(old, share, 1 - share))
    income, smog = rng.normal(size=AREAS)[area], rng.normal(size=(AREAS, PERIODS))[area, period]
    cases = rng.binomial(total.astype(int), expit(-3.3 + old + 0.2 * income + 0.1 * smog))
    strata = pd.DataFrame({"age": pd.Categorical(old), "smog": smog, "income": income})
    study = with_years(make_study(GRID, cases=cases, total=total, area=area, strata=strata), period)
    if not hide:
        return study
    small, cells = cases < 11, study.cells
    bounds = {"cases_low": np.where(small, 0.0, cases), "cases_high": np.where(small, 10.0, cases)}
    cells = cells.assign(**bounds, **{name: cells[name].mask(small) for name in ("cases", "weighted_cases")})
    status = np.where(study.by_area(small) > 0, "suppressed_in_source", "ok")
    return replace(study, cells=cells, areas=study.areas.assign(status=status))


def test_an_ageing_population_is_no_trend_and_suppressed_counts_bias_nothing():
    full, masked = fit(with_ages()), fit(with_ages(hide=True))
    for result in (full, masked):
        assert result.coefficients()["estimate"].tolist() == pytest.approx([1, 0.1, 0.2], abs=0.06)
        assert abs(result.details["change"]["estimate"]) < 0.015
        assert np.ptp(logit(result.layer("trend"))) < 0.1 < np.std(logit(result.layer("estimate")))
    crude = full.step().tables["course"]["crude"]
    assert crude.iloc[-1] > 1.2 * crude[0]
    assert full.details["overall"]["crude"] == pytest.approx(crude.iloc[-1])
    assert masked.details["overall"]["crude"] == pytest.approx(crude.iloc[-1], rel=0.03)
    assert masked.study.hidden.mean() > 0.4 and masked.step().tables["course"]["cases"].isna().all()
    assert (
        abs(np.mean(logit(masked.step().periods["estimate"]) - logit(full.step().periods["estimate"]))) < 0.03
    )


def test_weighted_people_count_as_their_effective_number(result):
    cells = result.study.cells
    cells = (4 * cells).assign(
        area=cells["area"], period=cells["period"], squared_weights=16 * cells["total"]
    )
    weighted = fit(replace(result.study, cells=cells))
    for name in ("estimate_lower", "estimate_upper", "p_value"):
        assert weighted.layer(name) == pytest.approx(result.layer(name), rel=1e-3)


def test_gaps_are_filled_and_an_area_first_seen_lately_is_not_new(result):
    study = result.study
    area, period = study.cells["area"], study.cells["period"]
    kept = ~((area == 5) | ((area == NEW) & (period < 4)) | ((area >= 80) & (period > 0))).to_numpy()
    areas = study.areas.assign(status=np.where(np.arange(AREAS) == 5, "no_data", "ok"))
    cells, strata = (each[kept].reset_index(drop=True) for each in (study.cells, study.strata))
    found = fit(replace(study, areas=areas, cells=cells, strata=strata))
    table = found.areas()
    assert table.loc[NEW, "history"] == "persistent" and table.loc[5, "status"] == "no_data"
    assert table.loc[[5, *range(80, 100)], "estimate"].to_numpy() == pytest.approx(expit(-1.75), rel=0.1)
    assert {"latest-predicted", "predicted-areas"} <= {notice.kind for notice in found.notices}


@pytest.mark.parametrize("seed", range(8))
def test_sparse_and_tiny_studies_get_finite_ordered_answers(seed):
    rng = np.random.default_rng(seed)
    layout = grid_layout(1 + seed % 3, 2 + seed % 4)
    layout = replace(layout, edges=layout.edges[: seed * 2])
    total = rng.integers(1, (3, 40, 10**6)[seed % 3], (2 + seed % 5, len(layout.areas)))
    cases = rng.binomial(total, rng.choice([0, 0.01, 0.5, 1], total.shape))
    cases[0], cases[-1, 0] = 0, 1
    step = fit(study_over_time(layout, cases=cases, total=total), islands=("link", "keep")[seed % 2]).step()
    lower, middle, upper = (step.periods[f"estimate{side}"] for side in ("_lower", "", "_upper"))
    assert ((lower >= 0) & (lower <= middle) & (middle <= upper) & (upper <= 1)).all()
    assert all(
        np.isfinite(step.layers[name]).all() for name in ("trend", "change_upper", "effect", "q_value")
    )
    assert np.sum(middle * total) == pytest.approx(cases.sum(), abs=0.51, rel=0.01)
    # The course is a random walk, so a period borrows a few cases from those beside it.
    assert (middle * total).sum(axis=1) == pytest.approx(cases.sum(axis=1), abs=3, rel=0.01)
    large = (total > 10**4) & (cases > 200) & (cases < total)
    assert middle[large] == pytest.approx((cases / total)[large], rel=0.1)


def test_an_outbreak_after_years_without_a_case_is_seen_where_it_is():
    cases, six = np.zeros((10, 200), int), [85, 86, 87, 105, 106, 107]
    cases[-1, six] = 22
    result = fit(study_over_time(grid_layout(10, 20), cases=cases, total=np.full(cases.shape, 1000)))
    estimate = result.step().periods["estimate"]
    assert estimate[-1, six] == pytest.approx(0.022, rel=0.1) and estimate.min() > 1e-9
    assert np.flatnonzero(result.layer("rise")).tolist() == six
    assert "Clearly up since 2023, and above the whole map: 6 areas" in " ".join(headline(Shown.of(result)))
    quiet = fit(study_of("binomial", np.zeros((PERIODS, AREAS))))
    assert compare_signals(quiet, result).table[["status", "signal", "areas"]].values.tolist() == [
        ["new", "rise", 6]
    ]


def test_a_present_outlier_is_not_hidden_by_a_stronger_one_that_ended():
    level = np.zeros((12, AREAS))
    level[3, NEW], level[-1, NEW] = 2, 1
    found = fit(study_of("poisson", level)).areas().loc[NEW]
    assert found[["history", "flag", "since"]].tolist() == ["new", "high", "2026"]


def test_an_area_without_a_row_in_the_latest_period_has_no_history(result):
    study = result.study
    kept = ~(study.cells["area"].isin([OLD, NEW, ENDED]) & (study.cells["period"] == PERIODS - 1)).to_numpy()
    cells, strata = (each[kept].reset_index(drop=True) for each in (study.cells, study.strata))
    assert np.flatnonzero(fit(replace(study, cells=cells, strata=strata)).layer("history")).tolist() == [
        SPIKE
    ]


def test_the_start_of_a_real_influenza_outbreak_is_flagged(shared):
    weeks = pd.read_csv(shared / "flu_germany/weekly.csv").query("week <= '2007-02-19'")
    districts = shared / "flu_germany/districts.geojson"
    table = fit(load_study(districts, weeks, cases="cases", total="population", period="week")).areas()
    assert table.set_index("name").loc["LK Erding", ["flag", "history"]].tolist() == ["high", "new"]


def test_a_flat_map_of_a_rare_disease_stays_flat():
    years = Years("flat", areas=300, share=0, drift=0, noise=0, log_odds=-6)
    result = fit(simulate(years, np.random.default_rng(0)).study)
    assert np.ptp(np.log(result.layer("estimate"))) < 0.1 and np.ptp(result.layer("trend")) < 1e-12
    assert (result.layer("rank_upper") - result.layer("rank_lower")).min() > 200


def test_a_fit_that_does_not_settle_says_so(result, monkeypatch):
    assert "not-converged" not in [notice.kind for notice in result.notices]
    monkeypatch.setattr("surveillance.solvers.hierarchical.over_time.propagation.MOST_ROUNDS", 2)
    assert "not-converged" in [notice.kind for notice in fit(result.study).notices]


def test_what_cannot_be_followed_is_refused(result):
    study = result.study
    year = pd.DataFrame({"year": study.cells["period"] * 1.0})
    with pytest.raises(InputError, match="'year' changes only with the period"):
        fit(replace(study, strata=year, covariates=("year",)))
    once = (study.cells["period"] == study.cells["area"] % PERIODS).to_numpy()
    with pytest.raises(InputError, match="No area has data for two periods"):
        fit(replace(study, cells=study.cells[once], strata=study.strata[once]))


def test_published_values_keep_their_own_level_and_their_own_pace():
    rng = np.random.default_rng(0)
    value = np.exp(rng.normal(4, 0.7, AREAS) + np.cumsum(rng.normal(0, 0.08, (12, AREAS)), axis=0))
    study = study_over_time(GRID, value=value)
    result = fit(study, scale="log")
    assert result.step().periods["estimate"].mean(axis=0) == pytest.approx(value.mean(axis=0), rel=0.05)
    assert not unreliable(study).any()
    apart = study.periods.assign(
        **{end: study.periods[end] + pd.to_timedelta(np.arange(12) * 1461, "D") for end in ("start", "end")}
    )
    assert Terms.of_study(replace(study, periods=apart)).title("change") == "Change each 5 years"
