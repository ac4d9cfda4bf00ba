"""Reads a threshold off the law that a detector's maximum has after a very long baseline."""

import math

from shiftwatch.calibration.limits import motion_quantile, window_quantile
from shiftwatch.detectors.base import DetectorSpec, Reference, WindowLaw


def asymptotic_threshold(
    reference: Reference, detector: DetectorSpec, horizon: int | None, alpha: float
) -> float:
    """The level that the detector's limit passes with probability `alpha`."""
    law = detector.limit_law(reference, horizon)
    if isinstance(law, WindowLaw):
        return window_quantile(law.dimension, law.span, alpha, law.boundary)
    each = -math.expm1(math.log1p(-alpha) / law.copies) if law.copies > 1 else alpha
    return law.scale * motion_quantile(law.dimension, law.gamma, each)
