"""A project file that is run week after week."""

import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from cli import main
from surveillance import load_study
from surveillance.project.digesting import overdue
from tests.support.unattended import AREAS, KILLED, OUTBREAKS, WEEKS, started, status_of, weekly
from workers import saved_runs, versions
from workers.project_store import Projects
from workers.store import Store

pytestmark = [pytest.mark.usefixtures("quick_runs"), pytest.mark.filterwarnings("ignore:.*fork")]
HEAD = """title = "Weekly <b>"
areas = "map.geojson"
period = "week"
cases = "cases"
total = "total"
method = "outbreaks"
settings = { recurrence = 500 }
[[indicator]]
title = "Fever"
"""
FEVER = HEAD + 'data = "fever.csv"\n'
STRIDE = int(os.environ.get("PREVALENS_KILL_STRIDE", "17"))  # 1 kills a run before every rename


def run(table=None, *, text=None, flags="--data-dir data --audience internal --out out"):
    if table is not None:
        table.to_csv("fever.csv", index=False)
    if text or not Path("project.toml").exists():
        Path("project.toml").write_text(text or FEVER)
    return main(f"run project.toml --alert-status {flags}".split())


def digest():
    return " ".join(
        re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", Path("out/digest.html").read_text("utf-8")).split()
    )


def saved():
    store = Store("data")
    (project,) = {entry.project for entry in store.list()}
    return store, Projects(store).get(project)


def outcome():
    """All files but the summaries, which hold the seconds that the fit took, and what is saved.

    The digest is without its mark of a later failure.
    """
    store, project = saved()
    files = {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.name != "summary.json"}
    files = {path: re.sub(rb"<h1[^>]*>The run of .*?</h1>", b"", content) for path, content in files.items()}
    folders = [path for path in (store.root / "studies").iterdir() if not path.name.startswith(".")]
    listed = [(entry.periods, entry.id in project.indicators, entry.digest) for entry in store.list()]
    return files, listed, len(folders)


def test_each_alert_is_announced_by_one_run_and_by_its_repeats():
    assert run(weekly(10)) == 0
    first = saved()[0].list()[0].id
    saved()[0].edit(first, owner="ana", shared_with=("ben",))
    assert run(weekly(12, first=9)) == 3
    assert "2 new alerts." in digest() and "97 cases" in digest() and OUTBREAKS[12] in digest()
    announced = outcome()
    assert run() == 3 and outcome() == announced
    assert run(weekly(13, first=13)) == 0
    assert "No new alert" in digest() and "Weekly &lt;b&gt;" in digest()

    store, project = saved()
    assert [entry.periods[-10:] for entry in store.list()] == [WEEKS[13], WEEKS[12]]
    newest = versions.newest(store, first)
    assert list(project.indicators) == [newest.id] and (newest.owner, newest.shared_with) == ("ana", ("ben",))
    assert Path(project.record) == Path("project.released").resolve()
    whole = load_study(AREAS, weekly(13), period="week", cases="cases", total="total")
    pd.testing.assert_frame_equal(store.open(newest.id).cells, whole.cells)


def test_an_alert_that_came_and_went_between_runs_or_through_a_revision_is_announced():
    table = weekly(19)
    assert run(weekly(10)) == 0
    assert run(weekly(17)) == 3
    assert OUTBREAKS[12] in digest() and "It has since ended" in digest()
    assert run(table.assign(cases=table["cases"].mask(table["week"] == WEEKS[18], 30))) == 0
    assert run(weekly(19, first=18)) == 3
    assert OUTBREAKS[18] in digest() and OUTBREAKS[12] not in digest()


def test_a_run_that_cannot_write_changes_nothing_and_loses_no_alert():
    assert run(weekly(11)) == 0
    before = outcome()
    Path("taken").mkdir()
    Path("taken/digest.html").write_text("someone's own")
    assert run(weekly(12), flags="--data-dir data --out taken") == 2
    assert outcome() == before
    assert run(weekly(13)) == 3


def test_a_failed_indicator_stops_no_other_and_the_public_sees_no_count_or_cause():
    text = FEVER + '[[indicator]]\ntitle = "Rash"\ndata = "absent.csv"\n'
    assert run(weekly(12), text=text) == 4
    assert "1 indicator not checked" in digest() and "absent.csv" in digest() and "Stale data" in digest()
    assert list(saved()[1].problems) == ["Rash"]
    assert run(flags="--data-dir data --out out") == 4
    assert "2 new alerts" in digest() and OUTBREAKS[12] in digest()
    assert not re.search("97|absent|INTERNAL", digest())
    assert len(list(Path("project.released").glob("*.parquet"))) == 1


def test_population_groups_are_kept_as_series_too():
    def table(*weeks):
        return pd.concat([weekly(*weeks).assign(sex=sex) for sex in "fm"])

    assert run(table(11), text=FEVER + 'by = "sex"') == 0
    assert run(table(12, 11)) == 3
    store, project = saved()
    assert [each.title for each in project.indicators.values()] == ["Fever", "Fever: f", "Fever: m"]
    assert [len(store.open(key).periods) for key in project.indicators] == [13] * 3


def test_without_a_data_folder_the_latest_period_is_the_news():
    assert run(weekly(12), flags="--out out") == 3
    assert run(weekly(17), flags="--out out") == 0
    assert "digest.html" in json.loads(Path("out/summary.json").read_bytes())["files"]


