"""Wide tables, with a column for each stratum or year, as long ones."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from surveillance.errors import InputError
from surveillance.intake.periods.recognising import periods_in_headings
from surveillance.intake.recipe import option
from surveillance.intake.report import listed
from surveillance.intake.tables.columns import Block, fold
from surveillance.intake.tables.header import Header, name_key
from surveillance.intake.tables.table import Table
from surveillance.notices import note

Levels = dict[str, str]  # the heading of each level's column


def find_wide(table: Table, roles: Mapping[str, str]) -> dict[str, Levels]:
    """The roles whose choice is a list of this table's columns, or a pattern such as cases_*."""
    found = {}
    for role, choice in roles.items():
        if table.find(choice) or not re.search(r"[*,]", choice):
            continue
        names = [name for part in choice.split(",") for name in _matching(table, part.strip())]
        if names:
            for part in choice.split(","):
                if not _matching(table, part.strip()):
                    table.require(part.strip(), role)
            found[role] = list(dict.fromkeys(names))
    taken = {table.find(choice) for choice in roles.values()}
    return {
        role: _levels([name for name in names if name not in taken] or names) for role, names in found.items()
    }


def are_periods(levels: Levels) -> bool:
    return len(periods_in_headings(levels.values())) == len(levels)


def stack(table: Table, wide: dict[str, Levels], roles: Mapping[str, str], across: str) -> Table:
    """A row for each level, named in `across`. A role's columns become one, headed by its choice."""
    if table.find(across):
        raise InputError(
            f"{table.name} already has a column '{across}'. Give {option('across')} another name.",
            options=["across"],
        )
    first, *_ = wide.values()
    headings = [_paired(first, levels, role, "*" in roles[role]) for role, levels in wide.items()]
    used = {name for names in headings for name in names}
    kept = [j for j, name in enumerate(table.names) if name not in used]
    sources = [[j] * len(first) for j in kept] + [[*map(table.names.index, names)] for names in headings]

    def blocks(columns: list[int]) -> Iterator[Block]:
        needed = sorted({j for column in columns if column < len(sources) for j in sources[column]}) or [0]
        for arrays, rows in table.blocks(needed):
            read = dict(zip(needed, arrays, strict=True))
            for level, label in enumerate(first):
                labels = pa.array([label]).take(np.zeros(len(rows), np.int32))
                yield [read[sources[j][level]] if j < len(sources) else labels for j in columns], rows

    names = [*(table.names[j] for j in kept), *(roles[role] for role in wide), across]
    labels = [table.header.labels[j] if j < len(table.header.labels) else "" for j in kept]
    told = note(
        "wide-table",
        "{file} has a column for each '{across}': {levels}. Each of its rows was read as {count} rows.",
        file=table.name,
        across=across,
        levels=listed(first, 8),
        count=len(first),
    )
    header = Header(names, labels * any(labels), table.header.row, table.header.end)
    return replace(table, header=header, blocks=blocks, notices=[*table.notices, told])


def _matching(table: Table, part: str) -> list[str]:
    if found := table.find(part):
        return [found]
    pattern = ".*".join(re.escape(name_key(piece)) for piece in re.sub(r"\*+", "*", part).split("*", 3))
    return [name for name in table.names if re.fullmatch(pattern, name_key(name))]


def _levels(names: list[str]) -> Levels:
    """What is left of each heading without the words that all begin and end with."""
    if len(dated := periods_in_headings(names)) == len(names) == len({label for _, label in dated.values()}):
        return {dated[name][1]: name for name in names}
    words = [re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|.", name) for name in names]
    for end in (0, -1):
        while min(map(len, words)) > 1 and len({fold(each[end]) for each in words}) == 1:
            for each in words:
                del each[end]
    labels = [
        re.sub(r"(?<=\d)_(?=\d)", "-", "".join(each)).strip("_.:() ").replace("_", " ") for each in words
    ]
    return dict(zip(labels if len(set(labels)) == len(names) else names, names, strict=True))


def _paired(first: Levels, levels: Levels, role: str, is_pattern: bool) -> list[str]:
    """This role's heading for each of the first role's levels: by name, or else in the order listed."""
    by_label = {name_key(label): name for label, name in levels.items()}
    found = [by_label[name_key(label)] for label in first if name_key(label) in by_label]
    if len(found) == len(first):
        return found
    if len(levels) == len(first) and not is_pattern and not found:
        return list(levels.values())
    raise InputError(
        f"The columns for {option(role)} are {listed(levels.values())}, which do not pair up with "
        f"{listed(first.values())}. List one for each.",
        options=[role],
    )
