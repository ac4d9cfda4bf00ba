"""Turns residuals and scores into bounded signals, each of mean 0 while nothing changes.

With u the standardised residual, held within +-CLIP, each component has three signals: `level` is
u, `spread` is u^2, and `dynamics` is u times the previous observation. Each of the model's watched
parameters adds its score. All are centred and scaled on the baseline. The bounds are what makes a
threshold found under one distribution hold under another with heavier tails.
"""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats, kernel
from shiftwatch.models.base import Filtered, Model

LEVEL, SPREAD, DYNAMICS = range(3)
CLIP = 3.5
# Heavy tails do not put three values in a row beyond the clip on one side, but an outbreak does,
# and only for as long as the model takes to follow it. Such a run's level is clipped further out.
_RUN, _RUN_CLIP = 3, 7.0
_LAG_CLIP = 2.5
_SCORE_CLIP = 6.0

# Columns of the table: the first two say where a signal comes from, the next two standardise that
# source, the next three describe the signal itself, and the last is its memory.
_COLUMN, _COMPONENT, _SHIFT, _GAIN, _CENTRE, _PRECISION, _SKEW, _PREVIOUS = range(8)

# A short baseline can understate the spread of u^2 and of the lag product by far, so neither is
# taken to be tamer than under Gaussian noise. The level's floor serves a flat baseline.
_LEAST_SPREAD = (0.25, np.sqrt(2.0), 1.0)
_GAUSSIAN_SQUARE_SKEW = np.sqrt(8.0)


class Signals(NamedTuple):
    """How to compute each path's signals, and the little that this has to remember."""

    table: Floats  # [paths, signals, 8]: three for each component, then the watched scores
    dimension: int

    @classmethod
    def learn(cls, model: Model, baseline: Filtered) -> "Signals":
        """Centre and scale on a baseline, and be ready for the observation after it."""
        dimension = len(model.location)
        paths, size, _ = baseline.rows.shape
        table = np.zeros((paths, 3 * dimension + len(model.watched), 8))
        for row, (parameter, component) in enumerate(model.watched, 3 * dimension):
            table[:, row, _COLUMN], table[:, row, _COMPONENT] = parameter, component
        _standardise_sources(baseline.rows, baseline.width, dimension, table)
        table[..., _PRECISION] = 1.0
        signals = cls(table, dimension)
        # The level goes first, since the other signals are built from its standardised form.
        signals._fit(baseline, slice(LEVEL, 3 * dimension, 3), _LEAST_SPREAD[LEVEL])
        floors = np.tile(_LEAST_SPREAD, dimension).tolist() + [0.25] * len(model.watched)
        rest = [row for row in range(len(floors)) if row >= 3 * dimension or row % 3 != LEVEL]
        signals._fit(baseline, rest, np.array(floors)[rest])

        # A sample skewness is noisy, so it counts only as far as it contradicts the model's.
        skew = table[:, : 3 * dimension, _SKEW]
        implied = model.skewness(baseline)[:, :dimension]
        surprise = skew[:, LEVEL::3] - implied
        trust = np.maximum(1.0 - 9.0 * (6.0 / size) / np.maximum(surprise**2, 1e-12), 0.0)
        skew[:, LEVEL::3] = implied + trust * surprise
        skew[:, SPREAD::3] = np.maximum(skew[:, SPREAD::3], _GAUSSIAN_SQUARE_SKEW)
        return signals

    def _fit(self, baseline: Filtered, rows: slice | list[int], floor: float | Floats) -> None:
        self.table[..., _PREVIOUS] = 0.0
        mean, spread, third = _moments(self.compute(baseline))[:, :, rows]
        spread = np.maximum(spread, floor)
        self.table[:, rows, _CENTRE] = mean
        self.table[:, rows, _PRECISION] = 1.0 / spread
        self.table[:, rows, _SKEW] = third / spread**3

    @property
    def skewness(self) -> Floats:
        """Of each signal [paths, signals] on the baseline."""
        return self.table[..., _SKEW]

    def compute(self, filtered: Filtered) -> Floats:
        """The signals [paths, signals, steps] of further observations."""
        return compute_signals(filtered.rows, filtered.width, self.dimension, self.table)

    def in_hindsight(self, filtered: Filtered) -> Floats:
        """One path's signals [signals, steps], with a run of extremes in full from its start."""
        signals = self.compute(filtered)[0]
        raw = (filtered.residuals[0] / np.sqrt(filtered.variances[0])).T[: self.dimension]
        sides = np.sign(raw) * (np.abs(raw) > CLIP)
        for component, table in enumerate(self.table[0, LEVEL : 3 * self.dimension : 3]):
            whole = np.abs(np.convolve(sides[component], np.ones(_RUN))) == _RUN
            in_run = np.convolve(whole, np.ones(_RUN), "valid") > 0.0
            errors = np.clip(raw[component, in_run], -_RUN_CLIP, _RUN_CLIP)
            signals[3 * component, in_run] = (errors - table[_CENTRE]) * table[_PRECISION]
        return np.asarray(signals)


