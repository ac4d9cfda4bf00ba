"""One cycle of monitoring: a fitted baseline, a threshold, and the watch that follows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.config import MonitorConfig
from shiftwatch.detectors import scan
from shiftwatch.detectors.base import DetectorSpec, Reference, State
from shiftwatch.estimation.covariance import finite
from shiftwatch.events import Baseline
from shiftwatch.monitoring import band, outliers
from shiftwatch.monitoring.baseline import MARGIN, FittedBaseline, Learned
from shiftwatch.monitoring.plan import Plan
from shiftwatch.monitoring.threshold import Calibrations, find_threshold


class Readings(NamedTuple):
    """What a cycle made of each row, when that row arrived."""

    expected: Floats
    lower: Floats
    upper: Floats
    statistics: Floats
    outliers: NDArray[np.bool_]


@dataclass(slots=True)
class Cycle:
    """Everything that a monitor knows while it is monitoring."""

    baseline: FittedBaseline
    detector: DetectorSpec
    threshold: float
    model_state: Floats
    detector_state: State
    outlier_state: Floats
    remaining: int | None
    held: int = 0
    """The latest rows, which wait to prove outliers or a jump."""
    statistic: float | None = None

    @classmethod
    def begin(
        cls,
        config: MonitorConfig,
        learned: Learned,
        series: Series,
        plan: Plan,
        inflation: Floats,
        calibrations: Calibrations,
    ) -> tuple["Cycle", Calibrations]:
        """Calibrate for a baseline, and watch the lead: the rows of `series` that follow it.

        Also returns the calibrations to remember from now on.
        """
        baseline, fitted, _ = learned
        model, estimate = fitted.model, fitted.estimate
        model_state = model.initial_state(estimate.theta)
        filtered = model.filter(estimate, fitted.sample, model_state).cut(model.dropped)
        reference = Reference(model, estimate, fitted.sample, filtered)
        threshold, calibrations = find_threshold(config, fitted, reference, plan, calibrations)
        detector_state = config.detector.start(reference, plan.span)
        if isinstance(config.detector, scan.Scan):
            scan.allow_for(detector_state, inflation)

        adjusted = baseline.preprocessor.adjust(series[: plan.size])
        memory = outliers.initial_memory(adjusted.values)
        held = int(
            (baseline.preprocessor.screen(adjusted, memory).admitted_at == outliers.HELD).sum()
        )
        cycle = cls(
            baseline, config.detector, np.inf, model_state, detector_state, memory, None, held
        )
        if plan.lead:
            cycle.advance(series[plan.size - held :])
        cycle.threshold, cycle.remaining, cycle.statistic = threshold, plan.horizon, None
        return cycle, calibrations

    def copy(self) -> "Cycle":
        """A cycle that can advance without changing this one."""
        return replace(
            self,
            model_state=self.model_state.copy(),
            detector_state={name: array.copy() for name, array in self.detector_state.items()},
            outlier_state=self.outlier_state.copy(),
        )

    @property
    def report(self) -> Baseline:
        """What the status says of its baseline."""
        return self.baseline.report

    @property
    def alarmed(self) -> bool:
        """Whether the latest statistic passed the threshold."""
        return self.statistic is not None and self.statistic > self.threshold

    def reach(self, seen: Series, signals: Floats) -> int:
        """The earliest row at which the change that was just detected may lie."""
        if not isinstance(self.detector, scan.Scan):
            return 0
        window = scan.strongest_window(self.detector_state, signals, seen.dimension)
        return len(seen) - 3 * window - MARGIN

    def advance(self, series: Series) -> Readings:
        """Take the `held` rows again, then new ones as far as an alarm, which ends the cycle."""
        model, preprocessor = self.baseline.model, self.baseline.preprocessor
        adjusted = preprocessor.adjust(series)
        admitted_at, medians = preprocessor.screen(adjusted, self.outlier_state)
        kept = np.flatnonzero(admitted_at >= 0)
        expected, statistics = medians.copy(), np.full(len(series), -1.0)
        below, above, usual, floor, least, most = self.baseline.band
        variances = np.tile(usual, (len(series), 1))
        if len(kept):
            sample = model.sample(adjusted[kept])
            filtered = model.filter(self.baseline.estimate, sample, self.model_state)
            found = self.detector.advance(
                self.detector_state, model, sample, filtered, self.threshold
            )
            np.fmax.at(statistics, admitted_at[kept], found[0])
            prompt = admitted_at[kept] == kept
            means = filtered.means[0, prompt, : series.dimension]
            expected[kept[prompt]] = model.location + model.scale * means
            variances[kept[prompt]] = filtered.variances[0, prompt, : series.dimension]
        edges = [band.edge(expected, reach, variances, model.scale) for reach in (below, above)]
        forecast = np.array([expected, *edges])
        if preprocessor.season:
            forecast = preprocessor.season.restore(forecast, series)
        expected, lower, upper = np.minimum(np.maximum(finite(forecast), least), most)
        lower = band.floored(lower, floor, expected)

        # A row that is held back shows the statistic of the row before it.
        delayed = admitted_at != np.arange(len(series))
        for row in np.flatnonzero(delayed):
            statistics[row] = statistics[row - 1] if row else self.statistic or 0.0
        passed = np.flatnonzero(statistics > self.threshold)
        new = slice(self.held, int(passed[0]) + 1 if len(passed) else len(series))
        self.statistic = float(statistics[new.stop - 1])
        self.held = 0 if len(passed) else int((admitted_at == outliers.HELD).sum())
        if self.remaining is not None:
            self.remaining -= new.stop - new.start
        return Readings(expected[new], lower[new], upper[new], statistics[new], delayed[new])
