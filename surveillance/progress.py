"""Lets long loops report progress, and be stopped, without knowing who runs them."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tick(fraction: float) -> None:
    """Report the share of the current piece that is done. A listener cancels by raising."""
    if listener := _listener.get():
        listener(fraction)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send every tick inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def portion(start: float, stop: float) -> Iterator[None]:
    """Map the ticks inside the block onto one stretch of the enclosing work."""
    outer = _listener.get() or (lambda fraction: None)
    with listening(lambda fraction: outer(start + fraction * (stop - start))):
        yield


@contextmanager
def meanwhile(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Do `work` on another thread, and give a function that waits for it. Leaving the block stops it."""
    left = Event()

    def stop_if_left(_fraction: float) -> None:
        if left.is_set():
            raise CancelledError

    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(listening(stop_if_left)(work)).result
        finally:
            left.set()
