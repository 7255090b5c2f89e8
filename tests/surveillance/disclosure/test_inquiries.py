"""Public answers to inquiries, against a reader who tries every table that fits what was published."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout, make_study
from benchmarks.time_design import study_over_time
from surveillance import fit, inquire
from surveillance.disclosure.further_sums import are_safe
from surveillance.disclosure.table import confidential_counts, public_table
from surveillance.inquiry import Inquiry
from surveillance.publish.inquiry.record import public_answer
from tests.support.twins import twins

CASES = np.array([4, 5, 6, 3, 7, 2, 5, 8, 3, 6, 4, 9, 5, 2, 7, 6, 3, 8, 4, 5, 40, 30, 25, 0])


def rare(cases=CASES, title="Rare"):
    study = make_study(grid_layout(4, 6), cases=cases, expected=np.full(24, 6.0))
    return fit(replace(study, about=study.about.changed(title=title)), "empirical-bayes")


@pytest.fixture(scope="module")
def result():
    return rare()


def ask(result, rows, record, keep=True, **options):
    inquiry = Inquiry.of({"place": result.study.areas["area_id"].iloc[list(rows)], **options})
    return public_answer(result, inquiry, 10, record, keep=keep)


def is_safe_by_brute_force(table, counts, sums, threshold):
    """Over all whole tables within the bounds: four values for each count, and no set with one small sum."""
    hidden = table.entries.query("hidden")
    tables = np.array(
        list(product(*(range(int(low), int(high) + 1) for low, high in hidden[["low", "high"]].to_numpy())))
    )
    for number, group in table.groups.iterrows():
        total = tables[:, hidden["group"] == number].sum(axis=1)
        tables = tables[(group["low"] <= total) & (total <= group["high"])]
    needed = np.minimum(np.ptp(tables, axis=0), 3)
    for each in sums:
        inside = hidden.index.isin(each)
        tables = tables[tables @ inside == counts[hidden.index] @ inside]
    totals = tables @ np.array(list(product((0, 1), repeat=len(hidden)))).T
    is_given = (np.ptp(totals, axis=0) == 0) & (totals[0] >= 1) & (totals[0] <= threshold)
    return not is_given.any() and (np.ptp(tables, axis=0) >= needed).all()


def test_the_audit_agrees_with_trying_every_table():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(60):
        counts = np.append(rng.integers(1, 6, 7), [30, 0])
        study = make_study(grid_layout(3, 3), cases=counts, expected=np.full(9, 3.0))
        table = public_table(study, 5)
        sums = [rng.choice(9, rng.integers(3, 7), replace=False) for _ in range(rng.integers(1, 4))]
        found = are_safe(table, confidential_counts(study), sums)
        verdicts.append((found, is_safe_by_brute_force(table, counts, sums, 5)))
    assert all(found == truth for found, truth in verdicts)
    assert 10 < sum(found for found, _ in verdicts) < 50


def test_two_places_that_differ_by_a_small_area_are_not_both_answered(result, tmp_path):
    place = [2, 3, 8, 9]
    assert ask(result, [*place, 4], tmp_path, keep=False).whole["observed"] == 25  # a preview tells nobody
    assert ask(result, place, tmp_path).whole["observed"] == 18
    for other in ([*place, 4], place[:-1], [*place, 4, 5], [*place, 4, 20]):
        found = ask(result, other, tmp_path)
        assert found.is_withheld
        assert found.whole["observed_low"] < CASES[other].sum() < found.whole["observed_high"]
        assert found.table.filter(regex="^observed$|^ratio$|p_value|fitted").isna().all(axis=None)
    assert ask(result, place, tmp_path).whole["observed"] == 18  # it can be asked again
    assert ask(result, [*place, 20], tmp_path).whole["observed"] == 58  # that area's count is public

    wider = ask(result, [*place, 4], tmp_path).wider
    given = public_answer(result, wider, 10, tmp_path, keep=True)
    assert given.ring[[*place, 4]].all() and given.whole["observed"] == CASES[given.ring > 0].sum()


def test_the_wider_place_is_chosen_by_distance_and_not_by_its_cases(tmp_path):
    result = rare(np.where(np.isin(np.arange(24), [1, 6, 7]), 0, CASES))
    ring = public_answer(result, ask(result, [0], tmp_path).wider, 10, tmp_path).ring
    distance = np.hypot(*np.divmod(np.arange(24), 6))
    assert distance[ring > 0].max() <= distance[ring == 0].min() + 1e-6


def test_the_record_follows_the_same_cases_and_no_others(result, tmp_path):
    place, revised = [2, 3, 8, 9], CASES + (np.arange(24) == 2)
    ask(result, place, tmp_path)
    assert ask(rare(title="Renamed"), [*place, 4], tmp_path).is_withheld
    assert ask(rare(revised), [*place, 4], tmp_path).is_withheld
    assert not ask(rare(revised, "Another disease"), [*place, 4], tmp_path).is_withheld


def test_few_non_cases_are_protected_too(tmp_path):
    total = np.full(24, 200)
    result = fit(make_study(grid_layout(4, 6), cases=total - CASES, total=total), "empirical-bayes")
    assert ask(result, [0, 1], tmp_path).is_withheld
    assert ask(result, [2, 3, 8, 9], tmp_path).whole["observed"] == 800 - 18


def test_without_a_record_only_what_the_table_tells_is_given(result):
    found = ask(result, [2, 3, 8, 9], None)
    assert found.is_withheld and not found.is_recorded
    pool = np.flatnonzero(public_table(result.study, 10).pool == 1)
    assert ask(result, [*pool, 20], None).whole["observed"] == CASES[pool].sum() + 40


@pytest.mark.parametrize("design", ["counts", "covariates", "periods", "suppressed"])
def test_without_a_record_hidden_counts_do_not_reach_the_table(design):
    results = [fit(study, "empirical-bayes") for study in twins(design, 20)]
    for rows in ([0, 1, 2], range(18), range(14, 30)):
        pd.testing.assert_frame_equal(*(ask(each, rows, None).table for each in results))


def test_a_span_that_is_too_short_is_offered_all_periods(tmp_path):
    cases = np.random.default_rng(0).integers(2, 7, (6, 24))
    result = fit(study_over_time(grid_layout(4, 6), cases=cases, expected=np.full((6, 24), 4.0)), "glmm")
    short = ask(result, [7], tmp_path, to_period=2015)
    assert short.is_withheld and short.wider == short.inquiry.model_copy(update={"to_period": None})
    whole = ask(result, [7], tmp_path)
    assert whole.whole["observed"] == cases[:, 7].sum() and (whole.by_period["status"] == "withheld").all()
    assert ask(result, [7], tmp_path, from_period=2016).is_withheld  # or the first year would follow


def test_the_number_of_places_as_high_is_a_band_around_the_true_one(result, tmp_path):
    exact, band = (
        inquire(result, place=result.study.areas["area_id"][[20]]).peers,
        ask(result, [20], None).peers,
    )
    assert band.places == exact.places and band.fewest <= exact.fewest <= band.most >= band.fewest + 2


def test_periods_are_given_where_safe_and_a_lone_unsafe_one_cannot_be_subtracted(tmp_path):
    cases, place = np.tile(CASES, (5, 1)), [2, 3, 8, 9]
    for small, given in (([0, 3], [1, 2, 4]), ([0], [])):
        own = cases.copy()
        own[np.ix_(small, place)] = 2
        result = fit(study_over_time(grid_layout(4, 6), cases=own, expected=np.full((5, 24), 6.0)), "glmm")
        found, sums = ask(result, place, tmp_path, keep=False), own[:, place].sum(axis=1)
        rows = found.by_period
        assert found.whole["observed"] == sums.sum()
        assert rows["observed"].dropna().to_dict() == dict.fromkeys(given, 18)
        assert not ((rows["observed_low"] > sums) | (rows["observed_high"] < sums)).any()
