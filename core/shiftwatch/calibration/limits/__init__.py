"""Critical values and tail probabilities of the detectors' limit laws."""

from shiftwatch.calibration.limits.bridge import bridge_quantile, bridge_tail
from shiftwatch.calibration.limits.motion import motion_quantile
from shiftwatch.calibration.limits.window import window_quantile

__all__ = ["bridge_quantile", "bridge_tail", "motion_quantile", "window_quantile"]
