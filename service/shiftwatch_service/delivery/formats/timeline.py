"""Says in words when an alarm's change began, and when it was detected."""

from datetime import UTC, datetime

from shiftwatch.events import Alarm


def timeline(alarm: Alarm) -> dict[str, str]:
    """What happened, and at which point. It has none of users' text, so it needs no escaping."""
    first, last = alarm.change_interval
    changed = f"observation {alarm.change_index:,}, 95% interval {first:,} to {last:,}"
    return {
        "Changed" if alarm.recovers is None else "Recovered": _moment(changed, alarm.change_time),
        "Detected": _moment(f"observation {alarm.index:,}", alarm.time),
    }


def _moment(place: str, time: datetime | None) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC ({place})" if time else place
