"""Fixtures that every test may use."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real public series, which the project may not ship."""
    folder = os.environ.get("SHIFTWATCH_REFERENCE_DATA")
    if not folder:
        pytest.skip("SHIFTWATCH_REFERENCE_DATA does not name the folder of reference series")
    return Path(folder)
