"""Takes one ordinary observation into a `Life`, in place, as `Life.feed` would."""

import math
from datetime import datetime
from typing import Any

from shiftwatch.events import Level, Step
from shiftwatch.intake import LARGEST, PLAIN_NUMBERS, RANGES, plain_row, read_time
from shiftwatch.life.holes import Clock, steps_skipped
from shiftwatch.life.machine import Life
from shiftwatch.quick.watch import Watch
from shiftwatch.series import NO_TIME, to_microseconds

_TRUTHS = PLAIN_NUMBERS | {bool}
_new_tuple = tuple.__new__  # A named tuple's own constructor takes twice as long.


class Lane:
    """It knows only the plain case, and serves only until something else changes the life.

    It declines, with nothing changed, all that is bad or unusual input, fills a hole with zeros,
    or makes a fit due. The batch path then has the last word, so errors are worded in one place.
    """

    __slots__ = (
        "_dimension", "_fills", "_high", "_interval", "_kinds", "_life", "_low", "_names",
        "_phase", "_room", "_watch", "_whole",
    )  # fmt: skip

    def __init__(self, life: Life) -> None:
        config, history = life.config, life.history
        self._life, self._phase, self._names = life, life.phase, config.covariates
        self._interval, self._fills = config.step, config.gaps == "zero"
        self._low, self._high, self._whole = RANGES[config.model.support]
        self._kinds = _TRUTHS if config.model.support == "binary" else PLAIN_NUMBERS
        self._dimension = history.dimension if history else 0
        # Rows that can come before the one that makes something due.
        self._room = math.inf if (remaining := life.remaining) is None else remaining - 1
        if life.open_alarm:
            self._room = min(self._room, life.until_refined - 1)
        self._watch = None
        if history and life.cycle and not life.stopped:
            if life.cycle.detector.slow:
                self._room = 0
            else:
                self._watch = Watch(life.cycle, history)

    def step(self, value: Any, time: Any, covariates: Any) -> Step | None:
        """The observation's step, or None if it is declined."""
        life = self._life
        if value is None:
            number: Any = None
        elif type(value) in self._kinds and self._dimension == 1:
            try:
                number = float(value)
            except OverflowError:
                return None
            if not self._low <= number <= self._high or (self._whole and not number.is_integer()):
                return None
        elif (number := self._read_vector(value)) is None:
            return None

        index, skipped, last_time, last_timed = life.clock
        moment: datetime | None = None
        stamp = NO_TIME
        if time is not None:
            moment = read_time(time, index)
            stamp = to_microseconds(moment)
            if stamp < last_time:
                return None
            if self._interval and last_time != NO_TIME:
                hole = steps_skipped(stamp - last_time, index - last_timed, self._interval)
                if hole > 0:
                    if self._fills:
                        return None
                    skipped += hole
            last_time, last_timed = stamp, index

        outside = None
        if covariates is not None or (self._names and number is not None):
            outside = self._read_covariates(covariates)
            if outside is None:
                return None

        if number is None:
            step = Step(index, self._phase, moment)
        else:
            history, cycle, position = life.history, life.cycle, float(index + skipped)
            if self._room < 1 or history is None:
                return None
            if self._watch and cycle:
                expected = self._watch.advance(number, outside, position, stamp)
                if expected is None:
                    return None
                step = Step(
                    index, "monitoring", moment, number, expected, cycle.statistic,
                    cycle.threshold, None, None, cycle.held > 0,
                )  # fmt: skip
            else:
                step = Step(index, self._phase, moment, number)
            # The step's list is the caller's to change.
            cells = number if self._dimension == 1 else number.copy()
            history.push(cells, [position, *outside] if outside else position, index, stamp)
            self._room -= 1
            if life.until_refined:
                life.until_refined -= 1
        life.clock = _new_tuple(Clock, (index + 1, skipped, last_time, last_timed))
        return step

    def _read_vector(self, value: Any) -> Level | None:
        numbers = plain_row(value, self._kinds, self._low, self._high)
        if not numbers or len(numbers) != self._dimension:
            return None
        if self._whole and not all(map(float.is_integer, numbers)):
            return None
        return numbers if self._dimension > 1 else numbers[0]

    def _read_covariates(self, covariates: Any) -> list[float] | None:
        if type(covariates) is not dict or len(covariates) != len(self._names):
            return None
        return plain_row([*map(covariates.get, self._names)], _TRUTHS, -LARGEST, LARGEST)
