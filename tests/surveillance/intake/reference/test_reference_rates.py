"""Expected counts from outside rates. All tables but Kentucky's are synthetic."""

import numpy as np
import pandas as pd
import pytest

import cli
from surveillance import add_period, load_study
from surveillance.errors import InputError, Question
from surveillance.intake.resolving import as_toml

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
STRATA = [("F", "0-44"), ("F", "45+"), ("M", "0-44"), ("M", "45+")]
RATES = pd.DataFrame(STRATA, columns=["sex", "age"]).assign(rate=[0.001, 0.01, 0.002, 0.02])
PEOPLE = pd.DataFrame(
    [
        (area, *each, (j + 1) * n)
        for j, area in enumerate(IDS)
        for each, n in zip(STRATA, (1300, 500, 600, 400), strict=True)
    ],
    columns=["GEOID", "sex", "age", "population"],
)
EXPECTED = 15.5 * np.arange(1, 5)  # 1.3 + 5 + 1.2 + 8 for the first area
CASES = pd.DataFrame({"GEOID": IDS, "cases": [14, 35, 44, 66]})


@pytest.fixture
def load(row_of_squares):
    def loaded(cases=CASES, people=PEOPLE, rates=RATES, /, **choices):
        return load_study(row_of_squares(), cases, population=people, reference_rates=rates, **choices)

    return loaded


def sums(study, column="expected", by="area"):
    assert study.kind == "poisson"
    assert "books-unbalanced" not in kinds(study)
    return study.cells.groupby(by)[column].sum().to_numpy()


def kinds(study):
    return {notice.kind for notice in study.about.notices}


def by_period(periods, times=1.0):
    return pd.concat([CASES.assign(period=each, cases=np.ceil(CASES.cases * times)) for each in periods])


@pytest.fixture(scope="module")
def kentucky(shared):
    folder = shared / "ky_larynx"
    return folder, pd.read_csv(folder / "counties.csv").set_index("county")


def test_kentucky_from_the_command_line(kentucky, tmp_path):
    folder, counties = kentucky
    files = {"areas": "counties.geojson", "data": "cases.csv", "population": "population.csv"}
    files |= {"reference-rates": "reference_rates.csv"}
    flags = [part for flag, name in files.items() for part in (f"--{flag}", str(folder / name))]
    assert not cli.main(
        ["run", *flags, "--method", "empirical-bayes", "--audience", "internal", "--out", str(tmp_path)]
    )
    areas = pd.read_csv(tmp_path / "areas.csv").set_index("area_id")
    assert areas["cases"].to_dict() == counties["cases"].to_dict()
    np.testing.assert_allclose(areas.loc[counties.index, "total"], counties["expected"], rtol=1e-3)
    assert areas.loc[["Pike", "Floyd", "Letcher"], ["cases", "total"]].sum().round(2).tolist() == [12, 6.24]


def test_kentucky_in_one_table(kentucky):
    folder, counties = kentucky
    table = folder / "synthetic_by_age.csv"
    study = load_study(folder / "counties.geojson", table, reference_rates=folder / "reference_rates.csv")
    np.testing.assert_allclose(sums(study), counties.loc[study.areas["area_id"], "expected"], rtol=1e-3)
    totals = pd.read_csv(table)[["cases", "population"]].sum().tolist()
    assert [study.about.books["cases"].used, study.about.denominators["people"].used] == totals
    assert study.about.reference_rates == "reference_rates.csv"
    assert "reference-far" in kinds(study)


@pytest.mark.parametrize("seed", range(4))
def test_random_tables_match_a_plain_join(load, seed):
    rng = np.random.default_rng(seed)
    grid = pd.MultiIndex.from_product(
        [IDS, ["F", "M"], range(90), (2020, 2021)], names=["GEOID", "sex", "age", "year"]
    )
    people = grid.to_frame(index=False).assign(population=rng.integers(0, 200, len(grid)))
    people["band"] = pd.cut(people["age"], [0, 15, 65, 200], right=False, labels=["<15", "15-64", "65+"])
    rates = people[["sex", "band", "year"]].drop_duplicates().assign(rate=rng.uniform(0.001, 0.01, 12))
    joined = people.merge(rates).eval("expected = population * rate")
    split = ["GEOID", "year", *["sex"] * (seed % 2)]
    cases = joined.groupby(split)["expected"].sum().apply(rng.poisson).rename("cases").reset_index()
    rates = rates.rename(columns={"band": "Age group"}).replace({"sex": {"F": "Female", "M": "Male"}})
    shuffled = (
        each.sample(frac=1, random_state=seed) for each in (cases, people.drop(columns="band"), rates)
    )
    study = load(*shuffled, period="year", covariates=["sex"] * (seed == 3))
    by_hand = joined.groupby(["GEOID", "year"])["expected"].sum()
    np.testing.assert_allclose(sums(study, by=["area", "period"]), by_hand)


