"""The one step between a Result and a file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surveillance import wording
from surveillance.disclosure import explanation, statements, tables
from surveillance.disclosure.public import matching_steps, public_result
from surveillance.disclosure.release import Provenance, Release
from surveillance.disclosure.reliability import THRESHOLD, unreliable
from surveillance.disclosure.table import public_table
from surveillance.inference import benchmark
from surveillance.intake.accounting import account, books
from surveillance.methods.registry import NAMES, get_method
from surveillance.result import Result
from surveillance.study import Study

COUNTED = ("cases", "total", "crude")


def for_audience(result: Result, audience: str, threshold: int = THRESHOLD) -> Result:
    """Only the audience `internal`, spelled so, skips disclosure control."""
    return result if audience == "internal" else public_result(result, threshold)


def step_for(result: Result, step: int | None, audience: str, threshold: int = THRESHOLD) -> int | None:
    """The step of the audience's fit that stands for a step of the analyst's."""
    seen = for_audience(result, audience, threshold)
    return step if step is None or seen is result else int(matching_steps(result, seen)[step])


def disclose(
    result: Result,
    step: int | None = None,
    audience: str = "public",
    threshold: int = THRESHOLD,
    per: int | None = None,
    above: float | None = None,
) -> Release:
    """`step` is one of the audience's own fit, as `for_audience` gives it."""
    secret, result = result, for_audience(result, audience, threshold)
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
        written["merged_areas"] = study.merged.filter(["area_id", "merged_id", "name"])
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
        account=list(map(statements.exactly, [*books(study), *account(study)])),
    )
    if audience == "internal":
        return tables.with_rows(whole, study, {"audience": "internal"})
    table = public_table(secret.study, threshold)
    public = replace(
        whole,
        audience="public",
        account=statements.account(secret.study.about, study, table),
        shown=replace(whole.shown, tables=written | {"pools": tables.pools(study, table)}),
    )
    public = tables.with_rows(public, study, {"rounded": _is_rounded(result, secret)})
    public = tables.with_pool_column(public, table)
    return replace(
        public,
        withheld=explanation.what_is_withheld(public, table),
        advice=explanation.advice(public, is_merged=study.merged is not None),
    )


def _is_rounded(public: Result, secret: Result) -> np.ndarray:
    """Per area that is shown: whether its direct rate or its share measured is coarse, or left out."""
    changed = [
        ~np.isclose(public.layer(name), secret.layer(name), rtol=1e-9, atol=0, equal_nan=True)
        for name in ("measured_share", *["direct"] * (secret.study.kind == "binomial"))
    ]
    if len(changed) > 1 and changed[1][public.status() == "ok"].any():
        changed[1] |= secret.layer("direct") > 0  # or a rate that is round by chance would be marked as exact
    return np.any(changed, axis=0) & (public.status() == "ok")


def _period_layers(result: Result, step: int, then: list[Study]) -> dict[str, np.ndarray]:
    if not then:
        return {}
    layers = {name: [study.observed[name] for study in then] for name in COUNTED}
    for name in result.step(step).periods:
        layers[name] = [result.layer(name, step, period) for period in range(len(then))]
    layers["versus_crude"] = [benchmark.versus_crude(study) for study in then]
    if "estimate" in layers:
        layers["versus"] = [benchmark.versus_in(result, step, period) for period in range(len(then))]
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
