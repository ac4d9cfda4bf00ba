"""Numerical inversion: of a Laplace transform in Bessel functions, and of a tail probability."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats

Complex = NDArray[np.complex128]


def log_inverse_laplace(
    log_transform: Callable[[Complex], Complex],
    time: float,
    order: float,
    crossing: float,
    width: float,
) -> float:
    """The log of Bromwich's integral at `time`, for a transform given in z = sqrt(2 lambda).

    The contour is the line w = crossing + i s, with w^2 = order^2 + z^2. Near the saddle point the
    integrand is a bell of the given `width` in s that hardly oscillates, so nothing cancels,
    however small the result.
    """
    nodes, weights = _quadrature()
    length = 12 * width
    w = crossing + 1j * length * nodes
    z = np.sqrt(w * w - order * order)
    exponent = time * z * z / 2 + log_transform(z) + np.log(w)
    peak = float(exponent.real.max())
    return peak + math.log(length / math.pi * float(weights @ np.exp(exponent - peak).real))


def solve_tail(log_tail: Callable[[float], float], alpha: float, below: float) -> float:
    """The x above `below` at which a tail equals alpha, by the Illinois method."""
    target = math.log(alpha)
    previous, previous_gap = below, log_tail(below) - target
    step = 1 + math.sqrt(below)
    while (gap := log_tail(x := previous + step) - target) > 0:
        previous, previous_gap, step = x, gap, 2 * step
    for _ in range(100):
        if abs(gap) < 1e-12 or abs(x - previous) < 1e-13 * x:
            break
        guess = x - gap * (x - previous) / (gap - previous_gap)
        guess_gap = log_tail(guess) - target
        if guess_gap * gap < 0:
            previous, previous_gap = x, gap
        else:
            previous_gap /= 2
        x, gap = guess, guess_gap
    return x


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(64)
    return (nodes + 1) / 2, weights / 2
