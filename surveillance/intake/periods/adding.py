"""Next year's or next week's file, read as a study's first was, and added to it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.crosswalks.vintages import ALL
from surveillance.intake.loading import load_study
from surveillance.intake.merging.dissolving import dissolve
from surveillance.intake.periods.appending import append, periods_of
from surveillance.intake.periods.blocks import refuse_part_blocks
from surveillance.intake.periods.populations import whole_years
from surveillance.intake.periods.reading import calendar_of, column_of, days_in, read_periods
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import Report
from surveillance.intake.tables.table import Source
from surveillance.study import Study

# Choices that concern the boundaries or the first file alone, or that the study has settled for good.
_SETTLED = (
    "area_id",
    "layer",
    "crs",
    "dissolve",
    "regions",
    "deprivation",
    "merge_small",
    "merge_on",
    "standard",
    "sheet",
    "as_period",
)
_ABOUT_AREA_DATA = ("area-covariate", "area-data-unused", "denominator-joined")


def add_period(study: Study, data: Source, **choices: Any) -> Study:
    """A new study: this one and the later periods in `data`, which is read by the study's own recipe.

    choices: keywords of `load_study` for this file alone, such as a `population`, `rename` or
        `as_period`. Filters and roles add to the study's.

    Raises InputError, which is a Question if a choice settles it.
    """
    return append(study, read_later(study, data, **choices))


def read_later(study: Study, data: Source, **choices: Any) -> Study:
    """A study of `data` alone, read by this one's recipe and on its areas."""
    choices = {name: choice for name, choice in choices.items() if choice is not None}
    recipe, base = _saved_recipe(study, "population" in choices), _unmerged(study)
    _require_files(study, choices)
    if "crosswalk" not in choices and _are_later_periods_unmoved(recipe, choices):
        recipe.pop("crosswalk_until", None)
        choices.pop("crosswalk_until", None)
    kept = None if "area_data" in choices else _area_data(study, base)
    if "found" in recipe:
        later = load_study(base, data, recipe=recipe, **{"area_data": kept} | choices)
    else:  # saved before recipes were resolved
        where = [*recipe.pop("where", ()), *Recipe.of(where=choices.pop("where", None)).where]
        recipe |= {"area_data": kept, "where": where}
        later = load_study(base, data, **recipe | choices)
    later = later if kept is None else _silent_on_area_data(later)
    refuse_part_blocks(periods_of(study), periods_of(later), Recipe.of(every=recipe.get("every")).years)
    return later if study.merged is None else _merged_as(study, later)


def _are_later_periods_unmoved(recipe: dict[str, Any], choices: dict[str, Any]) -> bool:
    """If every period so far was moved, the next needs the crosswalk too, unless the analyst says not."""
    return (recipe | choices).get("crosswalk_until") != ALL


def _saved_recipe(study: Study, has_population: bool) -> dict[str, Any]:
    periods, saved = periods_of(study), study.about.resolved or study.about.recipe
    recipe = {name: choice for name, choice in saved.items() if name not in _SETTLED}
    if recipe.get("cumulative") == "yes":
        raise InputError(
            "This study's counts are running totals, so a period cannot be read apart from those before it. "
            "Start a new study from the whole table."
        )
    if recipe.get("every") == "week" and "W" not in periods["label"].iloc[-1] and days_in(periods)[-1] == 7:
        del recipe["every"]  # its weeks end on a day of their own, and one date would not show which
    if "every" not in saved and "found" not in saved and periods["start"].notna().all():
        recipe |= calendar_of(periods)
    recipe.setdefault("date_order", _date_order(periods, recipe.get("period", "")))
    # The saved weights need all their strata.
    margins = study.weighting["margins"] if study.weighting else []
    weighted_by = {*recipe.get("weight_by", ()), *(name for each in margins for name in each["columns"])}
    others = [
        name
        for name in study.strata
        if name not in study.covariates and (name != study.by or name in weighted_by)
    ]
    if not has_population and others:
        recipe["weight_by"] = [*recipe.get("weight_by", study.covariates), *others]
    # One period's codes may look like quantities, or lack the reference level, so the study decides.
    chosen = {*study.covariates, *recipe.get("weight_by", ())}.intersection(study.strata)
    categories = chosen.intersection(study.strata.select_dtypes("category"))
    return recipe | {
        "categorical": sorted(categories),
        "continuous": sorted(chosen - categories),
        "reference": None,
    }


