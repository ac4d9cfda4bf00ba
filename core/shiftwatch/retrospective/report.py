"""Puts a dated change into the fields and the sentence that users read."""

from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.base.series import Series
from shiftwatch.events import Change, Level, Regime
from shiftwatch.retrospective.dating import Dating

Wording = Literal["since", "until the next", "gradually", "expected", "recovered"]
"""How a summary sets `after` against `before`."""


def report_change(
    series: Series,
    dating: Dating,
    before: Regime,
    after: Regime,
    wording: Wording = "since",
    timezone: str = "UTC",
) -> Change:
    """The change at row `dating.step` of `series`."""
    low, high = dating.interval
    index, time = int(series.indexes[dating.step]), series.time_at(dating.step)
    # The change may have come during missing observations just before the earliest row.
    earliest = int(series.indexes[low - 1]) + 1 if low else int(series.indexes[0])
    return Change(
        change_index=index,
        change_time=time,
        change_interval=(min(earliest, index), int(series.indexes[high])),
        kind=dating.kind,
        direction=dating.direction,
        components=dating.components,
        before=before,
        after=after,
        summary=_summarise(dating, moment(index, time, timezone), before.mean, after.mean, wording),
    )


def moment(index: int, time: datetime | None, timezone: str) -> str:
    """An observation's local time and index."""
    if time is None:
        return f"observation {index}"
    local = time.astimezone(ZoneInfo(timezone)) if 1 < time.year < 9999 else time
    clock = "" if local.time() == datetime.min.time() else f" {local:%H:%M:%S %Z}"
    return f"{local.date().isoformat()}{clock} (observation {index})"


def _summarise(
    dating: Dating, when: str, before: Level | None, after: Level | None, wording: Wording
) -> str:
    rising = dating.direction == "up"
    what = {
        "level": f"The level {'rose' if rising else 'fell'}",
        "spread": f"Values became {'more' if rising else 'less'} variable",
        "dynamics": f"Dependence on the past or the covariates {'rose' if rising else 'fell'}",
    }[dating.kind]
    lead = dating.components[0]
    whose = "the mean"
    if isinstance(before, list):
        several = len(dating.components) > 1
        what += f" in component{'s' * several} {', '.join(map(str, dating.components))}"
        whose = f"the mean of component {lead}" if several else "its mean"
    if wording == "recovered":
        what = "Values returned to normal"
    what += f" {'gradually, by' if wording == 'gradually' else 'at'} {when}"
    if before is None or after is None:
        return f"{what}."
    old, new = tell_apart(*(float(np.atleast_1d(mean)[lead]) for mean in (before, after)))
    if wording == "expected":
        return f"{what}: {whose} has been {new} since, where {old} was expected."
    ended = wording == "until the next"
    outcome = f"then {new} until the next change" if ended else f"has been {new} since"
    return f"{what}: {whose} was {old}, and {outcome}."


def tell_apart(first: float, second: float) -> tuple[str, str]:
    """Both numbers to three digits, or to as many as it takes to show that they differ."""
    for digits in range(3, 16):
        texts = _round(first, digits), _round(second, digits)
        if texts[0] != texts[1] or first == second:
            break
    return texts


def _round(value: float, digits: int) -> str:
    if 10.0**digits <= abs(value) + 0.5 < 1e15:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"
