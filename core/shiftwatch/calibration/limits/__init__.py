"""Critical values and tail probabilities of the limit laws of detectors and tests."""

from shiftwatch.calibration.limits.bridge import bridge_quantile, bridge_tail
from shiftwatch.calibration.limits.motion import motion_quantile
from shiftwatch.calibration.limits.nyblom import nyblom_tail
from shiftwatch.calibration.limits.weighted_bridge import weighted_bridge_tail
from shiftwatch.calibration.limits.window import window_quantile

__all__ = [
    "bridge_quantile",
    "bridge_tail",
    "motion_quantile",
    "nyblom_tail",
    "weighted_bridge_tail",
    "window_quantile",
]
