"""A single step gives what a batch gives, in every bit, in a full monitor and in an inline one."""

import copy
import importlib
import itertools
import pickle
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from shiftwatch import DataError, MeanModel, Monitor, SnapshotError
from shiftwatch.monitoring import machine, outliers
from shiftwatch.monitoring.inline import InlineMonitor, Standing, standing

SIZE, SHIFT = 420, 290
START = datetime(2024, 5, 1, tzinfo=UTC)
KEEP = {"outliers": "ignore"}
CUSUM = {"kind": "cusum", "gamma": 0.25, "watch": "mean_variance"}
LINE = MeanModel(
    mean=lambda p, past, x: p["a"] + p["b"] * past[1], start={"a": 1.0, "b": 0.1}, past_obs=[1]
)
# The config, the kind of data, and what the baseline's description must come to mention.
CASES = {
    "counts": ({}, "counts", ""),
    "season": ({"period": [12, 7.5]}, "seasonal", "season"),
    "season by the clock": ({"period": 12, "interval": "1h"}, "seasonal timed", "season"),
    "vector season": ({"period": 12}, "seasonal vector", "season"),
    "trend": ({"period": None}, "rising", "trend"),
    "zeros": ({"interval": "1h", "gaps": "zero", "period": None}, "counts timed", ""),
    "waves": ({"model": {"kind": "ingarch"}, "period": 12, **KEEP}, "counts", "season"),
    "covariates": ({"model": {"kind": "regression"}, "covariates": ["b", "a"], **KEEP}, "", ""),
    "binary": ({"model": {"kind": "binary"}}, "binary", ""),
    "acd": ({"model": {"kind": "acd"}, "after_alarm": "stop"}, "counts", ""),
    "garch": ({"model": {"kind": "garch"}, "interval": "1h", **KEEP}, "timed", ""),
    "branching": ({"model": {"kind": "galton_watson"}}, "counts vector", ""),
    "cusum": ({"model": {"kind": "var"}, "detector": CUSUM, "threshold": 6.0}, "vector", ""),
    "cusum max": (
        {"model": {"kind": "garch"}, "detector": {"kind": "cusum", "norm": "max"}, "threshold": 3},
        "",
        "",
    ),
    "moments": ({"model": {"kind": "moments"}, **KEEP}, "", ""),
    "wald": (
        {"model": {"kind": "arma"}, "detector": {"kind": "window_wald"}, "threshold": 4.0, **KEEP},
        "",
        "",
    ),
    "python": ({"model": LINE, **KEEP}, "", ""),
}


