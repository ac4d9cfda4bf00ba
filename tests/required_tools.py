"""A pytest plugin: with SHIFTWATCH_TEST_NO_SKIPS set, a skip for want of a tool is a failure."""

import os
import re

import pytest

_LACKS_A_TOOL = re.compile("install|chromium|prometheus|promtool|alertmanager", re.IGNORECASE)


def _strictly(report):
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and os.environ.get("SHIFTWATCH_TEST_NO_SKIPS"):
        *_, reason = report.longrepr
        if _LACKS_A_TOOL.search(reason):
            report.outcome = "failed"
            report.longrepr = f"{reason}, but SHIFTWATCH_TEST_NO_SKIPS is set"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _strictly((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _strictly((yield))
