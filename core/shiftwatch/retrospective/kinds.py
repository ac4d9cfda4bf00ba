"""Says what changed between two stretches: the level, the spread or the dynamics."""

import math

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.events import Direction, Kind
from shiftwatch.retrospective.intervals import autocorrelation, variance_inflation

_CLEAR = 3.5  # standard errors


def name_change(before: Series, after: Series) -> tuple[Kind, Direction, list[int]]:
    """The kind and direction of the clearest difference, and the components that moved."""
    found = [_clearest(before, after, component) for component in range(before.dimension)]
    order = sorted(range(len(found)), key=lambda component: -abs(found[component][1]))
    kind, size = found[order[0]]
    moved = order[:1] + [other for other in order[1:] if abs(found[other][1]) > _CLEAR]
    return kind, "up" if size > 0.0 else "down", moved


def _clearest(before: Series, after: Series, component: int) -> tuple[Kind, float]:
    old, new = before.values[:, component], after.values[:, component]
    unit = float(np.ptp(np.concatenate([old, new]))) or 1.0
    old, new = (old - new[0]) / unit, (new - new[0]) / unit
    level = _difference(old, new)
    # A shift of level drags the spread along, so it takes the blame if it is clear.
    if abs(level) > _CLEAR or min(len(old), len(new)) < 4:
        return "level", level
    old_parts, new_parts = _parts(old, before.inputs[:, 1:]), _parts(new, after.inputs[:, 1:])
    spread, *slopes = map(_difference, old_parts, new_parts)
    sizes: list[tuple[Kind, float]] = [("level", level), ("spread", spread)]
    sizes += [("dynamics", slope) for slope in slopes]
    return max(sizes, key=lambda pair: abs(pair[1]))


def _parts(values: Floats, covariates: Floats) -> list[Floats]:
    """Series whose means are the innovations' size, and the slope on each regressor."""
    centred = values - values.mean()
    parts = [np.abs(centred[1:] - autocorrelation(values) * centred[:-1])]
    for regressor in (centred[:-1], *(covariates - covariates.mean(axis=0))[1:].T):
        weights = regressor / (float(np.mean(regressor**2)) or 1.0)
        slope = float(np.mean(weights * centred[1:]))
        parts.append(slope + weights * (centred[1:] - slope * regressor))
    return parts


def _difference(old: Floats, new: Floats) -> float:
    """Of the means, in standard errors."""
    variance = sum(float(side.var()) * variance_inflation(side) / len(side) for side in (old, new))
    return float(new.mean() - old.mean()) / math.sqrt(variance or 1e-30)
