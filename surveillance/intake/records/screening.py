"""Sets aside the rows that are not data: blanks, notes, repeated headers and the whole map's totals."""

from collections.abc import Collection

import numpy as np

from surveillance.intake.books.crosschecks import check_map_total
from surveillance.intake.records.rows import ID, Rows
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column, each, take_rows
from surveillance.intake.tables.header import NOTE, name_key
from surveillance.intake.tables.numerals import NUMBER
from surveillance.notices import note, private, things

TOTAL = (
    r"((grand|sub|state|county)[ -]?)?totals?:?|all|overall|totaal|totale|gesamt|insgesamt|(all )?persons"
    r"|(all|both|total)[ ,]+\(?(all )?(ages?|age groups|races?|sexes|genders|groups|payers|years"
    r"|people|population|ethnicities|origins|races?/ethnicit(y|ies)|categories)( combined)?\)?"
)
_TOTAL_ID = (
    rf"{TOTAL}|(grand |sub-?)?totals?\b.*|.*\b(sub)?totals?\)?:?|summe?|statewide|average|mean"
    r"|all .*(areas|counties|tracts|groups|wards|districts|regions)"
)
_WHOLE_MAP = r"((grand|state)[ -]?)?totals?:?|all( .*)?|overall|totaal|totale|(ins)?gesamt|summe?|statewide|"
TOTALS = "counted already in other rows"
_PROSE = r"\S+( +\S+){3,}"


def data_rows(rows: Rows, measures: Collection[str], report: Report) -> Rows:
    """A row with an area is always data. `measures` name the columns that should hold numbers."""
    unmatched = rows.area < 0
    if not unmatched.any():
        return rows
    columns = take_rows(rows.columns, unmatched)
    ids, nowhere = columns[ID], np.zeros(unmatched.sum(), bool)

    def anywhere(pattern: str, names: Collection[str] = columns) -> np.ndarray:
        return np.any([nowhere, *(columns[n].spread(columns[n].matches(pattern)) for n in names)], axis=0)

    filled = np.sum([column.spread(column.texts != "") for column in columns.values()], axis=0)
    headings = [columns[name] for name in measures] or [ids]
    is_header = np.any([c.spread(each(name_key, c.texts) == name_key(c.name)) for c in headings], axis=0)
    is_note = ids.spread(ids.matches(NOTE)) | (
        ~anywhere(NUMBER, measures) & (anywhere(NOTE) | ((filled == 1) & anywhere(_PROSE)))
    )
    is_total = ids.spread(ids.matches(_TOTAL_ID)) | (ids.spread(ids.texts == "") & anywhere(TOTAL))
    for found, what in ((is_total, "total"), (is_note & ~is_total, "note"), (is_header, "repeated header")):
        if found.any():
            report.add(
                note(
                    "not-data",
                    "Skipped {rows} in {file}, from row {row}.",
                    rows=things(found.sum(), what),
                    file=ids.file,
                    row=private(str(ids.rows[found][0]), "(withheld)"),
                )
            )
    reason = np.zeros(len(rows), np.int8)
    reason[unmatched] = np.select([is_total, is_header | is_note | (filled == 0)], [1, 2], 0)
    if rows.stated is not None and ids.spread(ids.matches(_WHOLE_MAP))[is_total].all():
        total, others = (rows.stated[:, reason == kind].sum(axis=1) for kind in (1, 0))
        check_map_total(total, others, ids.file, report)
    return rows.without(reason == 1, TOTALS).without(reason[reason != 1] == 2, "blank, notes or headings")


def unlabelled_total(ids: Column, area: np.ndarray, size: np.ndarray, report: Report) -> np.ndarray:
    """The rows of an unmatched ID, such as the state's name, whose size is the sum of all the others'."""
    sizes = np.bincount(ids.codes, np.nan_to_num(size), len(ids.texts))
    largest = ids.codes == sizes.argmax()
    if (
        len(sizes) < 3
        or (area[largest] >= 0).any()
        or not np.isclose(2 * sizes.max(), sizes.sum(), rtol=1e-3)
    ):
        return np.zeros(len(area), bool)
    template = "Skipped row {row} of {file}, which is the total of the other rows."
    report.add(note("map-total", template, row=ids.rows[largest][0], file=ids.file))
    return largest
