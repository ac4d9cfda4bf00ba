"""Finding a stream's seasons, and taking them out of its values."""

from shiftwatch.estimation.seasons.learning import learn_season
from shiftwatch.estimation.seasons.season import Season

__all__ = ["Season", "learn_season"]
