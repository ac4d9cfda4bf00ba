"""Makes an alarm of a change: how large it is, how severe, and whether the config wants it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shiftwatch.base.series import Series
from shiftwatch.config import MonitorConfig
from shiftwatch.events import Alarm, Change, FirstEstimate
from shiftwatch.monitoring.baseline import FittedBaseline

REFINE_AFTER = 100
"""Observations after an alarm until it is dated again."""
_CRITICAL = 2.0  # times the size of change that would just have raised it
_CRITICAL_EFFECT = 5.0  # standard deviations


class Evidence(NamedTuple):
    """Why a change is believed."""

    statistic: float
    threshold: float
    effect: float = 0.0
    """Its size in standard deviations, where the statistic may not grow with it."""
    power: float = 2.0
    """The power of its size with which the statistic grows."""


class Outcome(NamedTuple):
    """What an observation has led to, as its step tells it."""

    alarm: Alarm | None = None
    refined: Alarm | None = None
    recovered: int | None = None
    settled: int | None = None


@dataclass(frozen=True, slots=True)
class OpenAlarm:
    """An alarm on which later data will have something to say."""

    alarm: Alarm
    baseline: FittedBaseline | None
    """None if the control chart raised it."""


def relative_change(change: Change) -> float | None:
    """A shift of level as a share of the level before, if that is positive."""
    if change.kind != "level" or change.before.mean is None or change.after.mean is None:
        return None
    before, after = (
        float(np.atleast_1d(regime.mean or 0.0)[change.components[0]])
        for regime in (change.before, change.after)
    )
    share = after / before - 1.0 if before > 0.0 and after >= 0.0 else math.nan
    return share if math.isfinite(share) else None


def make_alarm(
    change: Change, rows: Series, evidence: Evidence, recovers: int | None = None
) -> Alarm:
    """The alarm at the last of these rows."""
    statistic, threshold, effect, power = evidence
    is_rare = statistic >= threshold * _CRITICAL**power or effect >= _CRITICAL_EFFECT
    return Alarm(
        **dict(change),
        index=int(rows.indexes[-1]),
        time=rows.time_at(-1),
        statistic=statistic,
        threshold=threshold,
        recovers=recovers,
        relative_change=relative_change(change),
        severity="critical" if is_rare and recovers is None else "warning",
    )


def refined(alarm: Alarm, change: Change) -> Alarm:
    """The alarm, as later data date and measure its change."""
    first = FirstEstimate(**{name: getattr(alarm, name) for name in FirstEstimate.model_fields})
    later = {"initial": first, "relative_change": relative_change(change)}
    return alarm.model_copy(update=dict(change) | later)


def is_too_small(config: MonitorConfig, effect: float, share: float) -> bool:
    """Whether a change of so many standard deviations, and this share of the level, is ignored."""
    return effect < config.min_effect or share < config.min_change


def share_of(difference: float, level: float) -> float:
    """A difference as `min_change` measures it. Any is large beside a level of 0."""
    return abs(difference) / abs(level) if level else math.inf
