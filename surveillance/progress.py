"""Lets long loops report progress, and be stopped, without knowing who runs them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
