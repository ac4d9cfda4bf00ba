"""pandas objects give what plain lists do, or a clear error."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from shiftwatch import DataError, Monitor, TimeOrderError, analyze, fit

MODEL = {"kind": "ingarch"}
CONFIG = {"model": MODEL, "train_size": 40, "threshold": 20}
COUNTS = np.random.default_rng(0).poisson(np.repeat([4, 20], [60, 40])).tolist()
HOLED = [None if n in (7, 50) else value for n, value in enumerate(COUNTS)]
LOAD = np.random.default_rng(1).uniform(size=100).tolist()
# Berlin's clocks go back on the 27th.
TIMES = [datetime(2024, 10, 25, tzinfo=UTC) + timedelta(hours=n) for n in range(100)]
INDEX = pd.DatetimeIndex(TIMES)
NAIVE = INDEX.tz_localize(None)
BERLIN = INDEX.tz_convert("Europe/Berlin")


def results(values, times=None, covariates=None, names=()):
    monitor = Monitor(CONFIG | {"covariates": names})
    alarms = monitor.extend(values, times, covariates)
    assert alarms
    return (
        alarms,
        monitor.status(),
        fit(values, MODEL, covariates),
        analyze(values, {"model": MODEL, "multiple": False}, covariates, times),
    )


def refused(message, values, covariates=None, names=(), error=DataError):
    monitor = Monitor(CONFIG | {"covariates": names})
    for call in (
        lambda: monitor.extend(values, covariates=covariates),
        lambda: fit(values, MODEL, covariates),
        lambda: analyze(values, covariates=covariates),
    ):
        with pytest.raises(error, match=message):
            call()
    assert monitor.count == 0


@pytest.fixture(scope="module")
def plain():
    return results(HOLED, TIMES)


@pytest.mark.parametrize(
    "index",
    [
        *(index.as_unit(unit) for index in (NAIVE, BERLIN) for unit in ("s", "ms", "us", "ns")),
        NAIVE.to_period("h"),
        pd.Index([datetime.fromisoformat(time.isoformat()) for time in BERLIN], dtype=object),
    ],
    ids=lambda index: str(index.dtype),
)
def test_an_index_of_times_gives_the_times(plain, index):
    assert results(pd.Series(HOLED, index)) == plain
    assert results(HOLED, pd.Series(index)) == plain


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1600-01", periods=2, freq="M"),
        pd.DatetimeIndex(np.array(["1600-01-01", "1600-02-01"], "datetime64[s]")),
        pd.Index([datetime(1600, month, 1, tzinfo=UTC).date() for month in (1, 2)]),
    ],
    ids=["periods", "seconds", "dates"],
)
def test_times_that_nanoseconds_cannot_hold(index):
    wanted = [datetime(1600, month, 1, tzinfo=UTC) for month in (1, 2)]
    assert [step.time for step in Monitor().trace(pd.Series([1, 2], index))] == wanted
    assert Monitor().update(1, index[0]).time == wanted[0]


@pytest.mark.parametrize(
    "dtype", ["float32", "Int64", "UInt8", "Float64", "object", "category", "Sparse[float]"]
)
def test_every_kind_of_number_and_of_gap(plain, dtype):
    series = pd.Series(HOLED, INDEX, dtype=dtype)
    assert results(series) == results(series.to_frame()) == plain


def test_na_is_missing_wherever_it_is(plain):
    series = pd.Series(HOLED, INDEX, dtype="Int64")
    assert results(series.astype(object)) == plain
    assert results(series.tolist(), TIMES) == results(series.array, TIMES) == plain
    assert Monitor().update(pd.NA).value is None
    truths = pd.Series([True, None, False], dtype="boolean")
    assert [s.value for s in Monitor({"model": {"kind": "binary"}}).trace(truths)] == [1, None, 0]


def test_a_frame_of_mixed_dtypes_is_a_series_of_vectors():
    frame = pd.DataFrame({"a": pd.array([1, None, 3], "Int64"), "b": [0.5, 1.5, 2.5]})
    steps = Monitor().trace(frame)
    assert [(s.value, s.time) for s in steps] == [([1, 0.5], None), (None, None), ([3, 2.5], None)]


def test_covariates_as_a_frame_or_a_series():
    values, load = pd.Series(COUNTS, INDEX), pd.Series(LOAD, INDEX, name="load")
    wanted = results(COUNTS, TIMES, {"load": LOAD}, ["load"])
    elsewhere = load.set_axis(BERLIN.as_unit("s")).astype("Float64")
    for given in (load, load.to_frame(), {"load": load}, elsewhere):
        assert results(values, None, given, ["load"]) == wanted
    monitor = Monitor(CONFIG | {"covariates": ["load"]})
    assert monitor.extend(values, covariates=load.rename(None)) == wanted[0]
    assert monitor.update(3, covariates=load.to_frame().iloc[0]).index == 100
    with pytest.raises(DataError, match="needs a name"):
        fit(values, MODEL, load.rename(None))
    refused("two columns named 'load'", values, pd.concat([load, load], axis=1), ["load"])


@pytest.mark.parametrize("index", [INDEX[::-1], INDEX.shift(1, "h"), NAIVE, pd.RangeIndex(100)])
def test_another_index_is_not_paired_by_position(index):
    values, load = pd.Series(COUNTS, INDEX), pd.Series(LOAD, index, name="load")
    for given in (load, load.to_frame(), {"load": load}):
        refused("index of .* differs from that of the values", values, given, ["load"])
    refused("differs from that of covariate 'a'", COUNTS, {"a": values, "b": load}, ["a", "b"])
    with pytest.raises(DataError, match="index of the times differs"):
        analyze(values, times=pd.Series(TIMES, index))


@pytest.mark.parametrize("index", [NAIVE, BERLIN, NAIVE.to_period("h")], ids=lambda i: str(i.dtype))
def test_nat_in_the_index_is_refused(index):
    refused("observation 5 is NaT", pd.Series(COUNTS, index.where(np.arange(100) != 5)))


def test_an_index_out_of_order_gets_advice():
    refused(r"sort_index\(\)$", pd.Series(COUNTS, INDEX)[::-1], error=TimeOrderError)
    local = pd.date_range("2024-10-27", periods=100, freq="15min", tz="Europe/Berlin")
    refused("tz_localize", pd.Series(COUNTS, local.tz_localize(None)), error=TimeOrderError)


@pytest.mark.parametrize(
    ("column", "held"),
    [
        (NAIVE.as_unit("ns"), "times"),
        (BERLIN, "times"),
        (NAIVE.to_period("h"), "times"),
        (NAIVE.date, "times"),
        ((NAIVE - NAIVE[0]).as_unit("ns"), "durations"),
        (list(map(str, COUNTS)), "text"),
        (pd.Categorical(["north", "south"] * 50), "text"),
    ],
)
def test_a_column_that_is_not_numbers_is_named(column, held):
    frame = pd.DataFrame({"cases": COUNTS, "other": column})
    refused(f"column 'other' of the values holds {held}", frame)
    refused(f"values must be numbers, not {held}", frame["other"])
    refused(f"'other' must be numbers, not {held}", frame["cases"], frame[["other"]], ["other"])


def test_numpys_times_are_not_taken_for_numbers():
    durations = np.arange(100).astype("timedelta64[ns]")
    refused("must be numbers", np.ma.masked_array(NAIVE.as_unit("ns").to_numpy()))
    refused("must be numbers", durations)
    refused("not a number", list(durations))
