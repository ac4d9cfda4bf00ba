"""Fits a model on a segment of one series, given all that precedes the segment."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.base.series import Series
from shiftwatch.estimation.covariance import finite, sandwich
from shiftwatch.estimation.newton import EXACT, minimise
from shiftwatch.events import Level, Regime
from shiftwatch.models.base import Estimate, Filtered, Frame, Model, ModelSpec, Sample

_NEAR_TOLERANCE = 1e-3  # a few hundredths of a standard error


def whole_paths(paths: int, start: int, stop: int) -> Ints:
    """The same range of steps on every path, as segments."""
    return np.column_stack([np.arange(paths), np.full(paths, start), np.full(paths, stop)])


@dataclass(frozen=True)
class SegmentFit:
    """The estimate on the steps of `sample` from `start` on."""

    model: Model
    sample: Sample
    start: int
    estimate: Estimate
    loss: float

    @cached_property
    def filtered(self) -> Filtered:
        """Means, residuals and scores over the segment."""
        return self.model.replay(self.estimate, self.sample).cut(self.start)

    @cached_property
    def information(self) -> Floats:
        """The information of the whole segment, in the model's units."""
        segment = whole_paths(1, self.start, len(self.sample.inputs))
        found = self.model.evaluate(self.estimate.theta, self.sample, segment)
        return np.asarray(found.information[0])

    def params(self) -> dict[str, float]:
        """The parameters in the user's units."""
        offset, matrix = self.model.to_user_units()
        values = finite(offset + matrix @ self.estimate.theta[0])
        return dict(zip(self.model.names, values.tolist(), strict=True))

    def std_errors(self) -> dict[str, float | None]:
        """Sandwich standard errors in the user's units; None where a parameter is unidentified."""
        errors = sandwich(self.information, self.filtered.scores[0], self.model.to_user_units()[1])
        return {
            name: error if np.isfinite(error) else None
            for name, error in zip(self.model.names, errors.tolist(), strict=True)
        }


def from_user_units(model: Model, params: Mapping[str, float]) -> Floats | None:
    """The point [1, parameters] within the model's bounds, unless these are not its parameters."""
    if tuple(params) != model.names:
        return None
    with np.errstate(all="ignore"):
        offset, matrix = model.to_user_units()
        try:
            theta = np.linalg.solve(matrix, np.array(list(params.values())) - offset)
        except np.linalg.LinAlgError:
            return None
    lower, upper, _, _ = model.constraints
    return np.asarray(theta.clip(lower, upper)[None]) if np.isfinite(theta).all() else None


def earliest_best(losses: Floats) -> Ints:
    """The first of the searches along the last axis that ended lowest, up to rounding."""
    least = losses.min(axis=-1, keepdims=True)
    return np.asarray(np.argmax(losses <= least + 1e-9 * (1.0 + np.abs(least)), axis=-1))


def fit_segment(
    model: Model, sample: Sample, start: int = 0, near: Mapping[str, float] | None = None
) -> SegmentFit:
    """Search from each of the model's starts and keep the best end, or only `near` an old fit."""
    start = max(start, model.dropped)
    starts, tolerance = from_user_units(model, near or {}), _NEAR_TOLERANCE
    if starts is None:
        starts = model.starts(sample.cut(start))
        # A sum of n losses is good to about sqrt(n) roundings; a search for less never ends.
        tolerance = max(EXACT, 1e-16 * max(len(sample.inputs) - start, 0) ** 1.5)
    segments = np.tile(whole_paths(1, start, len(sample.inputs)), (len(starts), 1))
    theta, loss = minimise(model, starts, sample, segments, tolerance)
    best = int(earliest_best(loss))
    theta = theta[best : best + 1].copy()
    noise = model.estimate_noise(theta, sample.cut(start - model.dropped))
    return SegmentFit(model, sample, start, Estimate(theta, noise), float(loss[best]))


def fit_series(
    spec: ModelSpec,
    series: Series,
    covariates: tuple[str, ...],
    near: Mapping[str, float] | None = None,
) -> SegmentFit:
    """Decide what the spec leaves open, and fit it on a whole series."""
    frame = Frame.of(series, covariates)

    def fit(resolved: ModelSpec) -> SegmentFit:
        model = resolved.build(frame)
        return fit_segment(model, model.sample(series), near=near)

    def trial(candidate: ModelSpec) -> tuple[float, Estimate]:
        fitted = fit(candidate)
        return fitted.loss, fitted.estimate

    return fit(spec.settle(series, trial))


def as_level(values: Floats) -> Level:
    """A number for one component, and a list for several."""
    return float(values[0]) if len(values) == 1 else [float(value) for value in values]


def describe_regime(model: Model, series: Series, start: int = 0) -> Regime:
    """The mean of `series` from row `start` on, and its parameters if there are rows enough."""
    values = series.values[start:]
    if not len(values):
        return Regime(mean=None, params=None, std_errors=None)
    mean = as_level(values.mean(axis=0))
    short = len(values) < model.spec.shortest(series.dimension, len(model.frame.covariates))
    # A model that was chosen for counts may since have met other numbers.
    support = model.spec.support
    unfit = support != "real" and (
        values.min() < 0.0 or (support == "binary" and values.max() > 1.0)
    )
    if short or unfit:
        return Regime(mean=mean, params=None, std_errors=None)
    fitted = fit_segment(model, model.sample(series), start)
    return Regime(mean=mean, params=fitted.params(), std_errors=fitted.std_errors())
