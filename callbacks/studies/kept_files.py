"""What a saved study keeps of its files, so that it can be changed without uploading them again.

studies/<study>/kept/<role>/   the boundaries and the optional files, as uploaded, until they are deleted
studies/<study>/kept/data/     the table without direct identifiers, for a limited time
studies/<study>/kept/kept.json what that table holds, and until when
"""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from surveillance.errors import DiskFullError, InputError
from surveillance.files import drafting, move, new_file, read_json, remove, reporting_damage, write_json
from surveillance.study import Study

VARIABLE, DEFAULT_DAYS = "PREVALENS_KEEP_DAYS", 90
DIFFERS = "Without its identifiers, it would not give the same figures."


class Kept(BaseModel):
    until: float = 0  # seconds since 1970
    recipe: dict[str, Any] = {}
    columns: list[str] = []
    changed: dict[str, str] = {}
    dropped: list[str] = []
    why_not: str = ""  # if the table could not be kept


def days_kept() -> int:
    if not (text := os.environ.get(VARIABLE) or str(DEFAULT_DAYS)).isdecimal():
        raise InputError(f"{VARIABLE} holds '{text}'. Give a number of days, or 0 to keep nothing.")
    return int(text)


def read_kept(folder: Path) -> tuple[Kept, dict[str, list[Path]]]:
    """What is said of a study's kept files, and the files by role. A table whose time is up is deleted."""
    if not folder.is_dir():
        return Kept(), {}
    with reporting_damage("copy of the files"):
        kept = Kept(**read_json(folder / "kept.json"))
    if kept.until < time.time():
        remove(folder / "data")
    return kept, {role.name: sorted(role.iterdir()) for role in folder.iterdir() if role.is_dir()}


def sweep(root: Path) -> None:
    for folder in (root / "studies").glob("*/kept"):
        try:
            read_kept(folder)
        except InputError:  # nothing says how long it may stay
            remove(folder)
        except FileNotFoundError:
            pass


def keep(
    folder: Path,
    study: Study,
    sources: dict[str, Any],
    until: float,
    earlier: Path | None = None,
    choices: dict[str, Any] | None = None,
) -> None:
    """Keep `sources`, the files that made `study`.

    earlier: the kept table of its earlier periods. choices: how the later table was read, where that differs.
    """
    with drafting(folder.parent) as draft:
        draft.mkdir(mode=0o700)
        for role, source in sources.items():
            # Points come in a table, whose other columns could hold anything. The study has their cells.
            if role == "data" or isinstance(source, Study) or (role == "areas" and study.about.voronoi):
                continue
            (draft / role).mkdir(mode=0o700)
            for path in source if isinstance(source, list) else [source]:
                with path.open("rb") as original, new_file(draft / role / path.name) as copy:
                    shutil.copyfileobj(original, copy)
        try:
            kept = _keep_table(draft / "data", study, sources, earlier, choices).model_copy(
                update={"until": until}
            )
        except DiskFullError:
            raise
        except InputError as error:
            kept = Kept(why_not=str(error))
        write_json(draft / "kept.json", kept.model_dump())
        move(draft, folder)


def _keep_table(
    folder: Path, study: Study, sources: dict[str, Any], earlier: Path | None, choices: dict[str, Any] | None
) -> Kept:
    from surveillance.intake import deidentify, load_study

    if "data" not in sources:
        return Kept()
    before = [pd.read_parquet(earlier)] if earlier else []
    same = False
    copy = deidentify.without_identifiers(study, sources["data"], 1 + sum(map(len, before)), choices)
    table, recipe = (
        pd.concat([*before, copy.table], join="inner"),
        copy.recipe.model_dump(mode="json", exclude_defaults=True),
    )
    with suppress(InputError):  # whose message could quote a row
        same = deidentify.gives_same_cells(load_study(**recipe | sources | {"data": table}), study)
    if not same:
        raise InputError(DIFFERS)
    folder.mkdir(mode=0o700)
    with new_file(folder / f"{sources['data'].stem}.parquet") as file:
        table.to_parquet(file, index=False)
    return Kept(recipe=recipe, columns=list(table), changed=copy.changed, dropped=copy.dropped)
