"""The way from files to a Study, one step after another."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surveillance.design import build_design, refuse_collinear
from surveillance.errors import InputError
from surveillance.intake import gaps, measures, screening, sources
from surveillance.intake.area_ids import NESTING, UNMATCHED, AreaIndex, id_key, join_parts
from surveillance.intake.boundaries import Paths, read_boundaries
from surveillance.intake.cells import make_cells, number_cells
from surveillance.intake.covariates import read_covariate
from surveillance.intake.dates import read_dates
from surveillance.intake.id_columns import find_id_columns, split_parts
from surveillance.intake.matching import report_match
from surveillance.intake.patients import latest_valid
from surveillance.intake.precision import checked_precision, read_matrix, sparse_inverse
from surveillance.intake.recipe import Form, Recipe, option
from surveillance.intake.report import Report, counted
from surveillance.intake.rows import Rows
from surveillance.intake.tables import Source, Table
from surveillance.study import About, Kind, Study

_MOST_LABELS = 20


def load_study(
    areas: Paths | pd.DataFrame,
    data: Source,
    *,
    population: Source | None = None,
    area_data: Source | None = None,
    precision: Source | None = None,
    covariance: Source | None = None,
    **choices: Any,
) -> Study:
    """Join a table to its boundaries and reduce it to cells. Each source is a path or a (Geo)DataFrame.

    population: people by stratum, to which the rates are weighted.
    area_data: further covariates, one row an area.
    precision, covariance: the errors of `value`, as rows of (ID, ID, value) or as a labelled square.
    choices: the fields of `Recipe`, such as `cases="obese", total="measured", covariates=["age", "sex"]`.

    `study.about.intake` records what was done. Raises InputError.
    """
    recipe, report = Recipe.of(**choices), Report()
    form = recipe.form()
    _check_sources(recipe, form, population, precision, covariance)
    table = sources.open_data(data, recipe)
    roles = sources.resolve_roles(table, recipe)
    boundaries = read_boundaries(areas, layer=recipe.layer, crs=recipe.crs)
    area_id, table_id = find_id_columns(
        sources.attributes_of(boundaries), table, recipe.area_id, recipe.id, set(roles.values())
    )
    recipe = recipe.model_copy(update={"area_id": area_id, "id": table_id})
    geography = sources.make_map(boundaries, area_id, recipe, report)
    area_table = (
        None
        if area_data is None
        else sources.open_further(area_data, recipe, "The area data", recipe.covariates)
    )

    asked = list(dict.fromkeys([*recipe.covariates, *recipe.weight_by]))
    in_table = {name: found for name in asked if (found := table.find(name))}
    by_area = sources.area_covariates(
        [name for name in asked if name not in in_table], table, area_table, geography, recipe, report
    )
    spelled = in_table | {name: column.name for name, column in by_area.items()}
    covariates = list(dict.fromkeys(spelled[name] for name in recipe.covariates))

    rows, id_name = _read_rows(table, recipe, roles, list(in_table.values()), geography.index, report)
    rows = _measure(rows, form, roles, recipe, report)
    of_patients = form in ("outcome", "bmi") or (form == "value" and _are_patients(rows, recipe))
    rows = _match(rows, id_name, of_patients, geography, report)
    labels = [name for name in rows.columns if name not in (id_name, *roles.values(), *in_table.values())]
    if not of_patients:
        rows = _without_totals(rows, list(in_table.values()), labels, report)
    rows, suppressed = gaps.without_suppressed(rows, recipe.keep_partial, report)
    rows = gaps.without_missing(
        rows, [roles[r] for r in ("cases", "total", "expected", "value", "se") if r in roles], report
    )
    _require_data(rows, table, roles)

    columns = {name: rows.columns[found] for name, found in in_table.items()}
    columns |= {name: column.take(rows.area) for name, column in by_area.items()}
    strata = {spelled[name]: read_covariate(columns[name], recipe, report) for name in asked}
    rows = replace(
        rows, columns={name: rows.columns[name] for name in labels if not of_patients}, strata=strata
    )
    rows = gaps.without_missing_covariates(rows, list(strata), report)
    _require_data(rows, table, roles)
    if not of_patients:
        gaps.report_repeats(rows, list(rows.columns.values()), report)

    study = _assemble(rows, suppressed, geography, covariates, report)
    if (matrix := precision if covariance is None else covariance) is not None:
        study = _correlate(study, matrix, covariance is not None, geography.index, recipe, report)

    given = {"areas": boundaries, "data": data, "population": population, "area_data": area_data}
    given |= {"precision": precision, "covariance": covariance}
    outcome = recipe.outcome_label or next(
        roles[role] for role in ("cases", "outcome", "value") if role in roles
    )
    record = {
        "recipe": recipe.model_dump(mode="json", exclude_defaults=True),
        "form": form,
        "patient_rows": of_patients,
    }
    about = About(
        title=recipe.title
        or (outcome if isinstance(data, pd.DataFrame) else f"{outcome} ({Path(data).stem})"),
        outcome=outcome,
        inputs={role: sources.fingerprint(source) for role, source in given.items() if source is not None},
        intake=record | report.details | {"notes": list(dict.fromkeys(report.notes))},
        warnings=tuple(dict.fromkeys(report.warnings)),
    )
    return replace(study, about=about)


def _check_sources(recipe: Recipe, form: Form, population: Any, precision: Any, covariance: Any) -> None:
    errors = [recipe.se, recipe.weight, precision, covariance]
    if (precision is not None or covariance is not None) and (
        form != "value" or sum(e is not None for e in errors) > 1
    ):
        raise InputError(
            f"A precision or covariance matrix goes with {option('value')} alone. "
            "Give only one of standard errors, weights, a precision and a covariance."
        )
    if population is not None and form in ("expected", "value"):
        raise InputError(
            "A population table weights counts of people or patient rows. Remove it for these data."
        )


def _read_rows(
    table: Table, recipe: Recipe, roles: dict[str, str], strata: list[str], index: AreaIndex, report: Report
) -> tuple[Rows, str]:
    """The rows that are data and pass the filters, each with its area; and the name of their ID column."""
    parts, filters = split_parts(table, recipe.id or "", "id"), sources.resolve_filters(table, recipe)
    names = [*parts, *roles.values(), *strata, *(condition.column for condition in filters)]
    if recipe.form() in ("counts", "expected", "value"):
        others = [name for name in table.names if name not in names and table.names.count(name) == 1][:200]
        sample = table.read(others, 2000) if others else {}
        names += [name for name, column in sample.items() if screening.is_label(column)][:_MOST_LABELS]
    columns = table.read(dict.fromkeys(names))
    table.describe(report)
    ids = join_parts([columns[part] for part in parts])
    columns = {name: column for name, column in columns.items() if name not in parts or names.count(name) > 1}
    rows = Rows(ids.spread(index.locate(ids)), columns | {ids.name: ids})

    rows = rows.take(screening.data_rows(rows.columns, ids, rows.area < 0, list(roles.values()), report))
    if not len(rows):
        raise InputError(f"{table.name} has a header but no rows of data. Check that it was saved in full.")
    rows = rows.take(screening.apply_filters(rows.columns, filters, recipe.date_order, report))
    return _roll_up(rows, ids.name, index, recipe, report) if recipe.roll_up else rows, ids.name


def _roll_up(rows: Rows, id_name: str, index: AreaIndex, recipe: Recipe, report: Report) -> Rows:
    ids = rows.columns[id_name]
    digits, parents = index.parents(ids.texts.tolist())
    parent = ids.spread(parents)
    rolled = (rows.area == UNMATCHED) & (parent >= 0)
    if not rolled.any():
        report.note(
            "Nothing was rolled up: no ID in the table is that of a smaller Census area within the map."
        )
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


def _measure(rows: Rows, form: Form, roles: dict[str, str], recipe: Recipe, report: Report) -> Rows:
    """Read each row's numbers, and keep one row for each patient."""
    column = {role: rows.columns[name] for role, name in roles.items()}
    dated = [role for role in ("date", "birth_date") if role in roles]
    days = dict(zip(dated, read_dates([column[role] for role in dated], recipe.date_order), strict=True))
    if form == "outcome":
        found = measures.read_outcomes(column)
    elif form == "value":
        found = measures.read_values(column, report)
    else:
        found = measures.read_counts(column, report)
    if "weight" in roles:
        found["weight"] = measures.read_weights(column["weight"])
    rows = replace(rows, measures=found)
    if "patient_id" in roles:
        rows = rows.take(latest_valid(rows, column["patient_id"], days.get("date"), report))
    return rows


