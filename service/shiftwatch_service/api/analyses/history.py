"""Analyzes a stream's log, and answers in the stream's own indexes."""

import re
from collections.abc import Sequence

from shiftwatch import Analysis, AnalysisConfig, Change, DataError, analyze
from shiftwatch_service.store.streams.records import unpack, watched_levels


def analyze_log(log: Sequence[tuple[int, bytes]], config: AnalysisConfig) -> Analysis:
    records = [unpack(index, packed) for index, packed in log]
    first = log[0][0] if log else 0
    covariates = {
        name: [(record.covariates or {}).get(name) for record in records]
        for name in config.covariates
    }
    values, are_rates = watched_levels(first, [packed for _, packed in log])
    times = [record.step.time for record in records]
    try:
        analysis = analyze(values, config, covariates, times)
    except DataError as error:
        raise DataError(_renumbered(str(error), first)) from error
    if are_rates:
        notes = ["The stream is a counter, so this is an analysis of its rate.", *analysis.notes]
        analysis = analysis.model_copy(update={"notes": notes})
    return _moved(analysis, first) if first else analysis


def _moved(analysis: Analysis, first: int) -> Analysis:
    """The analysis of a series whose first observation has this index, not 0."""
    main = analysis.change_index
    scope = f"This covers the stream's latest {analysis.count:,} observations, from index {first}."
    return analysis.model_copy(
        update={
            "change_index": None if main is None else main + first,
            "changes": [_moved_change(change, first) for change in analysis.changes],
            "segments": [
                part.model_copy(update={"start": part.start + first, "end": part.end + first})
                for part in analysis.segments
            ],
            "notes": [scope, *(_renumbered(note, first) for note in analysis.notes)],
        }
    )


def _moved_change(change: Change, first: int) -> Change:
    return change.model_copy(
        update={
            "change_index": change.change_index + first,
            "change_interval": tuple(end + first for end in change.change_interval),
            "summary": _renumbered(change.summary, first),
        }
    )


def _renumbered(text: str, first: int) -> str:
    """The core's sentences name a place as "observation N"."""
    return re.sub(r"(?<=[Oo]bservation )\d+", lambda found: str(int(found[0]) + first), text)
