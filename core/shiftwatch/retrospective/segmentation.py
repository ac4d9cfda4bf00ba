"""Finds several changes in a model's parameters, with a test for one."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shiftwatch.base import progress
from shiftwatch.base.arrays import Floats
from shiftwatch.base.series import Series
from shiftwatch.errors import DataError
from shiftwatch.estimation.segment import SegmentFit, describe_regime, fit_segment, fit_series
from shiftwatch.events import Regime
from shiftwatch.models.base import Estimate, ModelSpec
from shiftwatch.retrospective import vetting
from shiftwatch.retrospective.base import ChangeTest, Outcome
from shiftwatch.retrospective.dating import Dating
from shiftwatch.retrospective.findings import Findings
from shiftwatch.retrospective.intervals import better_step, change_interval
from shiftwatch.retrospective.kinds import name_change
from shiftwatch.retrospective.score_cusum import score_test
from shiftwatch.retrospective.wald import wald_test
from shiftwatch.retrospective.windows import suspect_windows

MOST_CHANGES = 50
_WINDOW_SHARE = 0.1  # of the level, for changes that mask each other
_LEAD = 1000  # rows before a stretch that serve as its past; no lag is longer
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


def fewest_to_test(shortest_fit: int) -> int:
    """The fewest rows that are tested, for a model that can be fitted on `shortest_fit`."""
    return max(2 * shortest_fit, 10)


def find_changes(
    series: Series,
    spec: ModelSpec,
    covariates: tuple[str, ...],
    test: ChangeTest,
    alpha: float,
    multiple: bool,
) -> Findings:
    """Test the whole series, and split it while a segment holds a significant change.

    With k changes found, each of the k + 1 segments is tested at the level alpha / (k + 1), as
    in Bai & Perron (1998), so the chance of one change too many stays at alpha.
    """
    fitted = fit_series(spec, series, covariates)
    progress.report("Testing the whole series", 0.1)
    whole = _run(fitted, test)
    search = _Search(series, fitted, test, whole)
    steps = search.split(alpha) if multiple else search.split_once(alpha)

    notes = []
    if steps and whole.p_value >= alpha:
        notes.append(
            "The test on the whole series is not significant, but tests on parts of it are: "
            "changes in opposite directions mask each other, and a large one passes for "
            "persistence."
        )
    if len(steps) == MOST_CHANGES:
        notes.append(f"The search stops at {MOST_CHANGES} changes; there may be more.")
    progress.report("Estimating the segments", 0.9)
    bounds = [0, *steps, len(series)]
    datings = [search.describe_change(*bounds[k : k + 3]) for k in range(len(steps))]
    # A lone change keeps the test's own date, unless the likelihood rejects that.
    if len(steps) == 1 and whole.p_value < alpha:
        low, high = datings[0].interval
        if low <= whole.step <= high:
            bounds[1], datings[0] = whole.step, datings[0]._replace(step=whole.step)
    path = np.full(len(series), np.nan)
    tested = whole.path[: len(series) - whole.fitted.start]
    path[whole.fitted.start : whole.fitted.start + len(tested)] = tested
    return Findings(
        model=fitted.model.spec.describe(),
        method=whole.method,
        statistic=whole.statistic,
        p_value=whole.p_value,
        critical_value=whole.critical_value(alpha),
        step=whole.step,
        path=path,
        datings=datings,
        regimes=[search.describe_regime(start, stop) for start, stop in pairwise(bounds)],
        notes=notes,
    )


def _run(fitted: SegmentFit, test: ChangeTest) -> Outcome:
    return wald_test(fitted, test) if test.kind == "wald" else score_test(fitted, test)


def _origin(start: int) -> int:
    """The first row that a fit from `start` on is given, to serve as its past."""
    return max(start - _LEAD, 0)


class _Evidence(NamedTuple):
    """A p-value for a change at `step`, and the rows whose test gave it."""

    p_value: float
    start: int
    step: int
    stop: int


class _Search:
    """Fits and tests on stretches of one series. All positions are its rows."""

    def __init__(
        self, series: Series, fitted: SegmentFit, test: ChangeTest, whole: Outcome
    ) -> None:
        self._series, self._test = series, test
        self._model, self._sample = fitted.model, fitted.sample
        self._rows = len(series)
        self._shortest = fitted.model.spec.shortest(series.dimension, series.inputs.shape[1] - 1)
        self._fewest = fewest_to_test(self._shortest)
        self._whole = _Evidence(whole.p_value, 0, whole.step, self._rows)
        self._estimates = {(0, self._rows): fitted.estimate}
        self._tests = {(0, self._rows, test.kind): self._whole}
        self._window_tests: dict[tuple[int, int], _Evidence] = {}

    def split_once(self, alpha: float) -> list[int]:
        """The main change, if the test on the whole series is significant."""
        return [self._date(*self._whole[1:])] if self._whole.p_value < alpha else []

    def split(self, alpha: float) -> list[int]:
        """All significant changes, each dated between its neighbours."""
        steps: list[int] = []
        while len(steps) < MOST_CHANGES:
            progress.report("Looking for more changes", 0.8 - 0.5 / (1 + len(steps) / 3))
            level = alpha / (len(steps) + 1)
            segments = pairwise([0, *steps, self._rows])
            best = min(self._evidence(start, stop, level) for start, stop in segments)
            if best.p_value >= level:
                break
            steps = sorted([*steps, self._date(*best[1:])])
        progress.report("Dating the changes", 0.8)
        # A split made while other changes were unknown can be off, and then earns a second one.
        while len(steps) > 1:
            bounds = [0, *steps, self._rows]
            for k in range(1, len(bounds) - 1):
                bounds[k] = self._date(*bounds[k - 1 : k + 2])
            steps, level = bounds[1:-1], alpha / len(steps)
            support = [self._evidence(bounds[k], bounds[k + 2], level) for k in range(len(steps))]
            weakest = support.index(max(support))
            if support[weakest].p_value < level:
                return steps
            del steps[weakest]
        return [self._date(0, step, self._rows) for step in steps]

    def describe_change(self, start: int, step: int, stop: int) -> Dating:
        """The interval and the kind of the change at `step`."""
        low, high = change_interval(self._gains(start, step, stop), step - start)
        what = name_change(self._series[start:step], self._series[step:stop])
        return Dating(step, (start + low, start + high), *what)

    def describe_regime(self, start: int, stop: int) -> Regime:
        """The estimates on a stretch, given its past."""
        origin = _origin(start)
        return describe_regime(self._model, self._series[origin:stop], start - origin)

    def _fit(self, start: int, stop: int) -> SegmentFit:
        origin = _origin(start)
        fitted = fit_segment(self._model, self._sample.cut(origin, stop), start - origin)
        self._estimates[start, stop] = fitted.estimate
        return fitted

    def _estimate(self, start: int, stop: int) -> Estimate:
        return self._estimates.get((start, stop)) or self._fit(start, stop).estimate

    def _scores(self, estimate: Estimate, start: int, stop: int) -> Floats:
        origin = _origin(start)
        filtered = self._model.replay(estimate, self._sample.cut(origin, stop))
        scores = np.nan_to_num(filtered.scores[0, start - origin :])
        scores[: max(self._model.dropped - start, 0)] = 0.0
        return scores

    def _evidence(self, start: int, stop: int, level: float) -> _Evidence:
        """The test on the stretch, or failing that the tests on windows inside it."""
        if stop - start < self._fewest:
            return _Evidence(1.0, start, start, stop)
        plain = self._tested(start, stop, self._test)
        if plain.p_value < level:
            return plain
        return min(plain, self._masked(start, stop), self._absorbed(start, stop))

    def _absorbed(self, start: int, stop: int) -> _Evidence:
        """A shift so large that the model's lags pass it off as persistence."""
        lags = getattr(self._model.spec, "past_obs", ())
        if lags and self._test.weights == "auto":
            fitted = self._fit(start, stop)
            if (row := vetting.find_shift(fitted)) is not None:
                step = _origin(start) + fitted.start + row
                return _Evidence(vetting.LEVEL, start, step, stop)
        return _Evidence(1.0, start, start, stop)

    def _tested(self, start: int, stop: int, test: ChangeTest) -> _Evidence:
        key = start, stop, test.kind
        if key not in self._tests:
            try:
                outcome = _run(self._fit(start, stop), test)
            except DataError:  # too short for this test, or its weights do not suit this part
                self._tests[key] = _Evidence(1.0, start, start, stop)
            else:
                step = _origin(start) + outcome.step
                self._tests[key] = _Evidence(outcome.p_value, start, step, stop)
        return self._tests[key]

    def _masked(self, start: int, stop: int) -> _Evidence:
        if (start, stop) not in self._window_tests:
            # Of the four statistics, only this one's far tail is safe on short windows.
            test = ChangeTest(weights=self._test.weights, variance=self._test.variance)
            scores = self._scores(self._estimate(start, stop), start, stop)
            best = _Evidence(1.0, start, start, stop)
            for window in suspect_windows(scores, max(2 * self._fewest, 32)):
                found = self._tested(start + window.start, start + window.stop, test)
                p_value = found.p_value / (_WINDOW_SHARE * window.share)
                best = min(best, found._replace(p_value=p_value))
            self._window_tests[start, stop] = best
        return self._window_tests[start, stop]

    def _gains(self, start: int, step: int, stop: int) -> Floats:
        """Each row's loss under the fit before `step`, less that under the fit from it on.

        That is the integral of its score from the one fit to the other, which every model has.
        """
        before, after = self._estimate(start, step), self._estimate(step, stop)
        shift = after.theta - before.theta
        gains = np.zeros(stop - start)
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            between = before._replace(theta=before.theta + shift * (node + 1.0) / 2.0)
            gains += self._scores(between, start, stop) @ shift[0] * weight / 2.0
        # One outlier must not outvote all the others on the date.
        limit = max(np.quantile(np.abs(side), 0.995) for side in np.split(gains, [step - start]))
        return np.asarray(np.clip(gains, -limit, limit))

    def _date(self, start: int, step: int, stop: int) -> int:
        """Alternate between fitting both regimes and choosing the date that suits them best."""
        # Other weights say that the model's own contrast is not trusted, so the test decides.
        own_contrast = self._test.weights == "auto"
        if not own_contrast and (found := self._tested(start, stop, self._test)).p_value < 1.0:
            step = found.step
        step = min(max(step, start + self._shortest), stop - self._shortest)
        for _ in range(4 if own_contrast else 0):
            moved = start + better_step(
                self._gains(start, step, stop), step - start, self._shortest
            )
            if moved == step:
                break
            step = moved
        return step
