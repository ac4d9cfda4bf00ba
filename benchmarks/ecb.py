"""Looks for breaks in the euro's squared log-returns, as in Francq, Trapani & Zakoian (2025).

Run: python -m benchmarks.ecb
"""

import csv

import numpy as np

from benchmarks.harness import print_header, print_row, reference_data
from shiftwatch import analyze

WEIGHTS = ("auto", "mean", "qlik", "garch", "garch_x1", "garch_x2")


def squared_returns(folder, currency):
    """In percent, each with the day on which it ends."""
    with (folder / "ecb_eur_usd_chf.csv").open() as file:
        rows = list(csv.DictReader(file))
    returns = 100 * np.diff(np.log([float(row[currency]) for row in rows]))
    return returns**2, [row["time"] for row in rows[1:]]


def run(values, days, weights):
    return analyze(values, {"model": {"kind": "acd"}, "test": {"weights": weights}}, times=days)


def main():
    folder = reference_data()
    print_header("Currency", "Weights", "Statistic", "p", "Peak", "Changes (95% interval)")
    for currency in ("USD", "CHF"):
        values, days = squared_returns(folder, currency)
        for weights in WEIGHTS:
            analysis = run(values, days, weights)
            changes = [
                "{} ({} to {})".format(*(days[i] for i in (c.change_index, *c.change_interval)))
                for c in analysis.changes
            ]
            print_row(
                currency,
                weights,
                f"{analysis.statistic:.2f}",
                f"{analysis.p_value:.2g}",
                days[analysis.change_index],
                "; ".join(changes) or "none",
            )


if __name__ == "__main__":
    main()
