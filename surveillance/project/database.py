"""A query's rows as a table, read through SQLAlchemy.

The address holds a password, so it lives in an environment variable and goes no further than this module.
The rows stay in memory: a killed run leaves no copy of them on disk.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from surveillance.errors import InputError
from surveillance.intake.limits import Limits

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection

CHUNK_ROWS = 20_000
# Any other database has no such switch. Nothing is ever committed, there or here.
READ_ONLY = {
    "postgresql": ("SET TRANSACTION READ ONLY",),
    "sqlite": ("PRAGMA query_only = ON",),
    "mysql": ("START TRANSACTION READ ONLY",),
    "mariadb": ("START TRANSACTION READ ONLY",),
    "oracle": ("SET TRANSACTION READ ONLY",),
}
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


@dataclass(frozen=True)
class Query:
    """variable: the name of the environment variable that holds the database's address."""

    variable: str
    sql: str

    @classmethod
    def of(cls, database: object, sql: object) -> Query:
        """From a project file's keys. A refusal never quotes `database`, which may be the address itself."""
        if not (named := re.fullmatch(r"env:([A-Za-z_]\w*)", str(database), re.ASCII)):
            raise InputError(
                'write database = "env:NAME", and put the address in the environment variable of that name. '
                "An address is never read from the file, since it may hold a password."
            )
        if not isinstance(sql, str) or not sql.strip():
            raise InputError('with a database, also give query = "select ...".')
        return cls(named[1], sql)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every value as text, as a CSV file would have it. Indicators that share a query read it once."""
        with self._connected() as connection:
            try:
                return self._read(connection)
            except InputError:
                raise
            except Exception as error:  # on a broken socket, drivers raise errors of every kind
                problem = self._failure(error, connection)
        raise InputError(problem)  # out here, so that it does not carry the driver's error along

    def _read(self, connection: Connection) -> pd.DataFrame:
        for statement in READ_ONLY.get(connection.dialect.name, ()):
            connection.exec_driver_sql(statement)
        options = {"stream_results": True, "max_row_buffer": CHUNK_ROWS, "no_parameters": True}
        result = connection.exec_driver_sql(self.sql, execution_options=options)
        chunks, rows, limits = [], 0, Limits()
        for part in result.partitions(CHUNK_ROWS) if result.returns_rows else ():
            rows += len(part)
            limits.check("rows", rows, "The query gives too many rows", "Count them in the query")
            chunks.append([pa.array(map(_text, each), pa.large_string()) for each in zip(*part, strict=True)])
        if not rows:
            raise InputError(
                f"The query on {self.variable} gave no rows, so nothing was changed. Check its conditions, "
                "and that the database has been loaded."
            )
        columns = (pd.Series(pa.chunked_array(each), dtype="str") for each in zip(*chunks, strict=True))
        return pd.concat(columns, axis=1).set_axis(list(result.keys()), axis=1)

    def _failure(self, error: Exception, connection: Connection) -> str:
        if not _is_alive(connection):
            return (
                f"The connection to the database in {self.variable} was lost before all rows were read, so "
                "nothing was changed. Run it again."
            )
        return (
            f"The database in {self.variable} refused the query, so nothing was changed. It must be one "
            f"SELECT, which only reads. The database said: {_reason(error, connection.engine.url)}"
        )

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        from sqlalchemy import NullPool, create_engine
        from sqlalchemy.exc import NoSuchModuleError

        url, connection = self._address(), None
        problem = "Check that it is running, and the address's host, port, name, user, password and options."
        try:
            engine = create_engine(url, poolclass=NullPool)
            engine.pool.logger = _SILENT  # it would describe a connection that fails to close
            connection = engine.connect()
        except (ImportError, NoSuchModuleError):
            problem = "Its driver is not installed. For PostgreSQL: pip install 'prevalens[postgresql]'."
        except Exception:  # whose message names the host and the user
            pass
        if connection is None:
            raise InputError(
                f"The database in {self.variable} could not be opened, so nothing was changed. {problem}"
            )
        try:
            yield connection
        finally:
            with suppress(Exception):
                connection.close()

    def _address(self) -> URL:
        from sqlalchemy import make_url
        from sqlalchemy.exc import ArgumentError

        url = None
        with suppress(ArgumentError, ValueError):
            url = make_url(os.environ.get(self.variable, "").strip())
        if url is None:
            fault = "is not a database's address" if os.environ.get(self.variable) else "is not set"
            raise InputError(
                f"The environment variable {self.variable} {fault}. Set it as in "
                "postgresql://USER:PASSWORD@HOST/NAME, with any of / ? # @ in the password percent-encoded."
            )
        # SQLite would make an empty database.
        if url.get_backend_name() == "sqlite" and not (url.query or Path(url.database or "").is_file()):
            raise InputError(f"The SQLite file in {self.variable} does not exist. Check its path.")
        if url.drivername in ("postgresql", "postgres"):
            return url.set(drivername=f"postgresql+{'psycopg' if find_spec('psycopg') else 'pg8000'}")
        return url


def _is_alive(connection: Connection) -> bool:
    from sqlalchemy import literal, select

    with suppress(Exception):
        if not connection.invalidated:
            connection.rollback()
            return bool(connection.scalar(select(literal(1))))
    return False


def _reason(error: Exception, url: URL) -> str:
    """The first line of the database's own message, without any part of the address."""
    cause: Any = getattr(error, "orig", None) or error
    fields = cause.args[0] if cause.args else None  # pg8000 gives the server's fields, and M is the message
    text = str(fields.get("M", "") if isinstance(fields, dict) else cause)
    options = (each for values in url.normalized_query.values() for each in values)
    parts = filter(None, [url.password, url.username, url.host, url.port, url.database, *options])
    for part in sorted(map(str, parts), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "…", text)
    return text.strip().partition("\n")[0]


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float | Decimal):  # 550250001001.0 is an ID
        return "" if value != value else re.sub(r"\.0*$", "", f"{Decimal(str(value)):f}")
    if isinstance(value, datetime):  # by the clock of the database's session, whose days are the analyst's
        return f"{value:%Y-%m-%d %H:%M:%S}"
    return value.hex() if isinstance(value, bytes | memoryview) else str(value)
