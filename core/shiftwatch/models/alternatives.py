"""Persistent alternatives to a fit, for the bootstrap of models of volatility.

A few hundred heavy-tailed observations often understate persistence. Paths from such a fit alone
lack the long calm and stormy spells that the stream will have, and give too low a threshold.
"""

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats
from shiftwatch.models.base import Filtered, Model, Sample

SHARES = tuple((news, total - news) for news in (0.05, 0.1, 0.2) for total in (0.9, 0.95, 0.98))
"""The alternatives' total coefficients on (past observations, past means or variances)."""


def plausibility(
    model: Model,
    thetas: Floats,
    baseline: Filtered,
    inputs: Floats,
    penalty: int,
    dispersion: float,
) -> Floats:
    """Likelihood weights of the fit `thetas[0]`, its loss raised by `penalty`, and the others.

    The alternatives' weights vanish as the baseline grows, unless one of them is true.
    """
    values = baseline.means + baseline.residuals
    size = values.shape[1]
    rows = np.minimum(model.dropped + np.arange(size), len(inputs) - 1)
    own = inputs[rows]
    if len(inputs) < model.dropped + size:
        own[:, 0] = np.arange(size)
    loss = model.evaluate(thetas, Sample(values, own), np.tile([0, 0, size], (len(thetas), 1))).loss
    loss /= dispersion
    loss[0] += penalty
    return np.asarray(special.softmax(-loss))
