"""Checks what callers pass as observations, and turns it into arrays. Nothing is half-accepted."""

import math
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import chain
from numbers import Real
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats, Ints
from shiftwatch.base.series import NO_TIME, Series, from_microseconds, to_microseconds
from shiftwatch.errors import DataError, TimeOrderError
from shiftwatch.inputs import pandas_objects
from shiftwatch.models.base import ModelSpec

MOST_COMPONENTS = 12
LARGEST = 1e150
"""Models take a value beyond +-this as this, so that its square is still a number."""

PLAIN_NUMBERS: frozenset[type] = frozenset(
    {int, float, *(np.dtype(code).type for code in "bhilqBHILQefd")}
)
"""Types that are numbers beyond doubt. Others are looked at one value at a time."""
RANGES = {
    "real": (-LARGEST, LARGEST, False),
    "positive": (0.0, LARGEST, False),
    "count": (0.0, 2.0**53, True),
    "binary": (0.0, 1.0, True),
}
"""The least and the most that a model of each support takes as it is, and if it must be whole."""

_EARLIEST = to_microseconds(datetime.min.replace(tzinfo=UTC))
_LATEST = to_microseconds(datetime.max.replace(tzinfo=UTC))
_SUPPORTS = {
    "count": ("whole numbers from 0 to 2^53", "use model 'acd' or 'arma' ('var' for vectors)"),
    "binary": ("only 0 and 1", "use model 'ingarch' for counts"),
    "positive": ("no negative numbers", "use model 'arma' or 'regression'"),
}


class Batch(NamedTuple):
    """Checked observations, the missing ones included."""

    first: int
    """The index of the first."""
    values: Floats  # [observations, components]; a missing one is NaN throughout
    times: Ints
    covariates: Floats

    def series(self) -> Series:
        """The observations that have a value."""
        rows = np.flatnonzero(~np.isnan(self.values[:, 0]))
        inputs = np.empty((len(rows), 1 + self.covariates.shape[1]))
        inputs[:, 0], inputs[:, 1:] = self.first + rows, self.covariates[rows]
        values = np.minimum(np.maximum(self.values[rows], -LARGEST), LARGEST)
        return Series(values, inputs, self.first + rows, self.times[rows])


def read_batch(
    values: Any,
    times: Any,
    covariates: Any,
    model: ModelSpec,
    names: tuple[str, ...],
    *,
    first: int = 0,
    dimension: int | None = None,
    last_time: int = NO_TIME,
) -> Batch:
    """Check observations that follow `first` earlier ones, or raise a `DataError`.

    None is a missing value. So is NaN in a numpy or pandas container, which has no other way to
    say it; anywhere else NaN is more likely the result of a fault, and is refused.
    """
    covariates = pandas_objects.named_columns(covariates, names)
    pandas_objects.require_aligned(values, times, covariates)
    if times is None:
        times = pandas_objects.index_times(values, first)
    table = _read_values(values, first, dimension, model.support == "binary")
    check_support(table, range(first, first + len(table)), model)
    present = ~np.isnan(table[:, 0])
    stamps = _read_times(pandas_objects.period_starts(times), len(table), first, last_time)
    return Batch(first, table, stamps, _read_covariates(covariates, names, present, first))


def _as_numbers(given: Any, what: str) -> Any:
    """`_as_column` of what should be numbers."""
    if hasattr(given, "to_numpy") and hasattr(given, "isna"):
        pandas_objects.require_numbers(given, what)
    elif isinstance(given, np.ndarray) and given.dtype.kind in "mM":
        raise DataError(f"{what} must be numbers, not {given.dtype}")
    return _as_column(given, what)


def _as_column(given: Any, what: str) -> Any:
    """A list, or an array with NaN or None for what its container marks as missing."""
    if hasattr(given, "to_numpy") and hasattr(given, "isna"):
        array = given.to_numpy()
        return array if array.dtype.kind in "fiub" else np.where(given.isna(), None, array)
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), None, given.data)  # type: ignore[call-overload]
    if isinstance(given, np.ndarray) and given.ndim:
        return given
    unordered = isinstance(given, str | bytes | Mapping | set | frozenset | np.ndarray)
    if unordered or not isinstance(given, Iterable):
        raise DataError(f"{what} must be a list or an array, not {_show(given)}")
    return list(given)


