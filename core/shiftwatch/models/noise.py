"""The scatter around a conditional mean: how it is estimated, drawn and scored."""

import numpy as np
from scipy import special

from shiftwatch.arrays import Floats
from shiftwatch.models.base import Filtered

LEAST_DISPERSION = 1e-12
"""Keeps the variance of a constant baseline positive."""


def dispersion(filtered: Filtered, degrees: int) -> Floats:
    """Pearson's factor [paths, components] on the variances, on `degrees` degrees of freedom."""
    pearson = (filtered.residuals**2 / filtered.variances).sum(axis=1) / max(degrees, 1)
    return np.asarray(np.maximum(pearson, LEAST_DISPERSION))


def count_dispersion(filtered: Filtered, degrees: int) -> tuple[Floats, Floats]:
    """`a <= 1` and `b >= 0` of the variance a * mean + b * mean^2, by Pearson's moment equation.

    Overdispersed counts get `a = 1` and a negative binomial size of `1 / b`; underdispersed ones
    get `b = 0`.
    """
    means = np.maximum(filtered.means, 1e-10)
    pearson = filtered.residuals**2 / means
    factor = pearson.sum(axis=1) / max(degrees, 1)
    excess = np.maximum(factor - 1.0, 0.0) / means.mean(axis=1)
    return np.clip(factor, LEAST_DISPERSION, 1.0), excess


def resample(residuals: Floats, paths: int, steps: int, rng: np.random.Generator) -> Floats:
    """Centred residuals drawn a whole row at a time, which keeps the components' dependence."""
    centred = residuals - residuals.mean(axis=0)
    return np.asarray(centred[rng.integers(len(centred), size=(paths, steps))])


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
