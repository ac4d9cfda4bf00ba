"""What an analysis reports. The library, the API and the CLI use the same types."""

from pydantic import Field

from shiftwatch.events import Change, Regime, Report


class Segment(Regime):
    """The stretch `values[start:end]` between two changes, and its estimates."""

    start: int = Field(description="Its first observation.")
    end: int = Field(description="One past its last observation; the next segment's `start`.")


class Analysis(Report):
    """Whether a series changed, when, and from what to what."""

    count: int = Field(description="Observations in the series, the missing ones included.")
    model: str = Field(description="The model, in plain words.")
    method: str = Field(description="The test, in plain words.")
    statistic: float | None = Field(
        description="Of the test on the whole series; null if it is too short to test."
    )
    p_value: float | None = Field(description="Of that statistic, if nothing changed.")
    critical_value: float | None = Field(
        description="The peak of `path` whose p-value is `alpha`; null if nothing was tested, and "
        "for `nyblom`, whose statistic is the path's mean."
    )
    change_index: int | None = Field(
        description="Where that test puts the main change, significant or not."
    )
    path: list[float | None] = Field(
        repr=False,
        description="For each observation, the statistic for a new regime that begins there; "
        "null where it is missing or was not tested.",
    )
    changes: list[Change] = Field(description="The significant changes, in order.")
    segments: list[Segment] = Field(description="The stretches between them, in order.")
    notes: list[str] = Field(description="What a user should know about this result.")
