"""Acts when something is due: a threshold was passed, a cycle has ended, or learning has."""

import math
from typing import Literal

from shiftwatch.base.arrays import Floats
from shiftwatch.config import LONGEST_BASELINE, MonitorConfig
from shiftwatch.detectors import ewma
from shiftwatch.events import Alarm, Direction
from shiftwatch.monitoring import alarm_filter, alarms, training, variance_inflation
from shiftwatch.monitoring.alarm_filter import ReferenceLevel
from shiftwatch.monitoring.alarms import Evidence, OpenAlarm, Outcome
from shiftwatch.monitoring.baseline import FittedBaseline, Located
from shiftwatch.monitoring.cycle import Cycle
from shiftwatch.monitoring.episodes import Episodes
from shiftwatch.monitoring.history import Excursion, History
from shiftwatch.monitoring.regime import CurrentRegime
from shiftwatch.monitoring.state import MonitorState

Crossing = Literal["return", "ramp", "wrong way", "too small", "alarm"]


def act(state: MonitorState, history: History, event: int) -> Outcome:
    """Do all that the last row of the history has made due; `event` is the chart's."""
    last, outcome, until = state.open_alarm, Outcome(), math.inf
    cycle = None if state.stopped else state.cycle
    episodes = Episodes(state, history, state.chart) if state.chart else None
    if cycle and cycle.alarmed:
        outcome, until = _on_crossing(state, history, cycle, episodes, event == ewma.CROSSING)
    has_found = event in (ewma.CROSSING, ewma.RECOVERY)
    if episodes and has_found and not (episodes.has_acted or outcome.alarm):
        outcome = episodes.on_crossing() if event == ewma.CROSSING else episodes.on_recovery()
    if cycle and cycle is state.cycle and cycle.remaining == 0 and not cycle.alarmed:
        outcome = outcome._replace(alarm=_on_quiet_end(state, history, cycle))
    elif state.phase == "learning" and state.remaining == 0 and not cycle:
        training.begin(state, history)
    if episodes and (event or cycle) and outcome == Outcome():
        outcome = episodes.on_time()

    until = min(until, episodes.until) if episodes else until
    is_overtaken = until < math.inf or bool(cycle and cycle.alarmed)
    if last and (is_overtaken or not state.until_refined):
        outcome = outcome._replace(refined=_refine(state, history, last, until, episodes))
        if not state.changes and not is_overtaken and state.config.adapts:
            outcome = outcome._replace(settled=last.alarm.index)
    if episodes and episodes.excursion:
        _set_aside(state, history, episodes.excursion, last)
    is_stopping = state.stopped or (outcome.alarm and state.config.after_alarm == "stop")
    is_refitted = cycle is not state.cycle
    if not is_stopping and (is_refitted or not episodes or (event and not episodes.resume_chart())):
        training.refit_chart(state)
    return outcome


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
        config.is_automatic
        and last_shift is not None
        and _shift(found) == last_shift
        and not baseline.preprocessor.regressors.trend
        and alarm_filter.is_ramp(
            found.seen.values[:, found.change.components[0]], found.seen.positions, found.row
        )
    ):
        return "ramp"
    if not alarm_filter.is_wanted_way(config, found):
        return "wrong way"
    sizes = alarm_filter.effect(found, reference), alarm_filter.share(found, reference)
    return "too small" if alarms.is_too_small(config, *sizes) else "alarm"


