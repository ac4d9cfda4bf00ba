"""Scores any detector's alarms on a real stream. Scores are counts, which add up over streams."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.real_stream_data import HOUR

PROMISED = 20_000
"""Observations for each false alarm, under the empty config."""
LASTING = 5  # labelled points
MARGIN = 5  # steps


class Alarms(NamedTuple):
    seconds: np.ndarray
    signs: np.ndarray
    """1 for up, and -1 for down."""


def one_per_spell(seconds, signs):
    """The points whose sign is not 0, but for those that follow another within an hour."""
    rows = np.flatnonzero(signs)
    rows = rows[np.diff(seconds[rows], prepend=-np.inf) > HOUR]
    return Alarms(seconds[rows], signs[rows])


def incidents(stream):
    """[first time, last time, points] of the labels, split where an hour passes without one."""
    spans = []
    for second in stream.seconds[stream.labels].tolist():
        if spans and second - spans[-1][1] <= HOUR:
            spans[-1][1:] = second, spans[-1][2] + 1
        else:
            spans.append([second, second, 1])
    return spans


def score_labels(stream, alarms):
    """A lasting incident is found by an alarm within `MARGIN` of it.

    An incident of any length also excuses the alarms of the next hour. All others are `elsewhere`.
    """
    margin = MARGIN * stream.step
    raised = alarms.seconds[alarms.seconds >= stream.judged_from].tolist()
    score, unexcused = Counter(observations=int(stream.judged.sum())), set(raised)
    for first, last, points in incidents(stream):
        lags = {second: second - last for second in raised if second >= first - margin}
        unexcused -= {second for second, lag in lags.items() if lag <= HOUR}
        if points >= LASTING and first >= stream.judged_from:
            score.update(incidents=1, found=int(any(lag <= margin for lag in lags.values())))
    score["elsewhere"] = len(unexcused)
    return score


def score_faults(stream, alarms):
    """A planted fault is found by an alarm in its direction while it lasts."""
    score = Counter()
    for start, fault in stream.faults:
        delays = alarms.seconds[alarms.signs == fault.sign] - start
        score[fault, "planted"] += 1
        score[fault, "found"] += any(0 <= delay < fault.seconds for delay in delays)
    return score


def score_calendar(stream, alarms):
    """These streams have no labels, so every alarm counts."""
    judged, dates = stream.judged, stream.wall_clock.date
    special = judged & stream.special
    return Counter(
        alarms=int(np.isin(stream.seconds[judged], alarms.seconds).sum()),
        special_alarms=int(np.isin(stream.seconds[special], alarms.seconds).sum()),
        days=len(set(dates[judged])),
        special_days=len(set(dates[special])),
    )
