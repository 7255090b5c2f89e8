"""A real Redis, real workers and a real web server, started with the commands in docker-compose.yml.

Only addresses, ports and folders are changed, so that everything stays on loopback and in scratch space.
"""

import json
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from base64 import b64decode
from collections import Counter
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
import redis
import yaml

from callbacks.access.accounts import Accounts
from surveillance.errors import InputError
from workers.broker import Broker, identity
from workers.celery_app import NO_ACCESS, OTHER_FOLDER, OTHER_RELEASE
from workers.job_folder import JobFolder
from workers.jobs import Jobs, run_job
from workers.store import Store
from workers.tasks import run_task

COMPOSE = Path(__file__).resolve().parents[2] / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text("utf-8"))["services"]
CELERY = [sys.executable, "-m", "celery", "-A", "workers.celery_app"]
REAL_ANALYSES = (
    ("fused-outliers", {"rule": "published"}),
    ("fused-outliers", {"bootstrap": 30, "lambda1": 2, "seed": 3}),
)


class Team:
    def __init__(self, folder, launch, free_port, until):
        self.launch, self.until, self.folder = launch, until, folder
        self.variables = {"REDIS_PASSWORD": secrets.token_hex(16), "WORKER_CONCURRENCY": "1"}
        self.ports = {"6379": str(free_port()), "8050": str(free_port())}
        self.url = self.local("worker", SERVICES["worker"]["environment"]["PREVALENS_BROKER"])
        self.client = redis.Redis.from_url(self.url, retry=None)
        self.workers, self.others = [], []
        (folder / "redis").mkdir()
        self.redis = self.start("redis")
        until(self.redis_answers)
        self.jobs = Jobs(Store(folder / "data"), self.url, adopt=False)
        self.broker = Broker(self.url, self.jobs.store.root, identity(self.jobs.store.root))
        Accounts(folder / "data").add("first", secrets.token_hex(16))

    def local(self, service, text):
        swaps = self.ports | {"0.0.0.0": "127.0.0.1", "@redis": "@127.0.0.1", "$$": "$"}
        swaps["/data"] = str(self.folder / ("redis" if service == "redis" else "data"))
        text = re.sub("|".join(map(re.escape, swaps)), lambda found: swaps[found[0]], text)
        text = re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda found: self.variables.get(found[1], found[2]), text)
        return sys.executable if text == "python" else text

    def environment(self, service):
        return {name: self.local(service, value) for name, value in SERVICES[service]["environment"].items()}

    def start(self, service):
        command = [self.local(service, word) for word in SERVICES[service]["command"]]
        return self.launch(command, self.environment(service))

    def stock_worker(self, name, *options, **variables):
        """Celery's own command. It is ended by the next `scale`."""
        command = [*CELERY, "worker", "--concurrency=1", f"--hostname={name}@%h", *options]
        self.others.append(self.launch(command, self.environment("worker") | variables))
        return self.others[-1]

    def healthy(self, service):
        command = [self.local(service, word) for word in SERVICES[service]["healthcheck"]["test"][1:]]
        check = subprocess.run(command, env=os.environ | self.environment(service), capture_output=True)
        return check.returncode == 0

    def redis_answers(self):
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def scale(self, count):
        while self.others:
            self.others.pop().kill()
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            self.workers.pop().terminate()
        self.workers += [self.start("worker") for _ in range(count - len(self.workers))]
        names = {f"prevalens-{worker.pid}@{socket.gethostname()}" for worker in self.workers}
        self.until(
            lambda: {worker.name for worker in self.jobs._executor.workers()} == names or self.ended_logs()
        )
        assert self.ended_logs() == []
        return self.jobs

    def ended_logs(self):
        return [worker.log.read_text("utf-8") for worker in self.workers if worker.poll() is not None]

    def worker_of(self, child):
        parent = int(Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()[1])
        return next(worker for worker in self.workers if worker.pid == parent)

    def healthz(self):
        try:
            response = build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.ports['8050']}/healthz")
        except HTTPError as error:
            response = error
        except OSError:
            return None
        with response:
            return json.load(response)


@pytest.fixture(scope="module")
def team(require, drill_method, tmp_path_factory, launch, free_port, until):
    require(
        shutil.which("redis-server") and sys.platform == "linux", "these tests need redis-server, on Linux"
    )
    team = Team(tmp_path_factory.mktemp("team"), launch, free_port, until)
    yield team
    team.jobs.close()
    team.broker.close()
    team.client.close()


