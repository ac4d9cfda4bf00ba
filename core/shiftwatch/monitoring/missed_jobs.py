"""Raises an alarm when a short daily job has stopped, which no moving average would show."""

import numpy as np

from shiftwatch.base.series import Series
from shiftwatch.events import Alarm, Change, Regime
from shiftwatch.forecasting.jobs import CLEAR, MISSED_RUNS, find_stopped_job
from shiftwatch.monitoring import alarms
from shiftwatch.monitoring.state import MonitorState
from shiftwatch.retrospective.report import moment, tell_apart


def check(state: MonitorState, held: Series, row: Series) -> Alarm | None:
    """The alarm at `row`, if a job has missed its second run since the last check."""
    config, chart = state.config, state.chart
    if not (chart and (past := chart.past) and (calendar := past.calendar) and past.archives):
        return None
    job = find_stopped_job(past.archives[0], past.checked) if past.forecast.has_job else None
    chart.past = past.with_changes(checked=past.archives[0].last_cell)
    if job is None or config.direction == "up":
        return None
    usual, seen = (float(past.transform.back(np.array(level))) for level in (job.usual, job.seen))
    seen = max(seen, past.extremes[0])
    if alarms.is_too_small(config, job.effect, alarms.share_of(usual - seen, usual)):
        return None
    first = min(int(calendar.local(past.ticks(held)).searchsorted(job.first_missed)), len(held) - 1)
    index, time = int(held.indexes[first]), held.time_at(first)
    old, new = tell_apart(usual, seen)
    change = Change(
        change_index=index,
        change_time=time,
        change_interval=(index, index),
        kind="level",
        direction="down",
        components=[0],
        before=Regime(mean=usual, params={}, std_errors={}),
        after=Regime(mean=seen, params=None, std_errors=None),
        summary=f"A daily peak has been missing since {moment(index, time, config.timezone)}: "
        f"{MISSED_RUNS} times the value was about {new}, where {old} was expected.",
    )
    state.alarms_raised += 1
    return alarms.make_alarm(change, row, alarms.Evidence(job.effect**2, CLEAR**2))
