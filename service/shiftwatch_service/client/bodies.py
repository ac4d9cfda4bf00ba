"""Turns what callers hold (lists, numpy, pandas) into the bodies of requests."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
from pydantic import BaseModel

from shiftwatch import DataError
from shiftwatch.base.series import NO_TIME, to_datetimes
from shiftwatch.config import parse_covariate_names
from shiftwatch.inputs.pandas_objects import is_na
from shiftwatch.inputs.validation import Batch, column_names, read_batch, read_time
from shiftwatch.models.gaussian import Var

Json = dict[str, Any]


def is_repeatable(observation: Json) -> bool:
    """Whether the service would know this observation if it came again."""
    return observation.get("index") is not None or observation.get("time") is not None


def observation_body(fields: Mapping[str, Any], place: int = 0) -> Json:
    """One observation in JSON's types. The service judges it."""
    if not isinstance(fields, Mapping):
        raise DataError(f"observation {place} must be a dict with `stream` and `value`")
    body = {name: plain(item) for name, item in fields.items() if name != "time"}
    if fields.get("time") is not None:
        body["time"] = read_time(fields["time"], place)
    return body


def plain(given: Any) -> Any:
    """A config or a value without the types that JSON lacks."""
    if given is None or isinstance(given, str | int | float):
        return given
    if is_na(given):
        return None
    if isinstance(given, BaseModel):
        return given.model_dump(mode="json")
    if isinstance(given, Decimal):
        return float(given)
    if type(given) is date:  # One of a config's `holidays`.
        return given.isoformat()
    if isinstance(given, Mapping):
        return {name: plain(item) for name, item in given.items()}
    if isinstance(given, list | tuple):
        return [plain(item) for item in given]
    if isinstance(given, np.ndarray | np.generic):
        return given.tolist()
    raise DataError(f"a {type(given).__name__} cannot be sent; use numbers, lists, dicts and None")


class Columns:
    """A series, checked as a whole by the library's rules before any of it is sent."""

    def __init__(self, values: Any, times: Any, covariates: Any, first_index: int | None) -> None:
        self._names = parse_covariate_names(column_names(covariates))
        self._first_index = first_index
        # A VAR takes real values of any dimension. The stream's own model is the service's to ask.
        self._batch: Batch = read_batch(
            values, times, covariates, Var(), self._names, first=first_index or 0
        )

    def whole(self) -> Json:
        """As an analysis takes it."""
        rows, timed = slice(None), (self._batch.times != NO_TIME).any()
        columns = zip(self._names, self._batch.covariates.T.tolist(), strict=True)
        return {
            "values": self._values(rows),
            "times": to_datetimes(self._batch.times) if timed else None,
            "covariates": {name: list(map(_or_null, column)) for name, column in columns} or None,
        }

    def batches(self, size: int) -> Iterator[list[Json]]:
        """As observations, `size` at a time. An empty series is one empty batch."""
        if self._first_index is None:
            self._refuse_shared_times()
        for start in range(0, max(1, len(self._batch.values)), size):
            yield self._observations(slice(start, start + size))

    def _refuse_shared_times(self) -> None:
        """At the start of a request, the second of two would be taken for a repeat of the first."""
        rows = np.flatnonzero(self._batch.times != NO_TIME)
        for place in np.flatnonzero(np.diff(self._batch.times[rows]) == 0)[:1]:
            raise DataError(
                f"observations {rows[place]} and {rows[place + 1]} have the same time; pass "
                "`first_index`, so that the service can tell them apart"
            )

    def _values(self, rows: slice) -> list[Any]:
        return [
            None if math.isnan(row[0]) else row if len(row) > 1 else row[0]
            for row in self._batch.values[rows].tolist()
        ]

    def _observations(self, rows: slice) -> list[Json]:
        times, covariates = to_datetimes(self._batch.times[rows]), self._batch.covariates[rows]
        bodies: list[Json] = [{"value": value} for value in self._values(rows)]
        for place, (body, time, row) in enumerate(zip(bodies, times, covariates, strict=True)):
            if self._first_index is not None:
                body["index"] = int(self._first_index + rows.start + place)
            if time:
                body["time"] = time
            if self._names:
                pairs = zip(self._names, row.tolist(), strict=True)
                body["covariates"] = {name: item for name, item in pairs if not math.isnan(item)}
        return bodies


def _or_null(number: float) -> float | None:
    return None if math.isnan(number) else number
