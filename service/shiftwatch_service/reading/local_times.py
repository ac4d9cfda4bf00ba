"""Turns a zone's local times into UTC, through the hours that its clocks repeat and skip."""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta

from shiftwatch_service.reading.errors import ReadError


class LocalClock:
    """Takes a file's local times, oldest first: only their order tells a repeated hour's apart."""

    def __init__(self, notices: list[str]) -> None:
        self._notices = notices
        self._latest: datetime | None = None
        self._step = timedelta.max
        self._has_skipped = False

    def to_utc(self, line: int, local: datetime) -> datetime:
        try:
            time, other = local.astimezone(UTC), local.replace(fold=1).astimezone(UTC)
        except OverflowError:
            raise ReadError(f"line {line}: {local.date()} is out of range", "time_column") from None
        if time > other:
            time = self._skipped(line, local, other, time)
        elif time < other and self._has_passed(time, other - time):
            time = other
        if self._latest and time > self._latest:
            self._step = time - self._latest
        self._latest = time
        return time

    def _has_passed(self, first: datetime, setback: timedelta) -> bool:
        """The same time twice is the repeated hour only if rows come no more often than that."""
        if self._latest is None:
            return False
        return first < self._latest or (first == self._latest and self._step >= setback)

    def _skipped(self, line: int, local: datetime, before: datetime, after: datetime) -> datetime:
        """The moment between these two at which the clocks went forward."""
        if not self._has_skipped:
            self._has_skipped = True
            self._notices.append(
                f"line {line}: the clocks of {local.tzinfo} skipped {local:%Y-%m-%d %H:%M}, so "
                "check the zone; such times were read as the moment of the change"
            )
        start, offset = before.replace(microsecond=0), after.astimezone(local.tzinfo).utcoffset()

        def has_changed(seconds: int) -> bool:
            return (start + timedelta(seconds=seconds)).astimezone(
                local.tzinfo
            ).utcoffset() == offset

        span = range(int((after - before).total_seconds()) + 1)
        return start + timedelta(seconds=bisect_left(span, True, key=has_changed))
