"""The Celery application: `celery -A workers.celery_app worker` runs it.

It reads PREVALENS_BROKER and PREVALENS_DATA_DIR. `python -m workers.celery_app` is a worker's health check.
"""

import logging
import os
import secrets
import signal
import socket
import threading
from contextlib import nullcontext, suppress
from functools import cache
from math import inf
from pathlib import Path
from time import monotonic, time
from typing import Any

from celery import Celery, Task, bootsteps, signals
from celery.concurrency import solo
from celery.exceptions import Reject, WorkerLostError
from celery.worker import state
from celery.worker.control import inspect_command
from celery.worker.request import Request
from kombu import Queue
from kombu.utils.scheduling import priority_cycle

from surveillance.errors import InputError
from surveillance.files import drafting, write_json
from workers import executor
from workers.broker import TASK, Broker, celery_settings, identity, reaching_redis, release
from workers.executor import QUEUES, repeat
from workers.job_folder import ATTEMPTS, Claim, JobFolder
from workers.logs import log
from workers.paths import default_data_dir, prepare
from workers.pool import default_slots

OTHER_FOLDER = "has another data folder than the server. Restart it with the same one."
OTHER_RELEASE = "runs another release of Prevalens than the server. Install the same one."
NO_ACCESS = "cannot write to its data folder. Check the folder's mount, owner and free space."


@cache
def broker() -> Broker:
    if not (url := os.environ.get("PREVALENS_BROKER")):
        raise InputError("A worker needs --broker redis://..., or PREVALENS_BROKER.")
    root = Path(os.environ.get("PREVALENS_DATA_DIR") or default_data_dir()).expanduser().resolve()
    with suppress(OSError, ValueError):
        return Broker(url, root, identity(prepare(root)))
    return Broker(url, root, "unusable")  # the worker starts all the same, to be able to say so


def _settings() -> dict[str, Any]:
    os.environ.update(executor.ONE_THREAD)  # before NumPy is imported
    queues = [Queue(name, routing_key=name) for name in map(broker().queue, QUEUES)]
    transport = {"queue_order_strategy": OpenQueues, "polling_interval": 0.1}
    return celery_settings(os.environ["PREVALENS_BROKER"], **transport) | {
        "broker_connection_max_retries": None,
        "imports": ["workers.tasks"],
        "task_queues": queues,
        "task_default_queue": queues[0].name,
        "task_acks_late": True,
        "task_reject_on_worker_lost": True,  # the job's folder counts the attempts, so this has an end
        "task_time_limit": 12 * 3600,
        "worker_cancel_long_running_tasks_on_connection_loss": False,
        "worker_concurrency": default_slots(),
        "worker_enable_prefetch_count_reduction": False,
        "worker_lost_wait": 0.5,
        "worker_prefetch_multiplier": 1,
        "worker_send_task_events": True,
    }


app = Celery("prevalens", fixups=[])
app.add_defaults(_settings)


class Delivery(Request):
    """A task in the worker's main process, which settles the claim if the task's own process cannot."""

    def __init__(self, *message: Any, **options: Any) -> None:
        super().__init__(*message, **options)
        self.queue, self.wanted_at = self.delivery_info["routing_key"].partition(".")[0], monotonic()
        # Not the task's ID, which a second delivery of the same message shares.
        self.claim = self.request_dict["claim"] = Claim(self.hostname, secrets.token_hex(8))
        with suppress(OSError, ValueError):
            study_id, job_id, self.step = self.args
            self.job = JobFolder(broker().root, study_id, job_id)
            if self.job.wants(self.step):
                return
        state.revoked.add(self.id)  # cancelled, or finished already

    def on_failure(self, exc_info: Any, *details: Any, **options: Any) -> None:
        if state.should_terminate is not None:
            return  # unacknowledged, it goes back to its queue
        if issubclass(exc_info.type, WorkerLostError):
            self.job.record_death(self.step, self.claim)
        super().on_failure(exc_info, *details, **options)

    def on_timeout(self, soft: bool, timeout: float) -> None:
        if not soft:
            self.job.stop("crashed", f"A part of the analysis ran past the workers' limit of {timeout:g} s.")
            self.job.release(self.step, self.claim)
        super().on_timeout(soft, timeout)

    def terminate(self, pool: Any, signal: str | int | None = None) -> None:
        super().terminate(pool, signal)
        self.job.release(self.step, self.claim)


@app.task(name=TASK, bind=True, Request=Delivery, max_retries=ATTEMPTS, shared=False)
def run(self: Task, study_id: str, job_id: str, task: str) -> None:
    from workers.tasks import attempt

    job, name = JobFolder(broker().root, study_id, job_id), self.request.hostname
    is_solo = Duties.here and isinstance(Duties.here.worker.pool, solo.TaskPool)
    # A sweep sends whatever could not be sent now.
    with suppress(ConnectionError), broker().present(name) if is_solo else nullcontext():
        tried = job.crashed_on(task)
        if name in tried and any(not (w.problem or w.name in tried) for w in broker().ask().values()):
            raise Reject(requeue=True)  # the fault may be this worker's, so another gets the next attempt
        if attempt(job, task, self.request.claim) and job.active:
            work = job.work()
            if task in work.unclaimed() and self.request.retries < ATTEMPTS:
                raise self.retry(countdown=0)
            if not task.isdigit() or len(work.finished) == work.pieces:
                broker().send(job, work.unclaimed())


