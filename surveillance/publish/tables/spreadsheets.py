"""Tables as CSV and XLSX, in which users' text stays text, with their data dictionary."""

import io
import re

import pandas as pd

from surveillance.disclosure.release import Release
from surveillance.layers import LAYERS

# What is not a layer, or means something else in one table, under "table.column" or "column".
MEANINGS = {
    "area_id": "The area's ID in the boundary file, as text.",
    "name": "The area's name in the boundary file, if it has one.",
    "status": "ok, no_data, suppressed_in_source, excluded, or withheld to protect a small count.",
    "unreliable": "True if the crude rate rests on too few people or has too wide an interval to present.",
    "rounded": "True if the estimates or test results were coarsened or left out to protect a withheld area.",
    "audience": "Internal: the file holds unsuppressed small counts and is not for publication.",
    "clusters.cluster": "The cluster's number; 1 is the strongest.",
    "clusters.p_value": "The chance of so strong a cluster if there were none.",
    "direction": "Whether the cluster is high or low.",
    "areas": "How many areas it holds.",
    "observed": "Cases observed in the cluster (weighted, if the study has weights), or its mean.",
    "expected": "Cases, or the mean, expected if there were no cluster.",
    "statistic": "The method's measure of the cluster's strength.",
    "significant": "True if the p-value is within the significance level. Only those clusters are mapped.",
    "term": "The covariate, or its level against the reference level.",
    "estimate": "The coefficient: a log odds ratio, a log ratio or a difference.",
    "se": "The standard error of the estimate.",
    "coefficients.lower": "The lower end of the estimate's 95% interval.",
    "coefficients.upper": "The upper end of the estimate's 95% interval.",
    "log_likelihood": "How well the step fits; higher is closer to the data.",
    "df": "Degrees of freedom that the step uses.",
    "aic": "Akaike's information criterion; lower is better.",
    "bic": "The Bayesian information criterion; lower is better.",
    "gcv": "Generalised cross-validation; lower is better.",
    "dic": "The deviance information criterion; lower is better.",
    "effective_df": "Degrees of freedom that the shrunken area effects use as well.",
    "zones": "How many zones the step has.",
    "selected": "True for the step that the criterion chose.",
    "cluster_subgroups.cluster": "The cluster's number; 0 is the whole map.",
    "covariate": "The covariate that defines the subgroup.",
    "level": "The subgroup.",
    "rate": "The subgroup's cases over its total.",
}

_FORMULA = re.compile(r"^(?=\s*[=@+-]|[\t\r])(?![+-]?\d+\.?\d*$)")


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    words = {name: column.map(_inert) for name, column in table.items() if _holds_text(column)}
    table = table.assign(**words).rename(columns=_inert)
    return table.to_csv(index=False, lineterminator="\n").encode()


def dictionary(release: Release, axes: dict[str, str]) -> pd.DataFrame:
    """One row for each column of each table."""

    def meaning(table: str, column: str) -> str:
        if table == "path" and column in release.penalties:
            return f"The step's value of: {axes.get(column, column)}."
        layer = LAYERS[column].meaning if column in LAYERS else "A further figure that the method reports."
        return MEANINGS.get(f"{table}.{column}") or MEANINGS.get(column, layer)

    rows = [
        (name, column, meaning(name, column)) for name, table in release.tables.items() for column in table
    ]
    return pd.DataFrame(rows, columns=["table", "column", "meaning"])


def as_workbook(release: Release, about: list[str], axes: dict[str, str]) -> bytes:
    """A sheet of notes, one for each table that has rows, and the dictionary."""
    import xlsxwriter

    content = io.BytesIO()
    plain = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    tables = {name: table for name, table in release.tables.items() if len(table)}
    with xlsxwriter.Workbook(content, plain) as book:
        head = book.add_format({"bold": True, "bottom": 1, "bg_color": "#eef1f5"})
        text, wrapped = book.add_format({"num_format": "@"}), book.add_format({"text_wrap": True})
        notes = book.add_worksheet("INTERNAL" if release.audience == "internal" else "about")
        notes.set_column(0, 0, 120, wrapped)
        for row, line in enumerate(about):
            notes.write_string(row, 0, line, head if row == 0 else wrapped)
        for name, table in (tables | {"dictionary": dictionary(release, axes)}).items():
            sheet = book.add_worksheet(name[:31])
            sheet.set_header(f"&C{release.notice}")
            sheet.freeze_panes(1, 1)
            for place, (title, column) in enumerate(table.items()):
                is_text = _holds_text(column)
                width = column.astype(str).str.len().max() if is_text else 9
                sheet.set_column(
                    place, place, min(max(len(title), width) + 2, 110), text if is_text else None
                )
                sheet.write_string(0, place, title, head)
                # `write` would run "{=1+1}" as an array formula, whatever the workbook's options.
                write = sheet.write_string if is_text else sheet.write
                for row, value in enumerate(column.astype(object).where(column.notna(), ""), 1):
                    if value != "":
                        write(row, place, str(value) if is_text or abs(value) == float("inf") else value)
    return content.getvalue()


def _holds_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def _inert(value: object) -> object:
    return _FORMULA.sub("'", value, count=1) if isinstance(value, str) else value
