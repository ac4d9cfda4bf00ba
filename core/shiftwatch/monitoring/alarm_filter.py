"""Decides what a detection, or a slow drift that no cycle detects, means to the user."""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.config import MonitorConfig
from shiftwatch.estimation.segment import as_level
from shiftwatch.events import Alarm, Regime
from shiftwatch.monitoring import alarms
from shiftwatch.monitoring.baseline import Learned, Located
from shiftwatch.retrospective.dating import Dating
from shiftwatch.retrospective.report import report_change

_CLEAR_MOVE = 0.25  # in standard deviations: a mean that moved less has no direction to speak of
_STEP_ADVANTAGE = 6.0  # in variances: what a step gains over a line just by choosing its place
_BATCHES = 20
_DRIFT_THRESHOLD = 30.0  # a squared t statistic on 19 degrees of freedom, passed once in 35,000
_LEAST_DRIFT = 0.3  # standard deviations


class ReferenceLevel(NamedTuple):
    """The level that the user last heard of, or that the regime first had."""

    mean: list[float]
    end: int
    """The last index of the stretch that it was measured on."""
    fixed: bool = False
    """Whether later baselines have stopped improving it."""

    @classmethod
    def of(cls, learned: Learned, fixed: bool) -> "ReferenceLevel":
        """The level of a new baseline."""
        mean = np.atleast_1d(learned.baseline.report.mean or 0.0).tolist()
        return cls(mean, int(learned.seen.indexes[-1]), fixed)


def _in_spreads(difference: Floats, values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(difference / np.maximum(values.std(axis=0), 1e-300))


def is_wanted_way(config: MonitorConfig, found: Located) -> bool:
    """Whether it goes in the `direction` asked for. A fall can first show as a wider spread."""
    if config.direction == "both":
        return True
    before, after = found.seen.values[: found.row], found.seen.values[found.row :]
    move = _in_spreads(after.mean(axis=0) - before.mean(axis=0), before)[found.change.components[0]]
    against = -move if config.direction == "up" else move
    return found.change.direction == config.direction and (
        found.change.kind == "level" or against < _CLEAR_MOVE
    )


def effect(found: Located, reference: ReferenceLevel | None) -> float:
    """The change's size, in standard deviations of the values before it.

    Small steps add up: a level counts by its distance from the reference too.
    """
    before, after = found.seen.values[: found.row], found.seen.values[found.row :]
    levels = [before.mean(axis=0), *([np.array(reference.mean)] if reference else [])]
    sizes = [_in_spreads(after.mean(axis=0) - level, before) for level in levels]
    if found.change.kind == "spread":
        sizes.append(_in_spreads(after.std(axis=0) - before.std(axis=0), before))
    if found.change.kind == "dynamics":
        means = found.signals[:, -len(after) :].mean(axis=1)
        sizes.append(np.delete(means, [3 * c + r for c in range(after.shape[1]) for r in (0, 1)]))
    return float(np.abs(np.concatenate(sizes)).max())


def share(found: Located, reference: ReferenceLevel | None) -> float:
    """The change's size as a share of the level that was expected, measured as `effect` is."""
    lead, change = found.change.components[0], found.change
    before, after = (
        float(np.atleast_1d(r.mean or 0.0)[lead]) for r in (change.before, change.after)
    )
    sizes = [after - before]
    if reference:
        sizes.append(found.seen.values[found.row :, lead].mean() - reference.mean[lead])
    if change.kind == "spread":
        sizes += np.diff(
            [part.std() for part in np.split(found.seen.values[:, lead], [found.row])]
        ).tolist()
    return alarms.share_of(max(map(abs, sizes)), before)


def is_ramp(values: Floats, positions: Floats, row: int) -> bool:
    """Whether one straight line describes the values as well as a step at this row does."""
    values = values - values.mean()
    values /= max(float(np.abs(values).max()), 1e-300)
    positions = positions - positions.mean()
    line = float(values @ values - (values @ positions) ** 2 / (positions @ positions))
    step = sum(float(part.var()) * len(part) for part in np.split(values, [row]) if len(part))
    return line <= step * (1.0 + _STEP_ADVANTAGE / len(values))


def find_drift(
    config: MonitorConfig, reference: ReferenceLevel, learned: Learned, held: Series
) -> Alarm | None:
    """An alarm if a full-grown baseline has slid away from the reference level.

    Batch means give the error of a mean, so that swings the model lacks count as noise.
    """
    values = learned.seen.values
    difference = values.mean(axis=0) - reference.mean
    sizes = np.abs(_in_spreads(difference, values))
    least = max(_LEAST_DRIFT, config.min_effect)
    if sizes.max() < least:
        return None
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(values, _BATCHES)])
    ratios = np.clip(_in_spreads(difference, batches), -1e6, 1e6)
    statistics = ratios**2 * (_BATCHES - 1) / 2.0
    component = int(np.argmax(statistics))
    rising = difference[component] > 0.0
    unwanted = config.direction == ("down" if rising else "up")
    if statistics[component] <= _DRIFT_THRESHOLD or unwanted or sizes[component] < least:
        return None
    if alarms.share_of(difference[component], reference.mean[component]) < config.min_change:
        return None
    # A drift has no one date: it is somewhere between the reference and now.
    row = held.row_at(learned.baseline.position)
    dating = Dating(row, (row, len(held) - 1), "level", "up" if rising else "down", [component])
    before = Regime(mean=as_level(np.array(reference.mean)), params=None, std_errors=None)
    change = report_change(
        held, dating, before, learned.baseline.regime, "gradually", config.timezone
    )
    interval = (min(reference.end, change.change_index), int(held.indexes[-1]))
    evidence = alarms.Evidence(float(statistics[component]), _DRIFT_THRESHOLD)
    return alarms.make_alarm(
        change.model_copy(update={"change_interval": interval}), held, evidence
    )
