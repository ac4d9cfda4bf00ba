"""Splits lines into cells, and finds the delimiter and the header."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.numbers import is_missing, is_number
from shiftwatch_service.reading.times import is_time

# The comma is last, because it also occurs inside the cells of the other dialects.
DELIMITERS = "\t;|,"
ONE_COLUMN = "\x1f"
SAMPLE_LINES = 200
# A comment, or Excel's note of the delimiter. #N/A is a cell, and a lone # is a column's name.
REMARK = re.compile(r"#(?:$|[ #])|sep=.$")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The start of a file: `names` has "" for each column that no header names."""

    delimiter: str
    names: list[str]
    titles: list[Row]
    rows: list[Row]


def find_table(lines: list[str]) -> Table | None:
    """Split the first lines of a file; `None` if there is no row of data among them."""
    delimiter = _detect_delimiter(lines[:SAMPLE_LINES])
    rows = list(split_rows(lines, delimiter))
    start = next((n for n, row in enumerate(rows[:SAMPLE_LINES]) if _is_data(row)), None)
    if start is None:
        return None
    if start == 0:
        return Table(delimiter, [""] * len(rows[0].cells), [], rows)
    header = max(reversed(range(start)), key=lambda n: sum(map(bool, rows[n].cells)))
    return Table(delimiter, rows[header].cells, rows[:header], rows[header + 1 :])


def split_rows(lines: list[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are neither blank nor comments, with their cells trimmed."""
    # Strict parsing keeps an open quote from swallowing rows, but allows no space after a quote.
    padded_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    texts = ("" if REMARK.match(text) else padded_quote.sub('"', text) for text in lines)
    reader = csv.reader(
        (text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = first_line
    try:
        for cells in reader:
            row = Row(line, [cell.strip() for cell in cells])
            # A lone pair of quotes is how a file of one column spells an empty cell.
            if any(row.cells) or lines[line - first_line] == '""':
                yield row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ReadError(f"line {line} is not valid CSV ({error}); check its quotes") from error


def _is_data(row: Row) -> bool:
    """Whether a row has a number or a time, or only missing values. A label in front is a title."""
    if row.cell(0).endswith(":"):
        return False
    return all(map(is_missing, row.cells)) or any(is_number(c) or is_time(c) for c in row.cells)


def _detect_delimiter(lines: list[str]) -> str:
    """The delimiter that splits most lines. `csv.Sniffer` is misled by titles and lone columns."""
    lines = [line for line in lines if line.strip() and not REMARK.match(line)]
    for delimiter in DELIMITERS:
        widths = [len(next(csv.reader([line[:10_000]], delimiter=delimiter))) for line in lines]
        if delimiter == "," and _is_one_column_with_commas(lines):
            break
        if lines and (2 * sum(width > 1 for width in widths) > len(lines) or min(widths[-2:]) > 1):
            return delimiter
    return ONE_COLUMN


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Whether a single name stands above numbers such as 1,5."""
    cells = [line.strip() for line in lines]
    return (
        len(cells) > 1
        and "," not in cells[0]
        and all(is_number(cell) or is_missing(cell) for cell in cells[1:])
    )
