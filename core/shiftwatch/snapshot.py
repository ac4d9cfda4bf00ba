"""Saves and loads a monitor's state. docs/snapshots.md describes the format."""

import json
import struct
import zlib
from typing import Any

import numpy as np

from shiftwatch.config import parse_config, parse_model
from shiftwatch.errors import SnapshotError
from shiftwatch.estimation.calendar import Calendar
from shiftwatch.estimation.seasons import Season
from shiftwatch.events import Alarm, Baseline
from shiftwatch.life.baseline import FittedBaseline, OpenAlarm
from shiftwatch.life.cycle import Cycle
from shiftwatch.life.history import History
from shiftwatch.life.holes import Clock
from shiftwatch.life.lens import Lens
from shiftwatch.life.machine import Life, Regime
from shiftwatch.life.plan import history_capacity
from shiftwatch.life.relevance import Anchor
from shiftwatch.models.base import Estimate, Frame
from shiftwatch.models.custom import KINDS, CustomSpec
from shiftwatch.series import Series

FORMAT = 1
_MAGIC = b"SHWM"
_PREFIX = struct.Struct("<4sHI")  # magic, format, length of the JSON header
_LARGEST = 1 << 30
_LIFE_FIELDS = ("revision", "held_from", "stopped", "until_refined", "clustering")
_LIFE_RECORDS = {"clock": Clock, "regime": Regime, "anchor": Anchor}
_OPEN_ALARMS = ("open_alarm", "doubted")
_CYCLE_FIELDS = ("threshold", "remaining", "reuses", "held", "statistic")
_FRAME_ARRAYS = ("mean", "spread", "covariate_mean", "covariate_spread")
_HISTORY_ARRAYS = ("values", "inputs", "indexes", "times")


def dump(life: Life) -> bytes:
    """Equal states give equal bytes."""
    header: dict[str, Any] = {name: getattr(life, name) for name in _LIFE_FIELDS}
    header["config"] = life.config.model_dump(mode="json")
    header |= {name: (record := getattr(life, name)) and record._asdict() for name in _LIFE_RECORDS}
    arrays: dict[str, Any] = {"wander": life.wander}
    arrays |= _prefixed("season", life.season.to_arrays() if life.season else {})
    if life.history:
        arrays |= {f"history.{name}": getattr(life.history.rows, name) for name in _HISTORY_ARRAYS}
    if cycle := life.cycle:
        header["cycle"] = {name: getattr(cycle, name) for name in _CYCLE_FIELDS}
        header["cycle"] |= _dump_baseline(cycle.baseline, "cycle", arrays)
        # What lies past an alarm depends on how the input was batched, and has no use.
        going = not life.stopped
        arrays |= _prefixed("detector", cycle.detector_state if going else {})
        arrays["model_state"] = cycle.model_state if going else np.zeros(0)
        arrays["spike_state"] = cycle.spike_state if going else np.zeros(0)
    for owner in _OPEN_ALARMS:
        if alarm := getattr(life, owner):
            header[owner] = {"alarm": alarm.alarm.model_dump(mode="json")}
            header[owner] |= _dump_baseline(alarm.baseline, owner, arrays)
    header["arrays"] = [[name, array.dtype.kind, array.shape] for name, array in arrays.items()]
    text = json.dumps(header, separators=(",", ":")).encode()
    body = text + b"".join(_pack(array) for array in arrays.values())
    return _PREFIX.pack(_MAGIC, FORMAT, len(text)) + zlib.compress(body, 1)


def _prefixed(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _under(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    start = len(prefix) + 1
    return {name[start:]: array for name, array in arrays.items() if name[:start] == f"{prefix}."}


def _dump_baseline(baseline: FittedBaseline, owner: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Add its arrays to `arrays`, and return its part of the header."""
    frame, lens = baseline.model.frame, baseline.lens
    own = _prefixed("frame", {name: getattr(frame, name) for name in _FRAME_ARRAYS})
    own |= baseline.estimate._asdict() | ({} if lens.fence is None else {"fence": lens.fence})
    own |= _prefixed("season", lens.season.to_arrays() if lens.season else {})
    arrays |= _prefixed(owner, own)
    return {
        "model": baseline.model.spec.model_dump(mode="json"),
        "baseline": baseline.report.model_dump(mode="json"),
        "position": baseline.position,
        "calendar": lens.calendar._asdict(),
    }


def _restore_season(arrays: dict[str, Any]) -> Season | None:
    own = _under("season", arrays)
    return Season.from_arrays(own) if own else None


def _restore_baseline(
    header: dict[str, Any], owner: str, arrays: dict[str, Any], covariates: tuple[str, ...]
) -> FittedBaseline:
    saved, own = header[owner], _under(owner, arrays)
    waves = tuple((period, harmonic) for period, harmonic in saved["calendar"]["waves"])
    calendar = Calendar(saved["calendar"]["trend"], waves)
    frame = Frame(covariates=covariates + calendar.names, **_under("frame", own))
    return FittedBaseline(
        parse_model(saved["model"]).build(frame),
        Estimate(own["theta"], own["noise"]),
        Lens(_restore_season(own), own.get("fence"), calendar),
        Baseline.model_validate(saved["baseline"]),
        saved["position"],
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
    for owner in header.keys() & {"cycle", *_OPEN_ALARMS}:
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
    life.wander, life.season = arrays["wander"], _restore_season(arrays)
    for name, record in _LIFE_RECORDS.items():
        setattr(life, name, header[name] and record(**header[name]))
    if "history.values" in arrays:
        rows = Series(*(arrays[f"history.{name}"] for name in _HISTORY_ARRAYS))
        life.history = History(history_capacity(config), rows)
    if saved := header.get("cycle"):
        life.cycle = Cycle(
            baseline=_restore_baseline(header, "cycle", arrays, config.covariates),
            detector=config.detector,
            model_state=arrays["model_state"],
            detector_state=_under("detector", arrays),
            spike_state=arrays["spike_state"],
            **{name: saved[name] for name in _CYCLE_FIELDS},
        )
    for owner in header.keys() & _OPEN_ALARMS:
        baseline = _restore_baseline(header, owner, arrays, config.covariates)
        setattr(life, owner, OpenAlarm(Alarm.model_validate(header[owner]["alarm"]), baseline))
    return life
