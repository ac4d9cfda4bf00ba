"""Finds a threshold by simulating the whole cycle many times under the fitted model."""

import math
import zlib

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.progress import report
from shiftwatch.calibration.tail import RESOLVING, upper_quantile
from shiftwatch.detectors.base import DetectorSpec, OpenEnd, Reference
from shiftwatch.estimation.newton import ROUGH, minimise
from shiftwatch.estimation.segment import whole_paths
from shiftwatch.models import cost
from shiftwatch.models.base import Estimate, Sample

FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 199, 1999
_STEP_BUDGET = 3_000_000  # simulated steps, past which more replications give way to the tail fit
_GROUP_CELLS = 1_500_000  # numbers in the largest array of one group of paths
_GROUP_WORK = 10_000_000  # between two reports of progress
_SLICE_CELLS, _FEWEST_LANES = 200_000, 16  # paths that are fitted together stay in the CPU's cache
_ITERATIONS = 10
_LEAST_GAP, _COSTLIEST_GAP = 2, 1200  # steps; only GARCH forecasts further across one
# A long baseline is most of a path's cost, yet hardly matters to its maximum. So it may be followed
# by several watches, and its fit, which starts close to its end, may stop early.
_LONG_BASELINE, _SHARED_WATCHES, _SHARED_ITERATIONS = 1000, 5, 4


