"""Totals beside their parts are counted once, whatever their labels; honest tables lose nothing."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.table_structure import SHAPES, outcome
from surveillance.errors import Question
from surveillance.intake import load_study

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]


def table_of(columns, rows):
    """Four areas of synthetic counts. A row is its labels and the places of the cells that it adds up."""
    rng = np.random.default_rng(0)
    total = rng.integers(200, 900, (4, 8))
    cases = rng.binomial(total, 0.1)
    records = [
        (area, *row[:-1], cases[i, row[-1]].sum(), total[i, row[-1]].sum())
        for i, area in enumerate(IDS)
        for row in rows
    ]
    used = sorted({cell for row in rows for cell in row[-1]})
    right = cases[:, used].sum(), total[:, used].sum()
    return pd.DataFrame(records, columns=["geoid", *columns, "cases", "total"]), right


def totals(study):
    return study.cells["cases"].sum(), study.cells["total"].sum()


@pytest.mark.parametrize("shape", SHAPES)
def test_random_totals_under_random_labels_are_never_summed(shape):
    found = [outcome(shape, seed) for seed in range(4)]
    assert "wrong" not in found and found.count("right") >= 3


def test_a_row_that_equals_others_in_a_few_areas_is_kept():
    assert {outcome("honest", seed) for seed in range(12)} == {"right"}


STACKED = [("Sex", "F", [0, 1]), ("Sex", "M", [2, 3]), ("Race", "A", [0, 2]), ("Race", "B", [1, 3])]
LAYOUTS = {
    "a letter": (["sex"], [("F", [0]), ("M", [1]), ("T", [0, 1])]),
    "words": (["sex"], [("Female", [0]), ("Male", [1]), ("Male and female", [0, 1])]),
    "a code": (["agegrp"], [(1, [0]), (2, [1]), (3, [2]), (0, [0, 1, 2])]),
    "a code under a strange heading": (["v7"], [(1, [0]), (2, [1]), (99, [0, 1])]),
    "an open band": (["age"], [("00-64", [0]), ("65+", [1]), ("00+", [0, 1])]),
    "overlapping bands": (
        ["age"],
        [("0-9", [0]), ("10-19", [1, 2]), ("20+", [3]), ("Under 18", [0, 1]), ("16 and over", [2, 3])],
    ),
    "a span of years": (["year"], [("2019", [0]), ("2020", [1]), ("2019-2020", [0, 1])]),
    "SAS": (
        ["_TYPE_", "sex", "race"],
        [
            (0, "", "", [0, 1, 2, 3]),
            (1, "", "A", [0, 2]),
            (1, "", "B", [1, 3]),
            (2, "F", "", [0, 1]),
            (2, "M", "", [2, 3]),
            (3, "F", "A", [0]),
            (3, "F", "B", [1]),
            (3, "M", "A", [2]),
            (3, "M", "B", [3]),
        ],
    ),
    "no total": (["by", "group"], STACKED),
    "an incomplete breakdown": (["by", "group"], [*STACKED, ("Payer", "Medicaid", [0])]),
    "shared labels": (
        ["by", "group"],
        [(by, "yes" if g in "FA" else "no", cells) for by, g, cells in STACKED],
    ),
    "no label": ([], [([0],), ([1],), ([2],), ([0, 1, 2],)]),
    "a total and one subgroup": (["sex"], [("All", [0, 1]), ("Female", [0])]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load_table, layout):
    table, right = table_of(*LAYOUTS[layout])
    assert totals(load_table(table)) == right


def test_a_total_named_after_its_area(load_table):
    table, right = table_of(["clinic"], [("North", [0]), ("South", [1]), ("Whole of", [0, 1])])
    assert totals(load_table(table.assign(clinic=table["clinic"] + " " + table["geoid"]))) == right


@pytest.mark.parametrize(("covariates", "cells"), [("sex", 2), ("race", 2), ("sex,race", 4)])
def test_covariates_get_the_parts(load_table, covariates, cells):
    table, right = table_of(*LAYOUTS["SAS"])
    study = load_table(table, covariates=covariates)
    assert totals(study) == right and len(study.cells) == 4 * cells


def test_two_breakdowns_are_not_one_covariate(load_table):
    table, right = table_of(["by", "group"], STACKED)
    with pytest.raises(Question, match=r"'group'.*--where") as asked:
        load_table(table, covariates="group")
    for answer in asked.value.answers:
        assert totals(load_table(table, covariates="group", **answer.choices)) == right
    assert len(asked.value.answers) == 2


def test_a_total_stands_in_for_suppressed_parts_and_parts_for_a_suppressed_total(load_table):
    table, right = table_of(*LAYOUTS["a letter"])
    table["cases"] = table["cases"].astype(str).mask(table.index.isin([0, 4, 8]), "*")
    study = load_table(table)
    assert totals(study) == right and (study.areas["status"] == "ok").all()


def test_a_total_with_people_of_unknown_level_is_asked_about(load_table):
    table, _ = table_of(*LAYOUTS["a letter"])
    table.loc[table["sex"] == "T", ["cases", "total"]] += [2, 25]
    with pytest.raises(Question, match=r"'sex'.*--sum-over") as asked:
        load_table(table)
    first, *_, last = (totals(load_table(table, **answer.choices)) for answer in asked.value.answers)
    assert first == tuple(table.loc[table["sex"] == "T", ["cases", "total"]].sum())
    assert last == tuple(table[["cases", "total"]].sum())


def test_rounded_counts(load_table, row_of_squares):
    rng, ids = np.random.default_rng(0), [f"A{i:02d}" for i in range(12)]
    parts = rng.integers(200, 2000, (12, 3, 1)) * [0.1, 1]
    rows = np.concatenate([parts, parts.sum(axis=1, keepdims=True)], axis=1).reshape(-1, 2)
    table = pd.DataFrame((rows / 5).round() * 5, columns=["cases", "total"])
    study = load_table(table.assign(geoid=np.repeat(ids, 4), g=[*"pqrs"] * 12), row_of_squares(ids))
    assert totals(study) == tuple(table[3::4].sum())


def test_rolling_periods_overlap(load_table):
    table, _ = table_of(
        ["years"], [("2015-2017", [0, 1, 2]), ("2016-2018", [1, 2, 3]), ("2017-2019", [2, 3, 4])]
    )
    with pytest.raises(Question, match="overlap"):
        load_table(table)


@pytest.mark.parametrize(
    ("labels", "cases", "sizes"),
    [
        (["0-4", "5-9", "10-14"], [5, 10, 15], [100, 200, 300]),
        (["F", "M"], [10, 10], [100, 100]),
        (["p", "q", "r", "s"], [10, 11, 12, 13], [400, 450, 500, 550]),
        (["p", "q", "r"], [5, 10, 15], [300, 300, 400]),
    ],
)
def test_tidy_figures_are_not_totals(load_table, labels, cases, sizes):
    table = pd.concat(
        pd.DataFrame({"geoid": area, "g": labels, "cases": cases, "total": sizes}) for area in IDS
    )
    assert totals(load_table(table)) == (4 * sum(cases), 4 * sum(sizes))


def test_student_weights_with_their_total_rows(shared):
    folder, counts = shared / "ny_student_obesity", {"cases": "obese", "total": "measured"}
    areas = next(folder.glob("*.geojson"))
    study = load_study(areas, folder / "student_weight.csv", period="period", **counts)
    right = load_study(study, folder / "district_periods.csv", period="period", **counts)
    both = right.cells.merge(study.cells, "left", ["area", "period"])
    assert (
        len(both) > 2500
        and both["cases_x"].equals(both["cases_y"])
        and both["total_x"].equals(both["total_y"])
    )
    rows = study.about.intake["rows"]
    assert (
        rows["read"] == len(pd.read_csv(folder / "student_weight.csv"))
        and rows["set_aside"]["duplicates"] == 1
    )
