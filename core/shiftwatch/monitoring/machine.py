"""Moves a monitor's state through its observations: learning, monitoring and stopped."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from shiftwatch.base.arrays import Ints
from shiftwatch.base.series import Series
from shiftwatch.config import MonitorConfig, check_sizes
from shiftwatch.errors import ConfigError
from shiftwatch.events import Alarm, Phase
from shiftwatch.inputs.validation import Batch, check_support
from shiftwatch.monitoring import detection, gaps, plan, training, variance_inflation
from shiftwatch.monitoring.cycle import Readings
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.state import CurrentRegime, MonitorState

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


def feed(state: MonitorState, batch: Batch, may_fit: bool = True) -> Iterator[Stretch]:
    """Take checked observations."""
    series, state.clock = gaps.place(state.config, state.clock, batch, state.history is not None)
    done = 0
    while done < len(series):
        if state.history is None:
            check_sizes(state.config, series.dimension)
            state.history = History(plan.history_capacity(state.config), series[:0])
        limit = min(state.remaining or _CHUNK, state.until_refined or _CHUNK, _CHUNK)
        stretch = _take(state, state.history, series[done : done + limit], may_fit)
        done += len(stretch.indexes)
        if stretch.alarm:  # A step has room for one alarm, so the rest of a gap stays empty.
            done = max(done, series.row_of(stretch.alarm.index + 1) - 1)
        yield stretch


def reset(state: MonitorState, index: int, config: MonitorConfig) -> None:
    """Learn again from this index on, keeping the observations since if the config can."""
    rows = state.history.rows if state.history else None
    kept = None if rows is None else rows[rows.row_of(index) :]
    if config != state.config:
        state.history = None
        if kept:
            if config.covariates != state.config.covariates:
                raise ConfigError("past observations have other covariates; reset from now")
            check_support(kept.values, kept.indexes, config.model)
            check_sizes(config, kept.dimension)
            state.history = History(plan.history_capacity(config), kept)
        state.config, state.held_from = config, index
        state.open_alarm, state.until_refined = None, 0
    state.revision += 1
    state.reference_level, state.unconfirmed = None, None
    state.season, state.clustering = None, False
    state.stopped, state.inflation_evidence = False, variance_inflation.no_evidence()
    state.calibrations, state.next_search = (), 0.0
    position = kept.positions[0] if kept else state.clock.observed + state.clock.skipped
    training.relearn(state, CurrentRegime(float(position), index))


def _take(state: MonitorState, history: History, rows: Series, may_fit: bool) -> Stretch:
    """Take rows as far as the first that makes something due, and do that."""
    cycle = None if state.stopped else state.cycle
    stretch = Stretch(state.phase, rows.indexes)
    if cycle:
        if cycle.detector.slow and not may_fit:
            raise FitNeededError
        readings = cycle.advance(history.rows[-cycle.held :].then(rows) if cycle.held else rows)
        rows = rows[: len(readings.statistics)]
        stretch = Stretch(state.phase, rows.indexes, readings, cycle.threshold)
    history.append(rows)
    state.until_refined = max(state.until_refined - len(rows), 0)
    detected, ended = bool(cycle and cycle.alarmed), state.remaining == 0
    if not (detected or ended or (state.open_alarm and not state.until_refined)):
        return stretch
    if not may_fit:
        raise FitNeededError
    state.revision += 1
    alarm, last, until = None, state.open_alarm, math.inf
    if cycle and detected:
        alarm, until = detection.on_crossing(state, history, cycle)
    elif cycle and ended:
        alarm = detection.on_quiet_end(state, history, cycle)
    elif ended:
        training.begin(state, history)
    if last and (detected or not state.until_refined):
        series = history.since(last.baseline.position)
        stop = max(series.row_at(until), series.row_of(last.alarm.index + 1))
        stretch = stretch._replace(refined=last.refine(series[:stop]))
        if state.open_alarm is last:
            state.open_alarm, state.until_refined = None, 0
    if alarm and state.config.after_alarm == "stop":
        state.stopped = True
    return stretch._replace(alarm=alarm)
