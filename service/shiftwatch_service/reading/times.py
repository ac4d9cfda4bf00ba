"""Reads dates and times in their usual spellings. One with no zone is taken as UTC."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal

from dateutil import parser

from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.options import DateOrder

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DIGITS = re.compile(r"(\d+)(\.\d*)?")
SHORT_DATE = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
NAMED_OFFSET = re.compile(r"(?:UTC|GMT)(?=[+-]\d)")
# Microseconds in one unit of an epoch time, by its count of digits: from 1973 to 2286.
EPOCH_UNITS = {
    digits: Decimal(10) ** exponent
    for shortest, exponent in [(9, 6), (12, 3), (15, 0), (18, -3)]
    for digits in (shortest, shortest + 1)
}


def is_time(cell: str) -> bool:
    for order in DateOrder:
        with suppress(ValueError):
            parse_time(cell, order)
            return True
    return False


def parse_time(cell: str, order: DateOrder | None) -> datetime:
    """The cell's time in UTC. A `ValueError` says why there is none."""
    if order is None and (match := SHORT_DATE.match(cell)):
        if not _reads_the_same_both_ways(match):
            raise ValueError("has its day, month and year in an unknown order; pass --date-order")
        order = DateOrder.DMY
    try:
        time = _from_digits(cell) if DIGITS.fullmatch(cell) else _from_text(cell, order)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, ArithmeticError) as error:
        raise ValueError(
            "is not a date; write it like 2024-03-31 or 2024-03-31T14:00:00+02:00, "
            "or pass --time-column none"
        ) from error


def detect_date_order(cells: Iterable[tuple[int, str]]) -> DateOrder | None:
    """The order of dates such as 01/02/2024 among (line, cell) pairs; `None` if it is moot."""
    doubtful = None
    for line, cell in cells:
        if not (match := SHORT_DATE.match(cell)) or _reads_the_same_both_ways(match):
            continue
        first, separator, second, year = match.groups()
        if len(year) == 4 and (separator == "." or int(first) > 12):
            return DateOrder.DMY
        if len(year) == 4 and int(second) > 12:
            return DateOrder.MDY
        doubtful = doubtful or f"line {line}: {cell!r} can be read as more than one date"
    if doubtful:
        raise ReadError(f"{doubtful}; pass --date-order dmy, mdy or ymd")
    return None


def _reads_the_same_both_ways(date: re.Match[str]) -> bool:
    return int(date[1]) == int(date[3]) and len(date[4]) == 4


def _from_digits(cell: str) -> datetime:
    """A year, a compact date or time, or the seconds (down to nanoseconds) since 1970."""
    digits = len(cell.partition(".")[0])
    if digits in EPOCH_UNITS:
        # 202403311400 as milliseconds would be in 1976; nobody means that.
        if digits == 12 and cell.startswith(("19", "20")):
            return datetime.fromisoformat(f"{cell[:8]}T{cell[8:]}")
        return EPOCH + timedelta(microseconds=int(Decimal(cell) * EPOCH_UNITS[digits]))
    if cell.isdecimal() and digits == 4 and "1500" <= cell <= "2200":
        return datetime(int(cell), 1, 1, tzinfo=UTC)
    if cell.isdecimal() and digits in (8, 14):
        return datetime.fromisoformat(f"{cell[:8]}T{cell[8:] or '00'}")
    raise ValueError(cell)


def _from_text(cell: str, order: DateOrder | None) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    if order and (match := SHORT_DATE.match(cell)):
        # Put in order here, because dateutil swaps a day and a month that do not fit.
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        year = int(parts["y"])
        if year < 100:
            year += 1900 if year >= 69 else 2000  # POSIX's rule for %y
        date = datetime(year, int(parts["m"]), int(parts["d"]), tzinfo=UTC).date()
        cell = f"{date} {cell[match.end() :]}"
    elif not re.search(r"\d{4}|\d[ -][^\W\d]{3,}[ -]\d", cell):
        raise ValueError(cell)
    # dateutil reads GMT+2 as POSIX does, with the sign reversed.
    cell = NAMED_OFFSET.sub(" ", cell)
    # It also fills gaps from a default, so two defaults show a year or a month to be absent.
    one, other = (
        parser.parse(cell, default=datetime(year, month, 1, tzinfo=UTC), tzinfos=_zone)
        for year, month in [(2000, 1), (2004, 3)]
    )
    if one != other:
        raise ValueError(cell)
    return one


def _zone(name: str | None, offset: int | None) -> tzinfo:
    """Refuse abbreviations such as CST, which stand for several zones."""
    if name and offset is None:
        raise ValueError(name)
    return timezone(timedelta(seconds=offset or 0))