def _are_patients(rows: Rows, recipe: Recipe) -> bool:
    """Values are patients' if they have no standard error and the typical area has several."""
    matched = rows.area[rows.area >= 0]
    return bool(recipe.patient_id) or (not recipe.se and len(matched) > 3 * len(np.unique(matched)))


def _match(rows: Rows, id_name: str, of_patients: bool, geography: sources.Map, report: Report) -> Rows:
    unit = "patients" if of_patients or "total" in rows.measures else "rows"
    unit = "expected cases" if "expected" in rows.measures else unit
    if not of_patients and unit != "rows":
        rows = rows.take(~screening.unlabelled_total(rows.columns[id_name], rows.area, rows.size, report))
    report_match(rows.columns[id_name], rows.area, rows.size, unit, geography.index, geography.ids, report)
    return rows.take(rows.area >= 0)


def _without_totals(rows: Rows, strata: list[str], labels: list[str], report: Report) -> Rows:
    """Drop rows such as sex = "Total", which would count an area's people twice."""
    for name in strata:
        if (is_total := screening.total_level(rows.columns[name])).any():
            report.note(f"Skipped {counted(is_total.sum(), 'row')} with the total over '{name}'.")
            rows = rows.take(~is_total)
    cell = number_cells(rows.area, (rows.columns[name].ranks() for name in strata))
    size = np.zeros(len(rows)) if "value" in rows.measures else rows.size
    return rows.take(screening.without_subtotals(cell, [rows.columns[name] for name in labels], size, report))


