"""Words for an alarm's fields, which messages and the command line share."""


def percent(share: float) -> str:
    """A relative change, such as -45% or +0.3%. From ten times on, it is a factor."""
    if share >= 9.0:
        return f"x{share + 1.0:.3g}"
    return f"{100 * share:+.2g}%" if abs(share) < 0.095 else f"{share:+.0%}"
