"""Lays all that a step reads and writes end to end in one array.

A kernel pays for each array that it is passed, and a step needs some twenty.
"""

from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.detectors.cusum import Cusum
from shiftwatch.detectors.scan import Scan
from shiftwatch.models.conditional_mean import RecursiveModel
from shiftwatch.models.garch import GarchModel
from shiftwatch.monitoring.cycle import Cycle
from shiftwatch.monitoring.outliers import MOST_HELD

OTHER, RECURSIVE, GARCH, SCAN, CUSUM = range(5)

# The array begins with these numbers.
(
    MODEL, DETECTOR, THRESHOLD, DIMENSION, COVARIATES, COLUMNS, TREND, WIDTH, PARAMETERS,
    BOUNDS,
) = range(10)  # fmt: skip

# Part p lies between the offsets at BOUNDS + p and BOUNDS + p + 1.
(
    GIVEN,  # the observation's values, then its covariates
    EXPECTED,  # the forecast, then the bottom and the top of its band
    PHASE,  # the season's mean and spread at this step
    ADJUSTED, INPUTS,  # the held rows and the new one, as the preprocessor shows them
    SAMPLE,  # those rows' values in the model's units
    AXIS, PERIODS, SIZES, LEVEL, MEANS, SPREADS, WAVES, OUTLIER_THRESHOLD, LOCATION, SCALE, BAND,
    TERMS, LAW, THETA, NOISE, INPUT_CENTRE, INPUT_SPREAD,
    SETTINGS,  # of the detector
    OUTLIER_STATE,  # this and all that follows is what a step changes, and may have to undo
    MODEL_STATE,
    DETECTOR_STATE,  # one part for each of its arrays
) = range(27)  # fmt: skip
SIGNALS, SKEWNESS, INFLATION, WINDOWS, SCAN_CLOCK, RUNNING_SUMS = range(
    DETECTOR_STATE, DETECTOR_STATE + 6
)
CENTRE, WEIGHTS, TOTAL, CUSUM_CLOCK = range(DETECTOR_STATE, DETECTOR_STATE + 4)

_SEASON = {
    AXIS: "axis", PERIODS: "periods", SIZES: "sizes", LEVEL: "level", MEANS: "means",
    SPREADS: "spreads",
}  # fmt: skip
_STATE_ORDER = {
    SCAN: ("signals", "skewness", "inflation", "windows", "clock", "sums"),
    CUSUM: ("centre", "weights", "total", "clock"),
}
_NOTHING = np.zeros(0)


def start_of(work: Floats, part: int) -> int:
    """The offset of a part."""
    return int(work[BOUNDS + part])


def lay_out(cycle: Cycle, held: Series) -> Floats:
    """The workspace of a cycle, whose state from now on is views of it."""
    model, preprocessor = cycle.baseline.model, cycle.baseline.preprocessor
    dimension, covariates = held.dimension, held.inputs.shape[1] - 1
    columns = (
        1 + covariates + preprocessor.regressors.trend + 2 * len(preprocessor.regressors.waves)
    )
    adjusted, inputs = np.zeros((MOST_HELD + 1, dimension)), np.zeros((MOST_HELD + 1, columns))
    if len(held):
        seen = preprocessor.adjust(held)
        adjusted[: len(held)], inputs[: len(held)] = seen.values, seen.inputs
    parts: dict[int, Any] = {
        GIVEN: np.zeros(dimension + covariates),
        EXPECTED: np.zeros((3, dimension)),
        BAND: cycle.baseline.band,
        ADJUSTED: adjusted,
        INPUTS: inputs,
        SAMPLE: adjusted,
        WAVES: np.array(preprocessor.regressors.waves, dtype=np.float64),
        OUTLIER_THRESHOLD: _NOTHING
        if preprocessor.outlier_threshold is None
        else preprocessor.outlier_threshold,
        LOCATION: model.location,
        SCALE: model.scale,
        OUTLIER_STATE: cycle.outlier_state,
        MODEL_STATE: cycle.model_state,
    }
    if preprocessor.season:
        tables = preprocessor.season.to_arrays()
        parts |= {part: tables[name] for part, name in _SEASON.items()}
        parts[PHASE] = np.zeros((2, dimension))
    model_kind, detector_kind = _add_model(cycle, parts), _add_detector(cycle, parts)
    names = _STATE_ORDER.get(detector_kind) or tuple(cycle.detector_state)
    ordered = [parts.get(part, _NOTHING) for part in range(DETECTOR_STATE)]
    ordered += [cycle.detector_state[name] for name in names]

    head = [model_kind, detector_kind, cycle.threshold, dimension, covariates, columns]
    head += [preprocessor.regressors.trend, model.width, len(model.names)]
    bounds = list(accumulate([part.size for part in ordered], initial=BOUNDS + len(ordered) + 1))
    work = np.concatenate([np.array(head + bounds, dtype=np.float64), *ordered], axis=None)

    def view(part: int) -> Floats:
        return work[bounds[part] : bounds[part + 1]].reshape(ordered[part].shape)

    cycle.outlier_state, cycle.model_state = view(OUTLIER_STATE), view(MODEL_STATE)
    cycle.detector_state |= {name: view(part) for part, name in enumerate(names, DETECTOR_STATE)}
    if preprocessor.season:  # Its tables can outweigh all the rest, so they too are held only once.
        cuts = list(accumulate(len(table) for table in preprocessor.season.means))[:-1]
        means, spreads = (tuple(np.split(view(part), cuts)) for part in (MEANS, SPREADS))
        season = replace(preprocessor.season, means=means, spreads=spreads)
        cycle.baseline = replace(cycle.baseline, preprocessor=replace(preprocessor, season=season))
    return work


def _add_model(cycle: Cycle, parts: dict[int, Any]) -> int:
    """Add the arguments of the model's kernel, and say which kernel that is."""
    model, (theta, noise) = cycle.baseline.model, cycle.baseline.estimate
    if isinstance(model, RecursiveModel):
        # Integers travel as their bits.
        parts |= {TERMS: model.term_table.view(np.float64), LAW: model.law_table}
        parts |= {THETA: theta, NOISE: noise}
        parts |= {INPUT_CENTRE: model.input_centre, INPUT_SPREAD: model.frame.covariate_spread}
        return RECURSIVE
    if isinstance(model, GarchModel):
        lags, *law = model.structure
        parts |= {TERMS: lags.view(np.float64), LAW: np.array(law), THETA: theta}
        return GARCH
    return OTHER


def _add_detector(cycle: Cycle, parts: dict[int, Any]) -> int:
    """Add the detector's settings, and say which kernels it has."""
    detector = cycle.detector
    if isinstance(detector, Cusum):
        parts[SETTINGS] = np.array([detector.gamma, detector.norm == "euclidean"], dtype=np.float64)
        return CUSUM
    return SCAN if isinstance(detector, Scan) else OTHER
