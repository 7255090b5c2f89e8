"""Finds the columns that join a table to the boundaries, by the values that they share."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.geography.point_tables import coordinate_columns
from surveillance.intake.matching.area_ids import (
    SCIENTIFIC,
    WORDS,
    census_parts,
    census_width,
    completed,
    id_key,
    inner_codes,
    join_parts,
    with_check_digits,
)
from surveillance.intake.matching.places import STATE_COLUMN, parse_place, state_code
from surveillance.intake.recipe import option
from surveillance.intake.report import listed
from surveillance.intake.tables.columns import Column, each
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.markers import is_blank
from surveillance.intake.tables.table import Table

SAMPLE_ROWS = 20_000
_MOST_COLUMNS = 60
_AREA_NAME = r".*(geoid|fips|zip|zcta|tract|blockgroup|gisjoin|lsoa|msoa|areaid|areacode|areakey).*|bg(id)?"
_ID_NAME = rf"{_AREA_NAME}|.*(id|code|cd|key|no|nr|number)\d*|area|region|district|county|ward|zone|location"
_ROW_NUMBER = r"(o?fid|objectid|ogcfid|index|row(id|no|number)?|unnamed.*|column\d+)"
_PART_NUMBER = rf"{_ROW_NUMBER}|(global|gu|uu|g|part|poly(gon)?|shape|feature|object|ring|island)(id|no)?\d*"
_PART_OF_ID = r".*(county|cnty|fips|tract|blockgroup|blkgrp).*|co(fp|code)\d*"


@dataclass(eq=False)
class _Candidate:
    column: Column

    @cached_property
    def keys(self) -> np.ndarray:
        keys = each(id_key, self.column.texts)
        if self.kind == "name":
            worded = self.column.matches(WORDS)
            keys[worded] = [parse_place(text).name for text in self.column.texts[worded]]
        return np.where(is_blank(self.column), "", keys)

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.keys) - {""}

    def is_named(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, name_key(self.column.name))) or "," in self.column.name

    @cached_property
    def kind(self) -> str:
        """Codes look like nothing else. Small numbers and measurements are shared by chance."""
        texts = self.column.texts[~is_blank(self.column)]
        sample = [id_key(text) for text in texts.iloc[:: len(texts) // 200 + 1].tolist()]

        def mostly(pattern: str) -> bool:
            return sum(bool(re.fullmatch(pattern, key)) for key in sample) > 0.8 * len(sample)

        if mostly(r"\d{9,}") or (mostly(r"\d+") and self.is_named(_AREA_NAME)) or mostly(SCIENTIFIC):
            return "code"
        if mostly(r"-?[\d.,]+(e[+-]?\d+)?"):
            return "code" if mostly(r"\d{5}") or mostly(r"\d{6}") else "number"
        return "code" if mostly(r"[^\s\d]*\d\S*") else "name"


def split_parts(table: Table, choice: str, role: str) -> list[str]:
    """The columns that an ID option names."""
    if table.find(choice) or "," not in choice:
        return [table.require(choice, role)]
    return [table.require(part, role) for part in choice.split(",")]


def read_ids(table: Table, choice: str, role: str, most: int | None = None) -> Column:
    """The column that an ID option names, or its parts joined."""
    return join_parts(list(table.read(split_parts(table, choice, role), most).values()))


def find_id_columns(
    attributes: Table, table: Table, area_id: str | None, table_id: str | None, taken: set[str]
) -> tuple[str, str]:
    """The ID option of each side. `taken` are table columns with another role."""
    found, own = (
        (area_id, table_id)
        if area_id and table_id
        else _best_pair(attributes, table, area_id, table_id, taken)
    )
    ids = read_ids(attributes, found, "area_id")
    if not area_id and (apart := telling_apart(attributes, ids)):
        found = apart[0]  # the table's names will be looked up among the areas that these codes keep apart
        ids = read_ids(attributes, found, "area_id")
    return found, _with_state(table, own, taken, census_width(ids.texts.iloc[:200].tolist()) == 5)


def telling_apart(attributes: Table, ids: Column) -> tuple[str, list[str]] | None:
    """If polygons with one name are different places: an ID option that tells them apart, and those names."""
    if len(ids.texts) == len(ids.codes):
        return None
    own = _Candidate(ids)
    codes = [name for name in attributes.like(f"{_AREA_NAME}|.*(id|code|cd|key)\\d*") if name != ids.name]
    distinct = set(attributes.distinct_names)
    names = [name for name in [*codes, *attributes.like(STATE_COLUMN)] if name in distinct]
    best: tuple[int, str, list[str]] | None = None
    for other in map(_Candidate, attributes.read(dict.fromkeys(names)).values() if names else ()):
        pairs = pd.DataFrame({"id": ids.spread(ids.texts), "code": other.column.spread(other.keys)})
        pairs = pairs[(pairs != "").all(axis=1)].drop_duplicates()
        shared = sorted(set(pairs["id"][pairs["id"].duplicated()]))
        is_whole = other.kind == "code" and not other.is_named(_PART_NUMBER) and pairs["code"].is_unique
        is_state = bool(re.fullmatch(STATE_COLUMN, name_key(other.column.name)))
        if own.kind != "name":  # a whole code repeats only within an area, but 001 is in every state
            is_whole &= all(code.endswith(id_key(text)) for text, code in pairs.to_numpy())
            is_state &= all(len(key) <= 3 for key in own.distinct)
        if shared and (is_whole or is_state) and (best is None or 2 * len(pairs) + is_whole > best[0]):
            choice = other.column.name if is_whole else f"{other.column.name},{ids.name}"
            best = 2 * len(pairs) + is_whole, choice, shared
    return best and best[1:]


def _with_state(table: Table, choice: str, taken: set[str], of_counties: bool) -> str:
    """A county's name or three-digit code means little without its state, so add the table's."""
    free = set(table.distinct_names) - taken
    states = [name for name in table.like(STATE_COLUMN) if name in free]
    if not states or not (name := table.find(choice)) or name in states:
        return choice
    columns = table.read([name, *states], SAMPLE_ROWS)
    own = _Candidate(columns[name])
    is_code = own.is_named(_PART_OF_ID) and all(len(key) <= 3 for key in own.distinct if key.isdigit())
    if own.kind == "name":
        is_partial = not any(parse_place(text).state for text in own.column.texts[own.column.matches(WORDS)])
    else:
        is_partial = of_counties and is_code and all(map(str.isdigit, own.distinct))
    for state in states if is_partial else ():
        if np.mean(columns[state].spread(each(state_code, columns[state].texts) != "")) > 0.5:
            return f"{state},{name}"
    return choice


def _best_pair(
    attributes: Table, table: Table, area_id: str | None, table_id: str | None, taken: set[str]
) -> tuple[str, str]:
    sides = (
        _candidates(attributes, area_id, "area_id", set(), None),
        _candidates(table, table_id, "id", taken, SAMPLE_ROWS),
    )
    # A column that groups the polygons, such as their county, would merge them without being asked to.
    finest = max((len(a.distinct) for a in sides[0] if a.kind != "number"), default=0)
    fine = [a for a in sides[0] if 2 * len(a.column.texts) >= finest]
    chosen = bool(area_id or table_id)
    sides[1].extend([_Candidate(inner) for each in sides[1] if (inner := inner_codes(each.column))])
    pairs = [(a, t, shared) for a in fine for t in sides[1] if (shared := _shared(a, t, chosen))]
    if not pairs and area_id:  # the table may have the names of the areas that these IDs stand for
        names = [a for a in _candidates(attributes, None, "area_id", set(), None) if a.kind == "name"]
        if found := [
            (shared, t.column.name) for a in names for t in sides[1] if (shared := _shared(a, t, False))
        ]:
            return area_id, max(found)[1]
    if not pairs:
        located = table_id or ",".join(next(iter(coordinate_columns(table).values()), ()))
        if located.count(",") == 1 and not table.find(located):
            return area_id or _evident(attributes, fine), located
        return area_id or _by_name(attributes, fine, "area_id"), table_id or _by_name(table, sides[1], "id")

    def merit(pair: tuple[_Candidate, _Candidate, int]) -> float:
        a, t, shared = pair
        if a.kind == "name":  # of NAME and NAMELSAD, the one that is spelled as in the table
            return (
                shared + len(set(map(id_key, a.column.texts)) & set(map(id_key, t.column.texts))) / 20
            ) * 0.48
        return shared * {"code": 1, "number": 0.25}[a.kind] * (1 + a.is_named(_ID_NAME) / 50)

    pairs.sort(key=merit, reverse=True)
    best = pairs[0]
    for rival in pairs[1:]:
        if merit(rival) >= 0.8 * merit(best) and not _agree(best[:2], rival[:2]):
            ways = " or ".join(f"'{t.column.name}' to '{a.column.name}'" for a, t, _ in (best, rival))
            raise Question(
                f"{table.name} joins {attributes.name} in more than one way: {ways}. "
                f"Choose the {option('id')} and the {option('area_id')}.",
                answers=[
                    Answer(
                        f"Join {t.column.name} to {a.column.name}",
                        {"id": t.column.name, "area_id": a.column.name},
                    )
                    for a, t, _ in (best, rival)
                ],
            )
    return best[0].column.name, best[1].column.name


def _candidates(
    table: Table, choice: str | None, role: str, taken: set[str], most: int | None
) -> list[_Candidate]:
    if choice:
        return [_Candidate(read_ids(table, choice, role, most))]
    names = [name for name in table.distinct_names if name not in taken]
    names.sort(key=lambda name: not re.fullmatch(_ID_NAME, name_key(name)))
    if not names:
        return []
    parts = census_parts(names)
    columns = table.read(dict.fromkeys(names[:_MOST_COLUMNS] + parts), most)
    candidates = [_Candidate(column) for column in columns.values()]
    if parts and all(columns[part].matches(r"[\d.]+")[columns[part].codes].mean() > 0.5 for part in parts):
        # A part is no ID by itself, unless it repeats the parts before it.
        candidates = [c for c in candidates if c.column.name not in parts or max(map(len, c.keys)) >= 10]
        joined = (join_parts([columns[part] for part in parts[:n]]) for n in range(len(parts), 1, -1))
        candidates += map(_Candidate, joined)
    return candidates


def _shared(area: _Candidate, row: _Candidate, chosen: bool) -> int:
    """How many IDs two columns share, or 0 if that could be chance."""
    could_be_part = chosen or row.is_named(_PART_OF_ID) or row.column.matches(r"0\d+").any()
    if (
        area.kind == "code"
        and area.is_named(_AREA_NAME)
        and could_be_part
        and not area.distinct & row.distinct
    ):
        return len(completed(row.distinct, area.column.texts.tolist()))
    may_differ_by_one = all(each.column.matches(r"\d{5,9}").mean() > 0.5 for each in (area, row))
    if may_differ_by_one and not area.distinct & row.distinct:
        return len(with_check_digits(row.distinct, area.distinct))
    if area.kind != "number" and row.kind != "number":
        shared = len(area.distinct & row.distinct)
        is_plain = shared and all(key.isdigit() and len(key) < 9 for key in area.distinct)
        named = area.is_named(_ID_NAME) or row.is_named(_ID_NAME)
        return (
            shared
            if shared >= 0.2 * min(len(area.distinct), len(row.distinct)) or (named and not is_plain)
            else 0
        )
    same_name = name_key(area.column.name) == name_key(row.column.name)
    both_ids = all(c.is_named(_ID_NAME) and not c.is_named(_ROW_NUMBER) for c in (area, row))
    if not (same_name or both_ids):
        return 0
    shared = len(area.distinct & row.distinct)
    if same_name and (chosen or row.is_named(_ID_NAME) or len(area.distinct) == len(area.column.codes)):
        return shared
    return shared if both_ids and shared >= 0.8 * len(row.distinct) else 0


def _agree(best: tuple[_Candidate, _Candidate], rival: tuple[_Candidate, _Candidate]) -> bool:
    """Whether two ways of joining put the rows in the same areas, as a code and a name do."""
    area_pairs, row_pairs = (
        set(zip(a.column.spread(a.keys), b.column.spread(b.keys), strict=True))
        for a, b in zip(best, rival, strict=True)
    )
    joined = [pair for pair in row_pairs if pair[0] in best[0].distinct and pair[1] in rival[0].distinct]
    return sum(pair in area_pairs for pair in joined) >= 0.9 * len(joined)


def _evident(attributes: Table, candidates: list[_Candidate]) -> str:
    """The boundaries' ID where no table column points to one: a code if there is one, or else a name."""
    try:
        return _by_name(attributes, candidates, "area_id")
    except InputError:
        if not (names := [c for c in candidates if c.kind != "number" or c.is_named(_ID_NAME)]):
            raise
        return max(names, key=lambda c: (len(c.distinct), c.kind != "number")).column.name


def _by_name(table: Table, candidates: list[_Candidate], role: str) -> str:
    """With no shared value, take the evident ID column, so that the match report can say why."""
    if len(candidates) == 1 and not candidates[0].is_named(_ROW_NUMBER):
        return candidates[0].column.name
    codes = [c for c in candidates if c.kind == "code"]
    for likely in ([c for c in codes if c.is_named(_AREA_NAME)], [c for c in codes if c.is_named(_ID_NAME)]):
        if likely:
            return max(likely, key=lambda c: len(c.distinct)).column.name
    raise InputError(
        f"No column of {table.name} shares its IDs with the other file. Check that both describe the same "
        f"areas, or choose the {option(role)} from {listed(table.names, 30)}.",
        options=[role],
    )
