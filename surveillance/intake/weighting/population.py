"""Matches a population table to a study's strata, as the margins that the weights should reproduce.

The table holds joint cells (a column for each variable), or margins: either with blanks in the other
variables' columns, or as `variable`, `level` and a count. Joint cells are simply one margin.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.tables.codings import sexes
from surveillance.notices import Notice, note

# Plain JSON. `columns` are the study's; `breaks` cuts its numeric ones into bands, which are named by their
# lower ends; `levels` holds one list of labels for each of the `counts`.
Margin = dict[str, Any]
Band = tuple[float, float]  # from, and up to but not including

COUNT_NAME = (
    r"(total)?pop(ulation)?(count|total|estimate|size|\d+|(in)?thousands)?"
    r"|count|n|total|people|persons|residents|estimate"
)
VARIABLE_NAME, LEVEL_NAME = r"variable|margin|dimension|characteristic", r"level|category|value|group"
EVERYONE = r"|all|total|both|any|overall|(all|both)(ages|races|sexes|groups)"
SAME_VARIABLE = (r"age(at\w+|in\w+|from|group|grp|band|cat\w*|range|years?|yrs?|months?|mos)?", r"sex|gender")


@dataclass(frozen=True, eq=False)
class Population:
    """`labels` has a column of text for each variable, empty where a row covers all its levels.

    rows: each one's number in the file. times: the columns of years, of which areas' people are the latest.
    area: where the `id_columns` among them name areas, each row's area of the study, or a negative number.
    """

    name: str
    labels: pd.DataFrame
    counts: np.ndarray
    rows: np.ndarray
    area: np.ndarray | None = None
    id_columns: tuple[str, ...] = ()
    times: tuple[str, ...] = ()

    def take(self, keep: np.ndarray) -> "Population":
        area = None if self.area is None else self.area[keep]
        return replace(
            self, labels=self.labels[keep], counts=self.counts[keep], rows=self.rows[keep], area=area
        )

    def finest(self) -> Iterator[tuple[pd.Index, np.ndarray]]:
        """Each set of filled columns, and its rows. Rows that are totals of finer ones are left out."""
        filled = (self.labels != "").to_numpy(bool)
        patterns = np.unique(filled, axis=0)
        for pattern in patterns:
            if (patterns >= pattern).all(axis=1).sum() == 1:
                yield self.labels.columns[pattern], (filled == pattern).all(axis=1)

    def columns_in(self, available: Iterable[str]) -> dict[str, str]:
        """The data's column for each variable: by its name, or by another name for age or sex."""
        keys = {_key(column): column for column in available}
        found: dict[str, str] = {}
        for variable in sorted(self.labels, key=lambda variable: _key(variable) not in keys):
            alike = [kind for kind in SAME_VARIABLE if re.fullmatch(kind, _key(variable))]
            options = [key for key in keys if key == _key(variable)]
            options += [key for kind in alike for key in keys if re.fullmatch(kind, key)]
            if options and keys[options[0]] not in found.values():
                found[variable] = keys[options[0]]
        if not found and self.area is None:
            raise InputError(
                f"{self.name} shares no column with the data. Give its columns ({', '.join(self.labels)}) "
                "the names that the data uses."
            )
        return {variable: found[variable] for variable in self.labels if variable in found}

    def margins(self, strata: pd.DataFrame) -> tuple[list[Margin], list[Notice]]:
        """The counts in the study's own levels, and notes on how the two were matched."""
        columns, notes = self.columns_in(strata), []
        if unused := [variable for variable in self.labels if variable not in (*columns, *self.id_columns)]:
            said = "{file} was summed over {columns}, which the data does not have."
            notes.append(note("population-summed", said, file=self.name, columns=", ".join(unused)))
        shares, breaks = self._allocated(columns, strata)
        for variable in columns:
            levels = self._levels(variable)
            used = shares[variable].groupby("from")["share"].sum()
            if absent := sorted(
                set(levels) - set(used.index), key=lambda level: (_band(level) or (0, 0), level)
            ):
                said = "Levels of '{column}' in {file} that the data lacks were left out: {levels}."
                notes.append(
                    note("unused-levels", said, column=variable, file=self.name, levels=name_some(absent))
                )
            if (shares[variable]["share"] < 1).any():
                said = "Bands of '{column}' in {file} were split evenly to match those of the data."
                notes.append(note("split-bands", said, column=variable, file=self.name))

        margins = {
            tuple(margin["columns"]): margin
            for margin, _ in self._tables(columns, shares, breaks)
            if margin["columns"]
        }
        return list(margins.values()), notes

    def area_margins(self, strata: pd.DataFrame, areas: int) -> list[Margin]:
        """As `margins`, each with `people`: areas x levels. A margin without columns has one level."""
        columns = {
            ours: theirs for ours, theirs in self.columns_in(strata).items() if ours not in self.id_columns
        }
        shares, breaks = self._allocated(columns, strata)
        margins = {}
        for margin, rows in self._tables(columns, shares, breaks):
            if len(rows := rows[rows["area"] >= 0]):
                people = np.zeros((areas, len(margin["counts"])))
                np.add.at(people, (rows["area"], rows["level"]), rows["count"])
                margins[tuple(margin["columns"])] = margin | {"people": people}
        return list(margins.values())

    def _allocated(
        self, columns: dict[str, str], strata: pd.DataFrame
    ) -> tuple[dict[str, pd.DataFrame], dict[str, list[float]]]:
        """Each variable's levels as shares of the study's, and the breaks of the study's numeric columns."""
        shares: dict[str, pd.DataFrame] = {}
        breaks: dict[str, list[float]] = {}
        for variable, column in columns.items():
            shares[variable], cuts = _allocate(self._levels(variable), strata[column], variable, self.name)
            breaks |= {column: cuts} if cuts else {}
        return shares, breaks

    def _levels(self, variable: str) -> list[str]:
        return sorted(set(self.labels[variable]) - {""})

    def _tables(
        self, columns: dict[str, str], shares: dict[str, pd.DataFrame], breaks: dict[str, list[float]]
    ) -> Iterator[tuple[Margin, pd.DataFrame]]:
        """A margin for each set of filled columns, and the `area`, `level` and `count` of the rows in it."""
        for filled, rows in self.finest():
            variables = [variable for variable in filled if variable in columns]
            keys = list(range(len(variables)))
            table = self.labels.loc[rows, variables].set_axis(keys, axis=1)
            table = table.assign(count=self.counts[rows], area=-1 if self.area is None else self.area[rows])
            for number, variable in enumerate(variables):
                table = table.merge(shares[variable], left_on=number, right_on="from")
                table[number], table["count"] = table["to"], table["count"] * table["share"]
                table = table.drop(columns=["from", "to", "share"])
            table = table[table["count"] > 0]
            table = table.assign(level=table.groupby(keys).ngroup() if keys else 0)
            levels, names = table.groupby("level"), [columns[variable] for variable in variables]
            margin = {
                "columns": names,
                "breaks": {name: breaks[name] for name in names if name in breaks},
                "levels": levels.first()[keys].to_numpy().tolist(),
                "counts": levels["count"].sum().tolist(),
            }
            yield margin, table[["area", "level", "count"]]


