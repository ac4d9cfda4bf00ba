"""A monitor's whole state, and how it moves between learning, monitoring and stopped."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from shiftwatch.arrays import Floats, Ints
from shiftwatch.config import LONGEST_BASELINE, MonitorConfig, check_sizes
from shiftwatch.errors import ConfigError
from shiftwatch.estimation.choice import KEPT_TREND, NEW_TREND, Hints, may_lack_something
from shiftwatch.estimation.seasons import Season
from shiftwatch.events import Alarm, Direction, Phase
from shiftwatch.intake import Batch, check_support
from shiftwatch.life import holes, plan, relevance, wander
from shiftwatch.life.baseline import FittedBaseline, Learned, Located, OpenAlarm, learn
from shiftwatch.life.cycle import Cycle, Readings
from shiftwatch.life.history import History
from shiftwatch.life.threshold import Calibrations
from shiftwatch.models.auto import Auto
from shiftwatch.retrospective.vetting import find_change
from shiftwatch.series import Series

REFINE_AFTER = 100
"""Observations after an alarm until it is dated again."""
MOST_REJECTIONS = 3
_TRANSIENT = 10  # rows after a change that a baseline does without, once it can: often an overshoot
_SEARCH_EVERY = 10_000  # steps that a settled stream may go without a search for model or season
_CHUNK = 4096  # bounds the arrays of one pass, and the work that an alarm in it throws away


class FitNeededError(Exception):
    """Raised in place of slow work, when the caller asked for none."""


class Stretch(NamedTuple):
    """Consecutive rows that arrived in one phase; only the last can have an alarm."""

    phase: Phase
    indexes: Ints
    readings: Readings | None = None
    threshold: float | None = None
    alarm: Alarm | None = None
    refined: Alarm | None = None


class CurrentRegime(NamedTuple):
    """What is known of the stretch since the last change or reset."""

    position: float = 0.0
    """From which rows may serve in a baseline."""
    first: int = 0
    """The index of its first observation."""
    cause: str = "start"
    """What began it: the `start` or a reset, an `alarm`, an `ignored` change, `vetting`, or the
    `return` from an excursion."""
    rejections: int = 0
    """How many baselines in a row vetting has rejected."""
    direction: Direction | None = None
    """Of the shift of level that began it."""


@dataclass(slots=True)
class Life:
    """The state machine. Callers work on a `copy`, and keep it only if all went well."""

    config: MonitorConfig
    clock: holes.Clock = field(default_factory=holes.Clock)
    regime: CurrentRegime = field(default_factory=CurrentRegime)
    revision: int = 0
    held_from: int = 0
    """The index before which a change of config dropped the history."""
    stopped: bool = False
    history: History | None = None
    """None until the first value says how many components the stream has."""
    cycle: Cycle | None = None
    open_alarm: OpenAlarm | None = None
    until_refined: int = 0
    doubted: OpenAlarm | None = None
    """The last alarm, until later data bear it out."""
    anchor: relevance.Anchor | None = None
    # The rest outlives an alarm, since a short baseline could not show it again.
    season: Season | None = None
    clustering: bool = False
    wander: Floats = field(default_factory=wander.no_evidence)
    calibrations: Calibrations = ()
    """The most recently used first."""
    next_search: float = 0.0
    """The position from which a renewal must choose its model and season afresh."""

    def copy(self) -> "Life":
        """A state that can move on without changing this one."""
        cycle = self.cycle and self.cycle.copy()
        return replace(self, history=copy.copy(self.history), cycle=cycle)

    @property
    def phase(self) -> Phase:
        """The phase in which the next observation will arrive."""
        if self.stopped:
            return "stopped"
        return "monitoring" if self.cycle else "learning"

    @property
    def remaining(self) -> int | None:
        """Observations with a value until this phase or cycle ends by itself."""
        if self.stopped:
            return None
        if self.cycle:
            return self.cycle.remaining
        held = self.history.count_since(self.regime.position) if self.history else 0
        return max(self.needed - held, 0)

    @property
    def needed(self) -> int:
        """How many observations with a value this spell of learning takes in all."""
        if self.history is None or self.regime.cause == "start":
            return self.config.train_size
        return plan.rows_to_resume(self.config, self.history.dimension)

    @property
    def oldest(self) -> int:
        """The earliest index from which all observations are still held."""
        if self.history and len(rows := self.history.rows) == self.history.capacity:
            return int(rows.indexes[0])
        return self.held_from

    def feed(self, batch: Batch, may_fit: bool = True) -> Iterator[Stretch]:
        """Take checked observations."""
        series, self.clock = holes.place(self.config, self.clock, batch, self.history is not None)
        done = 0
        while done < len(series):
            if self.history is None:
                check_sizes(self.config, series.dimension)
                self.history = History(plan.history_capacity(self.config), series[:0])
            limit = min(self.remaining or _CHUNK, self.until_refined or _CHUNK, _CHUNK)
            stretch = self._take(self.history, series[done : done + limit], may_fit)
            done += len(stretch.indexes)
            if stretch.alarm:  # A step has room for one alarm, so the rest of a hole stays empty.
                done = max(done, series.row_of(stretch.alarm.index + 1) - 1)
            yield stretch

    def reset(self, index: int, config: MonitorConfig) -> None:
        """Learn again from this index on, keeping the observations since if the config can."""
        rows = self.history.rows if self.history else None
        kept = None if rows is None else rows[rows.row_of(index) :]
        if config != self.config:
            self.history = None
            if kept:
                if config.covariates != self.config.covariates:
                    raise ConfigError("past observations have other covariates; reset from now")
                check_support(kept.values, kept.indexes, config.model)
                check_sizes(config, kept.dimension)
                self.history = History(plan.history_capacity(config), kept)
            self.config, self.held_from = config, index
            self.open_alarm, self.until_refined = None, 0
        self.revision += 1
        self.anchor, self.season, self.doubted, self.clustering = None, None, None, False
        self.stopped, self.wander = False, wander.no_evidence()
        self.calibrations, self.next_search = (), 0.0
        position = kept.positions[0] if kept else self.clock.observed + self.clock.skipped
        self._relearn(CurrentRegime(float(position), index))

    def _take(self, history: History, rows: Series, may_fit: bool) -> Stretch:
        """Take rows as far as the first that makes something due, and do that."""
        cycle = None if self.stopped else self.cycle
        stretch = Stretch(self.phase, rows.indexes)
        if cycle:
            if cycle.detector.slow and not may_fit:
                raise FitNeededError
            readings = cycle.advance(history.rows[-cycle.held :].then(rows) if cycle.held else rows)
            rows = rows[: len(readings.statistics)]
            stretch = Stretch(self.phase, rows.indexes, readings, cycle.threshold)
        history.append(rows)
        self.until_refined = max(self.until_refined - len(rows), 0)
        detected, ended = bool(cycle and cycle.alarmed), self.remaining == 0
        if not (detected or ended or (self.open_alarm and not self.until_refined)):
            return stretch
        if not may_fit:
            raise FitNeededError
        self.revision += 1
        alarm, last, until = None, self.open_alarm, math.inf
        if cycle and detected:
            alarm, until = self._judge(history, cycle)
        elif cycle and ended:
            alarm = self._renew(history, cycle)
        elif ended:
            self._begin(history)
        if last and (detected or not self.until_refined):
            series = history.since(last.baseline.position)
            stop = max(series.row_at(until), series.row_of(last.alarm.index + 1))
            stretch = stretch._replace(refined=last.refine(series[:stop]))
            if self.open_alarm is last:
                self.open_alarm, self.until_refined = None, 0
        if alarm and self.config.after_alarm == "stop":
            self.stopped = True
        return stretch._replace(alarm=alarm)

    def _judge(self, history: History, cycle: Cycle) -> tuple[Alarm | None, float]:
        """Act on a detection. Returns the alarm, if it deserves one, and the change's position."""
        config, baseline = self.config, cycle.baseline
        series = history.since(baseline.position)
        found = baseline.locate(series, int(series.indexes[-1]), cycle.reach)
        self._note_wander(found.signals, series.dimension, baseline.report.size)
        doubted, self.doubted = self.doubted, None
        if doubted and not _is_borne_out(doubted, history, found.position):
            # The stream is back where it was: the excursion is over, and that is no news.
            old = doubted.baseline
            self.regime, self.anchor = CurrentRegime(old.position, old.report.start, "return"), None
            self._resume(history, _trend_after(old, config))
            return None, found.position
        if self._continues_ramp(baseline, found):
            self.cycle, self.anchor = None, None
            self._resume(history, trend=-math.inf)
            return None, math.inf

        regime = CurrentRegime(found.position, found.change.change_index, "ignored")
        alarm = None
        if not relevance.is_wanted_way(config, found):
            self.anchor = None
        elif relevance.effect(found, self.anchor) < config.min_effect:
            self.anchor = self.anchor and self.anchor._replace(fixed=True)
        else:
            alarm = self._raise(cycle, series, found)
            regime = regime._replace(cause="alarm", direction=_shift(found))
        if not alarm or config.after_alarm == "restart":
            self._relearn(regime)
        return alarm, found.position

    def _continues_ramp(self, baseline: FittedBaseline, found: Located) -> bool:
        """Whether it is only the last change, still going on."""
        return (
            isinstance(self.config.model, Auto)
            and self.config.adapts
            and self.regime.direction is not None
            and _shift(found) == self.regime.direction
            and not baseline.lens.calendar.trend
            and relevance.is_ramp(found)
        )

    def _raise(self, cycle: Cycle, series: Series, found: Located) -> Alarm:
        """The alarm at the last row of `series`, left open for later data to refine and test."""
        alarm = Alarm(
            **dict(found.change),
            index=int(series.indexes[-1]),
            time=series.time_at(-1),
            statistic=cycle.statistic or 0.0,
            threshold=cycle.threshold,
        )
        self.open_alarm, self.until_refined = OpenAlarm(alarm, cycle.baseline), REFINE_AFTER
        self.doubted, self.anchor = self.open_alarm if self.config.adapts else None, None
        return alarm

    def _renew(self, history: History, cycle: Cycle) -> Alarm | None:
        """End a quiet cycle. Returns the alarm for a drift, if the new baseline shows one."""
        config, baseline = self.config, cycle.baseline
        size = baseline.report.size
        if config.after_horizon == "stop" and size >= config.train_size:
            self.stopped = True
            return None
        if config.adapts:
            series = history.since(baseline.position)
            signals = baseline.signals(series, int(series.indexes[-1]))[2]
            self._note_wander(signals, series.dimension, size)
        if self.doubted and (
            size >= LONGEST_BASELINE // 2 or _is_borne_out(self.doubted, history, math.inf)
        ):
            self.doubted = None
        anchor = self.anchor
        learned = self._resume(history, _trend_after(baseline, config), baseline)
        if not (anchor and config.adapts) or learned.baseline.lens.calendar.trend:
            return None
        if learned.baseline.report.size < LONGEST_BASELINE or self.anchor is not anchor:
            return None
        alarm = relevance.find_drift(config, anchor, learned, history.rows)
        if alarm:
            self.anchor = _anchor_of(learned, fixed=True)
        return alarm

    def _note_wander(self, signals: Floats, dimension: int, size: int) -> None:
        if self.config.adapts and self.config.threshold is None:
            self.wander = wander.with_cycle(self.wander, signals, dimension, size)

    def _relearn(self, regime: CurrentRegime) -> None:
        self.regime, self.cycle = regime, None
        if self.history and self.remaining == 0:
            self._begin(self.history)

    def _begin(self, history: History) -> None:
        """Begin a regime's first cycle, unless vetting sends it back to learning."""
        size, lead = self._split(history)
        learned = self._learn(history, size, lead, Hints())
        vets = self.config.vet_baseline and self.regime.rejections < MOST_REJECTIONS
        if vets and (row := find_change(learned.fitted)) is not None:
            position, index = float(learned.seen.positions[row]), int(learned.seen.indexes[row])
            self._relearn(CurrentRegime(position, index, "vetting", self.regime.rejections + 1))
        else:
            self._watch(history, learned, lead)

    def _resume(
        self, history: History, trend: float, last: FittedBaseline | None = None
    ) -> Learned:
        """Begin a cycle on rows that have been watched; `last` is a quiet cycle's baseline."""
        size, lead = self._split(history)
        learned = None
        if last and self._is_settled(history, last):
            hints = Hints(trend=trend, kept=last.model.spec, params=last.report.params)
            learned = self._learn(history, size, lead, hints)
        if not learned or may_lack_something(learned.fitted):
            learned = self._learn(history, size, lead, Hints(trend=trend))
        self._watch(history, learned, lead)
        return learned

    def _is_settled(self, history: History, last: FittedBaseline) -> bool:
        """Whether `auto` may renew this baseline without a search."""
        return (
            isinstance(self.config.model, Auto)
            and last.report.size >= LONGEST_BASELINE
            and last.report.fits_well
            and not last.lens.calendar.trend
            and history.rows.positions[-1] < self.next_search
        )

    def _split(self, history: History) -> tuple[int, int]:
        """The next baseline's size and the lead, out of the regime's latest rows."""
        available = history.count_since(self.regime.position)
        last_size = self.cycle.baseline.report.size if self.cycle else None
        if last_size and self.regime.cause in ("alarm", "ignored"):
            available -= min(_TRANSIENT, (available - last_size) // 6)
        return plan.split(self.config, available, last_size)

    def _learn(self, history: History, size: int, lead: int, hints: Hints) -> Learned:
        held, full_grown = history.rows, size >= LONGEST_BASELINE
        if not hints.kept:
            # While the history or the baseline grows, each search sees more than the last.
            final = full_grown and len(held) == history.capacity
            self.next_search = float(held.positions[-1]) + _SEARCH_EVERY if final else 0.0
        hints = hints._replace(clustering=self.clustering and not full_grown)
        stop = len(held) - lead
        return learn(self.config, held, stop - size, stop, hints, self.season)

    def _watch(self, history: History, learned: Learned, lead: int) -> None:
        """Put a baseline in force, `lead` rows before the end of the history."""
        baseline, inflation = learned.baseline, wander.inflation(self.wander)
        size, trend = baseline.report.size, baseline.lens.calendar.trend
        sizes, rows = plan.plan_cycle(self.config, size, lead, trend), history.rows[-size - lead :]
        self.cycle, self.calibrations = Cycle.begin(
            self.config, learned, rows, sizes, inflation, self.calibrations
        )
        self.season, self.clustering = baseline.lens.season, baseline.model.spec.kind == "garch"
        if trend:
            self.anchor = None
        elif not (self.anchor and self.anchor.fixed):
            self.anchor = _anchor_of(learned, fixed=size >= LONGEST_BASELINE)


def _shift(found: Located) -> Direction | None:
    return found.change.direction if found.change.kind == "level" else None


def _is_borne_out(doubted: OpenAlarm, history: History, split: float) -> bool:
    return doubted.is_borne_out(history.since(doubted.baseline.position), split)


def _trend_after(last: FittedBaseline, config: MonitorConfig) -> float:
    """A trend that shows only later is a change, which a growing baseline must not swallow."""
    if last.lens.calendar.trend:
        return KEPT_TREND
    return NEW_TREND if last.report.size < config.train_size else math.inf


def _anchor_of(learned: Learned, fixed: bool) -> relevance.Anchor:
    mean = np.mean(learned.seen.values, axis=0).tolist()
    return relevance.Anchor(mean, int(learned.seen.indexes[-1]), fixed)
