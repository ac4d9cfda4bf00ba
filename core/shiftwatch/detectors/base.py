"""The interface between detectors and the monitor and calibration that run them."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple

from shiftwatch.base.arrays import Floats
from shiftwatch.base.specs import Spec
from shiftwatch.errors import ConfigError
from shiftwatch.models.base import Estimate, Filtered, Model, Sample

State = dict[str, Floats]
"""All that a detector remembers. Snapshots store it as it is, so its keys and layout are part of
the stored format."""
Boundary = Literal["constant", "decreasing"]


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


class MotionLaw(NamedTuple):
    """`scale` times the largest of `copies` independent suprema of |W(t)| / t^gamma on (0, 1]."""

    dimension: int
    gamma: float
    scale: float
    copies: int = 1


class WindowLaw(NamedTuple):
    """The supremum of |W(t) - W(s) - (t - s) W(1)| / (t b(t - s)) over 1 <= s < t <= span."""

    dimension: int
    span: float
    boundary: Boundary


class DetectorSpec(Spec, ABC):
    """A detector as users configure it. It keeps its memory in a `State`, not in itself."""

    kind: str
    tail_power: ClassVar[float] = 2.0
    """The power of the statistic's maximum whose tail is about exponential."""
    least_threshold: ClassVar[float] = 1e-6
    """For a baseline so flat that its simulations do not vary."""
    has_limit_law: ClassVar[bool] = False

    @property
    def slow(self) -> bool:
        """Whether a single step takes too long for an event loop."""
        return False

    def work(self, size: int, steps: int) -> float:
        """The cost of one path's cycle, in observations that the model passes over."""
        return size + steps

    def own_cost(self, size: int, steps: int, parameters: int) -> float:
        """What one path's cycle costs beyond a pass over its scores, as `workload` reckons."""
        return 0.0

    def check(self, size: int, horizon: int | None, paths: int, model_cost: float) -> None:
        """Raise a `ConfigError` if a cycle of so many paths is past this detector's limits.

        `model_cost` is the model's cost for an observation, with 1 for an INGARCH(1,1).
        """

    def check_equations(self, equations: int) -> None:
        """Raise a `ConfigError` unless it can watch a model with so many equations."""

    def limit_law(self, reference: Reference, horizon: int | None) -> MotionLaw | WindowLaw:
        """The law of one path's maximum as its baseline grows, where `has_limit_law`."""
        raise ConfigError(f"detector '{self.kind}' has no limit law")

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

    def pack(self, state: State) -> State:
        """What a snapshot must keep of a state."""
        return state

    def unpack(self, saved: State) -> State:
        """The state from that."""
        return saved

    @abstractmethod
    def open_end(self, size: int) -> OpenEnd:
        """For `horizon: null`, after a baseline of this size."""