def read_population(
    table: pd.DataFrame, count: str | None = None, name: str = "The population table"
) -> Population:
    """The counts are numbers, in the column `count` or in one with a name such as population."""
    table = table.rename(columns=str)
    wanted = re.escape(_key(count)) if count else COUNT_NAME
    if len(found := [column for column in table if re.fullmatch(wanted, _key(column))]) != 1:
        raise Question(
            f"{name}: it is not clear which column holds the population. "
            f"Choose one (--population-count): {', '.join(table)}.",
            answers=[Answer(column, {"population_count": column}) for column in found or table],
        )
    counts = pd.to_numeric(table[found[0]], errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~(np.isfinite(counts) & (counts >= 0))).any():
        raise InputError(
            f"{name}, column '{found[0]}': '{table[found[0]][bad].iloc[0]}' is not a count of people. "
            "Correct it."
        )
    labels = table.drop(columns=found[0]).astype("str").fillna("").reset_index(drop=True)
    for column in labels:
        tidy = {
            text: "" if re.fullmatch(EVERYONE, _key(text)) else text.strip()
            for text in labels[column].unique()
        }
        labels[column] = labels[column].map(tidy)
    long = [
        [column for column in labels if re.fullmatch(kind, _key(column))]
        for kind in (VARIABLE_NAME, LEVEL_NAME)
    ]
    if all(long):
        variable, level = labels[long[0][0]], labels[long[1][0]]
        margins = {each: level.where(variable == each, "") for each in sorted(set(variable) - {""})}
        labels = labels.drop(columns=[long[0][0], long[1][0]]).assign(**margins)
    return Population(name, labels, counts, table.index.to_numpy())


