"""Where a cycle's threshold comes from: the config, a limit law, the cache or a simulation."""

from functools import partial

from shiftwatch.calibration.asymptotic import asymptotic_threshold
from shiftwatch.calibration.bootstrap import bootstrap_threshold
from shiftwatch.calibration.threshold_cache import Calibration, recall
from shiftwatch.config import MonitorConfig
from shiftwatch.detectors.base import Reference
from shiftwatch.estimation.segment import SegmentFit
from shiftwatch.monitoring.plan import Plan

Calibrations = tuple[Calibration, ...]
_BRIEF_REPLICATIONS = 399  # for a cycle that spends only a small part of alpha


def find_threshold(
    config: MonitorConfig, fitted: SegmentFit, reference: Reference, plan: Plan, known: Calibrations
) -> tuple[float, Calibrations]:
    """The threshold, and the calibrations to remember from now on."""
    if config.threshold is not None:
        return config.threshold, known
    if config.calibration == "asymptotic":
        return asymptotic_threshold(reference, config.detector, plan.span, plan.alpha), known
    simulate = partial(
        bootstrap_threshold,
        reference,
        config.detector,
        plan.span,
        plan.alpha,
        config.seed,
        most=_BRIEF_REPLICATIONS if plan.horizon != config.horizon else None,
        may_share=config.adapts and plan.size > config.train_size,
    )
    # So few rows cannot tell two streams apart, and the threshold turns on their every detail.
    if plan.size < config.train_size:
        return simulate(), known
    known = recall(known, fitted, plan.span, plan.alpha, simulate)
    return known[0].threshold, known
