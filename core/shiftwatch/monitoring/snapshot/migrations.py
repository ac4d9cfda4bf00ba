"""Brings a snapshot of an earlier format up to the current one, a format at a time."""

from collections.abc import Callable

import numpy as np

from shiftwatch.monitoring.snapshot.packing import FORMAT, Unpacked

_NEVER_NEGATIVE = {"acd", "binary", "galton_watson", "ingarch", "intarch", "mingarch"}


def _add_charts(snapshot: Unpacked) -> Unpacked:
    """The model goes on as it was, with a band for normal noise. A chart joins at its next fit."""
    header, arrays = dict(snapshot.header), dict(snapshot.arrays)
    regime = header["regime"]
    header |= {
        "counter": None,
        "keeps_no_time": False,
        "alarms_raised": 0,
        "counted_from": header["clock"]["observed"],
        "reset_at": regime["first"] if regime["cause"] == "start" else 0,
        "misfit": {"evidence": 0.0, "position": 0.0},
        "changes": [],
        "recent_moves": [],
        "excursions": [],
        "chart": None,
    }
    for owner in header.keys() & {"cycle", "open_alarm", "doubted"}:
        is_positive = header[owner]["model"]["kind"] in _NEVER_NEGATIVE
        band = np.array(
            [[-2.576], [2.576], [1.0], [0.0 if is_positive else -np.inf], [-np.inf], [np.inf]]
        )
        arrays[f"{owner}.band"] = np.tile(band, len(arrays[f"{owner}.frame.mean"]))
    return snapshot._replace(header=header, arrays=arrays)


STEPS: dict[int, Callable[[Unpacked], Unpacked]] = {1: _add_charts}
"""For each earlier format, the function that turns its contents into those of the next."""


def migrate(snapshot: Unpacked) -> Unpacked:
    """The snapshot as the current format would hold it."""
    for version in range(snapshot.version, FORMAT):
        snapshot = STEPS[version](snapshot)._replace(version=version + 1)
    return snapshot
