"""What a user can say about a file, where the file itself leaves it open, and its limits."""

import sys
from dataclasses import dataclass
from enum import StrEnum

from shiftwatch_service.reading.errors import ReadError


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
    timezone: str | None = None
    """The zone of times that have no offset. Without one they are UTC."""
    config_timezone: str = "UTC"
    """The monitor's zone. It settles nothing, but a user may think that it does."""

    @property
    def names(self) -> list[str]:
        """The names that the header is expected to have."""
        return [*self.columns, *self.covariates]


@dataclass(frozen=True)
class Limits:
    """How much an input may hold. A workbook or a JSON file can be small and yet unfold to much."""

    rows: int = sys.maxsize
    cells: int = 100_000_000
    unpacked_bytes: int = 2**31

    def check_rows(self, count: int) -> None:
        if count > self.rows:
            raise ReadError(
                f"the input has more than {self.rows:,} rows; `shiftwatch replay` takes more"
            )

    def check_cells(self, count: int) -> None:
        if count > self.cells:
            raise ReadError(
                f"the input spans more than {self.cells:,} cells; save only the columns needed"
            )

    def check_unpacked(self, size: int) -> None:
        if size > self.unpacked_bytes:
            raise ReadError(
                f"the workbook unpacks to more than {self.unpacked_bytes // 2**20:,} MiB; "
                "save the sheet as CSV"
            )
