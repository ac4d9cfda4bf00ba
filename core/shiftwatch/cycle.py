"""One cycle of monitoring: a fitted baseline, a threshold, and the watch that follows."""

from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.arrays import Floats
from shiftwatch.baseline import FittedBaseline
from shiftwatch.calibration.asymptotic import asymptotic_threshold
from shiftwatch.calibration.bootstrap import bootstrap_threshold
from shiftwatch.config import MonitorConfig
from shiftwatch.detectors.base import DetectorSpec, Reference, State
from shiftwatch.estimation.segment import SegmentFit
from shiftwatch.events import Alarm
from shiftwatch.series import Series


def _calibrate(config: MonitorConfig, reference: Reference) -> float:
    if config.threshold is not None:
        return config.threshold
    if config.calibration == "asymptotic":
        return asymptotic_threshold(reference, config.detector, config.horizon, config.alpha)
    return bootstrap_threshold(
        reference, config.detector, config.horizon, config.alpha, config.seed
    )


@dataclass(slots=True)
class Cycle:
    """Everything that a monitor knows while it is monitoring."""

    baseline: FittedBaseline
    detector: DetectorSpec
    threshold: float
    model_state: Floats
    detector_state: State
    remaining: int | None
    statistic: float | None = None

    @classmethod
    def begin(cls, config: MonitorConfig, fitted: SegmentFit, series: Series) -> "Cycle":
        """Calibrate the detector for the fit on a baseline."""
        model, estimate = fitted.model, fitted.estimate
        model_state = model.initial_state(estimate.theta)
        filtered = model.filter(estimate, fitted.sample, model_state).cut(model.dropped)
        reference = Reference(model, estimate, fitted.sample, filtered)
        return cls(
            FittedBaseline.of(fitted, series),
            config.detector,
            _calibrate(config, reference),
            model_state,
            config.detector.start(reference, config.horizon),
            config.horizon,
        )

    def copy(self) -> "Cycle":
        """A cycle that can advance without changing this one."""
        state = {name: array.copy() for name, array in self.detector_state.items()}
        return replace(self, model_state=self.model_state.copy(), detector_state=state)

    @property
    def alarmed(self) -> bool:
        """Whether the latest statistic passed the threshold."""
        return self.statistic is not None and self.statistic > self.threshold

    def advance(self, series: Series) -> tuple[Floats, Floats]:
        """Expected values and statistics, as far as the first alarm. That ends the cycle's use."""
        model = self.baseline.model
        sample = model.sample(series)
        filtered = model.filter(self.baseline.estimate, sample, self.model_state)
        statistics = self.detector.advance(
            self.detector_state, model, sample, filtered, self.threshold
        )[0]
        passed = np.flatnonzero(statistics > self.threshold)
        steps = int(passed[0]) + 1 if len(passed) else len(series)
        self.statistic = float(statistics[steps - 1])
        if self.remaining is not None:
            self.remaining -= steps
        expected = model.location + model.scale * filtered.means[0, :steps, : series.dimension]
        return expected, statistics[:steps]

    def explain(self, series: Series) -> Alarm:
        """The alarm at the last row of `series`, which reaches back as far as the baseline."""
        change = self.baseline.locate(series, int(series.indexes[-1]))
        return Alarm(
            **dict(change),
            index=int(series.indexes[-1]),
            time=series.time_at(-1),
            statistic=self.statistic or 0.0,
            threshold=self.threshold,
        )
