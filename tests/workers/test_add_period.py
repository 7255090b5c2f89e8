"""`prevalens add-period` when it fails, is killed, is doubled, or is used for months."""

import os
import shutil
from itertools import count
from pathlib import Path

import pytest

from cli import main
from surveillance import InputError, add_period
from tests.support.unattended import KILLED, WEEKS, started, status_of, weekly
from workers import versions
from workers.jobs import Jobs
from workers.store import Store

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
STRIDE = int(os.environ.get("PREVALENS_KILL_STRIDE", "17"))


@pytest.fixture
def first(quick_runs):
    weekly(11, first=9).to_csv("old.csv", index=False)
    reading = "--areas map.geojson --data old.csv --cases cases --total total --period week --title Fever"
    method = f"--method scan --set period={WEEKS[11]} --set replicates=99 --set overdispersion=false"
    assert main(f"run {reading} {method} --data-dir data --audience internal --out out".split()) == 0
    return Store("data").list()[0].id


def add(week, study="Fever", signals="signals.csv", out="out"):
    if not Path(f"{week}.csv").exists():
        weekly(week, first=week).to_csv(f"{week}.csv", index=False)
    flags = f"--data-dir data --audience internal --out {out} --signals {signals}"
    return main(f"add-period {study} --data {week}.csv {flags}".split())


def last_weeks():
    store = Store("data")
    assert len(store.list()) == len(list(store.root.glob("studies/[!.]*")))
    return [WEEKS.get_loc(entry.periods[-10:]) for entry in store.list()]


def test_a_failure_changes_nothing_and_a_repeat_gives_the_same_signals(first):
    assert add(12, signals="absent/signals.csv") == 2
    assert last_weeks() == [11]
    for _ in range(2):
        assert add(12) == 0 and last_weeks() == [12, 11]
        assert "new,cluster" in Path("signals.csv").read_text()
        Path("signals.csv").unlink()


def test_old_versions_go_and_their_ids_and_titles_lead_to_the_newest(first):
    assert add(12, first) == 0
    store = Store("data")
    store.rename(store.list()[0].id, "Renamed")
    assert add(13, first) == add(14, "Fever") == add(15, first) == 0
    assert last_weeks() == [15, 14]
    with Jobs(store) as jobs, pytest.raises(InputError, match="Add the period to that version"):
        versions.add_version(jobs, old := store.list()[1].id, add_period(store.open(old), weekly(16, 16)))


def test_two_at_once_do_not_fork(first):
    weekly(12, first=12).to_csv("12.csv", index=False)
    runs = [started(lambda out=out: add(12, first, f"{out}.csv", out)) for out in "ab"]
    assert [status_of(pid) for pid in runs] == [0, 0]
    assert last_weeks() == [12, 11] and Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_a_kill_at_any_point_never_blocks_the_retry(first):
    assert add(12) == 0
    shutil.copytree("data", "start")
    assert add(13) == 0
    signals = Path("signals.csv").read_bytes()
    for point in count(0, STRIDE):
        shutil.rmtree("data")
        shutil.copytree("start", "data")
        if (status := status_of(started(lambda: add(13), killed_at=point))) != KILLED:
            break
        assert add(13, first) == 0 and last_weeks() == [13, 12], point
        assert Path("signals.csv").read_bytes() == signals
    print(f"Killed up to rename {point}.")
    assert status == 0 and point > 20
