"""The one recursion behind most models, as kernels that fit, filter and simulate it.

Each component of an observation has the same list of terms and its own block of coefficients:

    predictor_t = sum_k theta_k * term_k(t),    mean_t = inverse_link(predictor_t)
    score_t = (d mean_t / d theta) * (y_t - mean_t) / weight(mean_t)

`terms[k]` is `(kind, source, lag)`, and `law` is `(link, family, family's constant, knot)`.

A path's memory is a ring, indexed by position, of cells `(y, predictor, d predictor / d theta)`,
and one more row that holds the last position. A step without an observation has NaN for y; its
mean stands in for it, and the derivative follows that substitution within the equation.
"""

import math

import numpy as np

from shiftwatch.arrays import Floats, Ints, inlined, kernel

CONSTANT, INPUT, PAST_MEAN, PAST_OBS, PAST_LOG_OBS, PAST_ABOVE, PAST_BELOW = range(7)
IDENTITY, LOG, LOGIT = range(3)
GAUSSIAN, POISSON, NEGATIVE_BINOMIAL, GAMMA, BERNOULLI, BRANCHING = range(6)
RESAMPLE, DRAW_COUNT, DRAW_BINARY = range(3)

_TINY = 1e-10
_HUGE = 1e15
_LONGEST_HOLE = 128  # steps forecast across a hole; by then the past is all but forgotten
_FRESH = -1.0


@inlined
def _mean(law: Floats, predictor: float) -> tuple[float, float]:
    """The mean, and its derivative with respect to the predictor."""
    if law[0] == LOG:
        mean = math.exp(min(max(predictor, -23.0), 40.0))
        return mean, mean
    if law[0] == LOGIT:
        mean = 1.0 / (1.0 + math.exp(-min(max(predictor, -23.0), 23.0)))
        return mean, mean * (1.0 - mean)
    if law[1] == GAUSSIAN or law[1] == BRANCHING:
        return predictor, 1.0
    if law[1] == BERNOULLI:
        return min(max(predictor, _TINY), 1.0 - _TINY), 1.0
    return max(predictor, _TINY), 1.0


@inlined
def _weight(law: Floats, mean: float, state: Floats, path: int, position: int) -> float:
    """The variance, up to a factor, that the quasi-likelihood assumes."""
    if law[1] == GAUSSIAN:
        return 1.0
    if law[1] == POISSON:
        return mean
    if law[1] == NEGATIVE_BINOMIAL:
        return mean + mean * mean / float(law[2])
    if law[1] == GAMMA:
        return mean * mean
    if law[1] == BERNOULLI:
        return mean * (1.0 - mean)
    slot = (position - 1) & (state.shape[1] - 2)
    population = 1.0
    for component in range(state.shape[2]):
        value = state[path, slot, component, 0]
        population += max(state[path, slot, component, 1], 0.0) if math.isnan(value) else value
    return population


@inlined
def _loss(law: Floats, value: float, mean: float, weight: float) -> float:
    """Minus the quasi-log-likelihood, in the form (half the deviance) that keeps most digits."""
    if law[1] == GAUSSIAN or law[1] == BRANCHING:
        return 0.5 * (value - mean) ** 2 / weight
    if law[1] == GAMMA:
        return value / mean + math.log(mean)
    if law[1] == BERNOULLI:
        return -math.log(mean if value > 0.5 else 1.0 - mean)
    fit = value * math.log(value / mean) if value > 0.0 else 0.0
    if law[1] == POISSON:
        return fit - (value - mean)
    size = float(law[2])
    return fit - (value + size) * math.log1p((value - mean) / (mean + size))


@inlined
def _transform(kind: int, value: float, knot: float) -> tuple[float, float]:
    """A past observation as a regressor, and the slope of that map."""
    if kind == PAST_OBS:
        return value, 1.0
    if kind == PAST_LOG_OBS:
        return math.log1p(value), 1.0 / (1.0 + value)
    if kind == PAST_ABOVE:
        return max(value - knot, 0.0), 1.0 if value > knot else 0.0
    return min(value, knot), 0.0 if value > knot else 1.0


