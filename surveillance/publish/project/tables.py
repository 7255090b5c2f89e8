"""All indicators in one CSV file, and in one workbook."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd

from surveillance.publish.options import printable
from surveillance.publish.project.chapter import Chapter
from surveillance.publish.project.measure import REMARKS, Measure, Readings
from surveillance.publish.tables.region_codes import with_region_codes
from surveillance.publish.tables.spreadsheets import as_csv
from surveillance.publish.tables.workbook import MOST_ROWS, Column, readable, write_workbook
from surveillance.version import VERSION


def indicators_csv(chapters: Sequence[Chapter]) -> bytes:
    """Each indicator's rows of areas.csv, digit for digit. A column that only others have is empty."""
    tables = [with_region_codes(chapter.outputs.release).tables["areas"] for chapter in chapters]
    columns = list(dict.fromkeys(["indicator", *(name for table in tables for name in table)]))
    # Joined as text: in one DataFrame, whole counts would become decimals beside another's expected counts.
    parts = [
        as_csv(table.assign(indicator=chapter.indicator.title).reindex(columns=columns))
        for chapter, table in zip(chapters, tables, strict=True)
    ]
    return b"".join([parts[0], *(part.partition(b"\n")[2] for part in parts[1:])])


def project_workbook(title: str, chapters: Sequence[Chapter]) -> bytes:
    release, measures = chapters[0].outputs.release, [chapter.measure for chapter in chapters]
    areas = {"Area": release.shown.names, "Area ID": release.shown.ids}
    areas |= {"Region": release.shown.regions} if release.regions else {}
    sheets = {"Indicators": _contents(chapters)}
    sheets["By area"] = _side_by_side(areas, [(each, each.latest) for each in measures])
    if release.regions:
        regions, found = {"Region": release.regions}, [(each, each.regions) for each in measures]
        sheets |= {"By region": _side_by_side(regions, found), "Region profiles": _stacked(regions, found)}
    periods = [(each, period) for each in measures for period in each.periods if period is not None]
    is_too_long = len(periods) * len(release.status) > MOST_ROWS
    if periods and not is_too_long:
        sheets["By period"] = _stacked(areas, [(each, each.areas(period)) for each, period in periods])
    for number, each in enumerate(measures, 1):
        sheets[_sheet_name(number, each)] = readable(each.release, each.release.tables["areas"])
    about = [
        title,
        release.notice,
        "'By area' and 'By region' set every indicator's latest figure side by side. Each indicator's own "
        "sheet adds its intervals, counts and remarks: read those before you quote a figure.",
        "With periods, an indicator's own sheet has the latest estimates, but the counts and crude rates "
        "of all periods together." * bool(periods),
        "The figures by period are too many for a sheet. See each indicator's periods.csv." * is_too_long,
    ]
    for number, chapter in enumerate(chapters, 1):
        own = chapter.outputs.release
        about += [
            f"{number}. {chapter.indicator.title}",
            " ".join(chain(*chapter.headline)),
            *chapter.cautions,
        ]
        about += [f"Warning: {text}" for text in own.for_readers("warning") if text not in own.cautions]
    return write_workbook(release, [*about, f"Made with Prevalens {VERSION}."], sheets)


def _contents(chapters: Sequence[Chapter]) -> list[Column]:
    rows = [
        {
            "Indicator": chapter.indicator.title,
            "Sheet": _sheet_name(number, measure := chapter.measure),
            "Figure": measure.quantity,
            "Period": measure.latest.period,
            "Whole map": _rounded(measure, measure.latest.benchmark),
            "Better": chapter.indicator.better,
            "Source": chapter.source.removeprefix("Source: "),
            "Method": chapter.method.removeprefix("Method: "),
        }
        for number, chapter in enumerate(chapters, 1)
    ]
    return _columns(pd.DataFrame(rows))


def _side_by_side(places: dict, found: list[tuple[Measure, Readings]]) -> list[Column]:
    columns = _columns(pd.DataFrame(places))
    for measure, each in found:
        unit = measure.unit
        about = ", ".join(filter(None, [unit.suffix.strip(), each.period]))
        heading = measure.indicator.title + f" ({about})" * bool(about)
        columns.append(Column(heading, pd.Series(unit.scaled(each.value)), unit.decimals))
    return columns


def _stacked(places: dict, found: list[tuple[Measure, Readings]]) -> list[Column]:
    """One row for each place and set of readings, with a place's rows together."""
    parts = [
        pd.DataFrame(
            places
            | {
                "Indicator": measure.indicator.title,
                "Period": each.period,
                "Figure": measure.quantity,
                "Value": _rounded(measure, each.value),
                "Lower 95% limit": _rounded(measure, each.lower),
                "Upper 95% limit": _rounded(measure, each.upper),
                "Whole map": _rounded(measure, each.benchmark),
                "Comparison": measure.verdicts(each.side),
                "Remarks": [REMARKS[name][0] for name in each.remarks],
            }
        )
        for measure, each in found
    ]
    return _columns(pd.concat(parts).sort_index(kind="stable"))


def _columns(table: pd.DataFrame) -> list[Column]:
    return [Column(str(heading), values) for heading, values in table.items()]


def _rounded(measure: Measure, values: np.ndarray | float) -> np.ndarray:
    """A column of several units can have no one number format."""
    return np.round(measure.unit.scaled(values), measure.unit.decimals)


def _sheet_name(number: int, measure: Measure) -> str:
    """Excel allows 31 characters, and not all marks. The number keeps the names apart."""
    words = re.sub(r"[\[\]:*?/\\']+", " ", printable(measure.indicator.title)).split()
    return " ".join([str(number), *words])[:31].strip()
