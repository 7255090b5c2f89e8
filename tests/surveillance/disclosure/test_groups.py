"""What the public tables on inequality give away, to twins and to linear programming."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from surveillance import fit, load_study
from surveillance.disclosure.completion import public_study
from surveillance.disclosure.control import disclose
from surveillance.disclosure.groups import public_groups
from surveillance.disclosure.table import public_table
from tests.support.twins import BOUNDARIES, COUNTS, cells_of

IDS = BOUNDARIES["area_id"].to_numpy()


def loaded(table, **choices):
    return load_study(BOUNDARIES, table, id="area_id", **COUNTS | {"by": "race"} | choices)


def published(study):
    return public_groups(study, public_table(study, 10)).set_index(["period", "level"])


def spread(**levels):
    """Each level's (cases, people), dealt evenly over the areas."""
    dealt = {
        level: [np.diff(np.arange(37) * amount // 36) for amount in amounts]
        for level, amounts in levels.items()
    }
    return pd.concat(
        [
            pd.DataFrame({"area_id": IDS, "race": level, "cases": np.minimum(cases, total), "total": total})
            for level, (cases, total) in dealt.items()
        ],
        ignore_index=True,
    )


@pytest.mark.parametrize("small", [(4, 360), (0, 360), (356, 360), (0, 7)])
def test_a_small_count_takes_the_next_smallest_level_with_it(small):
    found = published(loaded(spread(a=(900, 7200), b=(500, 3600), c=(200, 1800), d=small))).loc[""]
    assert found["cases"].tolist()[:2] == [900, 500]
    assert found.loc[["c", "d"]].drop(columns=["left_out", "rounded"]).isna().all(axis=None)


def test_two_small_levels_with_a_small_sum_take_a_third():
    found = published(loaded(spread(a=(900, 7200), b=(500, 3600), c=(200, 1800), d=(4, 360), e=(5, 360))))
    assert found["cases"].notna().tolist() == [True, True, False, False, False]


def test_a_withheld_area_is_not_the_difference_between_the_levels_and_the_areas():
    table = spread(a=(900, 7200), b=(500, 3600))
    table.loc[table["area_id"] == IDS[7], "cases"] = 2
    release = disclose(fit(loaded(table), "empirical-bayes"))
    assert (
        release.tables["groups"]["cases"].sum()
        == release.tables["areas"]["cases"].sum()
        == table["cases"].sum() - 4
    )


def test_levels_that_mark_out_areas_are_not_summed_from_the_secret_counts():
    table = spread(a=(900, 7200), b=(500, 3600))
    table.loc[table["area_id"].isin(IDS[[0, 1, 2, 35]]), "cases"] = 2
    is_rural = table["area_id"].isin(IDS[30:])  # its shown areas could be taken from its sum
    for race in (np.where(is_rural, "rural", "urban"), table["race"] + np.where(is_rural, " rural", "")):
        groups = disclose(fit(loaded(table.assign(kind=race), by="kind"), "empirical-bayes")).tables["groups"]
        assert groups["cases"][groups["level"].str.contains("rural")].isna().all()


def test_a_withheld_period_reaches_no_other_and_no_estimate():
    def series(few):
        years = [
            spread(a=(900, 7200), b=(500, 3600), c=(200, 1800)),
            spread(a=(900, 7200), b=(500, 3600), c=(0, 1800)),
        ]
        for area in range(few):  # a case passes from b to c within its area
            years[1].loc[[36 + area, 72 + area], "cases"] += [-1, 1]
        table = pd.concat([each.assign(year=2020 + number) for number, each in enumerate(years)])
        return loaded(table, period="year", covariates="race")

    first, second = series(2), series(9)
    assert published(first).equals(published(second))
    assert published(first)["cases"].notna().tolist() == [True, True, True, True, False, False]
    assert public_study(first, public_table(first, 10)).cells.equals(
        public_study(second, public_table(second, 10)).cells
    )


def test_a_standardised_rate_hides_its_strata():
    def rates(moved):
        young, old = spread(a=(900, 7200), b=(40, 3600)), spread(a=(1800, 3600), b=(1500, 3400))
        young.loc[36:39, "cases"] += moved
        old.loc[36:39, "cases"] -= moved
        return published(
            loaded(pd.concat([young.assign(age="0-49"), old.assign(age="50+")]), covariates="age")
        )

    assert rates(0)["rounded"].all() and rates(0)["estimate"].notna().all()
    assert sum(rates(0).equals(rates(moved)) for moved in ([1, 0, 0, 0], [-1, 0, 0, 0])) >= 1


@pytest.mark.parametrize("seed", range(4))
def test_linear_programming_finds_no_small_count(seed):
    """The reader knows every denominator, the public table, and the levels that are published."""
    rng, cells = np.random.default_rng(seed), cells_of("counts", seed)
    shares = rng.dirichlet([6, 3, 0.6, 0.15], 36)
    total = np.array([rng.multinomial(n, p) for n, p in zip(cells["total"], shares, strict=True)])
    cases = rng.binomial(total, 0.1)
    table = pd.DataFrame({"area_id": IDS.repeat(4), "race": list("abcd") * 36, "total": total.ravel()})
    study = loaded(table.assign(cases=cases.ravel()), regions="district")
    public, found = public_table(study, 10), published(study)["cases"].to_numpy()
    assert np.isfinite(found).any() and (found[np.isfinite(found)] > 10).all()

    entries, area, level = public.entries, np.repeat(np.eye(36), 4, axis=1), np.tile(np.eye(4), 36)
    level = level * (public.pool >= 0).repeat(4)
    sums = [area, np.array([area[entries["group"] == number].sum(0) for number in public.groups.index])]
    sums.append(level[np.isfinite(found)])
    low, high = (
        np.r_[entries[end].fillna(entries["count"]), public.groups[end], found[np.isfinite(found)]]
        for end in ("low", "high")
    )
    known = {"A_ub": np.vstack([*sums, *(-each for each in sums)]), "b_ub": np.r_[high, -low]}
    is_large = total.sum(axis=1) > 10
    for target in [*area[entries["hidden"] & is_large], *level[np.isnan(found)]]:
        least, most = (
            sign * linprog(sign * target, **known, bounds=[(0, n) for n in total.ravel()]).fun
            for sign in (1, -1)
        )
        assert most - least >= 2 - 1e-6


def test_no_level_is_published_beside_a_related_indicator():
    whole, part = (loaded(spread(a=(900 + more, 7200), b=(500 + 100 * more, 3600))) for more in (5, 0))
    assert published(part)["cases"].notna().all()  # which would leave 5 of the whole's level a
    table = public_table(whole, 10)
    found = public_groups(replace(whole, related=(table.entries,)), table)
    assert found[["cases", "total", "estimate"]].isna().all(axis=None)


def test_the_few_people_behind_one_periods_mean_are_withheld():
    people = pd.DataFrame({"area_id": np.tile(IDS, 60), "year": np.repeat([2020, 2021], 36 * 30)})
    people["race"] = np.tile(np.repeat(["a", "b", "c"], 360), 2)
    people.loc[people.index[-357:], "race"] = "a"
    people["bmi"] = np.random.default_rng(0).normal(25, 3, len(people))
    study = load_study(BOUNDARIES, people, id="area_id", value="bmi", period="year", by="race")
    groups = disclose(fit(study, "empirical-bayes")).tables["groups"]
    assert groups["total"].fillna(0).tolist() == [360, 360, 360, 717, 0, 0]
