"""The team's executor, as its clients see it: Celery on Redis. A message holds two IDs and a task's name."""

import os
import secrets
import ssl
import threading
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any, cast
from urllib.parse import parse_qsl, urlencode

import redis
from celery import Celery
from kombu.exceptions import OperationalError
from redis.backoff import NoBackoff
from redis.retry import Retry

from surveillance.errors import InputError
from surveillance.files import drafting, move_unless_beaten, read_json, write_json
from surveillance.version import VERSION
from workers.executor import QUEUES, SWEEP_SECONDS, Worker, repeat, urgency
from workers.job_folder import JobFolder, result_version, sweep
from workers.logs import log

TASK = "prevalens.task"
SILENT_SECONDS = 5  # after which a worker no longer counts as alive
REDIS_DOWN = "Redis is down or out of reach, so analyses cannot run until it is back."
REDIS_REFUSES = "Redis refused the password, so analyses cannot run. Correct it in the broker's address."
REDIS_UNTRUSTED = "Redis's certificate cannot be verified. Check its host name, and PREVALENS_BROKER_CA."
UNKNOWN_OPTION = (
    "The broker's address has an option that Redis does not know. Check what follows its '?'. "
    "Options that start with ssl_ need rediss://."
)


class Broker:
    """Queues are named after the data folder and the release, so a worker with others gets no task."""

    def __init__(self, url: str, root: Path, folder: str) -> None:
        self.redis, self.root, self.folder = connect(url), root, folder
        self.app = Celery("prevalens", set_as_current=False, fixups=[], changes=celery_settings(url))
        self._answers: dict[tuple[str, int], tuple[Worker, float]] = {}
        self._fault = ""
        self._asked, self._closed = threading.Event(), threading.Event()

    def watch(self) -> "Broker":
        """Keep asking the workers how they are, so that no caller waits on a broker that hangs."""
        repeat(self._call_roll, 0.2, self._closed)
        return self

    def workers(self) -> list[Worker]:
        self._asked.wait(10)
        if self._fault:
            raise ConnectionError(self._fault)
        return [worker for worker, _ in self._answers.values()]

    def submit(self, job: JobFolder, *, fresh: bool) -> None:
        if fresh and not self._fault:
            with suppress(ConnectionError):  # a worker's sweep will find the job
                self.send(job, job.work().unclaimed())

    def close(self) -> None:
        self._closed.set()
        self.redis.close()

    def queue(self, kind: str) -> str:
        return f"{kind}.{self.folder}.{release()}"

    def send(self, job: JobFolder, tasks: Iterable[str], first: Container[str] = ()) -> None:
        ids, pieces = (job.study_id, job.job_id), job.work().pieces
        with reaching_redis():
            for task in tasks:
                kind, rank = urgency(task, pieces)
                self.app.send_task(
                    TASK, (*ids, task), queue=self.queue(kind), priority=rank * (task not in first)
                )

    def sweep(self) -> None:
        """Send again what a worker abandoned, ahead of the rest, and what an empty queue should hold."""
        with reaching_redis(), self.app.connection_or_acquire() as link:
            if not self.redis.set(self.queue("sweeping"), 1, nx=True, px=900 * SWEEP_SECONDS):
                return  # another worker's turn
            empty = [q for q in QUEUES if not link.default_channel.queue_declare(self.queue(q)).message_count]
        for job, work, freed in sweep(self.root):
            lost = [t for t in work.unclaimed() if t in freed or urgency(t, work.pieces)[0] in empty]
            self.send(job, lost, first=freed)

    @contextmanager
    def present(self, name: str) -> Iterator[None]:
        """Count as alive meanwhile. This is for a worker that cannot answer while it runs a task.

        A subscription needs no thread, which a kernel would hold up, and it ends when the process does.
        """
        with self.redis.pubsub() as link:
            with suppress(redis.RedisError):
                link.subscribe(f"{self.queue('present')} {os.getpid()} {name}")
            yield

    def ask(self, seconds: float = 1, **caller: str) -> dict[tuple[str, int], Worker]:
        """The workers that answer in time or are `present`, by name and process: two may share a name."""
        with reaching_redis():
            self.redis.ping()
            replies = self.app.control.broadcast("condition", caller, reply=True, timeout=seconds)
            channels = self.redis.pubsub_channels(f"{self.queue('present')} *")
        busy = [channel.decode().split(" ", 2)[1:] for channel in cast(list[bytes], channels)]
        return {(name, int(pid)): Worker(name, 1) for pid, name in busy} | {
            (name, answer["pid"]): Worker(name, answer["slots"], answer["problem"])
            for reply in replies
            for name, answer in reply.items()
            if "slots" in answer
        }

    def _call_roll(self) -> None:
        try:
            asked, now = self.ask(folder=self.folder, asked=release()), monotonic()
            recent = {key: seen for key, seen in self._answers.items() if now - seen[1] < SILENT_SECONDS}
            self._answers = recent | {key: (worker, now) for key, worker in asked.items()}
            self._fault = ""
        except ConnectionError as error:
            if not self._fault:
                log.warning("%s", error)
            self._answers, self._fault = {}, str(error)
        self._asked.set()


