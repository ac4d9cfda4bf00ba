"""What a user should know about a monitor's baseline, in plain words."""

from shiftwatch.monitoring import variance_inflation
from shiftwatch.monitoring.state import MonitorState
from shiftwatch.monitoring.training import MOST_REJECTIONS

_NOTABLE_INFLATION = 1.5
_LONG_RECORD = 5000


def promise(state: MonitorState) -> str:
    """The false-alarm rate; with a control chart, also what it rests on, and what came of it."""
    config, chart = state.config, state.chart
    if not chart:
        return config.promise()
    own = f"the stream's own peaks in {chart.recorded:,} observations"
    if state.cycle:
        basis = f"simulations of the model, and for large changes on {own}"
    else:
        basis = own + (
            ", and until there are more, on normal noise" * (chart.recorded < _LONG_RECORD)
        )
    count, since = state.alarms_raised, state.counted_from
    return (
        f"{config.promise()} That rests on {basis}. The stream has raised {count:,} "
        f"alarm{'s' * (count != 1)}, true or false, in "
        f"{'its last ' if since else ''}{state.clock.observed - since:,} observations."
    )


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
    if (episode := state.episode) and episode.alarm is not None:
        found.append(
            f"The change of the alarm at observation {episode.alarm} goes on. What was normal is "
            "kept until the stream returns to it, or the change has lasted."
        )
    if state.chart and state.refutes_model:
        found.append("No model describes the stream, so it is judged by its own past alone.")
    if regime.cause == "ignored":
        found.append(
            f"A change at observation {regime.first} raised no alarm, because of `direction`, "
            "`min_change` or `min_effect`. The baseline starts there."
        )
    if regime.cause == "return":
        found.append("The last change did not last, so the earlier baseline is back.")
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
