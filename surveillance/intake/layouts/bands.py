"""Ages that two tables band differently, in bands that both can be added up to."""

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.report import listed
from surveillance.intake.standards.ages import OLDEST
from surveillance.intake.structure.labels import Dimension


def joined_bands(ours: Dimension, theirs: Dimension) -> tuple[np.ndarray, np.ndarray, list[str]] | None:
    """Each side's levels as joined bands, or -1; and their labels. None if one side's fit in the other's.

    15-19 lies across 0-17 and 18-44, so all three become 0-44.
    """
    sides = [np.minimum(each.ranges, [OLDEST, OLDEST + 1]) for each in (ours, theirs)]
    (start, end), (first, last) = sides[0].T[:, :, None], sides[1].T
    overlap = (start < last) & (first < end)
    sticks_out = (overlap & ((start < first) | (last < end)), overlap & ((first < start) | (end < last)))
    known = [np.flatnonzero(~np.isnan(side[:, 0])).tolist() for side in sides]
    has_totals = not all(
        each.are_apart(levels, []) for each, levels in zip((ours, theirs), known, strict=True)
    )
    if not all(each.any() for each in sticks_out) or has_totals:
        return None
    bands = np.concatenate([side[levels] for side, levels in zip(sides, known, strict=True)])
    cuts = [age for age in np.unique(bands[:, 0]) if not ((bands[:, 0] < age) & (age < bands[:, 1])).any()]
    band = [
        np.where(np.isnan(side[:, 0]), -1, np.searchsorted(cuts, side[:, 0], "right") - 1) for side in sides
    ]
    labels = []
    for number, age in enumerate(cuts):
        inside = [side[each == number] for side, each in zip(sides, band, strict=True)]
        years = [np.diff(each).sum() for each in inside]
        if all(years) and years[0] != years[1]:
            names = (
                listed(np.array(each.labels)[at == number])
                for each, at in zip((ours, theirs), band, strict=True)
            )
            raise InputError(
                f"In '{ours.name}', the cases have {next(names)} where the denominators have {next(names)}, "
                "and these are not the same ages. Band the ages alike in both files.",
                options=["covariates", "where"],
            )
        stop = np.concatenate(inside)[:, 1].max()
        labels.append(f"{age:.0f}+" if stop > OLDEST else f"{age:.0f}-{stop - 1:.0f}")
    return np.where(np.isin(band[0], band[1]), band[0], -1), band[1], labels


def five_yearly(ages: Dimension) -> tuple[np.ndarray, list[str]] | None:
    """The Census's bands, such as 20, 21 and 22-24, as bands of five years; and their labels.

    A survey often finds nobody of an age as narrow as those, and the area's cases of that age would be lost.
    """
    if not {"20", "21", "22-24"} <= {*ages.labels} or np.isnan(ages.ranges).any():
        return None
    start, end = ages.ranges.T
    band = np.unique(start // 5, return_inverse=True)[1]
    spans = [(start[band == each].min(), end[band == each].max()) for each in range(band.max() + 1)]
    return band, [
        f"{first:.0f}+" if stop > OLDEST else f"{first:.0f}-{stop - 1:.0f}" for first, stop in spans
    ]
