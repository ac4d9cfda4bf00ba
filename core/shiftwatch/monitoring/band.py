"""The band around a model's forecast that holds 99% of ordinary values."""

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats, Numbers
from shiftwatch.base.series import Series
from shiftwatch.estimation.segment import SegmentFit

BELOW, ABOVE, USUAL_VARIANCE, FLOOR, LEAST, MOST = range(6)
"""The rows of a band: its reach in conditional standard deviations; the variance to assume for an
outlier, which the model does not see; the least that a value can be; and the forecast's bounds."""
_TAIL = 0.005
_LEAST_VARIANCE = 1e-30


def learn_band(fitted: SegmentFit, given: Series, outliers: int, is_automatic: bool) -> Floats:
    """[6, components], from the order statistics of the fit's standardised errors."""
    filtered, dimension = fitted.filtered, given.dimension
    variances = np.maximum(filtered.variances[0, :, :dimension], _LEAST_VARIANCE)
    errors = fitted.sample.values[0, fitted.start :] - filtered.means[0, :, :dimension]
    errors = np.sort(errors / np.sqrt(variances), axis=0)
    rank = _TAIL * (len(errors) + 1)
    inward = max(round(rank) - 1 - outliers, 0)  # Those lie further out still.
    below, above = np.minimum(errors[inward], 0.0), np.maximum(errors[-1 - inward], 0.0)
    if rank < 1.0:  # So few errors do not reach that far, so Student's t must.
        reach = special.stdtrit(len(errors), 1.0 - _TAIL) * errors.std(axis=0)
        below, above = np.minimum(below, -reach), np.maximum(above, reach)
    floor = np.where(given.values.min(axis=0) >= 0.0, 0.0, -np.inf)
    bounds = np.array([floor, np.where(np.abs(given.values - 0.5).max(axis=0) <= 0.5, 1.0, np.inf)])
    if not is_automatic:  # A paper's model stands as it is.
        bounds[:] = [[-np.inf], [np.inf]]
    return np.array([below, above, variances.mean(axis=0), floor, *bounds])


def edge(expected: Numbers, reach: Numbers, variance: Numbers, scale: Numbers) -> Numbers:
    """One side of the band, in the units of `expected`."""
    return expected + reach * scale * np.sqrt(np.maximum(variance, _LEAST_VARIANCE))


def floored(edges: Numbers, floor: Numbers, expected: Numbers) -> Numbers:
    """An edge that is no lower than a value can be, unless the forecast itself is."""
    return np.maximum(edges, np.minimum(floor, expected))
