"""A pytest plugin: with SHIFTWATCH_TEST_NO_SKIPS set, a skipped test is a failure.

The one exception is a test on the reference series, which the project may not ship.
"""

import os

import pytest


def _strictly(report):
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("SHIFTWATCH_TEST_NO_SKIPS"):
        *_, reason = report.longrepr
        if "SHIFTWATCH_REFERENCE_DATA" not in reason:
            report.outcome = "failed"
            report.longrepr = f"{reason}, but SHIFTWATCH_TEST_NO_SKIPS is set"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _strictly((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _strictly((yield))
