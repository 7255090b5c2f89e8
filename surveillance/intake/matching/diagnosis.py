"""The match report: what joined, what did not, and the usual reasons why."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.matching.area_ids import NESTING, NO_ID, UNMATCHED, AreaIndex, bare, id_key
from surveillance.intake.recipe import option
from surveillance.intake.report import FEWEST_SHOWN, Report, counted, listed
from surveillance.intake.tables.columns import Column

_CONNECTICUT_OLD = {f"90{county:02d}" for county in range(1, 16, 2)}
_CONNECTICUT_NEW = {f"91{region}0" for region in range(1, 10)}
_ZIP = re.compile("zip|zcta|postal", re.IGNORECASE)


class NoMatch(InputError):
    """No row found its area. `match` is the match report, with the likely causes."""

    def __init__(self, message: str, match: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.match = match or {}


def report_match(
    ids: Column,
    area: np.ndarray,
    size: np.ndarray,
    unit: str,
    index: AreaIndex,
    area_ids: Column,
    report: Report,
) -> None:
    """Record how the rows joined. `size` is how many of `unit` each row stands for."""
    has_rows = np.zeros(len(index.ids), bool)
    has_rows[area[area >= 0]] = True
    unmatched = sorted(ids.texts[np.unique(ids.codes[area == UNMATCHED])].tolist())
    empty = [index.ids[row] for row in np.flatnonzero(~has_rows)]
    lost, everyone = float(np.nansum(np.sort(size[area < 0]))), float(np.nansum(size))
    diagnoses = dict(_diagnose(unmatched, empty, index, ids.name, area_ids.name)) if unmatched else {}
    match = report.details["match"] = {
        "id": ids.name,
        "area_id": area_ids.name,
        "areas": len(index.ids),
        "matched": int(has_rows.sum()),
        "unmatched_ids": unmatched,
        "unmatched_areas": empty,
        "rows_without_id": int(np.sum(area == NO_ID)),
        "lost": lost,
        "lost_share": round(lost / everyone, 9) if everyone else 0.0,
        "unit": unit,
        "diagnoses": [{"cause": cause, "text": text} for cause, text in diagnoses.items()],
        "can_roll_up": "finer_table" in diagnoses,
    }
    if not has_rows.any():
        fix = f"Check that both have the same areas, or choose the {option('id')} and {option('area_id')}."
        raise NoMatch(
            f"No ID in {ids.file}, column '{ids.name}' ({listed(unmatched, 2) or 'all blank'}), matches one "
            f"in {area_ids.file}, column '{area_ids.name}' ({listed(empty, 2)}). "
            f"{' '.join(diagnoses.values()) or fix}",
            match,
        )

    report.note(
        f"Joined '{ids.name}' in the table to '{area_ids.name}' in the boundaries: "
        f"{has_rows.sum():,} of {counted(len(index.ids), 'area')} matched."
    )
    problems = [f"{counted(len(unmatched), 'ID')} in the table matched no polygon"] * bool(unmatched)
    problems += ["some rows have no area ID"] * bool(match["rows_without_id"])
    if problems:
        share = f"{lost / everyone:.1%} of all" if lost >= 0.001 * everyone > 0 else "under 0.1% of all"
        amount = f"fewer than {FEWEST_SHOWN}" if lost < FEWEST_SHOWN and unit != "rows" else share
        report.warn(f"Unmatched rows were left out, with {amount} {unit}: {', and '.join(problems)}.")
    if empty:
        report.warn(f"The table has no row for {counted(len(empty), 'polygon')}, shown as having no data.")
    for text in diagnoses.values():
        report.warn(text)


def _diagnose(
    unmatched: list[str], empty: list[str], index: AreaIndex, id_name: str, area_id_name: str
) -> Iterator[tuple[str, str]]:
    """Name the usual causes. Keys have no leading zeros, so Connecticut's 09001 is 9001."""
    keys = [key for key in map(id_key, unmatched) if key.isdigit()]
    mapped = [key for key in index.by_key if key.isdigit()]
    if sum(len(key) >= 10 and key.endswith("00000") for key in keys) > len(unmatched) / 2:
        yield (
            "rounded",
            (
                "The table's IDs end in a run of zeros: Excel has rounded them and destroyed their last "
                "digits. Export the table again, keeping that column as text."
            ),
        )
        return

    digits, parents = index.parents(keys)
    if np.sum(parents >= 0) > min(len(keys), len(mapped)) / 2:
        yield (
            "finer_table",
            (
                "The table is by {} but the boundaries are {}. ".format(*NESTING[digits])
                + f"Turn on {option('roll_up')} to add them up."
            ),
        )
        return
    digits, parents = AreaIndex(keys).parents(mapped)
    if np.sum(parents >= 0) > len(mapped) / 2:
        small, large = NESTING[digits]
        yield (
            "coarser_table",
            (
                f"The table has rows for {large} but the boundaries are {small}, and counts cannot be split. "
                f"To map those rows, use boundaries of {large}."
            ),
        )
        return

    if _ZIP.search(id_name + area_id_name) and any(3 <= len(key) <= 5 for key in keys):
        yield (
            "zip_codes",
            (
                "ZIP codes are not ZCTAs: a ZIP code for post office boxes or a single address has no "
                "polygon. Convert the table with a ZIP code to ZCTA crosswalk."
                if mapped and max(map(len, mapped)) <= 5 and not re.search("(?i)fips|county", area_id_name)
                else "The table is by ZIP code but the boundaries are not. Use boundaries of ZCTAs."
            ),
        )
        return

    width = _census_width(index.ids)
    counties = [key[: 5 - width or None] for key in keys if width and width - 1 <= len(key) <= width]
    on_map = {key[: 5 - width or None] for key in mapped}
    outside = [county for county in counties if county not in on_map]
    for ours, theirs, side in (
        (_CONNECTICUT_NEW, _CONNECTICUT_OLD, 0),
        (_CONNECTICUT_OLD, _CONNECTICUT_NEW, 1),
    ):
        if ours & set(outside) and theirs & on_map:
            new, old = ("table", "boundaries")[:: -1 if side else 1]
            yield (
                "connecticut",
                (
                    f"Connecticut's county codes changed in 2022. The IDs in the {new} have the new "
                    f"planning regions (09110 to 09190), and those in the {old} the old counties (09001 to "
                    "09015). Use boundaries of the same year as the table."
                ),
            )
            outside = [county for county in outside if county not in ours]
    if width > 5 and empty and sum(county in on_map for county in counties) >= max(2, len(empty) / 20):
        yield (
            "vintage",
            (
                "The same counties have unmatched IDs on both sides, as when one file has 2010 (or 2000) "
                "Census geography and the other 2020. Even IDs that match may then cover different ground. "
                "Use boundaries of the same Census as the table."
            ),
        )
    if outside:
        yield "outside", f"The table has {counted(len(outside), 'ID')} from counties that are not on the map."
    if (
        not width
        and len(empty) < len(index.ids)
        and len(_shapes(unmatched) & _shapes(empty))
        and len(unmatched) > 1
    ):
        yield (
            "changed_codes",
            (
                "Both files have unmatched codes of the same form, as when areas were redrawn or recoded "
                "between the years of the two files. Use boundaries of the same year as the table."
            ),
        )


def _census_width(ids: list[str]) -> int:
    """5, 11 or 12 if the IDs look like those of counties, tracts or block groups; otherwise 0."""
    widths = Counter(len(text) if text.isdigit() else 0 for text in map(bare, ids))
    return {4: 5, 5: 5, 10: 11, 11: 11, 12: 12}.get(widths.most_common(1)[0][0], 0)


def _shapes(ids: list[str]) -> set[str]:
    return {shape for text in ids if "9" in (shape := re.sub(r"\d", "9", bare(text)))}
