"""Seasons are found when they exist, and only then, and adjusted values stay like the baseline."""

from collections.abc import Callable

import numpy as np
import pytest

from shiftwatch.base.series import NO_TIME, Series
from shiftwatch.seasonality import Season, learn_season

pytestmark = pytest.mark.filterwarnings("error")

HOUR = 3_600_000_000
BEGINNING = 1_600_000_000_000_000


def series(values, times=None, positions=None) -> Series:
    rows = len(values)
    indexes = np.arange(rows) if positions is None else positions
    return Series(
        np.asarray(values, dtype=float).reshape(rows, -1),
        indexes.astype(float)[:, None],
        indexes,
        np.full(rows, NO_TIME) if times is None else times,
    )


def clock(rows, step):
    return BEGINNING + step * np.arange(rows)


def wave(rows, period):
    return np.sin(2 * np.pi * np.arange(rows) / period)


def learn(stream, stop=None, start=0, periods=None, previous=None):
    return learn_season(stream, start, stop or len(stream), periods, previous)


def red(random, rows, memory):
    return np.convolve(random.normal(size=rows + 80), memory ** np.arange(80))[80 : rows + 80]


def steps(random, rows):
    jumps = np.zeros(rows)
    jumps[random.integers(rows, size=3)] = 10 * random.normal(size=3)
    return jumps.cumsum() + random.normal(size=rows)


NO_SEASON: dict[str, Callable] = {
    "red": lambda random, rows: red(random, rows, 0.9),
    "blue": lambda random, rows: red(random, rows, -0.7),
    "walk": lambda random, rows: random.normal(size=rows).cumsum(),
    "counts": lambda random, rows: random.poisson(np.exp(1 + 0.3 * red(random, rows, 0.95))),
    "steps": steps,
    "trend": lambda random, rows: 0.1 * np.arange(rows) + random.normal(size=rows),
    "volatile": lambda random, rows: np.exp(0.3 * red(random, rows, 0.95)) * red(random, rows, 0),
    "heavy": lambda random, rows: random.standard_t(2, rows),
    "spikes": lambda random, rows: random.normal(size=rows) + 50 * (random.random(rows) < 0.01),
    "sparse": lambda random, rows: random.poisson(0.05, rows),
}


def test_series_without_a_season_rarely_get_one():
    random = np.random.default_rng(0)
    found = [
        learn(series(draw(random, rows), times)) is not None
        for draw in NO_SEASON.values()
        for rows in (60, 100, 200, 600)
        for times in (None, clock(rows, HOUR))
        for _ in range(3)
    ]
    # At a rate of 1%, more than 7 of 240 has probability 0.003.
    assert sum(found) <= 7


@pytest.mark.parametrize(("period", "rows"), [(2, 60), (7, 60), (24, 60), (24.37, 900), (288, 700)])
def test_the_phase_holds_over_the_next_thousand(period, rows):
    noise = np.random.default_rng(1).normal(size=rows + 1000)
    stream = series(10 + 5 * np.cos(2 * np.pi * np.arange(rows + 1000) / period) + noise)
    season = learn(stream, rows)
    assert season.periods == pytest.approx((period,), abs=0.02)
    # Fitting three numbers to 60 rows leaves an error of 0.22, give or take 0.09.
    assert np.sqrt(np.mean((season.adjust(stream)[rows:, 0] - 10 - noise[rows:]) ** 2)) < 0.55


