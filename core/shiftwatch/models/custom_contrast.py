"""A user's own loss for each observation, whose sum the estimate minimises."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.errors import ConfigError
from shiftwatch.models import noise
from shiftwatch.models.base import FARTHEST, Estimate, Evaluation, Filtered, Frame, Model, Sample
from shiftwatch.models.custom import CustomSpec
from shiftwatch.models.custom_calls import CustomModel

_LOSS, _RECORD = 1, 2
_CURVATURE_NUDGE = 2e-4  # wider than a gradient's, since it divides that one's rounding error
_LARGEST = 1e60  # for the score of an extreme observation, whose powers must stay finite


class ContrastModel(CustomSpec):
    """A model that minimises the sum of `loss(params, y, past, covariates)`, written in numpy.

    `y` is an array of observations, and the other arguments are as for a `MeanModel`. The loss is
    a contrast in the sense of Diop & Kengne (2021). docs/guides/custom-models.md has the protocol.

    >>> from shiftwatch import fit
    >>> centre = ContrastModel(loss=lambda p, y, past, x: (y - p["c"]) ** 2, start={"c": 0})
    >>> round(fit([1, 2, 3, 6], centre).params["c"], 4)
    3.0
    """

    kind: Literal["custom_contrast"] = "custom_contrast"
    loss: Callable[..., Any] = Field(exclude=True, description="The loss of each observation.")

    def check_detector(self, kind: str) -> None:
        if kind == "cusum":
            raise ConfigError(
                "detector 'cusum' sums a model's residuals, and a contrast defines none; "
                "use detector 'fluctuation', which sums its scores, or 'scan'"
            )

    def build(self, frame: Frame) -> Model:
        return _Contrast(self, frame)

    def describe(self) -> str:
        return f"values fitted by a loss written in Python ({self.name})"


class _Contrast(CustomModel):
    """The scores are the loss's. A loss has no mean, so the observation's equation is the least
    squares line on its lags and covariates. `noise` is the residual variance of that line, and
    then its coefficients.

    Further equations have residuals of zero, and carry as their means the loss and the record,
    which the likelihood and the bootstrap read back.
    """

    def __init__(self, spec: ContrastModel, frame: Frame) -> None:
        super().__init__(spec, frame, "loss", spec.loss)
        lags = len(spec.past_obs)
        self.width = _RECORD + 1 + lags + len(frame.covariates)
        self._centres = np.concatenate([np.repeat(frame.mean, lags), frame.covariate_mean])
        self._spreads = np.concatenate([np.repeat(frame.spread, lags), frame.covariate_spread])

    def _check_start(self, theta: Floats, records: Floats) -> None:
        losses = self._value(theta, records)
        self._require(np.isfinite(losses), losses, theta, records)
        self._check_gradient(theta, records)

    def _sum(self, theta: Floats, records: Floats, firsts: Ints) -> Evaluation:
        losses, slopes = self._value(theta, records), self._slopes(theta, records)
        curvature = self._differences(self._slopes, theta, records, _CURVATURE_NUDGE)
        loss, size, gradient, hessian = (
            np.add.reduceat(term, firsts, axis=-1).T
            for term in (losses, np.abs(losses), slopes, curvature)
        )
        loss[~np.isfinite(hessian).all(axis=(1, 2))] = np.inf
        information = _upward(np.nan_to_num(hessian, posinf=0.0, neginf=0.0))
        # Far from its minimum a robust loss is straight. This term, which vanishes at the minimum,
        # then gives the step that would bring the loss to zero.
        damping = gradient * gradient / np.maximum(size, 1e-300)[:, None]
        return Evaluation(loss, -gradient, information + damping[:, None] * np.eye(len(theta)))

    def _regressors(self, records: Floats) -> Floats:
        """A constant, the lags and the covariates [column, path, step], each of order one."""
        with np.errstate(over="ignore"):
            rest = (records[1:] - self._centres[:, None, None]) / self._spreads[:, None, None]
        return np.concatenate([np.ones_like(records[:1]), np.clip(rest, -FARTHEST, FARTHEST)])

    def estimate_noise(self, theta: Floats, sample: Sample) -> Floats:
        design = np.moveaxis(self._regressors(self._records(sample)[..., self.dropped :]), 0, 2)
        values, across = sample.values[:, self.dropped :, :1], np.swapaxes(design, 1, 2)
        line = np.linalg.pinv(across @ design, 1e-12, hermitian=True) @ (across @ values)
        degrees = max(design.shape[1] - design.shape[2], 1)
        variance = ((values - design @ line) ** 2).sum(axis=1) / degrees
        return np.hstack([np.maximum(variance, noise.LEAST_DISPERSION), line[..., 0]])

    def filter(self, estimate: Estimate, sample: Sample, state: Floats) -> Filtered:
        records = self._records(sample, state)
        theta, flat = self._flatten(estimate.theta, records)
        losses, slopes = self._value(theta, flat), self._slopes(theta, flat)
        self._require(np.isfinite(losses), losses, theta, flat)
        self._require(~np.isnan(slopes), slopes, theta, flat, derivative=True)

        shape = records.shape[1:]
        filtered = Filtered(np.zeros((*shape, 3 * self.width + len(self.names))), self.width)
        for column, line in zip(self._regressors(records), estimate.noise.T[1:], strict=True):
            filtered.means[..., 0] += line[:, None] * column
        filtered.means[..., _LOSS] = losses.reshape(shape)
        filtered.means[..., _RECORD] = sample.values[..., 0]
        filtered.means[..., _RECORD + 1 :] = np.moveaxis(records[1:], 0, 2)
        filtered.residuals[..., 0] = sample.values[..., 0] - filtered.means[..., 0]
        filtered.variances[:] = estimate.noise[:, :1, None]
        filtered.scores[:] = -np.clip(slopes.T, -_LARGEST, _LARGEST).reshape(*shape, -1)
        return filtered

    def simulate(
        self,
        estimate: Estimate,
        baseline: Filtered,
        inputs: Floats,
        paths: int,
        rng: np.random.Generator,
    ) -> Sample:
        """A loss cannot generate data, so the baseline's records are resampled whole.

        The paths carry the lags and covariates after the observation. Blocks keep what dependence
        the model leaves, but make a threshold noisy, so they are used only where it shows.
        """
        records = baseline.means[0, :, _RECORD:]
        size = len(records)
        block = round(size ** (1 / 3)) if _dependent(baseline) else 1
        blocks, within = np.divmod(np.arange(len(inputs)), block)
        rows = (rng.integers(size, size=(paths, blocks[-1] + 1))[:, blocks] + within) % size
        return Sample(np.ascontiguousarray(records[rows]), inputs)

    def log_likelihood(self, sample: Sample, filtered: Filtered) -> float:
        return -float(filtered.means[0, :, _LOSS].sum())


def _dependent(baseline: Filtered) -> bool:
    """Whether a score, the residual or its size has a first autocorrelation clearly above zero."""
    residuals = baseline.residuals[0, :, :1]
    columns = np.hstack([residuals, np.abs(residuals), baseline.scores[0]])
    columns -= columns.mean(axis=0)
    products, squares = (columns[1:] * columns[:-1]).sum(axis=0), (columns * columns).sum(axis=0)
    return bool((products * np.sqrt(len(columns)) > 3.0 * squares).any())


def _upward(hessians: Floats) -> Floats:
    """Symmetric matrices with each negative curvature reversed, so that a step goes downhill."""
    unit = np.sqrt(np.abs(np.diagonal(hessians, axis1=1, axis2=2)))
    unit = np.where(unit > 1e-100, unit, 1.0)
    units = unit[:, :, None] * unit[:, None, :]
    values, vectors = np.linalg.eigh(0.5 * (hessians + np.swapaxes(hessians, 1, 2)) / units)
    return np.asarray((vectors * np.abs(values)[:, None]) @ np.swapaxes(vectors, 1, 2) * units)