def _show(value: object) -> str:
    text = "a huge number" if isinstance(value, int) and abs(value) > 10**40 else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _number(value: object, what: str, allow_truth: bool) -> float:
    if value is None or pandas_objects.is_na(value):
        return math.nan
    truth = isinstance(value, bool | np.bool_)
    # numpy counts a duration among its integers.
    numeric = isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64)
    if not (allow_truth if truth else numeric):
        raise DataError(f"{what} is {_show(value)}, which is not a number")
    try:
        number = float(value)  # type: ignore[arg-type]
    except (OverflowError, ValueError):
        number = math.inf
    if not math.isfinite(number):
        raise DataError(
            f"{what} is {_show(value)}, which is not finite; pass None (null) for a missing value"
        )
    return number


def plain_row(given: Any, kinds: frozenset[type], low: float, high: float) -> list[float] | None:
    """A short list, tuple or array as floats, if all are of these kinds and in range."""
    if type(given) is np.ndarray and given.dtype.kind in "fiu":
        given = given.tolist()
    if type(given) not in (list, tuple) or not kinds.issuperset(map(type, given)):
        return None
    try:
        numbers = list(map(float, given))
    except OverflowError:
        return None
    for number in numbers:
        if not low <= number <= high:
            return None
    return numbers


def _plain_table(column: list[Any], allow_truth: bool, dimension: int | None) -> Floats | None:
    """A list read in one go, or None if some entry needs a closer look."""
    kinds, width = set(map(type, column)), 1
    if kinds & {list, tuple} and kinds <= {list, tuple, NoneType}:
        widths = {len(entry) for entry in column if entry is not None}
        width = widths.pop()
        if widths or not width or width != (dimension or width):
            return None
        column = list(chain.from_iterable(entry or [None] * width for entry in column))
        kinds = set(map(type, column))
    if not kinds - PLAIN_NUMBERS <= ({NoneType, bool} if allow_truth else {NoneType}):
        return None
    try:
        table = np.array(column, np.float64)
    except OverflowError:
        return None
    if any(column[cell] is not None for cell in np.flatnonzero(~np.isfinite(table)).tolist()):
        return None
    return table.reshape(-1, width)


def _read_table(
    column: Any, first: int, what: str, allow_truth: bool, dimension: int | None
) -> Floats | list[list[float]]:
    """One row for each entry; rows from a list may yet differ in length."""
    if isinstance(column, np.ndarray) and column.dtype.kind in ("fiub" if allow_truth else "fiu"):
        if column.ndim > 2:
            raise DataError(f"an array of observations has 1 or 2 axes, not {column.ndim}")
        table = np.array(column[:, None] if column.ndim == 1 else column, np.float64, order="C")
        for row, _ in np.argwhere(np.isinf(table))[:1]:
            raise DataError(f"{what} {first + row} is infinite; use NaN for a missing value")
        return table
    if (plain := _plain_table(list(column), allow_truth, dimension)) is not None:
        return plain
    rows = []
    for index, entry in enumerate(column, first):
        nested = isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) > 0
        parts = entry if nested else [entry]
        rows.append([_number(part, f"{what} {index}", allow_truth) for part in parts])
    return rows


def _read_values(values: Any, first: int, dimension: int | None, allow_truth: bool) -> Floats:
    rows = _read_table(_as_numbers(values, "values"), first, "observation", allow_truth, dimension)
    if isinstance(rows, np.ndarray) and rows.shape[1] == (dimension or rows.shape[1] or 1):
        table = rows
    else:
        for index, row in enumerate(rows, first):
            if not len(row):
                raise DataError(f"observation {index} is empty; pass None for a missing value")
            if len(row) == 1 and math.isnan(row[0]):
                continue
            dimension = dimension or len(row)
            if len(row) != dimension:
                raise DataError(
                    f"observation {index} has {len(row)} components, but the stream has {dimension}"
                )
        table = np.empty((len(rows), dimension or 1))
        for slot, row in zip(table, rows, strict=True):
            slot[:] = row
    if table.shape[1] > 1:
        table[np.isnan(table).any(axis=1)] = math.nan
    return table


def check_support(table: Floats, indexes: range | Ints, model: ModelSpec) -> None:
    """Raise a `DataError` unless the model can take these values."""
    if not len(table):
        return
    width, first = table.shape[1], indexes[0]
    if width > 1 and not model.multivariate:
        raise DataError(
            f"observation {first} has {width} components, but model '{model.kind}' takes single "
            "numbers; use model 'var' or 'mingarch'"
        )
    if width > MOST_COMPONENTS:
        raise DataError(
            f"observation {first} has {width} components; the most is {MOST_COMPONENTS}"
        )
    if model.support == "real":
        return
    low, high, whole = RANGES[model.support]
    wrong = table < low
    if whole:
        wrong |= (table > np.floor(table)) | (table > high)
    if wrong.any():
        row, component = np.argwhere(wrong)[0]
        takes, cure = _SUPPORTS[model.support]
        raise DataError(
            f"observation {indexes[row]} is {table[row, component]:.15g}, but model "
            f"'{model.kind}' takes {takes}; {cure}"
        )


