"""Picks the window of a stretch in which changes that mask each other most likely show."""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.estimation.covariance import whitener

_SPLITS = np.linspace(0.0, 1.0, 9)


class Window(NamedTuple):
    """The steps from `start` up to `stop`."""

    start: int
    stop: int
    share: float
    """Its part of the level. The parts of all windows that might have been picked sum to 1."""


def suspect_windows(scores: Floats, shortest: int) -> list[Window]:
    """The two windows with the largest CUSUM of `scores[step, parameter]`, if it is large at all.

    The windows are a half, a quarter, ... of the stretch long, and overlap by half, as in seeded
    binary segmentation (Kovacs, Li, Buhlmann & Munk 2023). Only the best of each length competes.
    """
    steps, parameters = scores.shape
    centred = scores - scores.mean(axis=0)
    sums = np.zeros((steps + 1, parameters))
    np.cumsum(centred @ whitener(centred.T @ centred / steps).T, axis=0, out=sums[1:])
    layers = (steps // shortest).bit_length() - 1
    found = []
    for layer in range(1, layers + 1):
        length, count = steps >> layer, 2 ** (layer + 1) - 1
        starts = np.linspace(0, steps - length, count).astype(np.int64)
        walks = sums[starts[:, None] + (_SPLITS * length).astype(np.int64)]
        walks -= walks[:, :1]
        bridges = walks - _SPLITS[:, None] * walks[:, -1:]
        peaks = (bridges**2).sum(axis=2).max(axis=1) / length
        start = int(starts[np.argmax(peaks)])
        # A bridge's tail falls like exp(-2x), so this is the peak less what chance gives.
        excess = float(peaks.max()) - 0.5 * np.log(count) - 0.25 * parameters
        found.append((excess, Window(start, start + length, 1.0 / (layers * count))))
    return [window for excess, window in sorted(found, reverse=True)[:2] if excess > 1.0]
