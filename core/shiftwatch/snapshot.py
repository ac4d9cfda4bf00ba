"""Saves and loads a monitor's state. docs/snapshots.md describes the format."""

import json
import struct
import zlib
from typing import Any

import numpy as np

from shiftwatch.baseline import FittedBaseline, OpenAlarm
from shiftwatch.config import parse_config, parse_model
from shiftwatch.cycle import Cycle
from shiftwatch.errors import SnapshotError
from shiftwatch.events import Alarm, Baseline
from shiftwatch.history import History
from shiftwatch.lifecycle import Life, history_capacity
from shiftwatch.models.base import Estimate, Frame
from shiftwatch.models.custom import KINDS, CustomSpec
from shiftwatch.series import Series

FORMAT = 1
_MAGIC = b"SHWM"
_PREFIX = struct.Struct("<4sHI")  # magic, format, length of the JSON header
_LARGEST = 1 << 30
_LIFE_FIELDS = (
    "count",
    "last_time",
    "revision",
    "regime_start",
    "held_from",
    "stopped",
    "until_refined",
    "rejections",
)
_CYCLE_FIELDS = ("threshold", "remaining", "statistic")
_FRAME_ARRAYS = ("mean", "spread", "covariate_mean", "covariate_spread")
_HISTORY_ARRAYS = ("values", "inputs", "indexes", "times")


def dump(life: Life) -> bytes:
    """Equal states give equal bytes."""
    header: dict[str, Any] = {name: getattr(life, name) for name in _LIFE_FIELDS}
    header["config"] = life.config.model_dump(mode="json")
    arrays: dict[str, Any] = {}
    if life.history:
        arrays |= {f"history.{name}": getattr(life.history.rows, name) for name in _HISTORY_ARRAYS}
    if cycle := life.cycle:
        header["cycle"] = {name: getattr(cycle, name) for name in _CYCLE_FIELDS}
        header["cycle"] |= _dump_baseline(cycle.baseline, "cycle", arrays)
        arrays["model_state"] = cycle.model_state
        if life.phase == "monitoring":
            arrays |= {f"detector.{name}": array for name, array in cycle.detector_state.items()}
        else:  # What lies past an alarm depends on how the input was batched, and has no use.
            arrays["model_state"] = np.zeros_like(cycle.model_state)
    if life.open_alarm:
        header["open_alarm"] = {"alarm": life.open_alarm.alarm.model_dump(mode="json")}
        header["open_alarm"] |= _dump_baseline(life.open_alarm.baseline, "open_alarm", arrays)
    header["arrays"] = [[name, array.dtype.kind, array.shape] for name, array in arrays.items()]
    text = json.dumps(header, separators=(",", ":")).encode()
    body = text + b"".join(_pack(array) for array in arrays.values())
    return _PREFIX.pack(_MAGIC, FORMAT, len(text)) + zlib.compress(body, 1)


