"""The event that tests a webhook."""

from datetime import UTC, datetime

from shiftwatch.events import Regime
from shiftwatch_service.schemas.streams import StreamAlarm
from shiftwatch_service.schemas.webhooks import TrialEvent


def make_test_event() -> TrialEvent:
    """It has a whole alarm, so that it takes the path of a real one through formats and parsers."""
    now = datetime.now(UTC)
    alarm = StreamAlarm(
        id="alarm_test",
        stream="shiftwatch-test",
        index=310,
        time=now,
        change_index=300,
        change_time=now,
        change_interval=(298, 302),
        kind="level",
        direction="up",
        components=[0],
        before=Regime(mean=5.0, params=None, std_errors=None),
        after=Regime(mean=10.0, params=None, std_errors=None),
        statistic=12.0,
        threshold=10.0,
        summary="This is a test of a shiftwatch webhook; no stream has changed.",
    )
    return TrialEvent(type="webhook.test", timestamp=now, data=alarm)
