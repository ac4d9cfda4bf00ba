"""The interface between detectors and the monitor and calibration that run them."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from shiftwatch.arrays import Floats
from shiftwatch.models.base import Estimate, Filtered, Model, Sample
from shiftwatch.specs import Spec

State = dict[str, Floats]
"""All that a detector remembers. Snapshots store it as it is, so its keys and layout are part of
the stored format."""


class Reference(NamedTuple):
    """The fitted baselines of a batch of paths."""

    model: Model
    estimate: Estimate
    sample: Sample
    filtered: Filtered
    """Over the baseline, less the model's `dropped` leading observations."""

    @property
    def size(self) -> int:
        """The papers' m: how many observations the estimate rests on."""
        return int(self.filtered.rows.shape[1])


class OpenEnd(NamedTuple):
    """How a finite simulation calibrates a watch that never ends.

    The threshold is `factor` times the one that holds `share * alpha` over `steps` observations.
    """

    steps: int
    share: float = 1.0
    factor: float = 1.0


class DetectorSpec(Spec, ABC):
    """A detector as users configure it. It keeps its memory in a `State`, not in itself."""

    kind: str
    tail_power: ClassVar[float] = 2.0
    """The power of the statistic's maximum whose tail is about exponential."""
    least_threshold: ClassVar[float] = 0.0
    """For a baseline so flat that its simulations do not vary."""

    @abstractmethod
    def start(self, reference: Reference, horizon: int | None) -> State:
        """The memory of each path at the end of its baseline."""

    @abstractmethod
    def advance(
        self, state: State, model: Model, sample: Sample, filtered: Filtered, threshold: float
    ) -> Floats:
        """The statistic [paths, steps] at each further observation, updating `state` in place.

        The result must not depend, even in its last bit, on how steps are split between calls. A
        costly detector may stop a path once it passes `threshold`: nothing after that is read.
        """

    @abstractmethod
    def open_end(self, size: int) -> OpenEnd:
        """For `horizon: null`, after a baseline of this size."""
