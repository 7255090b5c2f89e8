"""Families of related tables, attacked together by a reader who is told every bound and every relation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.studies import grid_layout, make_study
from benchmarks.time_design import study_over_time
from surveillance import InputError
from surveillance.disclosure.nesting import protected_after
from surveillance.disclosure.table import public_table
from surveillance.indicator import Indicator

LAYOUT = grid_layout(5, 5)
# Each table is a sum of atoms: the first list for its cases, and the second for its non-cases.
FAMILIES = {
    "part": ([0.08, 0.06, 0.86], {"excess": ([0, 1], [2]), "obese": ([0], [1, 2])}),
    "common": ([0.75, 0.12, 0.13], {"one dose": ([0, 1], [2]), "two doses": ([0], [1, 2])}),
    "chain": (
        [0.1, 0.1, 0.1, 0.7],
        {"excess": ([0, 1, 2], [3]), "obese": ([0, 1], [2, 3]), "severe": ([0], [1, 2, 3])},
    ),
    "halves": ([0.1, 0.12, 0.78], {"excess": ([0, 1], [2]), "obese": ([0], [1, 2]), "over": ([1], [0, 2])}),
    "classes": (
        [0.03, 0.65, 0.17, 0.15],
        {
            "low": ([0], [1, 2, 3]),
            "healthy": ([1], [0, 2, 3]),
            "over": ([2], [0, 1, 3]),
            "obese": ([3], [0, 1, 2]),
        },
    ),
    "three of four": (
        [0.03, 0.65, 0.17, 0.15],
        {"healthy": ([1], [0, 2, 3]), "over": ([2], [0, 1, 3]), "obese": ([3], [0, 1, 2])},
    ),
    "cascade": ([0.05, 0.2, 0.75], {"tested": ([0, 1], [2]), "positive": ([0], [1])}),
    "occupied": ([0.04, 0.36, 0.6], {"vacant": ([0], [1, 2]), "rented": ([1], [2])}),
    "sexes": ([0.1, 0.4, 0.12, 0.38], {"all": ([0, 2], [1, 3]), "girls": ([0], [1]), "boys": ([2], [3])}),
    "races": (
        [0.2, 0.45, 0.1, 0.15, 0.03, 0.07],
        {"all": ([0, 2, 4], [1, 3, 5]), "a": ([0], [1]), "b": ([2], [3]), "c": ([4], [5])},
    ),
}


def atoms_of(shares, rng):
    people = np.exp(rng.uniform(np.log(25), np.log(700), 25)).astype(int)
    return np.array([rng.multinomial(size, rng.dirichlet(40 * np.array(shares))) for size in people])


def study_from(atoms, cases, others):
    return make_study(LAYOUT, cases=atoms[:, cases].sum(axis=1), total=atoms[:, cases + others].sum(axis=1))


def publish(studies, published=()):
    published = list(published)
    for title, study in studies:
        published.append(protected_after(published, Indicator(title=title), study, 10)[1])
    return published


def values_left(atoms, tables, published):
    """For each small atom, the number of whole values from the least to the most that it could be."""
    rows, ends = [], []

    def learn(areas, columns, low, high):
        row = np.zeros(atoms.shape)
        row[np.ix_(areas, columns)] = 1
        assert low - 1e-9 <= (row * atoms).sum() <= high + 1e-9  # what is published is true
        rows.append(row.ravel()), ends.append((low, high))

    for counts in published:
        (cases, others), table = tables[counts.title], counts.table.reset_index()
        table["area"] = pd.Index(LAYOUT.areas["area_id"]).get_indexer(table["area_id"])
        for each in table.itertuples():
            learn([each.area], cases, each.low, each.high)
            learn([each.area], cases + others, each.people_low, each.people_high)
        for _, group in table[table["group"] >= 0].groupby("group"):
            learn(group["area"], cases, *group[["sum_low", "sum_high"]].iloc[0])
    known, left = LinearConstraint(np.array(rows), *np.transpose(ends)), []
    for place in np.flatnonzero((atoms.ravel() > 0) & (atoms.ravel() <= 10)):
        target = np.eye(atoms.size)[place]
        least, most = (
            sign * milp(sign * target, constraints=known, bounds=Bounds(0)).fun for sign in (1, -1)
        )
        left.append(np.floor(most + 1e-6) - np.ceil(least - 1e-6) + 1)
    return np.array(left)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(2))
def test_no_small_count_or_difference_can_be_recovered_in_any_order(family, seed):
    rng, (shares, tables) = np.random.default_rng(seed), FAMILIES[family]
    atoms = atoms_of(shares, rng)
    order = list(tables) if seed % 2 == 0 else rng.permutation(list(tables)).tolist()
    order = list(tables) if family in ("cascade", "occupied") else order  # the other is refused
    published = publish((title, study_from(atoms, *tables[title])) for title in order)
    assert len(left := values_left(atoms, tables, published)) > 5 and left.min() >= 3
    assert all((each.table["group"] < 0).any() for each in published[:2])


def test_the_attack_succeeds_on_tables_that_are_protected_apart():
    shares, tables = FAMILIES["part"]
    atoms = atoms_of(shares, np.random.default_rng(0))
    apart = [publish([(title, study_from(atoms, *tables[title]))])[0] for title in tables]
    assert values_left(atoms, tables, apart).min() == 1


def test_a_later_release_repeats_the_earlier_and_hides_a_small_revision():
    rng = np.random.default_rng(1)
    total = np.tile(rng.integers(40, 400, 25), (3, 1))
    excess = rng.binomial(total, 0.15)
    obese = rng.binomial(excess, 0.6)

    def release(periods, excess, published=()):
        tables = {"excess": excess, "obese": obese}
        studies = {
            k: study_over_time(LAYOUT, cases=v[:periods], total=total[:periods]) for k, v in tables.items()
        }
        return publish(studies.items(), published)

    first = release(2, excess)
    later = release(3, excess, first)[2:]
    assert all(new.repeats(old) for new, old in zip(later, first, strict=True))
    busiest, revised = excess[0].argmax(), excess.copy()
    revised[0, busiest] += 2
    before, after = (
        each.table.xs("2015", level="period").iloc[busiest]
        for each in (first[0], release(2, revised, first)[2])
    )
    assert before["low"] == before["high"] and after["high"] - after["low"] >= 9


def test_unrelated_indicators_are_protected_as_they_are_alone():
    rng = np.random.default_rng(2)
    studies = [
        make_study(LAYOUT, cases=rng.binomial(n, 0.1), total=n) for n in rng.integers(60, 300, (2, 25))
    ]
    second, _ = protected_after(publish([("first", studies[0])]), Indicator(title="second"), studies[1], 10)
    assert second is studies[1] and public_table(second, 10).hides_any


def test_a_count_that_was_published_as_a_total_is_refused():
    shares, tables = FAMILIES["cascade"]
    atoms = atoms_of(shares, np.random.default_rng(0))
    with pytest.raises(InputError, match="totals that were published for 'positive'"):
        publish((title, study_from(atoms, *tables[title])) for title in reversed(tables))


def test_the_same_cases_in_other_periods_are_refused():
    cases = np.random.default_rng(3).poisson(12, (2, 25))
    yearly = study_over_time(LAYOUT, cases=cases, total=np.full((2, 25), 200))
    pooled = make_study(LAYOUT, cases=cases.sum(axis=0), total=np.full(25, 400))
    with pytest.raises(InputError, match="published as 'Yearly' in other periods"):
        publish([("Yearly", yearly), ("Both years", pooled)])
