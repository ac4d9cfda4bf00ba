"""`analyze`: whether a whole series changed, when, and from what to what."""

import math
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

from shiftwatch import progress, workload
from shiftwatch.analysis_config import AnalysisConfig, parse_analysis_config
from shiftwatch.analysis_result import Analysis, Segment
from shiftwatch.config import parse_covariate_names
from shiftwatch.errors import DataError
from shiftwatch.estimation.segment import as_level
from shiftwatch.intake import column_names, read_batch
from shiftwatch.models.base import ModelSpec, Shape
from shiftwatch.models.gaussian import Var
from shiftwatch.retrospective.automatic import procedure
from shiftwatch.retrospective.base import ChangeTest, TooShortError
from shiftwatch.retrospective.findings import Findings
from shiftwatch.retrospective.named_model import choose_named_model
from shiftwatch.retrospective.report import report_change
from shiftwatch.retrospective.segmentation import fewest_to_test, find_changes
from shiftwatch.series import Series

__all__ = ["MOST_VALUES", "Analysis", "AnalysisConfig", "Segment", "analyze"]

MOST_VALUES = 200_000
"""The most observations in one analysis, the missing ones included."""
_FITS, _WALD_FITS = 10, 60  # of the whole series, that the search for changes costs as much as
_WALD_COPIES = 4  # it holds the estimates on both sides of every split


def analyze(
    values: Any,
    config: AnalysisConfig | Mapping[str, Any] | None = None,
    covariates: Any = None,
    times: Any = None,
) -> Analysis:
    """Find the changes in a series. `covariates` maps each name to a column.

    >>> analysis = analyze([3, 5, 4, 4, 6] * 8 + [14, 12, 15, 13, 13] * 8)
    >>> [change.change_index for change in analysis.changes]
    [40]
    """
    config = parse_analysis_config(config)
    names = config.covariates or parse_covariate_names(column_names(covariates))
    automatic = config.model.kind == "auto"
    # A VAR takes what the automatic procedure does: real values of any dimension.
    spec: ModelSpec = Var() if automatic else config.model
    spec.check_covariates(names)
    batch = read_batch(values, times, covariates, spec, names)
    count, series = len(batch.values), batch.series()
    if count > MOST_VALUES:
        raise DataError(
            f"the series has {count:,} observations, but an analysis takes at most "
            f"{MOST_VALUES:,}; analyse a part of it, or aggregate it"
        )

    progress.report("Fitting the model", 0.0)
    if automatic and not names and config.test == ChangeTest():
        model, fewest = procedure.MODEL, procedure.FEWEST
        search = partial(procedure.find_any_changes, series)
    else:
        spec = choose_named_model(series, config.test) if automatic else spec
        _check_workload(spec.shape(series.dimension, len(names)), len(series), config.test)
        model, fewest = spec.describe(), fewest_to_test(spec.shortest(series.dimension, len(names)))
        search = partial(find_changes, series, spec, names, config.test)
    try:
        if len(series) < fewest:
            raise TooShortError(f"the test needs at least {fewest} values, not {len(series)}")
        analysis = _present(series, count, search(config.alpha, config.multiple))
    except TooShortError as error:
        analysis = _untested(series, count, model, str(error))
    progress.report("Done", 1.0)
    return analysis


def _check_workload(shape: Shape, rows: int, test: ChangeTest) -> None:
    wald = test.kind == "wald"
    # The model is settled only once.
    cost = workload.fit_cost(shape, rows)
    cost += (_WALD_FITS if wald else _FITS) * workload.fit_cost(shape._replace(trials=1), rows)
    if excess := workload.excess(shape, rows * (_WALD_COPIES if wald else 1), cost):
        raise DataError(
            f"{excess} for one analysis; use fewer values, or {workload.SMALLER_MODEL}"
            + ", or test 'score_cusum'" * wald
        )


def _untested(series: Series, count: int, model: str, reason: str) -> Analysis:
    mean = as_level(series.values.mean(axis=0)) if len(series) else None
    whole = Segment(start=0, end=count, mean=mean, params=None, std_errors=None)
    return Analysis(
        count=count,
        model=model,
        method="no test",
        statistic=None,
        p_value=None,
        critical_value=None,
        change_index=None,
        path=[None] * count,
        changes=[],
        segments=[whole] if count else [],
        notes=[f"The series is too short to test: {reason}."],
    )


def _present(series: Series, count: int, found: Findings) -> Analysis:
    """Turn rows into indexes, and whatever is not a finite number into JSON's terms."""
    changes = [
        report_change(series, dating, *found.regimes[k : k + 2], latest=k == len(found.datings) - 1)
        for k, dating in enumerate(found.datings)
    ]
    bounds = [0, *(change.change_index for change in changes), count]
    path: list[float | None] = [None] * count
    for index, value in zip(series.indexes.tolist(), found.path.tolist(), strict=True):
        path[index] = _finite(value)
    notes = list(found.notes)
    if missing := count - len(series):
        notes.append(f"Missing observations were skipped: {missing:,} of {count:,}.")
    return Analysis(
        count=count,
        model=found.model,
        method=found.method,
        statistic=_finite(found.statistic),
        p_value=_finite(found.p_value),
        critical_value=found.critical_value,
        change_index=int(series.indexes[min(found.step, len(series) - 1)]),
        path=path,
        changes=changes,
        segments=[
            Segment(start=bounds[k], end=bounds[k + 1], **dict(regime))
            for k, regime in enumerate(found.regimes)
        ],
        notes=notes,
    )


def _finite(value: float) -> float | None:
    return None if math.isnan(value) else min(float(value), sys.float_info.max)
