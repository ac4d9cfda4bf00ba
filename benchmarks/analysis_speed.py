"""Times `analyze` on 10,000 and 100,000 points; the target for a given model is a ratio of 15.

Run: python -m benchmarks.analysis_speed
"""

import time

from benchmarks.harness import arguments, print_header, print_row
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch import analyze

LENGTHS = (10_000, 100_000)
CASES = {
    "`ingarch`, no change": ({"model": {"kind": "ingarch"}}, False),
    "`ingarch`, one change": ({"model": {"kind": "ingarch"}}, True),
    "empty config, one change": ({}, True),
}


def seconds(counts, config):
    start = time.process_time()
    analyze(counts, config)
    return time.process_time() - start


def main():
    runs = arguments(__doc__, runs=3).parse_args().runs
    print_header("Least CPU seconds", *(f"{length:,}" for length in LENGTHS), "Ratio")
    for name, (config, changes) in CASES.items():
        series = [ingarch(0, n, *SCENARIOS["A"], n // 2 if changes else None) for n in LENGTHS]
        analyze(series[0], config)  # loads the kernels
        short, long = (min(seconds(counts, config) for _ in range(runs)) for counts in series)
        print_row(name, f"{short:.3f}", f"{long:.3f}", f"{long / short:.1f}")


if __name__ == "__main__":
    main()
