"""The defaults raise the alarms that each reported situation calls for, and few others."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from shiftwatch import Monitor
from tests.support import situations
from tests.support.timed_streams import HOUR, MINUTE, allowed, news

SEEDS, QUICK_SEEDS = 3, 2
LONG = 30_000  # observations, beyond which one seed must do
CADENCES = [{"step": step} for step in (10, MINUTE, 4 * HOUR)]
VARIANTS = {
    "clock_change": [
        {"step": 10, "days": 5},
        {"step": MINUTE, "days": 10},
        {"step": HOUR},
        {"step": 4 * HOUR},
        {"season": "autumn"},
        {"season": "south"},
    ],
    "weekends": [
        {"step": 10, "weeks": 3},
        {"step": MINUTE, "weeks": 4},
        {"step": HOUR, "weeks": 12},
        {"step": 4 * HOUR, "weeks": 26},
        {"weekend": 0.0},
        {"weekend": 0.7},
        {"weekend": 2.0},
    ],
    "night_level_at_noon": [
        {"step": 10, "days": 3},
        {"step": MINUTE},
        {"step": HOUR},
        {"step": 4 * HOUR},
        {"days": 3},
        {"night": 500},
        {"minutes": 20},
    ],
    "daily_job": [
        {"step": 10, "days": 6},
        {"step": 10, "days": 6, "minutes": 2},
        {"step": MINUTE, "days": 8},
        {"step": MINUTE, "days": 8, "minutes": 5},
        {"step": HOUR, "minutes": 60},
        {"step": 4 * HOUR},
        {"minutes": 15},
        {"minutes": 120},
        {"factor": 2},
        {"factor": 100},
        {"factor": 0.1},
        {"hour": 23.75},
    ],
    "job_stops": [
        {"step": 10, "days": 8, "minutes": 5},
        {"step": MINUTE, "days": 15},
        {"step": MINUTE, "days": 15, "minutes": 10},
        {"step": 5 * MINUTE, "days": 20},
        {"step": 15 * MINUTE, "minutes": 60},
        {"step": 4 * HOUR},
        {"size": 20},
        {"size": 1_000_000},
    ],
    "change_after_a_burst": [
        *CADENCES,
        {"start": 100, "gap": 150},
        {"start": 180, "gap": 30},
        {"start": 230},
        {"gap": 5},
        {"gap": 200},
        {"height": 5},
        {"height": 10_000},
        {"length": 4},
        {"length": 60},
        {"factor": 1.3},
        {"factor": 0.5},
    ],
    "repeated_outages": [
        {"step": 10, "days": 1},
        {"step": MINUTE, "days": 3},
        {"step": 4 * HOUR},
        {"seasonal": True},
        {"seasonal": True, "step": 10, "days": 3},
        {"seasonal": True, "step": MINUTE, "days": 4},
        {"seasonal": True, "step": HOUR},
        {"seasonal": True, "step": 4 * HOUR},
        {"seasonal": True, "left": 0.5},
        {"seasonal": True, "apart": 23},
        {"apart": 0.5},
        {"apart": 10},
        {"count": 8},
        {"left": 0.5},
    ],
    "creeping_slowdown": [
        *CADENCES,
        {"growth": 0.0002},
        {"growth": 0.002},
        {"growth": -0.0005},
        {"noise": 0.005},
        {"start": 3000},
    ],
    "leak_under_a_sawtooth": [
        *CADENCES,
        {"leak": 0.1},
        {"leak": 1.0},
        {"tooth": 10},
        {"tooth": 150},
    ],
    "two_modes": [
        *CADENCES,
        {"spells": (3, 2)},
        {"spells": (60, 40)},
        {"ratio": 3.0},
        {"factor": 1.1},
        {"factor": 0.8},
    ],
    "restarting_counter": [
        *CADENCES,
        {"rate": 2},
        {"rate": 1_000_000},
        {"restarts": 60},
        {"left": 0.5},
    ],
}
BEYOND_REACH = {
    (
        "leak_under_a_sawtooth",
        (("step", 4 * HOUR),),
    ): "teeth of about a week pass for a weekly season",
    ("leak_under_a_sawtooth", (("tooth", 150),)): "teeth this long are news until five have come",
}
GRID = [(name, tuple(each.items())) for name, variants in VARIANTS.items() for each in variants]


class Verdict(NamedTuple):
    missed: list
    unwanted: list
    observations: int


def judge(case):
    """Each event takes the first alarm that answers it."""
    alarms = news(Monitor(case.config).extend(case.values, case.times), case.quiet_from)
    missed = []
    for event in case.events:
        timely = [a for a in alarms if 0 <= a.index - event.start < event.patience]
        if answers := [alarm for alarm in timely if alarm.direction == event.direction]:
            alarms.remove(answers[0])
        else:
            missed.append(event)
    for event in case.events:
        alarms = [a for a in alarms if not 0 <= a.index - event.start < event.excused]
    unwanted = [f"{alarm.index}: {alarm.summary}" for alarm in alarms]
    return Verdict(missed, unwanted, len(case.values) - case.quiet_from)


@cache
def verdicts(name, options, seeds):
    """Every variant has noise of its own, so that their false alarms are independent."""
    found, key = [], list(f"{name}{options}".encode())
    for seed in range(seeds):
        case = getattr(situations, name)(np.random.default_rng([seed, *key]), **dict(options))
        found.append(judge(case))
        if len(case.values) > LONG:
            break
    return found


def assert_holds(found):
    missed = [(seed, event) for seed, verdict in enumerate(found) for event in verdict.missed]
    unwanted = [(seed, alarm) for seed, verdict in enumerate(found) for alarm in verdict.unwanted]
    most = allowed(sum(verdict.observations for verdict in found))
    assert not missed, f"missed {missed}; raised instead {unwanted}"
    assert len(unwanted) <= most, f"{len(unwanted)} unwanted, {most} allowed: {unwanted}"


@pytest.mark.parametrize("name", VARIANTS)
def test_situation(name):
    assert_holds(verdicts(name, (), QUICK_SEEDS))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    GRID,
    ids=["-".join([name, *(f"{k}={v}" for k, v in options)]) for name, options in GRID],
)
def test_variant(name, options, request):
    if reason := BEYOND_REACH.get((name, options)):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert_holds(verdicts(name, options, SEEDS))


@pytest.mark.slow
def test_all_variants_together_keep_the_promised_rate():
    """One variant alone is too short to show a rate that is a few times too high."""
    within_reach = [each for each in GRID if each not in BEYOND_REACH]
    found = [
        verdict for name, options in within_reach for verdict in verdicts(name, options, SEEDS)
    ]
    unwanted = sum(len(verdict.unwanted) for verdict in found)
    assert unwanted <= allowed(sum(verdict.observations for verdict in found))
