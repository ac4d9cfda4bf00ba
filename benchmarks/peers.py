"""Other libraries' detectors, as functions from a stream to its first alarm, or to all."""

from functools import partial

import numpy as np
from changepoint_online import Focus, Gaussian, Poisson
from river import drift


def _river(detector, values, train_size):
    """It sees the baseline too, as it would in use, but only later alarms count."""
    for index, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.drift_detected and index >= train_size:
            return index
    return None


def adwin(values, train_size):
    return _river(drift.ADWIN(), values, train_size)


def page_hinkley(values, train_size):
    return _river(drift.PageHinkley(), values, train_size)


def _focus_statistics(values, train_size):
    detector = Focus(Poisson(lam=values[:train_size].mean()))
    for value in values[train_size:].tolist():
        detector.update(value)
        yield detector.statistic()


def focus(values, train_size, threshold):
    """Poisson FOCuS, told the baseline's mean."""
    for index, statistic in enumerate(_focus_statistics(values, train_size), train_size):
        if statistic > threshold:
            return index
    return None


def focus_threshold(mean, train_size, horizon, alpha=0.05, runs=400):
    """Tuned to `alpha` on independent Poisson counts, which is what the method assumes."""
    streams = np.random.default_rng(0).poisson(mean, (runs, train_size + horizon)).astype(float)
    return np.quantile([max(_focus_statistics(row, train_size)) for row in streams], 1 - alpha)


# On a stream that goes on after an alarm, each gets the values standardised by the first 200.
_FIRST = 200
_FOCUS_THRESHOLD = 10.0  # a log likelihood ratio, near the scan's own threshold


def _standardised(values):
    return ((values - values[:_FIRST].mean()) / (values[:_FIRST].std() or 1.0)).tolist()


def _running_river(kind, values):
    detector, alarms = kind(), []
    for index, value in enumerate(_standardised(values)):
        detector.update(value)
        alarms += [index] * detector.drift_detected
    return alarms


def _running_focus(values):
    """Gaussian FOCuS with an unknown mean, started afresh after each alarm."""
    detector, alarms = Focus(Gaussian()), []
    for index, value in enumerate(_standardised(values)):
        detector.update(value)
        if detector.statistic() > _FOCUS_THRESHOLD:
            detector = Focus(Gaussian())
            alarms.append(index)
    return alarms


RUNNING = {
    "ADWIN": partial(_running_river, drift.ADWIN),
    "Page-Hinkley": partial(_running_river, drift.PageHinkley),
    "FOCuS": _running_focus,
}
