"""Reckons what a fit or a calibration will cost, so that too large a one is refused at once.

Costs are rough nanoseconds of one core, on the high side. They are formulas and not timings, so
every machine accepts the same configs.
"""

from shiftwatch.models.base import Shape

MOST_PARAMETERS = 1000
MOST_COST = 150e9
MOST_CELLS = 30_000_000
"""Numbers in the largest array: observations times parameters."""
SMALLER_MODEL = "fewer lags, covariates, components or seasons"


def scoring_step(shape: Shape, rows: int) -> float:
    """One pass over the rows, and the search among the constraints for the next step."""
    search = shape.terms**3 if shape.linear else 0.6 * shape.terms**4
    return shape.equations * (rows * (50.0 + 2.0 * shape.terms**2) + search)


def fit_cost(shape: Shape, rows: int) -> float:
    """Past means bring several starts, and ridges along which a search is slow."""
    steps = (3 if shape.linear else 30, 100, 450)[min(shape.past_means, 2)]
    return shape.trials * steps * scoring_step(shape, rows) + 5.0 * shape.parameters**3


def path_cost(shape: Shape, rows: int, steps: int) -> float:
    """One path of a bootstrap: its draws, its fit, and its residuals and scores."""
    refit = (3 if shape.linear and not shape.past_means else 10) * scoring_step(shape, rows)
    return refit + (rows + steps) * (200.0 + 70.0 * shape.parameters)


def excess(shape: Shape, rows: int, cost: float) -> str | None:
    """Which limit a job of this cost passes, as the start of a sentence; None if it passes none."""
    if shape.parameters > MOST_PARAMETERS:
        return f"{shape.parameters:,} parameters are more than the {MOST_PARAMETERS:,} allowed"
    share = max(cost / MOST_COST, rows * (shape.parameters + 3 * shape.equations) / MOST_CELLS)
    if share <= 1.0:
        return None
    return (
        f"a model of up to {shape.parameters:,} parameters would take {max(share, 1.1):,.1f} times "
        "the work allowed"
    )
