"""The way from files to a Study, one step after another."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surveillance.design import build_design, refuse_collinear
from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import Paths, read_boundaries
from surveillance.intake.matching.area_ids import AreaIndex
from surveillance.intake.matching.id_columns import find_id_columns
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import gaps, sources
from surveillance.intake.records.cells import make_cells, number_cells
from surveillance.intake.records.children import OUTCOME_LABELS
from surveillance.intake.records.precision import read_matrix, refuse_indefinite, sparse_inverse
from surveillance.intake.records.reading import read_rows
from surveillance.intake.records.rows import Rows
from surveillance.intake.records.strata import Strata, find_strata, open_population
from surveillance.intake.report import Report, counted
from surveillance.intake.tables.table import Source, Table
from surveillance.intake.weighting import weights
from surveillance.intake.weighting.population import Population
from surveillance.study import About, Study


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
    further = {
        "population": population,
        "area_data": area_data,
        "precision": precision,
        "covariance": covariance,
    }
    further = {role: source for role, source in further.items() if source is not None}
    recipe.refuse_unsuited(further)
    table = sources.open_data(data, recipe)
    roles = sources.resolve_roles(table, recipe)
    boundaries = read_boundaries(areas, layer=recipe.layer, crs=recipe.crs)
    area_id, table_id = find_id_columns(
        sources.attributes_of(boundaries), table, recipe.area_id, recipe.id, set(roles.values())
    )
    recipe = recipe.model_copy(update={"area_id": area_id, "id": table_id})
    geography = sources.make_map(boundaries, area_id, recipe, report)
    people = None if population is None else open_population(population, recipe, report)
    strata = find_strata(table, area_data, people, geography, recipe, report)

    rows, suppressed = _usable_rows(table, roles, strata, geography, recipe, report)
    study = _assemble(rows, suppressed, geography, strata.covariates, report)
    if (matrix := precision if covariance is None else covariance) is not None:
        study = _correlated(study, matrix, covariance is not None, geography.index, recipe, report)

    named = next((roles[role] for role in ("cases", "outcome", "value") if role in roles), None)
    outcome = recipe.outcome_label or named or OUTCOME_LABELS[recipe.bmi_outcome]
    record = {"recipe": recipe.model_dump(mode="json", exclude_defaults=True), "form": recipe.form()}
    inputs = {"areas": boundaries, "data": data} | further
    about = About(
        title=recipe.title
        or (outcome if isinstance(data, pd.DataFrame) else f"{outcome} ({Path(data).stem})"),
        outcome=outcome,
        inputs={role: sources.fingerprint(source) for role, source in inputs.items()},
        intake=record | report.details | {"notes": list(dict.fromkeys(report.notes))},
        warnings=tuple(dict.fromkeys(report.warnings)),
    )
    study = replace(study, about=about)
    return _weighted(study, rows, strata, people, recipe) if study.kind == "binomial" else study


def _usable_rows(
    table: Table,
    roles: dict[str, str],
    strata: Strata,
    geography: sources.Map,
    recipe: Recipe,
    report: Report,
) -> tuple[Rows, np.ndarray]:
    """The rows that become cells, with their strata; and the suppressed areas."""

    def require_data(rows: Rows) -> None:
        if not rows.is_measured.any():
            raise InputError(
                f"{table.name} leaves no area with data: every matched row is missing, suppressed or zero in "
                f"{' or '.join(map(repr, [*roles.values(), *strata.covariates]))}. Check the chosen columns."
                + f" For suppressed strata, use area totals or turn on {option('keep_partial')}."
                * bool(len(suppressed))
            )

    rows, labels = read_rows(table, recipe, strata.in_table, geography, report)
    rows, suppressed = gaps.without_suppressed(rows, recipe.keep_partial, report)
    numbers = [roles[role] for role in ("cases", "total", "expected", "value", "se") if role in roles]
    rows = gaps.without_missing(rows, numbers or ["BMI"], report)
    require_data(rows)
    rows = Rows(
        rows.area,
        {name: rows.columns[name] for name in labels},
        rows.measures,
        strata.read(rows, recipe, report),
    )
    rows = gaps.without_missing_covariates(rows, strata.covariates, report)
    require_data(rows)
    if not report.details["patient_rows"]:
        gaps.report_repeats(rows, report)
    if recipe.trim and recipe.weight:  # a cell will know only the mean of its weights
        total = rows.measures["total"]
        capped = weights.trimmed(np.where(total > 0, rows.measures["weight"], 0), total, recipe.trim)
        rows = replace(rows, measures=rows.measures | {"weight": capped})
    return rows, suppressed


def _assemble(
    rows: Rows, suppressed: np.ndarray, geography: sources.Map, covariates: list[str], report: Report
) -> Study:
    cells, strata = make_cells(rows)
    status = np.full(len(geography.index.ids), "no_data", object)
    status[rows.area[rows.is_measured]], status[suppressed] = "ok", "suppressed_in_source"
    if empty := int(np.sum(status == "no_data")) - len(report.details["match"]["unmatched_areas"]):
        report.note(
            f"There is nothing to analyse in {counted(empty, 'matched area')}, shown as having no data."
        )
    areas = geography.made.areas.assign(status=pd.array(status, "str"))
    known_scale = rows.kind != "gaussian" or "precision" in rows.measures
    study = Study(rows.kind, areas, geography.made.edges, cells, strata, tuple(covariates), known_scale)
    if covariates:
        used = study.n > 0
        area = pd.factorize(cells["area"].to_numpy()[used])[0]
        refuse_collinear(build_design(strata.loc[used, covariates], area, study.n[used]))
    return study


def _correlated(
    study: Study, source: Source, is_covariance: bool, index: AreaIndex, recipe: Recipe, report: Report
) -> Study:
    """Give a study of values its precision matrix."""
    used = study.cells["area"].to_numpy()
    if len(repeated := np.flatnonzero(study.by_area(study.cells["total"].to_numpy()) > 1)):
        raise InputError(
            f"A matrix needs one value for each area, but '{index.ids[repeated[0]]}' has several rows. "
            f"Keep one with {option('where')}."
        )
    table = sources.open_further(source, recipe, "The matrix")
    matrix = read_matrix(table, index, used, report)
    if is_covariance:
        matrix = sparse_inverse(matrix, recipe.sparsity, table.name, report)
    refuse_indefinite(matrix[used][:, used], table.name)
    cells = study.cells.assign(precision=matrix.diagonal()[used])
    return replace(study, cells=cells, precision=matrix, known_scale=True)


def _weighted(
    study: Study, rows: Rows, strata: Strata, population: Population | None, recipe: Recipe
) -> Study:
    """The analyst's own weights allow already for who was measured, unless `weight_by` is given too."""
    by = [] if recipe.unweighted else strata.weight_by or ([] if recipe.weight else strata.covariates)
    study = weights.weigh(study, by=by, population=population, trim=recipe.trim)
    if not (recipe.weight and "weights" in study.about.intake):
        return study
    factor = (
        study.cells["weight_factor"].to_numpy()
        if "weight_factor" in study.cells
        else np.ones(len(study.cells))
    )
    each = rows.measures["weight"] * factor[number_cells(rows.area, rows.strata.values())]
    summary = study.about.intake["weights"] | {
        "spread": weights.spread_of(each, rows.measures["total"].astype(float))
    }
    return replace(
        study, about=study.about.model_copy(update={"intake": study.about.intake | {"weights": summary}})
    )
