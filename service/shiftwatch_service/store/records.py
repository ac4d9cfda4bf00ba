"""Packs an observation and its step into one compact log record, and back."""

import struct
from dataclasses import dataclass, fields
from typing import Any

from pydantic_core import from_json, to_json

from shiftwatch.events import Phase
from shiftwatch.series import from_microseconds, to_microseconds
from shiftwatch_service.store.errors import FormatError
from shiftwatch_service.store.resources import StreamAlarm, StreamStep

# Both tables are part of the format: add at the end only. There is room for eight columns.
_PHASES: tuple[Phase, ...] = ("learning", "monitoring", "stopped")
_COLUMNS = ("value", "expected", "statistic", "threshold")

_PHASE_BITS, _HAS_TIME = 0b011, 0b100
_NUMBER, _VECTOR = 1, 2

# A field of Step that has no column is still kept, in the record's JSON tail, unless null or false.
_IN_TAIL = tuple(
    field.name
    for field in fields(StreamStep)
    if field.name not in {"index", "phase", "time", *_COLUMNS}
)


@dataclass(slots=True)
class Record:
    """A stored observation: enough to feed it to a monitor again, and to repeat the answer."""

    step: StreamStep
    covariates: dict[str, float] | None


def pack(step: StreamStep, covariates: dict[str, float] | None) -> bytes:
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
    tail = {name: held for name in _IN_TAIL if (held := getattr(step, name))}
    if covariates:
        tail["covariates"] = covariates
    return struct.pack("<BH", flags, shapes) + body + (to_json(tail) if tail else b"")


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
    if offset < len(packed):
        found.update(from_json(packed[offset:]))
        for name in found.keys() & {"alarm", "refined"}:
            found[name] = StreamAlarm.model_validate(found[name])
    covariates = found.pop("covariates", None)
    return Record(StreamStep(index, _PHASES[flags & _PHASE_BITS], **found), covariates)
