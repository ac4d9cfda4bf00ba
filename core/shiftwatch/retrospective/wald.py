"""Diop & Kengne's Wald test: how far apart the estimates before and after each split are."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.calibration.limits import bridge_tail
from shiftwatch.errors import ConfigError
from shiftwatch.estimation.covariance import whitener
from shiftwatch.estimation.segment import SegmentFit, fit_segment, whole_paths
from shiftwatch.retrospective.base import ChangeTest, Outcome, TooShortError, Variance
from shiftwatch.retrospective.splits import Metric, split_distances

_ROUNDING = 1e-10  # residuals this small beside the means are those of an exact fit
_SINGULAR = 1e-6  # a segment's score variance, as a share of the whole series'
_NUDGE = 1e-5  # of the change in a parameter that one observation could show
_FORMS = {
    "auto": "weighted by length, and capped by the likelihood ratio",
    "outer_product": "weighted equally, as published (it rejects too often)",
}


def wald_test(fitted: SegmentFit, test: ChangeTest) -> Outcome:
    """The largest (k (n - k))^2 / n^3 * D_k' M D_k over v <= k <= n - v (Diop & Kengne 2021).

    D_k is the estimate on the first k rows less that on the rest, each given its past. The metric
    M is the mean of F G^-1 F on the first u rows and on the rest, where F is the contrast's mean
    Hessian and G the mean outer product of its gradient. u is `variance_split`, v `min_segment`.

    That is variance `outer_product`, which rejects too often: half of M rests on u rows, and a
    weakly identified estimate can move far at no gain in contrast. `auto` has the same limit, but
    weights the parts of M by their lengths, and caps each value by its likelihood-ratio twin.
    """
    return wald_forms(fitted, test, [test.variance])[0]


def wald_forms(
    fitted: SegmentFit, test: ChangeTest, variances: Sequence[Variance]
) -> list[Outcome]:
    """`wald_test` with each of these in place of the test's variance, from the same fits."""
    if test.weights != "auto":
        raise ConfigError(
            f"test 'wald' uses the model's own contrast, not weights '{test.weights}'; "
            "leave weights at 'auto', or use test 'score_cusum'"
        )
    for variance in variances:
        if variance not in _FORMS:
            raise ConfigError(
                f"test 'wald' uses the outer-product variance, not '{variance}'; "
                "leave variance at 'auto', or use test 'score_cusum'"
            )
    size = len(fitted.sample.inputs) - fitted.start
    split, margin = _lengths(fitted, test, size)
    paths, basis = np.full((len(variances), size), np.nan), _score_basis(fitted)
    tested = paths[:, margin : size - margin + 1]
    tested[:] = 0.0
    if len(basis):
        roots, lengths = _metric_parts(fitted, basis, split)
        metrics = [
            Metric(_mean_root(roots, lengths), basis)
            if variance == "auto"
            else Metric(_mean_root(roots, np.ones(len(roots))))
            for variance in variances
        ]
        tested[:] = split_distances(fitted, metrics, margin)
    outcomes = []
    for variance, path in zip(variances, paths, strict=True):
        method = (
            f"Wald test on segments of at least {margin} observations, with the outer-product "
            f"variance of the first {split} and of the rest {_FORMS[variance]}"
        )
        best = int(np.nanargmax(path))
        statistic = float(path[best])
        tail = partial(bridge_tail, len(basis)) if len(basis) else None
        p_value, step = tail(statistic) if tail else 1.0, fitted.start + best
        outcomes.append(Outcome(statistic, p_value, path, step, fitted, method, tail))
    return outcomes