def release() -> str:
    return f"{VERSION}-{result_version()}"


def identity(root: Path) -> str:
    """A random name for the data folder, the same wherever it is mounted."""
    folder = root / "identity"
    if not folder.is_dir():
        with drafting(root) as draft:  # a folder, since of two made at once only one can be moved in
            draft.mkdir(mode=0o700)
            write_json(draft / "name.json", secrets.token_hex(8))
            move_unless_beaten(draft, folder)
    return read_json(folder / "name.json")


def celery_settings(url: str, **transport: Any) -> dict[str, Any]:
    transport |= {"priority_steps": list(range(10)), "socket_connect_timeout": 2, "socket_timeout": 4}
    return dict.fromkeys(["broker_url", "broker_read_url", "broker_write_url"], _verifying(url)) | {
        "broker_transport_options": transport | {"max_retries": 0},
        "task_ignore_result": True,
        "task_publish_retry": False,
        "task_send_sent_event": True,
    }


def connect(url: str, seconds: float = 2) -> redis.Redis:
    retry = Retry(NoBackoff(), 1)  # the first try may be on a connection from before a restart
    timeouts: dict[str, Any] = {"socket_timeout": 2, "socket_connect_timeout": seconds}
    address, client = _verifying(url), None
    with suppress(ValueError):
        if url.startswith(("redis://", "rediss://")):
            client = redis.from_url(address, retry=retry, **timeouts)
    if client is None:
        raise InputError(  # without the address, which holds a password
            "The broker's address is not a Redis URL. Write it as redis://:PASSWORD@HOST:6379/0, "
            "with any of / ? # @ in the password percent-encoded."
        )
    pool = client.connection_pool
    try:
        pool.connection_class(**pool.connection_kwargs)  # checks the options, and connects to nothing
    except TypeError:
        raise InputError(UNKNOWN_OPTION) from None
    return client


@contextmanager
def reaching_redis(refusal: type[Exception] = ConnectionError) -> Iterator[None]:
    """Raise ConnectionError, or `refusal` for what waiting will not mend."""
    try:
        yield
    except redis.AuthenticationError:
        raise refusal(REDIS_REFUSES) from None
    except (redis.RedisError, OperationalError, OSError) as error:
        untrusted = isinstance(error.__context__, ssl.SSLCertVerificationError)
        raise (refusal(REDIS_UNTRUSTED) if untrusted else ConnectionError(REDIS_DOWN)) from None


def _verifying(url: str) -> str:
    """The address with TLS options that Celery and redis-py read alike.

    Celery checks no certificate unless it is told to, and redis-py does not know Celery's `CERT_REQUIRED`.
    """
    if not url.startswith("rediss://"):
        return url
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query))
    level = options["ssl_cert_reqs"] = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if level not in ("required", "optional", "none"):
        raise InputError("In the broker's address, ssl_cert_reqs must be required, optional or none.")
    options.setdefault("ssl_check_hostname", str(level != "none").lower())
    if authority := os.environ.get("PREVALENS_BROKER_CA"):
        options.setdefault("ssl_ca_certs", authority)
    for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
        if name in options and not os.access(options[name], os.R_OK):
            raise InputError(
                f"Redis's TLS file {options[name]} cannot be read. "
                f"Check {name} in the broker's address, or PREVALENS_BROKER_CA."
            )
    return f"{address}?{urlencode(options)}"
