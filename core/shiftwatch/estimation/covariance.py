"""Covariances of estimates, and whitening that copes with redundant directions."""

import numpy as np
from numpy.typing import NDArray

from shiftwatch.base.arrays import Floats

REDUNDANT = 1e-10  # an eigenvalue of a correlation matrix below this is rounding error


def finite(values: Floats) -> Floats:
    """As `np.nan_to_num`, which is slow even when it has nothing to do."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _eigen(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """The scaling to a unit diagonal, and the scaled matrices' eigenvalues and eigenvectors."""
    matrices = np.where(np.isfinite(matrices), matrices, 0.0)
    diagonal = np.diagonal(matrices, axis1=-2, axis2=-1)
    unit = np.where(diagonal > 1e-200, np.maximum(diagonal, 1e-200) ** -0.5, 0.0)
    return unit, *np.linalg.eigh(matrices * unit[..., :, None] * unit[..., None, :])


def whitener(covariances: Floats) -> Floats:
    """Matrices W with W'W a generalised inverse of each covariance, whatever the units.

    W is the symmetric inverse root of the correlation matrix, applied after scaling, so the i-th
    whitened coordinate stays as near as it can to the i-th original one.
    """
    unit, values, vectors = _eigen(covariances)
    roots = np.where(values > REDUNDANT, np.maximum(values, REDUNDANT) ** -0.5, 0.0)
    root = (vectors * roots[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return np.asarray(root * unit[..., None, :])


def generalised_inverse(matrices: Floats) -> Floats:
    """The inverse of symmetric matrices on the directions in which they are not singular."""
    root = whitener(matrices)
    return np.asarray(np.swapaxes(root, -1, -2) @ root)


def identified(information: Floats) -> NDArray[np.bool_]:
    """Which parameters carry information beyond that of the ones before them."""
    remaining = finite(information)
    found = np.zeros(len(information), dtype=bool)
    for k in range(len(information)):
        found[k] = remaining[k, k] > max(REDUNDANT * information[k, k], 1e-200)
        if found[k]:
            remaining = remaining - np.outer(remaining[k] / remaining[k, k], remaining[k])
    return found


def sandwich(information: Floats, scores: Floats, to_user_units: Floats) -> Floats:
    """Standard errors from J^-1 I J^-1, with I the outer product of the scores.

    An unidentified parameter, such as a past mean's when no past observation matters, is held at
    its value for the others' errors, and gets infinity for its own.
    """
    free = identified(information)
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = generalised_inverse(information * np.outer(free, free))
        influence = to_user_units @ (scores @ inverse).T
        # Scaled first, since in the user's units a square could overflow.
        largest = np.maximum(np.abs(influence).max(axis=1, initial=0.0), 1e-300)
        influence /= largest[:, None]
        return np.where(
            free, largest * np.sqrt(np.einsum("ij,ij->i", influence, influence)), np.inf
        )
