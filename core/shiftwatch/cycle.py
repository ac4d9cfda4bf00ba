"""One cycle of monitoring: a fitted baseline, a threshold, and the watch that follows."""

from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.arrays import Floats
from shiftwatch.calibration.asymptotic import asymptotic_threshold
from shiftwatch.calibration.bootstrap import bootstrap_threshold
from shiftwatch.config import MonitorConfig
from shiftwatch.detectors.base import DetectorSpec, Reference, State
from shiftwatch.detectors.signals import Signals
from shiftwatch.estimation.segment import as_level, describe_regime, fit_series
from shiftwatch.events import Alarm, Baseline, Regime
from shiftwatch.models.base import Estimate, Model
from shiftwatch.retrospective.dating import date_change
from shiftwatch.retrospective.report import report_change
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

    model: Model
    estimate: Estimate
    baseline: Baseline
    detector: DetectorSpec
    threshold: float
    model_state: Floats
    detector_state: State
    remaining: int | None
    statistic: float | None = None

    @classmethod
    def begin(cls, config: MonitorConfig, series: Series) -> "Cycle":
        """Fit the model on a baseline, and calibrate the detector."""
        fitted = fit_series(config.model, series, config.covariates)
        model, estimate = fitted.model, fitted.estimate
        model_state = model.initial_state(estimate.theta)
        filtered = model.filter(estimate, fitted.sample, model_state).cut(model.dropped)
        reference = Reference(model, estimate, fitted.sample, filtered)
        threshold = _calibrate(config, reference)
        baseline = Baseline(
            start=int(series.indexes[0]),
            size=len(series),
            model=model.spec.describe(),
            mean=as_level(series.values.mean(axis=0)),
            params=fitted.params(),
            std_errors=fitted.std_errors(),
        )
        state = config.detector.start(reference, config.horizon)
        return cls(
            model,
            estimate,
            baseline,
            config.detector,
            threshold,
            model_state,
            state,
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
        model, sample = self.model, self.model.sample(series)
        filtered = model.filter(self.estimate, sample, self.model_state)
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
        model, watch = self.model, self.baseline.size
        filtered = model.replay(self.estimate, model.sample(series))
        signals = Signals.learn(model, filtered.cut(model.dropped, watch))
        owners = [component for _, component in model.watched]
        dating = date_change(signals.compute(filtered.cut(watch))[0], series.dimension, owners)
        dating = dating._replace(
            step=watch + dating.step,
            interval=(watch + dating.interval[0], watch + dating.interval[1]),
        )
        before = Regime(**self.baseline.model_dump(include=set(Regime.model_fields)))
        change = report_change(series, dating, before, describe_regime(model, series, dating.step))
        return Alarm(
            **dict(change),
            index=int(series.indexes[-1]),
            time=series.time_at(-1),
            statistic=self.statistic or 0.0,
            threshold=self.threshold,
        )
