"""Settings in the terms of clock and calendar: `false_alarm_every`, `timezone` and `holidays`."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pytest
from scipy.stats import poisson

from shiftwatch import Monitor
from shiftwatch.errors import ConfigError, DataError
from shiftwatch.forecasting import calendar
from tests.support.timed_streams import DAY, HOUR, MINUTE, Timeline, alarms_in, jitter, news

pytestmark = pytest.mark.filterwarnings("error")
BERLIN = Timeline(63, HOUR, datetime(2024, 2, 5, tzinfo=UTC), "Europe/Berlin")
EASTER = ["2024-03-29", "2024-04-01"]  # The clocks went forward between these two holidays.
GERMANY = {"timezone": "Europe/Berlin", "holidays": "DE"}


def office(line, days_off=()):
    working = (line.weekdays < 5) & ~np.isin(line.dates, days_off)
    return 100 + line.busy() * np.select([working, line.weekdays == 5], [800, 300], 80)


def forecast_errors(steps, means, rows):
    return np.abs(np.array([step.expected for step in steps], float)[rows] / means[rows] - 1)


@pytest.mark.slow
@pytest.mark.parametrize("seasonal", [False, True], ids=["flat", "seasonal"])
@pytest.mark.parametrize(("step", "every", "days"), [(MINUTE, 1, 40), (HOUR, 14, 560)])
def test_false_alarms_come_as_often_as_asked(step, every, days, seasonal):
    line = Timeline(days, step)
    means = line.traffic() if seasonal else np.full(line.size, 300.0)
    values = jitter(np.random.default_rng(0), means)
    count = len(news(Monitor({"false_alarm_every": f"{every}d"}).extend(values, line.times)))
    # Caution down to a third of the rate is allowed, but not a monitor that never fires.
    assert poisson.ppf(0.001, days / every / 3) <= count <= poisson.ppf(0.999, days / every)


@pytest.mark.slow
def test_a_longer_duration_gives_fewer_false_alarms():
    line = Timeline(3, MINUTE)
    values = np.random.default_rng(1).normal(size=line.size)
    often, seldom = (
        len(news(Monitor({"false_alarm_every": every}).extend(values, line.times)))
        for every in ("4h", "52w")
    )
    assert poisson.ppf(0.001, 18 / 3) <= often <= poisson.ppf(0.999, 18)
    assert seldom <= poisson.ppf(0.999, 3 / 364)


@pytest.mark.parametrize("every", ["1ms", "30d", "999999w"])
def test_any_duration_finds_an_outage(every):
    line, monitor = Timeline(1, 5 * MINUTE), Monitor({"false_alarm_every": every})
    values = jitter(np.random.default_rng(2), np.repeat([100.0, 0.0], [268, 20]))
    assert "down" in [alarm.direction for alarm in news(monitor.extend(values, line.times), 268)]
    assert every in monitor.status().promise


def test_a_duration_needs_times_or_an_interval():
    monitor = Monitor({"false_alarm_every": "30d"})
    with pytest.raises(DataError, match="no time"):
        monitor.update(1.0)
    assert monitor.count == 0
    monitor = Monitor({"false_alarm_every": "30d", "interval": "1m"})
    monitor.extend(np.random.default_rng(3).normal(size=300))
    assert monitor.status().phase == "monitoring"


@pytest.mark.parametrize(
    "config",
    [
        *({"false_alarm_every": bad} for bad in ("0d", "-3d", "30", 30, "a month", "30d\n")),
        *({"false_alarm_every": "30d", name: 100} for name in ("horizon", "threshold")),
        {"false_alarm_every": "30d", "alpha": 0.01},
        *({"timezone": bad} for bad in ("Mars/Olympus", "", "Europe", "+02:00", 2, "x" * 300)),
        *({"holidays": bad} for bad in ("XX", "DE-XX", "", "2024-02-30", ["DE", "soon"], 5, [5])),
        *({"min_change": bad} for bad in (-0.1, float("nan"), "10%")),
    ],
    ids=lambda config: repr(config)[:50],
)
def test_a_bad_setting_is_refused_by_name(config):
    with pytest.raises(ConfigError, match=next(iter(config))):
        Monitor(config)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", datetime(2024, 10, 7, tzinfo=UTC)),
        ("America/Santiago", datetime(2024, 8, 19, tzinfo=UTC)),  # It skips midnight.
        ("Australia/Lord_Howe", datetime(2024, 9, 16, tzinfo=UTC)),  # It moves half an hour.
    ],
)
def test_the_forecast_follows_the_clock_when_it_changes(zone, start):
    line = Timeline(23, 30 * MINUTE, start, zone)
    means, after = line.traffic(), slice(line.row(20), line.row(22))
    values = jitter(np.random.default_rng(4), means, 0.02)
    local, utc = (Monitor(config).trace(values, line.times) for config in ({"timezone": zone}, {}))
    assert not alarms_in(local[after])
    assert (
        forecast_errors(local, means, after).max() < 0.1 < forecast_errors(utc, means, after).max()
    )


@pytest.mark.parametrize("days_off", ["DE", ["DE-BY"], EASTER, [date(2024, 3, 29), "FR"]], ids=str)
def test_a_holiday_is_expected_to_be_like_a_sunday(days_off):
    means, rows = office(BERLIN, EASTER), np.isin(BERLIN.dates, EASTER)
    values = jitter(np.random.default_rng(5), means)
    steps = Monitor(GERMANY | {"holidays": days_off}).trace(values, BERLIN.times)
    assert not alarms_in(steps[rows.argmax() :])
    assert forecast_errors(steps, means, rows).mean() < 0.1


def test_a_holiday_that_the_config_lacks_is_a_fall():
    values = jitter(np.random.default_rng(5), office(BERLIN, EASTER))
    alarms = news(Monitor({"timezone": "Europe/Berlin"}).extend(values, BERLIN.times))
    assert [BERLIN.dates[a.index] for a in alarms if a.direction == "down"][-2:] == EASTER


def test_an_outage_on_a_holiday_is_found():
    values = jitter(np.random.default_rng(6), office(BERLIN, EASTER))
    start = np.flatnonzero(BERLIN.dates == EASTER[1])[10]
    values[start : start + 4] = 0
    alarm = news(Monitor(GERMANY).extend(values, BERLIN.times), start)[0]
    assert (alarm.change_index, alarm.direction) == (start, "down")


@pytest.fixture
def revise_calendars(monkeypatch):
    """Call it to abolish summer time and all holidays, as an update of their data might."""

    def forget():
        calendar._offsets.cache_clear()
        calendar._holidays.cache_clear()

    def revise():
        monkeypatch.setattr(calendar, "ZoneInfo", lambda name: ZoneInfo("Etc/GMT-1"))
        monkeypatch.setattr(holidays, "country_holidays", lambda *args, **kwargs: {})
        forget()

    yield revise
    forget()


def test_a_snapshot_goes_on_the_same_after_the_calendars_are_revised(revise_calendars):
    values, cut = jitter(np.random.default_rng(7), office(BERLIN, EASTER)), BERLIN.row(45)
    monitor = Monitor(GERMANY)
    monitor.extend(values[:cut], BERLIN.times[:cut])
    snapshot, rest = monitor.to_bytes(), (values[cut:], BERLIN.times[cut:])
    steps = monitor.trace(*rest)
    revise_calendars()
    assert Monitor.from_bytes(snapshot).trace(*rest) == steps
    assert Monitor(GERMANY).trace(values, BERLIN.times)[cut:] != steps


@pytest.mark.slow
@pytest.mark.parametrize("step", [10, MINUTE, 5 * MINUTE])
def test_the_forecast_helps_from_the_second_day(step):
    """It has half the error of the first day's mean. Its noise is too high for lags to do that."""
    line = Timeline(2, step)
    means, second = line.traffic(), slice(line.row(1), None)
    steps = Monitor().trace(jitter(np.random.default_rng(8), means, 0.3), line.times)
    errors = forecast_errors(steps, means, second) * means[second]
    assert errors.mean() < np.abs(means - means.mean()).mean() / 2


@pytest.mark.parametrize(("step", "years"), [(DAY, 4), (7 * DAY, 8)], ids=["daily", "weekly"])
def test_counts_have_a_yearly_season(step, years):
    """Each winter's wave is expected, and one of half its height in summer is an outbreak."""
    line = Timeline(365.25 * years, step, datetime(2012, 1, 2, tzinfo=UTC))
    phase = 2 * np.pi * np.arange(line.size) * step / (365.25 * DAY)
    means = 20 + 180 * np.exp(4 * (np.cos(phase) - 1))
    start, known = line.row(365.25 * (years - 0.5)), line.row(365.25 * (years - 2))
    means[start : start + 6] = 100
    steps = Monitor().trace(np.random.default_rng(9).poisson(means), line.times)
    alarms = news(alarms_in(steps), known)
    assert [(alarm.direction, 0 <= alarm.index - start < 6) for alarm in alarms] == [("up", True)]
    # The last count, as a forecast, would be off by about 13%.
    assert forecast_errors(steps, means, slice(known, start)).mean() < 0.12
