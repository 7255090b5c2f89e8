"""The files of statistical programs, the Census API and SaTScan."""

import json
import struct
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

from surveillance.errors import InputError
from surveillance.intake.recipe import Recipe
from surveillance.intake.tables.codings import read_yes_no
from surveillance.intake.tables.formats import native
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.table import open_table

IDS = [90010101011, 90010101012, 90010102001, 90030201001]
COUNTS = [[12, 1200], [0, 980], [30, 300], [15, 2500]]
FRAME = pd.DataFrame(COUNTS, columns=["cases", "total"], dtype=float).assign(geoid=np.array(IDS, float))


def texts(path, **choices):
    table = open_table(path, Recipe(**choices))
    return {name: column.spread(column.texts).tolist() for name, column in table.read(table.names).items()}


def counts(study):
    return study.observed[["cases", "total"]].to_numpy().tolist()


def write_dbf(frame, path):
    import pyogrio

    pyogrio.write_dataframe(frame.astype("int64"), path.with_suffix(".dbf"), driver="ESRI Shapefile")
    path.with_suffix(".dbf").rename(path)


def write_xls(frame, path):
    book = xlwt.Workbook()
    book.add_sheet("About").write(0, 0, "Synthetic counts")
    sheet = book.add_sheet("Data")
    for i, row in enumerate([["Obesity"], [], list(frame), *frame.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i + 1, j + 1, cell)
    book.save(path)


WRITERS = {
    "Stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "SAS": lambda frame, path: pyreadstat.write_sas7bdat(frame, path, row_compress=True),
    "SAS transport": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "SPSS": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "dBASE": write_dbf,
    "xls": write_xls,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_known_by_its_content_and_refused_when_cut_short(load_table, refusal, tmp_path, kind):
    WRITERS[kind](FRAME, path := tmp_path / "counts.data")
    assert counts(load_table(path)) == COUNTS
    content = path.read_bytes()
    path.write_bytes(content[: -30 if kind == "dBASE" else len(content) * 6 // 10 + 1])
    assert "damaged" in refusal(path)


def test_the_stata_field_case(load_table, shared):
    areas, folder = shared / "nc_sids/nc_counties.geojson", shared.parent / "field_cases/format-misdiagnosed"
    for name in ("counts.dta", "counts.txt"):
        study = load_table(folder / name, areas, cases="cases", total="pop")
        assert study.cells[["cases", "total"]].sum().tolist() == [86, 4000]


def test_stata_labels_dates_and_special_missings(tmp_path):
    frame = pd.DataFrame(
        {
            "fips": [37001, 37003, 37005],
            "status": [1, 0, 0],
            "cases": pd.Series([0, "a", "s"], dtype=object),
            "seen": [22660, 22661, 22662],
            "month": [719, 720, 721],
        }
    )
    pyreadstat.write_dta(
        frame,
        path := tmp_path / "t.dta",
        column_labels={"cases": "Number of cases"},
        variable_value_labels={
            "fips": {37001: "Alamance", 37003: "Alexander"},
            "status": {0: "Healthy weight", 1: "Obese"},
            "cases": {0: "None", "a": "Refused", "s": "Suppressed"},
        },
        missing_user_values={"cases": ["a", "s"]},
        variable_format={"seen": "%tdnn/dd/CCYY", "month": "%tm"},
    )
    table = open_table(path, Recipe())
    columns = table.read(table.names)
    assert {name: column.spread(column.texts).tolist() for name, column in columns.items()} == {
        "fips": ["37001", "37003", "37005"],
        "status": ["Obese", "Healthy weight", "Healthy weight"],
        "cases": ["None", "", "Suppressed"],
        "seen": ["2022-01-15", "2022-01-16", "2022-01-17"],
        "month": ["2019-12", "2020-01", "2020-02"],
    }
    assert read_yes_no(columns["status"])[0].tolist() == [1, 0, 0]
    np.testing.assert_array_equal(read_numbers(columns["cases"], "cases"), [[0, np.nan, np.nan], [0, 0, 1]])
    assert table.find("number of cases") == "cases"


def test_spss_user_missing_values_are_missing(tmp_path):
    frame = pd.DataFrame({"obese": [1, 2, 9], "bmi": [17.125, 999, 998], "seen": [date(2024, 1, 31)] * 3})
    pyreadstat.write_sav(
        frame,
        path := tmp_path / "t.sav",
        variable_value_labels={"obese": {1: "Yes", 2: "No", 9: "Not asked at this clinic"}},
        missing_ranges={"obese": [9], "bmi": [{"lo": 990, "hi": 999}]},
    )
    assert texts(path) == {"obese": ["Yes", "No", ""], "bmi": ["17.125", "", ""], "seen": ["2024-01-31"] * 3}


def test_an_id_that_a_stata_float_has_rounded_is_refused(refusal, tmp_path):
    FRAME.astype("float32").to_stata(tmp_path / "t.dta", write_index=False)
    assert "destroyed" in refusal(tmp_path / "t.dta")


def test_a_file_with_too_many_rows_is_refused_from_its_header(refusal, tmp_path):
    FRAME.to_stata(path := tmp_path / "t.dta", write_index=False, version=114)
    content = path.read_bytes()
    path.write_bytes(content[:6] + struct.pack("<I", 30_000_000) + content[10:])
    assert "PREVALENS_MAX_ROWS" in refusal(path)


def test_a_reader_that_takes_too_long_is_stopped(refusal, tmp_path, monkeypatch):
    FRAME.to_stata(tmp_path / "t.dta", write_index=False)
    monkeypatch.setattr(native, "SECONDS", 0)
    monkeypatch.setattr(native, "SECONDS_A_MEGABYTE", 0)
    assert "cannot be read as a Stata file" in refusal(tmp_path / "t.dta")


SPACED = {
    "single spaces": "geoid cases total\n{a} 12 1200\n{b} 0 980\n{c} 30 300\n{d} 15 2500\n",
    "aligned, with a title": "Obesity by area\n\n geoid  cases\ttotal \n{a}  12 1,200\n{b}   0   980\n"
    "{c}  30   300\n{d}  15 2,500\n\nCounts were checked by hand\n",
    "from R": '"geoid" "cases" "total" "a name"\n"1" "{a}" 12 1200 "New Hanover"\n"2" "{b}" 0 980 NA\n'
    '"3" "{c}" 30 300 "Lee"\n"4" "{d}" 15 2500 "Lee"\n',
    "names with spaces": "geoid  area name  cases  total\n{a}  New Hanover  12  1200\n{b}  Lee  0  980\n"
    "{c}  Lee  30  300\n{d}  El Paso  15  2500\n",
}


@pytest.mark.parametrize("form", SPACED)
def test_space_separated_text(load_table, form):
    assert counts(load_table(SPACED[form])) == COUNTS


def test_a_gap_in_space_separated_text_never_shifts_the_columns(refusal):
    lacking = SPACED["single spaces"].replace(" 12 ", "    ").replace(" 0 ", "   ") + "{d} 1 9\n"
    assert "row 2" in refusal(lacking) and "write NA" in refusal(lacking)


def test_the_census_api_and_lists_of_objects(load_table, refusal, monkeypatch):
    head = ["NAME", "cases", "total", "state", "state", "county", "tract", "block group"]
    rows = [
        ["x", str(c), t, "09", "09", i[1:4], i[4:10], i[10]]
        for i, (c, t) in zip(map(str, IDS), COUNTS, strict=True)
    ]
    api = json.dumps([head, *rows]).replace("], [", "],\n[").encode()
    assert counts(load_table(api)) == counts(load_table(FRAME.to_json(orient="records").encode())) == COUNTS
    assert "cut short" in refusal(api[:-20])
    assert "row 3" in refusal(json.dumps([head, rows[0], rows[1][:-1]]).encode())
    monkeypatch.setenv("PREVALENS_MAX_ROWS", "3")
    assert "PREVALENS_MAX_ROWS" in refusal(api)


def test_satscan_files_give_the_figures_of_their_csv_twins(shared):
    folder = shared / "nm_brain_cancer"
    cases, people = (pd.DataFrame(texts(folder / name)) for name in ("nm.cas", "nm.pop"))
    assert list(cases) == ["location", "cases", "date", "covariate1", "covariate2"]
    expected = pd.read_csv(folder / "county_years.csv").groupby("county")["cases"].sum()
    assert (
        cases["cases"].astype(int).groupby(cases["location"]).sum().to_dict()
        == expected[expected > 0].to_dict()
    )
    assert list(people) == ["location", "date", "population", "covariate1", "covariate2"]
    assert set(people["date"]) == {"1973", "1982", "1991"}
    fever = texts(shared / "nyc_fever_daily/NYCfever.cas")
    assert list(fever) == ["location", "cases", "date"] and sum(map(int, fever["cases"])) == 194


def test_satscan_columns_follow_from_the_suffix_and_the_values(write_table):
    assert list(texts(write_table("A 3 1\nB 4 2\n", "x.CTL"))) == ["location", "controls", "covariate1"]
    assert list(texts(write_table("A 300 120\nB 4 2\n", "x.geo"))) == ["location", "x", "y"]
    assert list(texts(write_table("zip,n\nA,3\nB,4\n", "x.cas"))) == ["zip", "n"]
    with pytest.raises(InputError, match="row 2"):
        texts(write_table("A 3 2020\nB 4\nC 5 2021\n", "x.cas"))


def test_a_satscan_file_that_lost_its_line_breaks_is_refused_before_its_columns_are_read(write_table):
    with pytest.raises(InputError, match=r"9,000 values in its first line.*line breaks"):
        texts(write_table("A 73 155 " * 3000, "x.pop"))


def test_a_note_of_endless_digits_is_skipped(write_table):
    """A pattern that backtracks takes minutes over it."""
    table = "fips,cases,total\n37001,12,90\n37003,14,80\n\n" + "9" * 130_000 + ": synthetic\n"
    assert texts(write_table(table, "x.csv"))["cases"] == ["12", "14"]


def test_dates_are_read_by_their_format_and_one_out_of_range_spoils_nothing(tmp_path):
    day = (date(2021, 5, 17) - date(1582, 10, 14)).days * 86_400.0
    frame = pd.DataFrame(dict.fromkeys("abcd", (day, 1e15)))
    formats = {"a": "ADATE10", "b": "MOYR8", "c": "QYR8", "d": "WKYR10"}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_format=formats)
    found = texts(tmp_path / "a.sav")
    assert [found[name][0] for name in "abcd"] == ["2021-05-17", "2021-05", "2021Q2", "2021-W20"]
    assert found["a"][1].startswith("out of range")
    frame = pd.DataFrame({"a": [(date(2021, 5, 17) - date(1960, 1, 1)).days * 86_400.0]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format={"a": "DTDATE9"})
    assert texts(tmp_path / "a.xpt") == {"a": ["2021-05-17"]}
    frame = pd.DataFrame({"a": [61 * 52 + 19.0], "b": [123.0]})
    pyreadstat.write_dta(frame, tmp_path / "a.dta", variable_format={"a": "%tw", "b": "%th"})
    assert texts(tmp_path / "a.dta") == {"a": ["2021-W20"], "b": ["2021H2"]}


def test_the_encoding_of_an_old_stata_file(tmp_path):
    frame = pd.DataFrame({"town": ["Łódź".encode("cp1250").decode("latin-1")]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, version=117)
    assert texts(tmp_path / "a.dta", encoding="cp1250") == {"town": ["Łódź"]}


def test_value_labels_hide_neither_area_codes_nor_ages(load_table, row_of_squares, tmp_path):
    frame = pd.DataFrame(
        {"district": [101, 102, 103] * 4, "age": [*range(30, 41), 85], "cases": 11, "total": 99}
    )
    labels = {"district": {101: "North", 102: "South", 103: "East"}, "age": {85: "85 or older"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    study = load_table(
        tmp_path / "a.dta", row_of_squares(["101", "102", "103"], "district"), covariates="age"
    )
    assert counts(study) == [[44, 396]] * 3 and study.strata["age"].max() == 85


def test_satscan_generic_times_and_short_dates(load_table, write_table):
    assert texts(write_table("A 1 01/11/22\nB 2 98/6/4\n", "a.cas"))["date"] == ["2001/11/22", "1998/6/4"]
    cases = write_table("{a} 3 1 2\n{a} 4 2 1\n{b} 5 3 2\n", "b.cas")
    people = write_table("{a} 0 100 1\n{a} 0 200 2\n{b} 0 300 1\n{b} 0 400 2\n", "b.pop")
    study = load_table(cases, cases="cases", population=people, period="date")
    assert study.periods["label"].tolist() == ["1", "2", "3"]
    assert study.cells.groupby(study.strata["covariate1"])["cases"].sum().tolist() == [4, 8]
