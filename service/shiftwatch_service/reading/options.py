"""What a user can say about a file, where the file itself leaves it open, and its limits."""

import sys
from dataclasses import dataclass
from enum import StrEnum


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


@dataclass(frozen=True)
class ReadOptions:
    """`None`, or no names, leaves a choice to be made from the file."""

    columns: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    time_column: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Limits:
    """How much an input may hold. A workbook or a JSON file can be small and yet unfold to much."""

    rows: int = sys.maxsize
    cells: int = 100_000_000
    unpacked_bytes: int = 2**31
