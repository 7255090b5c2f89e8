"""project.toml: top-level keys apply to every [[indicator]], and paths are relative to the file."""

import json
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from surveillance.errors import InputError
from surveillance.indicator import Indicator
from surveillance.intake.recipe import Recipe
from surveillance.intake.standards.named import NAMED
from surveillance.intake.tables.table import suggest
from surveillance.project.database import Query
from surveillance.project.plan import FILES, Plan, Source
from surveillance.project.splitting import split

KEYS = (
    *(key for key in Indicator.model_fields if key != "level"),
    *("method", "settings", "database", "query", "stale_after"),
    *FILES,
    *Recipe.model_fields,
)
RECORD = "project.released"  # beside the file, whatever that is called, so that a copy is checked too
_HEAD = "# Run it with: prevalens run project.toml --out DIR\n# Paths are relative to this file.\n"


def read_plan(path: Path, *, databases: bool = False) -> Plan:
    """databases: whether it may name one. A file that was uploaded must not reach the server's own."""
    try:
        shared = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {str(error.strerror).lower()}. Check the name.") from None
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid TOML in UTF-8: {error}. Put text in quotes, and write paths with /."
        ) from None
    title = str(shared.pop("title", path.stem))
    blocks = [{}] if isinstance(shared.get("indicator"), str) else shared.pop("indicator", [])
    if not blocks or not isinstance(blocks, list) or not all(isinstance(each, dict) for each in blocks):
        raise InputError(f"{path.name} has no indicator. Start each with a line that reads [[indicator]].")
    if not databases and any("database" in each for each in (shared, *blocks)):
        raise InputError(f"{path.name} names a database, which only `prevalens run` may read. Run it there.")
    query = cache(lambda same: same)  # equal queries become one object, which reads its rows once
    sources = [source for block in blocks for source in _sources(shared, block, path, query)]
    return Plan(title, tuple(sources), path.with_name(RECORD))


def as_toml(plan: Plan) -> bytes:
    """What all indicators share comes first. A file is given by its name alone."""
    blocks = [_keys_of(source) for source in plan.sources]
    shared = {
        key: value
        for key, value in blocks[0].items()
        if key not in Indicator.model_fields and all(each.get(key) == value for each in blocks)
    }
    parts = [_lines({"title": plan.title} | shared)]
    parts += [
        "[[indicator]]\n" + _lines({k: v for k, v in each.items() if k not in shared}) for each in blocks
    ]
    return (_HEAD + "\n".join(parts)).encode()


def _sources(
    shared: dict[str, Any], block: dict[str, Any], path: Path, shared_query: Callable[[Query], Query]
) -> Iterator[Source]:
    keys, name = (
        shared | block,
        f"{path.name}, indicator '{block['title']}'" if "title" in block else path.name,
    )
    for key in keys.keys() - KEYS:
        raise InputError(f"{name}: there is no key '{key}'. {suggest(key, list(KEYS), 'keys')}")
    try:
        query = _query(keys, block)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    keys = {key: value for key, value in keys.items() if key not in ("database", "query")}
    stale_after = keys.pop("stale_after", None)
    if stale_after is not None and not (type(stale_after) is int and stale_after >= 0):
        raise InputError(f"{name}: give stale_after as a number of days, as in stale_after = 10.")
    for key in ("areas",) if query else ("areas", "data"):
        if key not in keys:
            raise InputError(f'{name}: give the file of {key}, as in {key} = "name".')
    if not isinstance(keys.get("settings", {}), dict):
        raise InputError(f"{name}: write settings as a table, as in settings = {{ fdr = 0.05 }}.")
    if "where" in shared and "where" in block:
        keys["where"] = [*Recipe.of(where=shared["where"]).where, *Recipe.of(where=block["where"]).where]
    is_file = str(keys.get("standard", "map")).strip().lower() not in ("map", *NAMED)
    keys |= {key: path.parent / str(keys[key]) for key in keys.keys() & {*FILES, *["standard"] * is_file}}
    keys |= {"data": shared_query(query)} if query else {}
    keys.pop("settings", None)
    method, settings = keys.pop("method", None), shared.get("settings", {}) | block.get("settings", {})
    described = {key: keys.pop(key) for key in Indicator.model_fields if key in keys}
    if "title" not in described and "indicator" not in keys:
        raise InputError(f'{path.name}: give each indicator a title, as in title = "Obesity, Year 6".')
    try:
        source = Source(Indicator(**{"title": ""} | described), keys, method, settings, stale_after)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{name}: {problem['loc'][0]} cannot be {problem['input']!r}. {problem['msg']}."
        ) from None
    yield from split(replace(source, choices=source.fetched())) if "indicator" in keys else [source]


def _query(keys: dict[str, Any], block: dict[str, Any]) -> Query | None:
    """An indicator's own file or query goes before the one that all share."""
    own = block if block.keys() & {"data", "query"} else keys
    if {"data", "query"} <= own.keys() or {"data", "database"} <= block.keys():
        raise InputError("give either data or a database with a query, not both.")
    if "data" in own or not keys.keys() & {"database", "query"}:
        return None
    return Query.of(keys.get("database"), keys.get("query"))


def _keys_of(source: Source) -> dict[str, Any]:
    keys = source.indicator.model_dump(exclude_defaults=True) | {"method": source.method}
    keys |= {"settings": source.settings}
    keys |= {key: Path(value).name if key in FILES else value for key, value in source.choices.items()}
    return {key: value for key, value in keys.items() if value not in (None, "", {}, [], ())}


def _lines(keys: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in keys.items())


def _value(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_value(k)} = {_value(v)}" for k, v in value.items() if v is not None) + " }"
        )
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
