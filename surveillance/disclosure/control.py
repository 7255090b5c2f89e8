"""The one step between a Result and a file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure import explanation, statements, tables
from surveillance.disclosure.areas.fits import Protected
from surveillance.disclosure.areas.withholding import protect
from surveillance.disclosure.counts import Counts, filled
from surveillance.disclosure.release import Provenance, Release
from surveillance.disclosure.reliability import THRESHOLD, unreliable
from surveillance.disclosure.sums import aggregates, periods, rates
from surveillance.disclosure.sums.periods import Cells
from surveillance.inference import benchmark
from surveillance.inference.diagnostics import Diagnostics, diagnose
from surveillance.intake.accounting import account
from surveillance.methods.registry import NAMES, get_method
from surveillance.notices import Notice
from surveillance.result import Result
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study


def disclose(
    result: Result,
    step: int | None = None,
    audience: str = "public",
    threshold: int = THRESHOLD,
    per: int | None = None,
    above: float | None = None,
) -> Release:
    """Only the audience `internal`, spelled so, skips disclosure control."""
    step, study = result.selected if step is None else step, result.study
    shown = wording.Shown.of(result, step, per, above)
    layers = {**shown.layers, "versus_crude": benchmark.versus_crude(study)}
    then = [study.in_period(period) for period in range(len(shown.terms.periods))]
    written = {
        "clusters": result.clusters(step),
        "coefficients": result.coefficients(step),
        "path": result.path(),
    }
    written |= {name: table for name, table in shown.tables.items() if name != "regions" or len(table)}
    if study.merged is not None:
        written["merged_areas"] = study.merged[["area_id", "merged_id"]]
    whole = Release(
        audience="internal",
        threshold=threshold,
        step=step,
        about=study.about.model_copy(update={"warnings": tuple(wording.warnings(result))}),
        title=wording.default_title(study),
        provenance=_provenance(result, step),
        shapes=study.areas,
        shown=replace(shown, layers=layers, tables=written),
        periods=_period_layers(result, step, then),
        unreliable=unreliable(study),
        account=list(map(statements.exactly, account(study))),
    )
    if audience == "internal":
        return tables.with_rows(whole, study, {"audience": "internal"})
    return _public(result, whole, then)


def diagnostics_for(result: Result, release: Release) -> Diagnostics | None:
    """Public diagnostics hold only the areas that are shown, against their published fitted values."""
    whole = diagnose(result, release.step)
    if whole is None or release.audience == "internal":
        return whole
    if not (release.status == "withheld").any() and not release.tables["areas"]["rounded"].any():
        return whole
    rows, family = whole.areas["row"].to_numpy(), FAMILIES[result.study.kind]
    fitted = release.layers.get("fitted", release.shown.layer("adjusted"))[rows]
    areas = whole.areas[["row", "observed", "size"]].assign(fitted=fitted)
    areas = areas[(release.status[rows] == "ok") & np.isfinite(fitted)]
    gap = areas["observed"] - areas["fitted"]
    with np.errstate(divide="ignore", invalid="ignore"):
        deviance = family.deviance(
            areas["observed"] * areas["size"], areas["size"], family.link(areas["fitted"])
        )
    # The funnel's centre is the whole map's rate, and its ends are the smallest and largest samples.
    limits = whole.funnel["size"].between(areas["size"].min(), areas["size"].max())
    limits &= not Counts.of(result.study, release.threshold).sum_exposed(release.status == "withheld")
    summary = statements.details(whole.summary, release.threshold, 2)
    return Diagnostics(
        areas.assign(residual=np.sign(gap) * np.sqrt(np.nan_to_num(deviance))),
        whole.funnel[limits],
        dict.fromkeys(whole.summary) | summary,
    )


def _public(result: Result, whole: Release, then: list[Study]) -> Release:
    study, step, threshold = filled(result.study), whole.step, whole.threshold
    counts = Counts.of(result.study, threshold)
    cells = Cells.of(then, counts) if then else None
    areas = protect(result, step, dict(whole.layers), counts, cells.unsafe if cells else counts.small)
    cells = cells and cells.within(areas)
    hides_any = bool(areas.withheld.any() or (cells and cells.hidden.any()))

    written = _sums(result, whole, counts, areas, cells)
    over_time: dict[str, np.ndarray] = {}
    if cells:
        course = np.zeros((2, len(then)))
        if "course" in written:
            course = np.array([each["course"]["estimate"] for each in (whole.tables, written)], float)
        areas, over_time = periods.protect_periods(
            study, dict(whole.layers), whole.periods, cells, areas, course
        )
        if "start" in written["clusters"]:
            areas = aggregates.levels_in_time(study, areas, written["clusters"], threshold)
        over_time["status"] = _status(whole.periods["status"], cells.hidden)
        over_time["unreliable"] = whole.periods["unreliable"] & ~cells.hidden
    if "regions" in whole.tables:
        written["regions"] = rates.regions(result, step, whole.tables["regions"], counts, areas)

    digits = None if not hides_any else 2 if areas.total_is_secret else 3
    details = statements.details(dict(whole.details), threshold, digits)
    details["overall"] = rates.overall(study, whole.details["overall"], counts, areas)
    if "course" in written and not (now := written["course"].iloc[-1]).equals(
        whole.tables["course"].iloc[-1]
    ):
        details["overall"] = dict(zip(rates.OVERALL, now[list(rates.ESTIMATE)].dropna(), strict=False))
    about, people = whole.about, statements.has_patient_rows(whole.about.intake)
    warnings = tuple(statements.reworded(Notice.of(text), threshold, people) for text in about.warnings)
    penalties = {name: float(written["path"][name][step]) for name in whole.provenance.penalties}
    total_is_safe = not areas.total_is_secret and not counts.sum_exposed(counts.small)
    status = _status(whole.status, areas.withheld)
    public = replace(
        whole,
        audience="public",
        about=about.model_copy(
            update={"warnings": warnings, "intake": statements.intake(about.intake, threshold)}
        ),
        provenance=replace(whole.provenance, penalties=penalties),
        shown=replace(whole.shown, status=status, layers=areas.layers, tables=written, details=details),
        periods=over_time,
        unreliable=whole.unreliable & ~areas.withheld,
        account=statements.account(account(result.study), threshold, people, total_is_safe),
    )
    public = tables.with_rows(public, result.study, {"rounded": areas.rounded})
    return replace(
        public,
        withheld=explanation.what_is_withheld(whole, public, counts),
        advice=explanation.advice(public, is_merged=study.merged is not None),
    )


def _sums(
    result: Result, whole: Release, counts: Counts, areas: Protected, cells: Cells | None
) -> dict[str, pd.DataFrame]:
    """The tables that a rule shows to be safe. Any other is left out."""
    study, step, given = filled(result.study), whole.step, whole.tables
    hides_any = areas.withheld[result.rows].any() or (cells and cells.hidden.any())
    written = {
        "clusters": aggregates.clusters(result, step, counts, areas, cells),
        "coefficients": aggregates.coefficients(result, step, counts, areas),
        "path": aggregates.path(result) if hides_any else given["path"],
    }
    if set(aggregates.SUBGROUP_COLUMNS) <= set(given.get(aggregates.SUBGROUPS, ())):
        written[aggregates.SUBGROUPS] = aggregates.subgroups(
            study, given[aggregates.SUBGROUPS], written["clusters"], areas, counts.threshold
        )
    if "cluster_areas" in given:
        written["cluster_areas"] = given["cluster_areas"][["cluster", "area_id"]]
    if "merged_areas" in given:
        written["merged_areas"] = given["merged_areas"]
    if cells and "course" in given:
        written["course"] = periods.course(study, given["course"], cells, areas)
    return written


def _status(status: np.ndarray, withheld: np.ndarray) -> np.ndarray:
    return np.where(withheld & (status != "suppressed_in_source"), "withheld", status)


def _period_layers(result: Result, step: int, then: list[Study]) -> dict[str, np.ndarray]:
    if not then:
        return {}
    layers = {name: [study.observed[name] for study in then] for name in rates.COUNTED}
    for name in result.step(step).periods:
        layers[name] = [result.layer(name, step, period) for period in range(len(then))]
    layers["status"] = [study.areas["status"].to_numpy(object) for study in then]
    layers["unreliable"] = [unreliable(study) for study in then]
    return {name: np.array(rows) for name, rows in layers.items()}


def _provenance(result: Result, step: int) -> Provenance:
    method = get_method(result.method) if result.method in NAMES else None
    return Provenance(
        method=result.method,
        title=wording.method_title(result),
        description=wording.method_description(result, step),
        citations=method.citations if method else (),
        note=wording.method_note(result, step),
        settings=result.settings,
        axes=result.axes,
        penalties=dict(result.step(step).penalties),
        label=result.step(step).label,
        criterion=result.criteria[0] if result.criteria else None,
        selected=result.selected,
        steps=len(result.steps),
        main_layer=result.main_layer,
        reference=result.reference,
        fit_seconds=result.fit_seconds,
    )
