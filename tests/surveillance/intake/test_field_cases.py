"""Files laid out as agencies and health records really produce them, from Python and the command line."""

import pandas as pd
import pytest

import cli
from surveillance.analysis import Analysis
from surveillance.errors import Question
from surveillance.intake import Recipe, load_study

COUNTS = {"cases": "cases", "total": "pop"}
OBESE = {"outcome": "obese"}
WONDER = {"cases": "Deaths", "total": "Population"}
PEOPLE, OWN_AREAS = {"population": "pop.csv"}, {"areas": "areas.geojson"}
LIST = {"case_list": True} | PEOPLE
WEEKLY = {"total": "population", "period": "date", "every": "week"}
FILES = ("areas", "population", "area_data")

# The file, the choices, and the right cases and total. Last comes what a question must name, if there is one.
CASES = [
    ("subtotal-row-summed/counts.csv", COUNTS, (126, 4000), None),
    (
        "blank-subtotal-with-covariate/wonder.txt",
        {"cases": "Deaths", "total": "Population", "covariates": "Sex"},
        (134, 40000),
        None,
    ),
    ("stacked-breakdowns/counts.csv", COUNTS, (126, 4000), None),
    ("same-name-areas-merged/counts.csv", COUNTS | {"areas": "areas.geojson"}, None, "Alder"),
    ("unlike-measures-pooled/places.csv", {"value": "Data_Value"}, None, "Data_Value_Type"),
    ("filter-drops-under-one/counts.csv", COUNTS | {"where": "age<5"}, (226, 3720), None),
    (
        "sas-day-numbers-filter/patients.csv",
        OBESE | {"where": "visit_date<2023-01-01"},
        (4, 12),
        "--date-origin",
    ),
    (
        "excel-date-age-bands/counts.csv",
        COUNTS | {"covariates": "age_group", "population": "population.csv"},
        (120, 4000),
        None,
    ),
    ("percent-as-cases/counts.csv", {"cases": "Percent obese", "total": "measured"}, (584, 3000), "--rate"),
    ("everyone-is-a-case/patients.csv", OBESE, (8, 24), "--blank"),
    ("rows-are-not-patients/visits.csv", OBESE, (8, 24), None),
    (
        "area-on-first-row-only/redcap.csv",
        OBESE | {"patient_id": "record_id", "date": "visit_date"},
        (9, 24),
        None,
    ),
    ("off-map-row-blocks-file/national.csv", COUNTS, (86, 4000), None),
    ("agency-missing-words/atlas.csv", {"cases": "Cases", "total": "Population"}, (76, 14000), None),
    ("denominator-in-another-file/cases.csv", COUNTS | {"area_data": "pop.csv"}, (86, 4000), None),
    ("area-id-spelling/names.csv", COUNTS, (86, 4000), None),
    ("area-id-spelling/codes.csv", COUNTS, (86, 4000), None),
    ("format-misdiagnosed/counts.dta", COUNTS, (86, 4000), None),
    ("format-misdiagnosed/counts.txt", COUNTS, (86, 4000), None),
    ("ehr-codings-refused/redcap.csv", OBESE, (8, 24), None),
    ("ehr-codings-refused/growth.csv", {"sex": "sex", "age": "age_months", "bmi": "bmi"}, (8, 24), None),
    ("negative-code-as-value/rates.csv", {"value": "death_rate"}, None, None),
    ("suppressed-code-only-as-missing/counts.csv", COUNTS, (96, 3000), None),
    (
        "population-years-summed/obitos.csv",
        {"cases": "obitos", "period": "Ano"} | PEOPLE,
        (2026, 3331600),
        None,
    ),
    (
        "revisions-summed/versions.csv",
        {"cases": "count", "total": "population", "period": "time_value"},
        (857, 1407200),
        None,
    ),
    ("age-code-dropped-as-total/deaths.csv", WONDER | {"covariates": "Age Groups Code"}, (448, 207568), None),
    (
        "several-years-over-one-years-people/deaths.csv",
        {"cases": "deaths", "period": "period"} | PEOPLE,
        (1925, 4879000),
        None,
    ),
    (
        "straddling-band-loses-people/cases.csv",
        {"cases": "cases", "covariates": "age"} | PEOPLE,
        (335, 419888),
        None,
    ),
    ("dash-means-zero/tabela.csv", {"cases": "Jan,Fev,Mar"} | PEOPLE, (42, 563400), "--dash"),
    ("unknown-age-cases-lost/deaths.csv", WONDER, (2831, 355700), None),
    ("code-and-name-in-one-cell/export.csv", {"cases": "Count", "total": "Population"}, (1443, 743100), None),
    ("check-digit-codes/obitos.csv", {"cases": "obitos", "total": "pop"} | OWN_AREAS, (363, 220889), None),
    (
        "agency-age-labels/deaths.csv",
        COUNTS | {"cases": "deaths", "covariates": "age", "standard": "esp2013"},
        (5779, 524496),
        None,
    ),
    (
        "counts-inside-boundary-file/areas.geojson",
        {"cases": "DEATHS", "total": "POP"} | OWN_AREAS,
        (514, 530300),
        None,
    ),
]
# The file, the choices, the cases that are counted, and what a warning must name.
WARNED = [
    ("absent-strata-shrink-denominator/deaths.txt", WONDER, 2470, "'Age Group'"),
    ("unreported-area-read-as-zero/cases.csv", {"cases": "cases"} | PEOPLE, 1652, "'37005'"),
    ("rolling-sums-added/daily.csv", {"cases": "casesRollingSum"} | WEEKLY, 5389, "'casesRollingSum'"),
    ("coded-ages-banded-as-years/cases.csv", LIST | {"covariates": "age"}, 196, "999"),
    ("placeholder-date-as-period/cases.csv", LIST | {"period": "onset_date", "every": "year"}, 200, "1900"),
    ("case-in-empty-stratum/infant_deaths.csv", {"cases": "deaths", "total": "under_5"}, 14, "is zero"),
    ("negative-corrections/daily.csv", {"cases": "new_cases"} | WEEKLY, 573, "corrections"),
    ("unassigned-cases-understated/cases.csv", {"cases": "cases", "total": "population"}, 1194, "340 cases"),
    (
        "adjusted-rate-as-crude/rates.csv",
        {"rate": "Age Adjusted Rate", "total": "Population", "rate_per": 1e5},
        1418,
        "not a crude",
    ),
]


