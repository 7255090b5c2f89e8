"""The manual's timetable under a real Celery beat, with a real Redis and a worker."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.unattended import AREAS, weekly
from workers.store import Store

ROOT = Path(__file__).resolve().parents[2]


def test_the_manuals_entry_runs_a_project(require, launch, free_port, until, tmp_path, monkeypatch):
    require(shutil.which("redis-server") and sys.platform == "linux", "this needs redis-server, on Linux")
    manual = (ROOT / "docs" / "unattended.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    AREAS.to_file("districts.geojson")
    weekly(12).rename(columns={"total": "population"}).to_csv("influenza.csv", index=False)
    Path("project.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", manual)[1])
    timetable = re.search(r"(?s)```python\n(.*?)```", manual)[1]
    Path("timetable.py").write_text(re.sub(r"crontab\(.*\)", "3", timetable))  # seconds, not next Monday

    port = free_port()
    team = {"PREVALENS_BROKER": f"redis://127.0.0.1:{port}/0", "PREVALENS_DATA_DIR": str(tmp_path / "data")}
    team["PYTHONPATH"] = str(ROOT)
    launch(["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""])
    launch(["prevalens", "worker", "--concurrency", "1"], team)
    until(lambda: subprocess.call([sys.executable, "-m", "workers.celery_app"], env=os.environ | team) == 0)
    command = re.search(r"(?m)^celery .*", manual)[0].split()
    beat = launch([sys.executable, "-m", *command], team)
    status = until(lambda: re.search(r"Ended with status (\d+)", beat.log.read_text()))
    beat.terminate()
    assert status[1] == "3", beat.log.read_text()
    assert "2 new alerts" in Path("latest/digest.html").read_text("utf-8")
    assert [entry.title for entry in Store("data").list()] == ["Influenza"]
