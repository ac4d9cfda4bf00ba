"""The temporary directory through which a server's processes share their metrics."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from shiftwatch_service.cli.messages import CommandError

if sys.platform != "win32":
    import fcntl

_PREFIX = "shiftwatch-metrics-"
_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


@contextmanager
def shared_metrics() -> Iterator[None]:
    """Enter this before prometheus_client is imported, for that is when it picks its mode."""
    folder = _new_folder()
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        if sys.platform != "win32":
            stack.enter_context(_locked(folder))
            _clear_abandoned(folder.parent)
        os.environ[_VARIABLE] = str(folder)
        stack.callback(os.environ.pop, _VARIABLE, None)
        yield


def _new_folder() -> Path:
    # A container whose root is read-only still has /dev/shm.
    for parent in (None, "/dev/shm"):
        with suppress(OSError):
            return Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    raise CommandError("there is nowhere to keep the metrics; set TMPDIR to a writable directory")


@contextmanager
def _locked(folder: Path, *, wait: bool = True) -> Iterator[None]:
    """The lock shows that the server lives, also to systemd-tmpfiles, which then spares it."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)


def _clear_abandoned(parent: Path) -> None:
    """Remove what this user's killed servers have left."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(folder, wait=False):
            # An empty one may belong to a server that is about to lock it.
            if folder.stat().st_uid == os.getuid() and any(folder.glob("*.db")):
                shutil.rmtree(folder)
