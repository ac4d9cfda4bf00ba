"""Runs seeded replications on all cores, and prints rates and tables."""

import argparse
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.progress import track


def arguments(description, runs):
    """The flags that every study takes; add more to the parser before parsing."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help="replications for each cell")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    return parser


def replicate(task, runs, jobs, label=""):
    """`[task(0), ..., task(runs - 1)]`; the result does not depend on `jobs`."""
    console = Console(stderr=True)
    shown = {"console": console, "transient": True, "disable": not console.is_terminal}
    if jobs == 1:
        return list(track(map(task, range(runs)), label, runs, **shown))
    with ProcessPoolExecutor(jobs) as pool:
        results = pool.map(task, range(runs), chunksize=max(runs // 100, 1))
        return list(track(results, label, runs, **shown))


def percent(flags):
    """A share with its Monte Carlo standard error."""
    flags = list(flags)
    if not flags:
        return "-"
    share = sum(flags) / len(flags)
    return f"{100 * share:.1f}% ± {100 * math.sqrt(share * (1 - share) / len(flags)):.1f}"


def print_row(*cells):
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def print_header(*names):
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def reference_data():
    """The folder of real series; without it the study ends with the reason."""
    folder = os.environ.get("SHIFTWATCH_REFERENCE_DATA")
    if not folder:
        print("skipped: SHIFTWATCH_REFERENCE_DATA does not name the folder of reference series")
        sys.exit(0)
    return Path(folder)
