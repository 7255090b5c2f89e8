"""Recovery tests of the listed findings, by a reader who refits every table that could be the true one."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks.public_maps import study_of as real_study
from benchmarks.studies import grid_layout, make_study
from surveillance import fit
from surveillance.disclosure.control import disclose
from surveillance.disclosure.public import public_result
from surveillance.disclosure.table import public_table
from surveillance.inference.benchmark import versus_in
from surveillance.wording.priorities import priorities
from tests.support.twins import are_same, cells_of, study_of

LAYOUT = grid_layout(6, 6)
HOT = (LAYOUT.xy <= 2).all(axis=1)
SECRET, PARTNER, OUTLIER, SHOWN, TRUTH = 7, 35, 31, 11, 6  # SECRET is in the middle of the hot corner


@cache
def world(count, girls=4):
    """Two hidden areas have 12 cases in all. A shown one has 40, of whom `girls` are girls."""
    rng = np.random.default_rng(3)
    total = rng.integers(90, 160, (36, 2))
    cases = rng.binomial(total, np.where(HOT, 2.0, 1)[:, None] * [0.12, 0.17])
    total[[SECRET, PARTNER]], cases[OUTLIER], cases[SHOWN] = (
        (12, 14),
        total[OUTLIER] // 3,
        (girls, 40 - girls),
    )
    cases[SECRET], cases[PARTNER] = (count // 2, count - count // 2), (0, 12 - count)
    strata = pd.DataFrame({"sex": pd.Categorical(["f", "m"] * 36)})
    area = np.repeat(range(36), 2)
    return make_study(LAYOUT, cases=cases.ravel(), total=total.ravel(), area=area, strata=strata)


@cache
def fitted(method, count):
    assert are_same(public_table(world(count), 10), public_table(world(TRUTH), 10))
    quick = {"lambda": 2, "gamma": 0.5, "replicates": 19} if method == "poisson-clusters" else {}
    return fit(world(count), method, **quick)


@pytest.mark.parametrize(
    ("method", "table", "found"),
    [
        ("fused-outliers", "areas", "flag == 'high'"),
        ("scan", "clusters", "significant"),
        ("poisson-clusters", "cluster_subgroups", "cluster == 1 and rate > 0"),
        ("glmm", "coefficients", "term == 'sex=m' and lower > 0"),
    ],
)
def test_a_finding_is_kept_and_leaves_three_values(method, table, found):
    def candidates(audience):
        counts = range(TRUTH - 2, TRUTH + 3)
        tables = {count: disclose(fitted(method, count), audience=audience).tables[table] for count in counts}
        assert len(tables[TRUTH].query(found))
        return [count for count in counts if tables[count].equals(tables[TRUTH])]

    assert candidates("internal") == [TRUTH]
    assert len(candidates("public")) >= 3


def test_a_direct_rate_leaves_three_values_for_a_small_stratum():
    def rates(audience):
        results = (fit(world(TRUTH, girls), "empirical-bayes") for girls in range(1, 8))
        return np.array([disclose(each, audience=audience).layers["direct"][SHOWN] for each in results])

    internal, public = rates("internal"), rates("public")
    assert (internal == internal[3]).sum() == 1 and (public == public[3]).sum() >= 3
    np.testing.assert_allclose(public, internal, rtol=0.1)


@pytest.mark.parametrize("has_withheld", [False, True])
def test_a_small_stratum_is_not_the_whole_maps_less_the_other_areas(has_withheld):
    """`ratio` gives the map's cases among girls, and an exact `direct` gives an area's."""
    rng = np.random.default_rng(2)
    total = rng.integers(150, 400, (36, 2))
    cases = rng.binomial(total, [0.2, 0.3])
    cases[SHOWN, 0] = 2
    if has_withheld:
        cases[SECRET] = 0, 4
    strata = pd.DataFrame({"sex": pd.Categorical(["f", "m"] * 36)})
    area = np.repeat(range(36), 2)
    study = make_study(LAYOUT, cases=cases.ravel(), total=total.ravel(), area=area, strata=strata)
    result, (girls, boys), share = fit(study, "empirical-bayes"), total.T, total[:, 0].sum() / total.sum()

    def errors(audience):
        count, ratio, direct = map(
            disclose(result, audience=audience).layers.get, ("cases", "ratio", "direct")
        )
        shown = np.isfinite(count)
        everyone = np.linalg.lstsq(total[shown], (count / ratio)[shown])[0][0] * girls.sum()
        each = (direct - (1 - share) * count / boys) / (share / girls - (1 - share) / boys)
        return everyone - np.nansum(np.delete(each, SHOWN)) - 2, (each - cases[:, 0])[shown]

    assert np.abs(np.hstack(errors("internal"))).max() < 1e-6
    left_over, each = errors("public")
    assert abs(left_over) > 1 and (np.abs(each) > 0.5).mean() > 0.5


def test_the_flags_of_shown_areas_are_the_analysts():
    result = fitted("fused-outliers", TRUTH)
    release = disclose(result)
    shown = release.status == "ok"
    np.testing.assert_array_equal(release.layers["flag"][shown], result.layer("flag")[shown])


def test_a_stand_in_neither_flags_nor_names_its_area():
    """The pool's cases are in its two small areas, and the stand-ins put them in its two larger ones."""
    cases, total, pool = np.random.default_rng(2).integers(14, 27, 36), np.full(36, 1000), [14, 15, 20, 21]
    cases[pool], total[pool] = [10, 1, 10, 1], [15, 80, 15, 80]
    release = disclose(fit(make_study(LAYOUT, cases=cases, total=total)))
    areas = release.tables["areas"].iloc[pool]
    assert areas["estimate"].max() == release.tables["areas"]["estimate"].max()
    assert (areas[["flag", "versus"]] == "").all(axis=None) and areas["p_value"].isna().all()
    assert not any(name in " ".join(release.findings) for name in release.shown.places[pool])
    assert not set(pool) & set(priorities(release.shown).rows)