def bootstrap_threshold(
    reference: Reference,
    detector: DetectorSpec,
    horizon: int | None,
    alpha: float,
    seed: int,
    most: int | None = None,
    may_share: bool = False,
) -> float:
    """The level that the detector passes with probability `alpha` in a cycle without a change.

    `may_share` says that its watch need not begin straight after the baseline. `most` lowers
    the limit on replications.
    """
    steps, share, factor = (
        detector.open_end(reference.size) if horizon is None else OpenEnd(horizon)
    )
    affordable = min(
        most or _MOST_REPLICATIONS, int(_STEP_BUDGET // detector.work(reference.size, steps))
    )
    affordable = min(affordable, int(cost.MOST_COST / _path_cost(reference, detector, steps)))
    replications = max(
        FEWEST_REPLICATIONS, min(math.ceil(RESOLVING / (share * alpha)) - 1, affordable)
    )
    rng = np.random.default_rng([seed, _fingerprint(reference)])
    # A covariate may be a trend, whose error grows with the distance from the baseline.
    shares = (
        may_share and reference.size >= _LONG_BASELINE and reference.sample.inputs.shape[1] == 1
    )
    watches = _SHARED_WATCHES if shares else 1
    maxima = simulate_maxima(reference, detector, horizon, steps, replications, rng, watches)
    threshold = factor * upper_quantile(maxima, share * alpha, detector.tail_power)
    return max(threshold, detector.least_threshold)


def _path_cost(reference: Reference, detector: DetectorSpec, steps: int) -> float:
    frame = reference.model.frame
    shape = reference.model.spec.shape(len(frame.mean), len(frame.covariates))
    own = detector.own_cost(reference.size, steps, shape.parameters)
    return cost.path_cost(shape, reference.size, steps) + own


def simulate_maxima(
    reference: Reference,
    detector: DetectorSpec,
    horizon: int | None,
    steps: int,
    replications: int,
    rng: np.random.Generator,
    watches: int = 1,
) -> Floats:
    """The statistic's maximum over `steps` observations, `watches` times on many simulated streams.

    Each gets a fit of its own, as the real one did. That puts the error of estimation, which is
    what makes limit laws too generous for persistent series, into the threshold.
    """
    model, length = reference.model, len(reference.sample.inputs)
    inputs = _continue_inputs(reference.sample.inputs, length + watches * steps)
    affordable = cost.MOST_COST / (replications * _path_cost(reference, detector, steps))
    _shorten_gaps(inputs[:, 0], max(int(affordable), _LEAST_GAP))
    cells, streams = reference.filtered.rows.shape[2], math.ceil(replications / watches)
    group = max(_GROUP_CELLS // (len(inputs) * cells), 1)
    group = min(group, math.ceil(_GROUP_WORK / detector.work(reference.size, watches * steps)))
    lanes = max(_SLICE_CELLS // (max(length, steps) * cells), _FEWEST_LANES)
    maxima, varied = [], []
    for done in range(0, streams, group):
        report("Calibrating", done / streams)
        paths = min(group, streams - done)
        sample = model.simulate(reference.estimate, reference.filtered, inputs, paths, rng)
        varied.append(np.ptp(sample.values[:, :length], axis=1).min(axis=1) > 0.0)
        for values in np.array_split(sample.values, math.ceil(paths / lanes)):
            maxima.append(_live(reference, detector, horizon, steps, Sample(values, sample.inputs)))
    report("Calibrating", 1.0)
    found, usable = np.concatenate(maxima), np.concatenate(varied)
    # Among rare events some baselines have none, and to them any event is a huge change. That says
    # nothing about a baseline that has some.
    if np.ptp(reference.sample.values, axis=1).min() > 0.0 and usable.mean() > 0.25:
        found = found[usable]
    return np.asarray(np.nan_to_num(found.ravel(), nan=0.0, posinf=1e100))


def _live(
    reference: Reference, detector: DetectorSpec, horizon: int | None, steps: int, sample: Sample
) -> Floats:
    """Fit each path's baseline, and give the maximum [paths, watches] of each watch after it."""
    model, length, paths = reference.model, len(reference.sample.inputs), len(sample.values)
    firsts = range(length, sample.values.shape[1], steps)
    baseline = sample.cut(0, length)
    start = np.repeat(reference.estimate.theta, paths, axis=0)
    segments = whole_paths(paths, model.dropped, length)
    iterations = _ITERATIONS if len(firsts) == 1 else _SHARED_ITERATIONS
    theta, _ = minimise(model, start, baseline, segments, ROUGH, iterations)
    estimate = Estimate(theta, model.estimate_noise(theta, baseline))
    memory = model.initial_state(theta)
    filtered = model.filter(estimate, baseline, memory).cut(model.dropped)
    fresh = detector.start(Reference(model, estimate, baseline, filtered), horizon)
    maxima = []
    for first in firsts:
        state = fresh if first == firsts[-1] else {name: own.copy() for name, own in fresh.items()}
        watch = sample.cut(first, first + steps)
        filtered = model.filter(estimate, watch, memory)
        maxima.append(detector.advance(state, model, watch, filtered, math.inf).max(axis=1))
    return np.column_stack(maxima)


def _continue_inputs(inputs: Floats, length: int) -> Floats:
    """Positions and covariates to come are unknown, so the baseline's are lived through again.

    A column that is a straight line in the position, as the position itself or a trend is, goes on
    along that line.
    """
    laps, rows = np.divmod(np.arange(length), len(inputs))
    positions = inputs[:, 0] - inputs[0, 0]
    slopes = (inputs[-1] - inputs[0]) / positions[-1]
    off_line = np.abs(inputs - inputs[0] - np.outer(positions, slopes)).max(axis=0)
    slopes = np.where(off_line <= 1e-4 * np.abs(slopes) * positions[-1], slopes, 0.0)
    return np.asarray(inputs[rows] + np.outer(laps * (positions[-1] + 1.0), slopes))


def _shorten_gaps(positions: Floats, most: int) -> None:
    """Cut gaps to `most` steps, in place, if the average row would cost more steps than that.

    A model forecasts across a gap step by step, and too short an `interval` puts one in every row.
    """
    gaps = np.diff(positions)
    if np.minimum(gaps, _COSTLIEST_GAP).mean() > most:
        positions[1:] = positions[0] + np.cumsum(np.minimum(gaps, most))


def _fingerprint(reference: Reference) -> int:
    """Differs between baselines, but not with their unit.

    Were all streams to draw the same random numbers, their thresholds would share one Monte Carlo
    error, and no number of streams or cycles would average it out.
    """
    return zlib.crc32(np.packbits(np.diff(reference.sample.values[0, :, 0]) > 0.0).tobytes())
