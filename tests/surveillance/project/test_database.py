"""Queries on SQLite, and on a real PostgreSQL that these tests start on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
from sqlalchemy import NullPool, create_engine

from surveillance import InputError, load_project, load_study
from surveillance.project import database
from surveillance.project.database import Query
from surveillance.project.project_file import read_plan
from tests.support.unattended import AREAS, weekly

PASSWORD = secrets.token_hex(8)
HEAD = 'areas = "map.geojson"\nperiod = "week"\ncases = "cases"\ntotal = "total"\n'


@pytest.fixture(scope="module")
def postgresql(require):
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    require(found and os.name == "posix", "these tests need PostgreSQL's server")
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with TemporaryDirectory() as folder:  # pytest's own folders are closed to other users

        def call(program, *words):
            command = [Path(found).resolve().with_name(program), "-D", "data", *words]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)
        call(
            "initdb",
            "-U",
            "reader",
            "--pwfile=password",
            "-A",
            "scram-sha-256",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
        )
        call("pg_ctl", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F", "start")
        try:
            yield f"postgresql://reader:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "postgresql"])
def address(request, tmp_path, monkeypatch):
    is_file = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/{PASSWORD}.db" if is_file else request.getfixturevalue("postgresql")
    table = weekly(5).assign(week=lambda each: pd.to_datetime(each["week"]).dt.date)
    engine = create_engine(url.replace("postgresql:", "postgresql+pg8000:"), poolclass=NullPool)
    table.to_sql("visits", engine, if_exists="replace", index=False)
    monkeypatch.setenv("EHR_URL", url)
    monkeypatch.setattr(database, "CHUNK_ROWS", 25)
    return url


def refusal(sql, caplog):
    with pytest.raises(InputError) as refused:
        Query("EHR_URL", sql).table  # noqa: B018
    told = "".join(traceback.format_exception(refused.value)) + caplog.text
    assert not [part for part in (PASSWORD, "127.0.0.1", "reader") if part in told]
    return str(refused.value)


def test_a_query_gives_the_study_that_its_rows_would(address, tmp_path):
    AREAS.to_file(tmp_path / "map.geojson")
    query = "select week, area_id, cases * 1.0 as cases, total from visits where area_id not like '%:x';"
    blocks = '[[indicator]]\ntitle = "A"\n[[indicator]]\ntitle = "B"\n'
    (path := tmp_path / "project.toml").write_text(
        f'{HEAD}database = "env:EHR_URL"\nquery = "{query}"\n{blocks}'
    )
    expected = load_study(AREAS, weekly(5), period="week", cases="cases", total="total")
    found = load_project(path).studies["B"]
    assert found.cells.equals(expected.cells) and found.periods.equals(expected.periods)
    first, second = read_plan(path, databases=True).sources
    assert first.choices["data"] is second.choices["data"]
    with pytest.raises(InputError, match="only `prevalens run` may read"):
        read_plan(path)


def test_nothing_can_be_written_and_no_rows_is_an_error(address, caplog):
    for sql in ("delete from visits", "drop table visits", "delete from visits returning *"):
        assert "refused the query" in refusal(sql, caplog)
    assert len(Query("EHR_URL", "select * from visits").table) == 96
    assert "gave no rows" in refusal("select * from visits where cases < 0", caplog)
    assert "nonesuch" in refusal("select nonesuch from visits", caplog)


def test_postgresql_is_read_only_in_chunks_and_its_failures_hide_the_address(postgresql, monkeypatch, caplog):
    monkeypatch.setenv("EHR_URL", postgresql)
    columns = "current_setting('transaction_read_only'), (select count(*) from pg_cursors where name > '')"
    values = "null::int, 550250001001::numeric(14, 2), 0.00001::float, timestamptz '2021-03-01 23:30'"
    row = Query("EHR_URL", f"select {columns}, {values}").table.iloc[0].tolist()
    assert row == ["on", "1", "", "550250001001", "0.00001", "2021-03-01 23:30:00"]
    dropped = (
        "select n, n = 30000 and pg_terminate_backend(pg_backend_pid()) from generate_series(1, 50000) n"
    )
    assert "was lost before all rows were read" in refusal(dropped, caplog)
    assert "refused the query" in refusal("select current_user::text::int", caplog)
    monkeypatch.setenv("EHR_URL", postgresql.replace(PASSWORD, f"{PASSWORD}0"))
    assert "could not be opened" in refusal("select 1", caplog)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "is not set"),
        (PASSWORD, "is not a database's"),
        (f"sqlite:///{PASSWORD}", "does not exist"),
        (f"nonesuch://reader:{PASSWORD}@/x", "driver"),
    ],
    ids=["unset", "no address", "no file", "no driver"],  # each process has its own password
)
def test_a_bad_address_is_explained_and_not_quoted(url, cause, monkeypatch, caplog):
    monkeypatch.setenv("EHR_URL", url)
    assert cause in refusal("select 1", caplog)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (f'database = "sqlite:///{PASSWORD}"\nquery = "select 1"', "env:NAME"),
        ('database = "env:A"', "also give query"),
        ('database = "env:A"\nquery = "select 1"\ndata = "a.csv"', "not both"),
    ],
    ids=["address", "no query", "two sources"],
)
def test_the_file_names_a_variable_and_never_an_address(keys, cause, tmp_path):
    (path := tmp_path / "project.toml").write_text(f'{HEAD}[[indicator]]\ntitle = "A"\n{keys}')
    with pytest.raises(InputError, match=cause) as refused:
        load_project(path)
    assert PASSWORD not in str(refused.value)
