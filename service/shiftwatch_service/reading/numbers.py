"""Reads numbers, with a decimal point or comma and any thousands separator."""

import math
import re
from collections.abc import Iterable

from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.options import DecimalMark

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
SPELLINGS = str.maketrans({"\u2212": "-", **dict.fromkeys("\u00a0\u202f\u2009\u2019'", " ")})


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[ {separator}]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


PATTERNS = {DecimalMark.POINT: _pattern(".", ","), DecimalMark.COMMA: _pattern(",", ".")}
TO_PLAIN = {
    DecimalMark.POINT: str.maketrans("", "", " ,"),
    DecimalMark.COMMA: str.maketrans(",", ".", " ."),
}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return any(_read(cell, mark) is not None for mark in DecimalMark)


def parse_number(cell: str, mark: DecimalMark) -> float | None:
    """The cell's number, or `None` if it is missing. A `ValueError` says what else it is."""
    if is_missing(cell):
        return None
    number = _read(cell, mark)
    if number is None and is_number(cell):
        raise ValueError(f"does not have a decimal {mark}; mend it, or pass --decimal")
    if number is None or not math.isfinite(number):
        raise ValueError("is not a finite number; mend it, or write NA for a missing value")
    return number


def detect_decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> DecimalMark:
    """The mark shown by the first of the (line, cell) pairs that can be read only one way."""
    doubtful = None
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        point, comma = _read(cell, DecimalMark.POINT), _read(cell, DecimalMark.COMMA)
        if (point is None) != (comma is None):
            return DecimalMark.COMMA if point is None else DecimalMark.POINT
        # 1.234 is in doubt only among semicolons, which go with decimal commas.
        if point != comma and ("," in cell or delimiter == ";"):
            doubtful = doubtful or f"line {line}: {cell!r} may be {point:g} or {comma:g}"
    if doubtful:
        raise ReadError(f"{doubtful}; pass --decimal point or --decimal comma")
    return DecimalMark.POINT


def _read(cell: str, mark: DecimalMark) -> float | None:
    if cell.isdecimal():
        return float(cell)
    cell = cell.translate(SPELLINGS)
    return float(cell.translate(TO_PLAIN[mark])) if PATTERNS[mark].fullmatch(cell) else None
