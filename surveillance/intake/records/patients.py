"""One row for each patient in each period, from an extract that has one for each visit."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.matching.area_ids import NO_ID
from surveillance.intake.periods.blocks import block_of
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.rows import ID, Rows, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.markers import is_blank
from surveillance.notices import note, warning
from surveillance.notices import rows as row_count

PATIENT_NAME = (
    r"\b(mrn|empi|medical record)\b|^(patient|seqn|usubjid|subjid|patid|pid)$|\bnhs (no|number)\b"
    r"|\b(patient|pat|pt|person|child|member|subject|participant|client|student|record|study)"
    r" ?(id|key|no|num|number)\b"
)
MAY_BE_PATIENT = f"{PATIENT_NAME}|^id$"
DATE_NAME = r"^(?!.*(birth|death|extract|export|updated)).*(date|\bdt\b|measured (on|at)|^seen$)"


def named(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.search(pattern, words_of(name))]


def carried_over(
    rows: Rows, patient: str, names: Collection[str], day: np.ndarray | None, report: Report
) -> Rows:
    """Give a patient's blank area, and blank `names`, what their other rows say, as REDCap exports need."""
    patients = rows.columns[patient]
    if len(patients.texts) == len(rows):
        return rows
    known, columns, area, filled = ~patients.spread(is_blank(patients)), dict(rows.columns), rows.area, []
    for name in (ID, *names):
        column = columns[name]
        blank = known & (area == NO_ID if name == ID else column.spread(column.texts == ""))
        if not blank.any():
            continue
        has_gap = np.bincount(patients.codes[blank], minlength=len(patients.texts)) > 0
        order = np.flatnonzero(known & patients.spread(has_gap))
        when = np.zeros(len(order)) if day is None else np.nan_to_num(day[order], nan=-np.inf)
        order = order[np.lexsort((column.take(order).ranks(), blank[order], when, patients.codes[order]))]
        source = np.arange(len(rows))
        for way in (order[::-1], order):  # the last earlier row that says, or else the next
            giver = way[np.maximum.accumulate(np.where(blank[way], 0, np.arange(len(way))))]
            takes = blank[way] & ~blank[giver] & (patients.codes[giver] == patients.codes[way])
            source[way[takes]] = giver[takes]
        if (source != np.arange(len(rows))).any():
            columns[name], area = column.take(source, column.rows), area[source] if name == ID else area
            filled.append(column.name)
    if filled:
        template = "Where {columns} was blank, it was taken from the same patient's other rows."
        report.add(note("carried-over", template, columns=listed(filled)))
    return replace(rows, area=area, columns=columns)


def find_patients(
    rows: Rows, others: list[str], period: str | None, recipe: Recipe, report: Report
) -> dict[str, str]:
    """The roles of an unchosen patient ID that repeats, and of its date, if the table settles both."""
    for name in named(MAY_BE_PATIENT, others):
        column = rows.columns[name]
        uses = np.bincount(column.codes) * ~is_blank(column)
        if uses.max() < 2 or 50 * np.sum(uses > 0) < uses.sum():
            continue
        within = [rows.columns[period].codes] if period and not recipe.every else []
        is_area_code = len(uses) == len(rows.columns[ID].texts) and not named(PATIENT_NAME, [name])
        if is_area_code or (within and number_cells(column.codes, within).max() + 1 == len(rows)):
            continue
        repeated = column.spread(uses > 1) & (rows.area != NO_ID)
        places = len(pd.unique(rows.area[repeated].astype(np.int64) * len(uses) + column.codes[repeated]))
        dates = (
            [recipe.date]
            if recipe.date
            else [period]
            if period and recipe.every
            else named(DATE_NAME, others)
        )
        # Clinics may each number their patients from 1, and then one ID turns up all over the map.
        is_settled = places < 1.5 * np.sum(uses > 1) and bool(named(PATIENT_NAME, [name]))
        has_date = (
            is_settled
            and len(dates) == 1
            and (bool(recipe.date) or _are_dates(rows.columns[dates[0]], recipe))
        )
        figures = {"column": name, "patient": option("patient_id"), "date": option("date")}
        if is_settled and (has_date or _rows_agree(rows, column, recipe)):
            found = {"patient_id": name} | ({"date": dates[0]} if has_date and not recipe.date else {})
            if recipe.findings:
                raise Question(
                    f"{column.file}, column '{name}': it repeats, and the recipe does not say why. If it "
                    f"identifies patients, choose it as the {option('patient_id')}. To count every row, set "
                    f"{option('repeats')} to keep.",
                    answers=[
                        Answer("Count each patient once", found),
                        Answer("Count every row", {"repeats": "keep"}),
                    ],
                )
            report.settle(**{} if has_date else {"repeats": "drop"})
            template = (
                "'{column}' repeats, so it was taken as the {patient}, and each patient was counted once. "
                "[advice] To count every row, set {repeats} to keep."
            )
            del figures["date"]
            report.add(warning("patients-found", template, **figures, repeats=option("repeats")))
            return found
        template = (
            "'{column}' repeats, and every row was counted. If it identifies patients, "
            "those with many visits "
            "count many times. [advice] Choose it as the {patient}, with the {date}."
        )
        report.add(warning("patients-repeat", template, **figures))
        break
    return {}


