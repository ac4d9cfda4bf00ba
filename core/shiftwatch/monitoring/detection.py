"""Decides what the end of a cycle means: a threshold crossing, or a quiet horizon."""

import math
from typing import Literal

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.config import LONGEST_BASELINE, MonitorConfig
from shiftwatch.events import Alarm, Direction
from shiftwatch.models.auto import Auto
from shiftwatch.monitoring import alarm_filter, training, variance_inflation
from shiftwatch.monitoring.alarm_filter import ReferenceLevel
from shiftwatch.monitoring.baseline import FittedBaseline, Located, OpenAlarm
from shiftwatch.monitoring.cycle import Cycle
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.state import CurrentRegime, MonitorState

REFINE_AFTER = 100
"""Observations after an alarm until it is dated again."""

Crossing = Literal["return", "ramp", "wrong way", "too small", "alarm"]


def classify(
    config: MonitorConfig,
    baseline: FittedBaseline,
    found: Located,
    last_shift: Direction | None,
    reference: ReferenceLevel | None,
    refutes_last_alarm: bool,
) -> Crossing:
    """What a crossing is. A `return` ends an excursion; a `ramp` is the last change, going on."""
    if refutes_last_alarm:
        return "return"
    if (
        isinstance(config.model, Auto)
        and config.adapts
        and last_shift is not None
        and _shift(found) == last_shift
        and not baseline.preprocessor.regressors.trend
        and alarm_filter.is_ramp(found)
    ):
        return "ramp"
    if not alarm_filter.is_wanted_way(config, found):
        return "wrong way"
    return "too small" if alarm_filter.effect(found, reference) < config.min_effect else "alarm"


def on_crossing(state: MonitorState, history: History, cycle: Cycle) -> tuple[Alarm | None, float]:
    """Act on a crossing. Returns the alarm, if it deserves one, and the change's position."""
    config, baseline, reference = state.config, cycle.baseline, state.reference_level
    series = history.since(baseline.position)
    found = baseline.locate(series, int(series.indexes[-1]), cycle.reach)
    _note_inflation(state, found.signals, series.dimension, baseline.report.size)
    last = state.unconfirmed
    refuted = last is not None and not _is_confirmed(last, history, found.position)
    crossing = classify(config, baseline, found, state.regime.direction, reference, refuted)
    state.unconfirmed, state.reference_level = None, None

    if last and crossing == "return":
        old = last.baseline
        state.regime = CurrentRegime(old.position, old.report.start, "return")
        training.resume(state, history, training.trend_after(old, config))
        return None, found.position
    if crossing == "ramp":
        state.cycle = None
        training.resume(state, history, trend=-math.inf)
        return None, math.inf
    if crossing != "alarm":
        if reference and crossing == "too small":
            state.reference_level = reference._replace(fixed=True)
        training.relearn(state, CurrentRegime(found.position, found.change.change_index, "ignored"))
        return None, found.position
    alarm = _raise(state, cycle, series, found)
    if config.after_alarm == "restart":
        regime = CurrentRegime(found.position, alarm.change_index, "alarm", direction=_shift(found))
        training.relearn(state, regime)
    return alarm, found.position


def on_quiet_end(state: MonitorState, history: History, cycle: Cycle) -> Alarm | None:
    """Refit after a quiet cycle. Returns the alarm for a drift, if the new baseline shows one."""
    config, baseline = state.config, cycle.baseline
    size = baseline.report.size
    if config.after_horizon == "stop" and size >= config.train_size:
        state.stopped = True
        return None
    if config.adapts:
        series = history.since(baseline.position)
        signals = baseline.signals(series, int(series.indexes[-1]))[2]
        _note_inflation(state, signals, series.dimension, size)
    if state.unconfirmed and (
        size >= LONGEST_BASELINE // 2 or _is_confirmed(state.unconfirmed, history, math.inf)
    ):
        state.unconfirmed = None
    reference = state.reference_level
    learned = training.resume(state, history, training.trend_after(baseline, config), baseline)
    if not (reference and config.adapts) or learned.baseline.preprocessor.regressors.trend:
        return None
    if learned.baseline.report.size < LONGEST_BASELINE or state.reference_level is not reference:
        return None
    alarm = alarm_filter.find_drift(config, reference, learned, history.rows)
    if alarm:
        state.reference_level = ReferenceLevel.of(learned, fixed=True)
    return alarm


def _raise(state: MonitorState, cycle: Cycle, series: Series, found: Located) -> Alarm:
    """The alarm at the last row of `series`, left open for later data to refine and test."""
    alarm = Alarm(
        **dict(found.change),
        index=int(series.indexes[-1]),
        time=series.time_at(-1),
        statistic=cycle.statistic or 0.0,
        threshold=cycle.threshold,
    )
    state.open_alarm, state.until_refined = OpenAlarm(alarm, cycle.baseline), REFINE_AFTER
    state.unconfirmed = state.open_alarm if state.config.adapts else None
    return alarm


def _note_inflation(state: MonitorState, signals: Floats, dimension: int, size: int) -> None:
    if state.config.adapts and state.config.threshold is None:
        evidence = state.inflation_evidence
        state.inflation_evidence = variance_inflation.with_cycle(evidence, signals, dimension, size)


def _shift(found: Located) -> Direction | None:
    return found.change.direction if found.change.kind == "level" else None


def _is_confirmed(alarm: OpenAlarm, history: History, split: float) -> bool:
    return alarm.is_confirmed(history.since(alarm.baseline.position), split)
