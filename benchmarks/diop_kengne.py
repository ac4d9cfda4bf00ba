"""Reruns Table 1 of Diop & Kengne (2021), and measures both forms of the Wald test."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.harness import arguments, percent, print_header, print_row, replicate
from benchmarks.model_cases import CASES
from benchmarks.scenarios import BURN_IN
from shiftwatch.config import parse_model
from shiftwatch.estimation.segment import fit_series
from shiftwatch.inputs.validation import read_batch
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.retrospective.wald import wald_forms, wald_test

SIZES = (500, 1000)
WALD = ChangeTest(kind="wald")
MODELS = {"var": {"kind": "var", "intercept": False}, "mingarch": {"kind": "mingarch"}}
PRINTED_CRITICAL_VALUES = {"var": 3.452, "mingarch": 4.375}
# The paper gives neither: its errors have "more than 5" degrees of freedom, and r is "known".
STUDENT_DEGREES = 8
NEGATIVE_BINOMIAL_SIZE = 8
POWER_DIVISOR = 4  # the changes below are clear, and get this many times fewer runs
FEEDBACK = {
    "INGARCH, weak": CASES["ingarch"]._replace(
        params={"intercept": 1.0, "mean_1": 0.2, "obs_1": 0.15}
    ),
    "INGARCH, persistent": CASES["ingarch"]._replace(
        params={"intercept": 0.75, "mean_1": 0.5, "obs_1": 0.3}, change={"intercept": 1.5}
    ),
    "GARCH": CASES["garch"]._replace(change={"omega": 0.6}),
    "ARMA": CASES["arma"],
}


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


def run_forms(values, model):
    """The default's p-value, and the published form's p-value and statistic."""
    default, published = wald_forms(fit_values(values, model), WALD, ["auto", "outer_product"])
    return default.p_value, published.p_value, published.statistic


def run_row(row, size, seed):
    return run_forms(draw(row, size, seed), MODELS[row.kind])


def draw_feedback(name, changed, seed, size=SIZES[0]):
    """A path of a model with past means or variances, and that model."""
    case = FEEDBACK[name]
    return case.draw(seed, size, size // 2 if changed else None)[0], case.model


def run_feedback(name, changed, seed):
    return run_forms(*draw_feedback(name, changed, seed))


def rejections(results):
    """Of the published form and of the default."""
    return [percent(result[form] < 0.05 for result in results) for form in (1, 0)]


def table(kind, runs, jobs):
    print_header("Scenario", "n", "Paper", "At its critical value", "`outer_product`", "`auto`")
    for row in (row for row in ROWS if row.kind == kind):
        for size, printed in zip(SIZES, row.printed, strict=True):
            results = replicate(partial(run_row, row, size), runs, jobs, row.name)
            theirs = percent(result[2] > PRINTED_CRITICAL_VALUES[kind] for result in results)
            print_row(row.name, size, f"{printed}%", theirs, *rejections(results))


def feedback(runs, jobs):
    print_header("Model", "Change", "`outer_product`", "`auto`")
    for name in FEEDBACK:
        for changed, count in ((False, runs), (True, max(runs // POWER_DIVISOR, 1))):
            results = replicate(partial(run_feedback, name, changed), count, jobs, name)
            print_row(name, "yes" if changed else "no", *rejections(results))


def cost(runs, _jobs):
    print_header("Model", "CPU-seconds at n = 2,000", "At n = 20,000")
    for name in ("var", "ingarch"):
        case, seconds = CASES[name], []
        wald_test(fit_values(case.draw(0, 200)[0], case.model), WALD)  # loads the kernels
        for size in (2_000, 20_000):
            paths = [case.draw(seed, size)[0] for seed in range(runs)]
            began = time.process_time()
            for values in paths:
                wald_test(fit_values(values, case.model), WALD)
            seconds.append(f"{(time.process_time() - began) / runs:.2f}")
        print_row(f"`{name}`", *seconds)


# Each part, and its replications unless `--runs` is given.
PARTS = {
    "var": (partial(table, "var"), 100),
    "mingarch": (partial(table, "mingarch"), 100),
    "feedback": (feedback, 80),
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
