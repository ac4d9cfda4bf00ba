"""The names under which a snapshot stores things, so that code can be renamed freely.

Each table maps a stored name to an attribute. A change to a stored name needs a migration.
"""

from collections.abc import Mapping
from typing import Any

Table = Mapping[str, str]

STATE: Table = {
    "revision": "revision",
    "held_from": "held_from",
    "stopped": "stopped",
    "until_refined": "until_refined",
    "clustering": "clustering",
    "next_search": "next_search",
}
STATE_ARRAYS: Table = {"wander": "inflation_evidence"}
OPEN_ALARMS: Table = {"open_alarm": "open_alarm", "doubted": "unconfirmed"}
CLOCK: Table = {
    "observed": "observed",
    "skipped": "skipped",
    "last_time": "last_time",
    "last_timed": "last_timed",
}
REGIME: Table = {
    "position": "position",
    "first": "first",
    "cause": "cause",
    "rejections": "rejections",
    "direction": "direction",
}
REFERENCE_LEVEL: Table = {"mean": "mean", "end": "end", "fixed": "fixed"}
CALIBRATION: Table = {
    "kind": "kind",
    "size": "size",
    "span": "span",
    "alpha": "alpha",
    "params": "params",
    "scatter": "scatter",
    "scatter_errors": "scatter_errors",
    "threshold": "threshold",
    "simulations": "simulations",
    "uses": "uses",
}
CYCLE: Table = {
    "threshold": "threshold",
    "remaining": "remaining",
    "held": "held",
    "statistic": "statistic",
}
CYCLE_ARRAYS: Table = {"model_state": "model_state", "spike_state": "outlier_state"}
TIME_REGRESSORS: Table = {"trend": "trend", "waves": "waves"}
FRAME: Table = {
    "mean": "mean",
    "spread": "spread",
    "covariate_mean": "covariate_mean",
    "covariate_spread": "covariate_spread",
}
ESTIMATE: Table = {"theta": "theta", "noise": "noise"}
SERIES: Table = {"values": "values", "inputs": "inputs", "indexes": "indexes", "times": "times"}


def stored(table: Table, source: object) -> dict[str, Any]:
    """An object's attributes, by their stored names."""
    return {name: getattr(source, attribute) for name, attribute in table.items()}


def attributes(table: Table, saved: Mapping[str, Any]) -> dict[str, Any]:
    """Stored values, by the attributes that they belong to."""
    return {attribute: saved[name] for name, attribute in table.items()}
