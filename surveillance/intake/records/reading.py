"""From the main table to its rows on the map: screened, filtered, measured and matched."""

from dataclasses import replace

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import NESTING, UNMATCHED, AreaIndex, id_key, join_parts
from surveillance.intake.matching.diagnosis import report_match
from surveillance.intake.matching.id_columns import split_parts
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import children, measures, screening, sources
from surveillance.intake.records.cells import number_cells
from surveillance.intake.records.patients import latest_valid
from surveillance.intake.records.rows import Rows
from surveillance.intake.report import Report, counted
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.table import Table

_ID = ""  # the key of the ID column, which no heading can be
_MOST_LABELS = 20
_FEW_LEVELS = 25


def read_rows(
    table: Table, recipe: Recipe, strata: list[str], geography: sources.Map, report: Report
) -> tuple[Rows, list[str]]:
    """The matched rows, with the `strata` among their columns; and an aggregate's other label columns."""
    roles, filters = sources.resolve_roles(table, recipe), sources.resolve_filters(table, recipe)
    parts = split_parts(table, recipe.id or "", "id")
    names = [*roles.values(), *strata, *(condition.column for condition in filters)]
    labels = (
        []
        if recipe.form() in ("outcome", "bmi") or recipe.patient_id
        else _labels(table, [*parts, *roles.values(), *strata])
    )
    rows = _located(table, parts, names + labels, geography.index, report)
    rows = rows.take(
        screening.data_rows(rows.columns, rows.columns[_ID], rows.area < 0, list(roles.values()), report)
    )
    if not len(rows):
        raise InputError(f"{table.name} has a header but no rows of data. Check that it was saved in full.")
    rows = rows.take(screening.apply_filters(rows.columns, filters, recipe.date_order, report))
    if recipe.roll_up:
        rows = _rolled_up(rows, geography.index, recipe, report)
    rows = _measured(rows, roles, [_ID, *strata, *labels], recipe, report)

    report.details["patient_rows"] = of_patients = _are_patients(rows, recipe)
    unit = "patients" if of_patients or recipe.total else "expected cases" if recipe.expected else "rows"
    if recipe.cases:
        rows = rows.take(~screening.unlabelled_total(rows.columns[_ID], rows.area, rows.size, report))
    report_match(rows.columns[_ID], rows.area, rows.size, unit, geography.index, geography.ids, report)
    rows = rows.take(rows.area >= 0)
    if of_patients:
        return rows, []
    labels += [_ID] * recipe.roll_up  # one block group's row does not repeat its neighbour's
    return _without_totals(rows, strata, labels, report), labels


def _labels(table: Table, taken: list[str]) -> list[str]:
    others = [name for name in table.names if name not in taken and table.names.count(name) == 1][:200]
    sample = table.read(others, 2000) if others else {}
    return [name for name, column in sample.items() if screening.is_label(column)][:_MOST_LABELS]


def _located(table: Table, parts: list[str], names: list[str], index: AreaIndex, report: Report) -> Rows:
    columns = table.read(dict.fromkeys(parts + names))
    table.describe(report)
    ids = join_parts([columns[part] for part in parts])
    return Rows(ids.spread(index.locate(ids)), {name: columns[name] for name in names} | {_ID: ids})


def _rolled_up(rows: Rows, index: AreaIndex, recipe: Recipe, report: Report) -> Rows:
    ids = rows.columns[_ID]
    digits, parents = index.parents(ids.texts.tolist())
    parent = ids.spread(parents)
    rolled = (rows.area == UNMATCHED) & (parent >= 0)
    if not rolled.any():
        report.note("Nothing was rolled up: no ID in the table is that of a smaller Census area on the map.")
        return rows
    if recipe.cases or recipe.se:
        ids.refuse(
            np.isin(rows.area, parent[rolled]),
            "this area has its own row as well as rows for its parts, so rolling up would count people twice",
            f"Keep one kind of row, or turn off {option('roll_up')}",
        )
    small, large = NESTING[digits]
    count = len(set(map(id_key, ids.take(rolled).texts.tolist())))
    report.note(f"The table's {count:,} {small} were rolled up into {large}.")
    return replace(rows, area=np.where(rolled, parent, rows.area))


def _measured(rows: Rows, roles: dict[str, str], needed: list[str], recipe: Recipe, report: Report) -> Rows:
    """Read each row's numbers and keep one row a patient. Only the `needed` columns go further."""
    column = {role: rows.columns[name] for role, name in roles.items()}
    columns = {name: rows.columns[name] for name in needed}
    dated = [role for role in ("date", "birth_date") if role in roles]
    days = dict(zip(dated, read_dates([column[role] for role in dated], recipe.date_order), strict=True))
    eligible = np.ones(len(rows), bool)
    if recipe.form() == "bmi":
        months = children.read_months(column, days, recipe, report)
        outcome, eligible = children.read_children(column, months, recipe, report)
        found = {"value": outcome} if recipe.bmi_outcome == "mean" else measures.as_counts(outcome)
        if "age" not in roles:
            columns.setdefault("age", children.years_column(months, column["sex"]))
    elif recipe.outcome:
        found = measures.read_outcomes(column)
    elif recipe.value:
        found = measures.read_values(column, report)
    else:
        found = measures.read_counts(column, report)
    if "weight" in roles:
        found["weight"] = measures.read_weights(column["weight"])
    rows = Rows(rows.area, columns, found)
    if "patient_id" in roles:
        eligible = latest_valid(rows, column["patient_id"], days.get("date"), eligible, report)
    return rows.take(eligible)


def _are_patients(rows: Rows, recipe: Recipe) -> bool:
    """Values are patients' if they have no standard error, and repeat in areas with no label to say why."""
    if not recipe.value or recipe.patient_id:
        return not recipe.cases
    ids = rows.columns[_ID]
    if recipe.se or len(rows) < 1.2 * len(ids.texts):
        return False
    labels = (column.codes for column in rows.columns.values() if len(column.texts) <= _FEW_LEVELS)
    return bool(number_cells(ids.codes, labels).max() + 1 < len(rows))


def _without_totals(rows: Rows, strata: list[str], labels: list[str], report: Report) -> Rows:
    """Drop rows such as sex = "Total", which would count an area's people twice."""
    for name in strata:
        if (is_total := screening.total_level(rows.columns[name])).any():
            report.note(f"Skipped {counted(is_total.sum(), 'row')} with the total over '{name}'.")
            rows = rows.take(~is_total)
    cell = number_cells(rows.area, (rows.columns[name].ranks() for name in strata))
    size = np.zeros(len(rows)) if "value" in rows.measures else rows.size
    return rows.take(screening.without_subtotals(cell, [rows.columns[name] for name in labels], size, report))