def _date_order(periods: pd.DataFrame, name: str) -> str | None:
    """The order of day and month that the old periods show, since next week's one date may not."""
    fitting = []
    for order in ("mdy", "dmy"):
        with suppress(InputError):
            read = read_periods(column_of(periods["label"], name), None, order, Report())[0]
            fitting += [order] * read["start"].equals(periods["start"])
    return fitting[0] if len(fitting) == 1 else None


def _require_files(study: Study, choices: dict[str, Any]) -> None:
    """A study keeps a population's shares, but no table of denominators."""
    inputs, has_margins = study.about.inputs, bool(study.weighting and study.weighting["margins"])
    needed = "population" if "population" in inputs and not has_margins else None
    needed = needed or ("area_data" if "area_data" in inputs and _has_joined_sizes(study) else None)
    if needed and needed not in choices:
        raise InputError(
            f"The study was made with {inputs[needed]['name']}, which it does not keep. Give that file "
            f"again, or a newer one (--{needed.replace('_', '-')}).",
            options=[needed],
        )


def _has_joined_sizes(study: Study) -> bool:
    return any(notice.kind == "denominator-joined" for notice in study.about.notices)


def _area_data(study: Study, base: Study) -> pd.DataFrame | None:
    """The covariates and denominators that came from the boundaries or the area data, as last known."""
    names = {
        str(each.figures["column"].value) for each in study.about.notices if each.kind == "area-covariate"
    }
    area, recipe = study.cells["area"].to_numpy(), study.about.recipe
    table = study.strata[[name for name in study.strata if name in names]].groupby(area).last()
    role = next((role for role in ("total", "expected") if role in recipe), None)
    if role and _has_joined_sizes(study) and not {"population", "area_data"} & set(study.about.inputs):
        sizes = study.cells.groupby(["area", "period"])[role].sum().groupby("area").last()
        if study.merged is not None:
            raise InputError(
                f"Merged areas lack their parts' '{recipe[role]}'. Give it as Area data (--area-data).",
                options=["area_data"],
            )
        is_summed = Recipe.of(every=recipe.get("every")).years > 1
        table[recipe[role]] = sizes / (whole_years(periods_of(study))[-1] if is_summed else 1)
    if not table.shape[1]:
        return None
    table = table.reindex(_merged_rows(study)).assign(area_id=base.areas["area_id"].to_numpy())
    return table.dropna(subset=table.columns[:-1], how="all")


def _silent_on_area_data(study: Study) -> Study:
    """That table was ours, and not one of the analyst's files."""
    about = study.about
    notices = [each for each in about.notices if each.kind not in _ABOUT_AREA_DATA]
    inputs = {role: file for role, file in about.inputs.items() if role != "area_data"}
    return replace(study, about=about.changed(inputs=inputs, notes=(), warnings=()).telling(*notices))


def _merged_rows(study: Study) -> np.ndarray:
    """The study's row for each area that the files name."""
    if study.merged is None:
        return np.arange(len(study.areas))
    return pd.Index(study.areas["area_id"]).get_indexer(study.merged.sort_values("area_id")["merged_id"])


def _unmerged(study: Study) -> Study:
    """The study with an area for each ID that the files name."""
    if study.merged is None:
        return study
    areas = study.areas.iloc[_merged_rows(study)].assign(
        area_id=study.merged["area_id"].sort_values().array, name=""
    )
    return replace(study, areas=areas.reset_index(drop=True), merged=None)


def _merged_as(study: Study, later: Study) -> Study:
    group = _merged_rows(study)
    joined = dissolve(later, group)  # which names and orders the areas in its own way
    row = np.zeros(len(study.areas), np.int64)
    row[_merged_rows(joined)] = group
    status = later.areas["status"].groupby(group).max()  # suppressed_in_source, or else ok, or else no_data
    cells = joined.cells.assign(area=row[joined.cells["area"]])
    return replace(joined, areas=study.areas.assign(status=status.array), cells=cells)
