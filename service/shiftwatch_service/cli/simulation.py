"""The demo's simulated streams: autocorrelated counts whose level shifts at known points."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

TRAIN_SIZE = 200
# Long enough for a monitor to learn the new level before it shifts back.
REGIME_LENGTH = 600
PAST_OBS, PAST_MEAN = 0.25, 0.2


@dataclass(frozen=True)
class SimulatedStream:
    """An INGARCH(1, 1) series that moves between two levels, first at `first_change`."""

    id: str
    levels: tuple[float, float]
    first_change: int
    seed: int

    def story(self) -> str:
        usual, shifted = self.levels
        if usual == shifted:
            return f"stays at about {usual:g}"
        return f"goes from about {usual:g} to {shifted:g} at observation {self.first_change}"

    def values(self) -> Iterator[int]:
        random = np.random.default_rng(self.seed)
        mean = self.levels[0]
        for index in count():
            value = int(random.poisson(mean))
            yield value
            changes = max(0, (index + 1 - self.first_change) // REGIME_LENGTH + 1)
            level = self.levels[changes % 2]
            mean = level * (1 - PAST_OBS - PAST_MEAN) + PAST_OBS * value + PAST_MEAN * mean


STREAMS = (
    SimulatedStream("simulated-checkout-errors", (3, 12), first_change=TRAIN_SIZE + 30, seed=1),
    SimulatedStream("simulated-sign-ups", (40, 26), first_change=TRAIN_SIZE + 120, seed=2),
    SimulatedStream("simulated-support-tickets", (8, 8), first_change=0, seed=3),
)
