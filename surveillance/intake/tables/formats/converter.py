"""A script, run by native.py: reads a request as JSON, and writes a line of JSON and then an Arrow stream.

The line gives the file's `rows` and `bytes`. If either is past its limit, nothing follows. Any failure
is an exit status. This imports nothing of Prevalens, so that it starts quickly.
"""

import json
import math
import re
import shutil
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

Request = dict[str, Any]
Converted = tuple[dict[str, Any], Iterator[list[list[str]]]]  # about the file; and blocks of its columns

CELLS_AT_ONCE = 5_000_000
MOST_ANSWERS = 10  # that one question has labels for
HEADROOM = 2 << 30  # memory beyond the unpacked size
# SAS's formats for seconds and for days since 1960, and SPSS's for seconds since 1582.
SAS_TIMES = r"(DATETIME|DATEAMPM|DT[A-Z]+|[BE]8601D[NTXZ]|IS8601D[NTZ]|MDYAMPM|NLDATM[A-Z]*|EURDFDT)[\d.]*"
SAS_DATES = (
    r"((MMDDYY|DDMMYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|DATE|MONYY|YYMON|WORDDAT[EX]|WEEKDAT[EX]|JULIAN"
    r"|([BE]|IS)8601DA|NLDATE[A-Z]*|EURDFD[DE])[\d.]*"
)
SPSS_DATES = r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*"
STATA_PARTS = {"w": (52, "{}-W{:02d}"), "m": (12, "{}-{:02d}"), "q": (4, "{}Q{}"), "h": (2, "{}H{}")}
WITHHELD = r"(?i)suppr|mask|withh|redact|censor|<"