def read_time(time: object, index: int) -> datetime:
    """The time of this observation as a plain datetime in UTC, or a `DataError`."""
    moment = time
    try:
        if type(moment) is datetime:
            if moment.tzinfo is UTC:
                return moment
        elif isinstance(moment, str):
            moment = datetime.fromisoformat(moment.upper())
        elif isinstance(moment, np.datetime64):
            moment = moment.astype("datetime64[us]").item()
        else:
            moment = pandas_objects.period_starts(moment)
        if isinstance(moment, datetime):
            zone = UTC if moment.utcoffset() is None else moment.tzinfo
            if zone is not moment.tzinfo or type(moment) is not datetime:
                # Unlike `replace`, this is quick, and it leaves a subclass behind.
                moment = datetime.combine(moment, moment.time(), zone)
            return moment.astimezone(UTC)
        if isinstance(moment, date):
            return datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    except (ValueError, OverflowError, TypeError):
        pass
    raise DataError(
        f"the time of observation {index} is {_show(time)}, which is not a time; use a datetime "
        "or RFC 3339, such as 2024-05-01T12:00:00Z"
    )


def _numpy_stamps(times: Any) -> Ints | None:
    """A numpy or pandas column of times read in one go, or None if it needs a closer look."""
    if getattr(getattr(times, "dtype", None), "kind", None) != "M" or times.ndim != 1:
        return None
    framed = hasattr(times, "isna")  # In pandas, NaT marks a missing time.
    if not framed and type(times) is not np.ndarray:
        return None
    moments = times.to_numpy("datetime64[us]") if framed else times
    stamps: Ints = moments.astype("datetime64[us]").view(np.int64)
    known = stamps[stamps != NO_TIME] if framed else stamps
    return stamps if ((known >= _EARLIEST) & (known <= _LATEST)).all() else None


def _read_times(times: Any, count: int, first: int, last_time: int) -> Ints:
    if times is None:
        return np.full(count, NO_TIME, dtype=np.int64)
    stamps = _numpy_stamps(times)
    column = _as_column(times, "times") if stamps is None else stamps
    if len(column) != count:
        raise DataError(f"there are {count} values but {len(column)} times")
    if stamps is None:
        found = [
            NO_TIME if time is None else to_microseconds(read_time(time, index))
            for index, time in enumerate(column, first)
        ]
        stamps = np.array(found, dtype=np.int64)
    latest = np.maximum.accumulate(np.concatenate([[last_time], stamps]))[:-1]
    for row in np.flatnonzero((stamps < latest) & (stamps != NO_TIME))[:1]:
        given, reached = (from_microseconds(int(stamp[row])) for stamp in (stamps, latest))
        raise TimeOrderError(
            f"the time of observation {first + row}, {given:%Y-%m-%dT%H:%M:%S}Z, is out of order: "
            f"the stream has reached {reached:%Y-%m-%dT%H:%M:%S}Z"
            + pandas_objects.order_advice(times)
        )
    return stamps


def covariate_names(covariates: Any) -> list[Any]:
    """The keys of a mapping, the columns of a data frame, or the labels of one of its rows."""
    if covariates is None:
        return []
    if not hasattr(covariates, "keys"):
        raise DataError(f"covariates must map names to values, not be {_show(covariates)}")
    return list(covariates.keys())


def column_names(covariates: Any) -> list[Any]:
    """The names of covariates that come as columns, where a Series is one column."""
    return covariate_names(pandas_objects.named_columns(covariates))


def _read_covariates(covariates: Any, names: tuple[str, ...], present: Any, first: int) -> Floats:
    given = covariate_names(covariates)
    for name in given:
        if name not in names:
            raise DataError(f"unknown covariate {_show(name)}; the config lists {list(names)}")
    table = np.full((len(present), len(names)), math.nan)
    for slot, name in zip(table.T, names, strict=True):
        what = f"covariate '{name}' of observation"
        if name in given:
            rows = _read_table(
                _as_numbers(covariates[name], f"covariate '{name}'"), first, what, True, 1
            )
            alike = rows[:1] if isinstance(rows, np.ndarray) else rows
            if len(rows) != len(present) or any(len(row) != 1 for row in alike):
                raise DataError(
                    f"covariate '{name}' needs one number for each of {len(slot)} values"
                )
            slot[:] = np.clip(np.ravel(rows), -LARGEST, LARGEST)
        for row in np.flatnonzero(present & np.isnan(slot))[:1]:
            raise DataError(f"{what} {first + row} is missing; give it, or pass None as the value")
    return table
