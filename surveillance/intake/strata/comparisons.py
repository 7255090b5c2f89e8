"""What a study compares: its areas by a deprivation score, and its people by the levels of a column."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.matching.regions import read_located
from surveillance.intake.planning import Plan
from surveillance.intake.recipe import option
from surveillance.intake.records.filters import apply_filters, find_filters
from surveillance.intake.report import Report
from surveillance.intake.structure.labels import words_of
from surveillance.intake.tables.numerals import read_numbers, warn_of_codes
from surveillance.intake.tables.table import Table, suggest
from surveillance.notices import things, warning
from surveillance.study import Study

MOST_LEVELS = 30
# Indices of deprivation are often ranked from the most deprived, and income always runs the other way.
_MAY_BE_REVERSED = r"rank|(dec|quint|quart)ile|income|wealth|affluen|advantage|opportunit"


def with_comparisons(study: Study, plan: Plan, report: Report) -> Study:
    if by := plan.strata.by:
        # A table that is read by an earlier one's recipe may have only some of the levels.
        levels, fewest = len(study.strata[by].cat.categories), 1 if plan.recipe.findings else 2
        if not fewest <= levels <= MOST_LEVELS:
            raise InputError(
                f"'{by}' has {things(levels, 'level')} in the rows used, and {option('by')} compares "
                f"2 to {MOST_LEVELS}. Check the {option('where')}, group its values or choose another.",
                options=["by", "where"],
            )
        study = replace(study, by=by)
    if not plan.recipe.deprivation:
        return study
    name, score = _deprivation(plan, study.by_area(study.n) > 0, report)
    groups = int(plan.recipe.deprivation_groups)
    return replace(
        study, areas=study.areas.assign(deprivation=score), deprivation=name, deprivation_groups=groups
    )


def _deprivation(plan: Plan, has_data: np.ndarray, report: Report) -> tuple[str, np.ndarray]:
    """The column's name, and each area's score: higher where more deprived, and NaN where there is none."""
    recipe, choice, areas = plan.recipe, plan.recipe.deprivation or "", plan.geography.made.areas
    tables = [source for source in (plan.table, plan.area_data, plan.geography.attributes) if source]
    source, name = next(((t, found) for t in tables if (found := t.find(choice))), (None, choice))
    if source is None:
        if "deprivation" in areas:  # the areas are a saved study's, and have their scores
            return name, areas["deprivation"].to_numpy(float)
        raise InputError(
            f"{option('deprivation')} cannot be '{choice}': no file has such a column. "
            + suggest(choice, list(dict.fromkeys(heading for t in tables for heading in t.names))),
            options=["deprivation"],
        )
    score = _scores(source, name, plan, report)
    if len(np.unique(score[has_data & np.isfinite(score)])) < 2:
        raise InputError(
            f"{source.name}, column '{name}': it does not give two areas with data different scores. Check "
            f"that the file has the map's IDs, or choose another column as the {option('deprivation')}.",
            options=["deprivation", "area_data"],
        )
    if lacking := int(np.sum(has_data & np.isnan(score))):
        template = (
            "'{column}' gives no score for {areas} with data, which the figures on deprivation leave out."
        )
        report.add(warning("no-deprivation", template, column=name, areas=things(lacking, "area")))
    if not recipe.deprivation_reversed and re.search(_MAY_BE_REVERSED, words_of(name)):
        template = (
            "Areas with a higher '{column}' were taken to be more deprived. "
            "[advice] If a lower one means that, turn on {option}."
        )
        report.add(warning("deprivation-order", template, column=name, option=option("deprivation_reversed")))
    return name, -score if recipe.deprivation_reversed else score


def _scores(source: Table, name: str, plan: Plan, report: Report) -> np.ndarray:
    """The median of an area's distinct scores, so that how many rows it has does not matter."""
    column, area = read_located(source, name, plan.geography, plan.table, plan.recipe)
    kept = area >= 0
    if source is not plan.geography.attributes and (filters := find_filters(source, plan.recipe)):
        columns = source.read(dict.fromkeys(condition.column for condition in filters))
        kept &= apply_filters(columns, filters, plan.recipe.date_order, Report())
    column = column.take(kept)
    values = read_numbers(column)[0]
    warn_of_codes(column, values, report)
    scores = pd.DataFrame({"area": area[kept], "score": values}).dropna().drop_duplicates().groupby("area")
    if several := int((scores.size() > 1).sum()):
        template = (
            "'{column}' gives more than one score for {areas}. Each was ranked by the median of its own."
        )
        report.add(warning("several-scores", template, column=name, areas=things(several, "area")))
    return scores["score"].median().reindex(range(len(plan.geography.index.ids))).to_numpy()
