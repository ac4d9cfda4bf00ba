"""Compiles the kernels ahead of their first use, and tells the caller when that takes a while."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from shiftwatch.analysis import analyze
from shiftwatch.monitor import Monitor

# Between them these reach every kernel; a test holds that true.
_CONFIGS: tuple[dict[str, Any], ...] = (
    {},
    {"model": {"kind": "garch"}},
    {"model": {"kind": "ingarch"}, "detector": {"kind": "cusum"}, "threshold": 2.0},
    {"model": {"kind": "ingarch"}, "detector": {"kind": "window_wald"}, "threshold": 2.0},
)


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None] | None) -> None:
        self._callback = callback

    def on_start(self, _: object) -> None:
        callback, self._callback = self._callback, None
        if callback:
            callback()

    def on_end(self, _: object) -> None:
        """numba requires it."""


@contextmanager
def announcing(on_compile: Callable[[], None] | None) -> Iterator[None]:
    """Call `on_compile` once if, inside the block, a kernel is not found in the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(on_compile)):
        yield


def warm_up(on_compile: Callable[[], None] | None = None) -> None:
    """Load every kernel from the cache, compiling those that are not there yet."""
    counts = np.random.default_rng(0).poisson(np.repeat([4.0, 40.0], [40, 20]))
    with announcing(on_compile):
        for config in _CONFIGS:
            monitor = Monitor({"train_size": 40, "horizon": 20} | config)
            monitor.extend(counts[:42])
            monitor.update(counts[42])
            monitor.extend(counts[43:])
        analyze(counts)


def warm_up_quick(on_compile: Callable[[], None] | None = None) -> None:
    """Load the kernels that a `LightMonitor` calls, so that no quick step ever compiles."""
    warm_up(on_compile)