def test_stand_ins_make_no_area_clearly_higher():
    rng = np.random.default_rng(1)
    total, others = rng.integers(200, 400, 36), rng.poisson(6, 36)
    others[14] = 60
    result = fit(make_study(LAYOUT, cases=total - others, total=total))
    assert (disclose(result).layers["versus"] == 1).sum() <= (result.layer("versus") == 1).sum()


def test_a_verdict_that_the_bounds_bear_out_stays():
    rng = np.random.default_rng(1)
    total = rng.integers(200, 400, 36)
    cases = rng.binomial(total, 0.2)
    cases[SECRET], total[SECRET] = 4, 389
    area = disclose(fit(make_study(LAYOUT, cases=cases, total=total))).tables["areas"].iloc[SECRET]
    assert (area["status"], area["flag"], area["versus"]) == ("withheld", "low", "lower")
    assert area["affected"] < 11


def test_a_withheld_period_has_no_flag_and_gives_no_history():
    cells = cells_of("periods", 0)
    cells.loc[cells["area"] == 0, ["cases", "total"]] = 3, 2000
    result = fit(study_of("periods", cells))
    release = disclose(result)
    assert result.layer("history")[0] and result.layer("flag", period=0)[0]
    assert not release.layers["history"][0] and np.isnan(release.layers["versus"][0])
    assert np.isnan(versus_in(public_result(result), None, 0)[0])
    assert not release.periods["flag"][release.periods["status"] == "withheld"].any()


def test_a_level_with_few_cases_has_no_coefficient():
    strata = pd.DataFrame({"race": pd.Categorical(list("abc") * 4)})
    cases, total = np.array([30, 20, 1, 25, 28, 0, 41, 22, 2, 33, 30, 1]), np.tile([150, 120, 9], 4)
    study = make_study(
        grid_layout(2, 2), cases=cases, total=total, area=np.repeat(range(4), 3), strata=strata
    )
    table = disclose(fit(study, "glmm")).tables["coefficients"].set_index("term").drop(columns="rounded")
    assert table.loc["race=c"].isna().all()
    assert table.loc["race=b"].notna().all()


@pytest.mark.parametrize(("inside", "is_sized"), [([10, 9, 10, 10], False), ([60, 9, 70, 65], True)])
def test_a_clusters_relative_risk_is_true_or_left_out(inside, is_sized):
    cases, cluster = np.ones(36, int) + 14 * is_sized, [14, 15, 20, 21]
    cases[cluster], cases[[0, 5, 9, 30, 33]] = inside, cases[0] + 1
    result = fit(make_study(LAYOUT, cases=cases, total=np.full(36, 3000)), "scan", replicates=99)
    release = disclose(result)
    risk, true = (each["relative_risk"][0] for each in (release.tables["clusters"], result.clusters()))
    assert release.clusters and true > 3
    assert risk == pytest.approx(true, rel=0.1) if is_sized else np.isnan(risk)
    assert np.isfinite(release.layers["relative_risk"][14]) == is_sized


def test_a_cluster_of_withheld_areas_stays_in_the_public_report(shared):
    result = fit(real_study("New York leukemia"), "scan")
    internal, public = (disclose(result, audience=to).clusters for to in ("internal", "public"))
    assert internal and [(each.title, set(each.rows)) for each in public] == [
        (each.title, set(each.rows)) for each in internal
    ]
    assert "counts are withheld" in public[0].figures and "p ≤" in public[0].evidence
