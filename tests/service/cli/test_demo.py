"""The demo's streams do what the demo says of them."""

from itertools import islice

import pytest

from shiftwatch import Monitor
from shiftwatch_service.cli.demo.streams import STREAMS

BY_NAME = {stream.id.removeprefix("simulated-"): stream for stream in STREAMS}


def watched(name, seconds):
    """The monitor, and its alarms, when the demo has run for so long."""
    stream = BY_NAME[name]
    count = stream.history + int(seconds / stream.step.total_seconds())
    monitor = Monitor(stream.config)
    return monitor, monitor.extend(list(islice(stream.values(), count)))


@pytest.mark.parametrize(
    ("name", "seconds", "direction"),
    [
        ("checkout-errors", 10, "up"),
        ("rack-temperatures", 60, "up"),
        ("api-latency-ms", 0, "up"),
        ("orders", 0, "down"),
    ],
)
def test_an_alarm_comes_when_it_is_promised(name, seconds, direction):
    (alarm,) = watched(name, seconds)[1]
    assert (alarm.kind, alarm.direction) == ("level", direction)
    assert (alarm.index >= BY_NAME[name].history) == (seconds > 0)


def test_a_season_is_found_and_raises_no_alarm():
    monitor, alarms = watched("queue-depth", 60)
    assert "season of 60" in monitor.status().baseline.model
    assert not alarms


def test_one_stream_is_still_learning():
    assert watched("sign-ups", 300)[0].status().phase == "learning"
