from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

from benchmarks.outbreak_series import between, influenza
from benchmarks.satscan_references import references, with_periods
from benchmarks.studies import layout_at, make_study
from surveillance.analysis import Analysis, fit
from surveillance.disclosure.control import disclose
from surveillance.errors import InputError
from surveillance.methods.scan.counts import Counts
from surveillance.methods.scan.search import layout_of, search_of
from surveillance.publish.report.tables import models

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def over_time(layout, cases, **denominator):
    """From tables of periods x areas."""
    periods, areas = cases.shape
    columns = {name: table.T.ravel() for name, table in ({"cases": cases} | denominator).items()}
    study = make_study(layout, area=np.repeat(np.arange(areas), periods), **columns)
    return with_periods(study, np.tile(np.arange(2011, 2011 + periods), areas))


def kinds(result):
    return [notice.kind for notice in result.notices]


def test_every_most_likely_cluster_is_satscans(shared):
    found = list(references(shared))
    assert len(found) >= 19
    for reference in found:
        result = fit(reference.study(), "scan", **reference.settings, replicates=9)
        assert reference.matches(result), reference
        row, wanted = result.clusters().iloc[0], reference.output["clusters"][0]
        assert (row["observed"], row["expected"]) == pytest.approx(
            (wanted["observed"], wanted["expected_formula"])
        )
        if wanted["relative_risk"]:
            assert row["relative_risk"] == pytest.approx(wanted["relative_risk"], abs=0.006)


def test_p_values_and_recurrence_agree_with_satscans(shared):
    for reference in references(shared):
        wanted = reference.output["clusters"][0]
        if wanted["p"] > 0.1:
            row = fit(reference.study(), "scan", **reference.settings).clusters().iloc[0]
            assert row["p_value"] == pytest.approx(wanted["p"], abs=0.06)
            days = wanted.get("recurrence_interval_days", np.nan)
            assert row["recurrence"] == pytest.approx(days, abs=1.5, nan_ok=True)


def brute_force(xy, cases, people, settings):
    """The largest ratio for each table of `cases`, straight from the likelihoods."""
    model, periods, best = settings["model"], cases.shape[1], np.zeros(len(cases))
    if model == "permutation":
        people = np.outer(cases[0].sum(axis=1), cases[0].sum(axis=0))
    amount = people.sum(axis=0)
    if adjusted := settings["adjust_time"] and model != "permutation":
        rate = cases[0].sum(axis=1, keepdims=True) / people.sum(axis=1, keepdims=True)
    else:
        rate = cases[0].sum() / people.sum()
    spared = (model == "bernoulli") * people * (1 - rate)
    for centre, start, length in product(xy, range(periods), range(1, settings["max_periods"] + 1)):
        if start + length > periods or (settings["time"] == "prospective" and start + length < periods):
            continue
        order, run = np.argsort(np.linalg.norm(xy - centre, axis=1)), slice(start, start + length)
        inside, whole = order[amount[order].cumsum() <= amount.sum() / 2], run if adjusted else slice(None)
        y, everyone = cases[:, run][..., inside].sum(axis=1).cumsum(axis=1), cases[0, whole].sum()
        e, f = (table[run][:, inside].sum(axis=0).cumsum() for table in (people * rate, spared))
        ratio = xlogy(y, y / e) + xlogy(everyone - y, (everyone - y) / (everyone - e))
        if model == "bernoulli":
            z, rest = np.rint(e + f - y), spared[whole].sum()
            ratio += xlogy(z, z / f) + xlogy(rest - z, (rest - z) / (rest - f))
        best = np.maximum(best, np.max(ratio, axis=1, where=(y < e) | (y >= 2), initial=0))
    return best


@pytest.mark.parametrize("model", ["poisson", "bernoulli", "permutation"])
@pytest.mark.parametrize("time", ["retrospective", "prospective"])
@pytest.mark.parametrize("adjust_time", [False, True])
def test_data_and_replicates_match_brute_force(model, time, adjust_time):
    settings = {"model": model, "time": time, "adjust_time": adjust_time, "max_periods": 3}
    for seed, risk in enumerate([0.02, 0.4]):
        rng = np.random.default_rng(seed)
        xy, people = rng.random((11, 2)), rng.integers(20, 90, (6, 11))
        cases = rng.binomial(people, risk * rng.uniform(0.5, 1.5, (6, 1))) + np.eye(6, 11, dtype=int)
        study = over_time(layout_at(xy, [], []), cases, total=people)
        analysis = Analysis.of(study, "scan", settings | {"direction": "both", "replicates": 9})
        wanted = brute_force(xy, cases[None], people, settings)[0]
        assert analysis.run().clusters()["statistic"][0] == pytest.approx(wanted)

        search, ((circles, centres, _),) = search_of(analysis.data), layout_of(analysis.data).batches
        counts, found = search.counts, np.zeros(70)
        draws = counts.draw(rng, 70)
        lanes = search.classical.lanes(draws - counts.expected)
        search.classical.raise_maxima(circles.around(centres), lanes, found)
        people = np.vstack([people[: counts.skipped + 1].sum(axis=0), people[counts.skipped + 1 :]])
        np.testing.assert_allclose(found, brute_force(xy, np.rint(draws), people, settings), atol=1e-8)


