"""Finds the processes that descend from a server that the test started, through Linux's /proc."""

import os
from contextlib import suppress
from pathlib import Path


def children(parent):
    """Its living children, less the helper that `multiprocessing` starts."""
    found = []
    for listing in Path(f"/proc/{parent}/task").glob("*/children"):
        with suppress(OSError):
            for child in listing.read_text().split():
                command = Path(f"/proc/{child}/cmdline").read_bytes()
                if command and b"resource_tracker" not in command:
                    found.append(int(child))
    return sorted(found)


def connections(process, port):
    """How many established connections it has accepted on this port."""
    rows = [line.split() for line in Path(f"/proc/{process}/net/tcp").read_text().splitlines()]
    sockets = {
        f"socket:[{row[9]}]" for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "01"
    }
    held = 0
    for descriptor in Path(f"/proc/{process}/fd").iterdir():
        with suppress(OSError):
            held += os.readlink(descriptor) in sockets
    return held
