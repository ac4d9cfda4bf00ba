"""A fitted baseline: how it is learned, and how a change is dated against it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.config import MonitorConfig
from shiftwatch.detectors.signals import Signals
from shiftwatch.estimation.choice import Hints, fit_baseline, leftover_dependence
from shiftwatch.estimation.segment import SegmentFit, as_level, describe_regime
from shiftwatch.events import Alarm, Baseline, Change, FirstEstimate, Regime
from shiftwatch.models.auto import Auto
from shiftwatch.models.base import Estimate, Model
from shiftwatch.monitoring import outliers
from shiftwatch.monitoring.preprocessor import Preprocessor
from shiftwatch.retrospective.dating import date_change
from shiftwatch.retrospective.report import report_change
from shiftwatch.seasonality import Season, learn_season

Reach = Callable[[Series, Floats], int]
"""The earliest row at which to look for a change, given the rows and the signals of a stretch."""
MARGIN = 150
"""Rows searched before the evidence of a change begins. Further back, a faint older wobble could
outweigh the change that raised the alarm."""
_CLEAR = 14.0  # a squared standard score


class Located(NamedTuple):
    """A change, and the stretch that shows it as the model sees that."""

    change: Change
    seen: Series
    row: int
    """Of `seen`: the first of the new regime."""
    signals: Floats
    """[signals, steps], from the end of the baseline on."""

    @property
    def position(self) -> float:
        """Where the new regime begins."""
        return float(self.seen.positions[self.row])


@dataclass(frozen=True, slots=True)
class FittedBaseline:
    """What a stream is compared with."""

    model: Model
    estimate: Estimate
    preprocessor: Preprocessor
    report: Baseline
    position: float
    """Of its first row."""

    def signals(self, series: Series, latest: int) -> tuple[Series, int, Floats]:
        """The stretch as the model sees it, its first row after the baseline, and its signals.

        `series` begins with the baseline or, if that is no longer held, with as many later rows.
        At least one row up to the index `latest` counts as coming after the baseline.
        """
        model, seen = self.model, self.preprocessor.view(series)
        end = series.positions[min(self.report.size, len(series) - 1)]
        watch = min(seen.row_at(end), seen.row_of(latest + 1) - 1)
        if watch <= model.dropped + 1:  # Nearly all was taken for outliers.
            seen = self.preprocessor.adjust(series)
            watch = min(self.report.size, seen.row_of(latest + 1) - 1)
        filtered = model.replay(self.estimate, model.sample(seen))
        scale = Signals.learn(model, filtered.cut(model.dropped, watch))
        return seen, watch, scale.in_hindsight(filtered.cut(watch))

    def locate(self, series: Series, latest: int, reach: Reach) -> Located:
        """The change in `series` that came no later than the index `latest`."""
        seen, watch, signals = self.signals(series, latest)
        stop = seen.row_of(latest + 1)
        first = max(watch, min(reach(seen, signals), stop - 1))
        owners = [component for _, component in self.model.watched]
        dating = date_change(signals[:, first - watch :], seen.dimension, owners, stop - first)
        low, high = dating.interval
        dating = dating._replace(step=first + dating.step, interval=(first + low, first + high))
        after = describe_regime(self.model, seen, dating.step)
        return Located(report_change(seen, dating, self.regime, after), seen, dating.step, signals)

    @property
    def regime(self) -> Regime:
        """Its mean and parameters."""
        return Regime(**self.report.model_dump(include=set(Regime.model_fields)))


class Learned(NamedTuple):
    """A new baseline, with the fit and the rows behind it."""

    baseline: FittedBaseline
    fitted: SegmentFit
    seen: Series


def learn(
    config: MonitorConfig, held: Series, start: int, stop: int, hints: Hints, season: Season | None
) -> Learned:
    """The baseline on rows `start:stop` of all that is held; `season` is the last one found."""
    series, preprocessor = held[start:stop], Preprocessor()
    if not isinstance(config.model, Auto):
        hints = hints._replace(periods=config.periods or ())
    elif config.period is not None and (season or config.periods or not hints.kept):
        preprocessor = Preprocessor(learn_season(held, start, stop, config.periods, season))
    seen = preprocessor.adjust(series)
    if config.screens_outliers:
        screened = replace(preprocessor, outlier_threshold=outliers.learn_threshold(seen.values))
        if len(kept := screened.view(series)) >= config.shortest(series.dimension):
            preprocessor, seen = screened, kept
    fitted, regressors = fit_baseline(config.model, seen, config.covariates, hints)
    preprocessor = replace(preprocessor, regressors=regressors)

    parts = [fitted.model.spec.describe()] + ["a linear trend"] * regressors.trend
    parts += [preprocessor.season.describe()] if preprocessor.season else []
    parts += [f"a season of {period:g} observations" for period in hints.periods]
    report = Baseline(
        start=int(series.indexes[0]),
        size=len(series),
        model=", with ".join(filter(None, [parts[0], " and ".join(parts[1:])])),
        outliers=len(series) - len(seen),
        fits_well=not leftover_dependence(fitted),
        mean=as_level(seen.values.mean(axis=0)),
        params=fitted.params(),
        std_errors=fitted.std_errors(),
    )
    position = float(series.positions[0])
    return Learned(
        FittedBaseline(fitted.model, fitted.estimate, preprocessor, report, position), fitted, seen
    )


@dataclass(frozen=True, slots=True)
class OpenAlarm:
    """An alarm on which later data will have something to say."""

    alarm: Alarm
    baseline: FittedBaseline

    def is_confirmed(self, series: Series, split: float) -> bool:
        """Whether what came after the alarm, on either side of a position, differs from before it.

        The data that raised an alarm were picked for being extreme, so only later ones count.
        """
        seen, watch, signals = self.baseline.signals(series, self.alarm.index)
        first = seen.row_of(self.alarm.index + 1) - watch
        size = self.baseline.report.size
        return any(
            (part.sum(axis=1) ** 2).max() > _CLEAR * part.shape[1] * (1.0 + part.shape[1] / size)
            for part in np.split(
                signals[:, first:], [max(seen.row_at(split) - watch - first, 0)], axis=1
            )
        )

    def refine(self, series: Series) -> Alarm:
        """The alarm as `series` dates it, which ends before any further change."""
        earliest = self.alarm.change_interval[0]
        change = self.baseline.locate(
            series, self.alarm.index, lambda seen, _: seen.row_of(earliest) - MARGIN // 3
        ).change
        first = {name: getattr(self.alarm, name) for name in FirstEstimate.model_fields}
        return self.alarm.model_copy(update=dict(change) | {"initial": FirstEstimate(**first)})
