"""Starts the child processes that keep slow work away from a worker's event loop."""

import os
import subprocess
import sys
from typing import Any


def start_module(name: str, **options: Any) -> subprocess.Popen[bytes]:
    """Run a module in a new interpreter, on one thread of BLAS. `options` are `Popen`'s."""
    # -P keeps files in the working directory from standing in for modules.
    command = [sys.executable, "-P", "-m", name]
    return subprocess.Popen(command, env={"OPENBLAS_NUM_THREADS": "1", **os.environ}, **options)
