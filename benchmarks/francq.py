"""Reruns Tables 1 and 2 of Francq, Trapani & Zakoian (2025): python -m benchmarks.francq."""

import math
from functools import partial

import numpy as np

from benchmarks.harness import arguments, print_header, print_row, replicate
from shiftwatch.config import parse_model
from shiftwatch.estimation.segment import fit_series
from shiftwatch.inputs.validation import read_batch
from shiftwatch.retrospective.base import ChangeTest
from shiftwatch.retrospective.score_cusum import score_test
from shiftwatch.retrospective.weights import Weightings

SIZE, CHANGE, BURN_IN = 2000, 800, 500
LEVELS = (0.01, 0.05, 0.1)
# In the order of the paper's columns: A, B, C, D, Q, G, X1, X2.
WEIGHTS = ("constant", "mean", "mean_squared", "mean_1_5", "qlik", "garch", "garch_x1", "garch_x2")
VARIANCES = (
    "outer_product",
    "spectral",
    "bartlett",
    "parzen",
    "tukey_hanning",
    "quadratic_spectral",
)
POWERS = {"A": 0.0, "B": 1.0, "C": 2.0, "D": 1.5}

# The printed percentages, one row for each level.
TABLE_1 = {
    "A": """1.0 2.7 4.9 4.7 0.9 0.6 0.7 0.8
            5.3 8.8 12.1 12.8 4.9 5.8 5.8 5.6
            10.1 14.6 18.3 18.7 9.5 11.0 10.2 10.1""",
    "B": """0.9 0.7 1.7 1.1 0.7 0.4 0.7 0.7
            4.1 4.5 7.4 5.0 4.5 2.9 3.9 4.1
            9.8 8.4 13.0 10.8 8.4 8.4 8.3 8.8""",
    "C": """5.8 1.1 0.7 0.7 0.7 0.6 0.8 0.8
            14.8 4.7 3.9 4.3 3.9 3.2 3.6 4.2
            22.9 9.9 9.3 8.8 9.3 7.3 8.0 8.7""",
    "D": """1.7 1.1 1.7 0.9 0.9 0.7 1.0 1.1
            7.3 3.9 6.2 5.0 5.0 3.9 4.0 5.2
            13.6 8.3 10.6 9.7 9.8 8.8 8.7 9.5""",
    "A*": """79.8 32.6 20.2 26.0 71.5 77.2 76.8 77.2
             94.3 53.4 35.4 47.2 88.9 93.3 92.8 92.9
             97.0 65.7 46.3 60.4 93.1 96.7 96.6 96.6""",
    "B*": """59.9 80.5 30.0 69.6 79.6 77.2 82.1 82.3
             80.6 95.6 54.6 89.4 95.5 94.4 95.7 95.8
             89.7 98.4 68.5 96.0 98.4 98.3 98.7 98.5""",
    "C*": """49.7 70.9 81.8 83.2 81.8 81.7 83.5 88.8
             65.5 84.2 95.5 94.6 95.6 95.2 95.8 96.9
             74.0 91.2 97.9 98.0 97.9 97.6 97.7 98.5""",
    "D*": """52.3 79.7 67.1 86.7 82.6 81.1 81.6 84.5
             66.8 94.0 87.6 96.4 95.6 95.6 95.6 96.6
             76.1 97.2 94.9 98.0 97.7 98.1 98.1 98.1""",
}
TABLE_2 = {
    ("H0", "constant"): """0.0 1.6 1.2 1.2 1.2 1.2
                           0.1 7.2 5.3 5.6 5.5 5.4
                           0.1 11.7 10.5 10.3 10.2 10.2""",
    ("H0", "garch"): """0.0 0.2 0.2 0.2 0.2 0.2
                        0.1 1.9 1.9 1.9 1.9 1.9
                        0.8 5.9 5.2 5.1 5.2 5.1""",
    ("H1", "constant"): """84.5 97.8 96.8 96.8 96.8 96.8
                           95.1 99.9 99.7 99.7 99.7 99.7
                           97.2 100.0 99.9 99.9 99.9 99.9""",
    ("H1", "garch"): """97.6 99.5 99.5 99.5 99.5 99.5
                        99.6 100.0 100.0 100.0 100.0 100.0
                        99.9 100.0 100.0 100.0 100.0 100.0""",
}


