"""Studies and results as folders of Parquet and JSON.

Every release must read every earlier format. To change what is written, raise `FORMAT`, keep a way to read
the old one, and add a fixture beside the first in tests/fixtures.
"""

from __future__ import annotations

import hashlib
import re
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

from surveillance.about import About
from surveillance.files import (
    drafting,
    move,
    move_unless_beaten,
    new_file,
    read_versioned,
    reporting_damage,
    write_json,
)
from surveillance.geography import COLUMNS, Geography
from surveillance.model_data import in_chosen_period
from surveillance.notices import pack, unpack
from surveillance.result import Result, Step
from surveillance.study import POOL_KEYS, Study

# 2 added notices' figures, periods, bounds, a standard, merged areas and predictions. 1 has none of them.
# 3 added a study's published pools, its deprivation and groups, the mark before a notice's advice, and
# geographies that studies share.
FORMAT = 3

# Spelled out, so that a new field of Study or Result cannot change the format unnoticed.
STUDY_FIELDS = ("kind", "covariates", "known_scale", "weighting", "standard")
COMPARISON_FIELDS = ("deprivation", "deprivation_groups", "by")  # which earlier formats lack
OPTIONAL_TABLES = ("periods", "merged", "pools")
RESULT_FIELDS = (
    *("selected", "axes", "criteria", "main_layer", "beside", "reference", "details", "warnings"),
    *("method", "settings", "fit_seconds"),
)

REMEMBERED_VALUES = 4_000_000  # unpacked layers that a result keeps: about 32 MB

Place = tuple[int, int]  # a file's number, and a row group in it


def write_study(study: Study, folder: Path, geography: str | None = None) -> None:
    """Write into an empty or new folder, whose parent must exist.

    geography: the digest under which `write_geography` stores the study's, which is then left out.
    """
    folder.mkdir(mode=0o700, exist_ok=True)
    # Parquet does not promise to keep the order of levels, and the first is the reference.
    factors = {name: column.cat for name, column in study.strata.items() if column.dtype == "category"}
    strata = pd.DataFrame(dict(study.strata.items()) | {name: cat.codes for name, cat in factors.items()})
    tables = {"areas": study.areas, "edges": study.edges, "cells": study.cells, "strata": strata}
    if geography:
        tables["areas"] = pd.DataFrame(study.areas.drop(columns=list(COLUMNS), errors="ignore"))
        del tables["edges"]
    optional = {name: table for name in OPTIONAL_TABLES if (table := getattr(study, name)) is not None}
    tables |= optional
    if study.precision is not None:
        entries = study.precision.tocoo()
        tables["precision"] = pd.DataFrame({"u": entries.row, "v": entries.col, "value": entries.data})
    _write_tables(tables, folder)
    header = {name: getattr(study, name) for name in (*STUDY_FIELDS, *COMPARISON_FIELDS)} | {
        "about": study.about.as_saved(),
        "optional_tables": list(optional),
        "factors": {
            name: {"categories": cat.categories.tolist(), "ordered": cat.ordered}
            for name, cat in factors.items()
        },
        "has_precision": study.precision is not None,
        "geography": geography and {"digest": geography, "columns": list(study.areas)},
    }
    write_json(folder / "study.json", {"format": FORMAT} | pack(header))


def read_study(folder: Path, shelf: Path | None = None) -> Study:
    """shelf: the folder of shared geographies."""
    with reporting_damage("study"):
        header = {"standard": None, "optional_tables": []} | unpack(
            read_versioned(folder / "study.json", FORMAT)
        )
        if shared := header.get("geography"):
            geography = _shared_geography(_on_shelf(shelf, shared["digest"]))
            areas = geography.areas.assign(**_read_table(folder, "areas"))[shared["columns"]]
        else:
            areas = (geography := _read_geography(folder)).areas
        cells, strata = (_read_table(folder, name) for name in ("cells", "strata"))
        strata = strata.reindex(cells.index)  # a table without columns has lost its rows
        for name, factor in header["factors"].items():
            strata[name] = pd.Categorical.from_codes(strata[name], **factor)
        precision = None
        if header["has_precision"]:
            entries = _read_table(folder, "precision")
            precision = sparse.csr_array((entries["value"], (entries["u"], entries["v"])), (len(areas),) * 2)
        return Study(
            areas=areas,
            edges=geography.edges,
            cells=cells,
            strata=strata,
            precision=precision,
            about=About(**header["about"]),
            **_fields(header, STUDY_FIELDS),
            **{name: header[name] for name in COMPARISON_FIELDS if name in header},
            **{
                name: _read_table(folder, name)
                for name in OPTIONAL_TABLES
                if name in header["optional_tables"]
            },
        )


