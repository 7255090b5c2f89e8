"""Stata, SAS, SPSS, dBASE and old Excel files. Their libraries are native code, which a damaged file can
crash or hang, so each file is converted by a process of its own: see converter.py.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from surveillance.errors import InputError
from surveillance.intake.limits import MEGABYTE, Limits
from surveillance.intake.tables.columns import Block
from surveillance.intake.tables.formats.typed import Typed

SECONDS, SECONDS_A_MEGABYTE = 60, 3  # far more than any sound file needs

_FORMATS = {  # how each begins, and what it is called
    "dta": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "a Stata file"),
    "sas7bdat": (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set"),
    "xport": (rb"HEADER RECORD\*{7}LIB", "a SAS transport file"),
    "sav": (rb"\$FL[23]", "an SPSS file"),
    "dbf": (rb"[\x03\x04\x30-\x32\x83\x8b\xf5].[\0-\x0c][\0-\x1f].{8}\0\0.{28}\0[A-Z]", "a dBASE table"),
}


def native_kind(start: bytes) -> str | None:
    return next((kind for kind, (magic, _) in _FORMATS.items() if re.match(magic, start, re.DOTALL)), None)


def read_native(path: Path, kind: str, encoding: str | None) -> Typed:
    damaged = InputError(
        f"{path.name} cannot be read as {_FORMATS[kind][1]}: it is damaged or incomplete. "
        "Save it again, or export it as CSV."
    )
    about, stream = convert(path, kind, encoding, damaged)

    def blocks(columns: list[int]) -> Iterator[Block]:
        done, chosen = 0, sorted(set(columns))
        for batch in pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(included_fields=chosen)):
            yield [batch[chosen.index(j)] for j in columns], np.arange(len(batch), dtype=np.int32) + done + 1
            done += len(batch)

    return Typed(about["names"], blocks, about["labels"], about["label_codes"], decimal=".")


def convert(
    path: Path, kind: str, encoding: str | None, damaged: InputError
) -> tuple[dict[str, Any], pa.Buffer]:
    """What the converter says of the file, and its rows. They stay in memory, as they may be patients'."""
    limits = Limits()
    with tempfile.TemporaryDirectory(prefix="prevalens-") as scratch:
        request = {"path": str(path.absolute()), "kind": kind, "encoding": encoding, "scratch": scratch}
        try:
            done = subprocess.run(
                [sys.executable, "-P", str(Path(__file__).with_name("converter.py"))],
                input=json.dumps(request | {"rows": limits.rows, "bytes": limits.unpacked_bytes}).encode(),
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                timeout=SECONDS + SECONDS_A_MEGABYTE * path.stat().st_size / MEGABYTE,
                check=True,
            )
        except subprocess.SubprocessError:
            raise damaged from None
    end = done.stdout.index(b"\n")
    about, fix = json.loads(done.stdout[:end]), "Keep fewer rows or columns, or aggregate them first"
    limits.check("rows", about["rows"], f"{path.name} has too many rows", fix)
    limits.check("unpacked_bytes", about["bytes"], f"{path.name} unpacks too large", fix)
    return about, pa.py_buffer(done.stdout)[end + 1 :]
