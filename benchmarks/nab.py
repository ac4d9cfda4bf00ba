"""The empty config on ten real metrics of the Numenta Anomaly Benchmark, beside the peers."""

import csv
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    arguments,
    percent,
    print_header,
    print_row,
    reference_data,
    replicate,
)
from shiftwatch import Monitor
from shiftwatch.warmup import warm_up

# Model-labelled, from running medians.
STEPS = {
    "rds_cpu_utilization_e47b3b": (946, 2585, 3593),
    "ec2_cpu_utilization_ac20cd": (421, 592, 3575),
}
TRIPLED = ("Twitter_volume_AMZN", "elb_request_count_8c0756", "nyc_taxi")
WITHIN = 100


def load(name):
    with (reference_data() / "nab" / f"{name}.csv").open() as file:
        times, values = zip(*list(csv.reader(file))[1:], strict=True)
    return np.array(values, float), list(times)


def replay(names, tries, timed, item):
    """One file's alarms, and whether a tripling from each of some random points is found."""
    values, times = load(names[item])
    times = times if timed else [None] * len(values)
    tries = tries if names[item] in TRIPLED else 0
    points = np.sort(np.random.default_rng(item).integers(200, len(values) - WITHIN, tries))
    monitor, alarms, found = Monitor(), [], []
    for point in [*points, len(values)]:
        alarms += monitor.extend(values[monitor.count : point], times[monitor.count : point])
        if point < len(values):
            ahead = slice(point, point + WITHIN)
            twin = Monitor.from_bytes(monitor.to_bytes())
            # Stopping at the first alarm saves the calibrations that would follow it.
            steps = map(twin.update, 3 * values[ahead], times[ahead])
            found.append(any(step.alarm for step in steps))
    return alarms, found


def plot(names, results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(20, 20), layout="tight")
    for axes, name, (alarms, _) in zip(figure.subplots(len(names)), names, results, strict=True):
        axes.plot(load(name)[0], linewidth=0.4)
        axes.set_title(name, loc="left")
        axes.margins(x=0)
        for alarm in alarms:
            axes.axvspan(alarm.change_index, alarm.index, color="red", alpha=0.5)
            axes.annotate(
                f"{alarm.kind} {alarm.direction}",
                (alarm.index, axes.get_ylim()[1]),
                rotation=90,
                va="top",
            )
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parser = arguments(__doc__, runs=50)
    parser.add_argument("--no-times", action="store_true", help="withhold the timestamps")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--plot", type=Path, help="draw the alarms in a PNG; needs matplotlib")
    options = parser.parse_args()
    names = sorted(path.stem for path in (reference_data() / "nab").glob("*.csv"))
    warm_up()
    task = partial(replay, names, options.runs, not options.no_times)
    results = replicate(task, len(names), options.jobs)
    peers = {}
    if not options.no_peers:
        from benchmarks.peers import RUNNING

        peers = RUNNING

    print_header("File", "shiftwatch", *peers, "Tripling found")
    totals = np.zeros(1 + len(peers), int)
    for name, (alarms, found) in zip(names, results, strict=True):
        counts = [len(alarms), *(len(peer(load(name)[0])) for peer in peers.values())]
        totals += counts
        print_row(f"`{name}`", *counts, percent(found))
    print_row("all", *totals, "")
    print_header("File", "Step", "Alarm", "Dated at")
    for name, steps in STEPS.items():
        for step in steps:
            alarm = next((a for a in results[names.index(name)][0] if a.index >= step), None)
            print_row(f"`{name}`", step, alarm and alarm.index, alarm and alarm.change_index)
    if options.plot:
        plot(names, results, options.plot)
