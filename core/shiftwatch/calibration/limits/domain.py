"""The dimensions and levels for which the limit laws are computed."""

import math
import sys

from shiftwatch.errors import ConfigError, DataError

# Past this, the Bessel functions of the exact laws leave the range of a double.
MAX_DIMENSION = 1000
SMALLEST_TAIL = sys.float_info.min


def check_dimension(dimension: int) -> None:
    if not 1 <= dimension <= MAX_DIMENSION or dimension != int(dimension):
        raise ConfigError(
            f"dimension is {dimension}, but limit laws cover whole numbers "
            f"from 1 to {MAX_DIMENSION}"
        )


def check_statistic(x: float) -> None:
    if math.isnan(x):
        raise DataError("the statistic is NaN, so it has no tail probability")


def check_alpha(alpha: float, lowest: float, highest: float) -> None:
    if not lowest <= alpha <= highest:
        raise ConfigError(
            f"alpha is {alpha:g}, but this limit law covers {lowest:g} to {highest:g}; "
            "choose an alpha in that range"
        )
