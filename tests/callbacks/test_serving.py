import re
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import flask
import pytest

import app
from callbacks.access.accounts import Accounts
from callbacks.shell.services import services_of
from callbacks.shell.web_server import MOST_CONNECTIONS, WebServer
from surveillance.errors import InputError
from workers.executor import Worker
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
            (upload := tmp_path / "uploads" / "user" / "upload").mkdir(parents=True)
            (upload / "patients.csv").touch()
        finally:
            process.terminate()
        assert process.wait(60) == (1 if sys.platform == "win32" else 0)
    assert sys.platform == "win32" or not any((tmp_path / "uploads").iterdir())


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
    monkeypatch.setattr(
        services_of(served).jobs, "health", lambda: Health("up", 1, 2, "", (Worker("far", 2, "no"),))
    )
    response = client.get("/healthz")
    assert (response.status_code, response.json["status"]) == (200, "degraded")
    assert response.json["broken"] == [{"worker": "far", "problem": "no"}]


def test_idle_connections_keep_nobody_out():
    page = flask.Flask("page")
    page.get("/")(lambda: "here")
    server = WebServer(page, socket.create_server(("127.0.0.1", 0)))
    threading.Thread(target=server.run, daemon=True).start()
    address = "127.0.0.1", int(server.effective_port)
    assert 100 < server.adj.connection_limit <= MOST_CONNECTIONS
    server.adj.connection_limit = 30  # which spares the test's own open files
    with ExitStack() as idle:
        for number in range(60):  # half of them begin a request, and never end it
            idle.enter_context(socket.create_connection(address)).sendall(b"GET / HT" * (number % 2))
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        assert fetch("http://{}:{}/".format(*address), timeout=30).read() == b"here"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM", "SIGQUIT"])
def test_any_request_to_stop_removes_temporary_copies(tmp_path, name):
    code = f"""if True:
        import os, signal, tempfile, time
        from callbacks.shell.command_line import exit_on_signals
        signal.signal(signal.{name}, signal.SIG_DFL)  # whatever the tests' own shell ignores
        exit_on_signals()
        with tempfile.TemporaryDirectory(dir={str(tmp_path)!r}):
            try:
                os.kill(os.getpid(), signal.{name})
                time.sleep(60)
            finally:
                os.kill(os.getpid(), signal.{name})
    """
    ended = subprocess.run([sys.executable, "-c", code], cwd=Path(app.__file__).parent)
    assert (ended.returncode, list(tmp_path.iterdir())) == (128 + getattr(signal, name), [])


def test_the_table_s_script_is_sent_only_once(make_app):
    client, path = make_app().server.test_client(), "/_dash-component-suites/dash_ag_grid/async-community.js"
    first = client.get(path)
    assert first.status_code == 200 and not first.cache_control.no_store
    assert client.get(path, headers={"If-None-Match": first.headers["ETag"]}).status_code == 304