def _dump_baseline(baseline: FittedBaseline, owner: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Add its arrays to `arrays`, and return its part of the header."""
    frame = baseline.model.frame
    arrays |= {f"{owner}.frame.{name}": getattr(frame, name) for name in _FRAME_ARRAYS}
    arrays |= {f"{owner}.{name}": array for name, array in baseline.estimate._asdict().items()}
    return {
        "model": baseline.model.spec.model_dump(mode="json"),
        "baseline": baseline.report.model_dump(mode="json"),
    }


def _restore_baseline(
    header: dict[str, Any], owner: str, arrays: dict[str, Any], covariates: tuple[str, ...]
) -> FittedBaseline:
    measures = {name: arrays[f"{owner}.frame.{name}"] for name in _FRAME_ARRAYS}
    return FittedBaseline(
        parse_model(header[owner]["model"]).build(Frame(covariates=covariates, **measures)),
        Estimate(arrays[f"{owner}.theta"], arrays[f"{owner}.noise"]),
        Baseline.model_validate(header[owner]["baseline"]),
    )


def load(data: bytes, model: CustomSpec | None = None) -> Life:
    """The state that `dump` saved, or a `SnapshotError`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SnapshotError(f"a snapshot is bytes, not {type(data).__name__}")
    if len(data) < _PREFIX.size or data[:4] != _MAGIC:
        raise SnapshotError("this is not a shiftwatch snapshot")
    _, version, length = _PREFIX.unpack_from(data)
    if version > FORMAT:
        raise SnapshotError(
            f"the snapshot has format {version}, but this release reads up to {FORMAT}; "
            "upgrade shiftwatch"
        )
    try:
        inflater = zlib.decompressobj()
        body = inflater.decompress(data[_PREFIX.size :], _LARGEST)
        if version < 1 or not inflater.eof or inflater.unused_data:
            raise ValueError("it is cut short, or has bytes that do not belong")
        header = json.loads(body[:length])
        arrays, offset = {}, length
        for name, kind, shape in header["arrays"]:
            arrays[name] = _unpack(body, offset, kind, shape)
            offset += arrays[name].nbytes
        _supply_model(header, model)
        return _restore(header, arrays)
    except SnapshotError:
        raise
    except (zlib.error, ValueError, LookupError, TypeError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from error


def _supply_model(header: dict[str, Any], model: CustomSpec | None) -> None:
    """Put a user's model where the header has only its description."""
    saved = header["config"]["model"]
    if saved["kind"] not in KINDS:
        if model is not None:
            raise SnapshotError(f"the snapshot has the built-in model '{saved['kind']}'; pass none")
        return
    if not isinstance(model, CustomSpec):
        raise SnapshotError(
            f"the snapshot was made with the Python model '{saved['name']}', and holds no code; "
            "open it with Monitor.from_bytes(data, model=that_model)"
        )
    for field, given in model.model_dump(mode="json", by_alias=True).items():
        # The order of `start` is that of the saved parameters.
        if given != saved[field] or (field == "start" and list(given) != list(saved[field])):
            raise SnapshotError(
                f"the snapshot was made with another model: its {field} is {saved[field]}, "
                f"not {given}"
            )
    header["config"]["model"] = model
    for owner in header.keys() & {"cycle", "open_alarm"}:
        header[owner]["model"] = model


def _pack(array: Any) -> bytes:
    """Integers become differences, and bytes are grouped by significance: both compress well."""
    flat = array.ravel()
    if array.dtype.kind == "i":
        flat = np.diff(flat, prepend=0)
    return bytes(flat.astype(f"<{array.dtype.kind}8").view(np.uint8).reshape(-1, 8).T.tobytes())


def _unpack(body: bytes, offset: int, kind: str, shape: list[int]) -> Any:
    planes = np.frombuffer(body, np.uint8, 8 * int(np.prod(shape)), offset).reshape(8, -1)
    flat = planes.T.flatten().view({"i": "<i8", "f": "<f8"}[kind])
    return (np.cumsum(flat) if kind == "i" else flat.astype(np.float64)).reshape(shape)


def _restore(header: dict[str, Any], arrays: dict[str, Any]) -> Life:
    config = parse_config(header["config"])
    life = Life(config, **{name: header[name] for name in _LIFE_FIELDS})
    if "history.values" in arrays:
        rows = Series(*(arrays[f"history.{name}"] for name in _HISTORY_ARRAYS))
        life.history = History(history_capacity(config), rows)
    if saved := header.get("cycle"):
        life.cycle = Cycle(
            baseline=_restore_baseline(header, "cycle", arrays, config.covariates),
            detector=config.detector,
            model_state=arrays["model_state"],
            detector_state={
                name.removeprefix("detector."): array
                for name, array in arrays.items()
                if name.startswith("detector.")
            },
            **{name: saved[name] for name in _CYCLE_FIELDS},
        )
    if saved := header.get("open_alarm"):
        baseline = _restore_baseline(header, "open_alarm", arrays, config.covariates)
        life.open_alarm = OpenAlarm(Alarm.model_validate(saved["alarm"]), baseline)
    return life
