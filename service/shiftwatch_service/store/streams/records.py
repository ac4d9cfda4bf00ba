"""Packs an observation and its step into one compact log record, and back."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from operator import add
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from shiftwatch.base.series import from_microseconds, to_microseconds
from shiftwatch.events import Level, Phase, Step
from shiftwatch_service.errors import FormatError
from shiftwatch_service.schemas.streams import Observed, StreamAlarm, StreamStep
from shiftwatch_service.store.streams.compression import compressed, decompressed

# Both tables are part of the format: add at the end only. There is room for eight columns.
_PHASES: tuple[Phase, ...] = ("learning", "monitoring", "stopped")
_COLUMNS = ("value", "expected", "statistic", "threshold")

_PHASE_BITS, _HAS_TIME = 0b011, 0b100
_NUMBER, _VECTOR = 1, 2

# The attribute of a step under each name of the record's JSON tail. Null and false are left out.
_IN_TAIL = {"alarm": "alarm", "refined": "refined", "outlier": "outlier"}

# Nearly all records are of a monitored number, with or without a time, and take a shorter way.
_PLAIN, _TIMED = struct.Struct("<BH4d"), struct.Struct("<BHq4d")
_MONITORING, _NUMBERS = _PHASES.index("monitoring"), 0b01010101
_WITH_TIME = _MONITORING | _HAS_TIME
_PLAIN_START = struct.pack("<BH", _MONITORING, _NUMBERS)
_TIMED_START = struct.pack("<BH", _WITH_TIME, _NUMBERS)
_LENGTH = struct.Struct("<I")


@dataclass(slots=True)
class Record:
    """A stored observation: enough to feed it to a monitor again, and to repeat the answer."""

    step: StreamStep
    covariates: dict[str, float] | None


class Columns(NamedTuple):
    """Observations as the arguments of `Monitor.extend`."""

    values: list[Level | None]
    times: list[datetime | None] | None
    covariates: dict[str, list[float | None]]

    @classmethod
    def of_batch(cls, batch: Sequence[Observed]) -> "Columns":
        return cls._of(
            [item.value for item in batch],
            [item.time for item in batch],
            [item.covariates for item in batch],
        )

    @classmethod
    def of_log(cls, first: int, records: Sequence[bytes]) -> "Columns":
        """What the records from index `first` on were made from."""
        rows = [_observation(index, packed) for index, packed in enumerate(records, first)]
        return cls._of(*([row[column] for row in rows] for column in range(3)))

    @classmethod
    def _of(cls, values: list[Any], times: list[Any], covariates: list[Any]) -> "Columns":
        names = set().union(*filter(None, covariates))
        columns = {name: [(given or {}).get(name) for given in covariates] for name in names}
        return cls(values, times if any(times) else None, columns)


def _observation(index: int, packed: bytes) -> tuple[Any, ...]:
    if len(packed) == _PLAIN.size and packed.startswith(_PLAIN_START):
        return _PLAIN.unpack(packed)[2], None, None
    if len(packed) == _TIMED.size and packed.startswith(_TIMED_START):
        _, _, time, value, _, _, _ = _TIMED.unpack(packed)
        with suppress(OverflowError):
            return value, from_microseconds(time), None
    record = unpack(index, packed)
    return record.step.value, record.step.time, record.covariates


def joined(records: Sequence[bytes]) -> bytes:
    """Records as one argument of a script, each after its length."""
    lengths = map(_LENGTH.pack, map(len, records))
    return b"".join(map(add, lengths, records))


def pack_all(steps: Sequence[Step], batch: Sequence[Observed]) -> list[bytes]:
    """As `pack` does each; nearly all take a shorter way."""
    records, plain, timed = [], _PLAIN.pack, _TIMED.pack
    for step, given in zip(steps, batch, strict=True):
        value, expected = step.value, step.expected
        # Only a monitored observation has an expected value, and then a statistic and a threshold.
        if (
            type(expected) is not float
            or step.alarm
            or step.refined
            or step.outlier
            or given.covariates
        ):
            record = pack(step, given.covariates)
        elif step.time is None:
            record = plain(_MONITORING, _NUMBERS, value, expected, step.statistic, step.threshold)
        else:
            time = to_microseconds(step.time)
            record = timed(
                _WITH_TIME, _NUMBERS, time, value, expected, step.statistic, step.threshold
            )
        records.append(record)
    return records


def pack(step: Step, covariates: dict[str, float] | None) -> bytes:
    """The record without its index, which is the log entry's id."""
    flags, shapes, body = _PHASES.index(step.phase), 0, b""
    if step.time is not None:
        flags |= _HAS_TIME
        body += struct.pack("<q", to_microseconds(step.time))
    for position, name in enumerate(_COLUMNS):
        column = getattr(step, name)
        if isinstance(column, list):
            shapes |= _VECTOR << 2 * position
            body += struct.pack(f"<H{len(column)}d", len(column), *column)
        elif column is not None:
            shapes |= _NUMBER << 2 * position
            body += struct.pack("<d", column)
    tail = {name: held for name, field in _IN_TAIL.items() if (held := getattr(step, field))}
    if covariates:
        tail["covariates"] = covariates
    if tail:
        body += compressed(to_json(tail)) if step.alarm or step.refined else to_json(tail)
    return struct.pack("<BH", flags, shapes) + body


def unpack(index: int, packed: bytes) -> Record:
    try:
        return _unpack(index, packed)
    except (struct.error, ValueError, TypeError, LookupError, OverflowError) as error:
        raise FormatError(f"the stored record of observation {index} is damaged") from error


def _unpack(index: int, packed: bytes) -> Record:
    flags, shapes = struct.unpack_from("<BH", packed)
    offset = 3
    found: dict[str, Any] = {}
    if flags & _HAS_TIME:
        found["time"] = from_microseconds(struct.unpack_from("<q", packed, offset)[0])
        offset += 8
    for position, name in enumerate(_COLUMNS):
        shape = shapes >> 2 * position & 0b11
        if shape == _NUMBER:
            (found[name],) = struct.unpack_from("<d", packed, offset)
            offset += 8
        elif shape == _VECTOR:
            (size,) = struct.unpack_from("<H", packed, offset)
            found[name] = list(struct.unpack_from(f"<{size}d", packed, offset + 2))
            offset += 2 + 8 * size
    covariates = None
    if offset < len(packed):
        tail = dict(from_json(decompressed(packed[offset:])))
        covariates = tail.pop("covariates", None)
        found.update({_IN_TAIL[name]: held for name, held in tail.items()})
        for name in found.keys() & {"alarm", "refined"}:
            found[name] = StreamAlarm.model_validate(found[name])
    return Record(StreamStep(index, _PHASES[flags & _PHASE_BITS], **found), covariates)


def pack_alarm(alarm: StreamAlarm) -> bytes:
    return compressed(to_json(alarm))


def unpack_alarm(packed: bytes) -> StreamAlarm:
    try:
        return StreamAlarm.model_validate_json(decompressed(packed))
    except ValueError as error:
        raise FormatError("a stored alarm is damaged") from error
