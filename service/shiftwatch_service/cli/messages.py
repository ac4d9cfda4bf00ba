"""What a command says on standard error: notices, and the one error that ends it."""

import sys


class CommandError(Exception):
    """A fault that the user can mend. The message names the cause and the cure."""


def notice(message: str) -> None:
    print(f"shiftwatch: {message}", file=sys.stderr, flush=True)