def _on_crossing(
    state: MonitorState, history: History, cycle: Cycle, episodes: Episodes | None, is_plain: bool
) -> tuple[Outcome, float]:
    """Act on the model's crossing, which `is_plain` if the chart has one too.

    Also returns the position of the change.
    """
    config, baseline, reference = state.config, cycle.baseline, state.reference_level
    series = history.since(baseline.position)
    found = baseline.locate(config, series, int(series.indexes[-1]), cycle.reach)
    _note_inflation(state, found.signals, series.dimension, baseline.report.size)
    last = state.unconfirmed
    refuted = last is not None and not _is_confirmed(last, history, found.position)
    last_shift = state.regime.direction if state.changes or not episodes else None
    crossing = classify(config, baseline, found, last_shift, reference, refuted)
    state.unconfirmed, state.reference_level = None, None
    evidence = Evidence(
        cycle.statistic or 0.0,
        cycle.threshold,
        alarm_filter.effect(found, None),
        2.0 / config.detector.tail_power,
    )
    if episodes and not is_plain and crossing != "ramp":
        rate = state.config_in_force(history).rate
        state.misfit = state.misfit.with_crossing(float(series.positions[-1]), rate)

    if last and last.baseline and crossing == "return":
        old = last.baseline
        state.regime = CurrentRegime(old.position, old.report.start, "return")
        training.resume(state, history, training.trend_after(old, config))
        return Outcome(recovered=last.alarm.index if config.is_automatic else None), found.position
    if crossing == "ramp":
        state.cycle = None
        training.resume(state, history, trend=-math.inf)
        return Outcome(), math.inf
    if episodes and (outcome := episodes.on_model(found, evidence, baseline, is_plain)):
        state.cycle = None
        return outcome, found.position
    if crossing != "alarm":
        if reference and crossing == "too small":
            state.reference_level = reference._replace(fixed=True)
        training.relearn(state, CurrentRegime(found.position, found.change.change_index, "ignored"))
        return Outcome(), found.position
    alarm = alarms.make_alarm(found.change, series, evidence)
    state.raised(OpenAlarm(alarm, baseline))
    state.unconfirmed = state.open_alarm if config.adapts else None
    if config.after_alarm == "restart":
        regime = CurrentRegime(found.position, alarm.change_index, "alarm", direction=_shift(found))
        training.relearn(state, regime)
    return Outcome(alarm), found.position


def _on_quiet_end(state: MonitorState, history: History, cycle: Cycle) -> Alarm | None:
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
    if not (drift := alarm_filter.find_drift(config, reference, learned, history.rows)):
        return None
    state.reference_level = ReferenceLevel.of(learned, fixed=True)
    state.alarms_raised += 1
    return drift


def _set_aside(
    state: MonitorState, history: History, excursion: Excursion, last: OpenAlarm | None
) -> None:
    """An excursion counts against the model, unless its crossing has been counted already."""
    history.set_aside(*excursion)
    was_plain = last is None or last.baseline is None or last.alarm.severity == "critical"
    if was_plain and state.chart and state.chart.past and state.uses_model(state.chart.past):
        rate = state.config_in_force(history).rate
        state.misfit = state.misfit.with_crossing(excursion[1], rate, weight=0.5)


def _refine(
    state: MonitorState, history: History, last: OpenAlarm, until: float, episodes: Episodes | None
) -> Alarm | None:
    """The alarm as the rows before the position `until` date it."""
    if state.open_alarm is last:
        state.open_alarm, state.until_refined = None, 0
    if last.baseline is None:
        return episodes.refine(last.alarm, until) if episodes else None
    series = history.since(last.baseline.position)
    stop = max(series.row_at(until), series.row_of(last.alarm.index + 1))
    return alarms.refined(last.alarm, last.baseline.redate(state.config, series[:stop], last.alarm))


def _note_inflation(state: MonitorState, signals: Floats, dimension: int, size: int) -> None:
    if state.config.adapts and state.config.threshold is None:
        evidence = state.inflation_evidence
        state.inflation_evidence = variance_inflation.with_cycle(evidence, signals, dimension, size)


def _shift(found: Located) -> Direction | None:
    return found.change.direction if found.change.kind == "level" else None


def _is_confirmed(last: OpenAlarm, history: History, split: float) -> bool:
    baseline = last.baseline
    return not baseline or baseline.confirms(history.since(baseline.position), last.alarm, split)