def label_cells(column: pd.Series, breaks: list[float] | None) -> pd.Categorical:
    """A column of strata in the labels that a margin uses."""
    if breaks:
        values = column.to_numpy(float)
        band = np.where(np.isnan(values), 0, np.searchsorted(breaks, values, side="right")) - 1
        return pd.Categorical.from_codes(np.where(band < len(breaks) - 1, band, -1), _band_names(breaks))
    levels = column.astype("category").array
    return levels.rename_categories(
        [f"{level:.12g}" if isinstance(level, float) else str(level) for level in levels.categories]
    )


def name_some(names: list[str], most: int = 8) -> str:
    return "; ".join(names[:most]) + (f"; and {len(names) - most:,} more" if len(names) > most else "")


def _allocate(
    levels: list[str], column: pd.Series, variable: str, name: str
) -> tuple[pd.DataFrame, list[float]]:
    """The share of each population level in each of the study's, and any breaks that define those."""
    is_age = bool(re.fullmatch(SAME_VARIABLE[0], _key(variable)))
    theirs, breaks = _bands(levels, "from" in _key(variable)) if is_age else None, []
    if theirs and not isinstance(column.dtype, pd.CategoricalDtype):
        unit = (
            12
            if re.search("month|mos", _key(str(column.name))) and not re.search("month|mos", _key(variable))
            else 1
        )
        first, end = np.floor(column.min() / unit), np.floor(column.max() / unit) + 1
        edges = np.unique(np.clip(theirs, first, end))
        breaks, bands = (edges * unit).tolist(), list(pairwise(edges))
        ours = dict(zip(_band_names(breaks), bands, strict=True))
        labels = list(ours)
    else:
        labels = list(label_cells(column, None).categories)
        ours = {label: band for label in labels if (band := _band(label))}

    if theirs and ours:
        pairs = [
            (level, label, _overlap(band, own))
            for level, band in zip(levels, theirs, strict=True)
            for label, own in ours.items()
        ]
    else:
        is_sex = bool(re.fullmatch(SAME_VARIABLE[1], _key(variable)))
        known = {_level_key(label, is_sex): label for label in labels}
        pairs = [(level, known[key], 1.0) for level in levels if (key := _level_key(level, is_sex)) in known]
    shares = pd.DataFrame([pair for pair in pairs if pair[2] > 0], columns=["from", "to", "share"])
    if shares.empty:
        raise InputError(
            f"{name}, column '{variable}': none of its levels ({name_some(levels)}) is among the data's "
            f"({name_some(labels)}). Spell them alike, or remove the column."
        )
    return shares, breaks


def _bands(levels: list[str], lower_ends: bool) -> list[Band] | None:
    """Ages as bands. Bare numbers are single years, unless they step evenly as 0, 5, 10 do."""
    bands = [band for level in levels if (band := _band(level))]
    if len(bands) < len(levels) or not bands:
        return None
    starts = sorted({start for start, _ in bands})
    if all(end == start + 1 for start, end in bands) and (
        lower_ends or np.median(np.diff(starts, append=np.inf)) > 1
    ):
        following = dict(zip(starts, [*starts[1:], np.inf], strict=True))
        return [(start, following[start]) for start, _ in bands]
    return bands


def _band(label: str) -> Band | None:
    """Reads 5, 5-9, 5 to 9 years, under 5, <5, 85+ and 85 and over."""
    numbers = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", label)]
    if len(numbers) == 2:
        return numbers[0], numbers[1] + 1
    if len(numbers) != 1:
        return None
    if re.search(r"<|≤|under|less", label, re.IGNORECASE):
        return 0, numbers[0] + bool(re.search(r"<=|≤|(and|or) (under|less)", label, re.IGNORECASE))
    return numbers[0], np.inf if re.search(r"\+|>|≥|over|older|plus", label, re.IGNORECASE) else numbers[
        0
    ] + 1


def _overlap(band: Band, other: Band) -> float:
    """The share of `band` inside `other`. An open band belongs where it starts."""
    if band[1] == np.inf:
        return float(other[0] <= band[0] < other[1])
    return max(min(band[1], other[1]) - max(band[0], other[0]), 0) / max(band[1] - band[0], 1e-9)


def _band_names(breaks: list[float]) -> list[str]:
    return [f"{start:g} to under {end:g}" for start, end in pairwise(breaks)]


def _level_key(label: str, is_sex: bool) -> str:
    key = re.sub(r"(?<=.)(only|alone)$", "", _key(re.sub(r"^(?:0(?=\d))*+(\d+)(\.0+)?$", r"\1", label)))
    return (key, "male", "female")[sexes([normalize("NFKC", label).strip()])[0]] if is_sex else key


def _key(text: str) -> str:
    return re.sub(r"[^\w<>+]|_", "", normalize("NFKC", text).casefold())
