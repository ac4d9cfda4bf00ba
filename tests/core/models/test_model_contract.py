"""What every model must do, alone and under every detector."""

from typing import get_args

import numpy as np
import pytest

from benchmarks.model_cases import CASES, cut
from shiftwatch import Monitor, fit
from shiftwatch.config import AnyModel, parse_model
from shiftwatch.estimation.segment import fit_series, whole_paths
from shiftwatch.inputs.validation import read_batch

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
DETECTORS = ("scan", "cusum", "window_wald", "fluctuation")


def fit_case(case, values, covariates):
    spec, names = parse_model(case.model), tuple(covariates or ())
    return fit_series(spec, read_batch(values, None, covariates, spec, names).series(), names)


def test_every_kind_has_a_case():
    kinds = {spec.model_fields["kind"].default for spec in get_args(get_args(AnyModel)[0])}
    assert kinds - {"auto"} == {case.model["kind"] for case in CASES.values()}


@every_case
def test_known_parameters_are_recovered(case):
    values, covariates = case.draw(0, 8000)
    fitted = fit(values, case.model, covariates)
    assert list(fitted.params) == list(case.params)
    for name, truth in case.params.items():
        assert abs(fitted.params[name] - truth) < 4 * fitted.std_errors[name] < 0.4, name


@every_case
def test_scores_are_the_derivatives_of_the_loss(case):
    values, covariates = case.draw(1, 300)
    if values.ndim == 1:
        values[[40, 41, 200]] = np.nan
    fitted = fit_case(case, values, covariates)
    model, size = fitted.model, len(fitted.model.names)
    theta = fitted.estimate.theta * 0.9 + 0.01
    steps = 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    segments = np.tile(whole_paths(1, 100, len(fitted.sample.inputs)), (len(steps), 1))
    loss, score, information = model.evaluate(theta + steps, fitted.sample, segments)
    assert score[0] == pytest.approx((loss[1 + size :] - loss[1 : 1 + size]) / 2e-6, abs=1e-4)
    filtered = model.replay(fitted.estimate._replace(theta=theta), fitted.sample)
    assert filtered.scores[0, 100:].sum(axis=0) == pytest.approx(score[0], abs=1e-6)
    assert np.linalg.eigvalsh(information[0]).min() > 0


@every_case
def test_a_model_recovers_itself_from_its_own_simulation(case):
    fitted = fit_case(case, *case.draw(2, 4000))
    model, rng = fitted.model, np.random.default_rng(0)
    sample = model.simulate(fitted.estimate, fitted.filtered, fitted.sample.inputs, 1, rng)
    filtered = model.replay(fitted.estimate, sample).cut(fitted.start)
    scores = filtered.scores[0]
    assert np.abs(scores.sum(axis=0) / np.sqrt((scores**2).sum(axis=0))).max() < 4
    ratio = (filtered.residuals**2 / filtered.variances)[0, :, 0]
    assert abs(ratio.mean() - 1) < 6 * ratio.std() / len(ratio) ** 0.5
    if sample.values.shape[2] > 1:
        real, simulated = (np.corrcoef(f.residuals[0].T)[0, 1] for f in (fitted.filtered, filtered))
        assert simulated == pytest.approx(real, abs=5 / len(ratio) ** 0.5)


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.continuous])
def test_the_unit_does_not_matter(name, factor, offset):
    case = CASES[name]
    if offset and name == "acd":
        factor, offset = 3, 0  # Its zero has a meaning.
    values, covariates = case.draw(3, 500, change=200)
    config = case.config | {"train_size": 150, "horizon": 350, "after_alarm": "stop"}
    plain = Monitor(config).extend(values, None, covariates)[0]
    covariates = covariates and {"x": covariates["x"] * 1e-6 + 5}
    other = Monitor(config).extend(values * factor + offset, None, covariates)[0]
    assert (other.index, other.change_index) == (plain.index, plain.change_index)
    assert other.threshold == pytest.approx(plain.threshold, rel=1e-3)


@pytest.mark.parametrize("detector", DETECTORS)
@every_case
def test_updates_batches_and_snapshots_agree_and_find_the_change(case, detector):
    values, covariates = case.draw(4, 480, change=170)
    values[[20, 155]] = np.nan
    config = case.config | {"train_size": 148, "horizon": 330, "after_alarm": "stop"}
    config |= {"detector": {"kind": detector}}
    expected = Monitor(config).trace(values, None, covariates)
    monitor, steps = Monitor(config), []
    for index, value in enumerate(values):
        if index % 80 == 0:
            monitor = Monitor.from_bytes(monitor.to_bytes())
        given = covariates and {"x": covariates["x"][index]}
        steps.append(monitor.update(None if np.isnan(value).any() else value, None, given))
    assert steps == expected
    assert [step.index >= 170 for step in steps if step.alarm] == [True]


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("level", [0, 1])
@every_case
@pytest.mark.filterwarnings("error")
def test_a_flat_baseline_gives_finite_output(case, level, detector):
    values, covariates = case.draw(5, 100)
    values[:70] = level
    config = case.config | {"train_size": 60, "horizon": 40, "detector": {"kind": detector}}
    monitor = Monitor(config | {"after_alarm": "stop", "after_horizon": "stop"})
    assert monitor.extend(values[:70], None, cut(covariates, 0, 70)) == []
    steps = monitor.trace(values[70:], None, cut(covariates, 70))
    for step in (step for step in steps if step.phase == "monitoring"):
        assert np.isfinite([step.statistic, step.threshold, *np.ravel(step.expected)]).all()


@pytest.mark.parametrize("name", ["var", "mingarch", "galton_watson, WCLS"])
def test_an_alarm_names_the_component_that_moved(name):
    config = CASES[name].config | {"train_size": 300, "after_alarm": "stop", "threshold": 22}
    config["vet_baseline"] = False
    alarms = [Monitor(config).extend(CASES[name].draw(seed, 600, 320)[0])[0] for seed in range(20)]
    named = [alarm for alarm in alarms if alarm.components == [1]]
    assert len(named) >= 13
    assert sum(alarm.components[0] == 1 for alarm in alarms) >= 18
    assert "in component 1" in named[0].summary
