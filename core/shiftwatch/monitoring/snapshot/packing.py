"""A snapshot's bytes: a header, arrays and a history under one checksum, whatever they mean."""

import json
import math
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.errors import SnapshotError

FORMAT = 2
Arrays = dict[str, Any]

_MAGIC = b"SHWM"
_PREFIX = struct.Struct("<4sHI")  # magic, format, checksum of all that follows
_LENGTH = struct.Struct("<I")  # of the header
_TYPES: dict[str, np.dtype[Any]] = {
    "i": np.dtype("<i8"),
    "f": np.dtype("<f8"),
    "s": np.dtype("<f4"),
}
_LARGEST = 1 << 30


def pack(header: dict[str, Any], arrays: Arrays, history: Arrays) -> bytes:
    """Only the history is compressed: the rest is read far more often, and would hardly shrink."""
    listed = header | {"arrays": _listing(arrays), "history": _listing(history)}
    text = json.dumps(listed, separators=(",", ":")).encode()
    parts = [_LENGTH.pack(len(text)), text]
    parts += [np.asarray(array, _TYPES[_kind(array)]).tobytes() for array in arrays.values()]
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    parts += [deflater.compress(_to_planes(array)) for array in history.values()]
    body = b"".join([*parts, deflater.flush()])
    return _PREFIX.pack(_MAGIC, FORMAT, zlib.crc32(body)) + body


class Unpacked(NamedTuple):
    """What `pack` was given, with the history still compressed."""

    header: dict[str, Any]
    arrays: Arrays
    compressed: memoryview
    version: int

    def history(self) -> Arrays:
        """Decompress it."""
        inflater = zlib.decompressobj()
        planes = inflater.decompress(self.compressed, _LARGEST)
        if not inflater.eof or inflater.unused_data:
            raise ValueError("its history is cut short, or has bytes that do not belong")
        arrays, offset = {}, 0
        for name, kind, shape in self.header["history"]:
            arrays[name] = _from_planes(planes, offset, kind, shape)
            offset += arrays[name].nbytes
        return arrays


def unpack(data: bytes) -> Unpacked:
    """Check the format and the checksum. The arrays are fresh, and hold on to none of `data`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SnapshotError(f"a snapshot is bytes, not {type(data).__name__}")
    if len(data) < _PREFIX.size or data[:4] != _MAGIC:
        raise SnapshotError("this is not a shiftwatch snapshot")
    _, version, checksum = _PREFIX.unpack_from(data)
    if version > FORMAT:
        raise SnapshotError(
            f"the snapshot has format {version}, but this release reads up to {FORMAT}; "
            "upgrade shiftwatch"
        )
    body = memoryview(data)[_PREFIX.size :]
    if version < 1 or len(body) < _LENGTH.size or zlib.crc32(body) != checksum:
        raise SnapshotError("the snapshot is damaged: its bytes do not match their checksum")
    offset = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    header, arrays = json.loads(bytes(body[_LENGTH.size : offset])), {}
    for name, kind, shape in header["arrays"]:
        stored = np.ndarray(shape, _TYPES[kind], body, offset)
        arrays[name] = stored.astype(stored.dtype.type)
        offset += stored.nbytes
    return Unpacked(header, arrays, body[offset:], version)


def _kind(array: Any) -> str:
    return "s" if array.dtype == np.float32 else str(array.dtype.kind)


def _listing(arrays: Arrays) -> list[Any]:
    return [[name, _kind(array), array.shape] for name, array in arrays.items()]


def _to_planes(array: Any) -> bytes:
    """Integers become differences, and bytes are grouped by significance: both compress well."""
    flat = array.astype(_TYPES[_kind(array)], order="C").ravel()
    if array.dtype.kind == "i":
        flat[1:] -= array.ravel()[:-1]
    return bytes(flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes())


def _from_planes(planes: bytes, offset: int, kind: str, shape: list[int]) -> Any:
    size, width = math.prod(shape), _TYPES[kind].itemsize
    grouped = np.frombuffer(planes, np.uint8, width * size, offset).reshape(width, size)
    cells = np.empty((size, width), np.uint8)
    for significance, plane in enumerate(grouped):  # several times as fast as a transposing copy
        cells[:, significance] = plane
    flat = cells.view(_TYPES[kind]).ravel()
    return (np.cumsum(flat) if kind == "i" else flat.astype(flat.dtype.type)).reshape(shape)
