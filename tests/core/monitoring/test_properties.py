"""No sequence of finite or missing values breaks a monitor."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch import Monitor

LARGEST_SNAPSHOT = 100_000
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(0, 5)


@st.composite
def stretches(draw):
    """Flat, noisy, sloping, periodic, sparse or missing, at any level and scale."""
    length, level, scale = draw(st.integers(1, 70)), draw(numbers), draw(numbers)
    rng, steps = np.random.default_rng(draw(st.integers(0, 9))), np.arange(length)
    shape = draw(
        st.sampled_from(
            [None, 0 * steps, rng.normal(size=length), steps, steps % 4, rng.poisson(0.2, length)]
        )
    )
    if shape is None:
        return [None] * length
    with np.errstate(all="ignore"):
        return np.nan_to_num(level + float(scale) * shape).tolist()


def plain(value):
    return dict(value) if hasattr(value, "model_dump") else str(value)


@pytest.mark.filterwarnings("error")
@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(st.lists(stretches(), min_size=2, max_size=7), st.integers(1, 200))
def test_any_values_give_finite_output_in_any_batches(parts, cut):
    values = [value for part in parts for value in part]
    config = {"train_size": 35, "horizon": 40, "alpha": 0.2}
    whole, split = Monitor(config), Monitor(config)
    steps = whole.trace(values)
    fields = [[getattr(s, name) for name in s.__slots__] for s in steps]
    json.dumps([fields, whole.status()], default=plain, allow_nan=False)
    first = split.trace(values[:cut])
    split = Monitor.from_bytes(split.to_bytes())
    assert first + split.trace(values[cut:]) == steps
    assert split.to_bytes() == whole.to_bytes()


def test_the_state_stays_within_its_bound():
    rng, monitor, sizes = np.random.default_rng(0), Monitor(), []
    for level in (0, 0, 0, 9, 9, 0):
        monitor.extend(level + 3 * np.sin(np.arange(1680) * np.pi / 12) + rng.normal(size=1680))
        sizes.append(len(monitor.to_bytes()))
    assert max(sizes) < LARGEST_SNAPSHOT