@pytest.fixture(scope="module")
def outbreak(grid, block):
    """The first block doubles in 2013 and 2014, and the second in the last year."""
    risk = np.ones((6, 144))
    risk[2:4, block[0]], risk[5, block[1]] = 2, 2.2
    return over_time(grid, np.random.default_rng(0).poisson(8 * risk), expected=np.ones((6, 144)))


@pytest.mark.parametrize("model", ["poisson", "permutation"])
def test_clusters_are_found_in_their_own_periods_by_default(outbreak, block, model):
    result = fit(outbreak, "scan", model=model, replicates=99)
    table = result.clusters().query("significant")
    assert sorted(table[["start", "end"]].to_numpy().tolist()) == [["2013", "2014"], ["2016", "2016"]]
    assert table["recurrence"].isna().all() and table["p_value_independent"].max() < 1e-4
    on = [[result.layer("flag", period=period)[each].mean() > 0.7 for period in range(6)] for each in block]
    assert np.argwhere(on).tolist() == [[0, 2], [0, 3], [1, 5]]


def test_a_prospective_scan_reports_what_is_going_on_now(outbreak, block):
    result = fit(outbreak, "scan", time="prospective", max_periods=2, replicates=99)
    (row,) = result.clusters().itertuples()
    assert (row.start, row.end) == ("2016", "2016") and row.recurrence == 1 / row.p_value > 100
    assert result.layer("flag")[block[1]].mean() > 0.7


@pytest.mark.parametrize("scatter", [0, 0.5])
def test_a_small_outbreak_among_sparse_cases_is_found_by_default(grid, scatter):
    rng = np.random.default_rng(3)
    mean = rng.lognormal(-2, 0.7, 144) * rng.lognormal(0, 2 * scatter, (20, 144))
    mean[18:, [50, 61, 62, 63, 74]] = 3
    study = over_time(grid, rng.poisson(mean), expected=np.ones((20, 144)))
    result = fit(study, "scan", model="permutation", time="prospective", max_periods=4, replicates=99)
    assert result.layer("flag")[[50, 61, 62, 63, 74]].all() and result.details["overdispersion"] == bool(
        scatter
    )


def test_one_period_or_all_pooled_are_scanned_in_space(outbreak, block):
    alone, pooled = (
        fit(outbreak, "scan", replicates=19, **more) for more in ({"period": 2016}, {"time": "pooled"})
    )
    assert not alone.layer("flag")[block[0]].any() and pooled.layer("flag")[block[0]].any()
    assert "start" not in alone.clusters() and "periods-pooled" in kinds(pooled)


def test_a_rise_everywhere_is_no_cluster_once_allowed_for(grid):
    cases = np.random.default_rng(1).poisson(np.outer([5, 5, 10], np.ones(144)))
    study = over_time(grid, cases, expected=np.ones((3, 144)))
    classical = fit(study, "scan", overdispersion=False, replicates=99)
    assert classical.layer("flag").any() and "course-not-adjusted" in kinds(classical)
    for settings in ({}, {"overdispersion": False, "adjust_time": True}):
        assert not fit(study, "scan", replicates=99, **settings).layer("flag").any()


def test_a_place_that_rises_less_than_the_map_is_no_cluster_by_default(grid, block):
    mean = np.outer([5, 5, 50], np.ones(144))
    mean[2, block[0]] = 40
    study = over_time(grid, np.random.default_rng(1).poisson(mean), expected=np.ones((3, 144)))
    result = fit(study, "scan", replicates=99)
    assert result.details["same_periods"] and not result.layer("flag")[block[0]].any()


@pytest.mark.parametrize("model", ["permutation", "bernoulli"])
def test_fourteen_cases_of_influenza_in_one_district_are_a_cluster_at_once(shared, model):
    study = influenza()
    stop = study.periods["label"].tolist().index("2007-04-02") + 1
    settings = {"model": model, "time": "prospective", "max_periods": 3, "replicates": 199}
    result = fit(between(study, stop - 52, stop), "scan", **settings)
    table, release = result.clusters(), disclose(result, audience="internal")
    assert result.details["overdispersion"] and table["observed"][0] == 14
    assert table["significant"].tolist() == [True] + [False] * (len(table) - 1)
    assert "prospective" in release.findings[-2]
    listed = models(release)["All clusters tested"]
    assert dict(zip(listed.head, listed.rows[0], strict=True))["When"] == "2007-04-02"
    assert all(row[listed.head.index("Where")] for row in listed.rows)


