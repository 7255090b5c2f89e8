"""From the main table to its rows on the map: screened, filtered, dated, measured and matched."""

from dataclasses import replace

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.books.ledger import Ledger
from surveillance.intake.crosswalks.vintages import diagnose_change
from surveillance.intake.matching.diagnosis import report_match
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import Recipe
from surveillance.intake.records import children, flags, locating, measures, patients
from surveillance.intake.records.filters import apply_filters
from surveillance.intake.records.rows import ID, Rows, number_cells
from surveillance.intake.records.screening import TOTALS, data_rows, unlabelled_total
from surveillance.intake.records.statuses import may_be_statuses, without_withdrawn
from surveillance.intake.report import Report
from surveillance.intake.standards.ages import is_age
from surveillance.intake.structure.labels import is_measure_name
from surveillance.intake.structure.repeats import ask_which_measure
from surveillance.intake.tables.codings import yes_or_no
from surveillance.intake.tables.dates import order_shown, read_dates
from surveillance.intake.tables.numerals import note_multiple, stated_numbers

_FEW_LEVELS = 25
_OFF_MAP = "not on the map"
_UNCHANGING = ("sex", "birth_date")
_READERS = {"rate": measures.read_rates, "outcome": measures.read_outcomes, "value": measures.read_values}
_UNITS = {
    "total": "patients",
    "frequency": "patients",
    "expected": "expected cases",
    "cases": "cases",
    None: "rows",
}
_LABORATORY = r"\b(measure|metric|analyte|component|test|parameter)\b"
_DATES = r"\b(date|day|week)\b"
_YEAR = r"^(\w+ )?(year|period|quarter)$"


def read_rows(plan: Plan, report: Report) -> Rows:
    """Beside the strata, an aggregate's rows keep its other columns, which may tell why they repeat."""
    rows, others = _located(plan, report)
    found = _unchosen_patients(rows, others, plan, report)
    report.settle(**found)
    dated = (rows.columns[name] for role, name in (plan.roles | found).items() if role.endswith("date"))
    if order := next(filter(None, map(order_shown, dated)), None):
        report.settle(date_order=order)
    roles = plan.roles | found
    if "patient_id" in roles:
        day = _days(rows, roles, plan).get("date") if _has_gaps(rows, roles, plan) else None
        rows = patients.carried_over(rows, roles["patient_id"], _unchanging(roles, plan), day, report)
    rows = rows.without(
        ~apply_filters(rows.columns, plan.filters, plan.recipe.date_order, report, rows.area >= 0),
        "filtered out",
    )

    rows = without_withdrawn(rows, [*roles.values(), *plan.strata.in_table], plan.recipe, report)
    # A patient's rows elsewhere show that they have moved. Other rows off the map are never read.
    is_away = rows.area < 0
    if "patient_id" in roles and is_away.any():
        who = rows.columns[roles["patient_id"]]
        is_away &= ~who.spread((np.bincount(who.codes, ~is_away) > 0) & (who.texts != ""))
    away, rows = rows.take(is_away), rows.without(is_away, _OFF_MAP)
    if len(rows):
        rows = locating.dated(rows, roles.get("period"), plan.recipe.every, plan.recipe, report)
        rows = _measured(rows, roles, others, plan, report)
    return _matched(rows, away, roles, plan, report)


def _located(plan: Plan, report: Report) -> tuple[Rows, list[str]]:
    """The rows that are data, and the columns that were read though nobody chose them."""
    table, recipe = plan.table, plan.recipe
    parts = locating.id_parts(table, recipe)
    names = [*plan.roles.values(), *plan.strata.in_table, *(condition.column for condition in plan.filters)]
    free = [name for name in table.distinct_names if name not in (*parts, *plan.roles.values())]
    is_aggregate = (recipe.form() not in ("outcome", "bmi") or recipe.frequency) and not recipe.patient_id
    top = locating.sample(table, free)
    others = locating.labels(top) if is_aggregate else []
    if recipe.form() not in ("counts", "expected", "rate") and not recipe.cases:
        others += [name for name in _telling(free, recipe) if name not in others]
    find_remarks = flags.may_be_flags if recipe.cases else may_be_statuses
    others += [name for name in find_remarks(top) if name not in others]
    others += [name for name in free if recipe.role_of(name) and name not in others]
    rows = _with_books(locating.locate(table, parts, names + others, plan.geography.index, report), plan)
    if is_aggregate and recipe.form() != "value":
        rows = locating.with_other_columns(rows, table, free)
        others = [name for name in free if name in rows.columns]
    rows = data_rows(rows, [name for role, name in plan.roles.items() if role != "period"], report)
    if not len(rows):
        raise InputError(f"{table.name} has a header but no rows of data. Check that it was saved in full.")
    return locating.rolled_up(rows, plan.geography.index, recipe, report), others


