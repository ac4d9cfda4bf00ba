"""The scatter around a conditional mean: how it is estimated, drawn and scored."""

import numpy as np
from scipy import special

from shiftwatch.base.arrays import Floats, kernel
from shiftwatch.models.base import Filtered, Support

LEAST_DISPERSION = 1e-12
"""Keeps the variance of a constant baseline positive."""
_TAIL_SHAPES = (-0.3, 0.45)  # at 0.5 the variance would be infinite


def dispersion(filtered: Filtered, degrees: int) -> Floats:
    """Pearson's factor [paths, components] on the variances, on `degrees` degrees of freedom."""
    pearson = _pearson(filtered.rows, filtered.width, 2, 0.0)[0] / max(degrees, 1)
    return np.asarray(np.maximum(pearson, LEAST_DISPERSION))


def count_dispersion(filtered: Filtered, degrees: int) -> tuple[Floats, Floats]:
    """`a <= 1` and `b >= 0` of the variance a * mean + b * mean^2, by Pearson's moment equation.

    Overdispersed counts get `a = 1` and a negative binomial size of `1 / b`; underdispersed ones
    get `b = 0`.
    """
    pearson, mean = _pearson(filtered.rows, filtered.width, 0, 1e-10)
    factor = pearson / max(degrees, 1)
    return np.clip(factor, LEAST_DISPERSION, 1.0), np.maximum(factor - 1.0, 0.0) / mean


@kernel
def _pearson(rows: Floats, width: int, block: int, floor: float) -> Floats:
    """Pearson's sum and its mean weight [2, paths, width], weighted by a block of a `Filtered`."""
    paths, steps, _ = rows.shape
    found = np.empty((2, paths, width))
    for path in range(paths):
        for component in range(width):
            residuals = rows[path, :, width + component]
            weights = rows[path, :, block * width + component]
            pearson, total = 0.0, 0.0
            for step in range(steps):
                weight = max(weights[step], floor)
                pearson += residuals[step] * residuals[step] / weight
                total += weight
            found[0, path, component], found[1, path, component] = pearson, total / steps
    return found


def implied_skewness(support: Support, mean: Floats, variance: Floats) -> Floats:
    """Of the negative binomial, gamma or Bernoulli law, whose third cumulant is V(m) * V'(m)."""
    slope = 1.0 - 2.0 * mean if support == "binary" else 2.0 * variance / mean
    if support == "count":
        slope = np.maximum(slope - 1.0, 0.0)
    return np.asarray(slope / np.sqrt(variance))


def resample(residuals: Floats, paths: int, steps: int, rng: np.random.Generator) -> Floats:
    """Centred residuals drawn a whole row at a time, which keeps the components' dependence."""
    centred = residuals - residuals.mean(axis=0)
    return np.asarray(centred[rng.integers(len(centred), size=(paths, steps))])


def resample_with_tail(
    residuals: Floats, paths: int, steps: int, rng: np.random.Generator, *, always: bool = False
) -> Floats:
    """As `resample`, but able to go further out than the baseline did.

    Plain resampling never exceeds the baseline's largest residual, while heavy-tailed data soon
    do. So where the kurtosis is clearly above a normal law's, the outermost tenth of the rows keep
    their direction, but draw their length from a generalised Pareto tail, fitted by
    probability-weighted moments (Hosking & Wallis 1987). Powers of the residuals need that
    `always`: a baseline that looks light-tailed by luck misleads them most.
    """
    centred = residuals - residuals.mean(axis=0)
    standardised = centred / np.maximum(np.sqrt((centred**2).mean(axis=0)), 1e-150)
    heavy = (standardised**4).mean(axis=0).max() > 3.0 + 3.0 * np.sqrt(24.0 / len(centred))
    lengths, count = np.linalg.norm(standardised, axis=1), len(centred) // 10
    outermost = np.sort(lengths)[len(lengths) - count - 1 :]
    edge, excesses = outermost[0], outermost[1:] - outermost[0]
    # Ties mean that the values lie on a lattice, which has no smooth tail to fit.
    if not (heavy or always) or count < 5 or np.mean(np.diff(outermost) > 1e-6 * edge) < 0.8:
        return resample(residuals, paths, steps, rng)
    picks = rng.integers(len(centred), size=(paths, steps))
    draws, uniforms = centred[picks], rng.random((paths, steps))
    mean, weighted = excesses.mean(), (excesses * np.linspace(1.0, 0.0, count)).mean()
    shape = float(np.clip(2.0 - mean / max(mean - 2.0 * weighted, 1e-300), *_TAIL_SHAPES))
    far = lengths[picks] > edge
    beyond = mean * (1.0 - shape) * special.boxcox(1.0 / (1.0 - uniforms[far]), shape)
    draws[far] *= ((edge + beyond) / lengths[picks[far]])[:, None]
    expected = (
        centred
        * np.where(lengths > edge, (edge + mean) / np.maximum(lengths, 1e-300), 1.0)[:, None]
    )
    return np.asarray(draws - expected.mean(axis=0))


def dependent_uniforms(
    residuals: Floats, paths: int, steps: int, rng: np.random.Generator
) -> Floats:
    """Uniform numbers whose Gaussian copula has the correlation of the residuals."""
    width = residuals.shape[1]
    if width == 1:
        return rng.random((paths, steps, 1))
    covariance = np.cov(residuals, rowvar=False) + 1e-9 * np.eye(width)
    spread = np.sqrt(np.diag(covariance))
    factor = np.linalg.cholesky(covariance / np.outer(spread, spread) + 1e-9 * np.eye(width))
    return np.asarray(special.ndtr(rng.standard_normal((paths, steps, width)) @ factor.T))


def gamma_mixing(excess: Floats, paths: int, steps: int, rng: np.random.Generator) -> Floats:
    """Factors of mean 1 and variance `excess`, which turn Poisson into negative binomial counts."""
    mixing = np.ones((paths, steps, len(excess)))
    for component, variance in enumerate(excess):
        if variance > 0.0:
            mixing[..., component] = rng.gamma(1.0 / variance, variance, (paths, steps))
    return mixing


def gaussian_log_likelihood(residuals: Floats) -> float:
    """With the full covariance of the rows at its maximum-likelihood estimate."""
    steps, width = residuals.shape
    covariance = residuals.T @ residuals / steps + LEAST_DISPERSION**2 * np.eye(width)
    log_determinant = np.log(np.maximum(np.linalg.eigvalsh(covariance), 1e-300)).sum()
    return float(-0.5 * steps * (width * (np.log(2.0 * np.pi) + 1.0) + log_determinant))


def negative_binomial_log_likelihood(values: Floats, means: Floats, size: float) -> float:
    """Of independent components with one size."""
    choices = special.gammaln(values + size) - special.gammaln(size) - special.gammaln(values + 1.0)
    odds = special.xlogy(values, means / (means + size)) - size * np.log1p(means / size)
    return float((choices + odds).sum())


def poisson_log_likelihood(values: Floats, means: Floats) -> float:
    """Of independent components."""
    return float((special.xlogy(values, means) - means - special.gammaln(values + 1.0)).sum())
