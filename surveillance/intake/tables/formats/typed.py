"""Sources whose columns come named and typed, with no header to find: DataFrames, Parquet and JSON."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from surveillance.errors import InputError
from surveillance.intake.limits import Limits
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.formats.json_text import json_text

_BLOCK_ROWS = 250_000


@dataclass(frozen=True)
class Typed:
    names: list[str]
    blocks: Callable[[list[int]], Iterator[Block]]
    labels: list[str] = field(default_factory=list)  # what each column is also called
    label_codes: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, as `Column` has them
    decimal: str | None = None  # where the format settles it


def read_frame(frame: pd.DataFrame) -> Typed:
    if frame.index.name is None and pd.api.types.is_string_dtype(frame.index):
        frame = frame.rename_axis("index")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = pd.DataFrame(frame).reset_index(named) if named else frame
    frame = frame.loc[:, [str(dtype) != "geometry" for dtype in frame.dtypes]]

    def array(values: pd.Series) -> pa.Array:
        if values.dtype == object:  # may mix numbers and text
            values = values.map(
                lambda v: f"{v:.0f}" if isinstance(v, float) and v.is_integer() else v
            ).astype("str")
        try:
            return (
                pa.array(values, from_pandas=True).cast(pa.string())
                if values.dtype == "category"
                else pa.array(values)
            )
        except (pa.ArrowException, TypeError):
            return pa.array(values.astype("str"))

    def blocks(columns: list[int]) -> Iterator[Block]:
        for start in range(0, len(frame), _BLOCK_ROWS):
            part = frame.iloc[start : start + _BLOCK_ROWS]
            yield [array(part.iloc[:, j]) for j in columns], np.arange(len(part), dtype=np.int32) + start + 1

    return Typed(list(map(str, frame.columns)), blocks)


def read_parquet(path: Path) -> Typed:
    from pyarrow import parquet

    damaged = InputError(
        f"{path.name} cannot be read as Parquet: it is damaged or incomplete. Export it again."
    )
    try:
        with path.open("rb") as file:
            about = parquet.read_metadata(file)
        names = about.schema.to_arrow_schema().names
    except (pa.ArrowException, OSError):
        raise damaged from None
    limits, fix = Limits(), "Keep fewer rows, or aggregate them first"
    limits.check("rows", about.num_rows, f"{path.name} has too many rows", fix)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check("unpacked_bytes", unpacked, f"{path.name} unpacks too large", fix)

    def blocks(columns: list[int]) -> Iterator[Block]:
        done, chosen = 0, [names[j] for j in columns]
        try:
            with path.open("rb") as file:
                reader = parquet.ParquetFile(file, pre_buffer=False)
                for batch in reader.iter_batches(_BLOCK_ROWS, columns=chosen, use_threads=False):
                    yield [batch[name] for name in chosen], np.arange(len(batch), dtype=np.int32) + done + 1
                    done += len(batch)
        except (pa.ArrowException, OSError, KeyError):
            raise damaged from None

    return Typed(names, blocks)


def read_json(path: Path) -> Typed:
    """A list of rows: the Census API's, of which the first holds the names, or a data portal's objects."""
    text, _ = json_text(path.read_bytes())
    limits, fix = Limits(), "Keep fewer, or aggregate them first"
    if max(text.count("["), text.count("{")) > limits.rows:  # count before building them all
        breaks = sum(1 for _ in re.finditer(r"\]\s*,\s*\[|\}\s*,\s*\{", text))
        limits.check("rows", breaks, f"{path.name} has too many rows", fix)
    try:
        rows = json.loads(text, parse_int=str, parse_float=str)  # as written, so that long IDs stay whole
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(
            f"{path.name} is not valid JSON{where}. It may be cut short. Download it again."
        ) from None
    if all(isinstance(row, dict) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        limits.check("unpacked_bytes", 8 * len(names) * len(rows), f"{path.name} unpacks too large", fix)
        rows = [names, *([row.get(name) for name in names] for row in rows)]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(rows[0]):
            raise InputError(
                f"{path.name} is not a table: its row {number} does not have the cells of the first. "
                "Download it again, or choose a CSV file."
            )
    # The Census API repeats a geography that was also asked for by name.
    columns = dict.fromkeys(tuple(map(_cell, column)) for column in zip(*rows, strict=True))
    if not columns:
        raise InputError(f"{path.name} is empty. Choose a table with at least one row of data.")
    arrays = [pa.array(column[1:], pa.string()) for column in columns]
    numbers = np.arange(2, len(rows) + 1, dtype=np.int32)
    return Typed(
        [column[0] for column in columns], lambda chosen: iter([([arrays[j] for j in chosen], numbers)])
    )


def _cell(value: Any) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value)
