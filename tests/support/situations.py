"""Streams of the kinds that people who watch metrics report, each with the alarms it calls for."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from tests.support.timed_streams import DAY, HOUR, MINUTE, Timeline, jitter

LEARNING = 200
SHORTEST_EVENT = 4  # rows; one or two are outliers, which never alarm
CLOCK_CHANGES = {
    "spring": ("America/New_York", datetime(2024, 3, 10, tzinfo=UTC)),
    "autumn": ("Europe/Berlin", datetime(2024, 10, 27, tzinfo=UTC)),
    "south": ("Australia/Sydney", datetime(2024, 10, 5, tzinfo=UTC)),
}


class Event(NamedTuple):
    """It must alarm within `patience` rows. Further alarms within `excused` rows do not count."""

    start: int
    patience: int
    direction: str
    excused: int = 0


@dataclass
class Case:
    values: np.ndarray
    times: list | None = None
    events: list = field(default_factory=list)
    quiet_from: int = 0
    config: dict = field(default_factory=dict)


def lead_days(days, step):
    """So many days, or as many as a slow stream needs to end its learning with some to spare."""
    return max(days, -(-(LEARNING + 50) * step // DAY))


def clock_change(rng, step=15 * MINUTE, season="spring", days=20):
    """Traffic keeps to the local clock when that changes."""
    (zone, change), days = CLOCK_CHANGES[season], lead_days(days, step)
    line = Timeline(days + max(days // 2, 3), step, change - timedelta(days), zone)
    values = jitter(rng, line.traffic())
    return Case(values, line.times, quiet_from=line.row(days), config={"timezone": zone})


def weekends(rng, step=10 * MINUTE, weeks=5, weekend=0.2):
    """From the third week on, a slack weekend is known."""
    known = lead_days(14, step)
    line = Timeline(known + 7 * (weeks - 2), step)
    means = 90 + 160 * line.busy() * np.where(line.weekdays >= 5, weekend, 1.0)
    return Case(jitter(rng, means), line.times, quiet_from=line.row(known))


def night_level_at_noon(rng, step=5 * MINUTE, days=6, night=60, minutes=60):
    """A value that is ordinary at night is a fault by day."""
    days = lead_days(days, step)
    line = Timeline(days + 2, step)
    means, start = line.traffic(night), line.row(days, 12)
    length = line.rows(minutes * MINUTE, SHORTEST_EVENT)
    means[start : start + length] = night
    event = Event(start, length, "down", 3 * length)
    return Case(jitter(rng, means), line.times, [event], line.row(3))


def daily_job(rng, step=5 * MINUTE, minutes=30, factor=8, days=14, hour=3):
    """A job at its usual hour is known after four days. The same load in the afternoon is news."""
    days = lead_days(days, step)
    line = Timeline(days + 2, step)
    means, length = np.full(line.size, 12.0), line.rows(minutes * MINUTE)
    for day in range(days + 2):
        means[line.row(day, hour) :][:length] *= factor
    start, length = line.row(days, 14), max(length, SHORTEST_EVENT)
    means[start : start + length] = 12.0 * factor
    event = Event(start, length + 1, "down" if factor < 1 else "up", length + 60)
    return Case(jitter(rng, means, 0.1), line.times, [event], line.row(4))


def job_stops(rng, step=HOUR, days=45, size=300, minutes=0):
    """Zeros but for one run a day, until it runs no more. The third missed run is the deadline."""
    days = lead_days(days, step)
    line = Timeline(days + 6, step)
    means, length = np.zeros(line.size), line.rows(minutes * MINUTE)
    for day in range(days):
        means[line.row(day, 8) :][:length] = size
    event = Event(line.row(days, 8), line.row(2) + length + 2, "down", line.size)
    return Case(rng.poisson(means), line.times, [event], line.row(min(14, days - 1)))


def change_after_a_burst(rng, start=1200, gap=20, height=50, length=10, factor=2.0, step=None):
    """A burst, perhaps among the first observations, does not hide a smaller change after it."""
    second = start + length + gap
    means = np.full(second + 250, 40.0)
    means[start : start + length] *= height
    means[second : second + 60] *= factor
    events = [Event(start, length, "up", length + 30)] if start > LEARNING else []
    events.append(Event(second, 60, "up" if factor > 1 else "down", 100))
    times = step and Timeline(len(means) * step / DAY, step).times
    return Case(jitter(rng, means), times, events)


def repeated_outages(rng, step=5 * MINUTE, apart=2.0, count=3, seasonal=False, left=0.0, days=7):
    """Outages of an hour, with `apart` times their length between them."""
    days = lead_days(days, step)
    length = max(HOUR // step, SHORTEST_EVENT)
    period = round(length * (1 + apart))
    line = Timeline(days + 2 + count * period * step // DAY, step)
    means = line.traffic() if seasonal else np.full(line.size, 400.0)
    starts = [line.row(days, 9.5) + number * period for number in range(count)]
    for start in starts:
        means[start : start + length] *= left
    events = [Event(start, length, "down", length + 40) for start in starts]
    return Case(jitter(rng, means).round(), line.times, events, line.row(min(days, 4)))


def creeping_slowdown(rng, growth=0.0005, noise=0.03, start=600, step=None):
    """Each run is a little slower than the last: one alarm, before that adds up to 10%."""
    means = 250 * np.exp(growth * np.arange(-start, 1400).clip(0))
    event = Event(start, int(np.log(1.1) / abs(growth)), "up" if growth > 0 else "down")
    times = step and Timeline(len(means) * step / DAY, step).times
    return Case(jitter(rng, means, noise), times, [event])


def leak_under_a_sawtooth(rng, leak=0.2, tooth=40, start=3000, step=None):
    """A heap is collected about every `tooth` rows. A leak alarms before its floor has doubled."""
    floor, patience = 320.0, round(320.0 / leak)
    size, teeth = start + patience + 200, []
    while sum(map(len, teeth)) < size:
        heap = rng.uniform(0, 15) + np.cumsum(jitter(rng, np.full(3 * tooth, 420 / tooth), 0.5))
        teeth.append(heap[heap < 420])
    values = floor + np.concatenate(teeth)[:size] + leak * np.arange(-start, size - start).clip(0)
    times = step and Timeline(size * step / DAY, step).times
    return Case(values, times, [Event(start, patience, "up", size)])


def two_modes(rng, spells=(33, 14), ratio=1.5, factor=1.2, step=None):
    """A timing switches between two levels, in spells of these mean lengths. Then both move."""
    lengths = rng.geometric(1 / np.tile(spells, 1000))
    means = np.repeat(np.tile([8.0, 8.0 * ratio], 1000), lengths)[:1600]
    means[1400:] *= factor
    event = Event(1400, 100, "up" if factor > 1 else "down", 100)
    times = step and Timeline(len(means) * step / DAY, step).times
    return Case(jitter(rng, means, 0.02), times, [event], 600)


def restarting_counter(rng, rate=80, restarts=3, left=0.0, step=None):
    """A total starts again from zero with its process, which is no news. A stall is."""
    increases = rng.poisson(rate * np.where(np.arange(4400) < 4000, 1.0, left))
    lives = np.split(increases, np.sort(rng.choice(np.arange(50, 3900), restarts, replace=False)))
    totals = np.concatenate([np.cumsum(life) for life in lives])
    times = step and Timeline(len(totals) * step / DAY, step).times
    return Case(totals, times, [Event(4000, 60, "down")], config={"counter": True})
