"""Quotes a client's own values in error messages."""

import json


def shown(value: object) -> str:
    """A client's value as it was written in JSON, cut short."""
    text = json.dumps(value, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."
