"""The stretch of a stream since its last change or reset."""

from typing import NamedTuple

from shiftwatch.events import Direction


class CurrentRegime(NamedTuple):
    """What is known of it."""

    position: float = 0.0
    """From which rows may serve in a baseline."""
    first: int = 0
    """The index of its first observation."""
    cause: str = "start"
    """What began it: the `start` or a reset, an `alarm`, an `ignored` change, `vetting`, or the
    `return` from an excursion."""
    rejections: int = 0
    """How many baselines in a row vetting has rejected."""
    direction: Direction | None = None
    """Of the shift of level that began it."""