def write_geography(geography: Geography, shelf: Path) -> None:
    """Store it under its digest, unless it is there."""
    if not (shelf / geography.digest).is_dir():
        with drafting(shelf) as draft:
            draft.mkdir(mode=0o700)
            _write_tables({"areas": geography.areas, "edges": geography.edges}, draft)
            move_unless_beaten(draft, shelf / geography.digest)


def _on_shelf(shelf: Path | None, digest: str) -> Path:
    if shelf is None or not re.fullmatch("[0-9a-f]+", digest):  # a bundle must hold its own
        raise LookupError(digest)
    return shelf / digest


def _read_geography(folder: Path) -> Geography:
    with (folder / "areas.parquet").open("rb") as file:
        return Geography(gpd.read_parquet(file), _read_table(folder, "edges"))


_shared_geography = lru_cache(4)(_read_geography)


def _write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        with new_file(folder / f"{name}.parquet") as file:
            table.to_parquet(file, index=False, compression="zstd")


def write_pools(study: Study, threshold: int, folder: Path) -> None:
    """A saved study's own files never change, so the pools that are published later lie in another folder."""
    assert study.pools is not None
    with drafting(folder) as draft:
        with new_file(draft) as file:
            study.pools[study.pools["threshold"] == threshold].to_parquet(file, index=False)
        move(draft, folder / f"pools-{threshold}.parquet")


def read_pools(folder: Path, study: Study) -> Study:
    """The study with those pools too."""
    with reporting_damage("study"):
        if not (found := [_read_table(folder, path.stem) for path in sorted(folder.glob("pools-*.parquet"))]):
            return study
        return replace(
            study, pools=pd.concat([*found, study.pools]).drop_duplicates(POOL_KEYS, ignore_index=True)
        )


def write_result(result: Result, folder: Path) -> None:
    """Write a result without its study, into an empty or new folder whose parent must exist."""
    folder.mkdir(mode=0o700, exist_ok=True)
    with ExitStack() as open_files:
        parts = _PartWriter(folder, open_files)
        rows = parts.array(result.rows)
        steps = [
            {
                "penalties": step.penalties,
                "scores": step.scores,
                "label": step.label,
                "layers": {name: parts.array(values) for name, values in step.layers.items()},
                "predicted": {name: parts.array(values) for name, values in step.predicted.items()},
                "periods": {name: parts.array(values.ravel()) for name, values in step.periods.items()},
                "clusters": parts.table(step.clusters),
                "coefficients": parts.table(step.coefficients),
                "tables": {name: parts.table(table) for name, table in step.tables.items()},
            }
            for step in result.steps
        ]
    header = pack({name: getattr(result, name) for name in RESULT_FIELDS})
    write_json(folder / "result.json", {"format": FORMAT, **header, "rows": rows, "steps": steps})


