"""The step that every kind of table shares: from all its rows to one account of what they count."""

from collections.abc import Collection

from surveillance.intake.recipe import Recipe
from surveillance.intake.records.rows import Rows
from surveillance.intake.records.screening import TOTALS
from surveillance.intake.report import Report
from surveillance.intake.structure import evidence, repeats, replay, versions
from surveillance.intake.structure.layout import Layout
from surveillance.intake.structure.totals import counted_once


def one_account(
    rows: Rows, chosen: Collection[str], recipe: Recipe, report: Report
) -> tuple[Rows, Layout | None]:
    """Without duplicates or earlier versions, and with either a total or its parts."""
    if layout := Layout.of(rows, chosen, recipe):
        if recipe.findings:
            replay.refuse_unforeseen(rows, layout, recipe, report)
        again = repeats.duplicates(rows, layout, recipe, report)
        rows, layout = rows.without(again, "duplicates"), layout.take(~again)
        evidence.note_echoes(layout, report)
        stated = [
            each for name, each in layout.roles.items() if each.role == "version" and name not in chosen
        ]
        if not (stated or recipe.findings) and (found := evidence.find_versions(rows, layout, recipe)):
            stated = [found]
        for version in stated:
            old = versions.superseded(layout, version, report)
            rows, layout = rows.without(old, versions.EARLIER), layout.take(~old)
            layout = layout.without(version.column)
        repeats.refuse_measures(layout, recipe)
        keep = counted_once(layout, recipe, report)
        rows, layout = rows.without(~keep, TOTALS), layout.take(keep)
        rows = rows.without_columns(each.column for each in stated)
    latest = versions.without_earlier_dates(rows, layout, recipe, report)
    return latest, layout if latest is rows else Layout.of(latest, chosen, recipe)
