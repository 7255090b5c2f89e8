"""The report's tables, as text."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure.release import Release
from surveillance.disclosure.sums.aggregates import SUBGROUPS
from surveillance.publish.maps.classes import MARKS
from surveillance.study import Study
from surveillance.wording import Unit, p_text, unit_of

MOST_ROWS = 100

Column = tuple[str, str, Callable[[float], str]]  # heading, name in the table, how a value is written


@dataclass(frozen=True)
class Table:
    head: list[str]
    rows: list[list[str]]
    words: int  # how many columns of text come before the numbers
    note: str


def findings(study: Study, release: Release) -> dict[str, Table]:
    """The tables that this result has, under their headings."""
    tables = {}
    if "cluster" in release.layers:
        tables["Clusters"] = _clusters(study, release)
    elif "flag" in release.layers:
        tables["Outliers"] = _outliers(study, release)
    if SUBGROUPS in release.tables and study.covariates:
        tables["Rates by subgroup"] = _subgroups(study, release)
    return tables | {"Coefficients": _coefficients(study, release)}


def quality(release: Release) -> Table:
    labels = wording.STATUS_LABELS | {"ok": "Analysed and shown"}
    numbers = {label: (release.status == name).sum() for name, label in labels.items()}
    numbers["Shown, but with an unreliable crude rate"] = release.tables["areas"]["unreliable"].sum()
    rows = [[label, f"{number:,}"] for label, number in numbers.items() if number]
    return Table(["Status", "Areas"], rows, 1, "")


def _outliers(study: Study, release: Release) -> Table:
    table = release.tables["areas"]
    table = table[table["flag"] != ""].assign(size=lambda rows: -rows["effect"].abs())
    table = table.sort_values(["flag", "q_value", "size"], kind="stable")
    name = table["name"].where(table["name"] == "", table["name"] + " (" + table["area_id"] + ")")
    marks = {mark.label.lower(): f"{mark.symbol}\N{NO-BREAK SPACE}{mark.label}" for mark in MARKS.values()}
    words = {
        "Area": name.mask(name == "", table["area_id"])
        + np.where(table["unreliable"].fillna(False), " †", ""),
        "Flag": table["flag"].map(marks),
    }
    rate = unit_of(study).text
    trend = "adjusted" if table["adjusted"].notna().any() else "baseline"
    columns: list[Column] = [
        ("Cases", "cases", _count),
        (wording.layer_title(study, "total"), "total", unit_of(study, "total").text),
        ("Observed", "crude", rate),
        ("Trend", trend, rate),
        ("Effect", "effect", unit_of(study, "effect").text),
        ("p", "p_value", p_text),
        ("q", "q_value", p_text),
    ]
    scale = {"binomial": "log odds ratio", "poisson": "log ratio", "gaussian": "difference"}[study.kind]
    notes = [f"The effect is the {scale} against what was expected."]
    notes += ["† The observed rate is unreliable."] * bool(table["unreliable"].any())
    return _table(release, table, words, columns, " ".join(notes), "No area was flagged.", "areas.csv")


def _clusters(study: Study, release: Release) -> Table:
    table, amount = release.tables["clusters"], unit_of(study).text if study.kind == "gaussian" else _count
    tested = table.get("significant", True)
    words = {
        "Cluster": table["cluster"].astype(str) + np.where(tested, "", " (not significant)"),
        "Direction": table["direction"].astype(str).str.capitalize(),
    }
    columns: list[Column] = [
        ("Areas", "areas", _count),
        ("Observed", "observed", amount),
        ("Expected", "expected", amount),
        ("Statistic", "statistic", Unit().text),
        ("p", "p_value", p_text),
    ]
    return _table(release, table, words, columns, "", "No cluster was found.", "clusters.csv")


def _subgroups(study: Study, release: Release) -> Table:
    table = release.tables[SUBGROUPS]
    words = {
        "Where": table["cluster"].map(lambda number: f"Cluster {number}" if number else "Whole map"),
        "Subgroup": (table["covariate"] + " = " + table["level"]).replace("all = all", "Everyone"),
    }
    total = (wording.layer_title(study, "total"), "total", _count)
    columns: list[Column] = [("Cases", "cases", _count), total, ("Rate", "rate", unit_of(study).text)]
    return _table(release, table, words, columns, "", "There are no subgroups.", f"{SUBGROUPS}.csv")


def _coefficients(study: Study, release: Release) -> Table:
    table = release.tables["coefficients"]
    heading = {"binomial": "Odds ratio", "poisson": "Rate ratio", "gaussian": "Difference"}[study.kind]
    digits = 4 if (table["se"] < 0.01).any() else 3

    def text(value: float) -> str:
        shown = value if study.kind == "gaussian" else np.exp(min(value, 700))
        return "–" if np.isnan(value) else f"{shown:#.{digits}g}".rstrip(".")

    columns: list[Column] = [(heading, "estimate", text), ("95% from", "lower", text), ("to", "upper", text)]
    note = "A level is compared with its covariate's reference level, and a number is per unit."
    words = {"Term": table["term"].astype(str).str.replace("=", " = ", n=1)}
    return _table(
        release, table, words, columns, note, "This fit estimates no coefficients.", "coefficients.csv"
    )


def _table(
    release: Release,
    table: pd.DataFrame,
    words: dict[str, pd.Series],
    columns: list[Column],
    note: str,
    empty: str,
    file: str,
) -> Table:
    """Columns without any value are left out, and a long table points to its file."""
    if table.empty:
        return Table([], [], 0, empty)
    columns = [column for column in columns if table[column[1]].notna().any()]
    numbers = {heading: table[name].astype(float).map(write) for heading, name, write in columns}
    for heading in {"p", "q"} & set(numbers) if "rounded" in table else ():  # they were rounded up
        numbers[heading] = numbers[heading].mask(table["rounded"], "≤ " + numbers[heading])
    cells = pd.DataFrame(words | numbers).head(MOST_ROWS)
    if release.audience == "public" and (cells == "–").any(axis=None):
        note += " A dash marks a figure that is withheld."
    if len(table) > MOST_ROWS:
        note += f" These are the first {MOST_ROWS} of {len(table):,} rows; {file} has them all."
    return Table(list(cells), cells.to_numpy().tolist(), len(words), note.strip())


def _count(value: float) -> str:
    return Unit(decimals=int(value % 1 != 0)).text(value)
