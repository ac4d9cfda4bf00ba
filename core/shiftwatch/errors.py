"""The errors that bad input raises. All are `ValueError`s, and none leaves a monitor changed."""


class ShiftwatchError(ValueError):
    """The base of every error that names a fault in the caller's input."""


class ConfigError(ShiftwatchError):
    """A config has an unknown field, a bad value, or parts that do not work together."""


class DataError(ShiftwatchError):
    """An observation, or a series as a whole, is not one that the model can take."""


class TimeOrderError(DataError):
    """An observation's time is earlier than that of one before it."""


class SnapshotError(ShiftwatchError):
    """A snapshot is damaged, or comes from a newer release."""