def test_redis_has_a_password_an_append_only_file_and_no_published_port(team):
    assert team.healthy("redis")
    assert team.client.config_get("appendonly") == {"appendonly": "yes"}
    assert "ports" not in SERVICES["redis"]
    without_password = f"redis://127.0.0.1:{team.ports['6379']}/0"
    with Jobs(team.jobs.store, without_password, adopt=False) as jobs:
        assert "password" in jobs.health().problem


@pytest.mark.parametrize("url", ["localhost:6379", "amqp://:secret@127.0.0.1/", "redis://:sec/ret@127.0.0.1"])
def test_a_bad_broker_address_is_explained_without_its_password(tmp_path, url):
    with pytest.raises(InputError, match="not a Redis URL") as refusal:
        Jobs(Store(tmp_path), url)
    assert "sec" not in str(refusal.value)


def test_a_job_waits_in_the_open_until_a_worker_comes(team, drill, tmp_path):
    job = drill(team.scale(0))
    assert "No worker is alive" in team.jobs.health().problem
    assert not team.healthy("worker")
    assert job.status.state == "queued"
    assert team.scale(1).health().ok
    assert team.healthy("worker")
    job.assert_right_result()
    with Jobs(Store(tmp_path), team.url) as with_another_data_folder:
        assert with_another_data_folder.health().workers == 0


def test_a_piece_delivered_twice_runs_once(team, drill):
    job = drill(team.scale(1), held=[2, 4])
    job.began(2)
    folder = JobFolder(team.jobs.store.root, *job.ids)
    team.broker.send(folder, ["plan", "0", "2"])  # two are finished, and one is running
    job.let_go(2)
    job.began(4)
    assert job.counts() == [1, 1, 1, 1, 1, 0]
    run_task(folder, "1")  # and a piece that does run twice does no harm
    job.let_go(4)
    job.assert_right_result()


def test_an_emptied_redis_loses_nothing(team, drill, until):
    job = drill(team.scale(1), held=[1, 3])
    job.began(1)
    team.client.flushall()  # while a piece runs
    job.let_go(1)
    job.began(3)

    team.jobs.cancel(*job.ids)  # then while a piece waits in Redis, which takes a paused worker
    until(lambda: not list(job.path.glob("work/*.claim")))
    job.let_go(3)
    team.workers[0].send_signal(signal.SIGSTOP)
    try:
        until(
            lambda: (
                not any(
                    client["cmd"] == "brpop" and "b" in client["flags"]
                    for client in team.client.client_list()
                )
            )
        )
        team.jobs.retry(*job.ids)
        assert list(team.client.scan_iter("short.*", _type="list"))
        team.client.flushall()
    finally:
        team.workers[0].send_signal(signal.SIGCONT)
    job.assert_right_result()
    assert job.counts() == [1, 1, 1, 2, 1, 1]


def test_a_restart_of_redis_is_reported_and_loses_nothing(team, drill, until):
    job = drill(team.scale(1), held=[2])
    job.began(2)
    team.redis.kill()
    team.redis.wait()
    try:
        until(lambda: team.jobs.health().broker == "down")
        assert "Redis is down" in team.jobs.health().problem
        job.let_go(2)
        job.finished(2)
        until(lambda: job.status.state == "queued")
    finally:
        team.redis = team.start("redis")
    job.assert_right_result()
    assert job.counts() == [1] * 6


def test_the_end_of_the_web_process_loses_nothing(team, drill, until):
    with Jobs(team.scale(1).store, team.url, adopt=False) as submitter:
        job = drill(submitter, held=[0, 2])
    job.let_go(0)
    web = team.start("web")
    job.began(2)
    assert until(team.healthz) == {"status": "ok", "broker": "up", "workers": 1}
    assert team.healthy("web")
    web.kill()
    web.wait()
    assert not team.healthy("web")
    job.let_go(2)
    job.assert_right_result()  # with neither the submitter nor the web process
    assert job.counts() == [1] * 6


def test_a_quick_job_does_not_wait_for_a_long_one(team, drill):
    long = drill(team.scale(1), pieces=50, held=list(range(50)))
    long.began(0)
    drill(team.jobs).assert_right_result()
    assert sum(long.counts()) == 1


def test_an_abandoned_piece_goes_ahead_of_those_that_wait(team, drill, until):
    job = drill(team.scale(1), pieces=50, held=list(range(1, 50)))
    job.began(1)
    (claim := job.path / "work" / "40.claim").touch()
    os.utime(claim, (0, 0))
    until(lambda: team.client.llen(team.broker.queue("long")))  # the list of the highest priority
    job.let_go(1)
    job.began(40)
    assert sum(job.counts()) == 3


