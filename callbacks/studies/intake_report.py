"""What intake did with the files: shown before a study is saved, and again for an open one."""

import re
from typing import Any

import pandas as pd
from dash import Dash, html
from dash.development.base_component import Component
from flask import Response

from callbacks.shell import dialogs, session
from surveillance.about import Book, Match, Weights
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import counted, listed
from surveillance.notices import Notice
from surveillance.study import Study
from workers.paths import NotFound

BMI_CLASSES = {
    "not_overweight": "Not overweight",
    "overweight": "Overweight",
    "obesity": "Obesity, not severe",
    "severe": "Severe obesity",
    "no_bmi": "Not classified: no BMI",
    "implausible": "Dropped: implausible value",
    "no_age_or_sex": "Not classified: no age or sex",
    "outside_ages": "Left out: not aged 2 to 19",
}


def report(
    study: Study,
    download_href: str,
    *,
    roll_up: Component | None = None,
    trimming: Component | None = None,
    offers: dict[str, Component] | None = None,
) -> Component:
    """The controls go beside the match and the weights, and `offers` under the warnings of their kinds."""
    about = study.about
    match, sections = about.match, []
    if used := _columns(about.recipe):
        sections.append(_section("Columns used", html.P(used)))
    if match:
        sections.append(_match(match, download_href, roll_up, study))
    diagnosed = {diagnosis.text for diagnosis in match.diagnoses} if match else set()
    if warnings := [warning for warning in study.about.warnings if warning not in diagnosed]:
        pairs = [(_caution(text), (offers or {}).get(Notice.of(text).kind)) for text in warnings]
        sections.append(_section("Warnings", *(part for pair in pairs for part in pair if part is not None)))
    figures = [_books(about.books)] if about.books else []
    figures += [_bmi(about.bmi)] if about.bmi else []
    figures += [_weights(about.weights, trimming)] if about.weights else []
    if figures:
        sections.append(html.Div(figures, className="report-pair"))
    if notes := about.notes:
        sections.append(_section("What was done", html.Ul([html.Li(without_flags(note)) for note in notes])))
    nothing = html.P("This study was not read from files, so nothing had to be matched.", className="hint")
    return html.Div(sections or nothing, className="report")


def no_match(message: str, match: Match, download_href: str, roll_up: Component | None) -> Component:
    """The report where no row found its area."""
    advice = None if match.diagnoses else _caution(message)
    return html.Div([_match(match, download_href, roll_up), advice], className="report")


def unmatched_file(match: Match, study_id: str | None = None) -> Response:
    from surveillance.publish.tables.spreadsheets import as_csv

    rows = [(area_id, "table") for area_id in match.unmatched_ids]
    rows += [(area_id, "boundaries") for area_id in match.unmatched_areas]
    session.audit("export", study_id, file="unmatched.csv", audience="internal")
    attachment = {"Content-Disposition": "attachment; filename=unmatched.csv"}
    return Response(
        as_csv(pd.DataFrame(rows, columns=["id", "only_in"])), headers=attachment, mimetype="text/csv"
    )


def without_flags(message: str) -> str:
    """Intake's messages also serve the command line. On the page, options go by their labels."""

    def label(flag: re.Match[str]) -> str:
        field = Recipe.model_fields.get(flag[1].replace("-", "_"))
        return f"“{field.title}”" if field else flag[0]

    message = re.sub(r" \(--[a-z][a-z-]*(?: [^()]*)?\)", "", message)
    return re.sub(r"(?<![\w'-])--([a-z][a-z-]*)", label, message)


def register(app: Dash) -> None:
    @app.server.get("/studies/<study_id>/unmatched.csv")
    def unmatched(study_id: str) -> Response:
        if not (match := session.open_study(study_id).about.match):
            raise NotFound("match report")
        return unmatched_file(match, study_id)


def _columns(recipe: dict[str, Any]) -> str:
    """As in "Cases: obese · Total: measured", for every option that names columns or filters rows."""
    named = []
    for name, field in Recipe.model_fields.items():
        about: Any = field.json_schema_extra or {}
        if (choice := recipe.get(name)) and (name == "where" or about.get("metavar") in ("COL", "COLS")):
            named.append(f"{field.title}: {choice if isinstance(choice, str) else ', '.join(choice)}")
    return " · ".join(named)


