"""Users' own means and contrasts: against built-in models, as monitors, and when faulty."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from shiftwatch import (
    ConfigError,
    ContrastModel,
    DataError,
    MeanModel,
    Monitor,
    MonitorConfig,
    SnapshotError,
    fit,
)
from shiftwatch.estimation.segment import fit_series
from shiftwatch.inputs.validation import read_batch

PAGE = Path(__file__).parents[3] / "docs" / "guides" / "custom-models.md"
START = {"intercept": 0.3, "obs_1": 0.1}
SMALL = {"train_size": 80, "horizon": 60}


def line(params, past, covariates):
    return params["intercept"] + params["obs_1"] * past[1]


def line_gradient(params, past, covariates):
    return {"intercept": 1.0, "obs_1": past[1]}


def squares(params, y, past, covariates):
    return (y - line(params, past, covariates)) ** 2


def mean_model(**fields):
    return MeanModel(**{"mean": line, "start": START, "past_obs": [1]} | fields)


def contrast_model(**fields):
    return ContrastModel(**{"loss": squares, "start": START, "past_obs": [1]} | fields)


def series(support, size, seed=0, change=None):
    rng, values = np.random.default_rng(seed), [1.0]
    draw = {
        "real": rng.normal,
        "count": lambda mean: rng.poisson(mean + 2),
        "positive": lambda mean: mean * rng.gamma(4, 0.25),
        "binary": lambda mean: rng.random() < mean,
    }[support]
    for t in range(1, size):
        jump = 0 if change is None or t < change else 0.7 if support == "binary" else 5
        values.append(float(draw(0.3 + 0.4 * values[-1] + jump)))
    return np.array(values)


@pytest.mark.parametrize("example", [0, 1])
def test_the_examples_in_the_docs_run(example):
    blocks, names = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL), {}
    exec(blocks[example], names)
    assert len(blocks) == 2
    assert 400 <= names["alarm"].index < 450


@pytest.mark.parametrize("gradient", [None, line_gradient])
@pytest.mark.parametrize(
    ("support", "kind"),
    [("real", "regression"), ("count", "ingarch"), ("positive", "acd"), ("binary", "binary")],
)
def test_a_linear_mean_gives_the_built_in_fit(support, kind, gradient):
    values = series(support, 400)
    ours = fit(values, mean_model(support=support, gradient=gradient))
    spec = {"kind": kind, "past_obs": [1], "past_mean": [], "presample": "drop"}
    theirs = fit(values, spec | ({"link": "identity"} if kind == "binary" else {}))
    for field in ("params", "std_errors", "noise", "log_likelihood", "size"):
        assert getattr(ours, field) == pytest.approx(getattr(theirs, field), rel=1e-5)


def test_a_squared_loss_gives_the_regression():
    values = series("real", 400)
    ours = fit(values, contrast_model())
    theirs = fit(values, {"kind": "regression", "past_obs": [1], "presample": "drop"})
    assert ours.params == pytest.approx(theirs.params, rel=1e-5)
    assert ours.std_errors == pytest.approx(theirs.std_errors, rel=1e-5)
    assert -ours.log_likelihood == pytest.approx(theirs.noise["variance"] * 397)


def test_a_nonlinear_mean_agrees_with_a_general_optimiser():
    rng = np.random.default_rng(1)
    dose = rng.uniform(0, 5e6, 200)
    values = 3e-9 * dose / (1e6 + dose) + 1e-10 * rng.normal(size=200)
    model = MeanModel(
        mean=lambda p, past, x: p["top"] * x["dose"] / (p["half"] + x["dose"]),
        start={"top": 1e-9, "half": 4e6},
    )
    best, _ = optimize.curve_fit(lambda x, a, b: a * x / (b + x), dose / 1e6, values * 1e9)
    found = fit(values, model, {"dose": dose})
    np.testing.assert_allclose(list(found.params.values()), best * [1e-9, 1e6], rtol=1e-5)


@pytest.mark.parametrize("start", [-300.0, 0.0, 49.0])
def test_a_loss_that_is_straight_at_the_start_is_still_minimised(start):
    def huber(params, y, past, covariates):
        error = np.abs(y - params["centre"])
        return np.where(error < 1, error**2 / 2, error - 0.5)

    values = 50 + np.random.default_rng(2).standard_t(2, 300)
    best = optimize.brentq(lambda centre: np.clip(values - centre, -1, 1).sum(), 0, 100)
    found = fit(values, ContrastModel(loss=huber, start={"centre": start}))
    assert found.params["centre"] == pytest.approx(best, abs=1e-4)


def test_a_search_backs_away_from_where_a_loss_is_undefined():
    def gaussian(params, y, past, covariates):
        return np.log(params["variance"]) + y**2 / params["variance"]

    values = np.random.default_rng(3).normal(size=200)
    found = fit(values, ContrastModel(loss=gaussian, start={"variance": 1.9}))
    assert found.params["variance"] == pytest.approx(np.mean(values**2), rel=1e-5)


@pytest.mark.parametrize(("lags", "least", "most"), [([1], 0.0, 0.1), ([], 0.7, 0.9)])
def test_a_contrast_is_resampled_in_blocks_only_if_it_leaves_dependence(lags, least, most):
    def loss(params, y, past, covariates):
        return (y - params["intercept"] - params["obs_1"] * past.get(1, 0.0)) ** 2

    spec, values = contrast_model(loss=loss, past_obs=lags), series("real", 300)
    found = fit_series(spec, read_batch(values, None, None, spec, ()).series(), ())
    rng = np.random.default_rng(0)
    path = found.model.simulate(found.estimate, found.filtered, found.sample.inputs, 1, rng)
    rows = np.argmax(path.values[0, :, :1] == found.sample.values[0, :, 0], axis=1)
    assert least <= np.mean(np.diff(rows) == 1) <= most


def test_a_function_is_never_called_past_a_bound():
    def guarded(params, past, covariates):
        assert params["obs_1"].max() <= 0.2
        return line(params, past, covariates)

    model = mean_model(mean=guarded, bounds={"obs_1": (None, 0.2)})
    assert fit(series("real", 400), model).params["obs_1"] == 0.2


def test_a_missing_lag_is_the_latest_observation_before_it():
    values = [*series("real", 80), 1.0, None, None, 2.0, 0.5]
    monitor = Monitor(SMALL | {"model": mean_model(), "threshold": 1e6})
    steps = monitor.trace(values)
    expected = line(monitor.status().baseline.params, {1: np.array([1.0, 2.0])}, {})
    np.testing.assert_allclose([step.expected for step in steps[-2:]], expected)


@pytest.mark.parametrize(
    "detector",
    [
        {"kind": "scan"},
        {"kind": "cusum"},
        {"kind": "window_wald"},
        {"kind": "fluctuation"},
        {"kind": "fluctuation", "estimator": "exact"},
    ],
    ids=lambda detector: "-".join(detector.values()),
)
@pytest.mark.parametrize("make", [mean_model, contrast_model])
def test_every_detector_finds_a_change_or_is_refused(make, detector):
    config = {"model": make(), "detector": detector, "train_size": 60, "horizon": 15}
    if (make, detector["kind"]) == (contrast_model, "cusum"):
        with pytest.raises(ConfigError, match="a contrast defines none"):
            Monitor(config)
    else:
        assert 65 <= Monitor(config).extend(series("real", 75, change=65))[0].index < 75


@pytest.mark.parametrize(
    "model",
    [contrast_model(), *(mean_model(support=s) for s in ("real", "count", "positive", "binary"))],
    ids=lambda model: f"{model.kind}-{model.support}",
)
def test_batching_gaps_and_snapshots_change_nothing(model):
    values = series(model.support, 135, change=95).tolist()
    values[10] = values[84] = values[85] = None
    single = Monitor(SMALL | {"model": model})
    steps = single.trace(values[:78])
    for value in values[78:]:
        steps.append(single.update(value))
        single = Monitor.from_bytes(single.to_bytes(), model=model)
    assert steps == Monitor(SMALL | {"model": model}).trace(values)
    assert next(step.index for step in steps if step.alarm) >= 95


@pytest.mark.parametrize("make", [mean_model, contrast_model])
def test_a_flat_baseline_is_quiet_until_it_moves(make):
    monitor = Monitor(SMALL | {"model": make()})
    assert monitor.extend([4.0] * 100) == []
    assert monitor.extend([5.0] * 20)[0].change_index == 100


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"mean": lambda p, past, x: past[1][:-1]}, "returned shape"),
        ({"mean": lambda p, past, x: past[1].sum()}, r"returned shape \(\)"),
        ({"mean": lambda p, past, x: None}, "NoneType, not real numbers"),
        ({"mean": lambda p, past, x: np.log(past[1])}, r"returned nan at .*past\[1\] = -"),
        ({"mean": lambda p, past, x: 1 / 0}, "raised ZeroDivisionError"),
        ({"mean": lambda p, past, x: past[2]}, r"KeyError: 2 .*past_obs \[1\]"),
        ({"mean": lambda p, past, x: np.negative(past[1], out=past[1])}, "read-only"),
        ({"gradient": lambda p, past, x: [1.0, past[1]]}, "must return a dict"),
        ({"gradient": lambda p, past, x: dict.fromkeys(p, 1.0)}, "disagrees .* in 'obs_1'"),
        ({"gradient": lambda p, past, x: dict.fromkeys(p, np.nan)}, "derivative of nan"),
        ({"loss": lambda p, y, past, x: np.sqrt(y)}, "loss function .* nan at .*y = -"),
        ({"loss": lambda p, y, past, x: squares(p, y, past, x).sum()}, "one number for each"),
    ],
)
def test_a_faulty_function_is_named_and_changes_nothing(fields, message):
    make = contrast_model if "loss" in fields else mean_model
    monitor, values = Monitor(SMALL | {"model": make(**fields)}), series("real", 90)
    monitor.extend(values[:70])
    before = monitor.to_bytes()
    with pytest.raises(ConfigError, match=message):
        monitor.extend(values[70:])
    assert monitor.to_bytes() == before


def test_a_fault_while_monitoring_changes_nothing():
    model = mean_model(mean=lambda p, past, x: line(p, past, x) + np.sqrt(x["flow"]))
    monitor = Monitor(SMALL | {"model": model, "covariates": ["flow"]})
    monitor.extend(series("real", 85), covariates={"flow": np.ones(85)})
    before = monitor.to_bytes()
    with pytest.raises(ConfigError, match="flow = -1"):
        monitor.update(0.5, covariates={"flow": -1})
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"mean": "numpy.exp"}, "'mean': Input should be callable"),
        ({"start": {}}, "'start'"),
        ({"bounds": {"slope": (0, 1)}}, r"bounds has \['slope'\]"),
        ({"bounds": {"obs_1": (0.5, 1)}}, "'obs_1' starts at 0.1"),
        ({"bounds": {"obs_1": (0.1, 0.1)}}, "below its upper bound"),
        ({"support": "whole"}, "'support'"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(ConfigError, match=message):
        mean_model(**fields)


def test_the_support_binds_observations_and_the_start():
    with pytest.raises(DataError, match="whole numbers"):
        fit(series("real", 50), mean_model(support="count"))
    with pytest.raises(ConfigError, match="within the support"):
        fit(series("count", 50), mean_model(support="count", start=START | {"intercept": -9}))


def test_a_snapshot_needs_the_same_model():
    data = Monitor({"model": mean_model(name="line")}).to_bytes()
    with pytest.raises(SnapshotError, match=r"model 'line', and holds no code.*model="):
        Monitor.from_bytes(data)
    backwards = dict(reversed(START.items()))
    for other in (mean_model(), contrast_model(), mean_model(name="line", start=backwards)):
        with pytest.raises(SnapshotError, match="made with another model"):
            Monitor.from_bytes(data, model=other)
    with pytest.raises(SnapshotError, match="built-in model"):
        Monitor.from_bytes(Monitor().to_bytes(), model=mean_model())


@pytest.mark.parametrize("make", [mean_model, contrast_model])
def test_no_document_selects_a_custom_model(make):
    document = MonitorConfig(model=make()).model_dump_json()
    with pytest.raises(ConfigError, match="does not match any of the expected tags"):
        Monitor(json.loads(document))
    for mode in ("validation", "serialization"):
        schema = MonitorConfig.model_json_schema(mode=mode)
        assert "garch" in schema["properties"]["model"]["discriminator"]["mapping"]
        assert not re.search("custom|MeanModel|ContrastModel", json.dumps(schema))