@pytest.fixture
def arguments(shared):
    def find(file, choices):
        path = shared.parent / "field_cases" / file
        beside = {role: path.parent / choices[role] for role in FILES if role in choices}
        return {"areas": shared / "nc_sids" / "nc_counties.geojson", "data": path} | choices | beside

    return find


@pytest.fixture
def load(arguments):
    def load(folder):
        return load_study(**arguments(*next(case[:2] for case in CASES if case[0].startswith(folder))))

    return load


def run(given, out):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    return cli.main(["run", *flags, "--method=empirical-bayes", "--audience=internal", f"--out={out}"])


def study_from_flags(given, out, monkeypatch):
    """What the command line would analyse."""
    seen = []

    def stop(study, *_):
        seen.append(study)
        raise KeyboardInterrupt

    monkeypatch.setattr(Analysis, "of", stop)
    assert run(given, out) == 130
    return seen[0]


@pytest.mark.parametrize(("file", "choices", "right", "asks"), CASES, ids=[case[0] for case in CASES])
def test_the_right_answer(arguments, tmp_path, capsys, monkeypatch, file, choices, right, asks):
    given = arguments(file, choices)
    if asks:
        with pytest.raises(Question, match=asks) as caught:
            load_study(**given)
        assert run(given, tmp_path) == 2 and asks in capsys.readouterr().err
        if right is None:
            return
        answer = next(
            each for each in caught.value.answers if each.choices.get("date_origin", "sas") == "sas"
        )
        files = {role: choices[role] for role in FILES if role in choices}
        options = {name: choice for name, choice in choices.items() if name not in files}
        recipe = files | Recipe.of(**options).changed(**answer.choices).model_dump(exclude_defaults=True)
        given = arguments(
            file, {name: ",".join(x) if isinstance(x, tuple) else x for name, x in recipe.items()}
        )
    study = load_study(**given)
    assert right is None or tuple(study.observed[["cases", "total"]].sum()) == right
    pd.testing.assert_frame_equal(study_from_flags(given, tmp_path, monkeypatch).cells, study.cells)
    files = {role: given[role] for role in ("data", *FILES) if role in given}
    pd.testing.assert_frame_equal(
        load_study(**files, recipe=study.about.intake["resolved"]).cells, study.cells
    )