class Duties(bootsteps.StartStopStep):
    """A worker's work besides its tasks. It uses threads, as Celery's timers stop while Redis is down."""

    requires = ("celery.worker.components:Pool",)
    here: "Duties | None" = None
    problem = ""

    def __init__(self, worker: Any, **options: Any) -> None:
        Duties.here, self.worker, self.stopping = self, worker, threading.Event()
        worker.concurrency += 1  # the spare process
        worker.min_concurrency += 1
        run.time_limit = worker.time_limit  # or the setting would overrule --time-limit
        self.heard: dict[str, float] = {}  # when a server last called with each mismatch, or with none
        self.check()

    @property
    def slots(self) -> int:
        return max((self.worker.max_concurrency or self.worker.pool.num_processes) - 1, 1)

    def start(self, worker: Any) -> None:
        worker.timer.call_repeatedly(executor.BEAT_SECONDS, worker.pool.maintain_pool)
        repeat(self.watch_tasks, executor.BEAT_SECONDS, self.stopping)
        repeat(lambda: None if self.check() else broker().sweep(), executor.SWEEP_SECONDS, self.stopping)

    def watch_tasks(self) -> None:
        for request in set(state.active_requests):
            request.job.beat(request.step)
            if request.job.active or request.job.done:
                request.wanted_at = monotonic()
            elif monotonic() - request.wanted_at > executor.GRACE_SECONDS and _has_own_process(request):
                with reaching_redis():
                    app.control.revoke(
                        request.id, [request.hostname], terminate=True, signal=_kill_signal().name
                    )

    def check(self) -> str:
        """Look for a reason to take no tasks, and say so when that changes."""
        outdated = self.heard.get(OTHER_RELEASE, -inf) > self.heard.get("", -inf) + 10
        problem = OTHER_RELEASE if outdated else OTHER_FOLDER if set(self.heard) == {OTHER_FOLDER} else ""
        try:
            with drafting(broker().root / "studies") as probe:
                write_json(probe, "Can this worker write?")
        except (OSError, ValueError):
            problem = NO_ACCESS
        if problem != self.problem:
            log.warning("Worker %s %s", self.worker.hostname, problem or "takes tasks again.")
        self.problem = problem
        return problem


app.steps["worker"].add(Duties)


class OpenQueues(priority_cycle):
    """Kombu asks this which queues to read from. Those of `celery inspect` are none of our business."""

    def consume(self, n: int) -> list[str]:
        if not (duties := Duties.here):
            return self.items[:n]
        running = set(state.reserved_requests) | set(state.active_requests)
        kinds = executor.open_queues([request.queue for request in running], duties.slots)
        # While slots come free every second, priorities let a quick fit in without the spare process.
        brisk = kinds != QUEUES and any(time() - (request.time_start or time()) < 1 for request in running)
        return [] if duties.problem or brisk else [q for q in self.items[:n] if q.partition(".")[0] in kinds]


@inspect_command()
def condition(panel: Any, folder: str = "", asked: str = "") -> dict[str, Any]:
    """Say how many tasks this worker runs at once, and why it takes none."""
    duties, mismatch = Duties.here, ""
    assert duties
    if folder:
        mismatch = OTHER_FOLDER if folder != broker().folder else OTHER_RELEASE if asked != release() else ""
        duties.heard[mismatch] = monotonic()
    if mismatch == OTHER_FOLDER and len(duties.heard) > 1:
        return {}  # it serves another team
    return {"pid": os.getpid(), "slots": duties.slots, "problem": duties.problem or mismatch}


@signals.worker_process_init.connect
def _yield_to_the_page(**_: Any) -> None:
    if hasattr(os, "nice"):
        os.nice(10)


def hand_over(**_: Any) -> None:
    """Free the running tasks for other workers. One that cannot be killed stops at its next report."""
    for request in set(state.active_requests):
        with suppress(OSError):
            if _has_own_process(request):
                os.kill(request.worker_pid, _kill_signal())
            request.job.release(request.step, request.claim)
    state.should_terminate = 0  # the exit status


def _has_own_process(request: Request) -> bool:
    return request.worker_pid not in (None, os.getpid())


def _kill_signal() -> signal.Signals:
    return getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, SIGTERM cannot be caught either


def run_worker(url: str, data_dir: Path | str | None = None, concurrency: int | None = None) -> None:
    """A Celery worker that, when stopped, hands its tasks over at once. If Redis is down, it waits."""
    if concurrency is not None and concurrency < 1:
        raise InputError(f"--concurrency {concurrency} would leave the worker idle. Give 1 or more.")
    os.environ.update(PREVALENS_BROKER=url, PREVALENS_DATA_DIR=str(data_dir or ""))
    with suppress(ConnectionError), reaching_redis(refusal=InputError):
        broker().redis.ping()

    signals.worker_shutting_down.connect(hand_over)
    log.setLevel(logging.INFO)
    options = [f"--concurrency={concurrency or default_slots()}", f"--hostname=prevalens-{os.getpid()}@%h"]
    app.worker_main(["worker", *options, "--without-mingle", *(["--pool=solo"] if os.name == "nt" else [])])


def _check_health() -> None:
    try:
        here = [w for w in broker().ask(2).values() if w.name.endswith(f"@{socket.gethostname()}")]
    except (ConnectionError, InputError) as error:
        raise SystemExit(str(error)) from None
    if all(worker.problem for worker in here):
        problems = " ".join(f"{worker.name} {worker.problem}" for worker in here)
        raise SystemExit(problems or "No worker on this host is connected to Redis.")


if __name__ == "__main__":
    _check_health()
