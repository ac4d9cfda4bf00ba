"""Running sums of whitened vectors, which the CUSUM and the one-step detectors are made of."""

import numpy as np

from shiftwatch.base.arrays import Floats, kernel
from shiftwatch.detectors.base import OpenEnd, State

_OPEN_BASELINES, _OPEN_STEPS = 9, 10_000


def start_sums(centre: Floats, weights: Floats, size: int) -> State:
    """Sums of `weights @ (vector - centre)` on each path, after a baseline of this size."""
    return {
        "centre": np.ascontiguousarray(centre),
        "weights": np.ascontiguousarray(weights),
        "total": np.zeros(weights.shape[:2]),
        "clock": np.array([size, size], dtype=np.float64),
    }


def tick(state: State, steps: int) -> tuple[float, Floats]:
    """The baseline's size, and the count of observations, baseline included, at each new step."""
    size, count = state["clock"].tolist()
    state["clock"][1] += steps
    return size, np.arange(count + 1.0, count + steps + 1.0)


def add_to_sums(state: State, vectors: Floats) -> Floats:
    """The sums [paths, steps, coordinates] after each further vector."""
    vectors = np.ascontiguousarray(vectors)
    return accumulate(vectors, state["centre"], state["weights"], state["total"])


def lengths(vectors: Floats) -> Floats:
    """Euclidean norms along the last axis."""
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=-1)))


def open_end_by_scaling(size: int, gamma: float = 0.0) -> OpenEnd:
    """Simulate a long watch, and reach infinity by the limit law's scaling in the horizon."""
    steps = min(_OPEN_BASELINES * size, _OPEN_STEPS)
    return OpenEnd(steps, factor=elapsed_share(size, steps) ** (gamma - 0.5))


def elapsed_share(size: int, horizon: int | None) -> float:
    """The share of all observations that are watched: the time for which the limit motion runs."""
    return 1.0 if horizon is None else horizon / (size + horizon)


@kernel
def accumulate(vectors: Floats, centre: Floats, weights: Floats, total: Floats) -> Floats:
    """The kernel of `add_to_sums`. A matrix product would round by the number of steps."""
    paths, steps, columns = vectors.shape
    sums = np.empty((paths, steps, total.shape[1]))
    for path in range(paths):
        for step in range(steps):
            for row in range(total.shape[1]):
                term = 0.0
                for k in range(columns):
                    term += weights[path, row, k] * (vectors[path, step, k] - centre[path, k])
                # Bounded, so that a square of it stays finite.
                total[path, row] = min(max(total[path, row] + term, -1e100), 1e100)
                sums[path, step, row] = total[path, row]
    return sums
