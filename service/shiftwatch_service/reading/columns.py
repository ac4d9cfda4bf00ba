"""Decides which columns hold the values, the times and the covariates."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.numbers import is_missing, is_number
from shiftwatch_service.reading.options import ReadOptions
from shiftwatch_service.reading.table import Table
from shiftwatch_service.reading.times import is_time

TIME_NAME = re.compile(
    r"(?:time|timestamp|date|datetime|ts|ds|t|epoch|unix|year|month|week|day)"
    r"(?:[ _]\(?(?:utc|s|ms|us|ns)\)?)?"
)
COUNTER_NAMES = frozenset({"", "#", "index", "idx", "i", "id", "row", "step", "unnamed: 0"})
CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?")
SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Columns:
    """Positions in a row. `time` has two when the date and the time of day are apart."""

    values: list[int]
    time: list[int]
    covariates: dict[str, int]


def choose_columns(table: Table, options: ReadOptions, notices: list[str]) -> Columns:
    values = [_find(table, name, "--column") for name in options.columns]
    covariates = {name: _find(table, name, "the covariate") for name in options.covariates}
    taken = [*values, *covariates.values()]
    for position in taken:
        if taken.count(position) > 1:
            raise ReadError(
                f"{label(table, position)} is named twice among --column and the covariates"
            )
    free = [position for position in range(len(table.names)) if position not in taken]
    time = _time_columns(table, free, options.time_column, notices)
    free = [position for position in free if position not in time]
    return Columns(values or [_value_column(table, free)], time, covariates)


def label(table: Table, position: int) -> str:
    name = table.names[position]
    return f"column {name!r}" if name else f"column {position + 1}"


def _find(table: Table, name: str, role: str) -> int:
    """The column with this name, in any letter case, or else with this number, from 1."""
    exact = [position for position, other in enumerate(table.names) if other == name]
    found = exact or [n for n, other in enumerate(table.names) if _fold(other) == _fold(name)]
    if len(found) > 1:
        raise ReadError(f"several columns are named {name!r}; give its number, from 1")
    if found:
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    known = _listing(table, list(range(len(table.names))))
    raise ReadError(f"{role} {name!r} is not in the input, whose columns are {known}")


def _time_columns(table: Table, free: list[int], name: str | None, notices: list[str]) -> list[int]:
    if name == "none":
        return []
    if name is not None:
        found = [_find(table, name, "--time-column")]
    else:
        found = [position for position in free if _holds_times(table, position)]
    if len(found) > 1:
        # A full date says more than the year that may stand beside it.
        found = [n for n in found if not all(map(is_number, _sample(table, n)))] or found
    if len(found) > 1:
        raise ReadError(
            f"the times may be in any of {_listing(table, found)}; choose with --time-column"
        )
    if not found:
        for position in free:
            if _has_time_name(table, position) and not _counts_rows(table, position):
                notices.append(
                    f"{label(table, position)} does not hold dates, so no times were read"
                )
        return []
    clocks = [n for n in free if _sample(table, n) and all(map(CLOCK.fullmatch, _sample(table, n)))]
    has_clock = any(":" in cell for cell in _sample(table, found[0]))
    return found + clocks if len(clocks) == 1 and not has_clock else found


def _holds_times(table: Table, position: int) -> bool:
    cells = _sample(table, position)[:20]
    if all(map(is_number, cells)) and not _has_time_name(table, position):
        return False
    if all(len(cell) == 4 for cell in cells) and len(set(cells)) < len(cells):
        return False  # A year that repeats is only a part of a date, as beside a week's number.
    return 2 * sum(map(is_time, cells)) >= len(cells) > 0


def _value_column(table: Table, free: list[int]) -> int:
    numeric = [position for position in free if any(map(is_number, _sample(table, position)))]
    if len(table.names) > 1:
        numeric = [
            position
            for position in numeric
            if not _has_time_name(table, position) and not _is_counter(table, position)
        ]
    # Failing that, a column whose first cells are all missing, or all wrong.
    candidates = numeric or [n for n in free if not any(map(is_number, _sample(table, n)))]
    if len(candidates) == 1:
        return candidates[0]
    if numeric:
        raise ReadError(
            f"the values may be in any of {_listing(table, numeric)}; choose with --column, "
            "and repeat it to watch several together"
        )
    known = _listing(table, list(range(len(table.names))))
    raise ReadError(f"found no column of values among {known}; choose one with --column")


def _is_counter(table: Table, position: int) -> bool:
    """Whether a column numbers the rows. A price index is named the same, but does not rise so."""
    cells = _sample(table, position)
    name = _fold(table.names[position])
    if name not in COUNTER_NAMES or not all(cell.isdecimal() for cell in cells):
        return False
    if not name:
        return position == 0 and len(cells) > 1 and _counts_rows(table, position)
    return all(int(one) < int(other) for one, other in pairwise(cells))


def _counts_rows(table: Table, position: int) -> bool:
    cells = _sample(table, position)
    return all(cell.isdecimal() for cell in cells) and all(
        int(other) - int(one) == 1 for one, other in pairwise(cells)
    )


def _has_time_name(table: Table, position: int) -> bool:
    return bool(TIME_NAME.fullmatch(_fold(table.names[position])))


def _sample(table: Table, position: int) -> list[str]:
    cells = (row.cell(position) for row in table.rows[:SAMPLE_ROWS])
    return [cell for cell in cells if not is_missing(cell)]


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _listing(table: Table, positions: list[int]) -> str:
    return ", ".join(label(table, position).removeprefix("column ") for position in positions)
