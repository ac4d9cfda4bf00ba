"""Refits the control chart: its forecast, its limits, and its averages."""

import math
from dataclasses import replace

import numpy as np

from shiftwatch.base.series import Series
from shiftwatch.calibration.peaks import PeakRecord
from shiftwatch.detectors import ewma
from shiftwatch.events import Baseline
from shiftwatch.forecasting.calendar import DAY
from shiftwatch.forecasting.profiles import MEAN, SPREAD
from shiftwatch.monitoring.charting import changes
from shiftwatch.monitoring.charting.chart import ControlChart
from shiftwatch.monitoring.charting.limits import CLIP, control_limits
from shiftwatch.monitoring.charting.noise import Noise, measure_noise
from shiftwatch.monitoring.charting.past import Past
from shiftwatch.monitoring.charting.review import Review
from shiftwatch.monitoring.history import History
from shiftwatch.monitoring.state import MonitorState

_REPLAYED = 1200  # rows that rebuild the averages
_SHORTEST_CYCLE = 32
_SEASON_STEPS = 1100  # of the model's season in a table: more than a default cycle
_LARGE = 2.0  # times the widest limit
_HALVED = 0.5  # on the transformed scale, less a margin
_STRONG = 4.0  # the swing of a season that matters, in standard deviations
_MOST_DOUBT = 0.1  # as a rule: a season that is further off than this has changed
_NOISE_IN_FORECAST = 1.3  # the caution of one from three days, which repeats much of their noise
_JUST_NOW = 32  # rows that show the noise after a change
_YOUNG = 4 * DAY


def look_back(state: MonitorState, history: History) -> Series:
    """The rows that the averages and the open changes need."""
    rows = history.latest(_REPLAYED) if not state.changes else history.rows
    starts = [rows.row_at(change.position) - change.window for change in state.changes]
    return rows[max(min([len(rows) - _REPLAYED, *starts]), rows.row_of(state.reset_at)) :]


def refit(state: MonitorState, history: History, past: Past, ahead: float | None) -> ControlChart:
    """The chart for the rows that follow the history, the first of them at the tick `ahead`."""
    old, rows = state.chart, look_back(state, history)
    arrays = old.state.copy() if old else np.zeros(1, ewma.STATE)
    settings, memory = arrays["settings"][0], arrays["memory"][0]
    review = Review.unplayed(rows, past, state.season)
    noise = _measure_noise(review)
    settings["on_clock"], settings["step"] = past.step > 0.0, past.step or 1.0
    settings["transform"], settings["range"] = past.transform, _possible_range(past, rows)
    settings["noise"], settings["modes"] = CLIP * noise.deviation, past.modes

    is_new = (basis := _basis(past, review.swing > _STRONG * noise.deviation)) != past.basis
    # Beside a model, a young chart makes more blocks than it can keep. The history has them all.
    if is_new or (memory["blocks"] > ewma.MOST_BLOCKS and past.record.rows < history.capacity):
        record = _first_record(state, history, past, arrays)
    else:
        new = arrays["blocks"][0, : 0 if past.is_dormant else memory["blocks"]]
        record = past.record.with_blocks(new, past.step)
    past = past.with_changes(record=record, basis=basis)
    arrays["blocks"], memory["blocks"], settings["block_size"] = 0.0, 0, record.block_size
    review = replace(review, past=past).replayed(arrays)
    if is_new:
        far_down, down, up, far_up = np.quantile(review.errors(), [0.005, 0.05, 0.95, 0.995])
        edges = np.minimum([-far_down, far_up], 1.5 * (up - down))  # An incident is not ordinary.
        memory["band"] = np.maximum(edges, 2.6 * noise.deviation)

    rate = state.config_in_force(history).rate
    settings["limits"], settings["alerting"] = control_limits(
        review, noise, rate, state.cycle is not None
    )
    settings["usual_doubt"] = min(
        3.0 * record.deviations.max() / (review.swing or 1.0), _MOST_DOUBT
    )
    settings["doubt"] = max(_doubt(state, review), settings["usual_doubt"])
    _watch_for_recovery(state, review, record, noise, settings)
    memory["remaining"] = _rows_until_due(state, history, past, int(memory["block_rows"]))
    table = _lay_table(
        state, past, rows, settings, float(memory["tick"]) if ahead is None else ahead
    )
    report = _report(state, history, past)
    return ControlChart(arrays, table, report, record.rows, past, old.statistic if old else None)


def _measure_noise(review: Review) -> Noise:
    """Over all the rows, or since the last change if there is more of it."""
    residuals, spreads = review.residuals, review.forecast[:, SPREAD]
    if review.past.forecast.caution > _NOISE_IN_FORECAST:
        residuals = residuals + review.forecast[:, MEAN]
    noise = measure_noise(residuals, spreads)
    start = min(review.rows.row_at(max(review.past.restarts)), len(residuals) - _JUST_NOW)
    latest = measure_noise(residuals[start:], spreads[start:]) if start > 0 else noise
    return noise._replace(deviation=max(noise.deviation, latest.deviation))


def _possible_range(past: Past, rows: Series) -> tuple[float, float]:
    """Where a forecast and its band may lie: not far outside all that has been, nor past 0 or 1."""
    low, high = min(past.extremes[0], rows.values.min()), max(past.extremes[1], rows.values.max())
    reach = 2.0 * (high - low)
    if low < 0.0:
        return low - reach, high + reach
    return max(low - reach, 0.0), min(high + reach, 1.0 if high <= 1.0 else np.inf)


