"""Finding the periods of a stream, strongest first."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from shiftwatch.base.arrays import Floats
from shiftwatch.seasonality.cycle import Cycle
from shiftwatch.seasonality.harmonics import (
    CLEAR,
    Trial,
    fast_length,
    periodogram,
    regress,
    try_period,
    waves,
    window_sums,
)
from shiftwatch.seasonality.robust import (
    persistence,
    quantile,
    reach,
    without_jumps,
    without_spikes,
)

MOST_PERIODS = 3
# The evidence, as minus a log p-value, that a period needs. One picked from the periodogram
# needs the log of the number of ticks on top.
_KEPT, _CALENDAR, _PICKED, _EARLY = 5.0, 7.5, 8.0, 20.0
# The cycles that must be held: usually, and for a calendar period with `_EARLY` evidence.
_CYCLES, _EARLY_CYCLES = 1.9, 1.6
# Standard errors within which a rounder period fits as well.
_SNAP = 3.5


def find_periods(
    ticks: Floats,
    values: Floats,
    on_grid: bool,
    calendar: Sequence[float],
    previous: Sequence[float],
) -> tuple[float, ...]:
    """The periods, in ticks and rising, of standardised values [rows, components]."""
    found: list[float] = []
    for column in values.T:
        # A handful of events line up with some period by chance.
        if np.count_nonzero(column) < 12:
            continue
        for view in _views(column):
            centred = view - quantile(view, 0.5)
            limit = 2.5 * reach(centred)
            if limit > 1e-200:
                tamed = np.clip(centred, -limit, limit) / limit
                penalty = math.log(values.shape[1])
                found = _Search(ticks, tamed, on_grid, calendar, previous, penalty).extend(found)
            if found:
                break
    return tuple(sorted(found))


def _views(values: Floats) -> Iterator[Floats]:
    """The values without spikes, then without jumps, which may be the season's own edges."""
    values = without_spikes(values)
    yield values
    if (level := without_jumps(values)) is not None:
        yield level


