"""Three usual ways to watch a metric. Each gives every point a sign: 1 or -1 if flagged, else 0."""

import libspot
import numpy as np
import pandas as pd
from river import drift

from benchmarks.real_stream_data import DAY, HOUR
from benchmarks.real_stream_scores import PROMISED

WEEK = 7 * DAY
FEWEST_TO_CALIBRATE = 1000  # gives DSPOT 20 peaks; an hourly stream's unjudged days hold too few


def adwin(stream, clock=1):
    """river's ADWIN, on values standardised by the unjudged days.

    It tests at every point. By default it would at every 32nd, when a short fault is often over.
    """
    early = stream.values[~stream.judged]
    detector, signs = drift.ADWIN(clock=clock), np.zeros(len(stream.values), int)
    for row, value in enumerate(((stream.values - early.mean()) / (early.std() or 1.0)).tolist()):
        before = detector.estimation
        detector.update(value)
        if detector.drift_detected:
            signs[row] = 1 if detector.estimation > before else -1
    return signs


def weekly_band(stream, limit=2.0, pending=300):
    """The rule of GitLab's "How to use Prometheus for anomaly detection" (2019).

    The prediction is the median, over the last three weeks, of the four hours around the same time
    plus the growth of the weekly mean since. The rule fires when the five-minute mean has been
    `limit` of the last week's standard deviations from it for `pending` seconds. Ten minutes,
    which is also common, finds a third fewer incidents of the development part.
    """
    seconds = stream.seconds
    smooth = pd.Series(stream.values, pd.to_datetime(seconds, unit="s")).rolling("5min").mean()
    sums = np.concatenate([[0.0], np.cumsum(smooth.to_numpy())])

    def avg_over_time(span, offset=0):
        start, stop = (
            seconds.searchsorted(seconds - back, "right") for back in (offset + span, offset)
        )
        return (sums[stop] - sums[start]) / np.where(stop > start, stop - start, np.nan)

    weeks = [
        avg_over_time(4 * HOUR, offset - 2 * HOUR)
        + avg_over_time(WEEK)
        - avg_over_time(WEEK, offset)
        for offset in (WEEK, 2 * WEEK, 3 * WEEK)
    ]
    errors = smooth.to_numpy() - pd.DataFrame(np.transpose(weeks)).median(axis=1).to_numpy()
    outside = np.abs(errors) > limit * smooth.rolling("7D").std(ddof=0).to_numpy()
    begins = outside & ~np.concatenate([[False], outside[:-1]])
    since = np.maximum.accumulate(np.where(begins, seconds, seconds[0]))
    # A sample stands until the next, so one hourly sample is enough.
    firing = outside & (seconds + stream.step - since > pending)
    return np.where(firing, np.sign(errors), 0).astype(int)


def dspot(stream, depth=450):
    """DSPOT (Siffer et al. 2017), by its author's libspot, at half the promised risk a tail.

    It watches the distance from the mean of the last `depth` values, and is calibrated on the
    unjudged days. That mean takes in flagged values too, or it would never follow a lasting shift.
    Of the depths 10, 60 and 450, the last did best on the development part.
    """
    values = pd.Series(stream.values)
    distances = (values - values.rolling(depth).mean().shift()).to_numpy()
    first = max(int((~stream.judged).sum()), depth + FEWEST_TO_CALIBRATE)
    signs = np.zeros(len(values), int)
    for sign in (1, -1):
        tail = libspot.Spot(q=0.5 / PROMISED)
        tail.fit((sign * distances[depth:first]).tolist())
        verdicts = np.array([tail.step(each) for each in (sign * distances[first:]).tolist()])
        signs[first:][verdicts == libspot.ANOMALY] = sign
    return signs


PEERS = {"ADWIN": adwin, "PromQL band": weekly_band, "DSPOT": dspot}
