"""What a search for changes returns, in rows of the series that it searched."""

from typing import NamedTuple

from shiftwatch.base.arrays import Floats
from shiftwatch.events import Regime
from shiftwatch.retrospective.dating import Dating


class Findings(NamedTuple):
    """A test of the whole series, the significant changes, and the regimes around them."""

    model: str
    method: str
    statistic: float
    p_value: float
    critical_value: float | None
    step: int
    path: Floats
    """One entry for each row; NaN where no change was tested."""
    datings: list[Dating]
    regimes: list[Regime]
    notes: list[str]
