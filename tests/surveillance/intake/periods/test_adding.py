"""Adding a period must give the study that the whole table gives."""

import numpy as np
import pandas as pd
import pytest

from surveillance import load_study
from surveillance.errors import InputError, Question
from surveillance.intake.merging.dissolving import dissolve
from surveillance.intake.periods.adding import add_period

IDS = [f"A{number}" for number in range(6)]
COUNTS = {"cases": "cases", "total": "total"}
PEOPLE = pd.DataFrame({"sex": ["F", "M"] * 2, "race": [*"aabb"], "population": [500, 400, 300, 100]})


@pytest.fixture(scope="module")
def areas(row_of_squares):
    return row_of_squares(IDS, income=[3.5, 1.2, 4.7, 2.2, 9.1, 0.4], people=[900, 800, 700, 950, 850, 750])


def table_of(labels):
    names, rng = ["GEOID", "when", "sex", "race"], np.random.default_rng(0)
    table = pd.MultiIndex.from_product([IDS, labels, ["F", "M"], ["a", "b"]], names=names).to_frame(
        index=False
    )
    return table.assign(
        **{
            name: rng.integers(low, 2 * low, len(table))
            for name, low in (("cases", 12), ("total", 90), ("unmeasured", 20))
        }
    )


def split(areas, table, **choices):
    """The study of all but the last period, and the last one's rows."""
    is_last = table["when"] == table["when"].iloc[-1]
    return load_study(areas, table[~is_last], period="when", **choices), table[is_last]


def assert_same(found, whole):
    pd.testing.assert_frame_equal(found.cells, whole.cells, check_like=True)
    for name in ("strata", "periods", "areas"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("labels", "choices"),
    [
        ("2019|2020", COUNTS),
        ("2019|2020|2022", COUNTS | {"covariates": "sex,income", "reference": "sex=M"}),
        ("2011-10|2011-11|2011-12", {"cases": "cases", "expected": "total"}),
        ("2014-2016|2016-2018|2018-2020", COUNTS | {"unmeasured": "unmeasured", "covariates": "race"}),
        ("2020-03-07|2020-03-14|2020-03-21", COUNTS | {"covariates": "sex", "population": PEOPLE}),
        ("2020-03-07|2020-03-14|2020-03-21", COUNTS | {"every": "week"}),
        ("3/20/2021|3/27/2021|4/3/2021", COUNTS),
        ("wave 1|wave 2|wave 3", {"value": "cases", "se": "total", "covariates": "sex,race"}),
        ("2019|2020|2021", {"cases": "cases", "covariates": "sex"}),
    ],
)
def test_the_result_is_the_study_of_the_whole_table(areas, labels, choices):
    table = table_of(labels.split("|"))
    table = table[
        (table["GEOID"] != "A2") | (table["when"] == table["when"].iloc[-1]) | ("reference" in choices)
    ]
    study, last = split(areas, table, **choices)
    before = study.cells.copy(), study.strata.copy(), study.periods.copy(), study.about.model_copy(deep=True)
    found, whole = add_period(study, last), load_study(areas, table, period="when", **choices)
    assert_same(found, whole)
    assert found.about.intake["rows"] == whole.about.intake["rows"]
    for name, figure in whole.about.intake.get("weights", {}).items():
        assert found.about.intake["weights"][name] == pytest.approx(figure)
    assert ("periods-missing" in [notice.kind for notice in found.about.notices]) == ("2022" in labels)
    assert (
        study.cells.equals(before[0]) and study.strata.equals(before[1]) and study.periods.equals(before[2])
    )
    assert study.about == before[3]


def test_spellings_are_matched_and_suppressed_counts_keep_their_bounds(areas):
    table = table_of(["2019", "2020", "2021"]).astype({"cases": str})
    table.loc[table.index[-1], "cases"] = "<11"
    study, last = split(areas, table, covariates="sex,race", **COUNTS)
    found = add_period(study, last.replace({"sex": {"F": "Female", "M": "male"}}))
    assert_same(found, load_study(areas, table, period="when", covariates="sex,race", **COUNTS))
    assert found.hidden.sum() == 1


def test_new_levels_are_named_and_another_coding_is_refused(areas):
    study, last = split(areas, table_of(["2019", "2020"]), covariates="race", **COUNTS)
    found = add_period(study, last.replace({"race": {"a": "c"}}))
    assert found.strata["race"].cat.categories.tolist() == ["a", "b", "c"]
    assert "new-levels" in [notice.kind for notice in found.about.notices]
    with pytest.raises(InputError, match="Code it as the first file did"):
        add_period(study, last.replace({"race": {"a": "1", "b": "2"}}))


def test_periods_that_are_not_later_are_refused_with_a_way_out(areas):
    table = table_of(["2019", "2020", "2021"])
    study, last = split(areas, table, **COUNTS)
    for label in ("2020", "2018", "2020-03"):
        with pytest.raises(InputError, match="runs to 2020, and only later periods"):
            add_period(study, last.assign(when=label))
    with pytest.raises(Question) as asked:
        add_period(study, table)
    assert_same(add_period(study, table, **asked.value.answers[0].choices), add_period(study, last))
    with pytest.raises(InputError, match="has no periods"):
        add_period(study.in_period(0), last)


def test_denominators_from_a_population_table_must_be_given_again(areas):
    cases = table_of(["2019", "2020", "2021"]).groupby(["GEOID", "when"], as_index=False)["cases"].sum()
    people = pd.DataFrame({"GEOID": IDS, "population": np.arange(6) * 100 + 5000})
    study, last = split(areas, cases, cases="cases", population=people)
    with pytest.raises(InputError) as refused:
        add_period(study, last)
    assert refused.value.options == ("population",)
    whole = load_study(areas, cases, period="when", cases="cases", population=people)
    assert_same(add_period(study, last, population=people), whole)


def test_denominators_from_the_boundaries_are_remembered(areas):
    cases = table_of(["2019", "2020", "2021"]).groupby(["GEOID", "when"], as_index=False)["cases"].sum()
    study, last = split(areas, cases, cases="cases", total="people")
    found = add_period(study, last)
    assert_same(found, load_study(areas, cases, period="when", cases="cases", total="people"))
    assert list(found.about.inputs) == ["areas", "data", "data, 2021"]


def test_merged_areas_stay_as_they_were_merged(areas):
    table, group = table_of(["2019", "2020", "2021"]), np.array([0, 0, 1, 2, 2, 2])
    study, last = split(areas, table, covariates="sex", **COUNTS)
    found = add_period(dissolve(study, group), last)
    whole = dissolve(load_study(areas, table, period="when", covariates="sex", **COUNTS), group)
    pd.testing.assert_frame_equal(found.cells, whole.cells, check_like=True)
    assert found.areas.equals(dissolve(study, group).areas)


def test_a_wide_table_gains_a_column(areas):
    table = table_of(["2019", "2020", "2021"]).groupby(["GEOID", "when"])[["cases", "total"]].sum().unstack()
    table = table.set_axis([f"{role}_{year}" for role, year in table], axis=1).reset_index()
    choices = {"cases": "cases_*", "total": "total_*", "period": "year"}
    study = load_study(areas, table.drop(columns=["cases_2021", "total_2021"]), **choices)
    assert_same(add_period(study, table.filter(regex="GEOID|2021")), load_study(areas, table, **choices))
    with pytest.raises(Question) as asked:
        add_period(study, table)
    assert_same(
        add_period(study, table, **asked.value.answers[0].choices), load_study(areas, table, **choices)
    )
