"""What a user can say about a file, where the file itself leaves it open."""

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
