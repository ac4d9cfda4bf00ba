"""The scale on which a stream is forecast: logarithmic if it is never negative, else linear."""

from typing import NamedTuple

import numpy as np

from shiftwatch.base.arrays import Floats

_NEAR_ZERO = 0.03  # as a share of the usual value: below it, the scale is linear
_STRAY = 0.01  # So small a share of negative values is more likely a code for a fault.
_NARROWEST = 1e-150  # Any value, divided by it, is still a number.
_LINEAR_RANGE = 20.0  # in spreads: beyond it, a signed stream's scale is logarithmic too


class Transform(NamedTuple):
    """asinh((value - origin) / width) - shift, which is about 0 for a usual value.

    On this scale, noise that grows with the level is even, and zero is far from any busy level.
    """

    origin: float
    width: float
    shift: float

    @classmethod
    def learn(cls, values: Floats) -> "Transform":
        """The one that suits these values. It does not depend on their unit."""
        centre = float(np.median(values))
        if np.mean(values < 0.0) > _STRAY:
            spread = float(np.quantile(np.abs(values - centre), 0.9)) or abs(centre)
            return cls(centre, max(_LINEAR_RANGE * (spread or -values.min()), _NARROWEST), 0.0)
        positive = values[values > 0.0]
        width = _NEAR_ZERO * float(np.quantile(positive, 0.75)) if len(positive) else 1.0
        levels = np.unique(values)
        if 1 < len(levels) < len(values) / 4:  # Of counts, one more than none is no great step.
            width = max(width, float(np.diff(levels).min()))
        width = max(width, _NARROWEST)
        return cls(0.0, width, float(np.arcsinh(centre / width)))

    def forward(self, values: Floats) -> Floats:
        """Values on this scale."""
        return np.asarray(np.arcsinh((values - self.origin) / self.width) - self.shift)

    def slope(self, values: Floats) -> Floats:
        """Of `forward`, at these values."""
        return np.asarray(1.0 / np.hypot(self.width, values - self.origin))

    def back(self, scaled: Floats) -> Floats:
        """The inverse of `forward`."""
        return np.asarray(
            self.origin + self.width * np.sinh(np.clip(scaled + self.shift, -700, 700))
        )
