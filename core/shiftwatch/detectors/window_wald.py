"""The estimate on every window that ends now, against the estimate on the baseline."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from shiftwatch.base.arrays import Floats, Ints, kernel
from shiftwatch.base.specs import NUMERIC
from shiftwatch.detectors import sums
from shiftwatch.detectors.base import Boundary, OpenEnd, Reference, State, WindowLaw
from shiftwatch.detectors.wald import Metric, WaldDetector
from shiftwatch.errors import ConfigError

LONGEST_HORIZON = 10_000
OPEN_END_WINDOWS = 512
"""How many windows a watch without a horizon holds."""

_WINDOWS_PER_STEP = 50  # one-step windows that cost as much as one simulated observation


class WindowWald(WaldDetector):
    """The largest sqrt(m) (k - l)/k |theta(l..k) - theta(1..m)| / b((k - l)/m).

    m is the baseline's size, k counts from its start, l runs from m - v to k - v, and the metric
    is the estimate's inverse covariance. This is C of Kengne & Ngongo (2022), section 4.
    """

    kind: Literal["window_wald"] = "window_wald"
    min_window: Annotated[int, Field(ge=1, le=LONGEST_HORIZON), NUMERIC] | None = Field(
        default=None, description="v, the least k - l; null is (log m)^2.25, rounded down."
    )
    boundary: Boundary = Field(
        default="constant",
        description="b(s) is 1, or (1 + 1/(1 + s))/2, which favours long windows.",
    )

    def check(self, size: int, horizon: int | None, paths: int, model_cost: float) -> None:
        if self.min_window is not None and self.min_window >= size:
            raise ConfigError(
                f"min_window is {self.min_window}, but the first window reaches that far back "
                f"into a baseline of {size}; lower it, or raise train_size"
            )
        super().check(size, horizon, paths, model_cost)
        if horizon is not None and horizon > LONGEST_HORIZON:
            raise ConfigError(
                f"window_wald keeps a window for every observation of a cycle, so its horizon is "
                f"at most {LONGEST_HORIZON:,}; lower it, or set it to null, which thins old windows"
            )

    def work(self, size: int, steps: int) -> float:
        windows = steps * (steps + 3) / 2
        if self.slow:  # a fit runs over its window's past too
            return windows * (size + 2 * steps / 3)
        return size + steps + windows / _WINDOWS_PER_STEP

    def own_cost(self, size: int, steps: int, parameters: int) -> float:
        return super().own_cost(size, steps, parameters) + 0.25 * steps**2 * parameters

    def open_end(self, size: int) -> OpenEnd:
        # The longest window gains most from further time, so its scaling serves for all of them.
        steps, _, factor = sums.open_end_by_scaling(size)
        return OpenEnd(steps, factor=factor * (1.0 + self._decline * size / (size + steps) * 2.0))

    def limit_law(self, reference: Reference, horizon: int | None) -> WindowLaw:
        span = math.inf if horizon is None else 1.0 + horizon / reference.size
        return WindowLaw(int(Metric.of(reference).rank[0]), span, self.boundary)

    @property
    def _decline(self) -> float:
        """The boundary is 1 - decline * s / (1 + s)."""
        return 0.5 if self.boundary == "decreasing" else 0.0

    def _shortest(self, size: int) -> int:
        return min(self.min_window or int(math.log(size) ** 2.25), size - 1)

    def _segments(self, size: int, count: int) -> tuple[Ints, Floats]:
        shortest = self._shortest(size)
        starts = np.arange(size - shortest - 1, count - shortest)
        spans = count - 1.0 - starts
        boundary = 1.0 - self._decline * spans / (size + spans)
        return starts, math.sqrt(size) * spans / count / boundary

    def _start_one_step(self, state: State, reference: Reference, horizon: int | None) -> State:
        size, shortest = reference.size, self._shortest(reference.size)
        paths, coordinates = state["total"].shape
        held = shortest + 2
        capacity = held + (horizon or OPEN_END_WINDOWS)
        starts, anchors = np.zeros(capacity), np.zeros((paths, coordinates, capacity))
        starts[:held] = np.arange(size - shortest - 1, size + 1)
        # The first windows reach back into the baseline, so the sums begin there.
        tail = sums.add_to_sums(state, reference.filtered.scores[:, size - shortest - 1 :])
        anchors[:, :, 1:held] = np.swapaxes(tail, 1, 2)
        return {"starts": starts, "anchors": anchors, "held": np.array([float(held)])}

    def _advance_one_step(
        self, state: State, totals: Floats, size: float, counts: Floats
    ) -> Floats:
        shortest, memory = self._shortest(int(size)), (state["starts"], state["anchors"])
        return _widest(totals, counts, size, shortest, self._decline, *memory, state["held"])


@kernel
def _widest(
    totals: Floats,
    counts: Floats,
    size: float,
    shortest: int,
    decline: float,
    starts: Floats,
    anchors: Floats,
    held: Floats,
) -> Floats:
    """`starts[i]` observations precede window i, and `anchors[..., i]` were the sums by then.

    When the list is full, the start that leaves the smallest gap for its age goes. That spaces
    old starts geometrically, and can only lower the statistic.
    """
    paths, steps, coordinates = totals.shape
    statistics = np.empty((paths, steps))
    weights, squares = np.empty(len(starts)), np.empty(len(starts))
    used = int(held[0])
    for step in range(steps):
        count, ready = counts[step], used - shortest
        for i in range(ready):
            span = count - 1.0 - starts[i]
            weight = span / ((span + 1.0) * (1.0 - decline * span / (size + span)))
            weights[i] = weight * weight
        leaving = used
        if used == len(starts):
            smallest = np.inf
            for i in range(1, ready - 1):
                gap = (starts[i + 1] - starts[i - 1]) / (count - starts[i])
                if gap < smallest:
                    smallest, leaving = gap, i
            used -= 1
        for path in range(paths):
            for i in range(ready):
                squares[i] = 0.0
            for k in range(coordinates):
                total, row = totals[path, step, k], anchors[path, k]
                for i in range(ready):
                    squares[i] += (total - row[i]) * (total - row[i])
                for i in range(leaving, used):
                    row[i] = row[i + 1]
                row[used] = total
            best = 0.0
            for i in range(ready):
                if weights[i] * squares[i] > best:
                    best = weights[i] * squares[i]
            statistics[path, step] = math.sqrt(size * best) / count
        for i in range(leaving, used):
            starts[i] = starts[i + 1]
        starts[used] = count
        used += 1
    held[0] = used
    return statistics
