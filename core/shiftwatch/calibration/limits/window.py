"""The limit law of Kengne & Ngongo's detector C, the largest deviation over all windows."""

import math

from shiftwatch.calibration.limits.domain import check_alpha
from shiftwatch.calibration.limits.motion import motion_quantile
from shiftwatch.calibration.limits.table import load_table
from shiftwatch.errors import ConfigError


def window_quantile(dimension: int, span: float, alpha: float, boundary: str) -> float:
    """The upper alpha point of sup |W(t) - W(s) - (t-s) W(1)| / (t b(t-s)), 1 <= s < t <= span.

    b is 1 for the boundary "constant", and b(s) = (1 + 1/(1+s)) / 2 for "decreasing". The windows
    that start at s = 1 give the law of detector D; the table holds what the others add.

    >>> round(window_quantile(3, 2.0, 0.05, "constant"), 1)
    2.2
    """
    check_alpha(alpha, 1e-4, 0.2)
    if not span > 1:
        raise ConfigError(f"span is {span:g}, but must be above 1: it includes the baseline")
    if boundary not in ("constant", "decreasing"):
        raise ConfigError(f"boundary is {boundary!r}; use 'constant' or 'decreasing'")
    share = 1.0 if math.isinf(span) else (span - 1) / span
    unweighted = motion_quantile(dimension, 0.0, alpha)
    constant = unweighted + max(load_table("constant").excess(dimension, share, alpha), 0.0)
    if boundary == "constant":
        return constant * math.sqrt(share)
    # This block is relative to the boundary of the longest window, 1 - share/2.
    decreasing = unweighted + load_table("decreasing").excess(dimension, share, alpha)
    return max(decreasing / (1 - share / 2), constant) * math.sqrt(share)
