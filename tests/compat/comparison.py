"""Finds what the current code has lost of a release. Additions are no loss."""

import math


def differences(old, new, tolerance=0.0, place=""):
    """Where JSON lacks or alters a part of `old`. An object may gain fields, but a list no items.

    `tolerance` is relative, for numbers that are computed again and not merely read.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{place}/{name} is gone" for name in old if name not in new]
        pairs = [(name, old[name], new[name]) for name in old if name in new]
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{place} had {len(old)} items, and has {len(new)}"]
        found, pairs = [], zip(range(len(old)), old, new, strict=True)
    else:
        return [] if _same(old, new, tolerance) else [f"{place} was {old!r}, and is {new!r}"]
    for name, before, after in pairs:
        found += differences(before, after, tolerance, f"{place}/{name}")
    return found


def _same(old, new, tolerance):
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 1000)
    return old == new and isinstance(old, bool) == isinstance(new, bool)


def new_demands(old, new, place=""):
    """Inputs that an old caller does not give, and now must. See describe_interface.py."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return []
    found = []
    for name, part in new.items():
        if isinstance(part, dict) and part.get("optional") is False and name not in old:
            found.append(f"{place}/{name} is new, and required")
        found += new_demands(old.get(name), part, f"{place}/{name}")
    return found


def breaks(old, new):
    """The changes between two descriptions of the interface that could break a caller."""
    return differences(_without_demands(old), new) + new_demands(old, new)


def _without_demands(part):
    """What was required may become optional."""
    if not isinstance(part, dict):
        return part
    kept = (name for name in part if name != "optional" or part[name] is not False)
    return {name: _without_demands(part[name]) for name in kept}
