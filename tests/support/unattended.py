"""A synthetic weekly series with two outbreaks, and runs that fit in this process and can be killed."""

import os
from contextlib import suppress
from itertools import count

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout
from surveillance.publish.outputs import Outputs
from workers import jobs, tasks
from workers.executor import Worker
from workers.job_folder import Claim

AREAS = grid_layout(4, 4).areas[["area_id", "geometry"]]
WEEKS = pd.date_range("2021-01-04", periods=20, freq="7D").strftime("%Y-%m-%d")
OUTBREAKS = {12: AREAS["area_id"][0], 18: AREAS["area_id"][15]}  # by week. The first also lifts the whole map
KILLED = 9


def weekly(last, first=0):
    """The weeks from `first` to `last`, inclusive."""
    table = pd.MultiIndex.from_product([WEEKS, AREAS["area_id"]], names=["week", "area_id"]).to_frame(False)
    table = table.assign(cases=np.random.default_rng(1).poisson(30, len(table)), total=20_000)
    for week, area in OUTBREAKS.items():
        table.loc[table["week"].eq(WEEKS[week]) & table["area_id"].eq(area), "cases"] = 97
    return table[table["week"].between(WEEKS[first], WEEKS[last])].reset_index(drop=True)


class InThisProcess:
    """In place of the pool, whose processes take seconds to start."""

    def __init__(self, *_, **__):
        pass

    def submit(self, job, *, fresh):
        for path in job.work_path.glob("*.claim"):  # as the pool does once a killed run's claim is old
            path.unlink()
        while job.active:
            tasks.attempt(job, next(job.work().unclaimed()), Claim("here", "0"))

    def workers(self):
        return [Worker("here", 1)]

    def close(self):
        pass


@pytest.fixture
def quick_runs(monkeypatch, tmp_path):
    """In an empty folder with the boundaries, and without pictures."""
    monkeypatch.setattr(Outputs, "draw", lambda *_: b"")
    monkeypatch.setattr(jobs, "Pool", InThisProcess)
    monkeypatch.chdir(tmp_path)
    AREAS.to_file("map.geojson")


def started(action, killed_at=None):
    """Call it in a copy of this process, which dies with no cleaning just before that rename of a file."""
    if not hasattr(os, "fork"):
        pytest.skip("killing a run midway needs fork")
    if pid := os.fork():
        return pid
    renames, rename, status = count(), os.replace, 1
    os.replace = lambda *paths: os._exit(KILLED) if next(renames) == killed_at else rename(*paths)
    with suppress(BaseException):
        status = action()
    os._exit(status)


def status_of(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
