"""Jobs on the laptop's pool, with real processes."""

import logging
import os
import sys
import tempfile
import time

import pytest

from surveillance.errors import DamagedFileError, InputError
from surveillance.files import read_json, write_json
from workers import job_folder, pool
from workers.jobs import ERRORS, OUTDATED, Jobs, run_job
from workers.paths import NotFound
from workers.store import Store

PATIENT_VALUE = "2014-03-09"
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX")


@pytest.fixture(scope="module")
def jobs(drill_method, tmp_path_factory):
    with Jobs(Store(tmp_path_factory.mktemp("pool") / "data"), concurrency=1) as jobs:
        yield jobs


def test_a_job_reports_its_progress_and_is_done_once(jobs, drill, until):
    job = drill(jobs, pieces=4, held=[2])
    assert job.status.state in ("queued", "running")
    until(lambda: job.status.progress == pytest.approx(0.95 * 2.5 / 4))
    assert job.status.state == "running"
    with pytest.raises(NotFound):
        jobs.result(*job.ids)
    job.let_go(2)
    job.assert_right_result()

    as_typed = job.settings | {"pieces": "4", "seed": "0"}
    assert jobs.submit(job.ids[0], "drill", as_typed) == job.ids[1]
    jobs.cancel(*job.ids)
    assert [(status.state, status.progress) for status in jobs.list(job.ids[0])] == [("done", 1)]
    assert job.counts() == [1, 1, 1, 1]
    until(lambda: sorted(path.name for path in job.path.iterdir()) == ["request.json", "result"])


def test_fit_seconds_leave_out_the_wait(jobs, drill, until):
    started = time.monotonic()
    job = drill(jobs, pieces=8, seconds=0.2)
    left = until(lambda: job.status.seconds_left)
    job.wait()
    elapsed = time.monotonic() - started
    assert 0 < left < 3 * elapsed
    assert 8 * 0.2 <= jobs.result(*job.ids).fit_seconds < elapsed


def test_bad_settings_are_refused_at_submission(jobs, study):
    study_id = jobs.store.add(study)
    with pytest.raises(InputError, match="no setting 'colour'"):
        jobs.submit(study_id, "drill", {"folder": "", "colour": 1})
    assert jobs.list(study_id) == []


def test_an_input_error_fails_at_once_and_stays_out_of_the_log(jobs, drill, caplog):
    caplog.set_level(logging.DEBUG)
    job = drill(jobs, fault="refuse")
    status = job.wait()
    assert (status.state, status.refused) == ("failed", True)
    assert status.reason == f"The row with 'born {PATIENT_VALUE}' makes no sense."
    assert job.counts() == [1, 1, 0, 0, 0, 0]
    assert job.ids[1] in caplog.text
    assert PATIENT_VALUE not in caplog.text


def test_a_piece_that_always_raises_fails_its_job_and_can_be_retried(jobs, drill, caplog):
    job = drill(jobs, fault="raise")
    status = job.wait()
    assert (status.state, status.refused, job.counts()) == ("failed", False, [1, 3, 0, 0, 0, 0])
    assert "3 times" in status.reason
    assert "KeyError in drill.py" in status.reason
    assert "KeyError" in caplog.text
    assert PATIENT_VALUE not in caplog.text + status.reason

    (job.folder / "mended").touch()
    assert jobs.retry(*job.ids) == job.ids[1]
    job.assert_right_result()
    assert job.counts() == [1, 4, 1, 1, 1, 1]


def test_a_cancelled_job_keeps_its_process_and_its_pieces(jobs, drill, until):
    job = drill(jobs, held=[2])
    process = job.began(2)
    jobs.cancel(*job.ids)
    assert job.status.state == "cancelled"
    until(lambda: not list(job.path.glob("work/*.claim")), seconds=2)
    job.let_go(2)
    jobs.retry(*job.ids)
    job.assert_right_result()
    assert job.counts() == [1, 1, 2, 1, 1, 1]
    assert job.attempts(2) == [process, process]


def test_cancel_stops_a_compiled_kernel_within_two_seconds(jobs, drill, until, running):
    job = drill(jobs, fault="kernel")
    process = job.began(1)
    jobs.cancel(*job.ids)
    until(lambda: not running(process) and not list(job.path.glob("work/*.claim")), seconds=2)
    assert job.status.state == "cancelled"


def test_a_killed_child_costs_only_its_own_piece(jobs, drill, kill):
    job = drill(jobs, held=[3])
    kill(job.began(3))
    job.let_go(3)
    job.assert_right_result()
    assert job.counts() == [1, 1, 1, 2, 1, 1]


def test_a_damaged_piece_is_computed_again(jobs, drill):
    job = drill(jobs, held=[3])
    job.began(3)
    (job.path / "work" / "0.npz").write_bytes(b"PK\x03\x04")
    job.let_go(3)
    job.assert_right_result()
    assert job.counts() == [2, 1, 1, 1, 1, 1]


