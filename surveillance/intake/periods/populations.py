"""Populations for every period, from those known for only some, such as census years."""

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.periods.reading import days_in
from surveillance.intake.report import listed
from surveillance.notices import Notice, note

DAYS_A_YEAR = 365.25


def interpolate(
    known: pd.DataFrame, people: np.ndarray, wanted: pd.DataFrame
) -> tuple[np.ndarray, list[Notice]]:
    """Groups x `wanted` periods, from `people`: groups x `known` periods, with NaN where none is given.

    As in SaTScan, a count belongs to the middle of its period, changes linearly to the next, and is
    held beyond the first and the last. A period gets its mean, and a year its person-years.
    """
    same = _positions(known, wanted)
    given = np.where(same >= 0, people[:, same], np.nan)
    has_any = ~np.isnan(people).all(axis=1)
    lacking = np.isnan(given).any(axis=1) & has_any
    if not lacking.any():
        return given, []
    if known["start"].isna().any() or wanted["start"].isna().any():
        raise InputError(
            f"There is no population for {listed(wanted['label'][np.isnan(given[has_any]).any(axis=0)])}. "
            "Periods without dates cannot be interpolated, so give a population for each."
        )
    patterns, pattern = np.unique(~np.isnan(people[lacking]), axis=0, return_inverse=True)
    for number, has in enumerate(patterns):
        rows = np.flatnonzero(lacking)[pattern == number]
        given[rows] = people[np.ix_(rows, has)] @ _shares(known[has], wanted)
    if (same >= 0).all():
        template = "Some populations were missing for some periods, and were interpolated from the others."
        return given, [note("population-interpolated", template)]
    template = (
        "The population is given for {labels}. It was interpolated in a straight line between those, "
        "and held constant before the first and after the last."
        if len(known) > 1
        else "The population is given only for {labels}, and was used for every period."
    )
    return given, [note("population-interpolated", template, labels=listed(known["label"]))]


def whole_years(periods: pd.DataFrame) -> np.ndarray:
    """How many years each period lasts, or 1 if it is shorter or has no dates."""
    return np.fmax(np.round(days_in(periods) / DAYS_A_YEAR), 1)


def _positions(known: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """Where each wanted period is among the known, or -1."""
    keys = ["start", "end"] if known["start"].notna().all() and wanted["start"].notna().all() else ["label"]
    return pd.MultiIndex.from_frame(known[keys]).get_indexer(pd.MultiIndex.from_frame(wanted[keys]))


def _shares(known: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """Known x wanted: how much of each count goes into each period's mean."""
    first, days = wanted["start"].to_numpy("datetime64[D]").astype(int), days_in(wanted).astype(int)
    middles = known["start"].to_numpy("datetime64[D]").astype(int) + np.maximum(days_in(known) // 2 - 1, 0)
    noons = np.concatenate([start + 0.5 + np.arange(count) for start, count in zip(first, days, strict=True)])
    sums = [
        np.add.reduceat(np.interp(noons, middles, unit), np.cumsum(days) - days)
        for unit in np.eye(len(known))
    ]
    return np.array(sums) / np.where(np.isin(days, (365, 366)), DAYS_A_YEAR, days)