def stream(kind, names=()):
    """Rows of (value, time, covariates), with spikes, missing values, gaps and a shift."""
    rng, steps = np.random.default_rng(len(kind)), np.arange(SIZE)
    positions = np.cumsum(1 + (steps % 53 == 52) * (1 + steps // 130)) if "timed" in kind else steps
    level = 20.0 + 25.0 * (steps >= SHIFT) + 0.3 * steps * ("rising" in kind)
    level += 12.0 * np.sin(positions * np.pi / 6) * ("seasonal" in kind)
    level[[130, 171, 172, 240, 380]] += 70.0
    level = np.repeat(level[:, None], 2 if "vector" in kind else 1, axis=1)
    table = rng.poisson(level) if "counts" in kind else rng.normal(level, 3.0)
    if "binary" in kind:
        table = rng.random(level.shape) < np.where(steps >= SHIFT, 0.97, 0.2)[:, None]
    values = table.tolist() if "vector" in kind else table[:, 0].tolist()
    for row in (0, 40, 131, 200, 201):
        values[row] = None
    times = [START + timedelta(hours=int(p), seconds=int(p % 7)) for p in positions]
    times = [
        t if ("timed" in kind and row % 37 != 36) or row > 400 else None
        for row, t in enumerate(times)
    ]
    outside = [{name: rng.normal() for name in names} or None for _ in steps]
    return list(zip(values, times, outside, strict=True))


def columns(rows):
    values, times, outside = map(list, zip(*rows, strict=True))
    return values, times, {name: [row[name] for row in outside] for name in outside[0] or ()}


def start(config):
    return Monitor({"train_size": 100, "horizon": 150, "threshold": 30.0} | config)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """The config and the rows, and the steps and the snapshot of a single batch."""
    config, kind, mention = CASES[request.param]
    rows, monitor = stream(kind, config.get("covariates", ())), start(config)
    steps = monitor.trace(*columns(rows[:120]))
    assert not mention or mention in monitor.status().baseline.model
    steps += monitor.trace(*columns(rows[120:]))
    assert any(step.alarm for step in steps)
    assert any(step.outlier for step in steps) == monitor.config.screens_outliers
    return config, rows, steps, monitor.to_bytes()


@pytest.fixture
def batches(monkeypatch):
    """A list that grows by one each time the batch path is taken."""
    calls, feed = [], machine.feed
    monkeypatch.setattr(machine, "feed", lambda *given: calls.append(1) or feed(*given))
    return calls


def test_single_steps_equal_a_batch_and_seldom_need_its_path(case, batches):
    config, rows, expected, saved = case
    monitor = start(config)
    model = config["model"] if config.get("model") is LINE else None
    for row, step in zip(rows, expected, strict=True):
        found = monitor.update(*row)
        assert found == step
        # Unlike ==, this tells 1 from 1.0, and a float from numpy's.
        assert repr(replace(found, refined=None)) == repr(replace(step, refined=None))
        if step.outlier or step.index % 97 == 0:
            monitor = Monitor.from_bytes(monitor.to_bytes(), model)
    assert monitor.to_bytes() == saved
    assert len(batches) < SIZE / 10


def test_an_inline_monitor_takes_just_what_needs_no_fit(case):
    config, rows, expected, saved = case
    full, rng, done = start(config), np.random.default_rng(1), 0
    inline = InlineMonitor(start(config))
    while done < SIZE:
        some = rows[done : done + rng.choice([1, 1, 1, 1, 2, 3, 9, 60], p=[0.14] * 7 + [0.02])]
        steps, before, revision = expected[done : done + len(some)], inline.status(), full.revision
        assert full.trace(*columns(some)) == steps
        no_fit, done = full.revision == revision, done + len(some)
        if done % 3 == 0:
            assert inline.extend_inline(*columns(some)) is no_fit
        elif len(some) == 1:
            assert inline.update_if_quick(*some[0]) == (steps[0] if no_fit else None)
        else:
            assert inline.trace_inline(*columns(some)) == (steps if no_fit else None)
        assert no_fit or inline.status() == before
        if not no_fit or steps[-1].outlier:
            stored = done % 2 and config.get("model") is not LINE
            inline = (
                InlineMonitor.from_bytes(full.to_bytes())
                if stored
                else InlineMonitor(copy.copy(full))
            )
        status = full.status()
        assert (inline.status(), inline.revision, inline.config) == (
            status,
            full.revision,
            full.config,
        )
        assert inline.standing() == standing(full)
        assert inline.standing()[:-1] == tuple(getattr(status, f) for f in Standing._fields[:-1])
    assert full.to_bytes() == saved


@pytest.mark.parametrize("name", ["counts", "cusum max", "moments"])
def test_a_step_that_passes_the_threshold_is_undone_wherever_it_falls(name):
    config, *_ = CASES[name]
    monitor = start(config | {"horizon": 1000, "outliers": "ignore"})
    values = np.random.default_rng(2).poisson(20, 760)
    monitor.extend(values[:730])
    for value in values[730:]:  # The scan's sums slide 640 steps into a cycle.
        monitor.update(value)
        trial = copy.deepcopy(monitor)
        for _ in range(20):
            before = trial.to_bytes()
            if trial.update_if_quick(10**6) is None:
                break
        else:
            pytest.fail("the jump was never detected")
        assert trial.to_bytes() == before
    assert monitor.revision == 1


def test_a_model_that_raises_leaves_the_monitor_as_it_was():
    def mean(p, past, x):
        if np.max(past[1]) > 1000:
            raise RuntimeError("too high")
        return p["a"] + p["b"] * past[1]

    model = MeanModel(mean=mean, start={"a": 1.0, "b": 0.1}, past_obs=[1])
    monitor = start({"model": model, "threshold": 1e9})
    monitor.extend(np.random.default_rng(3).normal(20, 3, 120))
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match="too high"):
        monitor.extend([20.0, 2000.0, 20.0])
    assert monitor.to_bytes() == before
    monitor.update(2000.0)
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match="too high"):
        monitor.update(20.0)
    assert monitor.to_bytes() == before


@pytest.fixture(scope="module")
def watching():
    monitor = start({"model": {"kind": "ingarch"}, "covariates": ["load"]})
    rng = np.random.default_rng(4)
    monitor.extend(rng.poisson(5, 120), [START] * 120, {"load": rng.random(120)})
    return monitor.to_bytes()


LOAD = {"load": 0.5}
NAIVE = datetime.fromisoformat("2024-06-01T01:02:03.999999")
KOLKATA = timezone(timedelta(hours=5, minutes=30))


