"""Refits a model under each of the eight weightings of Francq, Trapani & Zakoian (2025)."""

from contextlib import suppress

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import NO_TIME, Series
from shiftwatch.errors import DataError
from shiftwatch.estimation.newton import minimise
from shiftwatch.estimation.segment import SegmentFit, whole_paths
from shiftwatch.estimation.weighted import FixedWeights, PowerOfMean, WeightedModel
from shiftwatch.models.acd import Acd
from shiftwatch.models.base import Estimate, Frame
from shiftwatch.retrospective.base import Weights

_POWERS: dict[Weights, tuple[float, str]] = {
    "constant": (0.0, "constant weights"),
    "mean": (1.0, "the mean as weights"),
    "mean_1_5": (1.5, "the mean to the power 1.5 as weights"),
    "mean_squared": (2.0, "the squared mean as weights"),
}
# How many powers of |mean| the variance equation has.
_GARCH_TERMS: dict[Weights, tuple[int, str]] = {
    "garch": (0, "GARCH(1,1) weights"),
    "garch_x1": (1, "GARCH-X weights that follow the mean"),
    "garch_x2": (2, "GARCH-X weights that follow the mean and its square"),
}
_TOLERANCE = 1e-10  # a hundred-thousandth of a standard error
_WEIGHTS_TOLERANCE = 1e-5  # an error in the weights costs efficiency, never validity
_COLLAPSED = 1e-7  # a mean below this share of the level was stopped only by zero


class Weightings:
    """The fits of one segment under any weights. Each is made once, so they share a first step."""

    def __init__(self, fitted: SegmentFit) -> None:
        model = fitted.model
        self._base = model.base if isinstance(model, WeightedModel) else model
        self._given = fitted
        self._fits: dict[Weights, SegmentFit] = {"auto": fitted}
        self._origin = self._base.location / self._base.scale

    def fit(self, weights: Weights) -> SegmentFit:
        """The quasi-likelihood estimate under these weights; `auto` is the fit as it was given."""
        if weights not in self._fits:
            if weights == "qlik":
                self._fits[weights] = self._fit_by_qlik()
            elif weights in _POWERS:
                self._fits[weights] = self._fit_power(weights)
            else:
                self._fits[weights] = self._fit_garch(weights)
        return self._fits[weights]

    def _model(self, weighting: PowerOfMean | FixedWeights, description: str) -> WeightedModel:
        return WeightedModel(self._base, weighting, description, self._given.estimate.theta)

    def _search(self, model: WeightedModel) -> SegmentFit:
        """From the given fit, unless one of the model's usual starts is already better."""
        sample, start = self._given.sample, self._given.start
        starts = model.starts(sample.cut(start))
        segment = whole_paths(1, start, len(sample.inputs))
        losses = model.evaluate(starts, sample, np.repeat(segment, len(starts), axis=0)).loss
        theta, loss = minimise(model, starts[[np.argmin(losses)]], sample, segment, _TOLERANCE)
        noise = model.estimate_noise(theta, sample.cut(start - model.dropped))
        return SegmentFit(model, sample, start, Estimate(theta, noise), float(loss[0]))

    def _power(self, power: float) -> PowerOfMean:
        values = self._given.sample.values[0, self._given.start :] + self._origin
        level = np.abs(values).mean(axis=0)
        return PowerOfMean(power, self._origin, np.where(level > 0.0, level, 1.0))

    def _fit_power(self, weights: Weights) -> SegmentFit:
        power, description = _POWERS[weights]
        weighting = self._power(power)
        fitted = self._search(self._model(weighting, description))
        # The other supports' constraints keep the mean positive.
        if power and (self._base.spec.support == "real" or not np.isfinite(fitted.loss)):
            shares = (fitted.filtered.means + self._origin) / weighting.level
            if not shares.min() > _COLLAPSED:
                raise DataError(
                    f"weights '{weights}' need a mean that stays positive, but the fitted mean "
                    "reaches zero or less; use weights 'constant' or 'garch'"
                )
        return fitted

    def _fit_by_qlik(self) -> SegmentFit:
        """The power that best predicts the squared residuals of least squares (their Example 4).

        With its best factor c, a weighting's QLIK loss is 1 + log c + the mean log weight.
        """
        first = self.fit("constant")
        means, squares = first.filtered.means, first.filtered.residuals**2

        def qlik(name: Weights) -> float:
            weights = self._power(_POWERS[name][0]).weights(means, first.sample.inputs[:, 0])
            factor = np.maximum((squares / weights).mean(axis=1), 1e-300)
            # Rounded, so that weightings which a constant mean makes equal stay in their order.
            return round(float((np.log(factor) + np.log(weights).mean(axis=1)).sum()), 9)

        positive = (means + self._origin).min() > 0.0
        for name in sorted(_POWERS, key=qlik) if positive else ():
            with suppress(DataError):
                return self.fit(name)
        return first

    def _fit_garch(self, weights: Weights) -> SegmentFit:
        """Weighted least squares, by the variance of the unweighted residuals (their Example 5)."""
        terms, description = _GARCH_TERMS[weights]
        first = self.fit("constant")
        filtered = first.model.replay(first.estimate, first.sample)
        positions, sizes = first.sample.inputs[:, 0], np.abs(filtered.means[0] + self._origin)
        table = [
            _garch_variances(
                residuals**2,
                np.column_stack([positions, size[:, None] ** np.arange(1, terms + 1)]),
                first.start,
            )
            for residuals, size in zip(filtered.residuals[0].T, sizes.T, strict=True)
        ]
        weighting = FixedWeights(positions, np.column_stack(table))
        return self._search(self._model(weighting, description))


def _garch_variances(squares: Floats, inputs: Floats, start: int) -> Floats:
    """h_t = omega + alpha * squares_(t-1) + beta * h_(t-1) + pi'x_t, fitted from row `start` on.

    The Gaussian quasi-likelihood of residuals is the exponential one of their squares, so this is
    an ACD model with covariates. The result has a unit of its own, in which the squares average 1.
    """
    rows = np.arange(len(squares))
    series = Series(squares[:, None], inputs, rows, np.full(len(rows), NO_TIME))
    covariates = tuple(f"power_{power}" for power in range(1, inputs.shape[1]))
    model = Acd().build(Frame.of(series[start:], covariates))
    sample = model.sample(series[start:])
    starts = model.starts(sample)
    segments = np.tile(whole_paths(1, 0, len(sample.inputs)), (len(starts), 1))
    thetas, losses = minimise(model, starts, sample, segments, _WEIGHTS_TOLERANCE)
    theta = thetas[[np.argmin(losses)]]
    estimate = Estimate(theta, model.estimate_noise(theta, sample))
    # The rows before the segment get a run of their own, so that their misfit does not spill over.
    runs = [model.replay(estimate, part) for part in (model.sample(series[:start]), sample)]
    return np.concatenate([run.means[0, :, 0] for run in runs])
