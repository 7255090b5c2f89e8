"""Tables as CSV files, in which users' text stays text."""

import re

import pandas as pd

# A spreadsheet that is set to split at semicolons or tabs also starts a cell after one, quoted or not.
_FORMULA = re.compile(r"""(?:^(?=\s*[=@+-]|[\t\r])|(?<=[;\t\r\n])(?=[ "]*[=@+-]))(?![+-]?\d+\.?\d*$)""")


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    words = {name: column.map(inert) for name, column in table.items() if holds_text(column)}
    table = table.assign(**words).rename(columns=inert)
    return table.to_csv(index=False, lineterminator="\n").encode()


def holds_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def inert(value: object) -> object:
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
