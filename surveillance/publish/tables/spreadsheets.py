"""Tables as CSV files, in which users' text stays text."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet that is set to split at semicolons or tabs also starts a cell after one, quoted or not.
_FORMULA = re.compile(r"""(?:^(?=\s*[=@+-]|[\t\r])|(?<=[;\t\r\n])(?=[ "]*[=@+-]))(?![+-]?\d+\.?\d*$)""")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Otherwise it is what `DataFrame.to_csv` writes, which takes several times as long.
    """
    columns = [_decimals(each) if each.dtype == np.float64 else _fields(each) for _, each in table.items()]
    rows = pc.binary_join_element_wise(*columns, ",").to_pylist() if columns else []
    lines = [",".join(_quoted(str(inert(name))) for name in table), *rows]
    blank = '""' * bool(columns)  # readers skip an empty line
    return "".join(f"{line or blank}\n" for line in lines).encode()


def holds_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def inert(value: object) -> object:
    return _FORMULA.sub("'", value) if isinstance(value, str) else value


def _decimals(column: pd.Series) -> pa.Array:
    """The shortest digits that read back as the number. Arrow and Python agree on those, but not on where
    exponents start or how whole numbers end, so Arrow writes only the fractions of ordinary size."""
    numbers = column.to_numpy()
    is_ordinary = (np.abs(numbers) >= 1e-4) & (np.abs(numbers) < 1e9) & (numbers != np.trunc(numbers))
    return pc.if_else(is_ordinary, pa.array(numbers).cast(pa.string()), _fields(column.mask(is_ordinary)))


def _fields(column: pd.Series) -> pa.Array:
    """Each distinct value is written once."""
    codes, distinct = pd.factorize(column)
    texts = pd.Series(distinct.map(inert) if holds_text(column) else distinct).astype(str).tolist()
    return pa.array([*map(_quoted, texts), ""], pa.string()).take(codes % (len(texts) + 1))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
