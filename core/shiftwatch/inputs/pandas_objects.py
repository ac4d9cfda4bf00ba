"""Reads pandas objects, without importing pandas: it is optional."""

import sys
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from shiftwatch.errors import DataError

_CURES = {
    "times": "make them the index with set_index()",
    "durations": "convert them with .dt.total_seconds()",
    "text": "convert it with pandas.to_numeric()",
}


def is_pandas(given: object, *kinds: str) -> bool:
    """Whether it is of one of these pandas classes. Nothing can be until pandas is imported."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, tuple(getattr(pandas, kind) for kind in kinds))


def is_na(value: object) -> bool:
    """Whether it is `pandas.NA`."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and value is pandas.NA


def index_times(values: Any, first: int) -> Any:
    """The index of a Series or a DataFrame if it holds times, and otherwise None."""
    if not is_pandas(values, "Series", "DataFrame"):
        return None
    index = values.index
    if index.inferred_type not in ("datetime64", "datetime", "date", "period"):
        return None
    for row in np.flatnonzero(index.isna())[:1]:
        raise DataError(
            f"the time of observation {first + row} is NaT in the index; give it a time, or drop "
            "such rows with data[data.index.notna()]"
        )
    return index


def order_advice(times: Any) -> str:
    """The end of a message about these times being out of order."""
    if not is_pandas(times, "DatetimeIndex") or times.is_monotonic_increasing:
        return ""
    if times.tz or times.is_monotonic_decreasing:
        return "; use sort_index()"
    return "; use sort_index(), or at a clock change tz_localize(ZONE, ambiguous='infer')"


def period_starts(times: Any) -> Any:
    """A period, or a column of them, as the times at which they start. Anything else as it is."""
    if is_pandas(times, "Period"):
        return times.start_time
    if is_pandas(getattr(times, "dtype", None), "PeriodDtype"):
        return getattr(times, "array", times).to_timestamp()
    return times


def require_numbers(given: Any, what: str) -> None:
    """Refuse a column of times or text by its name. numpy would turn some times into numbers."""
    if not is_pandas(given, "DataFrame"):
        if held := _non_numbers(given):
            raise DataError(f"{what} must be numbers, not {held}; {_CURES[held]}")
        return
    for name, column in given.items():
        if held := _non_numbers(column):
            raise DataError(
                f"column {name!r} of the {what} holds {held}; select the columns of numbers, or "
                + _CURES[held]
            )


def _non_numbers(column: Any) -> str | None:
    if column.dtype.kind in "fiub":
        return None
    # One stray entry among numbers is better named by its place, which the caller does.
    sample = next(iter(column.dropna()), None)
    if isinstance(sample, date) or is_pandas(sample, "Period"):
        return "times"
    if isinstance(sample, timedelta):
        return "durations"
    return "text" if isinstance(sample, str | bytes) else None


def named_columns(covariates: Any, names: tuple[str, ...] = ()) -> Any:
    """Covariates as something that maps names to columns. `names` are those that are expected."""
    if is_pandas(covariates, "Series"):
        if covariates.name is None and len(names) != 1:
            raise DataError("a Series of covariates needs a name; use .rename('its name')")
        return {names[0] if covariates.name is None else covariates.name: covariates}
    if is_pandas(covariates, "DataFrame") and not covariates.columns.is_unique:
        repeated = covariates.columns[covariates.columns.duplicated()][0]
        raise DataError(f"the covariates have two columns named {repeated!r}; drop or rename one")
    return covariates


def require_aligned(values: Any, times: Any, covariates: Any) -> None:
    """Rows are paired by position, so all that have an index must have the same one."""
    parts = {"the values": values, "the times": times}
    if isinstance(covariates, Mapping):
        parts |= {f"covariate {name!r}": column for name, column in covariates.items()}
    else:
        parts["the covariates"] = covariates
    indexes = [
        (what, part.index) for what, part in parts.items() if is_pandas(part, "Series", "DataFrame")
    ]
    for what, index in indexes[1:]:
        if not _same_labels(indexes[0][1], index):
            raise DataError(
                f"the index of {what} differs from that of {indexes[0][0]}; align them with "
                ".reindex(), or pass .to_numpy() to pair the rows by position"
            )


def _same_labels(one: Any, other: Any) -> bool:
    # `equals` tells apart the same instants in two zones.
    if getattr(one, "tz", None) and getattr(other, "tz", None):
        other = other.tz_convert(one.tz)
    return bool(one.equals(other))
