"""A fitted baseline, and the dating of a change against it."""

from dataclasses import dataclass

from shiftwatch.detectors.signals import Signals
from shiftwatch.estimation.segment import SegmentFit, as_level, describe_regime
from shiftwatch.events import Alarm, Baseline, Change, FirstEstimate, Regime
from shiftwatch.models.base import Estimate, Model
from shiftwatch.retrospective.dating import date_change
from shiftwatch.retrospective.report import report_change
from shiftwatch.series import Series


@dataclass(frozen=True, slots=True)
class FittedBaseline:
    """What a stream is compared with."""

    model: Model
    estimate: Estimate
    report: Baseline

    @classmethod
    def of(cls, fitted: SegmentFit, series: Series) -> "FittedBaseline":
        """Keep what matters of a fit on `series`."""
        report = Baseline(
            start=int(series.indexes[0]),
            size=len(series),
            model=fitted.model.spec.describe(),
            mean=as_level(series.values.mean(axis=0)),
            params=fitted.params(),
            std_errors=fitted.std_errors(),
        )
        return cls(fitted.model, fitted.estimate, report)

    def locate(self, series: Series, latest: int) -> Change:
        """The change that came no later than the index `latest`.

        `series` begins with the baseline or, if that is no longer held, with as many later rows.
        """
        model, candidates = self.model, series.row_of(latest + 1)
        watch = min(self.report.size, candidates - 1)
        filtered = model.replay(self.estimate, model.sample(series))
        signals = Signals.learn(model, filtered.cut(model.dropped, watch))
        owners = [component for _, component in model.watched]
        dating = date_change(
            signals.in_hindsight(filtered.cut(watch)), series.dimension, owners, candidates - watch
        )
        low, high = dating.interval
        dating = dating._replace(step=watch + dating.step, interval=(watch + low, watch + high))
        before = Regime(**self.report.model_dump(include=set(Regime.model_fields)))
        return report_change(series, dating, before, describe_regime(model, series, dating.step))


@dataclass(frozen=True, slots=True)
class OpenAlarm:
    """An alarm that waits for the data that will date it better."""

    alarm: Alarm
    baseline: FittedBaseline

    def refine(self, series: Series) -> Alarm:
        """The alarm as `series` dates it, which ends before any further change."""
        change = self.baseline.locate(series, self.alarm.index)
        first = FirstEstimate(
            **{name: getattr(self.alarm, name) for name in FirstEstimate.model_fields}
        )
        return self.alarm.model_copy(update=dict(change) | {"initial": first})
