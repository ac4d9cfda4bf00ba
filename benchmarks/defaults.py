"""The empty config on long streams without a change, and on a step anywhere in a cycle."""

from functools import partial

import numpy as np

from benchmarks.harness import arguments, percent, print_header, print_row, replicate
from benchmarks.quiet_streams import QUIET
from shiftwatch import Monitor
from shiftwatch.warmup import warm_up

LENGTH, PROMISED = 40_000, 20_000
PEER_LENGTH = 10_000
TRAIN, HORIZON, WITHIN = 500, 500, 100
OFFSETS = (0, 125, 250, 400, 480, 495, 497, 499)


def false_alarms(name, run):
    return len(Monitor().extend(QUIET[name](np.random.default_rng([7, run]), LENGTH)))


def quiet_table(options):
    """Alarms in each 20,000 observations, where 1 is promised."""
    from benchmarks.peers import RUNNING

    print_header("Stream", "shiftwatch", *RUNNING)
    for name in options.stream or QUIET:
        counts = np.array(replicate(partial(false_alarms, name), options.runs, options.jobs, name))
        error = max(counts.std(ddof=1), counts.mean() ** 0.5) / len(counts) ** 0.5
        values = QUIET[name](np.random.default_rng([7, 0]), PEER_LENGTH)
        theirs = (len(peer(values[~np.isnan(values)])) for peer in RUNNING.values())
        ours = f"{counts.mean() * PROMISED / LENGTH:.2f} ± {error * PROMISED / LENGTH:.2f}"
        print_row(name, ours, *(count * PROMISED // PEER_LENGTH for count in theirs))


def step_found(run):
    """For each offset, whether the step is found; None after a false alarm."""
    noise = np.random.default_rng([8, run]).normal(size=TRAIN + HORIZON + WITHIN)
    monitor, found = Monitor({"train_size": TRAIN, "horizon": HORIZON}), []
    for start in (TRAIN + offset for offset in OFFSETS):
        if monitor.extend(noise[monitor.count : start]):
            break
        twin = Monitor.from_bytes(monitor.to_bytes())
        found.append(any(twin.update(value).alarm for value in noise[start : start + WITHIN] + 1.5))
    return found + [None] * (len(OFFSETS) - len(found))


def step_table(options):
    print_header("A step of 1.5 standard deviations at", *OFFSETS)
    columns = zip(*replicate(step_found, 10 * options.runs, options.jobs), strict=True)
    print_row(f"found within {WITHIN}", *(percent(x for x in c if x is not None) for c in columns))


TABLES = {"quiet": quiet_table, "step": step_table}

if __name__ == "__main__":
    parser = arguments(__doc__, runs=10)
    parser.add_argument("--table", choices=TABLES, action="append", help="default: all")
    parser.add_argument("--stream", choices=QUIET, action="append", help="default: all")
    options = parser.parse_args()
    warm_up()
    for table in options.table or TABLES:
        TABLES[table](options)
