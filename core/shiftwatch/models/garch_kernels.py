"""The GARCH variance recursion, as kernels that fit, filter and simulate it.

`theta` is (mu, level, the alphas, the betas), and `lags` has the lag of each alpha and beta. With
e = y - mu and v the constant `centre`:

    h_t = level + sum alpha_i * (e_(t-i)^2 - v) + sum beta_j * (h_(t-j) - v)
    loss_t = (log(2 pi h_t) + e_t^2 / h_t) / 2

A path's memory is a ring, indexed by position: `state[slot, SQUARE or VARIANCE, cell]`, with the
value in cell 0 and its derivatives after it. One more slot, the last, begins with the next
position. Where an observation is missing, h stands in for e^2, which it forecasts.
"""

import math

from shiftwatch.base.arrays import Floats, Ints, inlined, lean_kernel

SQUARE, VARIANCE = range(2)

_LEAST, _MOST = 1e-12, 1e30
_LONGEST_GAP = 4096  # steps forecast across a gap; volatility is slow to forget
_LOG_TWO_PI = math.log(2.0 * math.pi)


@inlined
def _predict(
    lags: Ints, alphas: int, centre: float, theta: Floats, state: Floats, target: int
) -> int:
    """Write the variances up to the position `target`, and return that position's slot."""
    ring, cells = len(state) - 1, state.shape[2]
    following = int(state[ring, 0, 0])
    state[ring, 0, 0] = target + 1
    first = max(following, target - ring - _LONGEST_GAP) if following else target
    for position in range(first, target + 1):
        now, variance = position & (ring - 1), theta[1]
        for cell in range(1, cells):
            state[now, VARIANCE, cell] = 1.0 if cell == 2 else 0.0
        for k in range(len(lags)):
            then, source = (position - lags[k]) & (ring - 1), SQUARE if k < alphas else VARIANCE
            term = state[then, source, 0] - centre
            variance += theta[2 + k] * term
            for cell in range(1, cells):
                state[now, VARIANCE, cell] += theta[2 + k] * state[then, source, cell]
            state[now, VARIANCE, 3 + k] += term
        state[now, VARIANCE, 0] = min(max(variance, _LEAST), _MOST)
        if position < target:
            for cell in range(cells):
                state[now, SQUARE, cell] = state[now, VARIANCE, cell]
    return target & (ring - 1)


@inlined
def _observe(state: Floats, now: int, error: float, score: Floats) -> None:
    """Remember a residual, and write its quasi-score."""
    precision = 1.0 / state[now, VARIANCE, 0]
    surprise = 0.5 * precision * (error * error * precision - 1.0)
    for k in range(len(score)):
        score[k] = surprise * state[now, VARIANCE, 1 + k]
        state[now, SQUARE, 1 + k] = 0.0
    score[0] += error * precision
    state[now, SQUARE, 0], state[now, SQUARE, 1] = error * error, -2.0 * error


@lean_kernel
def run(
    lags: Ints,
    alphas: int,
    centre: float,
    thetas: Floats,
    values: Floats,
    inputs: Floats,
    states: Floats,
    draw: bool,
    rows: Floats,
) -> None:
    """Fill the rows of a `Filtered`. With `draw`, `values` come as shocks and leave as paths."""
    for path in range(len(values)):
        theta, state = thetas[path], states[path]
        for step in range(values.shape[1]):
            now = _predict(lags, alphas, centre, theta, state, int(inputs[step, 0]))
            variance, row = state[now, VARIANCE, 0], rows[path, 0 if draw else step]
            if draw:
                values[path, step, 0] = theta[0] + math.sqrt(variance) * values[path, step, 0]
            row[0], row[1], row[2] = theta[0], values[path, step, 0] - theta[0], variance
            _observe(state, now, row[1], row[3:])


@lean_kernel
def evaluate(
    lags: Ints,
    alphas: int,
    centre: float,
    thetas: Floats,
    values: Floats,
    inputs: Floats,
    states: Floats,
    segments: Ints,
    scratch: Floats,
    loss: Floats,
    score: Floats,
    information: Floats,
) -> None:
    """Add up each segment's loss, score and information; `scratch` has room for one score."""
    size = thetas.shape[1]
    for i in range(len(segments)):
        path, start, stop = segments[i, 0], segments[i, 1], segments[i, 2]
        theta, state, feedback = thetas[i], states[i], _LEAST
        for k in range(2 + alphas, size):
            feedback += abs(theta[k])
        # What lies further back than this has a weight below 1e-17.
        memory = len(state) * (2.0 - 40.0 / math.log(min(feedback, 1.0 - 1e-9)))
        for step in range(int(max(start - memory, 0.0)), stop):
            now = _predict(lags, alphas, centre, theta, state, int(inputs[step, 0]))
            error, variance = values[path, step, 0] - theta[0], state[now, VARIANCE, 0]
            _observe(state, now, error, scratch)
            if step >= start:
                precision = 1.0 / variance
                loss[i] += 0.5 * (_LOG_TWO_PI + math.log(variance) + error * error * precision)
                information[i, 0, 0] += precision
                for k in range(size):
                    score[i, k] += scratch[k]
                    slope = 0.5 * precision * precision * state[now, VARIANCE, 1 + k]
                    for j in range(k + 1):
                        information[i, k, j] += slope * state[now, VARIANCE, 1 + j]
        for k in range(size):
            for j in range(k):
                information[i, j, k] = information[i, k, j]
