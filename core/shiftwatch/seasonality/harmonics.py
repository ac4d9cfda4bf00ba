"""The evidence for one period: its harmonics against the noise at nearby frequencies."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats

Complexes = NDArray[np.complex128]

_HARMONICS = 8
# The evidence at which a single harmonic is taken to be there.
CLEAR = 5.0


def fast_length(least: float) -> int:
    """A length, at least this one, whose Fourier transform is quick."""
    power = 1 << max(math.ceil(math.log2(max(least, 16))) - 4, 0)
    return next(power * factor for factor in (9, 10, 12, 14, 15, 16) if power * factor >= least)


def periodogram(ticks: Floats, values: Floats, length: int) -> Floats:
    """Power at the frequencies j / length, scaled so that white noise has its variance."""
    cells = np.rint(ticks - ticks[0]).astype(np.int64)
    transform = np.fft.rfft(np.bincount(cells, values), length)
    return (transform.real**2 + transform.imag**2) / len(values)


def window_sums(values: Floats, centres: Floats, widths: Floats | float) -> Floats:
    """The sum of the values within a width of each centre."""
    totals = np.concatenate([[0.0], np.cumsum(values)])
    low = totals.take(np.ceil(centres - widths).astype(np.int64), mode="clip")
    high = totals.take((centres + widths + 1).astype(np.int64), mode="clip")
    return np.asarray(high - low)


def waves(ticks: Floats, period: float, count: int) -> Floats:
    """The cosine and sine of each of the first harmonics, [2 * count, rows]."""
    first = np.exp(2j * np.pi / period * ticks)
    basis = np.empty((2 * count, len(ticks)))
    wave = first
    for harmonic in range(count):
        basis[2 * harmonic], basis[2 * harmonic + 1] = wave.real, wave.imag
        wave = wave * first
    return basis


def regress(basis: Floats, values: Floats) -> Floats:
    """Least squares, with a ridge for waves that the rows cannot tell apart."""
    gram = basis @ basis.T + 1e-4 * len(values) * np.eye(len(basis))
    solution = np.linalg.solve(gram, basis @ values)
    return np.asarray(solution, dtype=np.float64)


@dataclass(frozen=True, slots=True)
class Trial:
    """What the data say about a period."""

    period: float
    harmonics: Floats  # minus the log p-value of each
    amplitude: Floats  # of each
    frequency: float  # a better estimate of 1 / period
    error: float  # its standard error

    @property
    def evidence(self) -> float:
        """Minus the log p-value of the first few harmonics together, by Fisher's method."""
        best = 0.0
        for count in (1, 2, 4, _HARMONICS):
            chosen = self.harmonics[:count]
            total = float(chosen.sum())
            tail = sum(total**k / math.factorial(k) for k in range(len(chosen)))
            best = max(best, total - math.log(tail))
        return best

    @property
    def is_fundamental(self) -> bool:
        """False if the pattern really repeats after a half, a third, ... of the period."""
        clear = self.harmonics >= min(CLEAR, self.harmonics.max())
        return math.gcd(*(np.flatnonzero(clear) + 1).tolist()) == 1


def try_period(ticks: Floats, values: Floats, period: float) -> Trial:
    """Test a period on values of about unit size, whose spectrum is smooth without it.

    Each harmonic gets an F test against the residual periodogram around it. The frequency takes
    one Gauss-Newton step, in which each clear harmonic is weighted by that same noise.
    """
    rows, span = len(values), ticks[-1] - ticks[0] + 1
    orders = np.arange(1.0, max(min(_HARMONICS, int(period / 2 + 0.01), rows // 8), 1) + 1)
    centred = ticks - ticks.mean()
    basis = np.vstack([waves(centred, period, len(orders)), np.ones(rows), centred / span])
    solution = regress(basis, values)
    residuals = values - solution @ basis
    cosines, sines = solution[:-2:2], solution[1:-2:2]
    squares = cosines**2 + sines**2
    # Where gaps make waves alike, coefficients grow and cancel. Plain projections do not.
    projections = basis[:-2] @ (values - solution[-2:] @ basis[-2:])
    power = np.minimum(rows * squares / 4, (projections[::2] ** 2 + projections[1::2] ** 2) / rows)

    # A wave of two ticks has no sine to share its power with.
    power[np.abs(orders / period - 0.5) * span < 0.1] *= 2

    length = fast_length(span)
    centres = orders * length / period
    noise = periodogram(ticks, residuals, length)[: int(centres[-1] + 7 * length / span) + 32]
    # The fit has taken a share of the noise from the frequencies next to each harmonic.
    cycles = np.arange(len(noise)) * (period / length)
    below = np.floor(cycles)
    free = np.ones(len(noise))
    for order in (below, below + 1):
        free -= (order <= len(orders)) * np.sinc((cycles - order) * span / period) ** 2
    free = np.maximum(free, 0.0)
    widths = np.clip(centres, 7.0 * length / span, 30.0)
    shares = np.maximum(window_sums(free, centres, widths), 1e-3)
    background = window_sums(noise, centres, widths) / shares + 1e-9
    freedom = shares * min(span / length, 1.0)
    evidence = freedom * np.log1p(power / background / freedom)

    weights = (evidence >= min(CLEAR, evidence.max())) / background
    moments = basis[:-2] @ (centred * residuals)
    score = 2 * np.pi * (weights * orders) @ (sines * moments[::2] - cosines * moments[1::2])
    information = 2 * np.pi**2 * (centred @ centred) * ((weights * orders**2) @ squares) + 1e-12
    step = float(np.clip(score / information, -0.3 / span, 0.3 / span))
    return Trial(period, evidence, np.sqrt(squares), 1 / period + step, information**-0.5)
