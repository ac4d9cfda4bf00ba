"""Loads the fields of a config from JSON or TOML. The core checks them."""

import json
import tomllib
from pathlib import Path
from typing import Any

from shiftwatch_service.cli.messages import CommandError
from shiftwatch_service.reading.text import BYTE_ORDER_MARKS


def load_config(path: Path | None, train_size: int | None) -> dict[str, Any] | None:
    """The fields that the flags give, or `None` if neither flag was passed."""
    if path is None and train_size is None:
        return None
    fields = _read(path) if path else {}
    return fields if train_size is None else {**fields, "train_size": train_size}


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CommandError(f"cannot read the config {path}: {error.strerror}") from error
    marked = (name for marks, name in BYTE_ORDER_MARKS.items() if data.startswith(marks))
    is_json = path.suffix.lower() == ".json"
    try:
        text = data.decode(next(marked, "utf-8-sig"))
        is_json = is_json or text.lstrip().startswith("{")
        fields = json.loads(text) if is_json else tomllib.loads(text)
        json.dumps(fields, allow_nan=False)  # TOML has dates and NaN, which no field takes.
    except (ValueError, TypeError) as error:
        raise CommandError(
            f"{path} is not a valid {'JSON' if is_json else 'TOML'} config: {error}"
        ) from error
    if not isinstance(fields, dict):
        raise CommandError(f'{path} should hold an object, such as {{"train_size": 400}}')
    return fields