class _Unwanted:
    """The libraries would spend a second importing these, only to see whether they are installed."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in ("pandas", "geopandas", "pyproj"):
            raise ModuleNotFoundError(name)


def main() -> None:
    request = json.load(sys.stdin.buffer)
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (request["bytes"] + HEADROOM,) * 2)
    sys.meta_path.insert(0, _Unwanted())
    read = {"dbf": dbase, "workbook": workbook}.get(request["kind"], statistical)
    about, blocks = read(request)
    sys.stdout.buffer.write(json.dumps(about, default=str).encode() + b"\n")
    if "names" in about and about["rows"] <= request["rows"] and about["bytes"] <= request["bytes"]:
        import pyarrow as pa

        schema = pa.schema([(str(j), pa.string()) for j in range(len(about["names"]))])
        with pa.ipc.new_stream(
            sys.stdout.buffer, schema, options=pa.ipc.IpcWriteOptions(compression="zstd")
        ) as out:
            for columns in blocks:
                out.write_batch(pa.record_batch(columns, schema))


def statistical(request: Request) -> Converted:
    """Value labels take the place of their codes, dates are written out, and special missings are blank."""
    import pyreadstat

    kind, size = request["kind"], Path(request["path"]).stat().st_size
    options = {"output_format": "dict", "disable_datetime_conversion": True}
    options |= {} if kind == "xport" else {"user_missing": True}
    with Path(request["path"]).open("rb") as file:  # Stata wrote Unicode only from format 118
        if kind == "dta" and request["encoding"] and not re.search(rb"<release>(11[89]|12)", file.read(40)):
            options["encoding"] = request["encoding"]
    reader = partial(getattr(pyreadstat, f"read_{kind}"), request["path"], **options)

    def read(**more: Any) -> tuple[dict[str, list[Any]], Any]:
        try:
            return reader(**more)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):  # older files do not state their encoding
            return reader(**more | {"encoding": request["encoding"] or "windows-1252"})

    meta = read(metadataonly=True)[1]
    names = meta.column_names
    width, rows = sum(max(meta.variable_storage_width[name], 1) for name in names), meta.number_rows
    if kind == "xport":  # which does not count its rows, but is written in lines of 80 bytes
        if size % 80:
            sys.exit(1)
        rows = None
    labels = {name: _usable_labels(meta.variable_value_labels.get(name, {})) for name in names}

    def blocks() -> Iterator[list[list[str]]]:
        done, step = 0, max(CELLS_AT_ONCE // len(names), 1)
        while done <= request["rows"]:
            values = read(row_offset=done, row_limit=step)[0]
            columns = [_texts(values[name], _wording(meta, name, labels[name], kind)) for name in names]
            yield columns
            done += len(columns[0])
            if len(columns[0]) < step or done == rows:
                break
        if rows is not None and done < rows:
            sys.exit(1)

    count = max((size - 880 - 140 * len(names)) // width, 0) if rows is None else rows
    return {
        "rows": count,
        "bytes": count * width,
        "names": names,
        "labels": [label or "" for label in meta.column_labels],
        "label_codes": {
            name: {label: _text(code) for code, label in own.items()} for name, own in labels.items()
        },
    }, blocks()


def _usable_labels(labels: dict[Any, str]) -> dict[Any, str]:
    """Area codes say more than the names that label them, which repeat."""
    long = [
        code
        for code in labels
        if not isinstance(code, str) and code >= 1000 and not re.fullmatch(r"[789]+", _text(code))
    ]
    uses = Counter(label.strip() for label in labels.values() if label)
    is_hiding = len(uses) > MOST_ANSWERS  # then a label that repeats is the name of different places
    return {
        code: f"{label.strip()} ({_text(code)})" if is_hiding and uses[label.strip()] > 1 else label.strip()
        for code, label in labels.items()
        if label and label.strip() and (len(long) < 2 or code not in long)
    }


def _wording(meta: Any, name: str, labels: dict[Any, str], kind: str) -> Callable[[Any], str]:
    stored, form = meta.readstat_variable_types[name], meta.original_variable_types[name] or ""
    ranges, as_date = meta.missing_ranges.get(name, ()), _date_writer(form, kind)

    def word(value: Any) -> str:
        is_number = isinstance(value, int | float)
        is_tagged = isinstance(value, str) and stored != "string"
        is_comparable = is_number or isinstance(value, str)
        if is_tagged or (is_comparable and any(each["lo"] <= value <= each["hi"] for each in ranges)):
            return labels[value] if re.search(WITHHELD, labels.get(value, "")) else ""
        if value in labels:
            return labels[value]
        if is_number and math.isfinite(value):
            if as_date:
                return as_date(value)
            if stored == "float":  # seven digits are real, so a longer ID will be seen to be destroyed
                return f"{value:.0f}" if value % 1 == 0 and abs(value) <= 2**24 else f"{value:.7g}"
        return _text(value)

    return word


def _date_writer(form: str, kind: str) -> Callable[[float], str] | None:
    """What writes out a number that has this display format, if it is one for dates."""
    if kind == "dta":
        unit = re.match(r"%-?(?:t([dcCwmqh])|d)", form)
        if unit and unit[1] in STATA_PARTS:
            count, label = STATA_PARTS[unit[1]]
            return lambda value: label.format(1960 + int(value // count), int(value % count) + 1)
        origin, seconds = datetime(1960, 1, 1), unit and (0.001 if unit[1] in ("c", "C") else 86_400)
    elif kind == "sav":
        origin, seconds = datetime(1582, 10, 14), 1 if re.fullmatch(SPSS_DATES, form) else None
    else:
        origin = datetime(1960, 1, 1)
        seconds = 1 if re.fullmatch(SAS_TIMES, form) else 86_400 if re.fullmatch(SAS_DATES, form) else None
    if not seconds:
        return None

    def written(value: float) -> str:
        try:
            moment = origin + timedelta(seconds=round(value * seconds))
        except OverflowError:
            return f"out of range ({value:g})"
        if form.startswith("MOYR"):
            return f"{moment.year}-{moment.month:02d}"
        if form.startswith("QYR"):
            return f"{moment.year}Q{(moment.month + 2) // 3}"
        if form.startswith("WKYR"):
            return f"{moment.year}-W{(moment.timetuple().tm_yday + 6) // 7:02d}"
        return str(moment).removesuffix(" 00:00:00")

    return written


def dbase(request: Request) -> Converted:
    """GDAL sees only a copy, so that it reads no file that lies beside the table."""
    from pyogrio import raw

    content = Path(request["path"]).read_bytes()
    rows, start, width = (int.from_bytes(content[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12)))
    if len(content) < start + rows * width:
        sys.exit(1)
    try:
        content[start:].decode()
        encoding: str | None = "utf-8"
    except UnicodeDecodeError:
        encoding = request["encoding"] or (None if content[29] else "cp1252")
    copy = shutil.copyfile(request["path"], Path(request["scratch"]) / "table.dbf")
    meta, _, _, fields = raw.read(copy, encoding=encoding, max_features=1 if rows > request["rows"] else None)
    about = {
        "rows": rows,
        "bytes": len(content),
        "names": list(meta["fields"]),
        "labels": [],
        "label_codes": {},
    }
    return about, iter([[_texts(field.tolist(), _text) for field in fields]])


def workbook(request: Request) -> Converted:
    """Every sheet, whole, within the line of JSON. Visible ones come first."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with Path(request["path"]).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    listed = sorted(book.sheets_metadata, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
    sheets = {
        each.name: book.get_sheet_by_name(each.name) for each in listed if each.typ == SheetTypeEnum.WorkSheet
    }
    about: dict[str, Any] = {
        "rows": 0,
        "bytes": sum(32 * sheet.height * sheet.width for sheet in sheets.values()),
    }
    if about["bytes"] <= request["bytes"]:
        about["sheets"] = {
            name: {
                "rows": list(sheet.iter_rows()) if sheet.start else [],
                "start": sheet.start,
                "end": sheet.end,
                "merged_cell_ranges": sheet.merged_cell_ranges,
            }
            for name, sheet in sheets.items()
        }
    return about, iter(())


def _texts(values: list[Any], word: Callable[[Any], str]) -> list[str]:
    words = {value: word(value) for value in set(values)}
    return [words[value] for value in values]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return (
            ""
            if math.isnan(value)
            else f"{value:.0f}"
            if value % 1 == 0 and abs(value) < 2**53
            else repr(value)
        )
    return "" if value is None else str(value)


if __name__ == "__main__":
    main()
