"""What a project has published: a folder with a Parquet file for each table. It holds confidential counts."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from surveillance.disclosure.nesting import Counts
from surveillance.errors import InputError, NewerFormatError
from surveillance.files import drafting, move, new_file, remove, reporting_damage

FORMAT = 1
NOTE = """INTERNAL: holds unsuppressed small counts. Not for publication.
Prevalens checks each public export of this project against the tables here, which it published before.
Keep this folder with the project. Delete it only if none of those exports was ever given out.
"""
_HEADER = b"prevalens"


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Two exports at once would each be checked without the other, so one waits."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        (folder / "INTERNAL.txt").write_text(NOTE, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"What is published cannot be recorded in {folder}: {error.strerror}. Move the project file to "
            "a folder that you can write to."
        ) from None
    with FileLock(folder / "lock"):
        yield


def files_of(folder: Path) -> list[Path]:
    """The oldest first."""
    return sorted(folder.glob("*.parquet"))


def read_record(folder: Path) -> list[Counts]:
    return [_read(path) for path in files_of(folder)]


def add_to_record(folder: Path, tables: Iterable[Counts]) -> None:
    """Call it while `holding` the folder, and before the files go out."""
    known = {path: _read(path) for path in files_of(folder)}
    number = max((int(path.name.partition("-")[0]) for path in known), default=0)
    for counts in tables:
        if any(each.repeats(counts) for each in known.values()):
            continue
        number += 1
        _write(
            counts, folder / f"{number:06}-{hashlib.sha256(counts.title.encode()).hexdigest()[:8]}.parquet"
        )
        for path in (path for path, each in known.items() if counts.repeats(each)):
            remove(path)


def _write(counts: Counts, path: Path) -> None:
    header = {"format": FORMAT} | {name: value for name, value in vars(counts).items() if name != "table"}
    table = pa.Table.from_pandas(counts.table)
    table = table.replace_schema_metadata(table.schema.metadata | {_HEADER: json.dumps(header)})
    with drafting(path.parent) as draft:
        with new_file(draft) as file:
            pq.write_table(table, file, compression="zstd")
        move(draft, path)


def _read(path: Path) -> Counts:
    with reporting_damage("record of what was published"), pq.ParquetFile(path) as file:
        header = json.loads(file.schema_arrow.metadata[_HEADER])
        if header.pop("format") > FORMAT:
            raise NewerFormatError(f"{path} was saved by a newer release. Upgrade Prevalens to open it.")
        return Counts(**header, table=file.read().to_pandas())
