"""Tells new observations from duplicates of stored ones, and from those that are neither."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from hashlib import blake2b

from pydantic_core import to_json

from shiftwatch.events import Level
from shiftwatch_service.errors import OrderError
from shiftwatch_service.schemas.streams import Observed, StreamStep
from shiftwatch_service.store.streams.records import Record


def count_duplicates(batch: Sequence[Observed], count: int, last_time: datetime | None) -> int:
    """How many observations at the start of `batch` claim a place that is already taken.

    The rest must be new and in order, for a stream with that `count` and `last_time`.
    """
    duplicates = 0
    while duplicates < len(batch) and _is_past(batch[duplicates], count, last_time):
        duplicates += 1
    for index, observation in enumerate(batch[duplicates:], count):
        time, fault = observation.time, None
        if time is None and observation.index in (None, index):
            continue
        if observation.index not in (None, index):
            fault = f"index {observation.index} is out of order: the next index is {index}"
        elif time and last_time and time < last_time:
            fault = _too_early(time, last_time)
        elif time and time == last_time and observation.index is None:
            fault = (
                f"time {_show(time)} appears twice; if these are two observations, give each its "
                "`index`"
            )
        if fault:
            raise OrderError(_at(batch, duplicates + index - count) + fault, count)
        last_time = time or last_time
    return duplicates


def reaches_back(records: Sequence[Record], first: Observed) -> bool:
    """Whether the latest `records` of a log go back far enough to hold all that `first` may be."""
    if first.index is not None:
        return records[0].step.index <= first.index
    oldest = next((record.step.time for record in records if record.step.time), None)
    return oldest is not None and first.time is not None and oldest < first.time


def stored_steps(
    batch: Sequence[Observed], duplicates: int, records: Sequence[Record], count: int
) -> list[StreamStep]:
    """The stored steps of the batch's first `duplicates` observations, which must be unchanged."""
    places: dict[int | datetime | None, list[Record]] = defaultdict(list)
    for record in records:
        places[record.step.index].append(record)
        if record.step.time:
            places[record.step.time].append(record)
    steps: list[StreamStep] = []
    for position, observation in enumerate(batch[:duplicates]):
        stored = places[observation.time if observation.index is None else observation.index]
        later = [record for record in stored if not steps or record.step.index > steps[-1].index]
        same = next((record for record in later if not _difference(observation, record)), None)
        if same:
            steps.append(same.step)
            continue
        if later:
            fault = (
                f"{_place(observation)} is already stored with "
                f"{_difference(observation, later[0])}; a stored observation cannot be changed"
            )
            if observation.index is None:
                fault += f" (to add another at the same time, give it `index` {count})"
        elif stored:
            fault = f"{_place(observation)} is repeated or out of order within the batch"
        else:
            fault = _not_stored(observation, records, count)
        raise OrderError(_at(batch, position) + fault, count)
    return steps


def fingerprint(batch: Sequence[Observed]) -> str:
    """Identifies a batch, so that its retry is known even if the log cannot hold all of it."""
    content = to_json([(item.index, item.time, item.value, item.covariates) for item in batch])
    return blake2b(content, digest_size=16).hexdigest()


def _is_past(observation: Observed, count: int, last_time: datetime | None) -> bool:
    if observation.index is not None:
        return observation.index < count
    return bool(observation.time and last_time and observation.time <= last_time)


def _difference(observation: Observed, record: Record) -> str | None:
    step = record.step
    if _as_list(observation.value) != _as_list(step.value):
        return f"value {_show(step.value)}, not {_show(observation.value)}"
    if observation.time and observation.time != step.time:
        return f"time {_show(step.time)}, not {_show(observation.time)}"
    if observation.covariates and observation.covariates != record.covariates:
        return f"covariates {_show(record.covariates)}, not {_show(observation.covariates)}"
    return None


def _not_stored(observation: Observed, records: Sequence[Record], count: int) -> str:
    times = [record.step.time for record in records if record.step.time]
    if observation.index is None and observation.time and times:
        return _too_early(observation.time, times[-1])
    return (
        f"{_place(observation)} is in the past, and too old to compare with what was stored; "
        f"the next index is {count}"
    )


def _too_early(time: datetime, last_time: datetime) -> str:
    return (
        f"time {_show(time)} is out of order: the stream has reached {_show(last_time)}; "
        "send observations oldest first"
    )


def _place(observation: Observed) -> str:
    if observation.index is None:
        return f"time {_show(observation.time)}"
    return f"index {observation.index}"


def _at(batch: Sequence[Observed], position: int) -> str:
    return f"observations[{position}]: " if len(batch) > 1 else ""


def _as_list(value: Level | None) -> list[float] | None:
    return value if value is None or isinstance(value, list) else [value]


def _show(value: object) -> str:
    return to_json(value).decode().strip('"').removesuffix(".0")
