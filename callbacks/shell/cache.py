"""Bytes that are slow to make, kept per study: on disk, or in Redis where there is a broker."""

import logging
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from flask_caching.backends import FileSystemCache, RedisCache

from surveillance.version import VERSION

FILES_PER_STUDY = 500
REDIS_SECONDS = 3600
RETRY_SECONDS = 10

log = logging.getLogger("prevalens")


class PlainBytes:
    """Replaces the backends' pickle. They also store one integer of their own, the number of files."""

    def dumps(self, value: bytes | int) -> bytes:
        return b"b" + value if isinstance(value, bytes) else b"%d" % value

    def loads(self, stored: bytes | None) -> bytes | int | None:
        if stored and stored.startswith(b"b"):
            return stored[1:]
        return int(stored) if stored and stored.isdigit() else None

    def dump(self, value: bytes | int, file: IO[bytes]) -> None:
        file.write(self.dumps(value))

    def load(self, file: IO[bytes]) -> bytes | int | None:
        return self.loads(file.read())


class _Files(FileSystemCache):
    serializer: Any = PlainBytes()


class _Redis(RedisCache):
    serializer: Any = PlainBytes()


class DiskCache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._studies: dict[str, _Files] = {}

    def fetch(self, study_id: str, key: str, make: Callable[[], bytes]) -> bytes:
        try:
            if study_id not in self._studies:
                self._studies[study_id] = _Files(str(self.folder / study_id), FILES_PER_STUDY, 0)
        except OSError:
            return make()
        files, key = self._studies[study_id], f"{VERSION}:{key}"
        if (value := files.get(key)) is None:
            files.set(key, value := make())
        return value

    def forget(self, study_id: str) -> None:
        self._studies.pop(study_id, None)
        shutil.rmtree(self.folder / study_id, ignore_errors=True)


class SharedCache:
    """While Redis is down every value is made afresh, and Redis is asked only now and then."""

    def __init__(self, url: str) -> None:
        import redis

        from workers.broker import connect

        self._redis = connect(url, 0.5)
        self._values = _Redis(self._redis, default_timeout=REDIS_SECONDS)
        self._failure = redis.RedisError
        self._down_until = 0.0
        self._forgotten: list[str] = []

    def fetch(self, study_id: str, key: str, make: Callable[[], bytes]) -> bytes:
        key = f"{_prefix(study_id)}{VERSION}:{key}"
        if (value := self._attempt(lambda: self._values.get(key))) is None:
            value = make()
            self._attempt(lambda: self._values.set(key, value))
        return value

    def forget(self, study_id: str) -> None:
        """Clear a study's values: now, or as soon as Redis answers again."""
        self._forgotten.append(study_id)
        self._down_until = 0.0
        self._attempt(lambda: None)

    def _attempt(self, action: Callable[[], Any]) -> Any:
        if time.monotonic() < self._down_until:
            return None
        try:
            for study_id in list(self._forgotten):
                for key in self._redis.scan_iter(f"{_prefix(study_id)}*", count=1000):
                    self._redis.delete(key)
                with suppress(ValueError):  # another thread got there first
                    self._forgotten.remove(study_id)
            return action()
        except self._failure:
            self._down_until = time.monotonic() + RETRY_SECONDS
            log.warning("Redis did not answer, so views are not being cached.")
            return None


def _prefix(study_id: str) -> str:
    return f"prevalens:cache:{study_id}:"