@inlined
def _begin(
    terms: Ints, presample: Floats, theta: Floats, row: int, state: Floats, path: int
) -> float:
    """Fill the memory with the fixed point for a past in which each term is `presample`.

    `presample` has one entry for each term, then one for each component. Returns the largest
    total feedback of an equation.
    """
    size, ring = len(terms), state.shape[1] - 1
    strongest = 0.0
    for component in range(state.shape[2]):
        drive, feedback, strength = 0.0, 0.0, 0.0
        for k in range(size):
            coefficient = theta[row, component * size + k]
            if terms[k, 0] == PAST_MEAN:
                feedback += coefficient
                strength += abs(coefficient)
            else:
                drive += coefficient * presample[k]
        strongest = max(strongest, strength)
        gain = 1.0 / max(1.0 - feedback, _TINY)
        for slot in range(ring):
            state[path, slot, component, 0] = presample[size + component]
            state[path, slot, component, 1] = drive * gain
            for k in range(size):
                term = drive * gain if terms[k, 0] == PAST_MEAN else presample[k]
                state[path, slot, component, 2 + k] = term * gain
    state[path, ring, 0, 0] = _FRESH
    return strongest


@inlined
def _predict(
    terms: Ints,
    law: Floats,
    theta: Floats,
    row: int,
    inputs: Floats,
    step: int,
    state: Floats,
    path: int,
) -> int:
    """Write the predictors and their derivatives up to this step's position, and return that."""
    size, ring = len(terms), state.shape[1] - 1
    mask = ring - 1
    target = int(inputs[step, 0])
    last = int(state[path, ring, 0, 0])
    first = target if last < 0 else max(last + 1, target - ring - _LONGEST_HOLE)
    state[path, ring, 0, 0] = target
    for position in range(first, target + 1):
        now = np.uint64(position & mask)
        for component in range(state.shape[2]):
            predictor = 0.0
            for k in range(size):
                state[path, now, component, 2 + k] = 0.0
            for k in range(size):
                kind, source = terms[k, 0], np.uint64(terms[k, 1])
                coefficient = theta[row, np.uint64(component * size + k)]
                then = np.uint64((position - terms[k, 2]) & mask)
                carried = 0.0
                if kind == CONSTANT:
                    term = 1.0
                elif kind == INPUT:
                    term = inputs[step, source]
                elif kind == PAST_MEAN:
                    term, carried = state[path, then, component, 1], coefficient
                else:
                    value, slope = state[path, then, source, 0], 0.0
                    if math.isnan(value):
                        value, slope = _mean(law, state[path, then, source, 1])
                    term, bend = _transform(kind, value, law[3])
                    if terms[k, 1] == component:
                        carried = coefficient * bend * slope
                predictor += coefficient * term
                state[path, now, component, 2 + k] += term
                if carried != 0.0:
                    for j in range(size):
                        past = state[path, then, component, 2 + j]
                        state[path, now, component, 2 + j] += carried * past
            if not abs(predictor) < _HUGE:  # an explosive recursion is held, so all stays finite
                predictor = math.copysign(_HUGE, predictor)
                for k in range(size):
                    state[path, now, component, 2 + k] = 0.0
            state[path, now, component, 0] = math.nan
            state[path, now, component, 1] = predictor
    return target


@kernel
def regressor(kind: int, value: float, knot: float) -> float:
    """What a term of this kind makes of a past observation."""
    return _transform(kind, value, knot)[0]


@kernel
def begin(terms: Ints, presample: Floats, theta: Floats, state: Floats) -> None:
    """Set every path's memory to what precedes its first observation."""
    for path in range(len(theta)):
        _begin(terms, presample, theta, path, state, path)


