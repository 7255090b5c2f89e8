"""What differs on Windows: tasks run in the worker's own process, and there is no SIGKILL."""

import os
import shutil
import signal
import sys
from unittest.mock import Mock

from celery.worker import state

from workers import celery_app
from workers.broker import Broker, identity
from workers.jobs import Jobs
from workers.store import Store


def test_a_solo_worker_counts_as_alive_while_a_kernel_holds_it_and_no_longer(
    require, drill, launch, free_port, until, tmp_path
):
    require(shutil.which("redis-server"), "this needs redis-server")
    port, store = free_port(), Store(tmp_path / "data")
    server = launch(["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--dir", tmp_path])
    until(lambda: "Ready to accept" in server.log.read_text())
    url = f"redis://127.0.0.1:{port}/0"
    command = [sys.executable, "-m", "celery", "-A", "workers.celery_app", "worker", "--pool=solo"]
    worker = launch(
        [*command, "--hostname=solo@here", "--without-mingle"],
        {"PREVALENS_BROKER": url, "PREVALENS_DATA_DIR": str(store.root)},
    )
    broker = Broker(url, store.root, identity(store.root))
    with Jobs(store, url, adopt=False) as jobs:
        job = drill(jobs, fault="kernel", pieces=2)
        assert job.began(1) == worker.pid
        assert list(broker.ask(0.3).values()) == [("solo@here", 1, "")]
        worker.kill()
        until(lambda: not broker.ask(0.1))
        store.delete(job.ids[0])
    broker.close()


def test_a_stopping_worker_frees_its_tasks_and_kills_only_other_processes(monkeypatch):
    inline, apart, kill = Mock(worker_pid=os.getpid()), Mock(worker_pid=os.getpid() + 1), Mock()
    monkeypatch.delattr(signal, "SIGKILL", raising=False)
    monkeypatch.setattr(os, "kill", kill)
    monkeypatch.setattr(state, "active_requests", {inline, apart})
    monkeypatch.setattr(state, "should_terminate", None)
    celery_app.hand_over()
    kill.assert_called_once_with(apart.worker_pid, signal.SIGTERM)
    assert inline.job.release.called and apart.job.release.called