def _with_books(rows: Rows, plan: Plan) -> Rows:
    """With the cases and people that each row states, so that those of rows never checked are known too."""
    column = {role: rows.columns[name] for role, name in plan.roles.items()}
    stated, ones = {}, np.ones(len(rows))
    if "outcome" in column:
        stated["people"] = stated_numbers(column["frequency"]) if "frequency" in column else ones
        stated["cases"] = stated["people"] * column["outcome"].spread(yes_or_no(column["outcome"].texts) == 1)
    elif "cases" in column or plan.recipe.case_list:
        stated["cases"] = stated_numbers(column["cases"]) if "cases" in column else ones
    if sizes := [
        stated_numbers(column[role]) for role in ("total", "controls", "unmeasured") if role in column
    ]:
        stated["people"] = sum(sizes) + stated["cases"] if "controls" in column else sum(sizes, 0 * ones)
    amounts = np.array([stated.get(unit, 0 * ones) for unit in ("cases", "people")])
    return replace(rows, stated=amounts, ledger=Ledger(("rows", *stated)))


def _telling(names: list[str], recipe: Recipe) -> list[str]:
    """The columns of a patients' table that may show repeated patients, pooled years or unlike tests."""
    ids = (
        []
        if recipe.patient_id or recipe.repeats == "keep"
        else patients.named(patients.MAY_BE_PATIENT, names)
    )
    patterns = [_YEAR, *[_LABORATORY] * bool(recipe.value)]
    patterns += [patients.DATE_NAME] * bool((ids or recipe.patient_id) and not recipe.date)
    return [*dict.fromkeys(ids + patients.named("|".join(patterns), names))]


def _unchosen_patients(rows: Rows, others: list[str], plan: Plan, report: Report) -> dict[str, str]:
    recipe = plan.recipe
    if (
        recipe.patient_id
        or recipe.repeats == "keep"
        or recipe.cases
        or recipe.rate
        or recipe.se
        or recipe.frequency
    ):
        return {}
    return patients.find_patients(rows, others, plan.roles.get("period"), recipe, report)


def _unchanging(roles: dict[str, str], plan: Plan) -> list[str]:
    """What an export may give on a patient's first row only."""
    names = [*plan.strata.in_table, *(roles[role] for role in _UNCHANGING if role in roles)]
    return [name for name in dict.fromkeys(names) if name != roles.get("age") and not is_age(name)]


def _has_gaps(rows: Rows, roles: dict[str, str], plan: Plan) -> bool:
    return any((rows.columns[name].texts == "").any() for name in (ID, *_unchanging(roles, plan)))


def _days(rows: Rows, roles: dict[str, str], plan: Plan) -> dict[str, np.ndarray]:
    dated = [role for role in ("date", "birth_date") if role in roles]
    return dict(
        zip(dated, read_dates([rows.columns[roles[r]] for r in dated], plan.recipe.date_order), strict=True)
    )