@pytest.mark.parametrize(("file", "choices", "cases", "named"), WARNED, ids=[case[0] for case in WARNED])
def test_the_warning_names_the_cause(arguments, file, choices, cases, named):
    study = load_study(**arguments(file, choices))
    assert round(study.y.sum()) == cases and any(named in each for each in study.about.warnings)


def test_records_entered_in_error(arguments):
    given = arguments("voided-rows-counted/conditions.csv", LIST)
    with pytest.raises(Question, match="verificationStatus") as asked:
        load_study(**given)
    assert load_study(**given | asked.value.answers[0].choices).y.sum() == 145


@pytest.mark.parametrize(
    ("file", "choices", "last_day"),
    [
        ("weeks-read-as-months/dengue.csv", ("casos", "pop", "semana_epidemiologica"), "2024-03-09"),
        ("agency-period-labels/data.csv", ("Count", "Denominator", "Time period"), "2022-09-30"),
    ],
)
def test_where_the_periods_end(arguments, file, choices, last_day):
    study = load_study(**arguments(file, dict(zip(("cases", "total", "period"), choices, strict=True))))
    assert study.periods["end"].iloc[-1] == pd.Timestamp(last_day)


def test_the_limits_that_bracket_the_rate(arguments):
    choices = {"rate": "Rate per 100,000", "lower": "Lower 95% CI", "upper": "Upper 95% CI"}
    study = load_study(**arguments("limits-share-a-heading/incidence.csv", choices))
    assert study.cells["precision"][0] ** -0.5 == pytest.approx(45 / 3.92, rel=1e-3)


def test_the_command_line_writes_the_totals_and_accounts_for_the_rows(arguments, tmp_path, capsys):
    assert run(arguments("subtotal-row-summed/counts.csv", COUNTS), tmp_path) == 0
    assert pd.read_csv(tmp_path / "areas.csv")[["cases", "total"]].sum().tolist() == [126, 4000]
    printed = "".join(capsys.readouterr())
    assert "Read 12 rows and used 4 rows" in printed and "126 cases out of 4,000" in printed


def test_a_blank_subtotal_is_no_level(load):
    assert list(load("blank-subtotal").strata["Sex"].cat.categories) == ["Female", "Male"]


def test_minus_one_is_no_death_rate(load):
    study = load("negative-code")
    assert sorted(study.cells["value"]) == [7.3, 8.2, 9.9, 11.4]
    assert any("-1" in warning for warning in study.about.warnings)


def test_bands_that_excel_made_dates_of_are_weighted_as_bands(load):
    study = load("excel-date")
    assert study.y.sum() / study.n.sum() == pytest.approx(0.0258, abs=5e-5)


def test_a_repeated_patient_id_is_named(load):
    assert any("'MRN' repeats" in warning for warning in load("rows-are-not").about.warnings)


def test_a_count_in_words_has_bounds(load):
    study = load("suppressed-code")
    assert study.cells.loc[study.hidden, ["cases_low", "cases_high", "total"]].to_numpy().tolist() == [
        [0, 3, 400]
    ]


def test_missing_and_suppressed_are_told_apart(load):
    status = load("agency-missing").areas.set_index("area_id")["status"]
    assert status[["37003", "37005"]].tolist() == ["no_data", "suppressed_in_source"]