class _Search:
    """The search in one component. Each period is taken out before the next is sought."""

    def __init__(
        self,
        ticks: Floats,
        values: Floats,
        on_grid: bool,
        calendar: Sequence[float],
        previous: Sequence[float],
        penalty: float,
    ) -> None:
        self.ticks, self.on_grid, self.penalty = ticks, on_grid, penalty
        self.calendar, self.previous = calendar, previous
        self.span = float(ticks[-1] - ticks[0] + 1)
        self.values = values - values.mean()
        # Filtering flattens red noise, and turns a step into one value that can be clipped.
        self.memory = max(persistence(self.values), -0.8)
        filtered = self.values[1:] - self.memory * self.values[:-1]
        filtered = np.append(0.0, filtered - quantile(filtered, 0.5))
        size = max(reach(filtered), 1e-3 * float(np.abs(filtered).max()), 1e-9)
        filtered = np.clip(filtered / size, -3.0, 3.0)
        self.filtered = filtered - filtered.mean()
        self.rest = self.filtered
        self.strongest = 0.0

    def extend(self, found: list[float]) -> list[float]:
        """These periods, with those that this component adds."""
        for _ in range(MOST_PERIODS + 2):
            self.rest = self.filtered
            for known in sorted(found):
                self.rest = Cycle(self.ticks, known, self.on_grid).remove(self.rest)
            period = next(self._accepted(found), None)
            if period is None:
                break
            period = self._shortest(period, found)
            kept = [known for known in found if not self._absorbs(period, known)]
            if len(kept) == MOST_PERIODS:
                break
            found = [*kept, period]
        return found

    def _shortest(self, period: float, found: list[float]) -> float:
        """The day before the week: a long period must not take credit for a shorter one."""
        if period in self.calendar:
            for shorter in self.calendar:
                if abs(period / shorter - 7) < 1e-6 and self._is_new(shorter, found):
                    trial = try_period(self.ticks, self.rest, shorter)
                    if trial.is_fundamental and trial.evidence >= _CALENDAR:
                        return shorter
        return period

    def _absorbs(self, period: float, known: float) -> bool:
        """Whether a known period was only a harmonic of the new one."""
        if known in self.calendar or known > period / 1.5:
            return False
        if not _divides(known, period):
            return abs(1 / known - round(period / known) / period) * self.span < 0.5
        return period in self.calendar or period / known < 6.5

    def _accepted(self, found: list[float]) -> Iterator[float]:
        ratios, power, length = self._spectrum()
        for peak in self._peaks(ratios, power, length, found):
            trial = try_period(self.ticks, self.rest, peak)
            if trial.evidence < _CALENDAR:
                continue
            trial = self._refine(trial)
            period = self._snap(trial, found)
            if self._is_new(period, found) and self._convinces(period, trial):
                yield period
        multiples = [known * times for known in found for times in (2, 3, 7)]
        for period in dict.fromkeys([*self.previous, *self.calendar, *multiples]):
            if self.span < _EARLY_CYCLES * period or not self._is_new(period, found):
                continue
            cells = np.rint(np.arange(1, 9) * length / period).astype(np.int64)
            glimpse = ratios[cells[cells < len(ratios)]]
            if self.span > 5 * period and glimpse.max(initial=0.0) < 3.5:
                continue
            trial = try_period(self.ticks, self.rest, period)
            if trial.is_fundamental and self._convinces(period, trial):
                yield period

    def _spectrum(self) -> tuple[Floats, Floats, int]:
        """A fine periodogram over its surroundings, its power before filtering, its length."""
        length = fast_length(3 * self.span)
        power = periodogram(self.ticks, self.rest, length)
        cells = np.arange(float(len(power)))
        lobe = length / self.span
        wide = np.clip(cells, 7 * lobe, 30 * lobe)
        around = window_sums(power, cells, wide) - window_sums(power, cells, lobe)
        count = np.minimum(cells, wide) + np.minimum(cells[::-1], wide) - 2 * lobe
        ratios = power / (np.maximum(around, 0.0) / np.maximum(count, 1.0) + 1e-9)
        return ratios, power / self._response(cells / length), length

    def _response(self, frequencies: Floats) -> Floats:
        """The factor by which filtering has multiplied the power."""
        sines: Floats = np.sin(np.pi * frequencies)
        return (1 - self.memory) ** 2 + 4 * self.memory * sines**2 + 1e-12

    def _peaks(self, ratios: Floats, power: Floats, length: int, found: list[float]) -> list[float]:
        """The periods of the largest peak that stands out, and of the one that stands out most."""
        padded = np.concatenate([[np.inf], power, [0.0]])
        cells = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]) & (ratios > 2))
        cycles = cells * self.span / length
        # With few cycles a peak's surroundings hold its own harmonics.
        usable = (cycles > _CYCLES - 0.2) & (ratios[cells] > np.minimum(cycles, 9))
        for known in found:
            orders = cells * known / length
            usable &= np.abs(orders - np.maximum(np.rint(orders), 1)) * self.span / known > 0.7
        cells = cells[usable]
        if not len(cells):
            return []
        best = (cells[power[cells].argmax()], cells[ratios[cells].argmax()])
        return [length / int(cell) for cell in dict.fromkeys(best)]

    def _refine(self, trial: Trial) -> Trial:
        for _ in range(4):
            if abs(trial.frequency - 1 / trial.period) < trial.error:
                break
            trial = try_period(self.ticks, self.rest, max(1 / trial.frequency, 2.0))
        return trial

    def _snap(self, trial: Trial, found: list[float]) -> float:
        """The most natural period that has the trial's frequency as a harmonic."""
        frequency = trial.frequency
        if (0.5 - frequency) * self.span < 0.5:
            return 2.0
        tolerance = min(max(_SNAP * trial.error, 0.002 / self.span), 0.5 / self.span)
        whole = float(round(1 / frequency))
        # Real cycles wander more than noise explains, and the calendar is rarely a coincidence.
        for period in self.calendar:
            if abs(frequency - 1 / period) < max(tolerance, 0.25 / self.span):
                return period
        for period in self.previous:
            if abs(frequency - 1 / period) < tolerance and period.is_integer():
                return period
        longer = [known * times for times in range(2, 8) for known in found]
        for period in [*(self.calendar if found else ()), *longer]:
            order = max(round(frequency * period), 1)
            if abs(frequency - order / period) < tolerance and self.span >= _CYCLES * period:
                return period
        # Of the whole numbers that fit, those that count the steps of a day or week are likeliest.
        for unit in (288, 168, 24, 12):
            period = float(max(round(whole / unit), 1) * unit)
            if abs(frequency - 1 / period) < max(0.7 * tolerance, 0.015 / self.span):
                return period
        if abs(frequency - 1 / whole) < tolerance:
            return whole
        for period in self.previous:
            if abs(frequency - 1 / period) < tolerance / _SNAP:
                return period
        return 1 / frequency

    def _is_new(self, period: float, found: list[float]) -> bool:
        """False for a harmonic of a known period, or the side lobe of one."""
        related = period in self.calendar or any(_divides(known, period) for known in found)
        # The last place is kept for a period that the calendar or the others suggest.
        if len(found) >= MOST_PERIODS - 1 and not related and period < 1.5 * max(found):
            return False
        for known in found:
            if _divides(period, known):
                return False
            order = max(round(known / period), 1)
            near = abs(1 / period - order / known) * self.span < 3
            if near and not _divides(known, period) and period not in self.calendar:
                return False
        return True

    def _convinces(self, period: float, trial: Trial) -> bool:
        cycles = self.span / period
        if period in self.previous:
            needed = _KEPT
        elif period in self.calendar:
            needed = _CALENDAR if cycles >= _CYCLES else _EARLY
        else:
            needed = _PICKED + math.log(self.span) if cycles >= _CYCLES else math.inf
        # A long period on top of others brings many coefficients for few cycles.
        if self.strongest and cycles < 3 and period not in self.previous:
            needed = max(needed, _EARLY)
        if cycles < _EARLY_CYCLES or trial.evidence < needed + self.penalty:
            return False
        # Filtered steps are alike in all harmonics, so they cannot mimic a smooth wave.
        smooth = trial.harmonics[0] > max(2 * _CALENDAR, 2 * trial.harmonics[2:].max(initial=0.0))
        plain = period in self.previous or cycles >= 4.5 or (smooth and cycles >= 2.9)
        if not plain and not self._recurs(period):
            return False
        orders = np.arange(1.0, len(trial.amplitude) + 1)
        clear = trial.harmonics >= min(CLEAR, trial.harmonics.max())
        strength = float((trial.amplitude**2 / self._response(orders / trial.period)) @ clear)
        # Clipping a strong season leaves faint lines of its own.
        if strength < 0.003 * self.strongest:
            return False
        self.strongest = max(self.strongest, strength)
        return True

    def _recurs(self, period: float) -> bool:
        """Whether a pattern seen only a few times is more than a staircase or a few bursts."""
        basis = waves(self.ticks, period, max(min(8, int(period / 2)), 1))
        basis = np.vstack([basis, np.ones(len(self.ticks))])
        fitted = regress(basis, self.values) @ basis
        pattern = fitted - fitted.mean()
        variance = float(np.mean(pattern**2))
        thirds = ((self.ticks - self.ticks[0]) * 3 / period).astype(np.int64)
        drift = np.bincount(thirds, self.values - fitted) / np.maximum(np.bincount(thirds), 1)
        steady = np.mean(drift[thirds] ** 2) < 0.25 * variance
        broad = np.mean(pattern**4) < 4 * variance**2
        return bool(broad and (steady or self.strongest > 0))


def _divides(short: float, long: float) -> bool:
    ratio = long / short
    return ratio > 0.5 and abs(ratio - round(ratio)) < 1e-6