def latest_valid(
    rows: Rows, patients: Column, day: np.ndarray | None, recipe: Recipe, report: Report
) -> np.ndarray:
    """Which rows to keep: each patient's latest valid measure in each period, or else their latest row."""
    anonymous = patients.spread(is_blank(patients))
    if anonymous.any():
        template = "Counted {rows} with no '{column}' as separate patients."
        report.add(warning("no-patient-id", template, rows=row_count(anonymous.sum()), column=patients.name))
    period = rows.period if recipe.years == 1 else block_of(rows.periods, recipe.years)[rows.period]
    who = patients.codes if period is None else number_cells(patients.codes, [period])
    keep = anonymous | (np.bincount(who)[who] == 1)
    if keep.all():
        return keep
    if day is None and recipe.patient_id and recipe.repeats != "drop" and recipe.form() != "cases":
        raise Question(
            f"{patients.file}, column '{patients.name}', row {patients.rows[~keep][0]}: this patient has "
            f"several rows. Choose the {option('date')}, so that the latest can be kept, or set "
            f"{option('repeats')} to drop to keep the highest.",
            answers=[
                *(
                    Answer(f"Keep the latest by {name}", {"date": name})
                    for name in named(DATE_NAME, rows.columns)
                ),
                Answer("Keep each patient's highest measure", {"repeats": "drop"}),
                Answer("Count every row", {"patient_id": None, "repeats": "keep"}),
            ],
        )

    def narrow(candidates: np.ndarray, merit: np.ndarray) -> np.ndarray:
        best, merit = np.full(who.max() + 1, -np.inf), np.nan_to_num(merit.astype(float), nan=-1e300)
        np.maximum.at(best, who[candidates], merit)
        return candidates[merit == best[who[candidates]]]

    left = np.flatnonzero(~keep)
    for merit in (rows.is_measured, *([] if day is None else [day])):
        left = narrow(left, merit[left])
    tied = np.bincount(who[left])[who[left]] > 1
    keep[left[~tied]] = True
    if len(left := left[tied]):  # settled by what the rows hold, never by their order
        for merit in (*rows.measures.values(), rows.area):
            left = narrow(left, merit[left])
        for column in rows.columns.values():
            left = narrow(left, column.take(left).ranks()) if column is not patients else left
        keep[left[np.unique(who[left], return_index=True)[1]]] = True
        template = "Where a patient's latest measures were taken at the same time, the highest was kept."
        report.add(note("measures-tied", template))
    template = "Each patient's latest valid measure{when} was kept, and {rows} set aside."
    when = " in each period" * (rows.period is not None)
    report.add(note("latest-measure", template, when=when, rows=row_count(np.sum(~keep), "other rows")))
    return keep


def _are_dates(column: Column, recipe: Recipe) -> bool:
    try:
        return not np.isnan(read_dates([column], recipe.date_order)[0]).all()
    except InputError:
        return False


def _rows_agree(rows: Rows, patients: Column, recipe: Recipe) -> bool:
    """Whether each patient's rows hold the same measure, so that it does not matter which is kept."""
    chosen = set(map(words_of, recipe.columns().values()))
    measures = (column.codes for name, column in rows.columns.items() if words_of(name) in chosen)
    return bool(number_cells(patients.codes, measures).max() < len(patients.texts))
