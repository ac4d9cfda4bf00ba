"""Times without an offset, in a zone whose clocks change."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from shiftwatch_service.reading.errors import ReadError
from shiftwatch_service.reading.options import ReadOptions
from shiftwatch_service.reading.series import follow_series, read_series

BERLIN = ReadOptions(timezone="Europe/Berlin")


def read(cells, options=BERLIN, header="time"):
    text = f"{header};n\n" + "".join(f"{cell};{k % 3}\n" for k, cell in enumerate(cells))
    return read_series(text.encode(), options)


def clock(series):
    return [f"{row.time:%H:%M}" for row in series.rows]


@pytest.mark.parametrize("minutes", [5, 30, 60, 240])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Adelaide"])
@pytest.mark.parametrize("start", ["2024-03-09", "2024-10-04"])
def test_local_times_come_back_as_they_were(zone, minutes, start):
    first, options = datetime.fromisoformat(f"{start}T00:00Z"), ReadOptions(timezone=zone)
    times = [first + timedelta(minutes=k) for k in range(0, 32 * 1440, minutes)]
    cells = [f"{time.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for time in times]
    series = read(cells, options)
    assert [row.time for row in series.rows] == times
    assert series.notices == [f"times without an offset were read as local times of {zone}"]
    assert [row.time for row in read(cells[::-1], options).rows] == times


def test_a_pipe_keeps_its_place_in_the_repeated_hour():
    lines = [f"2024-10-27 {time},1\n".encode() for time in ("01:30", "02:30", "02:00", "02:30")]
    found = [time for part in follow_series([b"time,n\n", *lines], BERLIN) for time in clock(part)]
    assert found == ["23:30", "00:30", "01:00", "01:30"]


def test_two_rows_at_one_time_are_not_an_hour_apart():
    cells = [f"2024-10-27 {time}" for time in ("01:55", "02:00", "02:00", "02:05")]
    assert clock(read(cells)) == ["23:55", "00:00", "00:00", "00:05"]


def test_a_skipped_time_is_the_moment_of_the_change():
    series = read([f"2024-03-31 {time}" for time in ("01:30", "02:00", "02:30", "03:00", "03:30")])
    assert clock(series) == ["00:30", "01:00", "01:00", "01:00", "01:30"]
    assert any("line 3" in text and "check the zone" in text for text in series.notices)


@pytest.mark.parametrize(
    "cell", ["2024-01-01", "1 Jan 2024", "20240101", "2024", "2024-W01", "1.1.2024 00:00"]
)
def test_a_date_begins_at_local_midnight(cell):
    assert read([cell]).rows[0].time == datetime(2023, 12, 31, 23, tzinfo=UTC)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time", "2024-01-01T00:00Z"),
        ("time", "2024-01-01 03:00+03:00"),
        ("time", "Mon, 1 Jan 2024 00:00:00 GMT"),
        ("time", "1704067200"),
        ("time_utc", "2024-01-01 00:00"),
    ],
)
def test_a_time_that_says_its_zone_keeps_it(header, cell):
    series = read([cell], header=header)
    assert (series.rows[0].time, series.notices) == (datetime(2024, 1, 1, tzinfo=UTC), [])


def test_the_configs_zone_alone_leaves_times_in_utc_and_says_so():
    series = read(["2024-01-01 12:00"], ReadOptions(config_timezone="Europe/Berlin"))
    assert clock(series) == ["12:00"]
    assert "pass --timezone Europe/Berlin" in series.notices[0]


def test_a_time_before_the_first_year_is_refused():
    with pytest.raises(ReadError, match=r"line 2: .* out of range"):
        read(["0001-01-01 00:00"])
