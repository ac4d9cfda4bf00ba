"""What a monitor reports: steps, alarms and its status. The API and the CLI use the same types."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Phase = Literal["learning", "monitoring", "stopped"]
Kind = Literal["level", "spread", "dynamics"]
Direction = Literal["up", "down"]
Severity = Literal["warning", "critical"]
Level = float | list[float]


class Report(BaseModel):
    """An immutable result."""

    model_config = ConfigDict(frozen=True)


class Regime(Report):
    """A stretch of a stream between changes. Fields are null where it is too short to say."""

    mean: Level | None = Field(description="The average observation.")
    params: dict[str, float] | None = Field(description="The model's parameters on the stretch.")
    std_errors: dict[str, float | None] | None = Field(
        description="Sandwich standard errors; null for a parameter that the data do not identify."
    )


class Change(Report):
    """When a stream changed, and from what to what."""

    change_index: int = Field(description="The first observation of the new regime.")
    change_time: datetime | None = Field(description="That observation's time, if it had one.")
    change_interval: tuple[int, int] = Field(
        description="A 95% interval for `change_index`, both ends included."
    )
    kind: Kind = Field(description="What changed most clearly.")
    direction: Direction = Field(description="Which way it went.")
    components: list[int] = Field(
        description="The components that moved, counted from 0, the clearest first."
    )
    before: Regime = Field(
        description="The stream until the change; under a forecast, the mean expected since."
    )
    after: Regime = Field(description="The stream since.")
    summary: str = Field(description="One sentence for the person on call.")


class FirstEstimate(Report):
    """What an alarm said when it was raised."""

    change_index: int = Field(description="As first estimated.")
    change_time: datetime | None = Field(description="That observation's time, if it had one.")
    change_interval: tuple[int, int] = Field(description="The first 95% interval.")
    after: Regime = Field(description="The little that had been seen of the new regime.")


class Alarm(Change):
    """A change that a monitor has detected."""

    index: int = Field(description="The observation that raised the alarm.")
    time: datetime | None = Field(description="That observation's time, if it had one.")
    statistic: float = Field(description="The detector's statistic at that observation.")
    threshold: float = Field(description="The threshold that it passed.")
    initial: FirstEstimate | None = Field(
        default=None, description="Once later data have refined the alarm, its first values."
    )
    recovers: int | None = Field(
        default=None,
        description="If this is only the return to normal, the `index` of the alarm that it ends.",
    )
    relative_change: float | None = Field(
        default=None,
        description="The change as a share of what was expected; null where that has no sense.",
    )
    severity: Severity = Field(
        default="warning", description="By how rare such an event is for this stream."
    )


@dataclass(slots=True)
class Step:
    """What a monitor made of one observation.

    The forecast, its band, `statistic` and `threshold` are null unless it was monitored.
    """

    index: Annotated[int, Field(description="Its place in the stream, from 0.")]
    phase: Annotated[Phase, Field(description="The phase in which it arrived.")]
    time: Annotated[datetime | None, Field(description="Its time, if it had one.")] = None
    value: Annotated[Level | None, Field(description="Null if it was missing.")] = None
    expected: Annotated[Level | None, Field(description="The forecast.")] = None
    statistic: Annotated[float | None, Field(description="The evidence of a change.")] = None
    threshold: Annotated[float | None, Field(description="A statistic above it alarms.")] = None
    alarm: Annotated[Alarm | None, Field(description="The alarm that it raised.")] = None
    refined: Annotated[
        Alarm | None, Field(description="An earlier alarm, as the data since then date it.")
    ] = None
    outlier: Annotated[
        bool, Field(description="Whether it is wild, and counts only if it begins a run of three.")
    ] = False
    lower: Annotated[
        Level | None, Field(description="The bottom of a band that holds 99% of ordinary values.")
    ] = None
    upper: Annotated[Level | None, Field(description="The top of that band.")] = None
    recovered: Annotated[
        int | None, Field(description="The `index` of the alarm whose change ended here.")
    ] = None
    settled: Annotated[
        int | None,
        Field(description="The `index` of the alarm whose change became the new normal here."),
    ] = None
    rate: Annotated[
        Level | None,
        Field(
            description="Of a `counter`, which is what is forecast: per second, or else per step."
        ),
    ] = None


class Baseline(Regime):
    """The stretch that new observations are compared with, and the model fitted on it."""

    start: int = Field(description="Its first observation.")
    size: int = Field(description="How many observations it has.")
    model: str = Field(description="The model, in plain words.")
    outliers: int = Field(description="How many of its observations were left out as spikes.")
    fits_well: bool = Field(description="False if the model's errors are clearly autocorrelated.")


class Status(Report):
    """Where a monitor stands."""

    count: int = Field(description="Observations so far; also the index of the next one.")
    phase: Phase = Field(description="The phase in which the next observation will arrive.")
    last_time: datetime | None = Field(description="The latest time given with an observation.")
    remaining: int | None = Field(
        description="Observations until learning or the cycle ends; null if it never will."
    )
    baseline: Baseline | None = Field(description="Null while learning.")
    statistic: float | None = Field(description="The detector's latest statistic.")
    threshold: float | None = Field(description="The statistic above which it alarms.")
    promise: str = Field(description="The false-alarm rate, in plain words.")
    notes: list[str] = Field(description="What a user should know about the baseline.")
    alarms_raised: int = Field(
        default=0, description="Alarms, recoveries aside, since the start, a reset or format 1."
    )
