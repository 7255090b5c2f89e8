import re
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

import app
from callbacks.access.accounts import Accounts
from callbacks.shell.services import services_of
from surveillance.errors import InputError
from workers.jobs import NO_WORKER, Health


def test_python_app_py_serves_from_any_folder_and_stops_when_told(tmp_path):
    Accounts(tmp_path).add("first", "a long test password")  # so that no example is fitted
    command = [sys.executable, Path(app.__file__), "--port", "0", "--data-dir", tmp_path, "--no-browser"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
            assert b"Log in to Prevalens" in fetch(url).read()
            assert fetch(f"{url}assets/favicon.svg").read().startswith(b"<svg")
            assert b'"status":"ok"' in fetch(f"{url}healthz").read()
        finally:
            process.terminate()
        assert process.wait(60) == (1 if sys.platform == "win32" else 0)


def test_a_taken_port_is_explained_before_any_work_starts(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match=r"is taken.*--port"),
    ):
        app.serve(port=taken.getsockname()[1], data_dir=tmp_path, open_browser=False)
    assert list(tmp_path.iterdir()) == []


def test_health_needs_no_login_and_tells_when_jobs_cannot_run(make_app, monkeypatch):
    served = make_app("first")
    client = served.server.test_client()
    assert client.get("/healthz").json == {"status": "ok", "broker": "none", "workers": 1}
    monkeypatch.setattr(services_of(served).jobs, "health", lambda: Health("up", 0, 0, NO_WORKER))
    response = client.get("/healthz")
    assert (response.status_code, response.json["status"]) == (503, "degraded")
