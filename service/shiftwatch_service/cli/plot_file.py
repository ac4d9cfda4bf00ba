"""The file that `--plot` names: checked before the long work, and written after it."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from shiftwatch_service.cli.inputs import STANDARD_INPUT
from shiftwatch_service.cli.messages import CommandError, notice


def check_plot(path: Path, source: str, config: Path | None) -> None:
    """Refuse a path that cannot be written, or that is one of the command's inputs."""
    for given in [source, str(config)] if config else [source]:
        with suppress(OSError, ValueError):
            read = os.fstat(sys.stdin.fileno()) if given == STANDARD_INPUT else os.stat(given)
            if os.path.samestat(read, path.stat()):
                raise CommandError(f"--plot {path} would overwrite the input; name another file")
    try:
        if path.exists():
            path.open("ab").close()
        else:
            tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from error


def plot_title(source: str) -> str:
    return "Standard input" if source == STANDARD_INPUT else Path(source).name


def write_plot(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise _unwritable(path, error) from error
    notice(f"wrote {path}")


def _unwritable(path: Path, error: OSError) -> CommandError:
    return CommandError(f"cannot write --plot {path}: {error.strerror}")
