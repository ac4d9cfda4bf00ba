"""Brings a snapshot of an earlier format up to the current one, a format at a time."""

from collections.abc import Callable

from shiftwatch.monitoring.snapshot.packing import FORMAT, Unpacked

STEPS: dict[int, Callable[[Unpacked], Unpacked]] = {}
"""For each earlier format, the function that turns its contents into those of the next."""


def migrate(snapshot: Unpacked) -> Unpacked:
    """The snapshot as the current format would hold it."""
    for version in range(snapshot.version, FORMAT):
        snapshot = STEPS[version](snapshot)._replace(version=version + 1)
    return snapshot
