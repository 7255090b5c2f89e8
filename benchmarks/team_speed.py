"""A team's server on one machine: how a bootstrap scales with workers, and what happens while one runs.

It starts redis-server, workers of one slot each and the web server as plain processes on loopback. Each
simulated analyst logs in, has the synthetic county's latest year, and arrives in the first third of the run.
After pauses of 3 s on average they open it, drag a slider or hover over an area, with the page's own
requests, six at a time as in a browser.
"""

import json
import logging
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlencode

import numpy as np

from callbacks.access.accounts import Accounts
from surveillance.intake.examples.demo import EXAMPLES
from workers.job_folder import COMBINE, JobFolder
from workers.jobs import Jobs
from workers.store import Store

CLI = [sys.executable, str(Path(__file__).resolve().parents[1] / "cli.py")]
ANALYSTS = 20
PAUSE_SECONDS = 3
ACTIONS = {"open": 0.1, "slide": 0.5, "hover": 0.4}
# The stores that change, as in callbacks/shell/view.py.
ON_SLIDING = {"view", "view-step", "view-place", "view-period"}
ON_OPENING = ON_SLIDING | {"view-result", "view-running"}

Request = tuple[str, Any]  # a path, and JSON to post to it or None


class Analyst:
    def __init__(self, port: int, name: str, password: str, view: dict[str, str], seed: int) -> None:
        self.port, self.view, self.rng = port, view, np.random.default_rng(seed)
        self.timings: list[tuple[str, float, bool]] = []  # the action, a request's seconds, whether it worked
        self.headers = {"Content-Type": "application/x-www-form-urlencoded"}
        cookie = self._send("/login", urlencode({"name": name, "password": password}))[1]["Set-Cookie"]
        self.headers = {"Content-Type": "application/json", "Cookie": cookie.partition(";")[0]}
        self.callbacks = json.loads(self._send("/_dash-dependencies")[2])
        self.values = dict(_initial_values(json.loads(self._send("/_dash-layout")[2])))
        self.headers["Accept-Encoding"] = "gzip"

    def browse(self, seconds: float, steps: int, areas: int) -> None:
        deadline, action, step = time.monotonic() + seconds, "open", 0
        time.sleep(self.rng.uniform(0, seconds / 3))
        with ThreadPoolExecutor(6) as browser:
            while time.monotonic() + (pause := self.rng.exponential(PAUSE_SECONDS)) < deadline:
                time.sleep(pause)
                step = step if action == "hover" else int(self.rng.integers(steps))
                for batch in self.requests(action, step, steps, areas):
                    self.timings += [(action, *timing) for timing in browser.map(self.timed, batch)]
                action = self.rng.choice(list(ACTIONS), p=list(ACTIONS.values()))

    def requests(self, action: str, step: int, steps: int, areas: int) -> Iterator[list[Request]]:
        """Batches that follow one another; the requests of one batch go out together."""
        study, view = f"/studies/{self.view['study']}", self.view | {"step": step}
        if action == "hover":
            yield [(f"{study}/areas/{self.rng.integers(areas)}?{urlencode(view)}", None)]
            return
        if action == "open":
            yield [("/", None)]
            yield [("/_dash-layout", None), ("/_dash-dependencies", None)]
            yield [(f"{study}/geometry", None), (f"{study}/outlines", None)]
        for passed in range(3 if action == "slide" else 1)[::-1]:
            yield [(f"{study}/map?{urlencode(view | {'step': (step - passed) % steps})}", None)]
        yield list(self._callbacks(ON_OPENING if action == "open" else ON_SLIDING, view))

    def timed(self, request: Request) -> tuple[float, bool]:
        started, (path, content) = time.perf_counter(), request
        try:
            status, _, body = self._send(path, content and json.dumps(content))
            # A callback that fails still answers 200, with a notice for the analyst.
            worked = status in (200, 204) and b"sendNotifications" not in body
        except OSError:
            worked = False
        return time.perf_counter() - started, worked

    def _callbacks(self, stores: set[str], view: dict[str, Any]) -> Iterator[Request]:
        """Every server callback that a change to these stores sets off, from the app's own table."""
        values = self.values | {(store, "data"): view for store in ON_OPENING}
        for callback in self.callbacks:
            changed = [f"{item['id']}.data" for item in callback["inputs"] if item["id"] in stores]
            if not changed or callback.get("clientside_function"):
                continue
            names = callback["output"].strip(".").split("...")
            outputs = [
                {"id": json.loads(target) if target.startswith("{") else target, "property": name}
                for target, _, name in (name.rpartition(".") for name in names)
            ]
            given = {
                part: [
                    item | {"value": values.get((item["id"], item["property"]))} for item in callback[part]
                ]
                for part in ("inputs", "state")
            }
            several = callback["output"].startswith("..")
            yield (
                "/_dash-update-component",
                given
                | {"output": callback["output"], "changedPropIds": changed}
                | {"outputs": outputs if several else outputs[0]},
            )

    def _send(self, path: str, body: str | None = None) -> tuple[int, Any, bytes]:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request("POST" if body else "GET", path, body, self.headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read()
        finally:
            connection.close()


def _initial_values(layout: Any) -> Iterator[tuple[tuple[str, str], Any]]:
    if isinstance(layout, dict) and isinstance(layout.get("id"), str):
        yield from (((layout["id"], name), value) for name, value in layout.items())
    if isinstance(layout, dict | list):
        for child in layout.values() if isinstance(layout, dict) else layout:
            yield from _initial_values(child)


class Team:
    """The processes, which end with `cleanup`."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.cleanup, self.folder = cleanup, Path(cleanup.enter_context(TemporaryDirectory()))
        county, port = EXAMPLES["county"].load(), _free_port()
        self.study = county.in_period(len(county.periods) - 1)
        self.workers: list[subprocess.Popen[bytes]] = []
        self.broker = f"redis://127.0.0.1:{port}/0"
        self.start("redis-server", "--bind", "127.0.0.1", "--port", str(port), "--appendonly", "yes")
        self.jobs = cleanup.enter_context(Jobs(Store(self.folder / "data"), self.broker, adopt=False))

    def start(self, *command: str) -> subprocess.Popen[bytes]:
        settings = {"PREVALENS_BROKER": self.broker, "PREVALENS_DATA_DIR": str(self.folder / "data")}
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            command, cwd=self.folder, env=os.environ | settings, stdout=quiet, stderr=quiet
        )
        self.cleanup.enter_context(process)
        self.cleanup.callback(process.terminate)
        return process

    def add_worker(self) -> None:
        wanted = self.jobs.health().workers + 1
        self.workers.append(self.start(*CLI, "worker", "--concurrency", "1"))
        _wait_for(lambda: self.jobs.health().workers == wanted)
        self.fit(bootstrap=20 * wanted)  # so that starting up and loading kernels are not timed

    def fit(self, owner: str = "", **settings: Any) -> tuple[dict[str, str], float]:
        """Fit a new copy of the study, and time it from submission to the stored result."""
        study_id, started = self.jobs.store.add(self.study, owner), time.perf_counter()
        status = self.jobs.wait(study_id, self.jobs.submit(study_id, None, settings), timeout=900)
        assert status.state == "done", status.reason
        return {"study": study_id, "job": status.id}, time.perf_counter() - started


def scaling(samples: int, rounds: int) -> None:
    """In several rounds, as a shared machine's speed drifts by more than the margin."""
    print("| Bootstrap of the county | One worker | Two workers | Ratio | Target |\n|---|---|---|---|---|")
    for _ in range(rounds):
        with ExitStack() as cleanup:
            team, seconds = Team(cleanup), []
            for _ in range(2):
                team.add_worker()
                seconds.append(team.fit(bootstrap=samples)[1])
        one, two = seconds
        print(f"| {samples} samples | {one:.1f} s | {two:.1f} s | {one / two:.2f} | at least 1.7 |")
    print()


def browsing(team: Team, count: int, seconds: float) -> JobFolder:
    """Gives the bootstrap, which is still running."""
    password, port = secrets.token_hex(12), _free_port()
    names = [Accounts(team.jobs.store.root).add(f"analyst{number}", password) for number in range(count)]
    team.start(*CLI, "serve", "--port", str(port), "--no-browser")
    views = [team.fit(name)[0] for name in names]
    _wait_for(lambda: _listening(port))
    analysts = [Analyst(port, names[seed], password, view, seed) for seed, view in enumerate(views)]
    sizes = len(team.jobs.result(*views[0].values()).steps), len(team.study.areas)
    for batch in analysts[0].requests("open", 0, *sizes):  # the server imports some libraries on first use
        for request in batch:
            assert analysts[0].timed(request)[1], request

    study_id = team.jobs.store.add(team.study)
    bootstrap = study_id, team.jobs.submit(study_id, None, {"bootstrap": 10_000})
    with ThreadPoolExecutor(count) as threads:
        list(threads.map(lambda analyst: analyst.browse(seconds, *sizes), analysts))
    status = team.jobs.status(*bootstrap)
    assert status.state == "running" and status.progress > 0, "the bootstrap must run throughout"

    timings = [timing for analyst in analysts for timing in analyst.timings]
    print(f"| {count} analysts for {seconds:g} s | Requests | Errors | Median | 95th percentile | Target |")
    print("|---|---|---|---|---|---|")
    for action in (*ACTIONS, "all"):
        if chosen := [timing[1:] for timing in timings if action in (timing[0], "all")]:
            taken, worked = np.array(chosen).T
            median, slow = 1000 * np.percentile(taken, [50, 95])
            target = "no errors, under 200 ms" if action == "all" else ""
            errors = np.sum(worked == 0)
            print(f"| {action} | {len(taken)} | {errors} | {median:.0f} ms | {slow:.0f} ms | {target} |")
    return JobFolder(team.jobs.store.root, *bootstrap)


def reactions(team: Team, bootstrap: JobFolder, repeats: int) -> None:
    """How soon busy workers start a quick fit, obey Cancel, and take over from one that is killed."""
    waits, totals = [], []
    for _ in range(repeats):
        study_id, started = team.jobs.store.add(team.study), time.perf_counter()
        job = JobFolder(bootstrap.root, study_id, team.jobs.submit(study_id))
        # With no pieces, the fit itself is the combining.
        _wait_for(lambda job=job: job.done or COMBINE in job.work().claims)
        waits.append(time.perf_counter() - started)
        assert team.jobs.wait(study_id, job.job_id).state == "done"
        totals.append(time.perf_counter() - started)

    _wait_for(lambda: len(bootstrap.work().claims) == len(team.workers))
    team.jobs.cancel(bootstrap.study_id, bootstrap.job_id)
    cancelling = _wait_for(lambda: not bootstrap.work().claims)

    team.jobs.retry(bootstrap.study_id, bootstrap.job_id)
    _wait_for(lambda: len(bootstrap.work().claims) == len(team.workers))
    victim, claims = team.workers.pop(), bootstrap.work().claims
    victim.kill()
    task, lost = next((task, claim) for task, claim in claims.items() if f"-{victim.pid}@" in claim.worker)
    resuming = _wait_for(
        lambda: bootstrap.output(task).exists() or bootstrap.work().claims.get(task, lost).token != lost.token
    )
    team.jobs.cancel(bootstrap.study_id, bootstrap.job_id)

    print("\n| During a bootstrap | Measured | Target |\n|---|---|---|")
    print(f"| The county's default fit starts, at the worst of {repeats} | {max(waits):.1f} s | 3 s |")
    print(f"| It is done, at the median | {np.median(totals):.1f} s | |")
    print(f"| Cancel frees the workers | {cancelling:.1f} s | 2 s |")
    print(f"| A killed worker's piece runs again | {resuming:.1f} s | 30 s |")


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _wait_for(condition: Callable[..., bool]) -> float:
    """Gives the seconds that it took."""
    started = time.perf_counter()
    while not condition():
        assert time.perf_counter() - started < 120, "still waiting after two minutes"
        time.sleep(0.02)
    return time.perf_counter() - started


def main(quick: bool = False) -> None:
    if not shutil.which("redis-server"):
        print("Not run: this benchmark needs redis-server.")
        return
    logging.disable(logging.WARNING)  # such as that no worker is left, at the end
    scaling(*((20, 1) if quick else (120, 3)))
    with ExitStack() as cleanup:
        team = Team(cleanup)
        for _ in range(2):
            team.add_worker()
        bootstrap = browsing(team, 3 if quick else ANALYSTS, 15 if quick else 60)
        reactions(team, bootstrap, 2 if quick else 5)
