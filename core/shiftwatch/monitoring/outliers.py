"""Keeps one or two outliers away from the model, and lets a lasting jump through.

A value is an outlier if its distance from the median of the last five admitted values exceeds the
outlier threshold, which widens in a volatile spell. An outlier is held back. An ordinary value then
drops what is held, and a third outlier in a row admits all three. The rule knows no model, so a
baseline and the observations after it are trimmed alike.
"""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats, Ints, Numbers, inlined, kernel

_RECENT, _RUN = 5, 3
_COUNT_THRESHOLD = 2.5  # among counts that are nearly all alike, one or two more is ordinary
_VOLATILITY_WEIGHT, _VOLATILITY_THRESHOLD = 0.1, 5.0  # in recent mean distances
_OUTLYING_RUN, _DISTANCE = _RECENT, _RECENT + 1  # rows of the memory
DROPPED, HELD = -1, -2
MOST_HELD = _RUN - 1


class Screened(NamedTuple):
    """What became of each row."""

    admitted_at: Ints
    """The row whose arrival let this one in; or DROPPED, or HELD if that is still open."""
    medians: Floats
    """What each row was compared with."""


def median_of_five(a: Numbers, b: Numbers, c: Numbers, d: Numbers, e: Numbers) -> Numbers:
    """Neither the least nor the most of four can be it, which leaves the median of three."""
    f = np.maximum(np.minimum(a, b), np.minimum(c, d))
    g = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(f, g), np.minimum(np.maximum(f, g), e))


_recent_median = inlined(median_of_five)


def learn_threshold(values: Floats) -> Floats:
    """For each component: 4.6 standard deviations for normal noise, and more for heavy tails."""
    medians = median_of_five(*(values[lag : lag - _RECENT] for lag in range(_RECENT)))
    distances = np.sort(np.abs(values[_RECENT:] - medians), axis=0)
    usual, rare = (min(int(share * len(distances)), len(distances) - _RUN) for share in (0.9, 0.97))
    threshold = np.maximum(2.5 * distances[usual], 1.5 * distances[rare])
    # On a flat baseline the threshold stays 0: only a run of other values means anything.
    counts = (values == np.rint(values)).all(axis=0) & (distances[-1] > 0.0)
    return np.asarray(np.where(counts, np.maximum(threshold, _COUNT_THRESHOLD), threshold))


def initial_memory(values: Floats) -> Floats:
    """The last five admitted, whether they end in a run of outliers, and their mean distance."""
    memory = np.zeros((_DISTANCE + 1, values.shape[1]))
    first = np.sort(values[:_RECENT], axis=0)
    memory[:_RECENT] = (first[(len(first) - 1) // 2] + first[len(first) // 2]) / 2.0
    return memory


def screen(values: Floats, threshold: Floats, memory: Floats) -> Screened:
    """Judge further rows. Those still HELD leave no trace in `memory`: pass them again, first."""
    return Screened(*screen_rows(np.ascontiguousarray(values), threshold, memory))


@kernel
def screen_rows(values: Floats, threshold: Floats, memory: Floats) -> tuple[Ints, Floats]:
    """The kernel of `screen`, which gives the fields of its `Screened`."""
    rows, width = values.shape
    admitted_at, medians = np.empty(rows, dtype=np.int64), np.empty((rows, width))
    held = 0
    for row in range(rows):
        outlying = False
        for component in range(width):
            medians[row, component] = _recent_median(
                memory[0, component], memory[1, component], memory[2, component],
                memory[3, component], memory[4, component],
            )  # fmt: skip
            reach = max(threshold[component], _VOLATILITY_THRESHOLD * memory[_DISTANCE, component])
            outlying |= abs(values[row, component] - medians[row, component]) > reach
        if outlying and memory[_OUTLYING_RUN, 0] + held + 1 < _RUN:
            admitted_at[row] = HELD
            held += 1
            continue
        for waiting in range(row - held, row + 1):
            admitted_at[waiting] = row if outlying or waiting == row else DROPPED
            if admitted_at[waiting] == row:
                for component in range(width):
                    for i in range(_RECENT - 1):
                        memory[i, component] = memory[i + 1, component]
                    memory[_RECENT - 1, component] = values[waiting, component]
                    distance = abs(values[waiting, component] - medians[waiting, component])
                    distance -= memory[_DISTANCE, component]
                    memory[_DISTANCE, component] += _VOLATILITY_WEIGHT * distance
        memory[_OUTLYING_RUN, 0], held = _RUN if outlying else 0, 0
    return admitted_at, medians
