"""Building blocks for simulated streams with times."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.stats import poisson

MINUTE, HOUR, DAY = 60, 3600, 86_400
PROMISED = 20_000
"""Observations for each false alarm, under the empty config."""
A_MONDAY = datetime(2024, 9, 2, tzinfo=UTC)


class Timeline:
    """Evenly spaced times, `step` seconds apart, and where they fall on a zone's clock."""

    def __init__(self, days, step, start=A_MONDAY, zone="UTC"):
        self.step, self.size = step, round(days * DAY / step)
        self.times = [start + timedelta(seconds=step * row) for row in range(self.size)]
        local = [time.astimezone(ZoneInfo(zone)) for time in self.times]
        self.hours = np.array([t.hour + t.minute / 60 + t.second / HOUR for t in local])
        self.weekdays = np.array([t.weekday() for t in local])
        self.dates = np.array([t.date().isoformat() for t in local])

    def row(self, day, hour=0.0):
        """The first row at or after this much time from the start."""
        return -(-round(day * DAY + hour * HOUR) // self.step)

    def rows(self, seconds, least=1):
        """How many rows a duration takes."""
        return max(seconds // self.step, least)

    def busy(self):
        """0 at night, and 1 in working hours, with ramps from 06:30 to 09:30 and 17:00 to 21:00."""
        ramp = np.interp(self.hours, [6.5, 9.5, 17.0, 21.0], [0, 1, 1, 0])
        return np.sin(ramp * np.pi / 2) ** 2

    def traffic(self, night=150.0, day=900.0):
        return night + (day - night) * self.busy()


def jitter(rng, means, share=0.05):
    """Positive values about these means, with noise in proportion."""
    return means * rng.gamma(share**-2, share**2, np.shape(means))


def news(alarms, since=0):
    """The alarms from an index on, recoveries aside."""
    return [alarm for alarm in alarms if alarm.recovers is None and alarm.index >= since]


def alarms_in(steps):
    return [step.alarm for step in steps if step.alarm]


def allowed(observations):
    """The count of false alarms that the promised rate passes less than once in 1,000 trials."""
    return int(poisson.ppf(0.999, observations / PROMISED))