def _lengths(fitted: SegmentFit, test: ChangeTest, size: int) -> tuple[int, int]:
    """u and v. The defaults are the paper's, or the fewest rows that the model needs if more."""
    model = fitted.model
    fewest = model.spec.shortest(len(model.frame.mean), len(model.frame.covariates))
    for name, given in (("variance_split", test.variance_split), ("min_segment", test.min_segment)):
        if given is not None and given < fewest:
            raise ConfigError(
                f"{name} is {given}, but this model needs at least {fewest} observations in a "
                "segment; raise it, or leave it out"
            )
    needed = max(size, 1)
    while True:
        split = test.variance_split or max(int(math.log(needed) ** 2), fewest)
        margin = test.min_segment or max(int(math.log(needed) ** 2.5), fewest)
        if needed >= (least := max(2 * margin, split + fewest)):
            break
        needed = least
    if needed > size:
        raise TooShortError(
            f"the series has {size + model.dropped} values, but test 'wald' needs at least "
            f"{needed + model.dropped}; lower min_segment or variance_split, "
            "or use test 'score_cusum'"
        )
    return split, margin


def _score_basis(fitted: SegmentFit) -> Floats:
    """Rows that whiten the whole series' scores, one for each direction in which they vary."""
    filtered = fitted.filtered
    if (np.abs(filtered.residuals) <= _ROUNDING * np.abs(filtered.means).max(axis=1)).all():
        return np.zeros((0, len(fitted.model.names)))
    covariance = _covariance(filtered.scores[0])
    root = whitener(covariance)
    values, vectors = np.linalg.eigh(root @ covariance @ root.T)
    return np.asarray(vectors[:, values > 0.5].T @ root)


def _covariance(scores: Floats) -> Floats:
    centred = scores - scores[0]
    centred -= centred.mean(axis=0)
    return np.asarray(centred.T @ centred / len(scores))


def _mean_root(roots: Floats, weights: Floats) -> Floats:
    """R, with R'R the weighted mean of the parts' metrics."""
    return np.concatenate(list(roots * np.sqrt(weights / weights.sum())[:, None, None]))


def _metric_parts(fitted: SegmentFit, basis: Floats, split: int) -> tuple[Floats, Floats]:
    """For each part, R with R'R = F G^-1 F, and its length.

    A part whose G is singular, such as a flat start, has no F G^-1 F and is left out. If both
    are, the whole series stands in.
    """
    middle = fitted.start + split
    parts = [
        fit_segment(fitted.model, fitted.sample.cut(0, middle), fitted.start),
        fit_segment(fitted.model, fitted.sample, middle),
    ]
    usable = [
        part
        for part in parts
        if np.linalg.eigvalsh(_covariance(part.filtered.scores[0] @ basis.T))[0] > _SINGULAR
    ]
    spread = fitted.filtered.scores[0].std(axis=0) * len(fitted.filtered.scores[0])
    nudges = _NUDGE * spread / np.maximum(np.diagonal(fitted.information), 1e-100)
    roots, lengths = [], []
    for part in usable or [fitted]:
        scores = part.filtered.scores[0] @ basis.T
        hessian = _hessian(part, np.where(nudges > 0.0, nudges, _NUDGE)) / len(scores)
        roots.append(whitener(scores.T @ scores / len(scores)) @ basis @ hessian)
        lengths.append(len(scores))
    return np.array(roots), np.array(lengths, dtype=float)


def _hessian(part: SegmentFit, nudges: Floats) -> Floats:
    """The observed Hessian, from second-order differences of the score that stay within bounds.

    The expected one will not do: it has no bound where a short segment's fitted mean is near 0.
    """
    theta, size = part.estimate.theta[0], len(nudges)
    nudges = np.where(theta + 2.0 * nudges > part.model.constraints.upper, -nudges, nudges)
    points = theta + np.vstack([np.zeros(size), np.diag(nudges), np.diag(2.0 * nudges)])
    segments = np.tile(whole_paths(1, part.start, len(part.sample.inputs)), (len(points), 1))
    loss, score, _ = part.model.evaluate(points, part.sample, segments)
    if not np.isfinite(loss).all():  # a user's function may be undefined just beside its minimum
        return part.information
    slopes = (3.0 * score[0] - 4.0 * score[1 : size + 1] + score[size + 1 :]) / nudges[:, None]
    return np.asarray((slopes + slopes.T) / 4.0)
