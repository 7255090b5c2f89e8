"""The way from files to a Study, one stage after another."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from surveillance.about import About
from surveillance.errors import InputError
from surveillance.intake.assembling import assemble, correlated, usable_rows, weighted
from surveillance.intake.crosswalks.marks import marked
from surveillance.intake.crosswalks.moving import read_across
from surveillance.intake.crosswalks.pieces import Pieces
from surveillance.intake.examples.marker import CREDIT
from surveillance.intake.geography.boundaries import Paths
from surveillance.intake.layouts.denominators import with_denominators
from surveillance.intake.merging import merge_small
from surveillance.intake.periods.blocks import in_blocks
from surveillance.intake.planning import Plan, make_plan
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records.children import OUTCOME_LABELS
from surveillance.intake.records.reading import read_rows
from surveillance.intake.reference.expected import with_expected
from surveillance.intake.report import Report
from surveillance.intake.resolving import RecipeSource, replayed, resolve
from surveillance.intake.standards import find_standard
from surveillance.intake.standards.named import NAMED
from surveillance.intake.structure.counting import count_once
from surveillance.intake.tables.table import Source
from surveillance.study import Study


def load_study(
    areas: Paths | pd.DataFrame | Study,
    data: Source,
    *,
    population: Source | None = None,
    area_data: Source | None = None,
    reference_rates: Source | None = None,
    crosswalk: Source | None = None,
    crosswalk_people: Source | None = None,
    precision: Source | None = None,
    covariance: Source | None = None,
    standard: Source | None = None,
    recipe: RecipeSource | None = None,
    **choices: Any,
) -> Study:
    """Join a table to its boundaries and reduce it to cells. Each source is a path or a (Geo)DataFrame.

    areas: may also be a Study, whose areas and neighbours are then used again.
    population: people by stratum, to which the rates are weighted; or by area, for a table of cases only.
    area_data: further covariates or denominators.
    reference_rates: outside rates by stratum, in a column `rate`. With the people, they give expected counts.
    crosswalk: weights from the table's areas to the map's, or the boundaries of the table's areas.
    crosswalk_people: with such boundaries, points or blocks with their population.
    precision, covariance: the errors of `value`, as rows of (ID, ID, value) or as a labelled square.
    standard: `map`, the name of a standard population, or a table of one.
    recipe: the recipe.toml of an export, or a study's `about.resolved`. Nothing is then guessed.
    choices: the fields of `Recipe`, such as `cases="obese", total="measured", covariates=["age", "sex"]`.

    `study.about` records what was done. Raises InputError, which is a Question if a choice settles it.
    """
    standard = None if isinstance(standard, str) and not standard else standard
    choices, report = choices | {"standard": _name_of(standard)}, Report()
    chosen = Recipe.of(**choices) if recipe is None else replayed(recipe, choices)
    if chosen.indicator:
        raise InputError(
            f"With {option('indicator')}, the table makes a project and not one study. Use load_project.",
            options=["indicator"],
        )
    files = {
        "population": population,
        "area_data": area_data,
        "reference_rates": reference_rates,
        "crosswalk": crosswalk,
        "crosswalk_people": crosswalk_people,
        "precision": precision,
        "covariance": covariance,
    }
    if chosen.standard and chosen.standard.strip().lower() in ("map", *NAMED):
        standard = standard if standard is not None else chosen.standard
    elif chosen.standard and standard is None:
        raise InputError(
            f"The recipe standardises to {chosen.standard}. Give that file as the {option('standard')}.",
            options=["standard"],
        )
    elif chosen.standard:
        files["standard"] = standard if not isinstance(standard, str) or Path(standard).is_file() else None

    plan = make_plan(
        areas, data, {role: file for role, file in files.items() if file is not None}, chosen, report
    )
    if plan.crosswalk:
        pieces = Pieces.of(plan)
        rows, marks = read_across(pieces, report)
        plan = replace(plan, population=pieces.population(report))
    else:
        rows = count_once(read_rows(plan, report), plan.kept_apart, plan.shared, plan.recipe, report)
        rows, marks = with_denominators(rows, plan, report), None
    rows = in_blocks(rows, plan.recipe.years, report)
    rows = with_expected(usable_rows(rows, plan, report), plan, report)
    study = assemble(rows, plan, report)
    study = study if marks is None else marked(study, marks)
    study = correlated(study, precision, covariance, plan, report)
    study = replace(study, about=_about(data, plan, resolve(plan.recipe, study, report), report))
    study = weighted(study, rows, plan)
    study = find_standard(study, standard)
    return merge_small(study, chosen.merge_on) if chosen.merge_small or chosen.merge_on != "cases" else study


def _name_of(standard: Source | None) -> str | None:
    """What the recipe records, which is never a folder on this computer."""
    return "DataFrame" if isinstance(standard, pd.DataFrame) else (standard and Path(standard).name) or None


def _about(data: Source, plan: Plan, resolved: dict[str, Any], report: Report) -> About:
    recipe = plan.recipe
    named = next(
        (plan.roles[role] for role in ("cases", "outcome", "value", "rate") if role in plan.roles), None
    )
    outcome = (
        recipe.outcome_label or named or ("cases" if recipe.case_list else OUTCOME_LABELS[recipe.bmi_outcome])
    )
    outcome = outcome.strip("*_ .-") if recipe.across and not recipe.outcome_label else outcome
    return About(
        title=recipe.title
        or (outcome if isinstance(data, pd.DataFrame) else f"{outcome} ({Path(data).stem})"),
        outcome=outcome,
        synthetic=plan.synthetic,
        credit=CREDIT * plan.synthetic,
        inputs=plan.inputs,
        recipe=recipe.model_dump(mode="json", exclude_defaults=True, exclude={"found"}),
        resolved=resolved,
        form=recipe.form(),
        patient_rows=report.patient_rows,
        cases_only=report.cases_only,
        reference_rates=plan.reference.name if plan.reference else "",
        voronoi=report.voronoi,
        planar=report.planar,
        match=report.match,
        books=report.books,
        denominators=report.denominators,
        bmi=report.bmi,
        weights=report.weights,
        notes=tuple(dict.fromkeys(report.notes)),
        warnings=tuple(dict.fromkeys(report.warnings)),
    )
