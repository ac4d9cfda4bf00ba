"""What one observation costs between fits, against changepoint-online's Poisson FOCuS.

    python -m benchmarks.update_speed

Each round times one cycle of every stream and then FOCuS, so that both meet the same machine.
"""

import argparse
import gc
import time
import tracemalloc
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from unittest import mock

import numpy as np
from changepoint_online import Focus, Poisson

from benchmarks.harness import print_header, print_row
from shiftwatch import Monitor
from shiftwatch.monitoring.fastpath.path import FastPath
from shiftwatch.monitoring.inline import InlineMonitor

TRAIN, STEPS = 200, 900
SIZE = TRAIN + STEPS
START = datetime(2024, 1, 1, tzinfo=UTC)


def ingarch(rng):
    counts, mean = [5], 5.0
    while len(counts) < SIZE:
        mean = 1.5 + 0.4 * counts[-1] + 0.3 * mean
        counts.append(int(rng.poisson(mean)))
    return counts


def garch(rng):
    values, variance = [0.0], 1.0
    while len(values) < SIZE:
        variance = 0.1 + 0.1 * values[-1] ** 2 + 0.8 * variance
        values.append(variance**0.5 * rng.normal())
    return values


def counts(rng):
    return rng.poisson(5, SIZE).tolist()


def reals(rng):
    return rng.normal(size=SIZE).tolist()


def seasonal(rng):
    return rng.poisson(30 + 20 * np.sin(np.arange(SIZE) * np.pi / 12)).tolist()


def gappy(rng):
    return [None if index > TRAIN and index % 10 == 0 else n for index, n in enumerate(counts(rng))]


def model(kind):
    return {"model": {"kind": kind}}


# The config, the values, and whether they have times.
STREAMS = {
    "independent counts, `{}`": ({}, counts, False),
    "autocorrelated counts, `{}`": ({}, ingarch, False),
    "`ingarch`": (model("ingarch"), ingarch, False),
    "counts as floats": ({}, lambda rng: [float(n) for n in counts(rng)], False),
    "counts as numpy scalars": ({}, lambda rng: list(rng.poisson(5, SIZE)), False),
    "counts, a tenth missing": ({}, gappy, False),
    "counts with times": ({}, counts, True),
    "counts with `interval`": ({"interval": "1h"}, counts, True),
    "seasonal counts with times": ({"period": 24}, seasonal, True),
    "real values": ({}, reals, False),
    "`garch`": (model("garch"), garch, False),
    "`cusum`": (model("ingarch") | {"detector": {"kind": "cusum"}}, ingarch, False),
    "two covariates": (model("regression") | {"covariates": ["a", "b"]}, reals, False),
    "three components": ({}, lambda rng: rng.normal(size=(SIZE, 3)).tolist(), False),
    "learning": ({"train_size": 2000}, counts, False),
    "`moments` (not fused)": (model("moments"), reals, False),
    "`window_wald` (not fused)": ({"detector": {"kind": "window_wald"}}, reals, False),
}


