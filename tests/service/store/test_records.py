"""A log record gives its step back, whichever way it was packed."""

from dataclasses import astuple, replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from shiftwatch.events import Step
from shiftwatch_service.store.streams.records import Columns, pack, pack_all, unpack

TIME = datetime(2025, 1, 31, 9, 30, tzinfo=UTC)
USUAL = Step(7, "monitoring", None, 5.0, 4.1, 0.3, 1.0, lower=0.0, upper=10.3)
VARIANTS = [
    {},
    {"rate": 0.0},
    {"recovered": 0},
    {"settled": 3, "outlier": True},
    {"lower": None, "upper": None},
    {"statistic": None},
    {"phase": "stopped"},
    {"value": None},
    {"expected": None, "statistic": None, "lower": None, "upper": None},
    {name: [1.0, 2.5] for name in ("value", "expected", "lower", "upper", "rate")},
]


@pytest.mark.parametrize("time", [None, TIME])
@pytest.mark.parametrize("fields", VARIANTS, ids=str)
def test_a_record_gives_its_step_back(fields, time):
    step = replace(USUAL, time=time, **fields)
    (packed,) = pack_all([step], [SimpleNamespace(covariates=None)])
    assert packed == pack(step, None)
    assert astuple(unpack(7, packed).step) == astuple(step)
    assert Columns.of_log(7, [packed]) == ([step.value], time and [time], {})


def test_a_usual_record_has_the_documented_size():
    assert [len(pack(replace(USUAL, time=TIME, rate=r), None)) for r in (None, 1.0)] == [59, 67]
