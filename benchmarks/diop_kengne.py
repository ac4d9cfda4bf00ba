"""Reruns Table 1 of Diop & Kengne (2021), and measures the Wald test's level and cost."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.harness import arguments, percent, print_header, print_row, replicate
from benchmarks.model_cases import CASES
from benchmarks.scenarios import BURN_IN, SCENARIOS, ingarch
from shiftwatch.config import parse_model
from shiftwatch.estimation.segment import fit_series
from shiftwatch.intake import read_batch
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.retrospective.wald import wald_test

SIZES = (500, 1000)
MODELS = {"var": {"kind": "var", "intercept": False}, "mingarch": {"kind": "mingarch"}}
PRINTED_CRITICAL_VALUES = {"var": 3.452, "mingarch": 4.375}
# The paper gives neither: its errors have "more than 5" degrees of freedom, and r is "known".
STUDENT_DEGREES = 8
NEGATIVE_BINOMIAL_SIZE = 8


class Row(NamedTuple):
    name: str
    kind: str
    before: tuple
    """The matrix by rows; for counts, the two intercepts come first."""
    after: tuple | None
    printed: tuple


COUNTS_1, COUNTS_2 = (1, 0.3, 0.5, 0.2, 0.1, 0.4), (0.5, 0.5, 0.25, 0.5, 0.1, 0.35)
ROWS = (
    Row("VAR level 1", "var", (0.6, 0.3, 0, 0.4), None, (4.0, 5.5)),
    Row("VAR level 2", "var", (0.5, -0.2, 0.35, 0.1), None, (6.0, 4.5)),
    Row("VAR power 1", "var", (0.6, 0.3, 0.4, 0.4), (0.6, 0, 0, 0.4), (76.5, 96.5)),
    Row("VAR power 1b", "var", (0.6, 0.3, 0, 0.4), (0.6, 0, 0, 0.4), (76.5, 96.5)),
    Row("VAR power 2", "var", (0.5, -0.2, 0.35, 0.1), (0.5, -0.2, 0.1, 0.1), (68.0, 94.0)),
    Row("Count level 1", "mingarch", COUNTS_1, None, (6.5, 5.5)),
    Row("Count level 2", "mingarch", COUNTS_2, None, (6.5, 5.0)),
    Row("Count power 1", "mingarch", COUNTS_1, (1, 0.3, 0.5, 0, 0, 0.4), (84.0, 98.5)),
    Row("Count power 2", "mingarch", COUNTS_2, (0.5, 1, *COUNTS_2[2:]), (97.5, 99.5)),
)


def draw(row, size, seed):
    """A path of the paper's model 5.1 or 5.2, with the new regime from the middle on."""
    rng = np.random.default_rng([size, ROWS.index(row), seed])
    errors = rng.standard_t(STUDENT_DEGREES, (BURN_IN + size, 2)).tolist()
    params, first, second, values = row.before, 0.0, 0.0, []
    for index, error in enumerate(errors, -BURN_IN):
        if index == size // 2 and row.after:
            params = row.after
        a, b, c, d = params[-4:]
        first, second = a * first + b * second, c * first + d * second
        if row.kind == "var":
            first, second = first + error[0], second + error[1]
        else:
            r = NEGATIVE_BINOMIAL_SIZE
            first = rng.poisson(params[0] + first)
            second = rng.negative_binomial(r, r / (r + params[1] + second))
        values.append((first, second))
    return np.array(values[BURN_IN:], dtype=float)


def fit_values(values, model, covariates=None):
    spec, names = parse_model(model), tuple(covariates or ())
    return fit_series(spec, read_batch(values, None, covariates, spec, names).series(), names)


def run_test(values, model, halves):
    """The paper's test, or with `halves` the one whose metric splits the series in the middle."""
    test = ChangeTest(kind="wald", variance_split=len(values) // 2 if halves else None)
    outcome = wald_test(fit_values(values, model), test)
    return outcome.statistic, outcome.p_value


def run_row(row, size, halves, seed):
    return run_test(draw(row, size, seed), MODELS[row.kind], halves)


def run_ingarch(params, halves, seed):
    return run_test(ingarch(seed, SIZES[-1], params), {"kind": "ingarch"}, halves)


def rejections(results):
    return percent(p_value < 0.05 for _, p_value in results)


def table(kind, runs, jobs):
    print_header("Scenario", "n", "Paper", "At its critical value", "At the exact one")
    for row in (row for row in ROWS if row.kind == kind):
        for size, printed in zip(SIZES, row.printed, strict=True):
            results = replicate(partial(run_row, row, size, False), runs, jobs, row.name)
            theirs = percent(statistic > PRINTED_CRITICAL_VALUES[kind] for statistic, _ in results)
            print_row(row.name, size, f"{printed}%", theirs, rejections(results))


def halved_levels(runs, jobs):
    print_header("Scenario", "n", "With `variance_split` n/2")
    for row in (row for row in ROWS if row.after is None):
        results = replicate(partial(run_row, row, SIZES[0], True), runs, jobs, row.name)
        print_row(row.name, SIZES[0], rejections(results))


def ingarch_levels(runs, jobs):
    print_header("INGARCH(1,1)", "n", "Default", "With `variance_split` n/2")
    for params, _ in (SCENARIOS["A"], SCENARIOS["B"]):
        tasks = (partial(run_ingarch, params, halves) for halves in (False, True))
        print_row(params, SIZES[-1], *(rejections(replicate(task, runs, jobs)) for task in tasks))


def cost(runs, _jobs):
    print_header("Model", "CPU-seconds at n = 2,000", "At n = 20,000")
    for name in ("var", "ingarch"):
        case, seconds = CASES[name], []
        run_test(case.draw(0, 200)[0], case.model, False)  # loads the kernels
        for size in (2_000, 20_000):
            paths = [case.draw(seed, size)[0] for seed in range(runs)]
            began = time.process_time()
            for values in paths:
                run_test(values, case.model, False)
            seconds.append(f"{(time.process_time() - began) / runs:.2f}")
        print_row(f"`{name}`", *seconds)


# Each part, and its replications unless `--runs` is given.
PARTS = {
    "var": (partial(table, "var"), 200),
    "mingarch": (partial(table, "mingarch"), 100),
    "halves": (halved_levels, 100),
    "ingarch": (ingarch_levels, 50),
    "cost": (cost, 1),
}


def main():
    parser = arguments(__doc__, runs=None)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    for name in options.parts:
        part, runs = PARTS[name]
        part(options.runs or runs, options.jobs)


if __name__ == "__main__":
    main()
