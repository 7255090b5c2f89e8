"""The match report: what joined, what did not, and the usual reasons why."""

import re
from collections.abc import Iterator

import numpy as np

from surveillance.about import Diagnosis, Match
from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import (
    NESTING,
    NO_ID,
    UNMATCHED,
    AreaIndex,
    bare,
    census_width,
    id_key,
)
from surveillance.intake.recipe import option
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.columns import Column
from surveillance.notices import FEWEST_SHOWN, Notice, note, people, private, things, warning

_CONNECTICUT_OLD = {f"90{county:02d}" for county in range(1, 16, 2)}
_CONNECTICUT_NEW = {f"91{region}0" for region in range(1, 10)}
_ZIP = re.compile("zip|zcta|postal", re.IGNORECASE)


class NoMatch(InputError):
    """No row found its area. `match` is the match report, with the likely causes."""

    def __init__(self, message: str, match: Match | None = None) -> None:
        super().__init__(message, options=["id", "area_id"])
        self.match = match or Match()


def report_match(
    ids: Column,
    area: np.ndarray,
    size: np.ndarray,
    unit: str,
    index: AreaIndex,
    area_ids: Column,
    report: Report,
    cases: np.ndarray,
) -> None:
    """Record how the rows joined. `size` is how many of `unit` each row stands for."""
    has_rows = np.zeros(len(index.ids), bool)
    has_rows[area[area >= 0]] = True
    unmatched = sorted(ids.texts[np.unique(ids.codes[area == UNMATCHED])].tolist())
    empty = [index.ids[row] for row in np.flatnonzero(~has_rows)]
    lost, everyone = float(np.nansum(np.sort(size[area < 0]))), float(np.nansum(size))
    diagnoses = list(_diagnose(unmatched, empty, index, ids.name, area_ids.name)) if unmatched else []
    match = report.match = Match(
        id=ids.name,
        area_id=area_ids.name,
        areas=len(index.ids),
        matched=int(has_rows.sum()),
        unmatched_ids=tuple(unmatched),
        unmatched_areas=tuple(empty),
        rows_without_id=int(np.sum(area == NO_ID)),
        lost=lost,
        lost_share=round(lost / everyone, 9) if everyone else 0.0,
        unit=unit,
        diagnoses=tuple(Diagnosis(cause=found.kind.replace("-", "_"), text=found) for found in diagnoses),
        can_roll_up=any(found.kind == "finer-table" for found in diagnoses),
    )
    if not has_rows.any():
        fix = f"Check that both have the same areas, or choose the {option('id')} and {option('area_id')}."
        raise NoMatch(
            f"No ID in {ids.file}, column '{ids.name}' ({listed(unmatched, 2) or 'all blank'}), matches one "
            f"in {area_ids.file}, column '{area_ids.name}' ({listed(empty, 2)}). "
            f"{' '.join(diagnoses) or fix}",
            match,
        )

    report.add(
        note(
            "joined",
            "Joined '{id}' in the table to '{area_id}' in the boundaries: {matched:,} of {areas} matched.",
            id=ids.name,
            area_id=area_ids.name,
            matched=has_rows.sum(),
            areas=things(len(index.ids), "area"),
        )
    )
    problems = ["{ids} in the table matched no polygon"] * bool(unmatched)
    problems += ["some rows have no area ID"] * bool(match.rows_without_id)
    if problems:
        share = f"{lost / everyone:.1%} of all" if lost >= 0.001 * everyone > 0 else "under 0.1% of all"
        amount = f"fewer than {FEWEST_SHOWN}" if lost < FEWEST_SHOWN and unit != "rows" else share
        rough = f"about {lost / everyone:.0%} of all" if lost >= max(0.01 * everyone, 100) else "some"
        report.add(
            warning(
                "unmatched-rows",
                "Unmatched rows were left out, with {amount} {unit}: "
                + ", and ".join(problems)
                + "."
                + " They hold {cases}." * bool(cases[area < 0].any()),
                cases=people(cases[area < 0].sum(), "cases"),
                amount=private(amount, rough),
                unit=unit,
                ids=things(len(unmatched), "ID"),
            )
        )
    if empty:
        said = "The table has no row for {polygons}, shown as having no data."
        report.add(warning("unmatched-areas", said, polygons=things(len(empty), "polygon")))
    report.add(*diagnoses)


