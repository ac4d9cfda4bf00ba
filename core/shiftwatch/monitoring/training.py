"""Learns a baseline from a monitor's history, and begins a cycle on it."""

import math

from shiftwatch.config import LONGEST_BASELINE, MonitorConfig
from shiftwatch.detectors import ewma
from shiftwatch.estimation.choice import KEPT_TREND, NEW_TREND, Hints, may_lack_something
from shiftwatch.models.auto import Auto
from shiftwatch.monitoring import chart_training, plan, variance_inflation
from shiftwatch.monitoring.alarm_filter import ReferenceLevel
from shiftwatch.monitoring.baseline import FittedBaseline, Learned, find_season, learn
from shiftwatch.monitoring.charting.past import Past
from shiftwatch.monitoring.cycle import Cycle
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.regime import CurrentRegime
from shiftwatch.monitoring.state import MonitorState
from shiftwatch.retrospective.vetting import find_change
from shiftwatch.seasonality import keeps_time

MOST_REJECTIONS = 3
_TRANSIENT = 10  # rows after a change that a baseline does without, once it can: often an overshoot
_SEARCH_EVERY = 10_000  # steps that a steady stream may go without a search for model or season


def relearn(state: MonitorState, regime: CurrentRegime) -> None:
    """Enter a regime, and watch it at once if it has the rows for a baseline."""
    state.regime, state.cycle = regime, None
    if state.history and not state.chart and state.rows_to_learn == 0:
        begin(state, state.history)


def refit_chart(state: MonitorState, ahead: float | None = None) -> None:
    """Bring the control chart up to date, and let the model watch beside it or rest.

    `ahead` is the tick of the next row, if that is known.
    """
    history, config = state.history, state.config
    if not (history and state.watch and config.has_chart and history.dimension == 1):
        return
    past = (state.chart and state.chart.past) or Past.first(history.since(state.regime.position))
    held = history.all_rows  # Excursions too, which teach something if they recur.
    held = held[held.row_of(state.reset_at) :]
    if ahead is not None or past.is_behind(held):
        past = past.with_rows(config, held, ahead)
    if state.episode and state.season and not config.periods and not keeps_time(state.season, held):
        state.season, state.keeps_no_time = None, True
    if not (state.episode and state.episode.signal == ewma.WITHIN_MODE):
        past = past.with_modes(held, bool(state.changes))
    state.misfit = state.misfit.at(float(held.positions[-1]))
    if not state.uses_model(past):
        state.cycle, state.unconfirmed, state.reference_level, state.calibrations = (
            None,
            None,
            None,
            (),
        )
        _keep_season(state, history, past)
    elif not (state.cycle or state.episode or state.rows_until_model(history)):
        if state.regime.cause == "return":
            resume(
                state,
                history,
                NEW_TREND
                if history.count_since(state.regime.position) < config.train_size
                else math.inf,
            )
        else:
            begin(state, history)
    state.chart = chart_training.refit(state, history, past, ahead)


def _keep_season(state: MonitorState, history: History, past: Past) -> None:
    """While the model rests, learn a season that is not the calendar's in its place."""
    config = state.config
    if (
        past.forecast.parts
        or any(past.modes)
        or config.period is None
        or state.keeps_no_time
        or past.is_dormant
    ):
        state.season = None
    elif history.all_rows.positions[-1] >= state.next_search and not state.episode:
        rows = history.rows
        start = max(rows.row_at(state.regime.position), len(rows) - LONGEST_BASELINE)
        state.season = find_season(config, rows, start, len(rows), state.season)
        wait = (
            _SEARCH_EVERY
            if state.season is None and len(rows) > LONGEST_BASELINE
            else len(rows) // 4
        )
        state.next_search = float(rows.positions[-1]) + wait


def begin(state: MonitorState, history: History) -> None:
    """Begin a regime's first cycle, unless vetting sends it back to learning."""
    size, lead = _split(state, history)
    learned = _learn(state, history, size, lead, Hints())
    vets = state.config.vet_baseline and state.regime.rejections < MOST_REJECTIONS
    if vets and (row := find_change(learned.fitted)) is not None:
        position, index = float(learned.seen.positions[row]), int(learned.seen.indexes[row])
        relearn(state, CurrentRegime(position, index, "vetting", state.regime.rejections + 1))
    else:
        _watch(state, history, learned, lead)


def resume(
    state: MonitorState, history: History, trend: float, last: FittedBaseline | None = None
) -> Learned:
    """Begin a cycle on rows that have been watched; `last` is a quiet cycle's baseline."""
    size, lead = _split(state, history)
    learned = None
    if last and _is_steady(state, history, last):
        hints = Hints(trend=trend, kept=last.model.spec, params=last.report.params)
        learned = _learn(state, history, size, lead, hints)
    if not learned or may_lack_something(learned.fitted):
        learned = _learn(state, history, size, lead, Hints(trend=trend))
    _watch(state, history, learned, lead)
    return learned


def trend_after(last: FittedBaseline, config: MonitorConfig) -> float:
    """The evidence that the next baseline needs for a trend.

    A trend that shows only later is a change, which a growing baseline must not swallow.
    """
    if last.preprocessor.regressors.trend:
        return KEPT_TREND
    return NEW_TREND if last.report.size < config.train_size else math.inf


def _is_steady(state: MonitorState, history: History, last: FittedBaseline) -> bool:
    """Whether `auto` may refit this baseline without a search."""
    return (
        isinstance(state.config.model, Auto)
        and last.report.size >= LONGEST_BASELINE
        and last.report.fits_well
        and not last.preprocessor.regressors.trend
        and history.rows.positions[-1] < state.next_search
    )


def _split(state: MonitorState, history: History) -> tuple[int, int]:
    """The next baseline's size and the lead, out of the regime's latest rows."""
    available = history.count_since(state.regime.position)
    last_size = state.cycle.baseline.report.size if state.cycle else None
    if last_size and state.regime.cause in ("alarm", "ignored"):
        available -= min(_TRANSIENT, (available - last_size) // 6)
    return plan.split(state.config, available, last_size)


def _learn(state: MonitorState, history: History, size: int, lead: int, hints: Hints) -> Learned:
    held, full_grown = history.rows, size >= LONGEST_BASELINE
    if not hints.kept:
        # While the history or the baseline grows, each search sees more than the last.
        final = full_grown and len(history.all_rows) == history.capacity
        state.next_search = float(held.positions[-1]) + _SEARCH_EVERY if final else 0.0
    hints = hints._replace(clustering=state.clustering and not full_grown)
    stop = len(held) - lead
    config = (
        state.config.model_copy(update={"period": None}) if state.keeps_no_time else state.config
    )
    return learn(config, held, stop - size, stop, hints, state.season)


def _watch(state: MonitorState, history: History, learned: Learned, lead: int) -> None:
    """Put a baseline in force, `lead` rows before the end of the history."""
    baseline, inflation = learned.baseline, variance_inflation.inflation(state.inflation_evidence)
    size, trend = baseline.report.size, baseline.preprocessor.regressors.trend
    config = state.config_in_force(history)
    sizes, rows = plan.plan_cycle(config, size, lead, trend), history.rows[-size - lead :]
    state.cycle, state.calibrations = Cycle.begin(
        config, learned, rows, sizes, inflation, state.calibrations
    )
    state.season = baseline.preprocessor.season
    state.clustering = baseline.model.spec.kind == "garch"
    if trend:
        state.reference_level = None
    elif not (state.reference_level and state.reference_level.fixed):
        state.reference_level = ReferenceLevel.of(learned, fixed=size >= LONGEST_BASELINE)
