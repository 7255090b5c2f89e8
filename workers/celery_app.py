"""Celery and Redis carry tasks to pools on other hosts, and nothing more.

A message holds two IDs and a task's name. Each worker has a queue of its own, and says that it is alive
with a Redis key that expires. Whatever Redis loses, the dispatcher sends again, so Celery's own redelivery,
retries and result store are not used.

`python -m workers.celery_app` is the health check of a worker's container.
"""

import logging
import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import Any

import redis
from celery import Celery, bootsteps
from kombu.exceptions import OperationalError
from redis.backoff import NoBackoff
from redis.retry import Retry

from surveillance.errors import InputError
from surveillance.files import drafting, move_unless_beaten, read_json, write_json
from workers.job_folder import JobFolder
from workers.paths import default_data_dir, prepare
from workers.pool import HOST, SPARE, Pool

TASK = "prevalens.task"
TIMEOUT_SECONDS = 2
ANNOUNCE_SECONDS, PRESENCE_SECONDS = 0.5, 6
REDIS_DOWN = "Redis is down or out of reach, so analyses cannot run until it is back."
REDIS_REFUSES = "Redis refused the password, so analyses cannot run. Correct it in the broker's address."

log = logging.getLogger("prevalens.jobs")


class Broker:
    """One data folder's view of Redis. Workers with another data folder are invisible to it."""

    def __init__(self, url: str, root: Path) -> None:
        self._redis = _connect(url)
        self._prefix = f"prevalens:{_identity(root)}:"
        self.app = Celery("prevalens", set_as_current=False, fixups=[])
        self.app.conf.update(
            broker_read_url=url,
            broker_write_url=url,
            broker_connection_max_retries=None,
            broker_transport_options={
                "global_keyprefix": self._prefix,
                "socket_connect_timeout": TIMEOUT_SECONDS,
                "socket_timeout": 2 * TIMEOUT_SECONDS,
                "max_retries": 0,
            },
            accept_content=["json"],
            task_serializer="json",
            task_ignore_result=True,
            task_publish_retry=False,
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
            worker_enable_prefetch_count_reduction=False,
        )

    def workers(self) -> dict[str, int]:
        prefix = self._presence("")
        with _reaching_redis():
            keys = sorted(self._redis.scan_iter(f"{prefix}*", count=10_000))
            slots: Any = self._redis.mget(keys) if keys else []
        return {key.removeprefix(prefix): int(n) for key, n in zip(keys, slots, strict=True) if n}

    def send(self, worker: str, job: JobFolder, task: str) -> None:
        with _reaching_redis():
            self.app.send_task(TASK, (job.study_id, job.job_id, task), queue=worker)

    def announce(self, pool: Pool) -> None:
        with _reaching_redis():
            self._redis.set(self._presence(pool.name), pool.slots, ex=PRESENCE_SECONDS)

    def withdraw(self, pool: Pool) -> None:
        with _reaching_redis():
            self._redis.delete(self._presence(pool.name))

    def close(self) -> None:
        self._redis.close()
        self.app.close()

    def _presence(self, worker: str) -> str:
        return f"{self._prefix}worker:{worker}"


def run_worker(broker: str, data_dir: Path | str | None = None, concurrency: int | None = None) -> None:
    """Run tasks until interrupted or terminated. If Redis is down, wait for it."""
    if concurrency is not None and concurrency < 1:
        raise InputError(f"--concurrency {concurrency} would leave the worker idle. Give 1 or more.")
    pool = Pool(prepare(data_dir or default_data_dir()), concurrency)
    link, consuming = Broker(broker, pool.root), threading.Event()
    try:
        link.workers()
    except ConnectionError as error:
        if str(error) == REDIS_REFUSES:
            raise InputError(REDIS_REFUSES) from None
    consumer = threading.Thread(target=_consumer(link.app, pool, consuming).start, daemon=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        pool.warm(pool.slots + 1)
        consumer.start()
        log.info("Worker %s started with %d slots on %s", pool.name, pool.slots, pool.root)
        while consumer.is_alive():
            if consuming.wait(ANNOUNCE_SECONDS):
                with suppress(ConnectionError):
                    link.announce(pool)
                sleep(ANNOUNCE_SECONDS)
        raise SystemExit("The worker stopped, because Celery did. Its log says why.")
    except KeyboardInterrupt:
        log.info("Worker %s is stopping; other workers will take over its tasks", pool.name)
    finally:
        pool.close()
        with suppress(ConnectionError):
            link.withdraw(pool)


def _consumer(app: Celery, pool: Pool, consuming: threading.Event) -> Any:
    """A Celery worker whose threads hand tasks to the pool. `consuming` is set while it is connected."""

    @app.task(name=TASK, shared=False)
    def run(study_id: str, job_id: str, task: str) -> None:
        pool.run(JobFolder(pool.root, study_id, job_id), task)

    class Connected(bootsteps.StartStopStep):
        requires = ("celery.worker.consumer.tasks:Tasks",)

        def start(self, consumer: Any) -> None:
            consuming.set()

        def stop(self, consumer: Any) -> None:
            consuming.clear()

        shutdown = stop

    app.set_default()  # Celery's threads look the task up there
    app.steps["consumer"].add(Connected)
    for chatty in ("celery", "kombu"):  # two lines for every task
        logging.getLogger(chatty).setLevel(logging.WARNING)
    return app.WorkController(
        hostname=pool.name,
        queues=[pool.name],
        pool="threads",
        concurrency=pool.slots + SPARE,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    )


def _connect(url: str) -> redis.Redis:
    with suppress(ValueError):
        if url.startswith(("redis://", "rediss://")):
            return redis.Redis.from_url(
                url,
                decode_responses=True,
                socket_timeout=TIMEOUT_SECONDS,
                socket_connect_timeout=TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 1),  # the first try may be on a connection from before a restart
            )
    raise InputError(  # without the address, which holds a password
        "The broker's address is not a Redis URL. Write it as redis://:PASSWORD@HOST:6379/0, "
        "with any of / ? # @ in the password percent-encoded."
    )


@contextmanager
def _reaching_redis() -> Iterator[None]:
    try:
        yield
    except redis.AuthenticationError:
        raise ConnectionError(REDIS_REFUSES) from None
    except (redis.RedisError, OperationalError, OSError):
        raise ConnectionError(REDIS_DOWN) from None


def _identity(root: Path) -> str:
    """A random name for the data folder, the same wherever it is mounted."""
    folder = root / "identity"
    if not folder.is_dir():
        with drafting(root) as draft:  # a folder, since of two made at once only one can be moved in
            draft.mkdir(mode=0o700)
            write_json(draft / "name.json", secrets.token_hex(8))
            move_unless_beaten(draft, folder)
    return read_json(folder / "name.json")


def _check_health() -> None:
    link = Broker(os.environ["PREVALENS_BROKER"], prepare(os.environ["PREVALENS_DATA_DIR"]))
    try:
        hosts = {name.rpartition("-")[0] for name in link.workers()}
    except ConnectionError as error:
        raise SystemExit(str(error)) from None
    if HOST not in hosts:
        raise SystemExit("No worker on this host is connected to Redis.")


if __name__ == "__main__":
    _check_health()