def _diagnose(
    unmatched: list[str], empty: list[str], index: AreaIndex, id_name: str, area_id_name: str
) -> Iterator[Notice]:
    """Name the usual causes. Keys have no leading zeros, so Connecticut's 09001 is 9001."""
    keys = [key for key in map(id_key, unmatched) if key.isdigit()]
    mapped = [key for key in index.by_key if key.isdigit()]
    if sum(len(key) >= 10 and key.endswith("00000") for key in keys) > len(unmatched) / 2:
        yield warning(
            "rounded",
            "The table's IDs end in a run of zeros: Excel has rounded them and destroyed their last "
            "digits. [advice] Export the table again, keeping that column as text.",
        )
        return

    digits, parents = index.parents(keys)
    if np.sum(parents >= 0) > min(len(keys), len(mapped)) / 2:
        yield warning(
            "finer-table",
            "The table is by {small} but the boundaries are {large}. "
            "[advice] Turn on {option} to add them up.",
            small=NESTING[digits][0],
            large=NESTING[digits][1],
            option=option("roll_up"),
        )
        return
    digits, parents = AreaIndex(keys).parents(mapped)
    if np.sum(parents >= 0) > len(mapped) / 2:
        yield warning(
            "coarser-table",
            "The table has rows for {large} but the boundaries are {small}, and counts cannot be split. "
            "[advice] To map those rows, use boundaries of {large}.",
            small=NESTING[digits][0],
            large=NESTING[digits][1],
        )
        return

    if _ZIP.search(id_name + area_id_name) and any(3 <= len(key) <= 5 for key in keys):
        yield warning(
            "zip-codes",
            "ZIP codes are not ZCTAs: a ZIP code for post office boxes or a single address has no "
            "polygon. [advice] Convert the table with a ZIP code to ZCTA crosswalk."
            if mapped and max(map(len, mapped)) <= 5 and not re.search("(?i)fips|county", area_id_name)
            else "The table is by ZIP code but the boundaries are not. [advice] "
            "Use boundaries of ZCTAs, or add a Crosswalk (--crosswalk).",
        )
        return

    width = census_width(index.ids)
    counties = [key[: 5 - width or None] for key in keys if width and width - 1 <= len(key) <= width]
    on_map = {key[: 5 - width or None] for key in mapped}
    outside = [county for county in counties if county not in on_map]
    for ours, theirs, side in (
        (_CONNECTICUT_NEW, _CONNECTICUT_OLD, 0),
        (_CONNECTICUT_OLD, _CONNECTICUT_NEW, 1),
    ):
        if ours & set(outside) and theirs & on_map:
            new, old = ("table", "boundaries")[:: -1 if side else 1]
            yield warning(
                "connecticut",
                "Connecticut's county codes changed in 2022. The IDs in the {new} have the new "
                "planning regions (09110 to 09190), and those in the {old} the old counties (09001 to "
                "09015). [advice] Use boundaries of the same year as the table.",
                new=new,
                old=old,
            )
            outside = [county for county in outside if county not in ours]
    if width > 5 and empty and sum(county in on_map for county in counties) >= max(2, len(empty) / 20):
        yield warning(
            "vintage",
            "The same counties have unmatched IDs on both sides, as when one file has 2010 (or 2000) "
            "Census geography and the other 2020. Even IDs that match may then cover different ground. "
            "[advice] Use boundaries of the same Census as the table, or add a Crosswalk (--crosswalk).",
        )
    if outside:
        said = "The table has {ids} from counties that are not on the map."
        yield warning("outside", said, ids=things(len(outside), "ID"))
    if (
        not width
        and len(empty) < len(index.ids)
        and len(_shapes(unmatched) & _shapes(empty))
        and len(unmatched) > 1
    ):
        yield warning(
            "changed-codes",
            "Both files have unmatched codes of the same form, as when areas were redrawn or recoded "
            "between the years of the two files. [advice] Use boundaries of the same year as the table.",
        )


def _shapes(ids: list[str]) -> set[str]:
    return {shape for text in ids if "9" in (shape := re.sub(r"\d", "9", bare(text)))}
