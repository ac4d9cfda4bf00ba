"""Tells when a model alarms too often to be believed, which leaves the control chart alone."""

import math
from typing import NamedTuple

_TOO_OFTEN = 8.0  # times the promised rate
_LONGEST_REST = 30_000.0  # steps
_REFUTED = 5.5  # a log likelihood ratio: three crossings in two cycles, or four in eight


class Misfit(NamedTuple):
    """A CUSUM over the model's crossings that the control chart found nothing in.

    An excursion that the chart saw too counts for half: it may well be real, but no model has many.
    """

    evidence: float = 0.0
    position: float = 0.0
    """Of the last such crossing."""

    @property
    def refutes_model(self) -> bool:
        """Whether they have come far more often than promised."""
        return self.evidence > _REFUTED

    def at(self, position: float) -> "Misfit":
        """A young model may only have been unlucky, so an older stream tries it again."""
        wait = min(2.0 * self.position + 2000.0, _LONGEST_REST)
        is_due = self.refutes_model and position > self.position + wait
        return Misfit(_REFUTED / 2.0, position) if is_due else self

    def with_crossing(self, position: float, rate: float, weight: float = 1.0) -> "Misfit":
        """After one more, where `rate` is promised for each step."""
        if self.refutes_model:
            return self
        faded = self.evidence - (_TOO_OFTEN - 1.0) * rate * (position - self.position)
        return Misfit(max(faded, 0.0) + weight * math.log(_TOO_OFTEN), position)
