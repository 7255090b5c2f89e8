"""Synthetic tables whose totals could be wrong: each is read rightly, asked about or warned of."""

import numpy as np
import pandas as pd
import pytest

from surveillance import add_period, load_study
from surveillance.errors import Question
from surveillance.intake import preview
from surveillance.intake.tables.numerals import multiple_in

IDS = [f"A{j:02d}" for j in range(30)]
PEOPLE = pd.DataFrame({"geoid": IDS, "population": np.arange(30) * 137 + 4001})


def drawn(mean, seed, **columns):
    return pd.DataFrame({"geoid": IDS, "cases": np.random.default_rng(seed).poisson(mean, 30)} | columns)


def weeks(mean, seed=0):
    return pd.concat(drawn(mean, seed + j, week=f"2024-W0{j}") for j in range(1, 7))


def with_people(seed, **columns):
    people = np.random.default_rng(seed).integers(2000, 9000, 30)
    return drawn(people / 100, seed, total=people, **columns)


def warned(study):
    return {each.kind: each for each in study.about.warnings}


@pytest.fixture(scope="module")
def load(row_of_squares):
    areas = row_of_squares(IDS)

    def read(table, **choices):
        sizes = (
            {"total": "total"} if "total" in table else {} if "total" in choices else {"population": PEOPLE}
        )
        return load_study(areas, table, **{"cases": "cases"} | sizes | choices)

    return read


def answered(load, table, words, **choices):
    with pytest.raises(Question, match=words) as asked:
        load(table, **choices)
    return [load(table, **choices | each.choices).y.sum() for each in asked.value.answers]


def test_a_week_given_twice_beside_a_population_table(load):
    table = weeks(0.8)
    cases, again = table["cases"].sum(), table[table["week"] == "2024-W03"]
    twice = answered(load, pd.concat([table, again]), "twice", period="week")
    assert twice == [cases, cases + again["cases"].sum()]
    with pytest.raises(Question, match="2024-W03"):
        load(pd.concat([table, again.assign(cases=again["cases"] + 1)]), period="week")
    assert "rows-repeated" in warned(load(pd.concat([table, again[:4].assign(cases=1)]), period="week"))


def test_a_list_of_cases_may_repeat_its_cells(load):
    table = weeks(2).reset_index(drop=True)
    listed = table.loc[table.index.repeat(table["cases"])].assign(cases=1)
    study = load(listed, period="week")
    assert study.y.sum() == len(listed) and "rows-repeated" not in warned(study)
    assert load(listed.assign(cases=np.arange(len(listed)) % 3 + 1), period="week").y.sum() > len(listed)


@pytest.mark.parametrize("labels", [("Provisional", "Final"), ("zb", "za")])
def test_versions_are_asked_about_and_strata_are_not(load, labels):
    final = weeks(6).assign(zq=labels[1])
    early = final.assign(zq=labels[0], cases=np.random.default_rng(9).binomial(final["cases"], 0.8))
    assert answered(load, pd.concat([early, final]), "'zq'", period="week")[0] == final["cases"].sum()
    load(pd.concat([weeks(5, 50).assign(zq="p"), final]), period="week")
    load(
        pd.concat(weeks(0.5, 10 * j).assign(zq=each).query("cases > 0") for j, each in enumerate("pq")),
        period="week",
    )


def test_a_few_provisional_rows_stand_where_there_is_no_final_one(load):
    final = with_people(0, zq="Final")
    table = pd.concat([final[1:], final[:5].assign(zq="Provisional", cases=3)])
    assert answered(load, table, "'zq'")[0] == final["cases"][1:].sum() + 3


def test_a_later_table_that_lacks_a_level(load):
    table = pd.concat(with_people(j, age=age, year=2020) for j, age in enumerate(["0-39", "40-84", "85+"]))
    study, later = load(table, period="year"), table.assign(year=2021)
    assert not add_period(study, later).about.warnings
    assert "'85+'" in warned(add_period(study, later[later["age"] != "85+"]))["levels-lacking"]
    study = load(table.drop(columns="total"), period="year")
    quiet = later[:3].drop(columns="total").assign(cases=1)
    assert "levels-lacking" not in warned(add_period(study, quiet, population=PEOPLE))


def test_a_total_of_only_some_levels(load):
    def table(*labels):
        parts = [with_people(j, race=label) for j, label in enumerate(labels)]
        total = pd.concat(parts[:2]).groupby("geoid", as_index=False)[["cases", "total"]].sum()
        return pd.concat([*parts, total.assign(race="Todos")]), total["cases"].sum()

    races, cases = table("white", "black", "Hispanic")
    study = load(races)
    assert "'Hispanic'" in warned(study)["total-or-subtotal"]
    assert "totals-and-parts" not in {each.kind for each in study.about.notices}
    assert load(races, roles="race=total:Todos").y.sum() == cases
    assert not load(races, roles="race=total").about.warnings
    assert not load(table("65-74", "75+", "0-64")[0]).about.warnings


def test_people_in_other_units(load):
    headings = ["Pop (100,000s)", "Pop (100s)", "pop_1000s", "Einwohner in Tsd.", "Born 2000s", "total_k"]
    assert [*map(multiple_in, headings)] == [100_000, 100, 1000, 1000, 1, 1]
    table = drawn(0.1, 0, zq=PEOPLE["population"] / 1000, person_years=PEOPLE["population"] / 1000)
    assert "'zq'" in warned(load(table, total="zq"))["unit-doubtful"]
    assert "unit-doubtful" not in warned(load(table, total="person_years"))
    assert "unit-doubtful" not in warned(load(table, total="zq", as_is="zq"))


def test_a_renamed_column_keeps_the_unit_of_its_own_heading(load):
    plain, name = with_people(0, year=2020), "pop (thousands)"
    scaled = plain.assign(**{name: plain["total"] / 1000}).drop(columns="total")
    first, second = load(plain, period="year"), load(scaled, total=name, period="year")
    assert add_period(first, scaled.assign(year=2021), rename={name: "total"}).n.sum() == 2 * first.n.sum()
    later = add_period(second, plain.assign(year=2021), rename={"total": name})
    assert later.n.sum() == 2 * first.n.sum() and "unit-doubtful" in warned(later)
    assert "people-leap" in warned(add_period(first, plain.assign(year=2021, total=plain["total"] * 1000)))


def test_zeros_beside_a_code(load):
    def coded(code):
        table = with_people(0, OBS_STATUS=[code] * 6 + ["A"] * 24)
        return load(table.assign(cases=table["cases"].mask(table["OBS_STATUS"] == code, 0)))

    assert (coded("C").areas["status"] == "suppressed_in_source").sum() == 6
    assert "'OBS_STATUS'" in warned(coded("zq"))["flagged-zeros"]


def test_the_count_behind_a_rate_is_proposed(row_of_squares):
    table = with_people(0, other=7).rename(columns={"cases": "zq"})
    table["rate"] = (1000 * table["zq"] / table["total"]).round(1)
    assert preview(row_of_squares(IDS), table).recipe.cases == "zq"
    assert preview(row_of_squares(IDS), table.drop(columns="zq")).recipe.rate == "rate"
