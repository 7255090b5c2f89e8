"""The model behind the map: its coefficients, its further tables, its scores and how it works."""

from typing import Any

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from callbacks.charts.penalty_charts import criterion_label
from callbacks.shell import tables
from callbacks.shell.scene import Fit
from callbacks.shell.view import View
from surveillance import wording
from surveillance.methods.registry import get_method
from surveillance.result import WORKING_TABLES

SHOWN_ELSEWHERE = ("cluster_areas", "course")
EFFECTS = {"binomial": "Odds ratio", "poisson": "Rate ratio", "gaussian": "Difference"}
SCORE_NAMES = {"log_likelihood": "Log-likelihood", "df": "Degrees of freedom"}


def content(view: View) -> list[Component]:
    fit = view.fit()
    result, method = fit.result, get_method(fit.result.method)
    scores = {
        SCORE_NAMES.get(name) or criterion_label(name): score
        for name, score in result.step(fit.step).scores.items()
    }
    details = {heading(name): value for name, value in result.details.items() if name != "caveat"}
    return [
        _coefficients(fit),
        *([] if fit.has("cluster") or fit.has("alert") else further_tables(fit)),
        section(
            "This fit",
            html.P(wording.method_note(*fit)),
            facts(scores | details | {"Seconds to fit": round(result.fit_seconds, 1)}),
        ),
        section(
            "How it works",
            html.P(wording.method_description(*fit)),
            *(html.P(citation, className="hint") for citation in method.citations),
        ),
    ]


def section(title: str, *content: Any) -> html.Section:
    return html.Section([html.H2(title), *content], className="stack section")


def facts(values: dict[str, Any]) -> html.Dl:
    """Names and single values. Lists, and values that are missing, are left out."""
    single = {name: value for name, value in values.items() if np.isscalar(value)}
    shown = {name: _text(value) for name, value in single.items() if pd.notna(value) and value != ""}
    return html.Dl(
        [part for name, text in shown.items() for part in (html.Dt(name), html.Dd(text))], className="facts"
    )


def heading(name: str) -> str:
    return name.replace("_", " ").capitalize().replace(" sd", " SD")


def effects(fit: Fit) -> pd.DataFrame:
    """The coefficients as analysts report them: as ratios, unless the outcome is continuous."""
    table = fit.result.coefficients(fit.step)
    table = table[table["term"].str.strip("()").str.lower() != "intercept"]
    values = table[["estimate", "lower", "upper"]].astype(float)
    if fit.result.study.kind != "gaussian":
        values = np.exp(values.clip(upper=700))
    rows = []
    for term, (estimate, lower, upper) in zip(table["term"], values.to_numpy(), strict=True):
        # Enough decimals to tell the limits apart, which an effect per year or per dollar needs.
        decimals = int(np.clip(1 - np.floor(np.log10(upper - lower)), 2, 9)) if upper > lower else 2
        unit = wording.Unit(decimals=decimals)
        interval = f"{unit.text(lower)} to {unit.text(upper)}" if np.isfinite(lower) else "–"
        rows.append((term.replace("=", ": ", 1), unit.text(estimate), interval))
    return pd.DataFrame(rows, columns=["term", "estimate", "interval"])


def _coefficients(fit: Fit) -> html.Section:
    table, study = effects(fit), fit.result.study
    if table.empty:
        reason = (
            "This method reports no effects for the covariates."
            if study.covariates
            else "This study has no covariates. Name some when you start a new study, to adjust for them."
        )
        return section("Covariates", html.P(reason, className="hint"))
    columns = [
        tables.text("term", "Covariate", wrapText=True, autoHeight=True, cellClass="wrapped"),
        tables.text("estimate", EFFECTS[study.kind], 74, **tables.FIGURES),
        tables.text("interval", "95% interval", 112, **tables.FIGURES),
    ]
    note = f"Compared with {'; '.join(fit.result.reference)}." if fit.result.reference else ""
    if "bootstrap" in fit.result.settings:
        resampled = fit.has("lower")
        note += (
            " Intervals are from the bootstrap."
            if resampled
            else " Intervals take this fit's zones and flags as given, so they may be too narrow."
        )
    return section("Covariates", tables.table(table, columns), html.P(note, className="hint"))


def further_tables(fit: Fit) -> list[html.Section]:
    sections = []
    for name, table in fit.result.step(fit.step).tables.items():
        if table.empty or name in (*SHOWN_ELSEWHERE, *WORKING_TABLES):
            continue
        if "cluster" in table:  # cluster 0 is the map as a whole, and comes last
            table = table.sort_values("cluster", key=lambda number: number == 0, kind="stable")
            table["cluster"] = table["cluster"].astype(str).replace("0", "Map")
        table = table.drop(columns="rounded", errors="ignore").dropna(axis="columns", how="all")
        unit = wording.Terms.of_study(fit.result.study).unit()
        table = table.assign(rate=unit.scaled(table["rate"])) if "rate" in table else table
        counts_last = sorted(table, key=lambda field: field in ("cases", "total"))
        columns = [column(table[field], unit if field == "rate" else None) for field in counts_last]
        sections.append(section(heading(name), tables.table(table, columns)))
    return sections


def column(values: pd.Series, unit: wording.Unit | None = None) -> tables.Column:
    name = str(values.name)
    if not pd.api.types.is_numeric_dtype(values):
        longest = max(len(name), values.astype(str).str.len().max())
        return tables.text(name, heading(name), min(6 * int(longest) + 12, 110))
    if "_value" in name:
        return tables.probability(name, name.replace("_", "-", 1).replace("_", ", "))
    return tables.number(name, heading(name) + (unit.suffix.strip("%") if unit else ""), unit)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, str):
        return value
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 else f"{value:.3g}"
