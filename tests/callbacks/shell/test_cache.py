import shutil
import socket
import subprocess
import time

import pytest
import redis

from callbacks.shell.cache import DiskCache, SharedCache


class OwnRedis:
    """A Redis of this test's own, which keeps its data over a restart."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.folder, self.url = folder, f"redis://127.0.0.1:{self.port}"
        self.client = redis.from_url(self.url)

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--appendonly", "yes"]
        self.process = subprocess.Popen(
            ["redis-server", *options], cwd=self.folder, stdout=subprocess.DEVNULL
        )
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            try:
                return self.client.ping()
            except redis.RedisError:
                time.sleep(0.05)
        raise TimeoutError("Redis did not start")

    def stop(self):
        self.process.terminate()
        self.process.wait()


@pytest.fixture
def server(require, tmp_path):
    require(shutil.which("redis-server"), "redis-server is absent")
    server = OwnRedis(tmp_path)
    server.start()
    yield server
    server.stop()


@pytest.fixture(params=["disk", "redis"])
def cache(request, tmp_path):
    return (
        DiskCache(tmp_path) if request.param == "disk" else SharedCache(request.getfixturevalue("server").url)
    )


@pytest.mark.parametrize("value", [b"", b"12", b"\x80\x05 not a pickle"])
def test_values_are_kept_per_study_until_it_is_forgotten(cache, value):
    for study in "ab":
        assert cache.fetch(study, "map", lambda: value) == value
    assert cache.fetch("a", "map", lambda: b"again") == value
    cache.forget("a")
    assert cache.fetch("a", "map", lambda: b"again") == b"again"
    assert cache.fetch("b", "map", lambda: b"again") == value


def test_a_file_that_is_not_ours_is_never_unpickled(tmp_path):
    cache = DiskCache(tmp_path)
    cache.fetch("a", "map", lambda: b"first")
    for path in (tmp_path / "a").iterdir():
        path.write_bytes(bytes(4) + b"\x80\x05C\x07pickled.")
    assert cache.fetch("a", "map", lambda: b"again") == b"again"


def test_the_disk_cache_outlasts_a_restart_and_the_loss_of_its_folder(tmp_path):
    DiskCache(tmp_path / "cache").fetch("a", "map", lambda: b"first")
    cache = DiskCache(tmp_path / "cache")
    assert cache.fetch("a", "map", lambda: b"again") == b"first"
    shutil.rmtree(tmp_path / "cache")
    assert cache.fetch("a", "map", lambda: b"again") == b"again"


def test_redis_being_down_is_harmless_and_a_deletion_is_caught_up(server, monkeypatch):
    monkeypatch.setattr("callbacks.shell.cache.RETRY_SECONDS", 0)
    cache = SharedCache(server.url)
    cache.fetch("a", "map", lambda: b"first")
    server.stop()
    assert cache.fetch("a", "map", lambda: b"afresh") == b"afresh"
    cache.forget("a")
    server.start()
    assert server.client.keys("*:a:*")
    cache.fetch("b", "map", lambda: b"other")
    assert not server.client.keys("*:a:*")
