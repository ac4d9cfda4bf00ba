"""Redacts the parts of a webhook's URL that may be credentials."""

import re

_MASK = "***"
_PARTS = re.compile(r"([^/?#]*//[^/?#]*)([^?#]*)(?:\?([^#]*))?(#.*)?", re.DOTALL)
_WORD = re.compile(r"[A-Z]?[a-z]{0,12}[0-9]{0,3}")
_LONGEST_NAME = 20


def redacted(url: str) -> str:
    """The URL with its origin, and those path segments and query names that read as words."""
    parts = _PARTS.fullmatch(url)
    if not parts:
        return _MASK
    origin, path, query, fragment = parts.groups()
    shown = origin + "/".join(map(_name, path.split("/")))
    if query is not None:
        pairs = (item.partition("=") for item in query.split("&"))
        shown += "?" + "&".join(
            f"{_name(name)}={_MASK}" if value.strip("=") else _MASK for name, _, value in pairs
        )
    return f"{shown}#{_MASK}" if fragment else shown


def _name(text: str) -> str:
    plain = len(text) <= _LONGEST_NAME and all(map(_WORD.fullmatch, re.split(r"[-_.]", text)))
    return text if plain else _MASK
