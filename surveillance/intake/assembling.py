"""The last stages: usable rows become a Study, which then gets its matrix and its weights."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.design import build_design, refuse_collinear
from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.books.crosschecks import check_people_over_time
from surveillance.intake.matching.regions import region_columns
from surveillance.intake.periods.checks import check_periods
from surveillance.intake.periods.reading import keep_used
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import option
from surveillance.intake.records import gaps
from surveillance.intake.records.cells import cell_of, make_cells
from surveillance.intake.records.checks import check_rates
from surveillance.intake.records.precision import read_matrix, refuse_indefinite, sparse_inverse
from surveillance.intake.records.rows import Rows
from surveillance.intake.records.suppression import without_unbounded
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.comparisons import with_comparisons
from surveillance.intake.tables.table import Source
from surveillance.intake.weighting import weights
from surveillance.notices import note, things
from surveillance.study import Study

_NUMBERS = ("cases", "rate", "total", "controls", "expected", "value", "se", "lower", "upper")


def usable_rows(rows: Rows, plan: Plan, report: Report) -> Rows:
    """The rows that become cells, with their strata."""
    recipe, strata = plan.recipe, plan.strata
    rows = without_unbounded(rows, recipe, report)
    if recipe.form() == "bmi" and recipe.bmi_outcome == "mean":  # the weights need the unmeasured rows too
        rows = _weighted_rows(rows, plan, report)
    numbers = [name for role, name in recipe.columns().items() if role in _NUMBERS]
    rows = _with_data(gaps.without_missing(rows, numbers or ["BMI"], report), plan)
    rows = replace(rows, columns={}, strata=strata.read(rows, recipe, report))
    rows = _with_data(gaps.without_missing_covariates(rows, strata.covariates, report), plan)
    if rows.period is not None and recipe.form() != "cases":  # where a period without cases still counts
        periods, period = keep_used(rows.periods, rows.period)
        rows = replace(rows, period=period, periods=periods)
    if recipe.trim and recipe.weight and rows.kind == "binomial":  # a cell will know only its mean weight
        total = rows.measures["total"]
        rows = rows.with_measures(
            weight=weights.trimmed(np.where(total > 0, rows.measures["weight"], 0), total, recipe.trim)
        )
    return rows


def assemble(rows: Rows, plan: Plan, report: Report) -> Study:
    geography, covariates = plan.geography, plan.strata.covariates
    cells, strata = make_cells(rows)
    if "cases" in cells and (negative := cells["cases"] < 0).any():
        raise InputError(
            f"{plan.table.name}, column '{plan.roles['cases']}': the counts add up to less than zero in "
            f"{listed(geography.index.ids[area] for area in cells['area'][negative].unique())}. "
            f"Choose longer periods with {option('every')}. If a negative number is a code, add it to "
            f"{option('missing')}.",
            options=["every", "missing"],
        )
    status = np.full(len(geography.index.ids), "no_data", object)
    status[rows.suppressed], status[rows.area[rows.is_measured]] = "suppressed_in_source", "ok"
    status[rows.area[rows.is_bounded]] = "suppressed_in_source"
    is_matched = ~pd.Index(geography.index.ids).isin(report.match.unmatched_areas)
    if empty := int(np.sum(is_matched & (status == "no_data"))):
        template = "There is nothing to analyse in {areas}, shown as having no data."
        report.add(note("empty-areas", template, areas=things(empty, "matched area")))
    areas = geography.made.areas.assign(status=pd.array(status, "str"))
    if plan.recipe.regions and "region" not in areas:
        regions = region_columns(
            plan.recipe.regions, geography, plan.table, plan.recipe, report, plan.area_data
        )
        areas = areas.assign(**{name: pd.array(texts, "str") for name, texts in regions.items()})
    known_scale = rows.kind != "gaussian" or "precision" in rows.measures
    study = Study(
        rows.kind,
        areas,
        geography.made.edges,
        cells,
        strata,
        tuple(covariates),
        known_scale,
        periods=rows.periods,
    )
    study = with_comparisons(study, plan, report)
    if covariates:
        used = study.n > 0
        area = pd.factorize(cells["area"].to_numpy()[used])[0]
        refuse_collinear(build_design(strata.loc[used, covariates], area, study.n[used]))
    report.add(*check_rates(study), *check_periods(study, report.cases_only))
    report.patient_rows = rows.are_patients or plan.table.format == "satscan-cases"
    if not rows.are_patients or plan.recipe.case_list:
        check_people_over_time(study, report)
    held = cells.reindex(columns=["cases", "total", "unmeasured"]).sum().to_numpy()
    used = np.array([rows.used, held[0], held[1] + held[2]])
    report.books = rows.ledger.closed(used, plan.table.name, report)
    return study


def correlated(
    study: Study, precision: Source | None, covariance: Source | None, plan: Plan, report: Report
) -> Study:
    """Give a study of values its precision matrix, if there is one."""
    if (source := precision if covariance is None else covariance) is None:
        return study
    used, index = study.cells["area"].to_numpy(), plan.geography.index
    if len(repeated := np.flatnonzero(study.by_area(study.cells["total"].to_numpy()) > 1)):
        raise InputError(
            f"A matrix needs one value for each area, but '{index.ids[repeated[0]]}' has several rows. "
            f"Keep one with {option('where')}.",
            options=["where"],
        )
    table = sources.open_further(source, plan.recipe, "The matrix")
    matrix = read_matrix(table, index, used, report)
    if covariance is not None:
        matrix = sparse_inverse(matrix, plan.recipe.sparsity, table.name, report)
    refuse_indefinite(matrix[used][:, used], table.name)
    cells = study.cells.assign(precision=matrix.diagonal()[used])
    return replace(study, cells=cells, precision=matrix, known_scale=True)


def weighted(study: Study, rows: Rows, plan: Plan) -> Study:
    if study.kind != "binomial":
        return study
    study = weights.weigh(study, by=_explaining(plan), population=plan.population, trim=plan.recipe.trim)
    if not (plan.recipe.weight and study.about.weights):
        return study
    factor = study.cells["weight_factor"].to_numpy()[cell_of(rows)] if "weight_factor" in study.cells else 1
    spread = weights.spread_of(rows.measures["weight"] * factor, rows.measures["total"].astype(float))
    return replace(study, about=study.about.changed(weights=study.about.weights.changed(spread=spread)))


def _explaining(plan: Plan) -> list[str]:
    """Who was measured. The analyst's own weights allow for that already, unless `weight_by` is given too."""
    if plan.recipe.unweighted:
        return []
    return plan.strata.weight_by or ([] if plan.recipe.weight else plan.strata.covariates)


def _weighted_rows(rows: Rows, plan: Plan, report: Report) -> Rows:
    weight = weights.row_weights(
        pd.DataFrame(plan.strata.read(rows, plan.recipe, Report()), range(len(rows))),
        rows.is_measured,
        rows.measures.get("weight"),
        by=_explaining(plan),
        population=plan.population,
        trim=plan.recipe.trim,
        period=rows.period,
        report=report,
    )
    return rows if weight is None else rows.with_measures(weight=weight)


def _with_data(rows: Rows, plan: Plan) -> Rows:
    if rows.is_measured.any():
        return rows
    names = " or ".join(map(repr, [*plan.recipe.columns().values(), *plan.strata.covariates]))
    fix = f" Give the bounds of {option('suppressed')}, use area totals, or turn on {option('keep_partial')}."
    raise InputError(
        f"{plan.table.name} leaves no area with data: every matched row is missing, suppressed or zero in "
        f"{names}. Check the chosen columns." + fix * bool(len(rows.suppressed)),
        options=["suppressed", "keep_partial"] if len(rows.suppressed) else plan.recipe.columns(),
    )
