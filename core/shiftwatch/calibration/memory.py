"""Remembers thresholds, so that a baseline like an earlier one needs no simulation of its own."""

from typing import NamedTuple


class Calibration(NamedTuple):
    """A threshold, and what it was simulated for. Snapshots store the fields as JSON."""

    model: str
    size: int
    span: int | None
    alpha: float
    params: list[float]
    """In the user's units."""
    scatter: list[float]
    """Measures of the size and the shape of the residuals."""
    scatter_errors: list[float]
    threshold: float
    simulations: int
    """How many the threshold is the average of."""
    uses: int
    """Cycles that have had it since the last simulation."""
