"""Finding a stream's seasons, and taking them out of its values."""

from shiftwatch.seasonality.learning import learn_season
from shiftwatch.seasonality.season import Season

__all__ = ["Season", "learn_season"]