def _basis(past: Past, is_strong: bool) -> str:
    """The record begins anew with another kind of forecast, whose errors are of another size."""
    if any(past.modes):
        return "modes"
    if past.basis == "calendar" or (past.forecast.parts and past.forecast.is_tested):
        return "calendar"
    return "season" if is_strong and not past.forecast.parts else "flat"


def _first_record(
    state: MonitorState, history: History, past: Past, arrays: ewma.State
) -> PeakRecord:
    """The record of the history; or of the regime, if the stream is new or on a new scale."""
    rows = history.all_rows if past.basis else history.since(state.regime.position)
    if not past.forecast.is_tested:
        past = replace(past, archives=(), used=())
    settings, memory, empty = arrays["settings"][0], arrays["memory"][0], PeakRecord.empty()
    settings["block_size"], settings["usual_doubt"] = empty.block_size, 0.0
    memory["block"], memory["block_rows"], memory["blocks"] = 0.0, 0, 0
    review = Review.unplayed(rows[rows.row_of(state.reset_at) :], past, state.season)
    blocks = review.replayed(arrays, note=True).blocks
    return empty.with_blocks(blocks * np.float32(past.forecast.optimism), past.step)


def _doubt(state: MonitorState, review: Review) -> float:
    """After a change that is large beside the season's swing, the season may have changed too."""
    if state.episode or not review.past.forecast.is_tested:
        return 1.0
    if review.past.changed_at is not None and not state.changes:
        return 1.0
    stop = len(review.rows)
    sizes = [
        change.size_in(review, stop) for change in state.changes if change.signal == ewma.LEVEL
    ]
    return min(2.0 * max(sizes, default=0.0) / (review.swing or 1.0), 1.0)


def _watch_for_recovery(
    state: MonitorState, review: Review, record: PeakRecord, noise: Noise, settings: np.void
) -> None:
    if not (change := state.episode):
        settings["episode"], settings["is_large"] = -1, False
        settings["normal"], settings["recovery"] = 0.0, 0.0
        return
    # A newer forecast may explain it away, and it must then end as a recovery.
    signal, size = (
        change.signal,
        max(change.size_in(review, len(review.rows)), abs(change.size) / 2),
    )
    first = next(each for each in state.changes if not each.settled)
    settings["episode"] = signal
    away = first.size_in(review, len(review.rows)) * (first.signal == ewma.LEVEL)
    settings["is_large"] = away > min(_LARGE * changes.widest_limit(ewma.LEVEL, settings), _HALVED)
    settings["normal"] = first.normal_in(review, ewma.LEVEL), change.normal_in(review, signal)
    variance = max(record.long_run_variance(signal), noise.deviation**2, 1e-6 * size**2, 1e-300)
    settings["recovery"] = change.sign, changes.tolerance(signal, size, settings), size, variance


def _rows_until_due(state: MonitorState, history: History, past: Past, block_rows: int) -> int:
    """Until the history or the blocks are full, the record has doubled, or the model may begin."""
    record = past.record
    room = ewma.MOST_BLOCKS * record.block_size - block_rows
    due = [history.capacity - past.waiting(history.all_rows) - 1]
    due += [] if state.cycle else [room, max(record.rows, _SHORTEST_CYCLE)]
    if episode := state.episode:
        lasted = history.count_since(episode.detected)
        due.append(changes.rows_to_settle(past.step) - lasted + 1)
        due += [changes.LASTING - lasted + 1] * (
            episode.alarm is None and lasted <= changes.LASTING
        )
    elif state.uses_model(past) and not state.cycle:
        due.append(state.rows_until_model(history))
    return max(min(due), 1)


def _lay_table(
    state: MonitorState, past: Past, rows: Series, settings: np.void, now: float
) -> ewma.Table:
    """The forecast from the tick `now` on. Its place on the axis goes into the settings."""
    origin, step, until = now, past.step or 1.0, math.inf
    if past.calendar and past.forecast.parts:
        origin, step, until = past.forecast.span(now, past.calendar)
    elif state.season:
        until = now + _SEASON_STEPS * step
    count = 1 if until == math.inf else math.ceil((until - origin) / step) + 1
    ticks = origin + step * np.arange(count)
    positions = rows.positions[-1] + np.rint((ticks - past.ticks(rows)[-1]) / step)
    if past.archives and len(past.archives[0].means) * past.archives[0].period <= _YOUNG:
        until = min(until, now + DAY / 4)  # Each hour of the first days has much to teach.
    settings["table_origin"], settings["table_step"], settings["until"] = origin, step, until
    return past.forecast_at(ticks, positions, state.season).astype(np.float32)


def _report(state: MonitorState, history: History, past: Past) -> Baseline:
    """What the status says of the rows that define normal."""
    episode = next((change for change in state.changes if not change.settled), None)
    rows = history.rows
    rows = rows[rows.row_at((episode.regime if episode else state.regime).position) :]
    rows = rows[: max(rows.row_at(episode.position), 1)] if episode else rows
    season = past.forecast if past.forecast.parts else state.season
    model = "one of two levels" if any(past.modes) else "its recent level"
    return Baseline(
        start=int(rows.indexes[0]),
        size=len(rows),
        model=f"{model}, with {season.describe()}" if season else model,
        outliers=0,
        fits_well=True,
        mean=float(rows.values.mean()),
        params={},
        std_errors={},
    )
