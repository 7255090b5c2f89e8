"""How much input is accepted. Each limit can be changed through an environment variable."""

import os
from dataclasses import dataclass, field
from typing import Any

from surveillance import machine
from surveillance.errors import InputError

MEGABYTE = 1 << 20

# What a file dialog should offer. The readers go by content, except for SaTScan's headerless files.
_SHEETS = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
TABLE_SUFFIXES = (
    *(*_SHEETS, ".tab", ".dat", ".prn", ".xlsm", ".xlsb", ".ods", ".parquet", ".json"),
    *(".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".dbf", ".cas", ".ctl", ".pop"),
)
BOUNDARY_SUFFIXES = (
    *(".geojson", ".json", ".topojson", ".gpkg", ".gpkg-wal", ".parquet", ".geoparquet", ".kml", ".kmz"),
    *(".zip", ".shp", ".shx", ".dbf", ".prj", ".cpg", ".geo", *_SHEETS),
)


def _limit(variable: str, default: int, unit: int = 1) -> Any:
    def read() -> int:
        text = os.environ.get(variable, "").strip() or str(default)
        if not text.isdecimal() or int(text) == 0:
            raise InputError(f"{variable} is '{text}'. Set it to a whole number, such as {default}.")
        return int(text) * unit

    return field(default_factory=read, metadata={"variable": variable, "unit": unit})


@dataclass(frozen=True)
class Limits:
    """`Limits()` holds the limits now in force."""

    upload_bytes: int = _limit("PREVALENS_MAX_UPLOAD_MB", 1024, MEGABYTE)
    unpacked_bytes: int = _limit("PREVALENS_MAX_UNPACKED_MB", 4096, MEGABYTE)
    archive_members: int = _limit("PREVALENS_MAX_ARCHIVE_MEMBERS", 1000)
    areas: int = _limit("PREVALENS_MAX_AREAS", 300_000)
    rows: int = _limit("PREVALENS_MAX_ROWS", 20_000_000)
    levels: int = _limit("PREVALENS_MAX_LEVELS", 50)
    memory_bytes: int = _limit("PREVALENS_MAX_MEMORY_MB", machine.memory_bytes() // MEGABYTE, MEGABYTE)

    def check(self, limit: str, found: int, what: str, fix: str) -> None:
        """Refuse `found` if it is past the limit of that name.

        `check("areas", n, "wards.zip has too many areas", "Use fewer")` says
        "wards.zip has too many areas: the limit is 300,000. Use fewer, or raise PREVALENS_MAX_AREAS."
        """
        if found > (most := getattr(self, limit)):
            about = self.__dataclass_fields__[limit].metadata
            size = f"{most // MEGABYTE:,} MB" if about["unit"] == MEGABYTE else f"{most:,}"
            raise InputError(f"{what}: the limit is {size}. {fix}, or raise {about['variable']}.")