def quiet_cycle(config, make, timed):
    """A snapshot after the baseline, and further rows that call for no fit."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        values = make(rng)
        times = [START + timedelta(hours=k) if timed else None for k in range(SIZE)]
        outside = {name: reals(rng) for name in config.get("covariates", ())}
        monitor = Monitor(config)
        monitor.extend(values[:TRAIN], times[:TRAIN], {k: v[:TRAIN] for k, v in outside.items()})
        saved = monitor.to_bytes()
        rows = [
            (values[k], times[k], {name: column[k] for name, column in outside.items()} or None)
            for k in range(TRAIN, SIZE)
        ]
        quick = list(takewhile(lambda row, step=monitor.update_if_quick: step(*row), rows))
        if len(quick) >= min(len(rows), 100):
            return saved, quick
    raise SystemExit(f"no stream was quiet under {config}")


def time_updates(saved, rows):
    monitor = Monitor.from_bytes(saved)
    began = time.process_time()
    for value, moment, outside in rows:
        monitor.update(value, moment, outside)
    return (time.process_time() - began) / len(rows) * 1e6


def time_batch_path(saved, rows):
    """The same updates, by a monitor whose fast path declines every one."""

    def decline(*_):
        return None

    with mock.patch.object(FastPath, "step", decline):
        return time_updates(saved, rows)


def time_focus(values):
    detector = Focus(Poisson(lam=5.0))
    began = time.process_time()
    for value in values:
        detector.update(value)
        detector.statistic()
    return (time.process_time() - began) / len(values) * 1e6


def time_call(call, repeats=20):
    began = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - began) / repeats * 1e6


def against_focus(rounds):
    peer = counts(np.random.default_rng(0))[TRAIN:]
    print_header("Stream", "`update`, µs", "FOCuS, µs", "Times as fast")
    for name, stream in STREAMS.items():
        cycle = quiet_cycle(*stream)
        pairs = np.array([(time_updates(*cycle), time_focus(peer)) for _ in range(rounds)])
        ours, theirs = np.median(pairs, axis=0)
        print_row(
            name, f"{ours:.1f}", f"{theirs:.1f}", f"{np.median(pairs[:, 1] / pairs[:, 0]):.1f}"
        )


def against_batch_path(rounds):
    print_header("Stream", "Fused `update`, µs", "By the batch path, µs", "Times as fast")
    for name in ("independent counts, `{}`", "real values"):
        cycle = quiet_cycle(*STREAMS[name])
        pairs = np.array([(time_updates(*cycle), time_batch_path(*cycle)) for _ in range(rounds)])
        fused, plain = np.median(pairs, axis=0)
        gains = pairs[:, 1] / pairs[:, 0]
        gain = f"{np.median(gains):.0f} ({gains.min():.0f} to {gains.max():.0f})"
        print_row(name, f"{fused:.1f}", f"{plain:.0f}", gain)


def with_age(rounds, oldest):
    """Each age is timed on the first 100 observations from there on that call for no fit."""
    monitor, rng, cycles = Monitor(), np.random.default_rng(0), {}
    for age in (1000, 10_000, oldest):
        monitor.extend(rng.poisson(5, max(age - monitor.count, 0)))
        while age not in cycles:
            saved, values, revision = monitor.to_bytes(), rng.poisson(5, 100), monitor.revision
            watching = monitor.status().phase == "monitoring"
            monitor.extend(values)
            if watching and monitor.revision == revision:
                cycles[age] = saved, [(value, None, None) for value in values.tolist()]
    times = np.array([[time_steady(*cycle) for cycle in cycles.values()] for _ in range(rounds)])
    print_header("Observation", "`update`, µs", "Against the first", "Snapshot, bytes")
    for column, (age, (saved, _)) in enumerate(cycles.items()):
        ratio = np.median(times[:, column] / times[:, 0])
        print_row(
            f"{age:,}", f"{np.median(times[:, column]):.1f}", f"{ratio:.2f}", f"{len(saved):,}"
        )
    return cycles[oldest][0]


def time_steady(saved, rows):
    """Less the first update after loading, which lays the state out once."""
    monitor = Monitor.from_bytes(saved)
    monitor.update(*rows[0])
    rest = iter(rows[1:])
    return time_call(lambda: monitor.update(*next(rest)), len(rows) - 1)


def around_a_step(rounds, saved):
    monitor = Monitor.from_bytes(saved)
    young, rows = quiet_cycle({}, counts, True)
    values, times, _ = map(list, zip(*rows, strict=True))

    def time_trace(*columns):
        inline = InlineMonitor.from_bytes(young)
        return time_call(lambda: inline.trace_inline(*columns), 1) / len(values)

    timers = {
        "`to_bytes`": lambda: time_call(monitor.to_bytes),
        "`from_bytes`": lambda: time_call(lambda: Monitor.from_bytes(saved)),
        "restoring an inline monitor": lambda: time_call(lambda: InlineMonitor.from_bytes(saved)),
        f"`trace` of {STEPS} counts, each": lambda: time_trace(values),
        "the same with times": lambda: time_trace(values, times),
    }
    print_header("Call", "µs")
    for name, timer in timers.items():
        print_row(name, f"{np.median([timer() for _ in range(rounds)]):.1f}")

    tracemalloc.start()
    monitors = [InlineMonitor.from_bytes(saved) for _ in range(200)]
    for inline in monitors:
        inline.update_if_quick(5)
    gc.collect()
    print(
        f"\nAn inline monitor holds {tracemalloc.get_traced_memory()[0] // len(monitors):,} bytes."
    )
    tracemalloc.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=21, help="timings of each cell")
    parser.add_argument("--oldest", type=int, default=1_000_000, help="the last age timed")
    parser.add_argument("--table", choices=["focus", "fused", "age"], help="only this one")
    options = parser.parse_args()
    if options.table in (None, "focus"):
        against_focus(options.rounds)
    if options.table in (None, "fused"):
        against_batch_path(options.rounds)
    if options.table in (None, "age"):
        around_a_step(options.rounds, with_age(options.rounds, options.oldest))


if __name__ == "__main__":
    main()
