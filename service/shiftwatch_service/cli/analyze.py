"""`shiftwatch analyze`: searches a whole file for changes, and prints them."""

from dataclasses import replace
from typing import Any

from shiftwatch import Analysis, ShiftwatchError, analyze
from shiftwatch.analysis import Segment
from shiftwatch.analysis_config import parse_analysis_config
from shiftwatch_service.cli.display import (
    CHANGE_HEADINGS,
    change_cells,
    moment,
    print_table,
    showing_progress,
)
from shiftwatch_service.cli.inputs import read_input
from shiftwatch_service.cli.messages import CommandError, counted
from shiftwatch_service.reading.options import ReadOptions
from shiftwatch_service.reading.series import Observation, as_columns, locate


def run_analyze(
    source: str, options: ReadOptions, fields: dict[str, Any], *, as_json: bool
) -> None:
    try:
        config = parse_analysis_config(fields)
    except ShiftwatchError as error:
        raise CommandError(str(error)) from error
    series = read_input(source, replace(options, covariates=tuple(config.covariates))).rows
    try:
        with showing_progress():
            analysis = analyze(config=config, **as_columns(series))
    except ShiftwatchError as error:
        raise CommandError(locate(str(error), series, 0)) from error
    if as_json:
        print(analysis.model_dump_json(indent=2))
    else:
        _print_analysis(analysis, series)


def _print_analysis(analysis: Analysis, series: list[Observation]) -> None:
    print_table(CHANGE_HEADINGS, [change_cells(change) for change in analysis.changes])
    print_table(
        ["From", "To", "Mean", "Parameters (standard errors)"],
        [_segment_cells(segment, series) for segment in analysis.segments],
    )
    # Where nothing was tested, "0 changes" would mislead; a note says why.
    if analysis.statistic is not None or analysis.changes:
        changes = counted(len(analysis.changes), "change")
        print(f"{changes} in {counted(analysis.count, 'observation')}.")
        print(f"Model: {analysis.model}")
        print(f"Test: {analysis.method}")
    if analysis.statistic is not None and analysis.p_value is not None:
        chance = "below 0.0001" if analysis.p_value < 1e-4 else f"{analysis.p_value:.2g}"
        print(f"On the whole series, the statistic is {analysis.statistic:.4g} (p-value {chance}).")
    for note in analysis.notes:
        print(note)


def _segment_cells(segment: Segment, series: list[Observation]) -> list[str]:
    means = segment.mean if isinstance(segment.mean, list) else [segment.mean]
    parameters = []
    for name, value in (segment.params or {}).items():
        error = (segment.std_errors or {}).get(name)
        parameters.append(f"{name} {value:.5g}" + ("" if error is None else f" ({error:.3g})"))
    return [
        *(moment(index, series[index].time) for index in (segment.start, segment.end - 1)),
        "\n".join(f"{mean:.6g}" for mean in means if mean is not None),
        "\n".join(parameters),
    ]