@kernel
def _standardise_sources(rows: Floats, width: int, dimension: int, table: Floats) -> None:
    """Find each observation's mean and spread, and each score's regression on its residual."""
    paths, steps, _ = rows.shape
    for path in range(paths):
        for component in range(dimension):
            origin = rows[path, 0, component] + rows[path, 0, width + component]
            total, squares = 0.0, 0.0
            for step in range(steps):
                value = rows[path, step, component] + rows[path, step, width + component] - origin
                total += value
                squares += value * value
            variance = squares / steps - (total / steps) ** 2
            table[path, 3 * component + DYNAMICS, _SHIFT] = origin + total / steps
            table[path, 3 * component + DYNAMICS, _GAIN] = max(variance, 1e-12) ** -0.5
        for signal in range(3 * dimension, table.shape[1]):
            column = 3 * width + int(table[path, signal, _COLUMN])
            component = int(table[path, signal, _COMPONENT])
            scores, cross, errors = 0.0, 0.0, 1e-300
            for step in range(steps):
                error = rows[path, step, width + component]
                error /= np.sqrt(rows[path, step, 2 * width + component])
                scores += rows[path, step, column] ** 2
                cross += rows[path, step, column] * error
                errors += error * error
            # Without its share of the residual, a score no longer repeats the level signal.
            remainder = scores - cross * cross / errors
            table[path, signal, _SHIFT] = cross / errors
            if remainder > 1e-9 * scores + 1e-18:
                table[path, signal, _GAIN] = np.sqrt(steps / remainder)


@kernel
def compute_signals(rows: Floats, width: int, dimension: int, table: Floats) -> Floats:
    """The kernel of `Signals.compute`, on the rows of a `Filtered`."""
    paths, steps, _ = rows.shape
    signals = np.empty((paths, table.shape[1], steps))
    for path in range(paths):
        for component in range(dimension):
            level, spread, lag = 3 * component, 3 * component + SPREAD, 3 * component + DYNAMICS
            previous, run = table[path, lag, _PREVIOUS], table[path, level, _PREVIOUS]
            centre, precision = table[path, level, _CENTRE], table[path, level, _PRECISION]
            for step in range(steps):
                residual = rows[path, step, width + component]
                raw = residual / np.sqrt(rows[path, step, 2 * width + component])
                side = np.sign(raw) if abs(raw) > CLIP else 0.0
                run = run + side if run * side > 0.0 else side
                limit = _RUN_CLIP if abs(run) >= _RUN else CLIP
                signals[path, level, step] = (min(max(raw, -limit), limit) - centre) * precision
                error = (min(max(raw, -CLIP), CLIP) - centre) * precision
                signals[path, spread, step] = error * error
                signals[path, lag, step] = error * previous
                previous = rows[path, step, component] + residual - table[path, lag, _SHIFT]
                previous = min(max(previous * table[path, lag, _GAIN], -_LAG_CLIP), _LAG_CLIP)
            table[path, lag, _PREVIOUS], table[path, level, _PREVIOUS] = previous, run
        for signal in range(3 * dimension, table.shape[1]):
            column = 3 * width + int(table[path, signal, _COLUMN])
            component = int(table[path, signal, _COMPONENT])
            for step in range(steps):
                error = rows[path, step, width + component]
                error /= np.sqrt(rows[path, step, 2 * width + component])
                score = rows[path, step, column] - table[path, signal, _SHIFT] * error
                score *= table[path, signal, _GAIN]
                signals[path, signal, step] = min(max(score, -_SCORE_CLIP), _SCORE_CLIP)
        for signal in range(table.shape[1]):
            if signal >= 3 * dimension or signal % 3 != LEVEL:
                centre, precision = table[path, signal, _CENTRE], table[path, signal, _PRECISION]
                for step in range(steps):
                    signals[path, signal, step] = (signals[path, signal, step] - centre) * precision
    return signals


@kernel
def _moments(signals: Floats) -> Floats:
    """The mean, standard deviation and third central moment [3, paths, signals] over the steps."""
    paths, count, steps = signals.shape
    moments = np.empty((3, paths, count))
    for path in range(paths):
        for signal in range(count):
            first, second, third = 0.0, 0.0, 0.0
            for step in range(steps):
                value = signals[path, signal, step]
                first += value
                second += value * value
                third += value * value * value
            first, second, third = first / steps, second / steps, third / steps
            moments[0, path, signal] = first
            moments[1, path, signal] = np.sqrt(max(second - first * first, 0.0))
            moments[2, path, signal] = third - 3.0 * first * second + 2.0 * first**3
    return moments
