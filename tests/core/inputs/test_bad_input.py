"""Bad configs, observations and snapshots are refused with their cause, and change nothing."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from shiftwatch import ConfigError, DataError, Monitor, SnapshotError, TimeOrderError

CONFIG = {"model": {"kind": "ingarch"}, "train_size": 20, "horizon": 50, "threshold": 30}


@pytest.fixture
def monitor():
    monitor = Monitor(CONFIG)
    monitor.extend([3, 4, 2, 5, 1] * 6, ["2024-05-01T12:00:00Z"] * 30)
    saved = monitor.to_bytes()
    yield monitor
    assert monitor.to_bytes() == saved


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"trainsize": 5}, "unknown field 'trainsize'"),
        ({"alpha": 0.5}, "'alpha'.* 0.2"),
        ({"alpha": float("nan")}, "'alpha'"),
        ({"horizon": True}, "should be a number"),
        ({"train_size": "200"}, "should be a number"),
        ({"model": {"kind": "arima"}}, "'arima'.*'ingarch'"),
        ({"model": {"kind": "ingarch", "past_obs": [0]}}, "past_obs"),
        ({"model": {"kind": "ingarch", "past_obs": [300]}}, "train_size is 200"),
        ({"covariates": ["a", "a"]}, "repeated"),
        ("ingarch", "dictionary"),
    ],
)
def test_bad_config(config, cause):
    with pytest.raises(ConfigError, match=cause):
        Monitor(config)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("7", "'7', which is not a number"),
        (True, "not a number"),
        ({"value": 1}, "not a number"),
        (1j, "not a number"),
        (float("nan"), "not finite"),
        (float("-inf"), "not finite"),
        (10**400, "not finite"),
        (-1, "-1, but model 'ingarch' takes whole numbers"),
        (3.5, "3.5, but model 'ingarch' takes whole numbers"),
        (1e300, "whole numbers from 0 to"),
        ([], "empty"),
        ([1, 2], "2 components"),
        ([[1]], "not a number"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_bad_value(monitor, value, cause):
    with pytest.raises(DataError, match=f"observation 30 .*{cause}"):
        monitor.update(value)
    with pytest.raises(DataError, match=f"observation 32 .*{cause}"):
        monitor.extend([1, 2, value, 3])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((5,), "must be a list"),
        (("123",), "must be a list"),
        ((np.array([1.0, np.inf]),), "observation 31 is infinite"),
        ((np.ones((2, 2, 2)),), "1 or 2 axes"),
        ((np.array(["1"]),), "not a number"),
        (([1, 2], [None]), "2 values but 1 times"),
        (([1], ["yesterday"]), "not a time"),
        (([1], [1714564800]), "not a time"),
        (([1], None, {"load": [1]}), "unknown covariate 'load'"),
        (([1], None, [1]), "must map names"),
    ],
)
def test_bad_batch(monitor, arguments, cause):
    with pytest.raises(DataError, match=cause):
        monitor.extend(*arguments)


def test_time_may_not_run_backwards(monitor):
    with pytest.raises(TimeOrderError, match="observation 30, 2024-05-01T11:00:00Z, is out of"):
        monitor.update(1, "2024-05-01T13:00:00+02:00")
    with pytest.raises(TimeOrderError, match="observation 32"):
        monitor.extend([1, 1, None], ["2024-06-01T00:00:00Z", None, "2024-05-20T00:00:00Z"])


@pytest.mark.parametrize(
    ("covariates", "cause"),
    [(None, "is missing"), ({"load": None}, "is missing"), ({"load": "high"}, "not a number")],
)
def test_bad_covariates(covariates, cause):
    monitor = Monitor(CONFIG | {"covariates": ["load"]})
    with pytest.raises(DataError, match=f"covariate 'load' of observation 0 .*{cause}"):
        monitor.update(1, covariates=covariates)
    assert monitor.update(None).index == 0


@pytest.mark.parametrize(
    "time",
    [
        "2024-05-01",
        "2024-05-01t02:00:00+02:00",
        date(2024, 5, 1),
        np.datetime64("2024-05-01", "ns"),
    ],
)
def test_times_in_any_usual_form_become_utc(time):
    assert Monitor().update(1, time).time == datetime(2024, 5, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3.0],
        (value for value in (np.int8(1), None, 3)),
        np.array([1, np.nan, 3]),
        np.ma.masked_equal([1, -1, 3], -1),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.DataFrame({"cases": [1, None, 3]}),
    ],
)
def test_each_container_marks_missing_values_in_its_own_way(values):
    assert [step.value for step in Monitor().trace(values)] == [1, None, 3]


def test_a_damaged_snapshot_is_refused(monitor):
    saved = monitor.to_bytes()
    flips = range(0, len(saved), 7)
    flipped = [saved[:i] + bytes([saved[i] ^ 0x55]) + saved[i + 1 :] for i in flips]
    for damaged in (b"", saved[:-1], saved + b"x", "text", *flipped):
        with pytest.raises(SnapshotError):
            Monitor.from_bytes(damaged)
    with pytest.raises(SnapshotError, match=r"format 99.*upgrade"):
        Monitor.from_bytes(saved[:4] + b"\x63\x00" + saved[6:])
