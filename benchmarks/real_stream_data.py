"""The long operational streams of the reference data, and faults planted in copies of them."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import NamedTuple

import holidays
import numpy as np
import pandas as pd

HOUR, DAY = 3600, 86_400
PLACES = {
    "vic_elec": ("Australia/Melbourne", "AU-VIC"),
    "southern_cross": ("Australia/Melbourne", "AU-VIC"),
    "i94": ("America/Chicago", "US-MN"),
}
HELD_OUT_PLACE = "i94"


class Fault(NamedTuple):
    name: str
    factor: float
    seconds: int

    @property
    def sign(self):
        return 1 if self.factor > 1 else -1


METRIC_FAULTS = (
    Fault("Outages of an hour", 0.0, HOUR),
    Fault("Halved for two hours", 0.5, 2 * HOUR),
    Fault("Doubled for two hours", 2.0, 2 * HOUR),
)
CALENDAR_FAULTS = (
    Fault("Outages from 09:00 to 13:00", 0.0, 4 * HOUR),
    Fault("Halved for ten hours", 0.5, 10 * HOUR),
)


@dataclass(frozen=True)
class Stream:
    name: str
    seconds: np.ndarray
    values: np.ndarray
    labels: np.ndarray
    """Its publishers' marks of an anomaly; all false where it has none."""
    unjudged_days: int
    held_out: bool
    config: dict = field(default_factory=dict)
    faults: tuple = ()
    """(start, fault) for each that has been planted."""

    @property
    def step(self):
        return np.median(np.diff(self.seconds))

    @property
    def judged_from(self):
        return self.seconds[0] + self.unjudged_days * DAY

    @property
    def judged(self):
        return self.seconds >= self.judged_from

    @property
    def times(self):
        return [datetime.fromtimestamp(second, UTC) for second in self.seconds.tolist()]

    @property
    def wall_clock(self):
        """The local times, without a zone."""
        moments = pd.to_datetime(self.seconds, unit="s", utc=True)
        return moments.tz_convert(self.config.get("timezone", "UTC")).tz_localize(None)

    @property
    def special(self):
        """Whether each point is on a holiday, or within three days after a clock change."""
        clock = self.wall_clock
        country, subdivision = self.config["holidays"].split("-")
        days_off = holidays.country_holidays(country, subdivision)
        special = np.array([day in days_off for day in clock.date])
        offsets = clock.as_unit("s").asi8 - self.seconds
        for row in np.flatnonzero(np.diff(offsets)) + 1:
            special[row : self.seconds.searchsorted(self.seconds[row] + 3 * DAY)] = True
        return special


def metrics(folder):
    """The labelled service metrics. Every third is held out from tuning."""
    streams = []
    for number, path in enumerate(sorted((folder / "kpi").glob("*.csv.gz"))):
        table = pd.read_csv(path, dtype={"value": float, "label": bool})
        columns = (table[name].to_numpy() for name in ("time", "value", "label"))
        streams.append(Stream(path.name.partition(".")[0], *columns, 14, number % 3 == 2))
    return streams


def calendar_streams(folder):
    """Hourly and half-hourly streams of human activity, with their time zone and holidays."""
    streams = []
    for name, (zone, region) in PLACES.items():
        table = pd.read_csv(folder / "calendar" / f"{name}.csv.gz")
        seconds = pd.to_datetime(table["time"], utc=True).to_numpy("M8[s]").astype(np.int64)
        values, labels = table["value"].to_numpy(float), np.zeros(len(table), bool)
        config = {"timezone": zone, "holidays": region}
        streams.append(Stream(name, seconds, values, labels, 28, name == HELD_OUT_PLACE, config))
    return streams


def with_faults(stream, starts, kinds):
    """A copy with the kinds in rotation, skipping starts where data are missing or already low."""
    values, planted = stream.values.copy(), []
    for start in starts:
        fault = kinds[len(planted) % len(kinds)]
        stretch = values[slice(*stream.seconds.searchsorted([start, start + fault.seconds]))]
        if len(stretch) != fault.seconds // stream.step or stretch.mean() < np.median(values) / 2:
            continue
        are_counts = not (stretch % 1).any()
        stretch *= fault.factor
        if are_counts:
            stretch.round(out=stretch)
        planted.append((start, fault))
    return replace(stream, values=values, faults=tuple(planted))


def faulty_metrics(streams):
    """Those that stay clear of zero, with a fault every third day, three hours from any label.

    Pass all streams and select afterwards: one generator serves them in turn.
    """
    rng, copies = np.random.default_rng(0), []
    for stream in streams:
        low, middle = np.quantile(stream.values, [0.05, 0.5])
        if middle > 0 and low >= 0.3 * middle:
            days = np.arange(stream.judged_from, stream.seconds[-1] - 2 * DAY, 3 * DAY)
            marked = stream.seconds[stream.labels]
            starts = days + HOUR * rng.integers(24, size=len(days))
            clear = [start for start in starts if (np.abs(marked - start) >= 3 * HOUR).all()]
            copies.append(with_faults(stream, clear, METRIC_FAULTS))
    return copies


def faulty_calendar_streams(streams):
    """Each with a fault from 09:00 on one in ten ordinary days from Tuesday to Thursday."""
    rng, copies = np.random.default_rng(0), []
    for stream in streams:
        clock = stream.wall_clock
        at_nine = (clock.hour == 9) & (clock.minute == 0)
        midweek = (clock.weekday >= 1) & (clock.weekday <= 3)
        starts = stream.seconds[at_nine & midweek & stream.judged & ~stream.special]
        copies.append(with_faults(stream, starts[rng.integers(9) :: 10], CALENDAR_FAULTS))
    return copies
