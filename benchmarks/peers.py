"""Other libraries' detectors, each as a function from a stream to its first alarm or None."""

import numpy as np
from changepoint_online import Focus, Poisson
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