def _match(
    match: Match, download_href: str, roll_up: Component | None, study: Study | None = None
) -> Component:
    ids, areas, share = match.unmatched_ids, match.unmatched_areas, match.lost_share
    tiles = {
        "Areas matched": f"{match.matched:,} of {match.areas:,}",
        "Table IDs with no area": f"{len(ids):,}",
        "Areas with no rows": f"{len(areas):,}",
        f"{match.unit.capitalize()} left out": "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}",
    }
    lines = [
        f"Only in the table, column '{match.id}': {listed(ids)}." * bool(ids),
        f"Only in the boundaries, column '{match.area_id}': {listed(areas)}." * bool(areas),
        f"No area ID at all: {counted(match.rows_without_id, 'row')}." * bool(match.rows_without_id),
    ]
    return _section(
        "The match between table and boundaries" if match.matched else "Nothing matched",
        _tiles(tiles),
        html.P(_overall(study)) if study else None,
        *(_caution(diagnosis.text) for diagnosis in match.diagnoses),
        roll_up,
        *(html.P(line) for line in lines if line),
        html.A("Download the unmatched IDs", href=download_href, download="unmatched.csv")
        if ids or areas
        else None,
    )


def _overall(study: Study) -> str:
    """A headline figure, by which a wrong column gives itself away."""
    from surveillance.intake.accounting import account

    return account(study)[-1]


def _books(by_unit: dict[str, Book]) -> Component:
    books = {unit.capitalize(): book for unit, book in by_unit.items()}
    reasons = dict.fromkeys(reason for each in books.values() for reason in each.set_aside)
    lines = {
        "Used": [each.used for each in books.values()],
        **{f"Set aside: {why}": [each.set_aside.get(why, 0) for each in books.values()] for why in reasons},
        "Read in all": [each.read for each in books.values()],
    }
    rows = [(name, *(f"{count:,.0f}" for count in counts)) for name, counts in lines.items()]
    return _section("The table's rows", dialogs.table(("What became of them", *books), rows))


def _bmi(counts: dict[str, int]) -> Component:
    rows = [(label, f"{counts[name]:,.0f}") for name, label in BMI_CLASSES.items() if name in counts]
    return _section("BMI on the CDC growth chart", dialogs.table(("Class", "Rows"), rows))


def _weights(weights: Weights, trimming: Component | None) -> Component:
    spread = weights.spread
    sizes = {
        "Sample size, all areas": (weights.measured, weights.effective_size),
        "Sample size, median area": (weights.median_area_size, weights.median_area_effective_size),
    }
    rows: list[tuple[str, ...]] = []
    if weights.rate_before is not None and weights.rate_after is not None:
        rows.append(("Overall rate", _rate(weights.rate_before), _rate(weights.rate_after)))
    rows += [(label, *(f"{size:,.0f}" for size in pair)) for label, pair in sizes.items() if None not in pair]
    return _section(
        "Weights",
        dialogs.table(("Figure", "Before weighting", "After (effective)"), rows),
        html.P(
            "Averaged by area and stratum, "
            f"weights run from {spread.smallest:.2f} to {spread.largest:.2f} times their mean; "
            f"half are between {spread.lower_quartile:.2f} and {spread.upper_quartile:.2f}. "
            f"Patients with no measure: {weights.unmeasured:,.0f}."
        ),
        html.P(f"Strata with nobody measured: {listed(empty, 20)}.")
        if (empty := weights.empty_strata)
        else None,
        trimming,
    )


def _rate(rate: float) -> str:
    return f"{rate:.1%}" if rate >= 0.01 else f"{rate * 100_000:,.1f} per 100,000"


def _section(title: str, *content: Component | None) -> Component:
    return html.Section([html.H3(title), *content])


def _caution(text: str) -> Component:
    return html.P(without_flags(text), className="caution")


def _tiles(figures: dict[str, str]) -> Component:
    return html.Dl(
        [html.Div([html.Dt(name), html.Dd(text)]) for name, text in figures.items()], className="report-tiles"
    )
