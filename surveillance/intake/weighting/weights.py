"""Two-step weights: one over the chance of being measured, times a factor that matches a population.

Both multiply the weights that the cells already carry, which are the analyst's own or else all 1. Each
cell keeps its multiplier as `weight_factor`, so that the weighting can be undone and repeated. Each period
is weighted by itself, so that a change in who is measured is not taken for a change in health.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.report import Report
from surveillance.intake.weighting.account import Plan, describe, periods_of, spread_of
from surveillance.intake.weighting.by_area import with_area_populations
from surveillance.intake.weighting.factors import chance_measured, margin_rows, rake
from surveillance.intake.weighting.population import Population
from surveillance.study import Study

__all__ = ["effects", "reweigh", "row_weights", "spread_of", "trimmed", "weigh"]


def weigh(
    study: Study, *, by: Sequence[str] = (), population: Population | None = None, trim: float | None = None
) -> Study:
    """Weight a binomial study, and describe its weights in `about`. Unchanged if all weights are equal.

    by: the columns of `strata` that explain who was measured.
    population: from `read_population`; `strata` must hold the columns that its `columns_in` names.
    trim: caps weights at this multiple of their mean.
    """
    if study.kind != "binomial":
        raise InputError("Weights to a population need cases out of a total. Leave the population table out.")
    report = Report()
    plan = _plan(study.cells, study.strata, by, population, trim, report)
    if any(plan.values()):
        study = reweigh(replace(study, weighting=plan))
    elif np.allclose(study.cells["squared_weights"], study.cells["total"]):
        return with_area_populations(study, population)
    summary = describe(study.cells, study.strata, plan, population.name if population else "", report)
    about = study.about.changed(weights=summary.changed(**effects(study))).telling(
        *report.notes, *report.warnings
    )
    return with_area_populations(replace(study, about=about), population)


def row_weights(
    strata: pd.DataFrame,
    measured: np.ndarray,
    own: np.ndarray | None,
    *,
    by: Sequence[str] = (),
    population: Population | None = None,
    trim: float | None = None,
    period: np.ndarray | None = None,
    report: Report,
) -> np.ndarray | None:
    """The same weights for a mean: one for each patient, measured or not. `own` if there is nothing to do."""
    weight = np.where(measured, 1.0 if own is None else np.nan_to_num(own), 0)
    cells = pd.DataFrame(
        {"total": (weight > 0) * 1.0, "unmeasured": ~measured * 1.0, "weighted_total": weight}
    )
    cells = cells if period is None else cells.assign(period=period)
    plan = _plan(cells, strata, by, population, trim, report)
    if not any(plan.values()) or not weight.any():
        return own
    weight *= _factors(cells, strata, weight, plan)
    cells = cells.assign(weighted_total=weight, squared_weights=weight**2)
    report.weights = describe(cells, strata, plan, population.name if population else "", report)
    return weight


def reweigh(study: Study) -> Study:
    """Compute the weights afresh from `study.weighting`, as each bootstrap sample must."""
    cells = study.cells
    if not study.weighting or not cells["total"].any():
        return study
    former = cells["weight_factor"].to_numpy() if "weight_factor" in cells else np.ones(len(cells))
    factor = _factors(cells, study.strata, cells["weighted_total"].to_numpy() / former, study.weighting)
    change = factor / former
    weighted = {name: cells[name] * change for name in ("weighted_cases", "weighted_total")}
    cells = cells.assign(
        **weighted, squared_weights=cells["squared_weights"] * change**2, weight_factor=factor
    )
    return replace(study, cells=cells)


def trimmed(weight: np.ndarray, people: np.ndarray, cap: float) -> np.ndarray:
    """Weights of mean 1 and at most `cap`: what is cut from the heaviest is spread over the rest."""
    capped = np.zeros(len(weight), bool)
    while (rest := (weight * people)[~capped].sum()) > 0:
        weight = np.where(capped, cap, weight * (people.sum() - cap * people[capped].sum()) / rest)
        if not (weight > cap).any():
            break
        capped |= weight > cap
    return np.minimum(weight, cap)


def _plan(
    cells: pd.DataFrame,
    strata: pd.DataFrame,
    by: Sequence[str],
    population: Population | None,
    trim: float | None,
    report: Report,
) -> Plan:
    margins, notes = population.margins(strata) if population else ([], [])
    report.add(*notes)
    by = [name for name in by if strata[name].nunique() > 1 and cells["unmeasured"].any()]
    return {"by": by, "margins": margins, "trim": trim}


def _factors(cells: pd.DataFrame, strata: pd.DataFrame, own: np.ndarray, plan: Plan) -> np.ndarray:
    """What multiplies each cell's `own` weighted total. Cases play no part, so they may be hidden."""
    factors = np.ones(len(cells))
    margins = [(margin_rows(strata, margin), np.array(margin["counts"])) for margin in plan["margins"]]
    for rows in periods_of(cells):
        total, weight, factor = cells["total"].to_numpy()[rows], own[rows], np.ones(len(rows))
        if plan["by"]:
            factor /= chance_measured(
                strata[plan["by"]].iloc[rows], total, cells["unmeasured"].to_numpy()[rows]
            )
        if margins:
            factor *= rake(weight * factor, [(group[rows], counts) for group, counts in margins])
        factor *= total.sum() / (weight @ factor)
        if plan["trim"]:
            each = np.divide(weight * factor, total, out=np.zeros(len(rows)), where=total > 0)
            factor *= np.divide(
                trimmed(each, total, plan["trim"]), each, out=np.ones(len(rows)), where=each > 0
            )
        factors[rows] = factor
    return factors


def effects(study: Study) -> dict[str, Any]:
    """The size of a typical area, and the overall rate where counts are known, with and without weights."""
    total, squares = (study.by_area(study.cells[name].to_numpy()) for name in ("total", "squared_weights"))
    used, sums = total > 0, study.cells[~study.hidden].sum()
    return {
        "median_area_size": float(np.median(total[used])),
        "median_area_effective_size": float(np.median(study.by_area(study.n)[used] ** 2 / squares[used])),
        "rate_before": float(sums["cases"] / (sums["total"] or 1)),
        "rate_after": float(sums["weighted_cases"] / (sums["weighted_total"] or 1)),
    }