def test_a_full_disk_fails_the_job_clearly_and_harms_nothing(team, drill):
    import resource

    def limit_file_size(size):
        for pid in children:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    job = drill(team.scale(1), held=[2])
    # First there is no room for a piece; then none even for a claim, or for the reason.
    main = team.workers[0].pid
    children = [int(pid) for pid in Path(f"/proc/{main}/task/{main}/children").read_text().split()]
    job.began(2)
    for room in (100, 0):
        limit_file_size(room)
        try:
            job.let_go(2)
            team.jobs.retry(*job.ids)
            status = job.wait()
            team.until(lambda: not list(job.path.glob("work/*.claim")))
        finally:
            limit_file_size(resource.RLIM_INFINITY)
        assert (status.state, status.stop, status.refused) == ("failed", "full", True)
        assert "disk that holds the data folder is full" in status.reason
        assert sorted(path.name for path in job.path.glob("work/*")) == ["0.npz", "1.npz", "plan.json"]
    team.jobs.retry(*job.ids)
    job.assert_right_result()
    assert job.counts() == [1, 1, 2, 1, 1, 1]


def test_the_pool_one_worker_and_three_workers_agree_exactly(team, study, tmp_path, assert_same_result):
    def results(jobs):
        study_id = jobs.store.add(study)  # anew, so that nothing is reused
        job_ids = [jobs.submit(study_id, *request) for request in REAL_ANALYSES]
        assert [jobs.wait(study_id, job_id, timeout=600).reason for job_id in job_ids] == ["", ""]
        return [jobs.result(study_id, job_id) for job_id in job_ids]

    on_one = results(team.scale(1))
    with Jobs(Store(tmp_path), concurrency=2) as pool:
        on_pool = results(pool)
    on_three = results(team.scale(3))
    for expected, *others in zip(on_pool, on_one, on_three, strict=True):
        for found in others:
            assert_same_result(found, expected)


def test_one_job_spreads_over_all_workers_and_cancel_frees_them(team, drill, until, running):
    job = drill(team.scale(3), held=[0, 2], fault="kernel")
    children = [job.began(piece) for piece in range(3)]
    assert {team.worker_of(child) for child in children} == set(team.workers)
    team.jobs.cancel(*job.ids)
    until(lambda: not running(children[1]) and not list(job.path.glob("work/*.claim")), seconds=2)
    assert (job.status.state, job.counts()) == ("cancelled", [1, 1, 1, 0, 0, 0])


def test_run_job_leaves_nothing_in_the_workers_data_folder(team, study, tmp_path, monkeypatch):
    before = team.scale(3).store.list()
    monkeypatch.setattr("workers.jobs.default_data_dir", lambda: team.jobs.store.root)
    assert len(run_job(study, "drill", {"folder": str(tmp_path)}, broker=team.url).steps) == 7
    assert team.jobs.store.list() == before


def test_no_log_holds_a_patient_value_or_the_password(team, drill):
    for fault in ("raise", "refuse"):
        assert drill(team.scale(3), fault=fault).wait().state == "failed"
    logs = "".join(worker.log.read_text("utf-8") for worker in team.workers)
    assert "KeyError" in logs
    assert "2014-03-09" not in logs
    assert team.variables["REDIS_PASSWORD"] not in logs


def test_a_killed_child_then_a_killed_worker_cost_only_their_piece(team, drill, kill, until, running):
    job = drill(team.scale(3), held=[4])
    job.finished(0, 1, 2, 3, 5)
    kill(job.began(4))
    child = job.began(4, attempt=2)
    worker = team.worker_of(child)
    worker.kill()
    killed = time.monotonic()
    worker.wait()
    until(lambda: not running(child))
    job.began(4, attempt=3)
    assert time.monotonic() - killed < 30
    job.let_go(4)
    job.assert_right_result()
    assert job.counts() == [1, 1, 1, 1, 3, 1]
    assert team.jobs.health().workers == 2


def test_a_piece_that_always_kills_its_process_fails_after_three_attempts(team, drill):
    job = drill(team.scale(2), fault="exit")
    status = job.wait()
    assert (status.state, len(job.attempts(1))) == ("failed", 3)
    assert "failed 3 times" in status.reason
    assert "process was ended" in status.reason


def test_a_stopped_worker_hands_its_piece_over_at_once(team, drill, running):
    job = drill(team.scale(2), held=[1])
    child = job.began(1)
    worker = team.worker_of(child)
    worker.terminate()
    assert worker.wait(60) == 0
    assert not running(child)
    job.began(1, attempt=2)
    assert not list(job.path.glob("work/*.crash"))
    job.let_go(1)
    job.assert_right_result()


