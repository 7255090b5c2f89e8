"""The same four areas, however the file was saved."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from surveillance.intake.tables.formats import delimited

HEAD, BODY = "geoid,cases,total\n", "{a},12,1200\n{b},0,980\n{c},30,300\n{d},15,2500\n"
CLEAN = HEAD + BODY
COUNTS = [[12, 1200], [0, 980], [30, 300], [15, 2500]]
IDS = [90010101011, 90010101012, 90010102001, 90030201001]


def counts(study):
    return study.observed[["cases", "total"]].to_numpy().tolist()


FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "stated separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "garbled stated separator": "sep=²\n" + CLEAN,
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "stray spaces and case": " GeoID , CASES ,Total\xa0\n" + BODY.replace(",", " , "),
    "spaces before quotes": HEAD + BODY.replace("1200", ' "1,200"'),
    "thousands": HEAD + BODY.replace("1200", '"1,200"').replace("2500", '"2,500"'),
    "spaced thousands": HEAD + BODY.replace("1200", "1 200").replace("2500", "2\u202f500"),
    "European thousands": CLEAN.replace(",", ";").replace("1200", "1.200").replace("2500", "2.500"),
    "decimal commas": CLEAN.replace(",", ";").replace("1200", "1.200,0").replace(";12;", ";12,0;"),
    "title": "Obesity by block group\nExported: 2024-01-31\n\n" + CLEAN,
    "padded title": "Obesity by block group,,\n,,\n" + CLEAN,
    "title as wide as the table": "Obesity, by block group, all children\n\n" + CLEAN,
    "title with a year": "Obesity, by block group, 2012\n" + CLEAN,
    "Census labels": HEAD + "Geography,Estimate!!Obese,Estimate!!Total:\n" + BODY,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the body": HEAD + BODY.replace("\n", ",\n"),
    "blank rows": HEAD + "\n" + BODY.replace("\n", "\n,,\n") + "\n\n",
    "footnotes": CLEAN + "\n* Provisional\nSource: clinics, schools, 2012\nCounts were checked by hand,,\n",
    "query notes": CLEAN + '"---"\n"Query dates:"\n"2012"\n',
    "comments": "# exported\n" + HEAD + "# north\n" + BODY,
    "total row": CLEAN + "Total,57,4980\n",
    "total row first": HEAD + "Grand Total,57,4980\n" + BODY,
    "subtotal row": CLEAN + "09001 total,42,2480\n",
    "total under the state's name": CLEAN + "Connecticut,57,4980\n",
    "total with no label": CLEAN + ",57,4980\n",
    "two files joined": CLEAN.replace("{c}", HEAD + "{c}"),
    "line break in a cell": "geoid,cases,total,remark\n" + BODY.replace("\n", ',"one,\ntwo"\n'),
    "inch marks": "geoid,cases,total,remark\n" + BODY.replace("\n", ",5'2\"\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(load_table, form):
    study = load_table(FORMS[form])
    assert counts(study) == COUNTS
    assert not study.about.warnings
    assert study.about.intake["match"]["lost"] == 0


@pytest.mark.parametrize("form", ["line break in a cell", "footnotes", "blank rows", "thousands"])
def test_block_edges_change_nothing(load_table, monkeypatch, form):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 7)
    assert counts(load_table(FORMS[form])) == COUNTS


def test_a_column_can_be_chosen_by_its_census_label(load_table):
    assert counts(load_table(FORMS["Census labels"], cases="Estimate!!Obese", total="total")) == COUNTS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(load_table, write_table, row_of_squares, encoding):
    table = write_table("county,cases,total\nDoña Ana,12,100\nO’Brien,20,100\n", encoding=encoding)
    study = load_table(table, row_of_squares(["Doña Ana", "O'Brien"], "county"))
    assert counts(study) == [[12, 100], [20, 100]]
    assert ("Windows-1252" in " ".join(study.about.warnings)) == (encoding == "cp1252")


def test_a_stated_code_page_and_a_stray_byte(load_table, write_table, row_of_squares):
    areas = row_of_squares(["Łódź", "Kraków"], "name")
    text = "name,cases,total\nŁódź,12,100\nKraków,20,100\n"
    stated = load_table(write_table(text, encoding="cp1250"), areas, encoding="cp1250")
    mixed = load_table(text.encode().replace("ków".encode(), b"k\xf3w"), areas)
    assert counts(stated) == counts(mixed) == [[20, 100], [12, 100]]


def test_zero_missing_and_suppressed_stay_apart(load_table, row_of_squares, told):
    marks = {"ok": ["0"], "no_data": ["", "NA", "-666666666", "(X)", "-99"]}
    marks["suppressed_in_source"] = ["<11", "1-10", "*", "s", "S", "≤ 5", "Suppressed", "**"]
    cases = [mark for group in marks.values() for mark in group]
    ids = [f"A{i:02d}" for i in range(len(cases))]
    study = load_table(
        pd.DataFrame({"id": ids, "cases": cases, "total": 50}), row_of_squares(ids), missing="-99"
    )
    assert study.areas["status"].tolist() == [status for status, group in marks.items() for _ in group]
    assert study.cells.loc[~study.hidden, ["cases", "total"]].to_numpy().tolist() == [[0, 50]]
    assert study.cells.loc[study.hidden, ["cases_low", "cases_high"]].to_numpy().tolist() == [
        [1, 10],
        [1, 10],
        [1, 5],
    ]
    assert "Suppression is not random" in told(study)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (CLEAN.replace(",30,", ",-3,"), ["table.csv", "'cases'", "row 4", "negative"]),
        ("Title\n\n" + CLEAN.replace(",30,", ",301,"), ["row 6", "more cases than the total"]),
        (CLEAN.replace(",30,", ",thirty,"), ["row 4", "'thirty'", "not a number"]),
        (CLEAN.replace(",30,", ",10-Jan,"), ["row 4", "Excel", "1-10"]),
        (CLEAN.replace(",30,", ",1e999,"), ["row 4", "not a number"]),
        (HEAD + "{a},12%,100\n{b},15%,100\n", ["percentage"]),
        (CLEAN.replace("1200", "1,200"), ["row 2", "4 cells", "quotation marks"]),
        (CLEAN.replace(",30,300", ",300"), ["row 4", "fewer cells"]),
        (CLEAN[:-7], ["row 5", "cut short"]),
        (CLEAN.replace("980", '"980'), ["row 3", "quotation mark"]),
        (CLEAN.replace("1200", "1.200").replace("2500", "250"), ["row 2", "--decimal"]),
        (CLEAN.replace(",", ";").replace(";12;", ";1,5;").replace(";30;", ";2.5;"), ["mixes decimal"]),
        ("geoid;cases;total\n{a};3,083;3540\n{b};4,083;5560\n", ["--decimal"]),
        (CLEAN.replace("total", "cases"), ["2 columns called 'cases'"]),
        (CLEAN.replace("total", "totals"), ["no column 'total'", "Did you mean 'totals'"]),
        (HEAD, ["no rows"]),
        ("", ["empty"]),
        (b'{"type": "FeatureCollection"}', ["not a table", "wrong way round"]),
        (bytes(range(256)) * 3, ["not a table"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", [".xlsx"]),
        (b"PK\x03\x04 cut", ["damaged"]),
        (b"PAR1 cut", ["damaged"]),
    ],
)
def test_a_faulty_file_is_refused_with_its_row_and_cause(refusal, table, words):
    message = refusal(table)
    assert all(word in message for word in words), message


def test_a_file_that_is_not_there(refusal, tmp_path):
    assert "cannot be opened" in refusal(tmp_path / "gone.csv")
    assert "folder" in refusal(tmp_path)


def test_an_unclear_decimal_mark_is_asked_for(load_table, refusal):
    table = "geoid;v\n{a};1,234\n{b};2,500\n"
    assert "--decimal" in refusal(table, value="v")
    assert load_table(table, value="v", decimal="comma").cells["value"].tolist() == [1.234, 2.5]
    assert load_table(table, value="v", decimal="point").cells["value"].tolist() == [1234, 2500]
    assert load_table(table.replace(";", "\t").replace(",", "."), value="v").cells["value"][0] == 1.234
    evident = "geoid;v;share\n{a};1,234;0,5\n{b};2,500;0,25\n"
    assert load_table(evident, value="v").cells["value"].tolist() == [1.234, 2.5]


def test_rows_that_drop_their_empty_last_cells(load_table, told):
    study = load_table("geoid,total,cases\n{a},1200,12\n{b},980\n{c},300\n{d},2500,15\n")
    assert study.areas["status"].tolist() == ["ok", "no_data", "no_data", "ok"]
    assert "fewer cells" in told(study)


def workbook(path, sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i + 2, 1, row)
    return path


def test_workbooks_and_their_sheets(load_table, refusal, tmp_path):
    rows = [
        ["Obesity"],
        [],
        ["GEOID", "Cases", "Total"],
        *([i, *c] for i, c in zip(IDS, COUNTS, strict=True)),
    ]
    one = workbook(tmp_path / "one.xlsx", {"Read me": [["About this file"]], "Empty": [], "Data": rows})
    assert counts(load_table(one)) == COUNTS
    two = workbook(tmp_path / "two.xlsx", {"2011": [*rows[:-1], [IDS[-1], -1, 5]], "2012": rows})
    assert "'2011', '2012'" in refusal(two)
    assert counts(load_table(two, sheet="2012")) == COUNTS
    assert "row 9" in refusal(two, sheet="2011")
    assert "no sheet '2013'" in refusal(two, sheet="2013")


def test_merged_labels_and_typed_decimals_in_a_workbook(load_table, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "merged.xlsx") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(
            [["geoid", "cases", "e"], ["", 12, 1.234], ["", 20, 2.345], [IDS[1], 1, 100]]
        ):
            sheet.write_row(i, 0, row)
        sheet.merge_range(1, 0, 2, 0, str(IDS[0]))
    study = load_table(tmp_path / "merged.xlsx", cases="cases", expected="e")
    assert np.allclose(counts(study)[:2], [[32, 3.579], [1, 100]])


def test_parquet_and_data_frames_of_any_type(load_table, tmp_path):
    frame = pd.DataFrame(COUNTS, columns=["cases", "total"]).assign(geoid=np.array(IDS, float))
    frame.assign(nested=[[1]] * 4).to_parquet(tmp_path / "t.parquet")
    typed = frame.astype({"cases": "Int16", "total": "float32", "geoid": "category"})
    mixed = frame.assign(cases=pd.Series([12, "0", 30.0, " 15"], dtype=object))
    for table in (tmp_path / "t.parquet", frame, frame.set_index("geoid"), typed, mixed):
        assert counts(load_table(table)) == COUNTS


def test_limits(refusal, monkeypatch, tmp_path):
    book = workbook(tmp_path / "t.xlsx", {"Data": [["geoid", "cases", "total"], [IDS[0], 1, 2]]})
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2 << 20))
    strata = pd.DataFrame({"geoid": IDS, "cases": 1, "total": 2, "group": list("wxyz")})
    for variable, limit, table, choices in [
        ("PREVALENS_MAX_ROWS", "3", CLEAN, {}),
        ("PREVALENS_MAX_ROWS", "many", CLEAN, {}),
        ("PREVALENS_MAX_UPLOAD_MB", "1", CLEAN + "\n" * (1 << 20), {}),
        ("PREVALENS_MAX_UNPACKED_MB", "1", book, {}),
        ("PREVALENS_MAX_ARCHIVE_MEMBERS", "3", book, {}),
        ("PREVALENS_MAX_LEVELS", "3", strata, {"covariates": "group"}),
    ]:
        with monkeypatch.context() as patch:
            patch.setenv(variable, limit)
            assert variable in refusal(table, **choices)


def test_a_stray_far_cell_is_refused_before_it_fills_the_memory(refusal, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "geoid")
        sheet.write("CZ1000000", "oops")
    assert "stray cell" in refusal(tmp_path / "far.xlsx")
