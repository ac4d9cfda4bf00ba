"""Measures how often `analyze` reports changes that are and are not there, and its intervals.

Run: python -m benchmarks.analysis_levels [automatic | named]
"""

from functools import partial

import numpy as np

from benchmarks.analysis_cases import CHANGES, NULLS
from benchmarks.harness import arguments, percent, print_header, print_row, replicate
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import analyze

LENGTHS = (100, 300)
LENGTH, CHANGE = 1000, 625


def automatic(name, length, seed):
    draw = NULLS[name] if name in NULLS else CHANGES[name][0]
    return len(analyze(draw(np.random.default_rng([1, length, seed]), length)).changes)


def named(name, change, seed):
    counts = ingarch(seed, LENGTH, *SCENARIOS[name], change)
    return analyze(counts, {"model": {"kind": "ingarch"}}).changes


def automatic_tables(runs, jobs):
    print_header("No change: any reported", *(f"n = {length}" for length in LENGTHS))
    for name in NULLS:
        found = [replicate(partial(automatic, name, n), runs, jobs) for n in LENGTHS]
        print_row(name, *(percent(count > 0 for count in counts) for counts in found))
    print_header("Changes: the right number", *(f"n = {length}" for length in LENGTHS))
    for name, (_, shares) in CHANGES.items():
        found = [replicate(partial(automatic, name, n), runs // 4, jobs) for n in LENGTHS]
        print_row(name, *(percent(count == len(shares) for count in counts) for counts in found))


def named_table(runs, jobs):
    print_header("Scenario", "No change: any", "Found", "Too many", "Covered", "Median width")
    for name in SCENARIOS:
        quiet = replicate(partial(named, name, None), runs, jobs)
        found = replicate(partial(named, name, CHANGE), runs, jobs)
        intervals = [
            min(changes, key=lambda change: abs(change.change_index - CHANGE)).change_interval
            for changes in found
            if changes
        ]
        print_row(
            name,
            percent(map(bool, quiet)),
            percent(map(bool, found)),
            percent(len(changes) > 1 for changes in found),
            percent(low <= CHANGE <= high for low, high in intervals),
            f"{np.median([high - low + 1 for low, high in intervals]):g}",
        )


def main():
    parser = arguments(__doc__, runs=100)
    parser.add_argument("part", nargs="?", choices=["automatic", "named"])
    given = parser.parse_args()
    if given.part != "named":
        automatic_tables(given.runs, given.jobs)
    if given.part != "automatic":
        named_table(given.runs, given.jobs)


if __name__ == "__main__":
    main()
