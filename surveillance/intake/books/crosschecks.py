"""A table's figures against each other: its own totals, and each area's people from period to period."""

import numpy as np

from surveillance.intake.report import Report, listed
from surveillance.intake.structure.sums import ROUNDING, Amounts
from surveillance.notices import people, private, things, warning
from surveillance.study import Study

PEOPLE_LEAP = "people-leap"
LARGEST_STEP = 1.5  # from one period to the next, beyond which a population has not merely grown or shrunk
_UNUSUAL = 6  # standard deviations


def check_map_total(total: np.ndarray, others: np.ndarray, file: str, report: Report) -> None:
    """Compare the cases and people of the rows for the whole map with those of all the other rows.

    A table with subtotals as well holds everybody a whole number of times.
    """
    for unit, stated, summed in zip(("cases", "people"), total, others, strict=True):
        times = round(max(stated, summed) / min(stated, summed)) if min(stated, summed) > 0 else 0
        gap = stated / times - summed if stated > summed and times else stated - summed / max(times, 1)
        if times in (1, 2) and abs(gap) > max(ROUNDING * stated * (unit == "people"), 0.5):
            template = (
                "The total in {file} is {way} the sum of its other rows by {amount}. Those rows were used."
            )
            amount = private(f"{people(abs(gap), unit)}", f"some {unit}")  # it may be the hidden counts
            way = "above" if gap > 0 else "below"
            report.add(warning("map-total-differs", template, file=file, amount=amount, way=way))


def check_parts(
    cell: np.ndarray,
    is_total: np.ndarray,
    is_part: np.ndarray,
    is_used: np.ndarray,
    unit: np.ndarray,
    amounts: Amounts,
) -> tuple[np.ndarray, np.ndarray]:
    """The units in which a total and a full set of its parts cannot both be right; and if it was used."""
    count = int(cell.max()) + 1
    totals, parts = (np.bincount(cell[mask], minlength=count) for mask in (is_total, is_part))
    differs, is_full = np.zeros(count, bool), parts >= np.median(parts[parts > 0] if parts.any() else 0)
    for j, (low, high) in enumerate(zip(amounts.low, amounts.high, strict=True)):
        least, most, parts_least, parts_most = (
            np.bincount(cell[mask], end[mask], count) for mask in (is_total, is_part) for end in (low, high)
        )
        is_rounded = amounts.units[j] != 1 or (amounts.has_size and j == len(amounts.low) - 1)
        slack = is_rounded * amounts.units[j] * np.sqrt(parts + 1) + ROUNDING * least
        differs |= (parts_least > most + slack) | ((least > parts_most + slack) & is_full)
    wrong = (differs & (totals > 0) & (parts > 0))[cell] & is_total
    return unit[wrong], is_used[wrong]


def report_contradictions(
    units: np.ndarray, used: np.ndarray, file: str, column: str, report: Report
) -> None:
    if not len(units):
        return
    template = (
        "In {file}, the totals over '{column}' contradict their parts in {count:,} of the areas' periods. "
    )
    template += (
        "The totals were used."
        if used.all()
        else "The totals were used where they could be, and otherwise the parts."
        if used.any()
        else "The parts were used."
    )
    report.add(warning("totals-contradict", template, file=file, column=column, count=len(np.unique(units))))


def check_people_over_time(study: Study, report: Report) -> None:
    """Name the areas whose people leap from one period to the next, as when rows are counted twice or lost.

    A leap is by half again, and far beyond both counting error and the usual change in this table.
    """
    if study.periods is None or len(study.periods) < 2 or study.kind != "binomial":
        return
    cells, ids, width = study.cells, study.areas["area_id"].to_numpy(), len(study.periods)
    place = cells["area"].to_numpy(np.int64) * width + cells["period"].to_numpy()
    size = np.bincount(place, cells.filter(["total", "unmeasured"]).sum(axis=1), len(ids) * width)
    size = np.where(size > 0, size, np.nan).reshape(len(ids), width)
    change = np.diff(np.log(size))
    if np.isnan(change).all():
        return
    steps = change[:, ~np.isnan(change).all(axis=0)]
    usual = 1.4826 * np.nanmedian(np.abs(steps - np.nanmedian(steps, axis=0)))
    error = np.sqrt(1 / size[:, 1:] + 1 / size[:, :-1])
    leaps = np.abs(change) > np.maximum(np.log(LARGEST_STEP), _UNUSUAL * np.maximum(usual, error))
    if leaps.any():
        report.add(
            warning(
                PEOPLE_LEAP,
                "The number of people leaps from one period to the next in {areas}, as in {names} after "
                "{period}. [advice] Check that no rows are lacking or counted twice, and that neither the "
                "unit nor the boundaries changed.",
                areas=things(leaps.any(axis=1).sum(), "area"),
                names=listed([ids[np.argwhere(leaps)[0, 0]]]),
                period=study.periods["label"].iloc[np.argwhere(leaps)[0, 1]],
            )
        )
