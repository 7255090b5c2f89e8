import pandas as pd
import pytest

from surveillance.intake import NoMatch

IDS = ["090010101011", "090010101012", "090010102001", "090030201001"]
TRACTS = ["09001010101", "09001010200", "09003020100"]
CASES = [11, 12, 13, 14]


def table(ids, name="geoid", **columns):
    return pd.DataFrame({name: ids, "cases": range(11, 11 + len(ids)), "total": 100} | columns)


def causes(match):
    return [diagnosis["cause"] for diagnosis in match["diagnoses"]]


SPELLINGS = {
    "no leading zero": lambda i: i[1:],
    "float": lambda i: f"{int(i)}.0",
    "long prefix": lambda i: f"1500000US{i}",
    "short prefix": lambda i: f"15000US{i}",
    "formula": lambda i: f'="{i}"',
    "apostrophe": lambda i: f"'{i}",
    "grouped": lambda i: f"{int(i):,}",
    "scientific with every digit": lambda i: f"{int(i):.10E}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_an_id(load_table, spelling):
    study = load_table(table([SPELLINGS[spelling](i) for i in IDS]))
    assert study.areas["area_id"].tolist() == IDS
    assert study.cells["cases"].tolist() == CASES


@pytest.mark.parametrize("ids", [[float(i) for i in IDS], [f"1500000US{i}" for i in IDS]])
def test_the_boundaries_may_be_the_ones_misspelled(load_table, row_of_squares, ids):
    assert load_table(table(IDS), row_of_squares(ids)).cells["cases"].tolist() == CASES


@pytest.mark.parametrize(
    "parts",
    [
        {
            "state": 9,
            "county": [1, 1, 1, 3],
            "tract": [10101, 10101, 10200, 20100],
            "block group": [1, 2, 1, 1],
        },
        {
            "STATEFP": "09",
            "COUNTYFP": [i[:5] for i in IDS],
            "TRACTCE": [i[5:11] for i in IDS],
            "BLKGRPCE": list("1211"),
        },
        {"state": 9, "county": [1, 1, 1, 3], "tract": ["101.01", "101.01", "102", "201"], "bg": [1, 2, 1, 1]},
    ],
)
def test_ids_split_into_parts(load_table, parts):
    frame = pd.DataFrame(parts | {"cases": CASES, "total": 100})
    for choice in (None, ",".join(parts)):
        assert load_table(frame, id=choice).cells["cases"].tolist() == CASES


@pytest.mark.parametrize("destroyed", ["5.5025E+11", "9,001E+10"])
def test_scientific_notation_is_refused(refusal, destroyed):
    for choice in (None, "geoid"):
        message = refusal(table([destroyed] * 4), id=choice)
        assert "Excel" in message and "destroyed" in message and destroyed in message


def test_ids_that_differ_only_in_a_zero_are_kept_apart(load_table, row_of_squares):
    study = load_table(table(["1", "01", "001"], "id"), row_of_squares(["01", "1"], "id"))
    assert study.cells["cases"].tolist() == [12, 11]
    assert study.about.intake["match"]["unmatched_ids"] == ["001"]


def test_id_columns_are_found_among_lookalikes(load_table, row_of_squares):
    names = ["North", "East", "South", "West"]
    areas = row_of_squares(IDS, "key", OBJECTID=[4, 3, 2, 1], NAME=names, county=[i[:5] for i in IDS])
    frame = table(IDS, "bg", index=[1, 2, 3, 4], place=names, county=[i[:5] for i in IDS])
    match = load_table(frame, areas).about.intake["match"]
    assert (match["id"], match["area_id"]) == ("bg", "key")


def test_an_unclear_join_is_asked_for(load_table, refusal, row_of_squares):
    frame = table(IDS, "home", school=IDS[::-1])
    assert "more than one way" in refusal(frame)
    assert load_table(frame, id="school").cells["cases"].tolist() == CASES[::-1]
    numbered = row_of_squares([1, 2, 3, 4], "OBJECTID")
    assert "No " in refusal(table([1, 2, 3, 4], "visits"), numbered)


def test_the_match_report(load_table, told):
    study = load_table(table([*IDS[:2], "250010101001", ""], total=[100, 200, 300, 1400]).assign(cases=11))
    match = study.about.intake["match"]
    assert (match["matched"], match["areas"], match["rows_without_id"]) == (2, 4, 1)
    assert (match["unmatched_ids"], match["unmatched_areas"]) == (["250010101001"], IDS[2:])
    assert (match["lost"], match["lost_share"], causes(match)) == (1700, 0.85, ["outside"])
    assert "85.0% of all patients" in told(study)


def test_a_small_loss_is_not_given_away(load_table, told):
    study = load_table(table([*IDS, "nowhere"], total=[100] * 4 + [7]).assign(cases=1))
    assert "fewer than 11 patients" in told(study) and "%" not in told(study)


@pytest.mark.parametrize(
    ("mapped", "column", "listed", "cause", "words"),
    [
        (IDS, "GEOID", [*IDS[:2], "090010102011", "090010102021"], "vintage", "2020"),
        (IDS, "GEOID", TRACTS, "coarser_table", "tracts but the boundaries are block groups"),
        (TRACTS, "GEOID", IDS, "finer_table", "--roll-up"),
        (
            ["09001", "09003"],
            "GEOID",
            [int(i) for i in TRACTS],
            "finer_table",
            "tracts but the boundaries are counties",
        ),
        (IDS, "GEOID", ["09190" + i[5:] for i in IDS], "connecticut", "IDs in the table have the new"),
        (["09110", "09190"], "GEOID", ["9001", "9003"], "connecticut", "IDs in the boundaries have the new"),
        (["53703", "53704"], "ZCTA5CE20", ["53703-1234", "53704", "53701"], "zip_codes", "ZCTAs"),
        (IDS, "GEOID", ["90010000000"] * 4, "rounded", "Excel"),
    ],
)
def test_causes_are_named(load_table, row_of_squares, mapped, column, listed, cause, words):
    try:
        about = load_table(table(listed), row_of_squares(mapped, column)).about
        match, said = about.intake["match"], " ".join(about.warnings)
    except NoMatch as error:
        match, said = error.match.model_dump(mode="json"), str(error)
    assert causes(match) == [cause] and words in said
    assert match["can_roll_up"] == (cause == "finer_table")


def test_zip_codes_against_block_groups(refusal):
    assert "by ZIP code but the boundaries are not" in refusal(table(["06830", "06831"], "zip"))


@pytest.mark.parametrize(("mapped", "cases"), [(TRACTS, [23, 13, 14]), (["09001", "09003"], [36, 14])])
def test_rolling_up(load_table, row_of_squares, mapped, cases):
    study = load_table(
        table([int(i) for i in IDS], total=[100, 200, 300, 400]), row_of_squares(mapped), roll_up=True
    )
    assert study.cells["cases"].tolist() == cases
    assert not study.about.warnings


def test_rolling_up_never_counts_twice(refusal, row_of_squares):
    assert "twice" in refusal(table([*IDS, TRACTS[0]]), row_of_squares(TRACTS), roll_up=True)