def read_result(folder: Path, study: Study, *, lazy: bool = False) -> Result:
    """Read a result of `study`. Steps are unpacked when asked for; they share arrays, so these are read-only.

    lazy: leave the steps on disk until then, which takes no time or memory. The folder must then stay.
    """
    with reporting_damage("result"):
        header = read_versioned(folder / "result.json", FORMAT)
        study = in_chosen_period(study, header["settings"].get("period"))
        header |= {name: unpack(header[name]) for name in ("warnings", "details")}
        periods = 1 if study.periods is None else len(study.periods)
        remember = max(32, REMEMBERED_VALUES // (len(study.areas) * periods))
        parts = _PartReader(folder, lazy, remember, periods)
        steps = tuple(_StoredStep.of(entry, parts) for entry in header["steps"])
        return Result(study, parts.array(*header["rows"]), steps, **_fields(header, RESULT_FIELDS))


class _PartWriter:
    """Stores each distinct array or table once, as a row group of the file that has its columns."""

    def __init__(self, folder: Path, open_files: ExitStack) -> None:
        self._folder, self._open_files = folder, open_files
        self._numbers: dict[bytes, int] = {}
        self._writers: list[pq.ParquetWriter] = []
        self._sizes: list[int] = []
        self._places: dict[bytes, Place] = {}
        self._last: dict[tuple, tuple[pd.DataFrame, Place]] = {}

    def array(self, values: np.ndarray) -> Place:
        digest = hashlib.sha256(values.dtype.str.encode() + values.tobytes()).digest()
        return self._places.get(digest) or self._store(digest, pa.table({"value": values}))

    def table(self, table: pd.DataFrame | None) -> Place | None:
        if table is None:
            return None
        # Every step may hold the same large table, which need not be hashed again.
        if (names := tuple(table)) not in self._last or self._last[names][0] is not table:
            self._last[names] = table, self._table(table)
        return self._last[names][1]

    def _table(self, table: pd.DataFrame) -> Place:
        columns, content = (
            pa.Table.from_pandas(table, preserve_index=False, nthreads=1),
            pa.BufferOutputStream(),
        )
        with pa.ipc.new_stream(content, columns.schema) as stream:
            stream.write_table(columns)
        digest = hashlib.sha256(content.getvalue()).digest()
        return self._places.get(digest) or self._store(digest, columns)

    def _store(self, digest: bytes, table: pa.Table) -> Place:
        number = self._file_for(table.schema)
        self._writers[number].write_table(table, row_group_size=max(len(table), 1))
        self._places[digest] = (number, self._sizes[number])
        self._sizes[number] += 1
        return self._places[digest]

    def _file_for(self, schema: pa.Schema) -> int:
        number = self._numbers.setdefault(schema.serialize().to_pybytes(), len(self._writers))
        if number == len(self._writers):
            file = self._open_files.enter_context(new_file(self._folder / _part_name(number)))
            writer = pq.ParquetWriter(
                file,
                schema,
                compression="zstd",
                use_dictionary=False,
                write_statistics=False,
                write_page_checksum=True,
            )
            self._writers.append(self._open_files.enter_context(writer))
            self._sizes.append(0)
        return number


class _PartReader:
    """Reads one row group at a time. It holds no file open, so Windows can still delete the folder."""

    def __init__(self, folder: Path, lazy: bool, remember: int, periods: int) -> None:
        self._periods = periods
        self._files: dict[str, Any] = {
            path.name: path if lazy else pa.py_buffer(path.read_bytes())
            for path in folder.glob("parts-*.parquet")
        }
        self._footers = {name: pq.read_metadata(file) for name, file in self._files.items()}
        self.array = lru_cache(remember)(partial(self._read, _as_array))
        self._table = lru_cache(32)(partial(self._read, pa.Table.to_pandas))

    def field(self, name: str, entry: dict[str, Any]) -> Any:
        """One field of the step that `entry` describes."""
        if name in ("clusters", "coefficients"):
            return entry[name] and self._table(*entry[name])
        read = self._table if name == "tables" else self.array
        parts = {key: read(*place) for key, place in entry.get(name, {}).items()}
        return (
            {key: part.reshape(self._periods, -1) for key, part in parts.items()}
            if name == "periods"
            else parts
        )

    def _read(self, convert: Any, number: int, group: int) -> Any:
        with reporting_damage("result"):
            source, footer = self._files[_part_name(number)], self._footers[_part_name(number)]
            with pq.ParquetFile(source, metadata=footer, page_checksum_verification=True) as file:
                return convert(file.read_row_group(group, use_threads=False))


class _OnDemand:
    """A field that is unpacked on use, unless the instance has a value, as after `dataclasses.replace`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, step: Any, owner: type) -> Any:
        return self if step is None else step._parts.field(self._name, step._entry)


class _StoredStep(Step):
    layers = _OnDemand()
    clusters = _OnDemand()
    coefficients = _OnDemand()
    tables = _OnDemand()
    predicted = _OnDemand()
    periods = _OnDemand()

    @classmethod
    def of(cls, entry: dict[str, Any], parts: _PartReader) -> Step:
        step = object.__new__(cls)
        vars(step).update(_fields(entry, ("penalties", "scores", "label")), _entry=entry, _parts=parts)
        return step


def _part_name(number: int) -> str:
    return f"parts-{number}.parquet"


def _as_array(table: pa.Table) -> np.ndarray:
    values = table.column(0).to_numpy()
    values.flags.writeable = False
    return values


def _read_table(folder: Path, name: str) -> pd.DataFrame:
    with pq.ParquetFile(folder / f"{name}.parquet") as file:
        return file.read().to_pandas()


def _fields(header: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """JSON has no tuples, and no field of these is a list."""
    return {name: tuple(header[name]) if isinstance(header[name], list) else header[name] for name in names}
