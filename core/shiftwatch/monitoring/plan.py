"""The sizes of a monitor's next cycle, and the share of `alpha` that it may spend."""

from typing import NamedTuple

from shiftwatch.config import LONGEST_BASELINE, MonitorConfig

_SHORTEST_BASELINE = 30
_LEAD = 100
_LOOKBACK = 2500  # held beyond the longest baseline: two weeks of five-minute steps in all


class Plan(NamedTuple):
    """A baseline of `size` rows, then `lead` rows already seen, then `horizon` to come.

    The lead keeps a change just before a refit out of the baseline, and in the detector's view.
    """

    size: int
    lead: int
    horizon: int | None
    alpha: float

    @property
    def span(self) -> int | None:
        """How many rows the detector will see."""
        return self.horizon and self.lead + self.horizon


def history_capacity(config: MonitorConfig) -> int:
    """How many observations a monitor holds."""
    return max(config.train_size, LONGEST_BASELINE) + _LOOKBACK


def rows_to_resume(config: MonitorConfig, dimension: int) -> int:
    """How many observations since a change it takes to watch again."""
    if not config.adapts or config.threshold is not None:
        return config.train_size
    return min(max(_SHORTEST_BASELINE, 2 * config.shortest(dimension)), config.train_size)


def split(config: MonitorConfig, available: int, last_size: int | None) -> tuple[int, int]:
    """The baseline's size and the lead, out of so many rows; `last_size` is set at a refit."""
    if not config.adapts:
        return config.train_size, 0
    lead = 0 if last_size is None else min(_LEAD, max(available - last_size, 0) // 3)
    return min(available - lead, max(config.train_size, LONGEST_BASELINE)), lead


def plan_cycle(config: MonitorConfig, size: int, lead: int, trend: bool) -> Plan:
    """Each cycle spends `alpha` in proportion to its length, so the rate is always the same."""
    if config.horizon is None or not config.adapts or config.threshold is not None:
        return Plan(size, lead, config.horizon, config.alpha)
    horizon = config.horizon
    if size < config.train_size:
        horizon = min(horizon, 2 * size)
    if trend and config.after_horizon == "renew":  # A slope's error grows with the distance.
        horizon = min(horizon, size // 2)
    return Plan(size, lead, horizon, config.alpha * horizon / config.horizon)
