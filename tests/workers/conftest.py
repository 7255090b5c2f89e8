import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import surveillance.methods
from surveillance.analysis import fit
from surveillance.methods import registry

ROOT = Path(__file__).resolve().parents[2]
SITE = Path(__file__).parent / "site"
PATIENCE = 180  # seconds; only a broken test waits so long


@pytest.fixture(scope="session")
def until():
    def wait(condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, f"still waiting after {seconds} s"
            time.sleep(0.02)
        return found

    return wait


@pytest.fixture(scope="module")
def drill_method():
    """Registers site/drill.py here, and through site/sitecustomize.py in every task process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SITE)
        patch.setenv("PYTHONPATH", os.pathsep.join([str(SITE), str(ROOT)]))
        patch.setattr(surveillance.methods, "__path__", [*surveillance.methods.__path__, str(SITE)])
        patch.setattr(registry, "NAMES", (*registry.NAMES, "drill"))
        yield


class Drill:
    """One job of the drill method, and the levers on it."""

    def __init__(self, jobs, study_id, folder, until, same, settings):
        self.jobs, self.folder, self._until, self._same = jobs, folder, until, same
        self.settings = {"folder": str(folder)} | settings
        self.ids = study_id, jobs.submit(study_id, "drill", self.settings)
        self.path = jobs.store.folder(study_id) / "jobs" / self.ids[1]

    @property
    def status(self):
        return self.jobs.status(*self.ids)

    def attempts(self, piece):
        """The process ID of each attempt at a piece, oldest first."""
        notes = [path.name.split("-") for path in self.folder.glob(f"began-{piece}-*")]
        return [int(note[2]) for note in sorted(notes, key=lambda note: note[3])]

    def counts(self):
        return [len(self.attempts(piece)) for piece in range(self.settings.get("pieces", 6))]

    def began(self, piece, attempt=1):
        """Wait for an attempt at a piece, and give its process ID."""
        return self._until(lambda: self.attempts(piece)[attempt - 1 :])[0]

    def finished(self, *pieces):
        self._until(lambda: all((self.path / "work" / f"{piece}.npz").exists() for piece in pieces))

    def let_go(self, *pieces):
        for piece in pieces:
            (self.folder / f"open-{piece}").touch()

    def wait(self):
        return self.jobs.wait(*self.ids, timeout=PATIENCE)

    def assert_right_result(self):
        """Compare with the same pieces run undisturbed in this process."""
        assert self.wait().state == "done"
        result = self.jobs.result(*self.ids)
        calm = self.folder / "calm"
        calm.mkdir()
        expected = fit(result.study, "drill", folder=str(calm), pieces=result.settings["pieces"])
        expected.settings.update(self.status.settings)
        self._same(result, expected)


@pytest.fixture
def drill(drill_method, study, tmp_path_factory, until, assert_same_result):
    """Start a drill on a study of its own. Whatever is left running is cancelled afterwards."""
    drills = []

    def start(jobs, **settings):
        folder = tmp_path_factory.mktemp("drill")
        drills.append(Drill(jobs, jobs.store.add(study), folder, until, assert_same_result, settings))
        return drills[-1]

    yield start
    for left in drills:
        if left.path.exists():
            left.jobs.cancel(*left.ids)
            until(lambda left=left: not list(left.path.glob("work/*.claim")))


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """Start a command, with its output in the file `.log`. It is ended after the module's tests."""
    started = []

    def start(command, env=None):
        log = tmp_path_factory.mktemp("process") / "log"
        if command[0] == "prevalens":
            command = [sys.executable, str(ROOT / "cli.py"), *command[1:]]
        with log.open("wb") as output:
            process = subprocess.Popen(
                command, env=os.environ | (env or {}), stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in reversed(started):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def kill():
    return lambda pid: os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


@pytest.fixture(scope="session")
def running():
    """Whether a process exists and is not merely waiting to be collected."""

    def check(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        return False

    if not Path("/proc/self/stat").exists():
        pytest.skip("watching processes needs Linux's /proc")
    return check