def _measured(rows: Rows, roles: dict[str, str], others: list[str], plan: Plan, report: Report) -> Rows:
    """Read each row's numbers, and keep one row a patient."""
    recipe, form, days = plan.recipe, plan.recipe.form(), _days(rows, roles, plan)
    column = {role: rows.columns[name] for role, name in roles.items()}
    spent = {name for role, name in roles.items() if role != "patient_id"} - {*plan.strata.in_table}
    spent -= {roles["outcome"]} if recipe.frequency else set()
    columns = {name: each for name, each in rows.columns.items() if name not in spent}
    is_eligible = np.ones(len(rows), bool)
    if form == "bmi":
        months = children.read_months(column, days, recipe, report)
        outcome, is_eligible = children.read_children(column, months, recipe, report)
        found = {"value": outcome} if recipe.bmi_outcome == "mean" else measures.as_counts(outcome)
        if "age" not in roles:
            columns.setdefault("age", children.years_column(months, column["sex"]))
    elif recipe.case_list:
        found = {"cases": np.ones(len(rows)), "suppressed": np.zeros(len(rows), bool)}
    elif form in _READERS:
        found = _READERS[form](column, recipe, report)
    else:
        cases = flags.with_flags(column["cases"], (rows.columns[name] for name in others), recipe, report)
        column["cases"] = flags.with_dashes_settled(cases, recipe, report)
        dates = (name for name in patients.named(_DATES, others) if len(rows.columns[name].texts) > 1)
        is_pooled = bool(recipe.every) or (rows.period is None and any(dates))
        found = measures.read_counts(column, recipe, report, has_corrections=is_pooled)
    for role in {"cases", "total", "controls", "expected"}.intersection(column):
        note_multiple(column[role], report, are_people=role == "total")
    if "weight" in roles:
        found["weight"] = measures.read_weights(column["weight"])
    rows = replace(rows, columns=columns).measured(found)
    rows = replace(rows, are_patients=_are_patients(rows, roles, plan)).without(
        ~is_eligible, "outside the ages"
    )
    if form == "value" and rows.are_patients:
        for name in patients.named(_LABORATORY, filter(is_measure_name, others)):
            ask_which_measure(rows.columns[name], recipe)
    if "patient_id" not in roles:
        return rows
    day = days["date"][is_eligible] if "date" in days else None
    latest = patients.latest_valid(rows, rows.columns[roles["patient_id"]], day, recipe, report)
    return rows.without(~latest, "other rows of the same patient")


def _are_patients(rows: Rows, roles: dict[str, str], plan: Plan) -> bool:
    """Values are patients' if they have no standard error, and repeat in areas with no label to say why."""
    recipe = plan.recipe
    if "patient_id" in roles or recipe.case_list:
        return True
    if recipe.form() != "value":
        return recipe.form() in ("outcome", "bmi") and not recipe.frequency
    if recipe.findings and recipe.findings.patient_rows is not None:
        return recipe.findings.patient_rows
    place = number_cells(rows.columns[ID].codes, [] if rows.period is None else [rows.period])
    if "precision" in rows.measures or recipe.rate or len(rows) < 1.2 * (place.max() + 1):
        return False
    personal = patients.named(patients.PATIENT_NAME, rows.columns)
    labels = (
        column.codes
        for name, column in rows.columns.items()
        if (len(column.texts) <= _FEW_LEVELS or is_measure_name(name)) and name not in personal
    )
    return bool(number_cells(place, labels).max() + 1 < len(rows))


def _matched(rows: Rows, away: Rows, roles: dict[str, str], plan: Plan, report: Report) -> Rows:
    """Record how the table joined the map, and how much of it did not."""
    geography = plan.geography
    role = next((role for role in ("total", "expected", "frequency", "cases") if role in roles), None)
    unit = "patients" if rows.are_patients else _UNITS[role]
    lost = _sizes(away, roles, role)
    size = rows.measures.get("cases", rows.size) if role == "cases" else rows.size
    ids = locating.end_to_end(rows.columns[ID], away.columns[ID])
    area, size = np.r_[rows.area, away.area], np.r_[size, lost]
    stated = np.zeros((2, len(away))) if away.stated is None else away.stated
    cases = np.r_[np.nan_to_num(rows.measures.get("cases", np.zeros(len(rows)))), stated[0]]
    if role and (is_total := unlabelled_total(ids, area, size, report)).any():
        moved = away.take(is_total[len(rows) :]).amounts
        ids, area, size, cases = ids.take(~is_total), area[~is_total], size[~is_total], cases[~is_total]
        rows = replace(rows, ledger=rows.ledger.setting_aside(_OFF_MAP, -moved).setting_aside(TOTALS, moved))
    if cases[area < 0].sum() > np.nansum(size[area < 0]) and unit == "patients":  # cases of no known place
        size, unit = cases, "cases"
    report_match(ids, area, size, unit, geography.index, geography.ids, report, cases)
    rows = rows.without(rows.area < 0, _OFF_MAP)
    if len(away):
        diagnose_change(rows, away, roles.get("period"), plan.recipe, report)
    return rows


def _sizes(away: Rows, roles: dict[str, str], role: str | None) -> np.ndarray:
    """What the rows off the map stand for, as far as can be told without checking them."""
    if "patient_id" in roles:
        who = away.columns[roles["patient_id"]]
        return np.where(who.spread(who.texts == ""), 1, 1 / np.bincount(who.codes)[who.codes])
    if role is None or not len(away):
        return np.ones(len(away))
    return stated_numbers(away.columns[roles[role]])
