"""Saves and loads a monitor's state. docs/snapshots.md describes the format."""

import json
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from shiftwatch.calibration.memory import Calibration
from shiftwatch.config import MonitorConfig, parse_config, parse_model
from shiftwatch.errors import SnapshotError
from shiftwatch.estimation.calendar import Calendar
from shiftwatch.estimation.seasons import Season
from shiftwatch.events import Alarm, Baseline
from shiftwatch.life.baseline import FittedBaseline, OpenAlarm
from shiftwatch.life.cycle import Cycle
from shiftwatch.life.history import History, Tail
from shiftwatch.life.holes import Clock
from shiftwatch.life.lens import Lens
from shiftwatch.life.machine import CurrentRegime, Life
from shiftwatch.life.plan import history_capacity
from shiftwatch.life.relevance import Anchor
from shiftwatch.models.base import Estimate, Frame, ModelSpec
from shiftwatch.models.custom import KINDS, CustomSpec
from shiftwatch.packing import Unpacked, pack, unpack
from shiftwatch.series import Series

_LIFE_FIELDS = ("revision", "held_from", "stopped", "until_refined", "clustering", "next_search")
_LIFE_RECORDS = {"clock": Clock, "regime": CurrentRegime, "anchor": Anchor}
_OPEN_ALARMS = ("open_alarm", "doubted")
_CYCLE_FIELDS = ("threshold", "remaining", "held", "statistic")
_FRAME_ARRAYS = ("mean", "spread", "covariate_mean", "covariate_spread")
_SERIES_ARRAYS = ("values", "inputs", "indexes", "times")
_SHARED = 256  # configs and model specs that are parsed once, for all the streams that have them


def dump(life: Life) -> bytes:
    """Equal states give equal bytes."""
    header: dict[str, Any] = {name: getattr(life, name) for name in _LIFE_FIELDS}
    header["config"] = life.config.model_dump(mode="json")
    header |= {name: (record := getattr(life, name)) and record._asdict() for name in _LIFE_RECORDS}
    arrays: dict[str, Any] = {"wander": life.wander}
    arrays |= _prefixed("season", life.season.to_arrays() if life.season else {})
    header["calibrations"] = [calibration._asdict() for calibration in life.calibrations]
    history: dict[str, Any] = {}
    if life.history:
        rows = life.history.rows
        history = {"values": rows.values, "covariates": rows.inputs[:, 1:], "times": rows.times}
        history |= {"positions": rows.positions.astype(np.int64), "indexes": rows.indexes}
        # With these two, a light monitor can leave the history packed.
        header["regime_rows"] = life.history.count_since(life.regime.position)
        held = rows[len(rows) - (life.cycle.held if life.cycle else 0) :]
        arrays |= _prefixed("held", {name: getattr(held, name) for name in _SERIES_ARRAYS})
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
    return pack(header, arrays, history)


def _prefixed(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _under(prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    start, dotted = len(prefix) + 1, f"{prefix}."
    return {name[start:]: array for name, array in arrays.items() if name[:start] == dotted}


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
        _model_spec(saved["model"]).build(frame),
        Estimate(own["theta"], own["noise"]),
        Lens(_restore_season(own), own.get("fence"), calendar),
        Baseline.model_validate(saved["baseline"]),
        saved["position"],
    )


@lru_cache(_SHARED)
def shared_config(text: str) -> MonitorConfig:
    """The config with this JSON form; equal texts share one object."""
    return parse_config(json.loads(text))


@lru_cache(_SHARED)
def _shared_model(text: str) -> ModelSpec:
    return parse_model(json.loads(text))


def _model_spec(saved: dict[str, Any] | CustomSpec) -> ModelSpec:
    return saved if isinstance(saved, CustomSpec) else _shared_model(json.dumps(saved))


def load(data: bytes, model: CustomSpec | None = None, *, light: bool = False) -> Life:
    """The state that `dump` saved, or a `SnapshotError`. A `light` one has a `Tail` for history."""
    try:
        unpacked = unpack(data)
        _supply_model(unpacked.header, model)
        saved = unpacked.header["config"]
        config = parse_config(saved) if model else shared_config(json.dumps(saved))
        return _restore(config, unpacked, light)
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


def _restore_history(config: MonitorConfig, unpacked: Unpacked, light: bool) -> History:
    if light:
        return Tail(Series(**_under("held", unpacked.arrays)), unpacked.header["regime_rows"])
    saved = unpacked.history()
    inputs = np.column_stack([saved["positions"], saved["covariates"]])
    rows = Series(saved["values"], inputs, saved["indexes"], saved["times"])
    return History(history_capacity(config), rows)


def _restore(config: MonitorConfig, unpacked: Unpacked, light: bool) -> Life:
    header, arrays, _ = unpacked
    life = Life(config, **{name: header[name] for name in _LIFE_FIELDS})
    life.wander, life.season = arrays["wander"], _restore_season(arrays)
    for name, record in _LIFE_RECORDS.items():
        setattr(life, name, header[name] and record(**header[name]))
    if not light:
        life.calibrations = tuple(Calibration(**saved) for saved in header["calibrations"])
    if header["history"]:
        life.history = _restore_history(config, unpacked, light)
    if saved := header.get("cycle"):
        life.cycle = Cycle(
            baseline=_restore_baseline(header, "cycle", arrays, config.covariates),
            detector=config.detector,
            model_state=arrays["model_state"],
            detector_state=_under("detector", arrays),
            spike_state=arrays["spike_state"],
            **{name: saved[name] for name in _CYCLE_FIELDS},
        )
    for owner in header.keys() & (("open_alarm",) if light else _OPEN_ALARMS):
        baseline = _restore_baseline(header, owner, arrays, config.covariates)
        setattr(life, owner, OpenAlarm(Alarm.model_validate(header[owner]["alarm"]), baseline))
    return life
