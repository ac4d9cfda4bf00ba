"""`extend` with the empty config on stable counts, every fit included, beside Poisson FOCuS."""

import time
from functools import partial

import numpy as np

from benchmarks.harness import arguments, print_header, print_row, replicate
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import Monitor
from shiftwatch.warmup import warm_up

LENGTH, YOUNG, PROMISED = 100_000, 3000, 20_000
STREAMS = {
    "Poisson, mean 0.3": lambda rng, n: rng.poisson(0.3, n),
    "Poisson, mean 5": lambda rng, n: rng.poisson(5, n),
    "Poisson, mean 30": lambda rng, n: rng.poisson(30, n),
    "Poisson, mean 500": lambda rng, n: rng.poisson(500, n),
    "negative binomial, mean 10": lambda rng, n: rng.negative_binomial(3, 3 / 13, n),
    "negative binomial, mean 200": lambda rng, n: rng.negative_binomial(5, 5 / 205, n),
    "INGARCH, mean 4": lambda rng, n: ingarch(rng, n, SCENARIOS["B"][0]),
    "negative binomial INGARCH, mean 4": lambda rng, n: ingarch(rng, n, SCENARIOS["B"][0], size=3),
    "INGARCH, mean 200": lambda rng, n: ingarch(rng, n, (40, 0.5, 0.3)),
}


def draw(name, run):
    rng = np.random.default_rng([9, list(STREAMS).index(name), run])
    return STREAMS[name](rng, LENGTH).astype(float)


def seconds(work, *args):
    """Of CPU time, which other processes disturb least."""
    start = time.process_time()
    work(*args)
    return time.process_time() - start


def focus(values):
    from changepoint_online import Focus, Poisson

    detector = Focus(Poisson(lam=values[:200].mean()))
    for value in values.tolist():
        detector.update(value)
        detector.statistic()


def speed_table(options):
    """Medians over the runs, in one process; the last columns are FOCuS's time over ours."""
    print_header("Stream", f"First {YOUNG:,}", "All", "FOCuS", "Times as fast", "Slowest run")
    for name in options.stream or STREAMS:
        runs = []
        for run in range(options.runs):
            values = draw(name, run)
            young, ours = (seconds(Monitor({}).extend, part) for part in (values[:YOUNG], values))
            theirs = seconds(focus, values)
            runs.append((young, ours, theirs, theirs / ours))
        *times, ratio = np.median(runs, axis=0)
        least = min(run[-1] for run in runs)
        print_row(name, *(f"{each:.2f} s" for each in times), f"{ratio:.1f}", f"{least:.1f}")


def false_alarms(name, run):
    return len(Monitor({}).extend(draw(name, run)))


def rate(counts):
    error = max(np.std(counts, ddof=1), np.mean(counts) ** 0.5) / len(counts) ** 0.5
    return f"{np.mean(counts) * PROMISED / LENGTH:.2f} ± {error * PROMISED / LENGTH:.2f}"


def rate_table(options):
    """Remembered thresholds must keep the promise, over a hundred cycles."""
    print_header("Stream", f"False alarms in {PROMISED:,}, where 1 is promised")
    pooled = []
    for name in options.stream or STREAMS:
        counts = replicate(partial(false_alarms, name), 2 * options.runs, options.jobs, name)
        pooled += counts
        print_row(name, rate(counts))
    print_row("all", rate(pooled))


TABLES = {"speed": speed_table, "rate": rate_table}

if __name__ == "__main__":
    parser = arguments(__doc__, runs=5)
    parser.add_argument("--table", choices=TABLES, action="append", help="default: all")
    parser.add_argument("--stream", choices=STREAMS, action="append", help="default: all")
    options = parser.parse_args()
    warm_up()
    for table in options.table or TABLES:
        TABLES[table](options)
