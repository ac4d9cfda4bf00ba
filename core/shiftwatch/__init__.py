"""Online change-point monitoring with a calibrated false-alarm rate.

The names here are the library's public interface; its modules may change between releases.
"""

from shiftwatch.analysis import Analysis, AnalysisConfig, Segment, analyze
from shiftwatch.config import MonitorConfig
from shiftwatch.errors import ConfigError, DataError, ShiftwatchError, SnapshotError, TimeOrderError
from shiftwatch.events import Alarm, Baseline, Change, FirstEstimate, Regime, Status, Step
from shiftwatch.fitting import Fit, fit
from shiftwatch.models.custom_contrast import ContrastModel
from shiftwatch.models.custom_mean import MeanModel
from shiftwatch.monitor import Monitor

__all__ = [
    "Alarm",
    "Analysis",
    "AnalysisConfig",
    "Baseline",
    "Change",
    "ConfigError",
    "ContrastModel",
    "DataError",
    "FirstEstimate",
    "Fit",
    "MeanModel",
    "Monitor",
    "MonitorConfig",
    "Regime",
    "Segment",
    "ShiftwatchError",
    "SnapshotError",
    "Status",
    "Step",
    "TimeOrderError",
    "analyze",
    "fit",
]
