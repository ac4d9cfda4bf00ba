"""Robust averages and smoothers over an archive's table, in which NaN is missing."""

import numpy as np

from shiftwatch.base.arrays import Floats, kernel


def median(table: Floats) -> Floats:
    """Of each column; NaN for an empty one. numpy's own takes ten times as long."""
    ordered, last = np.sort(table, axis=0), (table == table).sum(axis=0) - 1
    columns = np.arange(table.shape[1])
    return np.asarray((ordered[last // 2, columns] + ordered[(last + 1) // 2, columns]) / 2.0)


def median_of(values: Floats) -> float:
    """Of values that are all there."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2.0


@kernel
def middle(table: Floats) -> Floats:
    """The mean of each column's middle third, or 0 for an empty one.

    Of two values it is the one nearer to 0, so that what happened once is not learned.
    """
    rows, columns = table.shape
    means, ordered = np.zeros(columns), np.empty(rows + 1)
    for column in range(columns):
        count = 0
        for row in range(rows + 1):
            value = table[row, column] if row < rows else 0.0 if count == 2 else np.nan
            if value == value:
                place = count
                while place and ordered[place - 1] > value:
                    ordered[place], place = ordered[place - 1], place - 1
                ordered[place], count = value, count + 1
        for place in range(count // 3, count - count // 3):
            means[column] += ordered[place] / (count - count // 3 * 2)
    return means


@kernel
def smoothed(values: Floats, reach: int) -> Floats:
    """The mean of the slots within `reach`, around the clock."""
    slots = len(values)
    means = np.zeros(slots)
    for shift in range(-reach, reach + 1):
        for slot in range(slots):
            other = slot + shift
            means[slot] += values[other - slots if other >= slots else other] / (2 * reach + 1)
    return means


def shrunk(effect: Floats, variance: Floats, reach: int) -> Floats:
    """As much of an effect as stands out from its error, judged on the slots within `reach`."""
    power = smoothed(effect * effect, reach) + 1e-300
    return np.asarray(effect * (1.0 - np.minimum(variance, power) / power))


def nearby_highest(table: Floats, reach: int) -> Floats:
    """The highest value within `reach` slots of each, around the clock; -inf if there is none."""
    slots = table.shape[-1]
    around = np.concatenate([table[..., slots - reach :], table, table[..., :reach]], axis=-1)
    highest = np.full(table.shape, -np.inf)
    for shift in range(2 * reach + 1):
        np.fmax(highest, around[..., shift : shift + slots], out=highest)
    return highest


def deviations(errors: Floats, reach: int) -> Floats:
    """Each slot's standard deviation, from the mean size of the errors within `reach`.

    No error counts for more than three usual ones. A slot without any gets the largest.
    """
    known = errors == errors
    sizes, counts = np.where(known, np.abs(errors), 0.0), smoothed(known.sum(axis=0) * 1.0, reach)
    usual = np.full(len(counts), np.inf)
    for _ in range(3):
        usual = smoothed(np.minimum(sizes, 3.0 * usual).sum(axis=0), reach) / (counts + 1e-9)
    return np.asarray(1.3 * np.where(counts > 0.0, usual, usual.max()))
