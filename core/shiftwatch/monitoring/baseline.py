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
from shiftwatch.events import Alarm, Baseline, Change, Level, Regime
from shiftwatch.models.auto import Auto
from shiftwatch.models.base import Estimate, Model
from shiftwatch.monitoring import outliers
from shiftwatch.monitoring.band import learn_band
from shiftwatch.monitoring.preprocessor import Preprocessor
from shiftwatch.retrospective.dating import date_change
from shiftwatch.retrospective.report import Wording, report_change
from shiftwatch.seasonality import Season, keeps_time, learn_season

Reach = Callable[[Series, Floats], int]
"""The earliest row at which to look for a change, given the rows and the signals of a stretch."""
MARGIN = 150
"""Rows searched before the evidence of a change begins. Further back, a faint older wobble could
outweigh the change that raised the alarm."""
CONFIRMED = 14.0
"""The squared standard score at which later data confirm an alarm."""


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
    band: Floats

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

    def locate(self, config: MonitorConfig, series: Series, latest: int, reach: Reach) -> Located:
        """The change in `series` that came no later than the index `latest`."""
        seen, watch, signals = self.signals(series, latest)
        stop = seen.row_of(latest + 1)
        first = max(watch, min(reach(seen, signals), stop - 1))
        owners = [component for _, component in self.model.watched]
        dating = date_change(signals[:, first - watch :], seen.dimension, owners, stop - first)
        low, high = dating.interval
        dating = dating._replace(step=first + dating.step, interval=(first + low, first + high))
        before, after = self.regime, describe_regime(self.model, seen, dating.step)
        wording: Wording = "since"
        season, has_trend = self.preprocessor.season, self.preprocessor.regressors.trend
        if (season or has_trend) and config.is_automatic:
            since = series[series.positions.searchsorted(seen.positions[dating.step :])]
            usual = np.broadcast_to(before.mean or 0.0, since.values.shape)
            if has_trend:
                centre = seen.positions[:watch].mean()
                offsets = seen.positions[:watch] - centre
                slope = offsets @ seen.values[:watch] / (offsets @ offsets)
                usual = usual + slope * (since.positions[:, None] - centre)
            usual, wording = season.restore(usual, since) if season else usual, "expected"
            before = before.model_copy(update={"mean": _possible(usual.mean(axis=0), series)})
            after = after.model_copy(update={"mean": as_level(since.values.mean(axis=0))})
        change = report_change(seen, dating, before, after, wording, config.timezone)
        return Located(change, seen, dating.step, signals)

    def redate(self, config: MonitorConfig, series: Series, alarm: Alarm) -> Change:
        """An alarm's change as `series` dates it, which ends before any further change."""
        earliest = alarm.change_interval[0]
        return self.locate(
            config, series, alarm.index, lambda seen, _: seen.row_of(earliest) - MARGIN // 3
        ).change

    def confirms(self, series: Series, alarm: Alarm, split: float) -> bool:
        """Whether what came after an alarm, on either side of a position, differs from before it.

        The data that raised an alarm were picked for being extreme, so only later ones count.
        """
        seen, watch, signals = self.signals(series, alarm.index)
        first, size = seen.row_of(alarm.index + 1) - watch, self.report.size
        return any(
            (part.sum(axis=1) ** 2).max() > CONFIRMED * part.shape[1] * (1.0 + part.shape[1] / size)
            for part in np.split(
                signals[:, first:], [max(seen.row_at(split) - watch - first, 0)], axis=1
            )
        )

    @property
    def regime(self) -> Regime:
        """Its mean and parameters."""
        return Regime(**self.report.model_dump(include=set(Regime.model_fields)))


class Learned(NamedTuple):
    """A new baseline, with the fit and the rows behind it."""

    baseline: FittedBaseline
    fitted: SegmentFit
    seen: Series


def find_season(
    config: MonitorConfig, held: Series, start: int, stop: int, last: Season | None
) -> Season | None:
    """The season of rows `start:stop` of all that is held, if they have one."""
    season = learn_season(held, start, stop, config.periods, last)
    is_doubtful = season and config.has_chart and not config.periods
    return None if season and is_doubtful and not keeps_time(season, held[:stop]) else season


def learn(
    config: MonitorConfig, held: Series, start: int, stop: int, hints: Hints, season: Season | None
) -> Learned:
    """The baseline on rows `start:stop` of all that is held; `season` is the last one found."""
    series, preprocessor = held[start:stop], Preprocessor()
    if not isinstance(config.model, Auto):
        hints = hints._replace(periods=config.periods or ())
    elif config.period is not None and (season or config.periods or not hints.kept):
        preprocessor = Preprocessor(find_season(config, held, start, stop, season))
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
        mean=_possible(seen.values.mean(axis=0), held)
        if preprocessor.season
        else as_level(seen.values.mean(axis=0)),
        params=fitted.params(),
        std_errors=fitted.std_errors(),
    )
    position, band = (
        float(series.positions[0]),
        learn_band(fitted, held, report.outliers, config.is_automatic),
    )
    baseline = FittedBaseline(fitted.model, fitted.estimate, preprocessor, report, position, band)
    return Learned(baseline, fitted, seen)


def _possible(mean: Floats, rows: Series) -> Level:
    """A season that fits badly can put a mean outside all that the stream has been."""
    return as_level(np.clip(mean, rows.values.min(axis=0), rows.values.max(axis=0)))
