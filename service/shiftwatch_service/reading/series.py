"""Reads a file, or a pipe as it fills, into observations."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, TypeVar

from shiftwatch_service.reading.columns import choose_columns, label
from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.numbers import detect_decimal_mark, parse_number
from shiftwatch_service.reading.options import Limits, ReadOptions
from shiftwatch_service.reading.table import SAMPLE_LINES, Row, Table, find_table, split_rows
from shiftwatch_service.reading.text import decode_lines
from shiftwatch_service.reading.times import detect_date_order, parse_time
from shiftwatch_service.wording import counted

NO_DATA = "the input has no rows of numbers; it should be CSV or TSV, with one observation a row"

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Observation:
    """One row of the input; `line` counts from 1."""

    line: int
    value: float | list[float] | None
    time: datetime | None
    covariates: dict[str, float]


@dataclass(frozen=True)
class Series:
    """Observations, with the names of their value columns and what a user should be told."""

    columns: list[str]
    rows: list[Observation]
    notices: list[str]


def read_series(data: bytes, options: ReadOptions, limits: Limits | None = None) -> Series:
    """Every observation of a file, oldest first, or else an error."""
    notices: list[str] = []
    lines = [line for batch in decode_lines([data], options.encoding, notices) for line in batch]
    table = find_table(lines)
    if table is None:
        raise ReadError(NO_DATA)
    if limits and len(table.rows) > limits.rows:
        raise ReadError(f"the input has more than {limits.rows:,} rows")
    parser = _RowParser(table, options, notices)
    series = [parser.parse(row) for row in table.rows]
    times = [observation.time for observation in series if observation.time]
    if times and times[0] > times[-1] and all(one >= other for one, other in pairwise(times)):
        notices.append("the newest row is first, so the rows were read from the last to the first")
        series.reverse()
    _check_order(series)
    blank = table.rows[-1].line - table.rows[0].line + 1 - len(series)
    if blank and len(table.names) == 1:
        notices.append(f"skipped {counted(blank, 'blank line')}; write NA for a missing value")
    if missing := sum(observation.value is None for observation in series):
        notices.append(f"found {counted(missing, 'missing value')}")
    if repeats := sum(one == other for one, other in pairwise(times)):
        notices.append(f"found {counted(repeats, 'repeated time')}, and kept the rows in order")
    return Series(parser.names, series, notices)


def follow_series(chunks: Iterable[bytes], options: ReadOptions) -> Iterator[Series]:
    """The observations of standard input, in batches as they arrive.

    The lines that are there with the first row of data settle the layout. A bad line ends the
    series, after the good lines before it.
    """
    notices: list[str] = []
    batches = decode_lines(chunks, options.encoding, notices)
    opening: list[str] = []
    table = None
    while table is None:
        lines = next(batches, None)
        if lines is None or len(opening) > SAMPLE_LINES:
            raise ReadError(NO_DATA)
        opening += lines
        table = find_table(opening)
    parser = _RowParser(table, options, notices)
    last: list[Observation] = []
    for rows in _row_batches(table, batches, len(opening) + 1):
        good: list[Observation] = []
        try:
            for row in rows:
                observation = parser.parse(row)
                _check_order([*last, observation])
                last = [observation]
                good.append(observation)
        except ReadError:
            yield Series(parser.names, good, notices[:])
            raise
        yield Series(parser.names, good, notices[:])
        notices.clear()


def as_columns(series: list[Observation]) -> dict[str, Any]:
    """The `values`, `times` and `covariates` arguments of the core's functions."""
    first = series[0]
    covariates = {name: [row.covariates[name] for row in series] for name in first.covariates}
    return {
        "values": [row.value for row in series],
        "times": [row.time for row in series] if first.time else None,
        "covariates": covariates or None,
    }