@pytest.mark.parametrize("times", [None, clock(1500, HOUR // 2)])
def test_a_week_nests_a_day(times):
    weekend = np.arange(1500) % 336 >= 240
    values = 5 * wave(1500, 48) - 3 * weekend + np.random.default_rng(2).normal(size=1500)
    season = learn(series(values, times))
    assert season.periods == (48, 336)
    if times is not None:
        assert season.describe() == (
            "a daily season of 48 observations and a weekly season of 336 observations"
        )


@pytest.mark.parametrize(("unit", "length"), [("M", "12"), ("W", "52.18")])
def test_months_and_weeks_make_a_year(unit, length):
    times = (np.datetime64("2001-01", unit) + np.arange(200)).astype("datetime64[us]").astype(int)
    values = 3 * np.sin(2 * np.pi * times / (365.2425 * 24 * HOUR))
    season = learn(series(values + np.random.default_rng(3).normal(size=200), times))
    assert season.describe() == f"a yearly season of {length} observations"


def test_uneven_times_take_their_phase_from_the_clock():
    random = np.random.default_rng(4)
    times = BEGINNING + random.exponential(HOUR / 2, 2000).cumsum().astype(int)
    stream = series(5 * np.sin(2 * np.pi * times / (24 * HOUR)) + random.normal(size=2000), times)
    season = learn(stream, 1000)
    assert season.describe().startswith("a daily season")
    assert season.adjust(stream)[1000:].std() == pytest.approx(1, abs=0.1)


def test_gaps_keep_the_phase():
    random = np.random.default_rng(5)
    kept = np.flatnonzero(random.random(1500) > 0.2)
    values = (5 * wave(1500, 24) + random.normal(size=1500))[kept]
    stream = series(values, positions=kept + 24 * 10**9 * (kept > 100))
    assert learn(stream, 500).adjust(stream)[500:].std() == pytest.approx(1, abs=0.1)


def test_the_spread_of_counts_is_evened_out():
    stream = series(np.random.default_rng(6).poisson(20 + 16 * wave(4000, 24)))
    adjusted = learn(stream, 1000).adjust(stream)[1000:, 0]
    phase = wave(4000, 24)[1000:]
    # Before adjustment the ratio is 2.5. Its estimate has a standard error near 0.07.
    assert adjusted[phase > 0.7].std() / adjusted[phase < -0.7].std() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("factor", "shift"), [(3, 0), (1, 40), (1, 0)])
@pytest.mark.parametrize("period", [24, 288])
def test_thirty_rows_of_a_new_regime_suffice(period, factor, shift):
    values = 30 + 5 * wave(2500, period) + np.random.default_rng(7).normal(size=2500)
    values[:300] += 20
    values[50:1400:97] += 100
    values[1470:] = factor * values[1470:] + shift
    stream = series(values, clock(2500, 24 * HOUR // period))
    adjusted = learn(stream, 1500, start=1470).adjust(stream)[:, 0] / factor
    # The noise of 30 rows tells the gain to 15%, and two such errors add 0.45 to the spread.
    assert adjusted[1500:].std() < 1.5
    assert adjusted[1500:].mean() == pytest.approx(adjusted[1470:1500].mean(), abs=1)


def test_given_periods_are_used_once_the_history_covers_them():
    stream = series(np.random.default_rng(8).normal(size=200))
    assert learn(stream, periods=(336, 24)).periods == (24,)
    assert learn(stream, periods=(336,)) is None


def test_rows_after_the_stop_are_not_read():
    values = 5 * wave(400, 24) + np.random.default_rng(9).normal(size=400)
    whole, cut = learn(series(values), 300).to_arrays(), learn(series(values[:300])).to_arrays()
    assert all(np.array_equal(whole[name], cut[name]) for name in whole)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_matter(factor, shift):
    values = 5 * wave(600, 24.37) + np.random.default_rng(10).normal(size=600)
    plain, moved = series(values), series(factor * values + shift)
    one, other = learn(plain, start=560), learn(moved, start=560)
    assert other.periods == pytest.approx(one.periods, rel=1e-7)
    assert (other.adjust(moved) - shift) / factor == pytest.approx(one.adjust(plain), abs=1e-4)


def test_batches_copies_and_the_inverse_agree():
    random = np.random.default_rng(11)
    values = np.column_stack([random.normal(size=500), random.poisson(20 + 16 * wave(500, 24))])
    stream = series(values, clock(500, HOUR))
    season = learn(stream)
    adjusted = season.adjust(stream)
    arrays = season.to_arrays()
    assert all(array.dtype == np.float64 and array.flags.c_contiguous for array in arrays.values())
    copy = Season.from_arrays(arrays)
    assert copy.describe() == season.describe()
    assert np.array_equal(np.vstack([copy.adjust(stream[i : i + 1]) for i in range(500)]), adjusted)
    assert np.array_equal(season.adjust(series(values)), adjusted)
    assert season.restore(adjusted, stream) == pytest.approx(values)


@pytest.mark.parametrize("periods", [None, (2, 24.5)])
def test_extreme_values_give_finite_answers(periods):
    random = np.random.default_rng(12)
    pattern = wave(200, 24)
    for values in (
        np.zeros(200),
        np.full(200, 1e150),
        1e150 * pattern,
        1e-320 * pattern,
        np.where(np.arange(200) == 190, 1e150, 1e-300 * pattern),
        np.where(np.arange(200) < 170, pattern, 0),
        np.where(np.arange(200) < 170, 0, pattern),
        random.normal(size=200) * 10.0 ** random.integers(-150, 150, 200),
    ):
        season = learn(series(values), start=170, periods=periods)
        assert season is not None or periods is None
        assert season is None or np.isfinite(season.adjust(series(values))).all()
