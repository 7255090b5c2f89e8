import json
import shlex

import pandas as pd
import pytest

from cli import main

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


def test_the_demos_own_commands_run(tmp_path, monkeypatch):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    monkeypatch.chdir(tmp_path)
    lines = (tmp_path / "README.txt").read_text(encoding="utf-8").splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.strip().startswith("prevalens run")]
    assert len(commands) >= 3
    for command in commands:
        assert main(command) == 0
        assert (
            pd.read_csv(tmp_path / command[command.index("--out") + 1] / "areas.csv")["status"] == "ok"
        ).any()
