"""INGARCH(1,1) streams with and without a change, drawn without any of the product's code."""

import numpy as np

# (intercept, mean_1, obs_1) before and after. A to C are Kengne & Ngongo's; D keeps its mean.
SCENARIOS = {
    "A": ((1.0, 0.2, 0.15), (1.0, 0.2, 0.5)),
    "B": ((0.75, 0.5, 0.3), (0.25, 0.5, 0.3)),
    "C": ((2.5, 0.0, 0.35), (4.5, 0.05, 0.6)),
    "D": ((2.7, 0.0, 0.1), (0.9, 0.0, 0.7)),
}
BURN_IN = 100


def ingarch(seed, length, before, after=None, change=None, size=None):
    """Poisson counts, or negative binomial ones of this size, with `after` from index `change`.

    With one seed, the streams with and without the change are the same up to it.
    """
    rng = np.random.default_rng(seed)
    intercept, on_mean, on_obs = before
    mean = count = intercept / (1 - on_mean - on_obs)
    counts = []
    for index in range(-BURN_IN, length):
        if index == change:
            intercept, on_mean, on_obs = after
        mean = intercept + on_mean * mean + on_obs * count
        count = rng.negative_binomial(size, size / (size + mean)) if size else rng.poisson(mean)
        counts.append(count)
    return np.array(counts[BURN_IN:], dtype=float)
