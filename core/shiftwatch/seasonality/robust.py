"""Sizes and averages that a few outliers do not move."""

import numpy as np

from shiftwatch.base.arrays import Floats, Ints


def quantile(values: Floats, share: float) -> float:
    """The order statistic at this share of the values."""
    rank = int(share * (len(values) - 1) + 0.5)
    return float(np.partition(values, rank)[rank])


def reach(deviations: Floats) -> float:
    """The size that nine in ten deviations stay within; if sparse, that of the others."""
    sizes = np.abs(deviations)
    usual = quantile(sizes, 0.9)
    if usual == 0 and sizes.any():
        return quantile(sizes[sizes > 0], 0.5)
    return usual


def group_quantiles(values: Floats, groups: Ints, count: int, share: float) -> Floats:
    """A quantile of each of `count` groups, and 0 for an empty one."""
    order = np.argsort(values)
    # numpy sorts 16-bit keys by radix, several times faster than `lexsort`.
    keys = groups[order].astype(np.uint16) if count < 2**16 else groups[order]
    ordered = values[order[np.argsort(keys, kind="stable")]]
    sizes = np.bincount(groups, minlength=count)
    ranks = np.cumsum(sizes) - sizes + share * (sizes - 1)
    low = np.clip(np.floor(ranks).astype(np.int64), 0, len(values) - 1)
    high = np.clip(np.ceil(ranks).astype(np.int64), 0, len(values) - 1)
    return np.where(sizes > 0, (ordered[low] + ordered[high]) / 2, 0.0)


def persistence(values: Floats) -> float:
    """The correlation of centred values with their predecessors."""
    total = float(values[1:] @ values[1:] + values[:-1] @ values[:-1]) / 2
    return float(values[1:] @ values[:-1]) / total if total > 0 else 0.0


def variance_inflation(values: Floats) -> float:
    """How many centred values are worth one independent value, were they AR(1)."""
    correlation = min(max(persistence(values), 0.0), 0.95)
    return (1 + correlation) / (1 - correlation)


def without_spikes(values: Floats) -> Floats:
    """The values with rare lone outliers replaced, whose flat spectrum buries a slow season."""
    before, own, after = values[:-2], values[1:-1], values[2:]
    medians = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    sizes = np.abs(own - medians)
    limit = 3 * quantile(sizes, 0.96)
    if limit == 0:
        return values
    return np.concatenate([values[:1], np.where(sizes > limit, medians, own), values[-1:]])


def without_jumps(values: Floats) -> Floats | None:
    """The values with their few largest sudden steps closed, or None if they have none."""
    sizes = np.abs(np.diff(values))
    limit = 3 * quantile(sizes, 0.9)
    closed, changed = values.copy(), False
    for row in np.argsort(sizes)[-8:] + 1:
        step = quantile(closed[row : row + 5], 0.5) - quantile(closed[max(row - 5, 0) : row], 0.5)
        if 0 < limit < min(abs(step), sizes[row - 1]):
            closed[row:] -= step
            changed = True
    return closed if changed else None
