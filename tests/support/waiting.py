"""Waits for a condition, so that no test sleeps for a fixed time."""

import time


def eventually(condition, timeout=30):
    """The first true result of `condition`. The timeout only keeps a failure from hanging."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result