def test_a_changed_definition_is_never_joined_to_the_old_one(capsys):
    assert run(weekly(10)) == 0
    before = outcome()
    assert run(weekly(11, first=1), text=FEVER + 'where = "cases>0"') == 2
    assert "Its 'where' changed" in capsys.readouterr().err and outcome() == before
    assert run(flags="--data-dir data --out out --afresh") == 0
    assert saved()[0].list()[0].periods == f"{WEEKS[1]} to {WEEKS[11]}"


@pytest.mark.parametrize("first", [0, 10])
def test_the_saved_recipe_is_replayed(first):
    """Left to guess, intake would take the new column's levels to be different people, and add them."""
    assert run(weekly(10)) == 0
    table = weekly(11, first)
    doubled = pd.concat([table.assign(sex="f"), table.assign(sex="m", cases=table["cases"] + 1)])
    assert run(doubled) == 2
    assert run(flags="--data-dir other --out out") == 0


def test_a_database_feeds_the_series_and_its_address_is_written_nowhere(monkeypatch, capsys):
    def load(table):
        with closing(sqlite3.connect("hush-hush.db")) as link:
            table.to_sql("visits", link, if_exists="replace", index=False)

    monkeypatch.setenv("EHR_URL", "sqlite:///hush-hush.db")
    load(weekly(12))
    assert run(text=HEAD + 'database = "env:EHR_URL"\nquery = "select * from visits"') == 3
    before = outcome()
    load(weekly(12).iloc[::-1])
    assert run() == 3 and outcome() == before
    load(weekly(12).iloc[:0])
    assert run() == 2 and outcome() == before
    told = capsys.readouterr()
    assert "gave no rows" in told.err and "hush" not in told.err + told.out
    assert not [path for path in Path().rglob("*") if path.is_file() and b"hush-hush" in path.read_bytes()]


def test_two_runs_at_once_make_one_version_and_give_one_answer():
    assert run(weekly(11)) == 0
    weekly(12).to_csv("fever.csv", index=False)
    assert [status_of(pid) for pid in [started(run), started(run)]] == [3, 3]
    assert [entry.periods[-10:] for entry in saved()[0].list()] == [WEEKS[12], WEEKS[11]]


def test_a_kill_at_any_point_and_then_a_repeat_give_the_same_result():
    def restore(source, target):
        for name in ("data", "out"):
            shutil.rmtree(Path(target, name), ignore_errors=True)
            shutil.copytree(Path(source, name), Path(target, name))

    assert run(weekly(10)) == run(weekly(11)) == 0
    restore(".", "start")
    assert run(weekly(12, first=9)) == 3
    undisturbed = outcome()
    for point in count(0, STRIDE):
        restore("start", ".")
        if (status := status_of(started(run, killed_at=point))) != KILLED:
            break
        assert run() == 3 and outcome() == undisturbed, point
    print(f"Killed up to rename {point}.")
    assert status == 3 and point > 30


def test_data_are_stale_after_two_periods_or_the_days_given():
    study = load_study(AREAS, weekly(3), period="week", cases="cases", total="total")
    end = study.periods["end"].iloc[-1]
    found = [
        overdue(study, after, end + pd.Timedelta(days=days))
        for after, days in [(None, 14), (None, 15), (2, 3)]
    ]
    assert found == ["", WEEKS[3], WEEKS[3]]


def test_a_future_period_is_refused_and_the_old_digest_says_that_the_run_failed(monkeypatch, capsys):
    mistyped = weekly(11, first=11).assign(week=f"{pd.Timestamp(WEEKS[0]) + pd.Timedelta(weeks=5200):%F}")
    assert run(weekly(10)) == 0
    before = outcome()
    assert "partly on simulation" in digest() and "failed" not in digest()
    assert run(mistyped) == run() == 2 and outcome() == before
    assert "Correct its date" in capsys.readouterr().err and digest().count("failed. What follows") == 1
    with monkeypatch.context() as unchecked:
        unchecked.setattr(saved_runs, "future_period", lambda *_: "")
        assert run() == 0 and "failed" not in digest()
    assert run(weekly(11)) == 2
    assert re.search(f"{mistyped['week'][0]}.*--afresh", capsys.readouterr().err)
    assert run(flags="--data-dir data --audience internal --out out --afresh") == 0


def test_the_digest_tells_of_alerts_that_a_revision_withdrew_or_renumbered():
    table = weekly(18)
    assert run(table) == 3 and "earlier alerts" not in digest()
    run(table.assign(cases=table["cases"].mask(table["week"] == WEEKS[12], 30)))
    assert re.search(rf"Withdrawn.* 1 \({WEEKS[12]}\).*Renumbered: .*\d is now 1", digest())


def test_past_years_are_not_overdue_for_another_method_unless_asked():
    text = FEVER.replace('"outbreaks"\nsettings = { recurrence = 500 }', '"empirical-bayes"')
    weekly(2).to_csv("fever.csv", index=False)
    for further in ("", "stale_after = 10"):
        Path("project.toml").write_text(text + further)
        assert main(["run", "project.toml", "--audience", "internal", "--out", "out"]) == 0
        assert ("overdue" in digest()) == bool(further)
