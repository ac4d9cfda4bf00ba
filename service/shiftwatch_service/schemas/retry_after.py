"""Parses the Retry-After header, for the client and for webhook delivery."""

from datetime import UTC, datetime
from email.utils import parsedate_to_datetime


def seconds_asked(header: str, now: datetime) -> float:
    """The wait that the header asks for, as seconds or as a date; 0 if it is neither."""
    digits = header.strip().replace(".", "", 1)
    if digits.isascii() and digits.isdigit():
        return float(header)
    try:
        date = parsedate_to_datetime(header)
        return max(0.0, (date.replace(tzinfo=date.tzinfo or UTC) - now).total_seconds())
    except (ValueError, OverflowError):
        return 0.0