def test_deleting_a_study_stops_its_job_and_leaves_nothing(jobs, drill):
    job = drill(jobs, held=[1])
    job.began(1)
    jobs.store.delete(job.ids[0])
    with pytest.raises(NotFound):
        jobs.status(*job.ids)
    job.let_go(1)
    drill(jobs).assert_right_result()
    assert job.counts() == [1, 1, 0, 0, 0, 0]
    assert not [path for path in jobs.store.root.rglob("*") if job.ids[0] in str(path)]


@posix_only
def test_only_the_owner_can_read_what_is_stored(jobs, drill):
    drill(jobs).wait()
    drill(jobs, held=[1]).began(1)
    paths = [jobs.store.root, *jobs.store.root.rglob("*")]
    assert {".parquet", ".json", ".npz", ".claim"} <= {path.suffix for path in paths}
    assert [path for path in paths if path.stat().st_mode & 0o077] == []


def test_a_quick_job_does_not_wait_for_a_long_one(jobs, drill):
    long = drill(jobs, pieces=50, held=list(range(50)))
    long.began(0)
    drill(jobs).assert_right_result()
    assert long.status.state == "running"
    assert sum(long.counts()) == 1


def test_the_pool_resumes_after_its_program_is_killed(
    drill, tmp_path, launch, kill, until, running, monkeypatch
):
    store = Store(tmp_path)
    with Jobs(store, concurrency=1) as first:
        job = drill(first, held=[1, 3])
        job.began(1)
    assert not running(job.began(1))
    assert not list(job.path.glob("work/1.*"))  # an orderly stop neither keeps a claim nor counts as a crash

    job.let_go(1)
    code = "from workers.jobs import *; Jobs(Store(sys.argv[1]), concurrency=1); time.sleep(300)"
    program = launch([sys.executable, "-c", f"import sys, time; {code}", str(tmp_path)])
    child = job.began(3)
    kill(program.pid)
    until(lambda: not running(child))

    job.let_go(3)
    monkeypatch.setattr(job_folder, "STALE_SECONDS", 2)  # the Celery tests wait the real time
    with Jobs(store, concurrency=1):
        job.assert_right_result()
    assert job.counts() == [1, 2, 1, 2, 1, 1]


def test_run_job_leaves_no_copy_of_the_data(drill_method, study, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr("workers.pool.default_slots", lambda: 1)
    seen = []

    def note(status):
        seen.append((status.state, len(list(scratch.iterdir()))))

    result = run_job(study, "drill", {"folder": str(tmp_path)}, on_progress=note)
    assert seen[-1] == ("done", 1)
    assert list(scratch.iterdir()) == []
    assert len(result.areas(step=6)) == 36


def test_a_finished_job_can_be_deleted_and_run_again(jobs, drill):
    job = drill(jobs, pieces=2)
    job.assert_right_result()
    jobs.store.delete(*job.ids)
    assert (jobs.list(job.ids[0]), job.path.exists()) == ([], False)
    with pytest.raises(NotFound):
        jobs.result(*job.ids)
    jobs.submit(job.ids[0], "drill", job.settings)
    assert (job.wait().state, job.counts()) == ("done", [2, 2])


def test_a_damaged_study_is_not_called_bad_input(jobs, study, tmp_path):
    study_id = jobs.store.add(study)
    jobs.store.open(study_id)  # the server has it in memory, and the pool's process has not
    (jobs.store.folder(study_id) / "data" / "cells.parquet").write_bytes(b"PAR1")
    status = jobs.wait(study_id, jobs.submit(study_id, "drill", {"folder": str(tmp_path)}))
    assert (status.state, status.stop, status.refused) == ("failed", "damaged", False)
    assert ERRORS[status.stop] is DamagedFileError


def test_a_job_left_by_a_release_that_computed_differently_is_retried_afresh(jobs, drill, until):
    job = drill(jobs, held=[1])
    job.began(1)
    jobs.cancel(*job.ids)
    until(lambda: not list(job.path.glob("work/*.claim")))
    job.let_go(1)
    old = job.path.rename(job.path.with_name("0" * 16))
    write_json(old / "request.json", read_json(old / "request.json") | {"result_version": 0})
    (old / "cancelled").rename(old / "active")
    status = jobs.status(job.ids[0], old.name)
    assert (status.state, status.reason) == ("failed", OUTDATED)
    assert jobs.retry(job.ids[0], old.name) == job.ids[1]
    job.assert_right_result()
    assert job.counts() == [2, 2, 1, 1, 1, 1]


def test_idle_processes_end(jobs, drill, until, running, monkeypatch):
    job = drill(jobs, pieces=1)
    job.wait()
    assert running(job.began(0))
    monkeypatch.setattr(pool, "IDLE_SECONDS", 0)
    until(lambda: not running(job.began(0)))
