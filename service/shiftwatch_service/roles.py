"""The roles of API keys, and how `SHIFTWATCH_API_KEYS` is read."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from pydantic import SecretStr


class Role(IntEnum):
    """What a key may do. Each role may do all that those below it may."""

    ANYONE = 0
    READ = 1
    WRITE = 2
    ADMIN = 3

    def __str__(self) -> str:
        return self.name.lower()


class ApiKey(NamedTuple):
    role: Role
    secret: SecretStr


_PREFIXES = {str(role): role for role in (Role.READ, Role.WRITE, Role.ADMIN)}
# A plain key is admin, so a slip in naming a lesser role must never pass for a plain key.
_SLIP = re.compile(r"(^|[=;|])(read|write)(er|r|-?only)?([=;|]|$)", re.IGNORECASE)
_FORMS = "write each key as read:KEY, write:KEY, admin:KEY, or plain KEY for admin"


def read_keys(entries: Iterable[SecretStr]) -> list[ApiKey]:
    """The keys that these entries give. An error names an entry only by its position."""
    keys: list[ApiKey] = []
    for position, entry in enumerate(entries, 1):
        try:
            key = _read_key(entry.get_secret_value())
            if any(key.secret == other.secret and key.role != other.role for other in keys):
                raise ValueError("repeats an earlier key with another role; give each key one role")
        except ValueError as error:
            raise ValueError(f"entry {position} {error}") from None
        keys.append(key)
    return keys


def _read_key(entry: str) -> ApiKey:
    prefix, colon, secret = entry.partition(":")
    if not colon:
        prefix, secret = "admin", entry
        if _SLIP.search(entry):
            raise ValueError(f"seems to name a role, but has no colon; {_FORMS}")
    if prefix.lower() not in _PREFIXES:
        raise ValueError(f"has a colon, but does not begin with a role; {_FORMS}")
    if not secret:
        raise ValueError("has an empty key; remove the entry, or set the variable that fills it")
    if " " in secret or not secret.isprintable():
        raise ValueError("holds a space or a control character; put commas between keys")
    return ApiKey(_PREFIXES[prefix.lower()], SecretStr(secret))
