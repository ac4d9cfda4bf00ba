"""The moments model against sample moments, and as a monitor."""

import numpy as np
import pytest
from scipy import stats

from shiftwatch import ConfigError, Monitor, fit
from shiftwatch.estimation.segment import fit_series
from shiftwatch.inputs.validation import read_batch
from shiftwatch.models.moments import Moments

STOP = {"train_size": 300, "horizon": 300, "after_alarm": "stop", "after_horizon": "stop"}


def moments(order):
    return {"kind": "moments", "order": order}


@pytest.mark.parametrize("order", [1, 2, 6])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_estimates_are_the_sample_moments_with_their_errors(order, unit):
    values = unit * np.random.default_rng(1).gamma(3.0, size=400)
    powers = values[:, None] ** np.arange(1, order + 1)
    found = fit(values, moments(order))
    assert list(found.params) == [f"moment_{k + 1}" for k in range(order)]
    np.testing.assert_allclose(list(found.params.values()), powers.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(list(found.std_errors.values()), powers.std(axis=0) / 20, rtol=1e-8)
    normal = stats.norm(values.mean(), values.std())
    assert found.log_likelihood == pytest.approx(normal.logpdf(values).sum())


def test_the_score_and_information_are_the_derivatives_of_the_loss():
    spec, values = Moments(order=3), np.random.default_rng(2).normal(size=80)
    found = fit_series(spec, read_batch(values, None, None, spec, ()).series(), ())
    model, sample = found.model, found.sample
    segments, theta = np.array([[0, 0, 80], [0, 10, 30], [0, 0, 80]]), np.eye(3)
    at = model.evaluate(theta, sample, segments)
    for k, nudge in enumerate(1e-4 * np.eye(3)):
        up, down = (model.evaluate(theta + d, sample, segments) for d in (nudge, -nudge))
        np.testing.assert_allclose((down.loss - up.loss) / 2e-4, at.score[:, k], atol=1e-6)
        np.testing.assert_allclose((down.score - up.score) / 2e-4, at.information[:, k], atol=1e-6)
    np.testing.assert_allclose(
        (found.filtered.means + found.filtered.residuals)[0], sample.values[0] ** [1, 2, 3]
    )


def test_batching_snapshots_and_a_far_origin_change_nothing():
    values = np.random.default_rng(3).normal(size=400) * np.repeat([1, 3], [360, 40])
    config = {"model": moments(5), "train_size": 300, "horizon": 300}
    single = Monitor(config)
    steps = single.trace(values[:299])
    for value in values[299:]:
        steps.append(single.update(value))
        single = Monitor.from_bytes(single.to_bytes())
    assert steps == Monitor(config).trace(values)
    raised = [step.index for step in steps if step.alarm]
    assert raised == [alarm.index for alarm in Monitor(config).extend(values + 1e9)] != []


def test_a_third_moment_sees_a_flipped_skew():
    found = 0
    for seed in range(10):
        values = (np.random.default_rng(seed).exponential(size=600) - 1) * np.repeat([1, -1], 300)
        found += len(Monitor(STOP | {"model": moments(3)}).extend(values))
    assert found >= 8


def test_a_flat_baseline_is_quiet_until_it_moves():
    monitor = Monitor({"model": moments(4), "train_size": 50, "horizon": 200})
    assert monitor.extend([2.0] * 100) == []
    assert monitor.status().baseline.params["moment_4"] == 16.0
    assert monitor.extend([3.0] * 10)[0].change_index == 100


@pytest.mark.parametrize("order", [0, 7, 2.5, True])
def test_a_bad_order_is_refused(order):
    with pytest.raises(ConfigError, match="order"):
        Monitor({"model": moments(order)})
