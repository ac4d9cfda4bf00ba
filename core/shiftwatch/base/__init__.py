"""Arrays, series, kernel decorators and the base of every config."""