def test_celery_inspects_controls_and_reports(team, drill):
    (worker,) = team.scale(1)._executor.workers()
    asked = subprocess.run(
        [*CELERY, "inspect", "--json", "--timeout=20", f"--destination={worker.name}", "conf"],
        env=os.environ | team.environment("worker"),
        capture_output=True,
    )
    settings = json.loads(asked.stdout)[worker.name]
    assert (settings["task_acks_late"], settings["worker_prefetch_multiplier"]) == (True, 1)
    assert team.variables["REDIS_PASSWORD"].encode() not in asked.stdout

    with team.client.pubsub() as monitor:
        monitor.psubscribe("*celeryev*task*")
        job = drill(team.jobs, pieces=1, held=[0])
        job.began(0)
        control = team.broker.app.control
        (task,) = control.inspect([worker.name], timeout=20).active()[worker.name]
        assert task["args"] == [*job.ids, "0"]
        control.revoke(task["id"], terminate=True, signal="KILL")
        job.began(0, attempt=2)  # the folder is the record, so only Cancel stops a job
        job.let_go(0)
        job.assert_right_result()
        messages = [message for message in iter(monitor.get_message, None) if message["type"] == "pmessage"]
    events = b"".join(b64decode(json.loads(message["data"])["body"]) for message in messages).decode()
    assert {"sent", "received", "started", "succeeded", "revoked"} <= set(re.findall(r"task-(\w+)", events))


def test_broken_workers_are_named_and_take_nothing(team, drill, until, tmp_path):
    import resource

    team.scale(1)
    unwritable = team.stock_worker("unwritable")
    elsewhere = team.stock_worker("elsewhere", PREVALENS_DATA_DIR=str(tmp_path))
    older = team.stock_worker("older", DRILL_WORKER="import surveillance.version as v; v.VERSION = '0'")
    until(lambda: any(worker.name.startswith("unwritable") for worker in team.jobs._executor.workers()))
    resource.prlimit(unwritable.pid, resource.RLIMIT_FSIZE, (0, 0))  # which, unlike a mode, binds root too
    until(lambda: len(team.jobs.health().broken) == 3)
    problems = {"elsewhere": OTHER_FOLDER, "older": OTHER_RELEASE, "unwritable": NO_ACCESS}
    assert {w.name.partition("@")[0]: w.problem for w in team.jobs.health().broken} == problems
    assert (team.jobs.health().ok, team.jobs.health().workers) == (True, 1)
    for job in [drill(team.jobs, seconds=0.05) for _ in range(3)]:
        job.assert_right_result()
        assert {team.worker_of(pid) for piece in range(6) for pid in job.attempts(piece)} == {*team.workers}
    until(lambda: OTHER_FOLDER in elsewhere.log.read_text() and OTHER_RELEASE in older.log.read_text())


def test_a_worker_that_fails_everything_cannot_use_up_the_attempts(team, drill, until):
    busy = drill(team.scale(1), pieces=1, held=[0])
    busy.began(0)
    team.stock_worker("faulty", DRILL_ALWAYS_RAISES="1")
    until(lambda: team.jobs.health().workers == 2)
    job = drill(team.jobs, pieces=2)
    until(lambda: len(list(job.path.glob("work/*.crash"))) == 2)
    busy.let_go(0)
    job.assert_right_result()


def test_a_stock_worker_finishes_a_job_alone_and_never_runs_a_piece_twice_at_once(team, drill, until):
    team.scale(0)
    impatient = {"visibility_timeout": 1, "unacked_restore_interval": 0.5, "unacked_restore_throttle": 1}
    code = f"from workers.celery_app import app; app.conf.broker_transport_options.update({impatient})"
    log = team.stock_worker("stock", "--loglevel=INFO", "--concurrency=2", DRILL_WORKER=code).log
    with Jobs(team.jobs.store, team.url) as submitter:
        job = drill(submitter, held=[1, 2])
        job.finished(0)
    job.let_go(2)
    job.finished(2, 3, 4, 5)

    def delivered_again():
        times = Counter(re.findall(r"\[([-\w]+)\] (received|succeeded)", log.read_text()))
        return any(count == 2 and times[task, "succeeded"] == 1 for (task, _), count in times.items())

    until(delivered_again)
    job.let_go(1)
    job.assert_right_result()
    assert job.counts() == [1] * 6


def test_a_piece_that_runs_past_the_time_limit_fails_its_job(team, drill):
    team.scale(0)
    team.stock_worker("strict", "--time-limit=1")
    assert "limit of 1 s" in drill(team.jobs, fault="kernel").wait().reason