def test_a_list_of_cases_has_none_where_it_has_no_row(load):
    study = load(pd.DataFrame({"GEOID": np.repeat(IDS[1:], [30, 50, 60])}), case_list=True)
    assert sums(study, "cases").tolist() == [0, 30, 50, 60]
    np.testing.assert_allclose(sums(study), EXPECTED)


def test_a_dated_list_expects_the_cases_of_its_years(load):
    days = pd.date_range("2020-01-01", "2021-12-31", 320).strftime("%Y-%m-%d")
    cases = pd.DataFrame({"GEOID": IDS * 80, "mrn": range(1000, 1320), "date": days})
    np.testing.assert_allclose(sums(load(cases, case_list=True)), 2 * EXPECTED)
    assert "reference-one-year" in kinds(load(cases, case_list=True, patient_id="mrn", date="date"))


def test_patients_with_an_outcome(load):
    patients = PEOPLE.loc[PEOPLE.index.repeat(PEOPLE["population"] // 10), ["GEOID", "sex", "age"]]
    patients["ill"] = (np.arange(len(patients)) % 20 == 0).astype(int)
    study = load(patients, None, RATES.assign(rate=RATES["rate"] * 10), outcome="ill")
    np.testing.assert_allclose(sums(study), EXPECTED)


def test_cases_with_no_people_are_set_aside_in_the_books(load):
    people = PEOPLE[PEOPLE["GEOID"] != IDS[0]]
    people = people.assign(population=people["population"].where(people["GEOID"] != IDS[1], 0))
    study = load(CASES, people)
    assert study.about.books["cases"].set_aside == {"no denominator": 14, "a denominator of zero": 35}
    np.testing.assert_allclose(sums(study), EXPECTED[2:])


def test_cases_of_unstated_age_or_at_a_rate_of_zero_still_count(load):
    unstated = CASES.assign(sex="F", age="unknown", population=0, cases=1)
    table = pd.concat([PEOPLE.assign(cases=8), unstated])
    rates = RATES.assign(rate=[0, 0.01, 0.002, 0.02])
    study = load(table, None, rates, cases="cases", total="population")
    assert sums(study, "cases").tolist() == [33] * 4
    np.testing.assert_allclose(sums(study), EXPECTED * 14.2 / 15.5)
    with pytest.raises(InputError, match="rates are all 0"):
        load(PEOPLE.assign(cases=8), None, rates, cases="cases", total="population", covariates="age,sex")


def test_totals_beside_their_parts_count_once(load):
    whole = PEOPLE.groupby("GEOID", as_index=False)["population"].sum().assign(sex="Total", age="Total")
    rates = pd.concat([RATES, pd.DataFrame({"sex": ["Both"], "age": "All ages", "rate": 0.5})])
    np.testing.assert_allclose(sums(load(CASES, pd.concat([PEOPLE, whole]), rates)), EXPECTED)


@pytest.mark.parametrize(
    ("periods", "years"),
    [(["2020", "2021"], 1), (["2010-2014", "2015-2019"], 5), (["2024-W01", "2024-W02"], 7 / 365.25)],
    ids=["years", "five years", "weeks"],
)
def test_yearly_rates_follow_a_periods_length(load, periods, years):
    study = load(by_period(periods, years), period="period")
    np.testing.assert_allclose(sums(study), 2 * years * EXPECTED)


@pytest.mark.parametrize("choices", [{}, {"period": "year", "every": "3years"}], ids=["pooled", "joined"])
@pytest.mark.parametrize("layout", ["one population", "yearly populations", "one table"])
def test_every_year_counts_once(load, layout, choices):
    years = pd.DataFrame({"year": [2019, 2020, 2021]})
    cases, people = CASES.merge(years, "cross"), PEOPLE.merge(years, "cross")
    if layout == "one table":
        study = load(
            people.assign(cases=np.arange(48) % 17), None, cases="cases", total="population", **choices
        )
    else:
        study = load(cases, PEOPLE if layout == "one population" else people, **choices)
    np.testing.assert_allclose(sums(study), 3 * EXPECTED)


def test_years_that_the_table_does_not_state(load):
    cases = CASES.assign(cases=CASES["cases"] * 5)
    assert "reference-far" in kinds(load(cases))
    np.testing.assert_allclose(sums(load(cases, case_years=5)), 5 * EXPECTED)


def test_rates_that_fit_only_a_whole_period_raise_a_question(load):
    cases = by_period(["2010-2014", "2015-2019"])
    with pytest.raises(Question) as asked:
        load(cases, period="period")
    np.testing.assert_allclose(
        sums(load(cases, period="period", **asked.value.answers[1].choices)), 2 * EXPECTED
    )
    years = PEOPLE.rename(columns={"population": "person_years"})
    study = load(cases, years, period="period", population_count="person_years")
    np.testing.assert_allclose(sums(study), 2 * EXPECTED)


def test_a_period_without_rates_takes_the_nearest(load):
    rates = pd.concat([RATES.assign(year=2019), RATES.assign(year=2020, rate=RATES["rate"] * 1.5)])
    study = load(by_period([2019, 2020, 2021]), PEOPLE, rates, period="period")
    np.testing.assert_allclose(sums(study, by="period"), EXPECTED.sum() * np.array([1, 1.5, 1.5]))
    assert "reference-nearest" in kinds(study)
    with pytest.raises(Question) as asked:
        load(CASES, PEOPLE, rates)
    np.testing.assert_allclose(sums(load(CASES, PEOPLE, rates, **asked.value.answers[0].choices)), EXPECTED)


def test_the_unit_of_the_rates(load):
    scaled = RATES.assign(rate=RATES["rate"] * 1e5)
    named, unnamed = (
        load(CASES, PEOPLE, scaled.rename(columns={"rate": "Rate per 100,000"})),
        load(CASES, PEOPLE, scaled),
    )
    np.testing.assert_allclose([sums(named), sums(unnamed)], [EXPECTED] * 2)
    assert "reference-unit" in kinds(unnamed) - kinds(named)
    for per in (100, 1000):
        rates = RATES.assign(rate=RATES["rate"] * per / 2)
        with pytest.raises(Question) as asked:
            load(CASES, PEOPLE, rates)
        assert {"reference_per": per} in [answer.choices for answer in asked.value.answers]
        np.testing.assert_allclose(sums(load(CASES, PEOPLE, rates, reference_per=per)), EXPECTED / 2)
    with pytest.raises(Question):
        load(reference_per=1e5)


def test_finer_reference_bands_are_averaged(load):
    people = CASES[["GEOID"]].merge(pd.DataFrame({"age": ["0-4", "5+"], "population": 1000}), "cross")
    rates = pd.DataFrame({"age": ["<1", "1 to 4 years", "5 and over"], "rate": [0.06, 0.01, 0.02]})
    study = load(CASES, people, rates)
    np.testing.assert_allclose(sums(study), 20 + 20)
    assert "reference-averaged" in kinds(study)
    rates = pd.DataFrame({"age": ["0-4", "5-49", "50+"], "rate": [0.01, 0.02, 0.06]})
    with pytest.raises(InputError, match=r"'5\+'"):
        load(CASES, people, rates)
    np.testing.assert_allclose(sums(load(CASES, people, rates.assign(population=[7, 300, 100]))), 10 + 30)


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        (RATES[:3], r"no rate for 'M, 45\+'"),
        (RATES.replace("45+", "45-84"), r"no rate for 'F, 45\+', 'M, 45\+'"),
        (pd.concat([RATES.assign(site="lip"), RATES.assign(site="lung")]), "several rates.*'site'"),
        (pd.concat([RATES.assign(race="Black"), RATES.assign(race="White")]), "by 'race'"),
        (RATES.rename(columns={"rate": "x"}), "called 'rate'"),
        (RATES.assign(rate=-RATES["rate"]), "negative"),
    ],
    ids=["absent", "short", "several", "unsplit", "unnamed", "negative"],
)
def test_rates_that_do_not_serve_are_refused(load, rates, words):
    with pytest.raises(InputError, match=words):
        load(CASES, PEOPLE, rates)


def test_filters_choose_among_the_rates(load):
    rates = pd.concat([RATES.assign(site="lip"), RATES.assign(site="lung", rate=0.5)])
    np.testing.assert_allclose(sums(load(CASES, PEOPLE, rates, where="site=lip")), EXPECTED)


def test_a_recipe_keeps_the_rates(load, tmp_path):
    RATES.assign(rate=RATES["rate"] * 1e5).to_csv(tmp_path / "state.csv", index=False)
    study = load(by_period([2019, 2020]), PEOPLE, tmp_path / "state.csv", period="period")
    (tmp_path / "recipe.toml").write_bytes(as_toml(study.about.resolved))
    again = load(by_period([2021], 0.1), PEOPLE, None, recipe=tmp_path / "recipe.toml")
    longer = add_period(study, by_period([2021]), population=PEOPLE)
    np.testing.assert_allclose([sums(again), sums(longer)], [EXPECTED, 3 * EXPECTED])
    assert again.about.reference_rates == longer.about.reference_rates == "state.csv"