def locate(message: str, chunk: list[Observation], first_index: int) -> str:
    """Name the input's line in a message about a place in a batch, or in a stream."""
    message = re.sub(r"^observations\[(\d+)\]", lambda m: f"line {chunk[int(m[1])].line}", message)
    if message.startswith("line "):
        return message
    if match := re.search(r"observation (\d+)", message, re.IGNORECASE):
        position = int(match[1]) - first_index
        if 0 <= position < len(chunk):
            return f"line {chunk[position].line}: {message}"
    return message


def _row_batches(table: Table, batches: Iterator[list[str]], line: int) -> Iterator[Iterable[Row]]:
    yield table.rows
    for lines in batches:
        yield split_rows(lines, table.delimiter, line)
        line += len(lines)


def _check_order(series: list[Observation]) -> None:
    for one, other in pairwise(series):
        if one.time and other.time and other.time < one.time:
            raise ReadError(
                f"line {other.line}: its time, {other.time.isoformat()}, is before that of line "
                f"{one.line}; sort the rows by time, or pass --time-column none"
            )


def _refuse_spaced_columns(rows: list[Row]) -> None:
    if all(" " in row.cell(0) for row in rows):
        raise ReadError(
            f"line {rows[0].line}: {rows[0].cell(0)[:60]!r} may be several columns; separate them "
            "with commas or tabs, or pass --decimal if the spaces only group thousands"
        )


class _RowParser:
    """Reads every row by the conventions of a table's first rows."""

    def __init__(self, table: Table, options: ReadOptions, notices: list[str]) -> None:
        if table.titles:
            notices.append(f"skipped {counted(len(table.titles), 'line')} of text above the header")
        self._table = table
        self._columns = columns = choose_columns(table, options, notices)
        self.names = [table.names[n] or f"column {n + 1}" for n in columns.values]
        numeric = [*columns.values, *columns.covariates.values()]
        self._last_used = max(numeric + columns.time)
        self._mark = options.decimal or detect_decimal_mark(self._cells(numeric), table.delimiter)
        if len(table.names) == 1 and not options.decimal:
            _refuse_spaced_columns(table.rows)
        self._order = options.date_order or detect_date_order(self._cells(columns.time[:1]))

    def parse(self, row: Row) -> Observation:
        width = len(self._table.names)
        if any(row.cells[width:]) or len(row.cells) <= self._last_used:
            raise ReadError(
                f"line {row.line} has {counted(len(row.cells), 'cell')}, but the table has "
                f"{counted(width, 'column')}; check its delimiters and quotes"
            )
        covariates = {
            name: self._required(row, position, "a covariate needs a value in every row")
            for name, position in self._columns.covariates.items()
        }
        return Observation(row.line, self._value(row), self._time(row), covariates)

    def _value(self, row: Row) -> float | list[float] | None:
        positions = self._columns.values
        numbers = [self._number(row, position) for position in positions]
        if len(numbers) == 1 or all(number is None for number in numbers):
            return numbers[0]
        rule = "the columns of one observation must be all present or all missing"
        return [self._required(row, position, rule) for position in positions]

    def _time(self, row: Row) -> datetime | None:
        if not (positions := self._columns.time):
            return None
        cell = " ".join(row.cells[position] for position in positions)
        return self._read(row, positions[0], cell, lambda text: parse_time(text, self._order))

    def _number(self, row: Row, position: int) -> float | None:
        cell = row.cells[position]
        return self._read(row, position, cell, lambda text: parse_number(text, self._mark))

    def _required(self, row: Row, position: int, rule: str) -> float:
        number = self._number(row, position)
        if number is None:
            raise ReadError(f"{self._place(row, position)} is missing; {rule}")
        return number

    def _read(self, row: Row, position: int, cell: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(cell)
        except ValueError as error:
            raise ReadError(f"{self._place(row, position)}: {cell[:60]!r} {error}") from error

    def _place(self, row: Row, position: int) -> str:
        return f"line {row.line}, {label(self._table, position)}"

    def _cells(self, positions: list[int]) -> Iterator[tuple[int, str]]:
        return ((row.line, row.cell(n)) for row in self._table.rows for n in positions)
