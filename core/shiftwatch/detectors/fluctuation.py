"""The estimate on all observations so far, against the estimate on the baseline."""

import math
from typing import Literal

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.detectors import sums
from shiftwatch.detectors.base import MotionLaw, OpenEnd, Reference, State
from shiftwatch.detectors.wald import Metric, WaldDetector


class Fluctuation(WaldDetector):
    """sqrt(m) |theta(1..k) - theta(1..m)|, in the metric of the estimate's inverse covariance.

    m is the baseline's size, and k counts from its start. This is D of Kengne & Ngongo (2022),
    section 5.
    """

    kind: Literal["fluctuation"] = "fluctuation"

    def work(self, size: int, steps: int) -> float:
        return steps * (size + steps / 2) if self.slow else super().work(size, steps)

    def open_end(self, size: int) -> OpenEnd:
        return sums.open_end_by_scaling(size)

    def limit_law(self, reference: Reference, horizon: int | None) -> MotionLaw:
        scale = math.sqrt(sums.elapsed_share(reference.size, horizon))
        return MotionLaw(int(Metric.of(reference).rank[0]), 0.0, scale)

    def _segments(self, size: int, count: int) -> tuple[Ints, Floats]:
        return np.zeros(1, dtype=np.int64), np.array([math.sqrt(size)])

    def _advance_one_step(
        self, state: State, totals: Floats, size: float, counts: Floats
    ) -> Floats:
        return math.sqrt(size) * sums.lengths(totals) / counts