def gamma_series(rng, power, changes, factor=1.0):
    """Gamma values with mean c + a * y + b * mean, and variance `factor` * mean ^ `power`."""
    (c, a, b), mean, values = (0.01, 0.1, 0.89), 1.0, []
    for index in range(-BURN_IN, SIZE):
        variance = factor * mean**power
        values.append(rng.gamma(mean * mean / variance, variance / mean))
        if changes and index + 1 == CHANGE:
            c, a, b = 0.15, 0.1, 0.75
        mean = c + a * values[-1] + b * mean
    return np.array(values[BURN_IN:])


def arma_garch_series(rng, changes):
    """ARMA(1,1) with GARCH(1,1) errors, whose shocks are standardised Student-t(11)."""
    shocks = rng.standard_t(11, BURN_IN + SIZE) * math.sqrt(9 / 11)
    mean, variance, values = 0.0, 0.01 / 0.07, []
    for index, shock in enumerate(shocks.tolist(), -BURN_IN):
        error = math.sqrt(variance) * shock
        values.append(mean + error)
        a = -0.1 if changes and index + 1 >= CHANGE else -0.5
        mean = 0.01 + a * values[-1] + 0.89 * mean
        variance = 0.01 + 0.1 * error * error + 0.83 * variance
    return np.array(values[BURN_IN:])


def weightings(values, model):
    spec = parse_model(model)
    return Weightings(fit_series(spec, read_batch(values, None, None, spec, ()).series(), ()))


def table_1_run(process, factor, run):
    """The p-value under each weighting."""
    rng = np.random.default_rng([1, list(TABLE_1).index(process), run])
    values = gamma_series(rng, POWERS[process[0]], "*" in process, factor)
    fits = weightings(values, {"kind": "acd"})
    return [score_test(fits.fit(weights), ChangeTest()).p_value for weights in WEIGHTS]


def table_2_run(hypothesis, run):
    """The p-value under each variance, for both weightings of a misspecified AR(1)."""
    changes = hypothesis == "H1"
    values = arma_garch_series(np.random.default_rng([2, changes, run]), changes)
    fits = weightings(values, {"kind": "regression", "past_obs": [1]})
    return {
        weights: [score_test(fits.fit(weights), ChangeTest(variance=v)).p_value for v in VARIANCES]
        for weights in ("constant", "garch")
    }


def print_rates(labels, p_values, printed):
    """One row for each level: our rate of rejection ± its standard error (the paper's)."""
    for level, line in zip(LEVELS, printed.splitlines(), strict=True):
        rates = (np.array(p_values) < level).mean(axis=0)
        errors = np.sqrt(rates * (1 - rates) / len(p_values))
        cells = zip(100 * rates, 100 * errors, line.split(), strict=True)
        print_row(*labels, f"{level:.0%}", *(f"{r:.1f} ± {e:.1f} ({p})" for r, e, p in cells))


def main():
    parser = arguments(__doc__, runs=200)
    parser.add_argument("--table", type=int, choices=(1, 2), help="only this table")
    parser.add_argument("--factor", type=float, default=1.0, help="Table 1's variance factor, k")
    options = parser.parse_args()
    if options.table != 2:
        print(f"\nTable 1, {options.runs} runs: ours ± standard error (the paper's), in %")
        print_header("Process", "Level", *(f"`{weights}`" for weights in WEIGHTS))
        for process, printed in TABLE_1.items():
            task = partial(table_1_run, process, options.factor)
            print_rates([process], replicate(task, options.runs, options.jobs, process), printed)
    if options.table != 1:
        runs = 3 * options.runs  # they cost less
        print(f"\nTable 2, {runs} runs: ours ± standard error (the paper's), in %")
        print_header("Process", "Weights", "Level", *(f"`{variance}`" for variance in VARIANCES))
        for hypothesis in ("H0", "H1"):
            found = replicate(partial(table_2_run, hypothesis), runs, options.jobs, hypothesis)
            for weights in ("constant", "garch"):
                p_values = [run[weights] for run in found]
                print_rates([hypothesis, f"`{weights}`"], p_values, TABLE_2[hypothesis, weights])


if __name__ == "__main__":
    main()