@kernel
def evaluate(
    terms: Ints,
    law: Floats,
    presample: Floats,
    theta: Floats,
    values: Floats,
    inputs: Floats,
    segments: Ints,
    state: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Loss, score and information of each segment. `state` is scratch memory for one path."""
    count, size, ring = len(theta), len(terms), state.shape[1] - 1
    loss = np.zeros(count)
    score = np.zeros(theta.shape)
    information = np.zeros((count, theta.shape[1], theta.shape[1]))
    for row in range(count):
        path, start, stop = segments[row, 0], segments[row, 1], segments[row, 2]
        feedback = _begin(terms, presample, theta, row, state, 0)
        # What lies further back than this has a weight below 1e-13.
        memory = ring * (8.0 - 30.0 / math.log(feedback + _TINY)) if feedback < 0.999 else math.inf
        total = 0.0
        for step in range(int(max(start - memory, 0.0)), stop):
            position = _predict(terms, law, theta, row, inputs, step, state, 0)
            now = np.uint64(position & (ring - 1))
            for component in range(state.shape[2]):
                value = values[path, step, component]
                state[0, now, component, 0] = value
                if step < start:
                    continue
                mean, slope = _mean(law, state[0, now, component, 1])
                weight = _weight(law, mean, state, 0, position)
                total += _loss(law, value, mean, weight)
                pull = slope / weight
                block = np.uint64(component * size)
                for k in range(np.uint64(size)):
                    lever = pull * state[0, now, component, 2 + np.int64(k)]
                    score[row, block + k] += lever * (value - mean)
                    lever *= slope
                    for j in range(np.uint64(size)):
                        other = state[0, now, component, 2 + np.int64(j)]
                        information[row, block + k, block + j] += lever * other
        loss[row] = total
    return loss, score, information


@kernel
def run(
    terms: Ints,
    law: Floats,
    theta: Floats,
    noise: Floats,
    values: Floats,
    inputs: Floats,
    state: Floats,
) -> Floats:
    """The rows of a `Filtered`. `noise[path, component]` is `(a, b)` in a * weight + b * mean^2."""
    paths, steps, width = values.shape
    size = len(terms)
    rows = np.empty((paths, steps, 3 * width + theta.shape[1]))
    for path in range(paths):
        for step in range(steps):
            position = _predict(terms, law, theta, path, inputs, step, state, path)
            now = np.uint64(position & (state.shape[1] - 2))
            for component in range(width):
                value = values[path, step, component]
                state[path, now, component, 0] = value
                mean, slope = _mean(law, state[path, now, component, 1])
                weight = _weight(law, mean, state, path, position)
                rows[path, step, component] = mean
                rows[path, step, width + component] = value - mean
                rows[path, step, 2 * width + component] = (
                    noise[path, component, 0] * weight + noise[path, component, 1] * mean * mean
                )
                pull = slope * (value - mean) / weight
                for k in range(size):
                    column = np.uint64(3 * width + component * size + k)
                    rows[path, step, column] = pull * state[path, now, component, 2 + k]
    return rows


@inlined
def _poisson_quantile(probability: float, rate: float) -> float:
    """Exact by search for a small rate; for a large one, the Cornish-Fisher expansion."""
    if rate < 60.0:
        mass = math.exp(-rate)
        count, remaining = 0.0, probability - mass
        while remaining > 0.0 and count < 200.0:
            count += 1.0
            mass *= rate / count
            remaining -= mass
        return count
    normal = 4.91 * (probability**0.14 - (1.0 - probability) ** 0.14)  # Tukey's lambda, to start
    for _ in range(2):
        excess = 0.5 * math.erfc(-normal / math.sqrt(2.0)) - probability
        normal -= excess * math.sqrt(2.0 * math.pi) * math.exp(0.5 * normal * normal)
    return float(np.rint(rate + math.sqrt(rate) * normal + (normal * normal - 1.0) / 6.0))


@kernel
def simulate(
    terms: Ints,
    law: Floats,
    theta: Floats,
    draw: int,
    damping: Floats,
    shocks: Floats,
    mixing: Floats,
    inputs: Floats,
    state: Floats,
) -> Floats:
    """Paths under `theta[0]`, one for each row of `shocks` and `state`.

    RESAMPLE takes standardised residuals as shocks, and the others uniform numbers. A count is
    Poisson at its mean times `mixing`, and its distance from the mean is multiplied by the
    component's `damping`, which is below 1 for underdispersed counts.
    """
    values = np.empty(shocks.shape)
    for path in range(shocks.shape[0]):
        for step in range(shocks.shape[1]):
            position = _predict(terms, law, theta, 0, inputs, step, state, path)
            now = np.uint64(position & (state.shape[1] - 2))
            for component in range(shocks.shape[2]):
                shock = shocks[path, step, component]
                mean, _ = _mean(law, state[path, now, component, 1])
                if draw == RESAMPLE:
                    value = mean + shock * math.sqrt(_weight(law, mean, state, path, position))
                elif draw == DRAW_BINARY:
                    value = 1.0 if shock < mean else 0.0
                else:
                    mean = max(mean, 0.0)
                    count = _poisson_quantile(shock, mean * mixing[path, step, component])
                    value = count + (1.0 - damping[component]) * (mean - count)
                value = min(max(value, -_HUGE), _HUGE)
                values[path, step, component] = value
                state[path, now, component, 0] = value
    return values
