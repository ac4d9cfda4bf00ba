"""Lets a caller hear how far slow work has come, without the core doing any I/O."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]

_LISTENER: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextmanager
def reporting(callback: Listener) -> Iterator[None]:
    """Inside the block, slow work calls `callback(label, fraction)`, from 0 up to 1."""
    token = _LISTENER.set(callback)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def report(label: str, fraction: float) -> None:
    """Tell the listener, if there is one."""
    if listener := _LISTENER.get():
        listener(label, fraction)
