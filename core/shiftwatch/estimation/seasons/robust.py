"""Sizes and averages that a few wild values do not move."""

import numpy as np

from shiftwatch.arrays import Floats, Ints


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
    """The correlation of centred values with their predecessors, if it is positive."""
    total = float(values[1:] @ values[1:] + values[:-1] @ values[:-1]) / 2
    return max(float(values[1:] @ values[:-1]) / total, 0.0) if total > 0 else 0.0


def variance_inflation(values: Floats) -> float:
    """How many centred values are worth one independent value, were they AR(1)."""
    correlation = min(persistence(values), 0.95)
    return (1 + correlation) / (1 - correlation)
