"""Learns a baseline from a monitor's history, and begins a cycle on it."""

import math

from shiftwatch.config import LONGEST_BASELINE, MonitorConfig
from shiftwatch.estimation.choice import KEPT_TREND, NEW_TREND, Hints, may_lack_something
from shiftwatch.models.auto import Auto
from shiftwatch.monitoring import plan, variance_inflation
from shiftwatch.monitoring.alarm_filter import ReferenceLevel
from shiftwatch.monitoring.baseline import FittedBaseline, Learned, learn
from shiftwatch.monitoring.cycle import Cycle
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.state import CurrentRegime, MonitorState
from shiftwatch.retrospective.vetting import find_change

MOST_REJECTIONS = 3
_TRANSIENT = 10  # rows after a change that a baseline does without, once it can: often an overshoot
_SEARCH_EVERY = 10_000  # steps that a steady stream may go without a search for model or season


def relearn(state: MonitorState, regime: CurrentRegime) -> None:
    """Enter a regime, and watch it at once if it has the rows for a baseline."""
    state.regime, state.cycle = regime, None
    if state.history and state.remaining == 0:
        begin(state, state.history)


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
        final = full_grown and len(held) == history.capacity
        state.next_search = float(held.positions[-1]) + _SEARCH_EVERY if final else 0.0
    hints = hints._replace(clustering=state.clustering and not full_grown)
    stop = len(held) - lead
    return learn(state.config, held, stop - size, stop, hints, state.season)


def _watch(state: MonitorState, history: History, learned: Learned, lead: int) -> None:
    """Put a baseline in force, `lead` rows before the end of the history."""
    baseline, inflation = learned.baseline, variance_inflation.inflation(state.inflation_evidence)
    size, trend = baseline.report.size, baseline.preprocessor.regressors.trend
    sizes, rows = plan.plan_cycle(state.config, size, lead, trend), history.rows[-size - lead :]
    state.cycle, state.calibrations = Cycle.begin(
        state.config, learned, rows, sizes, inflation, state.calibrations
    )
    state.season = baseline.preprocessor.season
    state.clustering = baseline.model.spec.kind == "garch"
    if trend:
        state.reference_level = None
    elif not (state.reference_level and state.reference_level.fixed):
        state.reference_level = ReferenceLevel.of(learned, fixed=size >= LONGEST_BASELINE)
