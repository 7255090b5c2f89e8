"""A resolved recipe reads a later table as it read the first, and stops where that no longer fits."""

import pandas as pd
import pytest

import cli
from benchmarks.replay import DENOMINATORS, outcomes
from benchmarks.table_structure import SHAPES
from surveillance import add_period, load_study
from surveillance.errors import InputError, NewerFormatError, Question
from surveillance.intake.resolving import as_toml, replayed

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
FOUR = pd.DataFrame(
    {"geoid": IDS, "week": "2024-W01", "cases": [11, 12, 15, 19], "total": [100, 200, 300, 400]}
)
OTHER = FOUR.assign(cases=[31, 9, 27, 44], total=[170, 310, 190, 555])
BOTH = FOUR.assign(cases=FOUR["cases"] + OTHER["cases"], total=FOUR["total"] + OTHER["total"])
BUSY = pd.concat([FOUR.assign(zq="p"), OTHER.assign(zq='q "ü"'), BOTH.assign(zq="r")], ignore_index=True)
LATER = BUSY.assign(week="2024-W02")


@pytest.fixture(scope="module")
def study(row_of_squares):
    return load_study(row_of_squares(), BUSY, cases="cases", total="total", period="week")


def last(study):
    cells = study.cells
    return tuple(cells.loc[cells["period"] == cells["period"].max(), ["cases", "total"]].sum())


@pytest.mark.parametrize(("shape", "denominators"), list(zip(SHAPES, DENOMINATORS * 3, strict=False)))
def test_sparse_weeks_give_the_totals_of_reading_all_at_once(shape, denominators):
    assert outcomes(shape, denominators, 0, weeks=2) == {"same": 2}


def test_the_command_line_writes_a_recipe_and_reads_a_quiet_week_by_it(row_of_squares, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    row_of_squares().to_file("areas.geojson")
    BUSY.to_csv("busy.csv", index=False)
    BUSY[BUSY["zq"] != "p"].assign(cases=[1, 0, 0, 0] * 2).to_csv("quiet.csv", index=False)
    run = ["run", "--areas=areas.geojson", "--method=empirical-bayes", "--audience=internal"]
    assert cli.main([*run, "--data=busy.csv", "--cases=cases", "--total=total", "--out=a"]) == 0
    assert cli.main([*run, "--data=quiet.csv", "--recipe=a/recipe.toml", "--out=b"]) == 0
    assert pd.read_csv("b/areas.csv")[["cases", "total"]].sum().tolist() == [1, 2225]


def test_the_file_holds_the_whole_recipe(study, tmp_path):
    resolved = study.about.intake["resolved"]
    (tmp_path / "recipe.toml").write_bytes(as_toml(resolved))
    assert replayed(tmp_path / "recipe.toml", {}).model_dump(mode="json", exclude_defaults=True) == resolved


@pytest.mark.parametrize(
    ("old", "new", "error", "words"),
    [
        (b"format = 1", b"format = 2", NewerFormatError, "later release"),
        (b"cases =", b"cases", InputError, "not TOML"),
        pytest.param(b"format = 1", b"format = " + b"9" * 5000, InputError, "not TOML", id="a long number"),
        (b'cases = "cases"', b"cases = [[]]", InputError, "no column"),
        (b"cases =", b"casez =", InputError, "no option 'casez'"),
        (b"wholes = [2]", b"wholes = [7]", InputError, "found.totals"),
    ],
)
def test_a_damaged_recipe(study, tmp_path, old, new, error, words):
    (tmp_path / "recipe.toml").write_bytes(as_toml(study.about.intake["resolved"]).replace(old, new))
    with pytest.raises(error, match=words):
        load_study(study, LATER, recipe=tmp_path / "recipe.toml")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.concat([LATER.assign(v=1), LATER.assign(v=2)]), "'v', which has no role"),
        (pd.concat([LATER, LATER[:1]]), "no column tells these rows apart"),
        (LATER.replace({"r": "Total"}), "'Total' may count people"),
        (LATER.rename(columns={"zq": "zz"}), "no column 'zq'"),
    ],
)
def test_a_table_that_no_longer_fits_stops_and_has_a_way_out(study, table, words):
    with pytest.raises(Question, match=words) as asked:
        add_period(study, table)
    assert last(study) in [
        last(add_period(study, table, **each.choices))
        for each in asked.value.answers[:3]
        if "v=total" not in str(each)
    ]


def test_a_renamed_column_and_a_missing_period(study):
    table = LATER.drop(columns="week").rename(columns={"cases": "ill"})
    later = add_period(study, table, rename="ill=cases", as_period="2024-W02")
    assert last(later) == last(study) == last(add_period(later, BUSY.assign(week="2024-W03")))


def test_mmwr_weeks_stay_so_at_the_new_year(load_table):
    study = load_table(pd.concat(FOUR.assign(week=week) for week in (202552, 202553)), period="week")
    periods = add_period(study, FOUR.assign(week=202601)).periods
    assert periods["start"].diff().dropna().tolist() == [pd.Timedelta(days=7)] * 2


def test_a_quiet_week_keeps_the_people_of_bands_with_no_case(load_table):
    ages = ["0-9", "10-17", "18-44", "45+"]
    people = pd.DataFrame({"geoid": IDS * 4, "age": sorted(ages * 4), "population": 500})
    cases = pd.concat(FOUR.drop(columns="total").assign(age=age) for age in ("0-17", "18+"))
    study = load_table(cases, cases="cases", period="week", covariates="age", population=people)
    assert last(add_period(study, cases[:1].assign(week="2024-W02", cases=1), population=people)) == (1, 8000)


def children(count, height, weight):
    columns = {"age": 150, "sex": "F", "height": height, "weight": weight}
    return pd.DataFrame({"geoid": (IDS * count)[:count]} | columns)


def test_a_replay_keeps_the_units_of_heights_and_weights(load_table):
    choices = {"height": "height", "body_weight": "weight", "age": "age", "age_unit": "months", "sex": "sex"}
    first = load_table(children(12, 150, 42), **choices)
    heavy = load_study(first, children(2, 150, 76), recipe=first.about.resolved)  # who would pass for pounds
    assert heavy.cells["cases"].sum() == 2 and "units-doubtful" in {
        each.kind for each in heavy.about.warnings
    }
    with pytest.raises(Question, match="no longer fit the recipe's centimetres and kilograms"):
        load_study(first, children(12, 59, 93), recipe=first.about.resolved)
    us = load_study(first, children(12, 59, 93), recipe=first.about.resolved, units="us")
    assert us.cells[["cases", "total"]].sum().tolist() == [0, 12]


def test_a_replay_knows_that_values_are_patients_from_a_busy_week(load_table):
    first = load_table(pd.DataFrame({"geoid": IDS * 5, "v": range(20)}), value="v")
    quiet = pd.DataFrame({"geoid": IDS, "v": range(4)})
    assert load_study(first, quiet, recipe=first.about.resolved).about.patient_rows
