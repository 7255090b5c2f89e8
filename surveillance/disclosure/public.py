"""The public fit: the analyst's method and settings on the public study, and then the listed findings.

Whatever a method computes there is safe, so a new method, layer or table needs no rule.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from surveillance.analysis import Analysis
from surveillance.disclosure import explanation, statements, strata
from surveillance.disclosure.alerts import with_alerts
from surveillance.disclosure.completion import public_study
from surveillance.disclosure.findings import EVIDENCE, VERDICTS, Findings, Layers
from surveillance.disclosure.groups import describes_people, public_groups
from surveillance.disclosure.reliability import THRESHOLD, is_small
from surveillance.disclosure.table import public_table
from surveillance.disclosure.verdicts import Verdicts
from surveillance.errors import InputError
from surveillance.inference.cluster_tests import pooled_layers
from surveillance.inference.estimates.whole_map import everyone, overall
from surveillance.inference.expected import expected_sums
from surveillance.inference.standardisation import observed_layers
from surveillance.method import data_behind
from surveillance.methods.registry import NAMES, get_method
from surveillance.result import Result, Step
from surveillance.study import Study

T = TypeVar("T")

_POOLED = ("adjusted", "fitted", "effect", "relative_risk")  # a cluster test's layers, given its clusters

_fits: WeakKeyDictionary[Result, dict[int, Result]] = WeakKeyDictionary()
_locks: WeakKeyDictionary[Result, threading.Lock] = WeakKeyDictionary()


def public_result(result: Result, threshold: int = THRESHOLD) -> Result:
    """What may be published of a result, as a Result. It is kept as long as `result` is."""
    with _locks.setdefault(result, threading.Lock()):  # all of a page's panels ask at once
        known = _fits.setdefault(result, {})
        if threshold not in known:
            known[threshold] = _public(result, threshold)
        return known[threshold]


def remember(result: Result, threshold: int, public: Result) -> None:
    """Keep what `public_result` gave in another process."""
    _fits.setdefault(result, {})[threshold] = public


def matching_steps(result: Result, other: Result) -> np.ndarray:
    """For each step, the one of `other` that is most like it. Each fit chooses its own penalties to try."""
    names = list(result.step().penalties)
    if not names:
        found = np.minimum(np.arange(len(result.steps)), len(other.steps) - 1)
    else:
        own, theirs = (
            np.log(
                np.clip([[step.penalties.get(name, 1) for name in names] for step in each.steps], 1e-12, 1e12)
            )
            for each in (result, other)
        )
        found = np.abs(own[:, None] - theirs).sum(axis=2).argmin(axis=1)
    found[result.selected] = other.selected
    return found


def _public(result: Result, threshold: int) -> Result:
    table, secret, layers = public_table(result.study, threshold), result.study, result.step().layers
    is_safe = not (table.hides_any or strata.has_small_stratum(secret, table.entry, threshold))
    study = replace(secret, cells=secret.cells.assign(pool=0)) if is_safe else public_study(secret, table)
    study = replace(study, about=statements.about(secret.about, threshold, table.hides_zeros), related=())
    findings = Findings(result, study, data_behind(replace(result, study=study)), threshold)

    if is_safe:
        fit = result
    elif result.method not in NAMES or ("cluster" in layers and "estimate" not in layers):
        fit = _tests_alone(findings)
    else:
        fit = _refitted(result, study.unmasked)
    joining = _Joining(findings, fit.rows, is_safe)
    steps = tuple(map(joining.step, fit.steps, matching_steps(fit, result)))
    cautions = explanation.cautions(table)
    warnings = (*(statements.reworded(each, threshold) for each in fit.notices), *cautions)
    if cautions:  # a caveat stays with every map
        caveat = " ".join(filter(None, [fit.details.get("caveat"), *cautions]))
        fit = replace(fit, details=fit.details | {"caveat": caveat})
    return replace(fit, study=study, steps=steps, warnings=warnings, fit_seconds=result.fit_seconds)


def _refitted(result: Result, study: Study) -> Result:
    if study.about.cases_only and result.settings.get("period"):
        raise InputError(
            "One period of a list of cases is compared with the hidden counts of the others, so its map "
            "cannot be public. Publish a scan through time, or give --population."
        )
    fields = get_method(result.method).settings.model_fields
    known = {field.alias or name for name, field in fields.items()}  # an earlier release may have had others
    return Analysis.of(study, result.method, {k: v for k, v in result.settings.items() if k in known}).run()


def _tests_alone(findings: Findings) -> Result:
    """A test that estimates nothing is not run again: its clusters are findings, and the rest is observed."""
    result, data = findings.secret, findings.data
    blank, observed = np.full(data.size, np.nan), observed_layers(data)[0]
    steps = tuple(
        Step(
            {},
            {},
            observed | {name: blank for name in step.layers if name in _POOLED and "cluster" in step.layers},
            label=step.label * (len(result.steps) > 1),
        )
        for step in result.steps
    )
    details = {name: value for name, value in result.details.items() if isinstance(value, str | bool)}
    whole = {"overall": overall(everyone(data))}
    warnings = tuple(filter(statements.is_in_words, result.notices))
    return replace(result, rows=data.rows, steps=steps, details=details | whole, warnings=warnings)


class _Joining:
    """Lays the findings over the steps of the public fit, whose analysed areas are `rows`.

    Steps share arrays and tables, so each is converted once and the answers are shared too.
    """

    def __init__(self, findings: Findings, rows: np.ndarray, is_safe: bool) -> None:
        self.findings, self.rows, self.is_safe = findings, rows, is_safe
        self.observed = {name: values[rows] for name, values in _observed(findings, is_safe).items()}
        self.verdicts = Verdicts(findings, rows)
        secret = findings.secret.study
        # With no small cell, no group is small. But the people behind means are checked over all periods.
        is_secret = describes_people(secret) and (not is_safe or secret.kind == "gaussian")
        self.groups = {"groups": public_groups(secret, findings.table)} if is_secret else {}
        self._done: dict[tuple[int, ...], tuple] = {}

    def step(self, step: Step, source: int) -> Step:
        """`source` is the step of the confidential fit that this one stands for."""
        findings, tables = self.findings, step.tables | self.groups
        secret = findings.secret.step(source)
        layers = step.layers | {name: each for name, each in self.observed.items() if name in step.layers}
        if "cluster_subgroups" in secret.tables and not self.is_safe:
            tables["cluster_subgroups"] = self._once(findings.subgroups, secret.tables["cluster_subgroups"])
        step = replace(step, layers=layers, tables=tables)
        if "alerts" in tables:
            return with_alerts(step, findings, self.rows)
        if self.is_safe:
            return step
        step = self.verdicts.without_guesses(step)
        if "course" in tables:
            tables["course"] = self._once(_exact_counts, tables["course"], findings.study)
        if secret.coefficients is not None:
            step = replace(step, coefficients=self._once(findings.coefficients, secret.coefficients))
        return (
            self._with_clusters(step, source)
            if "cluster" in secret.layers
            else self._with_flags(step, secret)
        )

    def _with_clusters(self, step: Step, source: int) -> Step:
        data, found = self.findings.data, self.findings.clusters(source)
        layers = step.layers | {name: values[self.rows] for name, values in found.layers.items()}
        if "estimate" not in layers:
            pooled = pooled_layers(data, self._once(expected_sums, data), layers["cluster"])
            # A cluster that the published counts cannot size is not painted as if it were ordinary.
            is_unsized = np.isin(layers["cluster"], _unsized(found.clusters, self.findings.study))
            layers |= {
                name: values if name == "adjusted" else np.where(is_unsized, np.nan, values)
                for name, values in pooled.items()
                if name in layers
            }
        periods = step.periods | {name: values[:, self.rows] for name, values in found.periods.items()}
        tables = step.tables | found.tables
        return replace(step, layers=layers, periods=periods, clusters=found.clusters, tables=tables)

    def _with_flags(self, step: Step, secret: Step) -> Step:
        def laid_over(own: Layers, theirs: Layers) -> Layers:
            names = [name for name in VERDICTS if name in own and name in theirs]
            return own | {
                name: self._once(self.findings.verdicts, own[name], self.rows, theirs[name]) for name in names
            }

        layers = laid_over(step.layers, secret.layers)
        if "flag" in layers and (differs := layers["flag"] != step.layers["flag"]).any():
            # The public fit's own evidence would contradict such a flag.
            layers |= {name: np.where(differs, np.nan, layers[name]) for name in EVIDENCE if name in layers}
        return replace(step, layers=layers, periods=laid_over(step.periods, secret.periods))

    def _once(self, convert: Callable[..., T], *sources: object) -> T:
        key = (hash(convert), *map(id, sources))
        if key not in self._done:
            self._done[key] = convert(*sources), sources  # keeping the sources keeps their IDs unique
        return self._done[key][0]


def _observed(findings: Findings, is_safe: bool) -> Layers:
    """The layers that need no model. A withheld area has none, as they would only restate its stand-in."""
    study, layers = findings.study, {}
    for name, values in observed_layers(findings.data)[0].items():
        layers[name] = np.full(len(study.areas), np.nan)
        layers[name][findings.data.rows] = values
    layers |= {} if is_safe else findings.direct
    if "measured_share" in layers:
        layers["measured_share"][is_small(study.by_area(study.cells["unmeasured"]), findings.threshold)] = (
            np.nan
        )
    is_shown = (study.areas["status"] == "ok").to_numpy()
    return {name: np.where(is_shown, values, np.nan) for name, values in layers.items()}


def _unsized(clusters: pd.DataFrame | None, study: Study) -> list[int]:
    """The numbers of the clusters that have neither a count nor a relative risk. Means have no risk."""
    if clusters is None or "relative_risk" not in clusters or study.kind == "gaussian":
        return []
    return clusters["cluster"][clusters[["observed", "relative_risk"]].isna().all(axis=1)].tolist()


def _exact_counts(course: pd.DataFrame, study: Study) -> pd.DataFrame:
    """A sum of stand-ins is safe, but must not pass for a count."""
    is_exact = study.has_exact_sum(study.cells["period"].to_numpy(), len(course))
    counts = course[["cases", "total", "crude"]].round({"cases": 6, "total": 6})
    return course.assign(**{name: values.where(is_exact) for name, values in counts.items()})
