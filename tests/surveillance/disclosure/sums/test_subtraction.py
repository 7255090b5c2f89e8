"""A reader solves every published sum for the withheld counts, by linear programming."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import logit

from benchmarks.studies import grid_layout, make_study
from benchmarks.time_design import study_over_time
from surveillance.analysis import fit
from surveillance.disclosure.control import disclose
from surveillance.disclosure.sums.crossings import _bridges
from surveillance.result import Result, Step


def solved(truth, hidden, sums):
    """The small counts that `sums`, each a mask of what it adds up, leave only one value for."""
    rows = np.array([mask[hidden] for mask in sums], float).reshape(len(sums), hidden.sum())
    counts = truth[hidden]
    known = {
        "A_eq": rows,
        "b_eq": rows @ counts,
        "bounds": [(1, 10) if y <= 10 else (11, None) for y in counts],
    }
    found = []
    for place in np.flatnonzero(counts <= 10):
        least, most = (sign * linprog(sign * np.eye(len(counts))[place], **known).fun for sign in (1, -1))
        found += [place] * bool(most - least < 0.5)
    return found


def districts(seed, by_hand):
    """Three zones that cross four regions, with a few small counts."""
    rng, layout = np.random.default_rng(seed), grid_layout(6, 4)
    cases = np.where(rng.random(24) < 0.1 + 0.02 * seed, rng.integers(1, 11, 24), rng.integers(20, 60, 24))
    study = make_study(layout, cases=cases, total=np.full(24, 200))
    region, zone = layout.xy[:, 0].astype(int), layout.xy[:, 1].astype(int) // 2 + 1
    study = replace(study, areas=study.areas.assign(region=[f"R{each}" for each in region]))
    level = np.bincount(zone, cases)[zone] / 1600
    return by_hand(study, {"zone": zone, "baseline": level}), cases, region, zone


def test_regions_zones_and_the_whole_map_together_fix_no_small_count(by_hand):
    shown = broken = 0
    for seed in range(14):
        result, cases, region, zone = districts(seed, by_hand)
        public, hidden = disclose(result), cases <= 10
        totals = public.tables["regions"]["cases"]
        exact = np.isclose(public.layers["baseline"], result.layer("baseline"), rtol=1e-9)
        sums = [region == each for each in np.flatnonzero(totals.notna())]
        sums += [zone == each for each in np.unique(zone[exact])]
        sums += [zone > 0] * bool(
            np.isclose(public.details["overall"]["rate"], cases.mean() / 200, rtol=1e-9)
        )
        assert solved(cases, hidden, sums) == []
        assert (totals.dropna() == np.bincount(region, cases)[totals.notna()]).all()
        shown += np.sum(totals.notna() & (np.bincount(region, hidden) > 0))
        everything = [*(region == each for each in range(4)), *(zone == each for each in (1, 2, 3))]
        broken += bool(solved(cases, hidden, everything))
    assert shown >= 5 and broken >= 7


def test_a_regions_estimate_is_the_same_whatever_its_one_withheld_count(counts, by_hand):
    def north(count, audience):
        study = counts([count, 40, 55, 30, 35], [100, 300, 300, 200, 200])
        study = replace(study, areas=study.areas.assign(region=["North"] * 3 + ["South"] * 2))
        return disclose(by_hand(study, {}), audience=audience).tables["regions"].iloc[0]

    public, internal = (pd.DataFrame([north(y, to) for y in range(1, 11)]) for to in ("public", "internal"))
    assert (internal["estimate"] * 700 - 95).round().tolist() == list(range(1, 11))
    assert public[["cases", "total", "crude"]].isna().all(axis=None)
    assert public["estimate"].nunique() == 1 and abs(public["estimate"].iloc[0] - 100.5 / 700) <= 0.005


def test_bridges_are_the_counts_that_the_totals_determine():
    rng = np.random.default_rng(0)
    for size in range(1, 30):
        left, right = rng.integers(0, 6, size % 12 + 1), rng.integers(6, 11, size % 12 + 1)
        sums = (np.arange(11)[:, None] == left) | (np.arange(11)[:, None] == right)
        rank = np.linalg.matrix_rank(sums)
        fixed = [np.linalg.matrix_rank(np.vstack([sums, unit])) == rank for unit in np.eye(len(left))]
        assert _bridges(left, right).tolist() == fixed


def over_time(cases):
    """A result that follows areas through time, with no model."""
    periods, areas = cases.shape
    study = study_over_time(grid_layout(1, areas), cases=cases, total=np.full(cases.shape, 200))
    rate = cases.mean(axis=1) / 200
    course = {
        "period": study.periods["label"],
        "cases": cases.sum(axis=1),
        "total": 200.0 * areas,
        "crude": rate,
    }
    course |= {"estimate": rate, "estimate_lower": rate - 0.02, "estimate_upper": rate + 0.02}
    flags = {"flag": np.zeros((periods, areas), np.int8)}
    step = Step({}, {}, {"flag": flags["flag"][-1]}, tables={"course": pd.DataFrame(course)}, periods=flags)
    return Result(study, np.arange(areas), (step,), main_layer="crude")


def test_periods_pooled_totals_and_the_course_together_fix_no_small_count():
    period, area = np.divmod(np.arange(24), 6)
    shown = broken = 0
    for seed in range(14):
        rng = np.random.default_rng(seed)
        cases = np.where(
            rng.random(24) < 0.08 + 0.03 * seed, rng.integers(0, 11, 24), rng.integers(11, 30, 24)
        )
        tables = disclose(over_time(cases.reshape(4, 6))).tables
        rows = tables["periods"].sort_values(["period", "area_id"])
        hidden = (rows["status"] == "withheld").to_numpy()
        assert rows.loc[hidden, ["cases", "total", "crude"]].isna().all(axis=None)
        assert not rows["cases"].between(1, 10).any() and (rows["cases"][~hidden] == cases[~hidden]).all()
        sums = [area == each for each in np.flatnonzero(tables["areas"]["cases"].notna())]
        sums += [period == each for each in np.flatnonzero(tables["course"]["cases"].notna())]
        assert solved(cases, hidden, sums) == []
        shown += np.sum(tables["course"]["cases"].notna() & (np.bincount(period, hidden) > 0))
        broken += bool(solved(cases, (cases > 0) & (cases <= 10), [area == each for each in range(6)]))
    assert shown >= 5 and broken >= 7


@pytest.mark.parametrize(
    ("series", "withheld", "pooled"),
    [
        ([30, 40, 4, 25], [0, 2], 99),  # one more goes, and not the latest
        ([11, 40, 1, 25], [0, 1, 2], 77),  # 12 could only be 11 and 1
        ([5, 40, 9, 25], [0, 2], 79),
        ([10, 0, 10, 0], [0, 2], None),
        ([0, 0, 3, 0], [2], None),
    ],
)
def test_what_an_area_loses_for_a_small_period(series, withheld, pooled):
    tables = disclose(over_time(np.column_stack([series, [30] * 4]))).tables
    assert np.flatnonzero(tables["periods"]["status"][:4] == "withheld").tolist() == withheld
    assert tables["areas"]["cases"].astype(object).where(tables["areas"]["cases"].notna(), None)[0] == pooled


@pytest.fixture(scope="module")
def years():
    """Two worlds in which area 14 has the same total, but 3 or 8 cases in the last year."""
    rng = np.random.default_rng(3)
    total = np.full((4, 36), 150)
    cases, fits = rng.binomial(total, 0.2 * np.exp(rng.normal(0, 0.2, 36))).clip(12), {}
    for count in (3, 8):
        cases[:, 14] = 33 - count, 20, 22, count
        study = study_over_time(grid_layout(6, 6), cases=cases.copy(), total=total)
        regions = np.where(np.isin(np.arange(36), (14, 15)), "Pair", "Rest")
        fits[count] = fit(replace(study, areas=study.areas.assign(region=regions)), "trends")
    return fits


def test_no_modelled_figure_over_time_gives_a_period_away(years):
    def guesses(result, audience):
        tables = disclose(result, audience=audience).tables
        rows, area = tables["periods"].query("area_id == 'A000014'"), tables["areas"].iloc[14]
        others = tables["periods"].query("period == '2018' and area_id != 'A000014'")["cases"].sum()
        course = tables["course"].iloc[-1]
        # The change is the least-squares slope of the four estimates, so three of them give the fourth.
        last = (5 * area["change"] - logit(rows["estimate"].to_numpy()[:3]) @ [-1.5, -0.5, 0.5]) / 1.5
        own = [logit(rows["estimate"].iloc[-1]), logit(area["estimate"]), logit(area["fitted"]), last]
        own.append(logit(2 * tables["regions"]["estimate"][0] - tables["areas"]["estimate"][15]))
        table = [logit(each.layer("estimate")[14]) for each in years.values()]
        slope = 5 / (table[1] - table[0])
        counts = [area["cases"] - rows["cases"][:3].sum(skipna=False), course["cases"] - others]
        counts += [course["estimate"] * 5400 - others, *(3 + slope * (value - table[0]) for value in own)]
        return pd.array(counts, "Float64").to_numpy(float, na_value=np.nan).round()

    for audience, works in (("internal", True), ("public", False)):
        right = np.all([guesses(result, audience) == count for count, result in years.items()], axis=0)
        assert (right == works).all()


def test_the_trend_stays_and_the_latest_period_agrees_with_the_areas(years):
    tables = disclose(years[3]).tables
    latest, areas = tables["periods"].query("period == '2018'"), tables["areas"]
    assert tables["periods"]["trend"].notna().all()
    for name in ("trend", "estimate", "estimate_lower", "estimate_upper"):
        np.testing.assert_array_equal(latest[name], areas[name])
    assert areas.loc[14, ["effect", "p_value", "q_value"]].isna().all()


def test_a_cluster_in_time_keeps_its_place_and_loses_a_small_count():
    cases = np.zeros((6, 16), int)
    cases[:, 15], cases[5, :2] = 12, (4, 5)
    total = np.where(np.arange(16) == 15, 100_000, 300) * np.ones((6, 1))
    result = fit(
        study_over_time(grid_layout(4, 4), cases=cases, total=total),
        "scan",
        replicates=19,
        overdispersion="false",
    )
    public, internal = (disclose(result, audience=to) for to in ("public", "internal"))
    assert internal.tables["clusters"].loc[0, ["observed", "start"]].tolist() == [9, "2020"]
    figures = public.tables["clusters"].loc[0, ["observed", "expected", "statistic", "relative_risk"]]
    assert figures.isna().all() and public.tables["cluster_areas"].equals(internal.tables["cluster_areas"])
    assert public.clusters[0].rows.tolist() == [0, 1] and "9" not in public.clusters[0].figures
    assert public.tables["areas"].loc[:1].filter(["fitted", "effect", "relative_risk"]).isna().all(axis=None)