def _require_data(rows: Rows, table: Table, roles: dict[str, str]) -> None:
    if not rows.is_measured.any():
        raise InputError(
            f"{table.name} leaves no area with data: every matched row is missing, suppressed or empty in "
            f"{' or '.join(map(repr, roles.values()))} or a covariate. Check the chosen columns. If each area has "
            f"a suppressed row, use area totals or turn on {option('keep_partial')}."
        )


def _assemble(
    rows: Rows, suppressed: np.ndarray, geography: sources.Map, covariates: list[str], report: Report
) -> Study:
    kind: Kind = (
        "gaussian" if "value" in rows.measures else "poisson" if "expected" in rows.measures else "binomial"
    )
    cells, strata = make_cells(rows)
    status = np.full(len(geography.index.ids), "no_data", object)
    status[rows.area[rows.is_measured]], status[suppressed] = "ok", "suppressed_in_source"
    match = report.details["match"]
    if empty := int(np.sum(status == "no_data")) - len(match["unmatched_areas"]):
        report.note(f"Nobody was measured in {counted(empty, 'matched area')}, shown as having no data.")
    areas = geography.made.areas.assign(status=pd.array(status, "str"))
    known_scale = kind != "gaussian" or "precision" in rows.measures
    study = Study(kind, areas, geography.made.edges, cells, strata, tuple(covariates), known_scale)
    if covariates:
        used = study.n > 0
        area = pd.factorize(cells["area"].to_numpy()[used])[0]
        refuse_collinear(build_design(strata.loc[used, covariates], area, study.n[used]))
    return study


def _correlate(
    study: Study, source: Source, is_covariance: bool, index: AreaIndex, recipe: Recipe, report: Report
) -> Study:
    """Give a study of values its precision matrix."""
    used = study.cells["area"].to_numpy()
    if len(repeated := used[(study.cells["total"] > 1).to_numpy() | (np.bincount(used)[used] > 1)]):
        raise InputError(
            f"A matrix needs one value for each area, but '{index.ids[repeated[0]]}' has several rows. "
            f"Keep one with {option('where')}."
        )
    table = sources.open_further(source, recipe, "The matrix")
    matrix = read_matrix(table, index, used, report)
    if is_covariance:
        matrix = sparse_inverse(matrix, recipe.sparsity, table.name, report)
    matrix = checked_precision(matrix, used, table.name)
    return replace(
        study, cells=study.cells.assign(precision=matrix.diagonal()[used]), precision=matrix, known_scale=True
    )
