"""False alarms, delays and change-time intervals on the count scenarios, beside the peers."""

import json
from functools import partial

import numpy as np

from benchmarks.harness import arguments, percent, print_header, print_row, replicate
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from shiftwatch.warmup import warm_up

TRAIN, HORIZON, CHANGE = 500, 500, 625


def streams(name, run):
    """The same stream without and with the change."""
    before, after = SCENARIOS[name]
    seed, length = [ord(name), run], TRAIN + HORIZON
    return ingarch(seed, length, before), ingarch(seed, length, before, after, CHANGE)


def config(model, train_size=TRAIN):
    """One cycle, so that a run ends at its first alarm."""
    stops = {"after_alarm": "stop", "after_horizon": "stop"}
    return {"model": model, "train_size": train_size, "horizon": HORIZON, **stops}


def own_run(name, model, run):
    """The first alarm on each of the two streams, and the second of these refined.

    The streams share a baseline, and so a calibration.
    """
    quiet, changed = streams(name, run)
    monitor = Monitor(config(model))
    monitor.extend(quiet[:TRAIN])
    twin = Monitor.from_bytes(monitor.to_bytes())
    steps = twin.trace(changed[TRAIN:])
    return (
        next(iter(monitor.extend(quiet[TRAIN:])), None),
        next((step.alarm for step in steps if step.alarm), None),
        next((step.refined for step in steps if step.refined), None),
    )


def peer_run(name, detector, run):
    return [detector(values, TRAIN) for values in streams(name, run)]


def null_run(name, model, train_size, size, run):
    seed = [ord(name), train_size, size or 0, run]
    values = ingarch(seed, train_size + HORIZON, SCENARIOS[name][0], size=size)
    return bool(Monitor(config(model, train_size)).extend(values))


def print_detection(name, detector, firsts):
    """Found and delay are over the runs without an alarm before the change."""
    eligible = [changed for _, changed in firsts if changed is None or changed >= CHANGE]
    delays = np.array([index - CHANGE + 1 for index in eligible if index is not None])
    delay = f"{delays.mean():.1f} ± {delays.std() / len(delays) ** 0.5:.1f}" if len(delays) else "-"
    false_alarms = percent(quiet is not None for quiet, _ in firsts)
    print_row(name, detector, false_alarms, percent(i is not None for i in eligible), delay)


def print_intervals(name, runs):
    cells = []
    for alarms in list(zip(*runs, strict=True))[1:]:
        intervals = np.array([a.change_interval for a in alarms if a and a.index >= CHANGE])
        cells.append(percent(low <= CHANGE <= high for low, high in intervals))
        cells.append(f"{np.median(np.diff(intervals)) + 1:g}")
    print_row(name, *cells)


def own_table(options):
    print_header("Scenario", "Detector", "False alarms", "Found", "Mean delay")
    runs = {}
    for name in SCENARIOS:
        runs[name] = replicate(
            partial(own_run, name, options.model), options.runs, options.jobs, name
        )
        print_detection(
            name, "shiftwatch", [[a and a.index for a in run[:2]] for run in runs[name]]
        )
    print_header(
        "Scenario", "Covers, at the alarm", "Median width", "Covers, refined", "Median width"
    )
    for name in SCENARIOS:
        print_intervals(name, runs[name])


def peers_table(options):
    from benchmarks import peers

    print_header("Scenario", "Detector", "False alarms", "Found", "Mean delay")
    for name, ((intercept, on_mean, on_obs), _) in SCENARIOS.items():
        threshold = peers.focus_threshold(intercept / (1 - on_mean - on_obs), TRAIN, HORIZON)
        for label, detector in (
            ("FOCuS", partial(peers.focus, threshold=threshold)),
            ("ADWIN", peers.adwin),
            ("Page-Hinkley", peers.page_hinkley),
        ):
            task = partial(peer_run, name, detector)
            print_detection(name, label, replicate(task, options.runs, options.jobs, label))


def harder_table(options):
    print_header("False alarms", *SCENARIOS)
    for label, train_size, size in (
        ("negative binomial, size 3", TRAIN, 3),
        ("`train_size` 200", 200, None),
    ):
        tasks = [partial(null_run, name, options.model, train_size, size) for name in SCENARIOS]
        print_row(label, *(percent(replicate(task, options.runs, options.jobs)) for task in tasks))


TABLES = {"own": own_table, "peers": peers_table, "harder": harder_table}

if __name__ == "__main__":
    parser = arguments(__doc__, runs=2000)
    parser.add_argument("--model", type=json.loads, default={"kind": "ingarch"}, help="as JSON")
    parser.add_argument("--table", choices=TABLES, action="append", help="default: all")
    options = parser.parse_args()
    warm_up()
    for table in options.table or TABLES:
        TABLES[table](options)
