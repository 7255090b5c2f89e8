"""Joins a study of later periods to an earlier one on the same areas. Neither is changed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.about import About
from surveillance.errors import Answer, InputError, Question
from surveillance.intake.books.crosschecks import PEOPLE_LEAP, check_people_over_time
from surveillance.intake.periods import checks
from surveillance.intake.periods.reading import column_of, days_in, read_periods, timed
from surveillance.intake.recipe import Recipe
from surveillance.intake.records.rows import examples, number_cells
from surveillance.intake.report import Report, listed
from surveillance.intake.strata.covariates import MISSING_LEVEL, Stratum, level_of
from surveillance.intake.tables.columns import Style
from surveillance.intake.weighting.account import describe
from surveillance.intake.weighting.weights import effects, reweigh
from surveillance.notices import Notice, note, private, warning
from surveillance.study import SOURCE_COLUMNS, Study

_LEARNT = ("found", "sum_over", "same_people", "patient_id", "dash", "period_labels", "weeks")


def append(study: Study, later: Study) -> Study:
    """One study of all the periods. `later` keeps its own population's weights, or else gets `study`'s."""
    periods = _all_periods(study, later)
    return join(study, later, periods, np.arange(len(periods_of(study)), len(periods)))


def join(study: Study, later: Study, periods: pd.DataFrame, rows: np.ndarray) -> Study:
    """The cells of both. `study`'s are numbered by `periods`, and `later`'s periods are its `rows`."""
    _refuse_unlike(study, later)
    report = Report()
    first, second = _same_levels(study, later, report)
    later, weighting = replace(later, strata=second), study.weighting or later.weighting
    if weighting and (by_area := (later.weighting or {}).get("by_area")):  # need is of today's residents
        weighting = weighting | {"by_area": by_area}
    if study.weighting and not (later.weighting or {}).get("margins"):
        plan = study.weighting
        later = reweigh(
            replace(later, weighting=plan | {"by": plan["by"] or (later.weighting or plan)["by"]})
        )
    shifted = later.cells.assign(period=rows[later.cells["period"]].astype(study.cells["period"].dtype))
    cells = pd.concat([study.cells, shifted], ignore_index=True)
    for name in {"cases_low", "cases_high", "weight_factor"}.intersection(cells):  # which one side may lack
        cells[name] = cells[name].fillna(1.0 if name == "weight_factor" else cells["cases"])
    if "apportioned" in cells:
        cells = cells.fillna(dict.fromkeys(SOURCE_COLUMNS, 0.0))
        cells["apportioned"] = cells["apportioned"].eq(True)
    strata = pd.concat([first, second], ignore_index=True)
    if study.about.cases_only:
        cells, strata = _with_expected(cells, strata, len(periods))
    cell = number_cells(cells["area"].to_numpy(), [cells["period"].to_numpy(), *_values(strata)])
    order = np.argsort(cell, kind="stable")
    before, after = (each.areas["status"].to_numpy(object) for each in (study, later))
    status = np.where((before == "no_data") | (after == "suppressed_in_source"), after, before)
    joined = replace(
        study,
        areas=study.areas.assign(status=pd.array(status, "str")),
        cells=cells.iloc[order].reset_index(drop=True),
        strata=strata.iloc[order].reset_index(drop=True),
        periods=periods,
        weighting=weighting,
    )
    report.add(*checks.check_periods(joined))
    if not study.about.patient_rows or study.about.form == "cases":
        check_people_over_time(joined, report)
    if joined.kind == "binomial" and (study.about.weights or later.about.weights):
        plan = joined.weighting or {"by": [], "margins": [], "trim": None}
        summary = describe(joined.cells, joined.strata, plan, "The study's population", Report())
        report.weights = summary.changed(**effects(joined))
    return replace(joined, about=_about(study.about, later, report))


def _values(strata: pd.DataFrame) -> list[Stratum]:
    return [strata[name].values for name in strata]


def periods_of(study: Study) -> pd.DataFrame:
    if study.periods is None:
        raise InputError(
            f"'{study.about.title}' has no periods, so none can be added. Start a new study from a table "
            "with a column of periods, and choose that as the Period (--period).",
            options=["period"],
        )
    return study.periods


def _refuse_unlike(study: Study, later: Study) -> None:
    def measure(each: Study) -> tuple[object, ...]:
        return each.kind, each.known_scale, each.about.cases_only

    def columns(each: Study) -> dict[str, bool]:
        return {
            name: isinstance(each.strata[name].dtype, pd.CategoricalDtype)
            for name in study.strata
            if name in each.strata
        }

    differences = {
        "areas": study.areas["area_id"].tolist() != later.areas["area_id"].tolist(),
        "kind of data": measure(study) != measure(later),
        "covariates": set(study.covariates) != set(later.covariates) or columns(study) != columns(later),
    }
    for what, differs in differences.items():
        if differs:
            raise InputError(
                f"The new period does not have the study's {what}. Lay its file out as the first was."
            )


def placed(study: Study, later: Study) -> tuple[pd.DataFrame, np.ndarray]:
    """The old periods and then the new, and the place of each in time, which two may share."""
    old, new, recipe = periods_of(study), periods_of(later), Recipe.of(**later.about.recipe)
    periods = pd.concat([old, new], ignore_index=True)
    place = periods["start"].rank(method="dense").to_numpy() - 1
    if not 0.8 < np.median(days_in(new)) / np.median(days_in(old)) < 1.25 or len(old) == 1:
        # A label alone can mislead: one date is a day, but after a run of Saturdays it is a week.
        style = Style(period_labels=recipe.period_labels, weeks=recipe.weeks)
        column = column_of(periods["label"], recipe.period or "", style)
        with suppress(InputError):
            together, index = read_periods(column, recipe.every, recipe.date_order, Report())
            if (index >= 0).all():
                periods, place = together.iloc[index].assign(label=periods["label"].to_numpy()), index
    if np.isnan(place).any():
        raise InputError(
            f"Write the new period, {listed(new['label'])}, as the study's are: {listed(old['label'])}.",
            options=["period"],
        )
    return periods, place


def _all_periods(study: Study, later: Study) -> pd.DataFrame:
    """The old periods and then the new, which must all come after them."""
    old, new, recipe = periods_of(study), periods_of(later), Recipe.of(**later.about.recipe)
    periods, place = placed(study, later)
    if (is_old := place[len(old) :] <= place[len(old) - 1]).any():
        fresh, name = new["label"][~is_old], recipe.period
        keep = Answer(f"Add only {listed(fresh)}", {"where": [f"{name}={'|'.join(fresh)}"]})
        raise Question(
            f"The study runs to {old['label'].iloc[-1]}, and only later periods can be added. The file has "
            f"{listed(new['label'][is_old])}. Leave those rows out with Filters (--where). To revise a "
            "period, start a new study from the whole table.",
            answers=[keep] if len(fresh) and name and not recipe.every else [],
        )
    return timed(periods)


def _same_levels(study: Study, later: Study, report: Report) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both studies' strata with one set of levels: the old, as they were spelled, and then any new."""
    first, second = study.strata.copy(), later.strata[list(study.strata)].copy()
    for name in first.select_dtypes("category"):
        known = {level_of(str(level), name): level for level in first[name].cat.categories}
        theirs = [known.get(level_of(str(level), name), level) for level in second[name].cat.categories]
        added = [level for level in theirs if level not in known.values()]
        levels = sorted([*known.values(), *added], key=lambda level: level == MISSING_LEVEL)
        first[name] = first[name].cat.set_categories(levels)
        second[name] = second[name].cat.rename_categories(theirs).cat.set_categories(levels)
        if unknown := [level for level in added if level != MISSING_LEVEL]:
            if not set(known.values()) & set(theirs):
                raise InputError(
                    f"The new file's '{name}' has {listed(theirs)}, not {listed(known.values())}. "
                    "Code it as the first file did."
                )
            template = (
                "In the new period '{column}' has levels that the study never had: {levels}. "
                "[advice] If they are old "
                "ones under new names, correct the file and add it again."
            )
            report.add(
                warning("new-levels", template, column=name, levels=private(listed(unknown), "(withheld)"))
            )
    return first, second