@pytest.mark.parametrize(
    ("value", "time", "covariates"),
    [
        *(
            (v, None, LOAD)
            for v in (5.0, np.int8(5), np.float32(5), Decimal(5), [5], np.array([5]))
        ),
        *(
            (v, None, LOAD)
            for v in (-1, 2.5, 2.0**54, 10**400, np.nan, np.inf, True, "5", [], [1, 2])
        ),
        *((5, t, LOAD) for t in ("2024-05-02t10:00:00z", "2024-05-02", NAIVE)),
        *((5, t, LOAD) for t in (datetime(2024, 6, 1, tzinfo=KOLKATA), pd.Timestamp("2025-01-01"))),
        *((5, t, LOAD) for t in (np.datetime64("2025-01-01"), START, START - timedelta(1), "x", 7)),
        *((5, None, c) for c in (None, {}, {"load": None}, {"load": np.nan}, {"lode": 1}, [1])),
        *((5, None, c) for c in ({"load": True}, {"load": 1e300}, LOAD | {"more": 1})),
        *((None, START, c) for c in (None, LOAD, {"load": None}, {"load": "x"}, {"lode": 1})),
        (-1, "x", {"lode": 1}),
    ],
)
def test_odd_and_bad_input_fares_as_in_a_batch(watching, value, time, covariates):
    def outcome(monitor, feed):
        try:
            return repr(feed(monitor)), monitor.to_bytes()
        except DataError as error:
            assert monitor.to_bytes() == watching
            return type(error), str(error)

    outside = (
        {k: [v] for k, v in covariates.items()} if isinstance(covariates, dict) else covariates
    )
    ways = [
        lambda monitor: monitor.update(value, time, covariates),
        lambda monitor: monitor.trace([value], [time], outside)[0],
        lambda monitor: monitor.trace((value,), (time,), outside)[0],  # only lists take the lane
    ]
    assert len({outcome(Monitor.from_bytes(watching), way) for way in ways}) == 1


def test_a_short_list_is_taken_whole_or_not_at_all(watching):
    monitor, load = Monitor.from_bytes(watching), {"load": [0.5] * 3}
    for values, times in (([5, 4, -1], None), ([5, 4, 3], [START, START, "x"])):
        with pytest.raises(DataError, match="observation 122"):
            monitor.extend(values, times, load)
        assert monitor.to_bytes() == watching


@pytest.mark.parametrize(
    "contain",
    [
        lambda times: pd.DatetimeIndex(times).as_unit("ns"),
        lambda times: pd.Series(times).dt.tz_localize("UTC").dt.tz_convert(KOLKATA),
        lambda times: [time and time.isoformat() for time in times],
    ],
)
def test_times_are_read_alike_from_any_container(contain):
    times = [datetime.fromisoformat("1969-12-31T23:59:59.000005"), None, NAIVE]
    found = [step.time for step in Monitor().trace((1, 2, 3), contain(times))]
    assert found == [time and time.replace(tzinfo=UTC) for time in times]


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_goes_on_by_itself(watching, duplicate):
    monitor = Monitor.from_bytes(watching)
    monitor.update(5, None, LOAD)
    twin = duplicate(monitor)
    assert twin.update(7, None, LOAD) == monitor.update(7, None, LOAD)
    saved = monitor.to_bytes()
    assert twin.to_bytes() == saved
    alone = Monitor.from_bytes(saved)
    for each, value in ((monitor, 4), (alone, 4), (twin, 6)):
        each.update(value, None, LOAD)
    assert monitor.to_bytes() == alone.to_bytes()


def test_a_slow_detector_never_runs_inline():
    monitor = start({"detector": {"kind": "fluctuation", "estimator": "exact"}, "horizon": 10})
    monitor.extend(np.random.default_rng(5).poisson(5, 100))
    inline = InlineMonitor(monitor)
    assert (inline.update_if_quick(5), inline.count) == (None, 100)


def test_an_inline_monitor_refuses_a_snapshot_whose_history_is_damaged(watching):
    with pytest.raises(SnapshotError, match="damaged"):
        InlineMonitor.from_bytes(watching[:-9] + bytes([watching[-9] ^ 1]) + watching[-8:])


def test_a_joined_kernel_is_cached_until_a_file_that_it_uses_changes(tmp_path, monkeypatch):
    package = tmp_path / "joined"
    package.mkdir()
    (package / "outer.py").write_text(
        "from joined import inner\nfrom shiftwatch.base.arrays import joined_kernel\n"
        "@joined_kernel\ndef answer():\n    return inner.ANSWER\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for answer in (1, 1, 2):
        (package / "inner.py").write_text(f"ANSWER = {answer}\n")
        kernel = importlib.import_module("joined.outer").answer
        found.append((kernel(), len(kernel.stats.cache_hits)))
        for name in ("joined", "joined.inner", "joined.outer"):
            del sys.modules[name]
    assert found == [(1, 0), (1, 1), (2, 0)]


def test_themedian_of_five_is_right_for_every_order_and_tie():
    fives = np.array(list(itertools.product(range(5), repeat=5)))
    assert (outliers.median_of_five(*fives.T) == np.median(fives, axis=1)).all()
