"""What a user should know about a monitor's baseline, in plain words."""

from shiftwatch.monitoring import variance_inflation
from shiftwatch.monitoring.state import MonitorState
from shiftwatch.monitoring.training import MOST_REJECTIONS

_NOTABLE_INFLATION = 1.5


def notes(state: MonitorState) -> list[str]:
    """The `notes` of a status."""
    regime, found = state.regime, []
    if regime.cause == "vetting":
        found.append(
            f"The baseline held a change at observation {regime.first}, so only what follows it "
            "is used."
        )
    if regime.rejections == MOST_REJECTIONS:
        found.append("The stream keeps changing, so this baseline is used without a test.")
    if regime.cause == "ignored":
        found.append(
            f"A change at observation {regime.first} raised no alarm, because of `direction` or "
            "`min_effect`. The baseline starts there."
        )
    if regime.cause == "return":
        found.append("Later data did not bear the last alarm out, so the earlier baseline is back.")
    if state.cycle and not state.cycle.baseline.report.fits_well:
        found.append(
            "The model fits poorly: its errors follow a pattern, so false alarms may be more "
            "frequent than promised. Give a `period` or covariates, or name a model."
        )
    if (
        factor := float(variance_inflation.inflation(state.inflation_evidence).max())
    ) >= _NOTABLE_INFLATION:
        found.append(
            "The stream wanders more than its model explains, so a change must be up to "
            f"{factor**0.5:.1f} times as large to raise an alarm."
        )
    return found
