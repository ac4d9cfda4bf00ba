"""The CUSUM of residuals since the baseline, with a weight for early changes and three norms."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from shiftwatch.base.arrays import Floats, kernel
from shiftwatch.base.specs import NUMERIC
from shiftwatch.detectors import sums
from shiftwatch.detectors.base import DetectorSpec, MotionLaw, OpenEnd, Reference, State
from shiftwatch.errors import ConfigError
from shiftwatch.estimation.covariance import whitener
from shiftwatch.models.base import Filtered, Model, Sample

_FLAT = 1e-12  # a variance below this, relative to the level, is rounding error
_Weight = Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC]


class Cusum(DetectorSpec):
    """The norm of V^(-1/2) S / (sqrt(m) (1 + k/m) (k / (m + k))^gamma).

    S is the sum of the k residuals since the baseline, each less the baseline's mean, V their
    covariance on the baseline, and m its size. From Nedényi, "An online change detection test for
    parametric discrete-time stochastic processes", equations 1 and 2.
    """

    kind: Literal["cusum"] = "cusum"
    gamma: Annotated[float, Field(ge=0.0, lt=0.5), NUMERIC] = Field(
        default=0.0, description="Higher finds an early change sooner, and a late one later."
    )
    norm: Literal["euclidean", "max", "projection"] = Field(
        default="euclidean", description="How the whitened sums become one number."
    )
    projection: Annotated[tuple[_Weight, ...], Field(min_length=1, max_length=200)] | None = Field(
        default=None, description="For that norm, the weight of each whitened sum."
    )
    watch: Literal["mean", "mean_variance"] = Field(
        default="mean", description="Residuals alone, or also their squares less the variances."
    )
    has_limit_law: ClassVar[bool] = True

    @model_validator(mode="after")
    def _projection_goes_with_its_norm(self) -> Self:
        if (self.norm == "projection") != (self.projection is not None):
            raise ValueError("norm 'projection' and a 'projection' vector go together; give both")
        if self.projection is not None and math.hypot(*self.projection) < 0.001:
            raise ValueError("'projection' is all but zero; give it a length of at least 0.001")
        return self

    def check_equations(self, equations: int) -> None:
        columns = equations * (1 if self.watch == "mean" else 2)
        if self.projection is not None and len(self.projection) != columns:
            raise ConfigError(
                f"'projection' has {len(self.projection)} weights, but with this model cusum "
                f"watches {columns} sums; give one weight for each"
            )

    def start(self, reference: Reference, horizon: int | None) -> State:
        centre, weights, _ = self._whiten(reference)
        return sums.start_sums(centre, weights, reference.size)

    def advance(
        self, state: State, model: Model, sample: Sample, filtered: Filtered, threshold: float
    ) -> Floats:
        totals = sums.add_to_sums(state, self._watched(filtered))
        return weighted_norms(totals, state["clock"], self.gamma, self.norm == "euclidean")

    def open_end(self, size: int) -> OpenEnd:
        return sums.open_end_by_scaling(size, self.gamma)

    def limit_law(self, reference: Reference, horizon: int | None) -> MotionLaw:
        _, weights, covariance = self._whiten(reference)
        variance = float(np.trace(weights[0] @ covariance[0] @ weights[0].T))
        scale = sums.elapsed_share(reference.size, horizon) ** (0.5 - self.gamma)
        if self.projection is not None:
            # Along a direction in which the baseline is flat, the paper's scale is all there is.
            nominal = math.hypot(*self.projection)
            spread = math.sqrt(variance) if variance > 1e-6 * nominal**2 else nominal
            return MotionLaw(1, self.gamma, scale * spread)
        rank = max(round(variance), 1)
        if self.norm == "max":
            return MotionLaw(1, self.gamma, scale, copies=rank)
        return MotionLaw(rank, self.gamma, scale)

    def _watched(self, filtered: Filtered) -> Floats:
        residuals = filtered.residuals
        if self.watch == "mean":
            return residuals
        return np.concatenate([residuals, residuals * residuals - filtered.variances], axis=-1)

    def _whiten(self, reference: Reference) -> tuple[Floats, Floats, Floats]:
        """The baseline's mean, the weights that give the sums, and the baseline's covariance."""
        model, vectors = reference.model, self._watched(reference.filtered)
        columns = vectors.shape[2]
        centre = vectors.mean(axis=1)
        centred = vectors - centre[:, None]
        degrees = max(reference.size - len(model.names) // model.width, 1)
        covariance = np.swapaxes(centred, 1, 2) @ centred / degrees

        # A flat column gets a tiny variance of its own, so that its first move is an alarm.
        level = np.abs(reference.filtered.means).mean(axis=1)
        least = _FLAT * np.tile(1.0 + level * level, columns // model.width)
        moving = np.diagonal(covariance, axis1=1, axis2=2) > least
        covariance = covariance * moving[:, :, None] * moving[:, None, :]
        weights = whitener(covariance + np.eye(columns) * (least * ~moving)[:, None])
        if self.norm == "euclidean":
            return centre, weights, covariance

        # The other norms depend on the root taken: the paper's is symmetric in the user's units.
        units = np.ones(columns)
        units[: len(model.scale)] = model.scale / model.scale.mean()
        left, _, right = np.linalg.svd(weights / units)
        weights = np.swapaxes(left @ right, 1, 2) @ weights
        if self.projection is None:
            return centre, weights, covariance
        return centre, np.array([self.projection]) @ weights, covariance


@kernel
def weighted_norms(totals: Floats, clock: Floats, gamma: float, euclidean: bool) -> Floats:
    """The statistics of further sums. `clock` is the baseline's size and the count so far."""
    paths, steps, coordinates = totals.shape
    statistics = np.empty((paths, steps))
    for step in range(steps):
        clock[1] += 1.0
        weight = clock[1] / math.sqrt(clock[0]) * (1.0 - clock[0] / clock[1]) ** gamma
        for path in range(paths):
            norm = 0.0
            for k in range(coordinates):
                total = totals[path, step, k]
                norm = norm + total * total if euclidean else max(norm, abs(total))
            statistics[path, step] = (math.sqrt(norm) if euclidean else norm) / weight
    return statistics
