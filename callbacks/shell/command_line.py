"""What `prevalens` and `python app.py` share: the server's flags, how a failure is told, and how to stop."""

import argparse
import hashlib
import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from surveillance.errors import InputError
from surveillance.progress import Listener

MOST_PIECES_IN_PROCESS = 6  # more are worth the seconds that worker processes take to start
STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Parser(argparse.ArgumentParser):
    def __init__(self, *given: Any, **options: Any) -> None:
        super().__init__(*given, **options)
        # So that -84.5,39.1 is a value and not a flag, as it is from Python 3.14 on.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def add_data_dir(parser: Any) -> None:
    folder = os.environ.get("PREVALENS_DATA_DIR") or None
    parser.add_argument(
        "--data-dir", type=Path, default=folder, metavar="DIR", help="Where studies are kept."
    )


def inquiries(arguments: argparse.Namespace) -> Path:
    """The record of public answers to inquiries, which the page shares."""
    from surveillance.publish.inquiry.record import INQUIRIES
    from workers.paths import default_data_dir

    return (arguments.data_dir or default_data_dir()).expanduser() / INQUIRIES


def add_broker(parser: Any) -> None:
    broker = os.environ.get("PREVALENS_BROKER") or None
    parser.add_argument("--broker", default=broker, metavar="URL", help="The Redis of a team's workers.")


def add_serve_arguments(parser: Parser) -> None:
    add_data_dir(parser)
    add_broker(parser)
    parser.add_argument("--host", default="127.0.0.1", help="Any address but loopback needs accounts.")
    parser.add_argument("--port", type=int, default=8050)
    parser.add_argument("--no-browser", action="store_true", help="Do not open a browser.")


def exit_status(action: Callable[[], object]) -> int:
    """Run a command, and tell a user's failure in one line. The command may give its own status."""
    try:
        status = action()
    except InputError as error:
        return fail(error, 2)
    except OSError as error:
        return fail(f"{error.filename or 'A file'} could not be used: {error.strerror or error}.", 2)
    except MemoryError:
        return fail("The computer ran out of memory. Close other programs, or use fewer areas or periods.", 1)
    except KeyboardInterrupt:
        return fail("Stopped.", 130)
    return status if isinstance(status, int) else 0


def fail(message: object, status: int) -> int:
    print(f"prevalens: {message}", file=sys.stderr)
    return status


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Runs of one account into one folder take turns. The lock lies outside the outputs."""
    from filelock import FileLock

    name = hashlib.sha256(os.fsencode(f"{os.environ.get('HOME')} {folder.resolve()}")).hexdigest()[:32]
    with FileLock(Path(tempfile.gettempdir()) / f"prevalens-{name}.lock", mode=0o600):
        yield


@contextmanager
def progress_line() -> Iterator[Listener]:
    shown = ""

    def show(fraction: float) -> None:
        nonlocal shown
        if sys.stderr.isatty() and (line := f"Fitting {fraction:4.0%}") != shown:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            shown = line

    show(0)
    try:
        yield show
    finally:
        if shown:
            print(f"\r{' ' * len(shown)}\r", end="", file=sys.stderr)


def exit_on_signals(status: int | None = None) -> None:
    """Make every request to stop unwind the program, so that temporary copies of data are removed.

    It exits with `status`, by default the shell's. A signal that is ignored, as under nohup, stays so.
    """
    numbers = [getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)]

    def stop(number: int, frame: object) -> None:
        for each in numbers:  # a closing terminal sends a second hang-up, which would cut the cleaning short
            signal.signal(each, signal.SIG_IGN)
        raise SystemExit(128 + number if status is None else status)

    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, stop)
