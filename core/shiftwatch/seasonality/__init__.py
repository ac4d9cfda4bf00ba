"""Finding a stream's seasons, and taking them out of its values."""

from shiftwatch.seasonality.learning import learn_season
from shiftwatch.seasonality.season import Season
from shiftwatch.seasonality.steadiness import keeps_time

__all__ = ["Season", "keeps_time", "learn_season"]
