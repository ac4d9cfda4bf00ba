"""What the detectors that compare estimates share: the metric, exact refits and their limits."""

from abc import abstractmethod
from bisect import bisect_right
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.detectors import sums
from shiftwatch.detectors.base import DetectorSpec, Reference, State
from shiftwatch.errors import ConfigError
from shiftwatch.estimation.covariance import whitener
from shiftwatch.estimation.newton import minimise
from shiftwatch.estimation.segment import whole_paths
from shiftwatch.models.base import Filtered, Model, Sample
from shiftwatch.models.noise import LEAST_DISPERSION

MOST_WORK = 2e9
"""Observations that the exact fits of one cycle may pass over, its bootstrap included."""

_TOLERANCE = 1e-5  # a search ends within about 0.003 standard errors of its optimum
_ITERATIONS = 50


class Metric(NamedTuple):
    """How far a score, or an estimate, lies from the baseline's, in standard deviations."""

    mean_score: Floats  # [paths, parameters]; not zero if the estimate lies on a bound
    on_scores: Floats  # [paths, parameters, parameters]
    on_estimates: Floats
    rank: Ints

    @classmethod
    def of(cls, reference: Reference) -> "Metric":
        """Roots of I^-1 and J I^-1 J, for the information J and the scores' covariance I.

        For Poisson counts I = J, which gives Kengne & Ngongo's metric. The sample covariance is
        shrunk towards a multiple of J by Ledoit and Wolf's weight: all the way while the two
        differ by no more than sampling error, and ever less as a difference becomes clear.
        """
        model, size, scores = reference.model, reference.size, reference.filtered.scores
        segments = whole_paths(len(scores), model.dropped, len(reference.sample.inputs))
        information = model.evaluate(reference.estimate.theta, reference.sample, segments)[2] / size
        root = whitener(information)
        identity = root @ np.nan_to_num(information) @ np.swapaxes(root, 1, 2)
        rank = np.maximum(np.rint(np.trace(identity, axis1=1, axis2=2)), 1.0)

        mean = scores.mean(axis=1)
        white = np.nan_to_num((scores - mean[:, None]) @ np.swapaxes(root, 1, 2))
        white = np.clip(white, -1e50, 1e50)
        covariance = np.swapaxes(white, 1, 2) @ white / size
        squares = (white * white).sum(axis=2)
        gap = (squares.mean(axis=1) / rank)[:, None, None] * identity - covariance
        error = ((squares * squares).mean(axis=1) - (covariance**2).sum(axis=(1, 2))) / size
        weight = np.clip(error / np.maximum((gap * gap).sum(axis=(1, 2)), 1e-100), 0.0, 1.0)
        values, vectors = np.linalg.eigh(covariance + weight[:, None, None] * gap)
        # With a floor, the first move after a flat baseline is an alarm.
        roots = np.maximum(values, LEAST_DISPERSION) ** -0.5
        on_scores = roots[:, :, None] * np.swapaxes(vectors, 1, 2) @ root
        return cls(mean, on_scores, on_scores @ information, rank.astype(np.int64))


