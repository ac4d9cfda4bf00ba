"""A stretch of a stream in the user's units, as plain arrays."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from shiftwatch.base.arrays import Floats, Ints

NO_TIME = int(np.iinfo(np.int64).min)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_microseconds(time: datetime) -> int:
    """Microseconds since 1970 of a time that has a zone."""
    span = time - EPOCH  # Dividing it by a microsecond would take twice as long.
    return (span.days * 86_400 + span.seconds) * 1_000_000 + span.microseconds


def from_microseconds(microseconds: int) -> datetime | None:
    """The UTC time, or None for `NO_TIME`."""
    return None if microseconds == NO_TIME else EPOCH + _MICROSECOND * microseconds


def to_datetimes(microseconds: Ints) -> list[datetime | None]:
    """`from_microseconds` of each."""
    # To numpy, `NO_TIME` is not a time, and it becomes None.
    spans = microseconds.view("timedelta64[us]").tolist()
    return [None if span is None else EPOCH + span for span in spans]


@dataclass(frozen=True, slots=True)
class Series:
    """One row for each observation that has a value.

    A missing observation has no row. It shows as a jump in `indexes`, and in the position, which
    is the first column of `inputs` and counts the stream's steps. The other columns are the
    covariates.
    """

    values: Floats  # [rows, components]
    inputs: Floats  # [rows, 1 + covariates]
    indexes: Ints
    times: Ints  # microseconds, or NO_TIME

    @classmethod
    def blank(cls, rows: int, dimension: int, inputs: int) -> "Series":
        """Rows of zeros, to be written."""
        indexes, times = np.zeros(rows, dtype=np.int64), np.zeros(rows, dtype=np.int64)
        return cls(np.zeros((rows, dimension)), np.zeros((rows, inputs)), indexes, times)

    def __len__(self) -> int:
        return len(self.indexes)

    def __getitem__(self, rows: slice | Ints) -> "Series":
        if isinstance(rows, slice):
            return Series(
                self.values[rows], self.inputs[rows], self.indexes[rows], self.times[rows]
            )
        values, inputs = self.values.take(rows, axis=0), self.inputs.take(rows, axis=0)
        return Series(values, inputs, self.indexes[rows], self.times[rows])

    @property
    def dimension(self) -> int:
        """How many components an observation has."""
        return int(self.values.shape[1])

    @property
    def positions(self) -> Floats:
        """Each row's step in the stream. Unlike indexes, these never repeat."""
        return self.inputs[:, 0]

    def then(self, later: "Series") -> "Series":
        """These rows, followed by others."""
        return Series(
            np.concatenate([self.values, later.values]),
            np.concatenate([self.inputs, later.inputs]),
            np.concatenate([self.indexes, later.indexes]),
            np.concatenate([self.times, later.times]),
        )

    def row_at(self, position: float) -> int:
        """The first row at or after this position."""
        return int(np.searchsorted(self.positions, position))

    def time_at(self, row: int) -> datetime | None:
        """The time of a row, if it has one."""
        return from_microseconds(int(self.times[row]))

    def row_of(self, index: int) -> int:
        """The first row at or after the observation with this index."""
        return int(np.searchsorted(self.indexes, index))
