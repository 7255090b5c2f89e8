import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import grid_layout
from cli import main
from workers.store import Store

OUTPUTS = {"areas.csv", "clusters.csv", "coefficients.csv", "path.csv", "summary.json", "map.png"}
COLUMNS = "area_id status cases total crude baseline adjusted fitted zone flag effect p_value q_value cluster"


@pytest.fixture
def manchester(shared):
    folder = shared / "manchester_child_obesity"
    files = ["--areas", str(folder / "manchester_wards.geojson"), "--data", str(folder / "ncmp_wards.csv")]
    return ["run", *files, "--cases", "year6_obese", "--total", "year6_measured"]


def test_manchester_writes_every_output_and_keeps_suppression_apart(manchester, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "home"))
    assert main([*manchester, "--out", str(tmp_path / "out")]) == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} >= OUTPUTS
    areas = pd.read_csv(tmp_path / "out" / "areas.csv")
    assert list(areas)[:14] == COLUMNS.split() and len(areas) == 215
    suppressed = areas[areas["status"] == "suppressed_in_source"]
    assert len(suppressed) == 2 and suppressed["cases"].isna().all()
    assert not areas["cases"].between(1, 10).any()
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_england_reports_what_did_not_match(shared, tmp_path, capsys):
    folder = shared / "england_child_obesity"
    files = ["--areas", str(folder / "england_wards_2013.zip"), "--data", str(folder / "ncmp_wards.csv")]
    assert (
        main(["run", *files, "--cases", "year6_obese", "--total", "year6_measured", "--out", str(tmp_path)])
        == 0
    )
    warnings = capsys.readouterr().err
    assert "121" in warnings and "172" in warnings
    assert len(pd.read_csv(tmp_path / "areas.csv")) == 7681


def test_workers_and_a_bundle_repeat_the_same_numbers(manchester, tmp_path):
    internal = ["--audience", "internal", "--out"]
    job = [*manchester, "--set", "rule=published", "--seed", "4"]
    assert main([*job, "--formats", "bundle", *internal, str(tmp_path / "here")]) == 0
    assert main([*job, "--data-dir", str(tmp_path / "data"), *internal, str(tmp_path / "pool")]) == 0
    assert (
        main(["run", str(next((tmp_path / "here").glob("*.zip"))), *internal, str(tmp_path / "again")]) == 0
    )
    for name in ("areas.csv", "path.csv"):
        assert len({(tmp_path / run / name).read_bytes() for run in ("here", "pool", "again")}) == 1
    summary = json.loads((tmp_path / "again" / "summary.json").read_text(encoding="utf-8"))
    assert (summary["seed"], summary["settings"]["rule"]) == (4, "published")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--cases", "year6_obes"], "year6_obese"),
        (["--data", "absent.csv"], "absent.csv"),
        (["--areas", __file__], "test_cli.py"),
        (["--method", "kriging"], "fused-outliers"),
        (["--set", "fdr"], "KEY=VALUE"),
        (["--set", "fdr=lots"], "fdr=lots"),
        (["--audience", "press"], "audience"),
        (["--colour", "red"], "--colour"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_earlier_work(manchester, tmp_path, capsys, change, message):
    (tmp_path / "notes.txt").write_text("earlier")
    assert main([*manchester, *change, "--out", str(tmp_path)]) == 2
    said = capsys.readouterr()
    assert message in said.err and said.err.count("\n") == 1 and not said.out
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_help_groups_every_flag_by_task_and_names_its_value(capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    text = capsys.readouterr().out
    assert text.split("options:")[0].count("  prevalens run --areas") == 3
    groups = re.findall(r"^([a-z ]+):$", text, re.MULTILINE)
    assert len(groups) > 8 and "other" not in groups
    assert "--cases COL" in text and not re.search(r"--[\w-]+ X\b", text)


def test_a_period_is_added_unattended_to_a_saved_study_and_to_a_bundle(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    areas = grid_layout(6, 6).areas[["area_id", "geometry"]]
    areas.to_file("areas.geojson")
    table = pd.concat(areas[["area_id"]].assign(year=year, total=900) for year in range(2020, 2025))
    is_raised = (table["area_id"] == "A000014") & (table["year"] == 2024)
    table["cases"] = np.random.default_rng(0).binomial(900, np.where(is_raised, 0.5, 0.15))
    table[table["year"] < 2024].to_csv("old.csv", index=False)
    table[table["year"] == 2024].to_csv("new.csv", index=False)
    first = (
        "run --areas areas.geojson --data old.csv --cases cases --total total --period year --title Asthma"
    )
    assert (
        main(f"{first} --set fdr=0.05 --data-dir data --audience internal --formats bundle --out a".split())
        == 0
    )
    for study in ("Asthma --data-dir data", "a/bundle.zip"):
        assert main(f"add-period {study} --data new.csv --signals signals.csv --out b".split()) == 0
        assert "Signals since 2023: 1 new, 0 ongoing, 0 gone." in capsys.readouterr().out
        assert pd.read_csv("signals.csv")[["status", "area_ids"]].to_numpy().tolist() == [["new", "A000014"]]
        assert pd.read_csv("b/periods.csv")["period"].nunique() == 5
        assert json.loads((tmp_path / "b" / "summary.json").read_bytes())["settings"]["fdr"] == 0.05
    store = Store("data")
    assert [len(store.open(entry.id).periods) for entry in store.list()] == [5, 4]


def test_the_demos_own_commands_run(tmp_path, monkeypatch):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    monkeypatch.chdir(tmp_path)
    lines = (tmp_path / "README.txt").read_text(encoding="utf-8").splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.strip().startswith("prevalens run")]
    assert len(commands) >= 3
    for command in commands:
        assert main(command) == 0
        tables = list((tmp_path / command[command.index("--out") + 1]).rglob("areas.csv"))
        assert tables and all((pd.read_csv(table)["status"] == "ok").any() for table in tables)


def test_a_small_run_leaves_the_slowest_libraries_unloaded(shared, tmp_path):
    folder = shared / "nc_sids"
    files = ["--areas", folder / "nc_counties.geojson", "--data", folder / "nc_sids.csv", "--out", tmp_path]
    script = "import sys, cli; assert cli.main() == 0; print(*sys.modules)"
    choices = ["--cases", "SID74", "--total", "BIR74", "--formats", "html"]
    run = subprocess.run(
        [sys.executable, "-c", script, "run", *files, *choices],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(__file__).parents[1],
    )
    assert not {"scipy.stats", "scipy.interpolate", "statsmodels", "dash", "celery"} & set(run.stdout.split())