def test_more_cases_or_a_higher_rank_never_weaken_a_verdict(grid):
    rng, found = np.random.default_rng(4), []
    cases = rng.poisson(5 * rng.gamma(4, 1 / 4, (6, 144)))
    for extra in (40, 80, 400):
        cases[5, 70] = extra
        table = fit(over_time(grid, cases, expected=np.ones((6, 144))), "scan", replicates=99).clusters()
        assert table["p_value"].is_monotonic_increasing and table["statistic"].is_monotonic_decreasing
        found.append(table["p_value"][0])
    assert found == sorted(found, reverse=True) and found[-1] < 0.001


def test_the_advice_for_too_long_a_series_is_enough(outbreak, monkeypatch):
    monkeypatch.setattr("surveillance.methods.scan.search.MOST_CELLS", 500)
    monkeypatch.setattr("surveillance.methods.scan.search.MOST_WINDOWS", 50_000)
    with pytest.raises(InputError, match="Set time to prospective"):
        fit(outbreak, "scan", model="permutation")
    fit(outbreak, "scan", model="permutation", time="prospective", replicates=9)


def test_dates_are_shuffled_within_strata(grid, block):
    """The old live in one block and fall ill late; neither group has a cluster of its own."""
    area, period, old = np.indices((144, 4, 2)).reshape(3, -1)
    mean = np.where(old, np.where(block[0][area], 12, 1) * (1 + 3 * (period == 3)), 5)
    cases, strata = np.random.default_rng(2).poisson(mean), pd.DataFrame({"old": pd.Categorical(old)})
    study = with_periods(
        make_study(grid, cases=cases, expected=mean * 0 + 1, area=area, strata=strata), period
    )
    settings = {"model": "permutation", "overdispersion": False, "replicates": 99}
    assert fit(replace(study, covariates=()), "scan", **settings).layer("flag").any()
    assert not fit(study, "scan", **settings).layer("flag").any()
    analysis = Analysis.of(study, "scan", settings)
    counts = Counts.of(analysis.data, analysis.settings)
    for axis in (-1, -2):
        assert (counts.draw(np.random.default_rng(0), 3).sum(axis) == counts.observed.sum(axis)).all()


def test_areas_without_cases_belong_to_the_cluster_around_them(shared):
    reference = next(each for each in references(shared) if str(each) == "nyc_fever_daily, permutation")
    result = fit(reference.study(), "scan", **reference.settings, replicates=199)
    areas = result.areas().query("cluster == 1")
    assert set(areas["area_id"]) == set(reference.output["clusters"][0]["members"])
    assert areas["cases"].isna().any()


@pytest.mark.parametrize("model", ["poisson", "bernoulli", "permutation"])
@pytest.mark.parametrize("overdispersion", ["auto", "true"])
def test_gaps_quiet_periods_and_no_cases_at_all(grid, model, overdispersion):
    people = np.random.default_rng(0).integers(0, 4, (4, 144)) * 10
    cases = np.random.default_rng(1).binomial(people, [[0.1], [0], [0.1], [0.1]])
    settings = {"model": model, "overdispersion": overdispersion, "adjust_time": True, "replicates": 19}
    result = fit(over_time(grid, cases, total=people), "scan", direction="both", **settings)
    assert np.isfinite(result.clusters()["statistic"][0])
    assert ("gaps-read-as-zero" in kinds(result)) == (model == "permutation")
    assert fit(over_time(grid, 0 * cases, total=people), "scan", **settings).clusters().empty


def test_refusals_name_the_fix(outbreak):
    dated_cases = replace(outbreak, about=outbreak.about.changed(cases_only=True))
    fractions = replace(outbreak, cells=outbreak.cells.assign(cases=0.5))
    numeric = replace(outbreak, strata=pd.DataFrame({"x": np.arange(864.0)}), covariates=("x",))
    for study, settings, fix in (
        (outbreak.in_period(0), {"time": "prospective"}, "--period"),
        (outbreak, {"model": "normal", "time": "prospective"}, "Set time to pooled"),
        (dated_cases, {"model": "poisson"}, "Set model to permutation"),
        (outbreak, {"model": "permutation", "time": "pooled"}, "Set time to retrospective"),
        (fractions, {"model": "permutation"}, "Round them"),
        (numeric, {"model": "permutation"}, "into bands"),
    ):
        with pytest.raises(InputError, match=fix):
            fit(study, "scan", **settings)