class WaldDetector(DetectorSpec):
    """A distance between the baseline's estimate and estimates on segments that end now."""

    estimator: Literal["one_step", "exact"] = Field(
        default="one_step",
        description="One scoring step from the baseline's estimate, or a full fit: far slower.",
    )
    has_limit_law: ClassVar[bool] = True

    @property
    def slow(self) -> bool:
        return self.estimator == "exact"

    def own_cost(self, size: int, steps: int, parameters: int) -> float:
        return (size + steps + 10.0 * parameters) * parameters**2

    def check(self, size: int, horizon: int | None, paths: int, model_cost: float) -> None:
        if not self.slow:
            return
        if horizon is None:
            raise ConfigError(
                "estimator 'exact' keeps every observation of a cycle, so it needs a horizon; "
                "set one, or use estimator 'one_step'"
            )
        allowed = MOST_WORK / (paths * model_cost)
        if (work := self.work(size, horizon)) > allowed:
            longest = bisect_right(range(1, horizon), allowed, key=lambda n: self.work(size, n))
            cures = [f"a horizon of at most {longest:,}" if longest else "a smaller train_size"]
            cures += ["calibration 'asymptotic' or a threshold"] * (paths > 1)
            raise ConfigError(
                f"estimator 'exact' would take {work / allowed:,.1f} times the work allowed for a "
                f"cycle{' with its bootstrap' * (paths > 1)}; use {', '.join(cures)}, "
                "or estimator 'one_step'"
            )

    def start(self, reference: Reference, horizon: int | None) -> State:
        metric = Metric.of(reference)
        if not self.slow:
            state = sums.start_sums(metric.mean_score, metric.on_scores, reference.size)
            return state | self._start_one_step(state, reference, horizon)
        if horizon is None:
            raise ConfigError("estimator 'exact' needs a horizon")
        model, (values, inputs) = reference.model, reference.sample
        # The bootstrap fits its baselines roughly, which a distance between estimates would show.
        segments = whole_paths(len(values), model.dropped, len(inputs))
        origin, _ = minimise(
            model, reference.estimate.theta, reference.sample, segments, _TOLERANCE, _ITERATIONS
        )
        starts, _ = self._segments(reference.size, reference.size + horizon)
        return {
            "origin": origin,
            "metric": metric.on_estimates,
            "estimates": np.repeat(origin[:, None], len(starts), axis=1),
            "values": np.pad(values, ((0, 0), (0, horizon), (0, 0))),
            "inputs": np.pad(inputs, ((0, horizon), (0, 0))),
            "clock": np.array([reference.size, reference.size], dtype=np.float64),
        }

    def advance(
        self, state: State, model: Model, sample: Sample, filtered: Filtered, threshold: float
    ) -> Floats:
        paths, steps, _ = sample.values.shape
        size, counts = sums.tick(state, steps)
        if not self.slow:
            totals = sums.add_to_sums(state, filtered.scores)
            return self._advance_one_step(state, totals, size, counts)
        first = model.dropped + int(counts[0]) - 1
        state["values"][:, first : first + steps] = sample.values
        state["inputs"][first : first + steps] = sample.inputs
        statistics, watched = np.zeros((paths, steps)), np.arange(paths)
        for step, count in enumerate(counts):
            starts, weights = self._segments(int(size), int(count))
            distances = _refit(state, model, watched, model.dropped + starts, first + step + 1)
            statistics[watched, step] = (weights * distances).max(axis=1)
            watched = watched[statistics[watched, step] <= threshold]
            if not len(watched):
                break
        return statistics

    @abstractmethod
    def _segments(self, size: int, count: int) -> tuple[Ints, Floats]:
        """Where the segments start after `count` observations, and the weights of their distances.

        A segment keeps its place in the list from one step to the next.
        """

    def _start_one_step(self, state: State, reference: Reference, horizon: int | None) -> State:
        """What the one-step form remembers besides the sums of scores."""
        return {}

    @abstractmethod
    def _advance_one_step(
        self, state: State, totals: Floats, size: float, counts: Floats
    ) -> Floats:
        """The statistics, from the whitened sums of scores since the baseline."""


def _refit(state: State, model: Model, paths: Ints, starts: Ints, stop: int) -> Floats:
    """Distances [paths, starts] from the baseline. Each search begins where it ended a step ago."""
    segments = np.column_stack(
        [
            np.repeat(paths, len(starts)),
            np.tile(starts, len(paths)),
            np.full(len(starts) * len(paths), stop),
        ]
    )
    sample = Sample(state["values"], state["inputs"]).cut(0, stop)
    previous = state["estimates"][paths, : len(starts)]
    start = np.ascontiguousarray(previous).reshape(len(segments), -1)
    found, _ = minimise(model, start, sample, segments, _TOLERANCE, _ITERATIONS)
    found = found.reshape(previous.shape)
    state["estimates"][paths, : len(starts)] = found
    moves = found - state["origin"][paths, None]
    return sums.lengths(np.einsum("pij,psj->psi", state["metric"][paths], moves))
