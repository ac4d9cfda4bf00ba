"""Calls a user's function on many observations at once, and checks what it returns."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.errors import ConfigError
from shiftwatch.models.base import Constraints, Evaluation, Frame, Model, Sample
from shiftwatch.models.custom import CustomSpec

_NUDGE = 6e-6  # the cube root of a float's precision, which suits a central difference
_CHUNK_CELLS = 500_000  # numbers in the largest array of one call


def _power_of_two(sizes: Floats) -> Floats:
    """Units that rescale without rounding, so that a function sees the very numbers given."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.where(sizes > 1e-300, sizes, 0.5))[1]))


class CustomModel(Model):
    """Lays observations out as records, and evaluates the user's function on many at once.

    A record is an observation, its lags and its covariates, in the user's units. Arrays of records
    and of parameters are [column, record], so that each argument is contiguous.
    """

    spec: CustomSpec

    def __init__(
        self, spec: CustomSpec, frame: Frame, role: str, function: Callable[..., Any]
    ) -> None:
        super().__init__(spec, frame)
        self._role, self._function = role, function
        self.names = tuple(spec.start)
        self.dropped = max((0, *spec.past_obs))
        self.watched = tuple((parameter, 0) for parameter in range(len(self.names)))
        self._lags = np.array(spec.past_obs, dtype=np.float64)

        self.location, self.scale = np.zeros(1), np.ones(1)
        if spec.support in ("real", "positive"):
            self.scale = _power_of_two(frame.spread)
        if spec.support == "real" and abs(frame.mean[0]) > 1e3 * frame.spread[0]:
            self.location = frame.mean  # near which the subtraction is exact
        start = np.array(list(spec.start.values()))
        self._unit = _power_of_two(np.abs(start))
        self._start = start / self._unit
        lower, upper = np.array(spec.limits()).T / self._unit
        self.constraints = Constraints.none(len(start))._replace(lower=lower, upper=upper)

    @abstractmethod
    def _sum(self, theta: Floats, records: Floats, firsts: Ints) -> Evaluation:
        """The contrast on runs of records, which begin at `firsts`."""

    @abstractmethod
    def _check_start(self, theta: Floats, records: Floats) -> None:
        """Raise a `ConfigError` unless a search can begin here."""

    def to_user_units(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.names)), np.diag(self._unit)

    def initial_state(self, theta: Floats) -> Floats:
        """The positions and values of the latest observations; at first, the baseline's mean."""
        state = np.empty((len(theta), 2, self.dropped))
        state[:, 0], state[:, 1] = -1.0 - 2.0 * self.dropped, self.frame.mean[0]
        return state

    def _sources(self, positions: Floats) -> Ints:
        """The row [lag, step] of each lag: the latest one that lies at least so far back."""
        wanted = positions[self.dropped :] - self._lags[:, None]
        return np.asarray(np.searchsorted(positions, wanted, side="right") - 1)

    def _records(self, sample: Sample, state: Floats | None = None) -> Floats:
        """Records [column, path, step] of further observations, updating `state` in place."""
        if sample.values.shape[2] > 1:  # simulated paths may bring their lags and covariates along
            rest = np.moveaxis(sample.values[..., 1:], 2, 0)
            return np.concatenate([self._observed(sample)[None], rest])
        observed, (paths, steps, _) = self._observed(sample), sample.values.shape
        state = self.initial_state(observed) if state is None else state
        positions = np.concatenate([state[0, 0], sample.inputs[:, 0]])
        values = np.hstack([state[:, 1], observed])
        state[:, 0], state[:, 1] = positions[steps:], values[:, steps:]
        past = np.moveaxis(values[:, self._sources(positions)], 1, 0)
        covariates = np.repeat(sample.inputs.T[1:, None], paths, axis=1)
        return np.concatenate([observed[None], past, covariates])

    def _observed(self, sample: Sample) -> Floats:
        return np.asarray(self.location[0] + self.scale[0] * sample.values[..., 0])

    def _flatten(self, theta: Floats, records: Floats) -> tuple[Floats, Floats]:
        """Each path's parameters beside each of its records."""
        return np.repeat(theta.T, records.shape[2], axis=1), records.reshape(len(records), -1)

    def starts(self, sample: Sample) -> Floats:
        start = self._start[None]
        self._check_start(*self._flatten(start, self._records(sample)[:, :1]))
        return np.array(start)

    def evaluate(self, theta: Floats, sample: Sample, segments: Ints) -> Evaluation:
        records, parts = self._records(sample), []
        longest = int((segments[:, 2] - segments[:, 1]).max())
        group = max(_CHUNK_CELLS // (longest * (len(self.names) ** 2 + len(records))), 1)
        for done in range(0, len(segments), group):
            paths, starts, stops = segments[done : done + group].T
            lengths = stops - starts
            firsts = np.cumsum(lengths) - lengths
            offsets = paths * records.shape[2] + starts - firsts
            rows = np.arange(lengths.sum()) + np.repeat(offsets, lengths)
            chosen = records.reshape(len(records), -1).take(rows, axis=1)
            thetas = np.repeat(theta[done : done + group].T, lengths, axis=1)
            with np.errstate(all="ignore"):
                parts.append(self._sum(thetas, chosen, firsts))
        loss, score, information = (
            np.ascontiguousarray(np.concatenate(part)) for part in zip(*parts, strict=True)
        )
        # A search may try parameters at which the function is undefined, and then backs away.
        lost = ~np.isfinite(loss + score.sum(axis=1) + information.sum(axis=(1, 2)))
        loss[lost], score[lost], information[lost] = np.inf, 0.0, 0.0
        return Evaluation(loss, score, information)

    def _value(self, theta: Floats, records: Floats) -> Floats:
        """The user's function at each record."""
        result = self._call(self._role, self._function, theta, records)
        return self._column(self._role, result, records.shape[1])

    def _slopes(self, theta: Floats, records: Floats) -> Floats:
        """Its derivatives [parameter, record]."""
        if self.spec.gradient is None:
            return self._differences(self._value, theta, records, _NUDGE)
        result = self._call("gradient", self.spec.gradient, theta, records)
        if not isinstance(result, Mapping) or set(result) != set(self.names):
            got = list(result) if isinstance(result, Mapping) else type(result).__name__
            raise self._fault("gradient", f"must return a dict of {list(self.names)}, not {got}")
        columns = [self._column("gradient", result[name], records.shape[1]) for name in self.names]
        return np.array(columns) * self._unit[:, None]

    def _differences(
        self,
        function: Callable[[Floats, Floats], Floats],
        theta: Floats,
        records: Floats,
        nudge: float,
    ) -> Floats:
        """Central differences by each parameter, which never step past a bound."""
        slopes = []
        for k, row in enumerate(theta):
            step = nudge * np.maximum(np.abs(row), 0.25)
            up, down = theta.copy(), theta.copy()
            up[k] = np.minimum(row + step, self.constraints.upper[k])
            down[k] = np.maximum(row - step, self.constraints.lower[k])
            with np.errstate(all="ignore"):
                slopes.append((function(up, records) - function(down, records)) / (up[k] - down[k]))
        return np.array(slopes)

    def _check_gradient(self, theta: Floats, records: Floats) -> None:
        """A wrong gradient would not fail: it would quietly lead to a wrong estimate."""
        slopes = self._slopes(theta, records)
        self._require(np.isfinite(slopes), slopes, theta, records, derivative=True)
        if self.spec.gradient is None:
            return
        numeric = self._differences(self._value, theta, records, _NUDGE)
        allowed = 0.01 * (np.abs(slopes) + np.abs(numeric))
        allowed += 1e-4 * np.abs(self._value(theta, records)) + 1e-3 * np.abs(numeric).mean()
        # A few records may sit on a kink, where the two differ by right.
        wrong = (np.abs(slopes - numeric) > allowed).mean(axis=1) > 0.25
        if wrong.any():
            name = self.names[int(np.argmax(wrong))]
            raise self._fault(
                "gradient", f"disagrees with finite differences of the {self._role} in '{name}'"
            )

    def _call(self, role: str, function: Callable[..., Any], theta: Floats, records: Floats) -> Any:
        params, records = theta * self._unit[:, None], records.view()
        params.flags.writeable = records.flags.writeable = False
        arguments: list[object] = [dict(zip(self.names, params, strict=True))]
        if self._role == "loss":
            arguments.append(records[0])
        arguments.append(dict(zip(self.spec.past_obs, records[1:], strict=False)))
        arguments.append(
            dict(zip(self.frame.covariates, records[1 + len(self._lags) :], strict=True))
        )
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except Exception as error:
            fault = f"raised {type(error).__name__}: {error}"
            if isinstance(error, KeyError):
                fault += (
                    f" (it is given the parameters {list(self.names)}, past_obs "
                    f"{list(self.spec.past_obs)} and the covariates {list(self.frame.covariates)})"
                )
            raise self._fault(role, fault) from error

    def _column(self, role: str, result: object, count: int) -> Floats:
        try:
            column = np.asarray(result)
        except ValueError:
            column = np.asarray(None)
        if column.dtype.kind not in "fiub":
            raise self._fault(role, f"returned a {type(result).__name__}, not real numbers")
        # A constant derivative is natural, but a single loss is a sum that was not asked for.
        if column.shape != (count,) and (column.ndim or role != "gradient"):
            raise self._fault(
                role,
                f"returned shape {column.shape} for arguments of shape ({count},); "
                "it must return one number for each observation",
            )
        return np.broadcast_to(column.astype(np.float64, copy=False), (count,))

    def _require(
        self, good: Any, found: Floats, theta: Floats, records: Floats, derivative: bool = False
    ) -> None:
        """Raise a `ConfigError` that shows the arguments of the first result that is not good."""
        if good.all():
            return
        where = tuple(np.argwhere(~good)[0])
        role, what = self._role, f"returned {found[where]:g}"
        if derivative:
            role = "gradient" if self.spec.gradient else role
            what = f"has a derivative of {found[where]:g} in '{self.names[where[0]]}'"
        labels = ["y", *(f"past[{lag}]" for lag in self.spec.past_obs), *self.frame.covariates]
        pairs = [
            *zip(self.names, theta[:, where[-1]] * self._unit, strict=True),
            *list(zip(labels, records[:, where[-1]], strict=True))[self._role != "loss" :],
        ]
        arguments = ", ".join(f"{label} = {value:.6g}" for label, value in pairs)
        raise self._fault(
            role,
            f"{what} at {arguments}; it must be finite, and for a mean within the support, "
            "on observed and simulated values alike, so mend it or its start and bounds",
        )

    def _fault(self, role: str, what: str) -> ConfigError:
        return ConfigError(f"the {role} function of model '{self.spec.name}' {what}")
