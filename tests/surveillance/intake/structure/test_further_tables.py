"""The columns of a weighting population and of the area data get roles too, whatever they are called."""

import numpy as np
import pandas as pd
import pytest

from surveillance import load_study
from surveillance.errors import InputError, Question
from surveillance.intake.weighting.by_area import area_populations

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
AGES = ["0-4", "5-9", "10-17"]
COUNTS = pd.DataFrame({"geoid": np.repeat(IDS, 3), "age": AGES * 4, "cases": range(20, 32), "total": 200})


def residents(seed):
    table = pd.MultiIndex.from_product([IDS, AGES, ["ka", "lo", "mi"]], names=["geoid", "age", "zq"])
    return table.to_frame(index=False).assign(population=np.random.default_rng(seed).integers(90, 4000, 36))


def summed(table, over, label):
    others = [name for name in table if name not in (over, "population")]
    return table.groupby(others)["population"].sum().reset_index().assign(**{over: label})


PEOPLE, OTHERS = residents(0), residents(1)
TRAPS = {
    "a total": ([PEOPLE, summed(PEOPLE, "zq", "xu")], None),
    "a subtotal": ([PEOPLE, summed(PEOPLE[PEOPLE["zq"] != "mi"], "zq", "xu")], None),
    "nested bands": ([PEOPLE, summed(PEOPLE[PEOPLE["age"] != "10-17"], "age", "0-9")], None),
    "a remark": ([PEOPLE.assign(wv=["revised"] + [""] * 35)], None),
    "a margin of error": ([PEOPLE.assign(wv=OTHERS["population"])], None),
    "versions": ([OTHERS.assign(wv="v9"), PEOPLE.assign(wv="v10")], "wv=version"),
    "statuses": ([OTHERS.assign(wv="old"), PEOPLE.assign(wv="new")], "wv=status:new"),
    "duplicates": ([PEOPLE, PEOPLE[:2]], None),
}


@pytest.fixture(scope="module")
def load(row_of_squares):
    areas = load_study(row_of_squares(), COUNTS, cases="cases", total="total")
    return lambda **choices: load_study(areas, COUNTS, **{"cases": "cases", "total": "total"} | choices)


def figures(study):
    """The weights' counts by age, and each area's residents."""
    return sorted(study.weighting["margins"][0]["counts"]), area_populations(study)[0][1].sum(axis=1).tolist()


def right(table):
    return sorted(table.groupby("age")["population"].sum()), table.groupby("geoid")[
        "population"
    ].sum().tolist()


@pytest.mark.parametrize("trap", TRAPS)
def test_every_resident_counts_once_and_does_so_in_a_replay(load, trap):
    parts, roles = TRAPS[trap]
    study = load(population=(table := pd.concat(parts)), roles=roles)
    again = load(population=table[::-1], recipe=study.about.resolved)
    assert figures(study) == figures(again) == right(PEOPLE)


def test_years_under_any_heading_give_the_latest_residents(load):
    study = load(population=pd.concat([OTHERS.assign(wv=2019), PEOPLE.assign(wv=2020)]))
    assert figures(study)[1] == right(PEOPLE)[1]


def test_a_column_that_nothing_explains_is_named_until_it_is_confirmed(load):
    table = pd.concat([OTHERS.assign(wv="p"), PEOPLE.assign(wv="q")])
    (doubt,) = (each for each in load(population=table).about.warnings if each.kind == "role-assumed")
    assert "'zq', 'wv'" in doubt
    assert load(population=table, roles="wv=stratum", sum_over="zq").about.warnings == ()
    assert figures(load(population=table, where="wv=q")) == right(PEOPLE)


def test_a_misspelt_level_is_named_and_wide_letters_are_none(load):
    table = PEOPLE.rename(columns={"zq": "sex"}).replace({"ka": "Female", "lo": "Male"}).query("sex != 'mi'")
    data = table.assign(total=table["population"] // 3, cases=table["population"] // 17).drop(
        columns="population"
    )
    areas, choices = load(), {"cases": "cases", "total": "total"}

    def with_first(label):
        return load_study(areas, data, population=table.assign(sex=[label, *table["sex"][1:]]), **choices)

    assert figures(with_first("Ｆｅｍａｌｅ")) == figures(with_first("Female"))
    assert [each.kind for each in with_first("Femail").about.warnings] == ["grid-incomplete"]


def test_a_population_of_nothing_but_a_footnote_is_refused(load):
    with pytest.raises(InputError, match="no rows of people"):
        load(population=pd.DataFrame({"age": ["Source: synthetic"], "population": [None]}))


def test_a_replay_stops_at_a_new_column_but_takes_a_first_population(load):
    table = pd.concat([OTHERS.assign(wv="p"), PEOPLE.assign(wv="q")])
    with pytest.raises(Question, match="'wv', which has no role"):
        load(population=table, recipe=load(population=PEOPLE).about.resolved)
    assert figures(load(population=PEOPLE, recipe=load().about.resolved)) == right(PEOPLE)


POOR, EARLIER = (pd.DataFrame({"geoid": IDS, "poor": each}) for each in ([1.5, 7, 3, 9], [4.5, 2, 8, 6]))


def poverty(study):
    return study.strata["poor"].groupby(study.cells["area"]).first().tolist()


def test_area_data_with_two_values_asks_about_the_column_between_them(load):
    choices = {"covariates": "poor", "area_data": pd.concat([EARLIER.assign(wv=1), POOR.assign(wv=2)])}
    with pytest.raises(Question, match="column 'wv'") as asked:
        load(**choices)
    found = [load(**choices, **each.choices) for each in asked.value.answers]
    assert [*map(poverty, found)] == [each["poor"].tolist() for each in (EARLIER, POOR, POOR)]
    assert poverty(load(**choices, recipe=found[-1].about.resolved)) == POOR["poor"].tolist()


def test_area_data_gives_its_totals_and_is_never_averaged(load):
    parts = [EARLIER.assign(wv="ka"), EARLIER.assign(wv="lo", poor=0.5), POOR.assign(wv="Total")]
    assert poverty(load(covariates="poor", area_data=pd.concat(parts))) == POOR["poor"].tolist()
    with pytest.raises(InputError, match="another value"):
        load(covariates="poor", area_data=pd.concat([EARLIER, POOR]))