def _with_expected(
    cells: pd.DataFrame, strata: pd.DataFrame, periods: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With cases only, every expected count follows from the totals, and so changes with a new period."""
    stratum = number_cells(np.zeros(len(cells)), _values(strata))
    example = examples(group := number_cells(cells["area"].to_numpy(), [stratum]))
    slot = group * periods + cells["period"].to_numpy()
    counts = [name for name in cells if name.startswith("cases")]
    sums = {name: np.bincount(slot, cells[name], len(example) * periods) for name in counts}
    cases = np.mean([sums[name] for name in counts[1:] or counts], axis=0).reshape(-1, periods)
    course = pd.DataFrame(cases).groupby(stratum[example]).transform("sum").to_numpy()
    expected = (
        cases.sum(axis=1, keepdims=True) * course / np.maximum(course.sum(axis=1, keepdims=True), 1e-300)
    )
    marks = [name for name in ("apportioned", *SOURCE_COLUMNS) if name in cells]
    sums |= {name: np.bincount(slot, cells[name], len(example) * periods) for name in marks}
    rows, period = np.repeat(example, periods), np.tile(np.arange(periods), len(example))
    grid = pd.DataFrame(
        sums | {"area": cells["area"].to_numpy()[rows], "period": period, "expected": expected.ravel()}
    )
    return grid[list(cells)].astype(dict.fromkeys(marks[:1], bool)), strata.iloc[rows]


def _about(about: About, later: Study, report: Report) -> About:
    """The old account and the new. What was said of the old last period no longer holds."""
    labels, theirs = periods_of(later)["label"], later.about
    span = labels.iloc[0] if len(labels) == 1 else f"{labels.iloc[0]} to {labels.iloc[-1]}"
    file = theirs.inputs.get("data", {}).get("name", "a table")
    added = note("period-added", "Added {span} from {file}.", span=span, file=private(file, "a further file"))
    # What was found out is carried on, and not this file's choices.
    learnt = {name: theirs.resolved[name] for name in _LEARNT if name in theirs.resolved}
    redone = (*checks.KINDS, PEOPLE_LEAP)
    kept = [each for each in (*about.warnings, *theirs.warnings) if Notice.of(each).kind not in redone]
    inputs = {f"{role}, {span}": source for role, source in theirs.inputs.items() if role != "areas"}
    return about.changed(
        inputs=about.inputs | inputs,
        resolved=about.resolved and about.resolved | learnt,
        match=theirs.match or about.match,
        books={unit: book + theirs.books[unit] for unit, book in about.books.items() if unit in theirs.books},
        weights=report.weights or about.weights,
        notes=tuple(dict.fromkeys([*about.notes, *theirs.notes, added])),
        warnings=tuple(dict.fromkeys([*kept, *report.warnings])),
    )
