"""Every number and list of a config has a stated limit, and so has the work that they add up to."""

import numpy as np
import pytest

from shiftwatch import Monitor, MonitorConfig, analyze, fit
from shiftwatch.analysis import AnalysisConfig
from shiftwatch.calibration.bootstrap import _shorten_gaps
from shiftwatch.config import check_sizes, parse_config
from shiftwatch.errors import ConfigError, DataError
from shiftwatch.estimation import newton

LAGS = list(range(1, 25))
NAMES = [f"x{number}" for number in range(20)]
LARGE = {"kind": "ingarch", "past_obs": LAGS, "past_mean": LAGS}
BOUNDS = {
    "integer": {"maximum", "const"},
    "number": {"maximum", "exclusiveMaximum"},
    "array": {"maxItems"},
    "string": {"maxLength", "enum", "const"},
}


def typed_parts(schema):
    if isinstance(schema, dict) and schema.get("type") in BOUNDS:
        yield schema
    if isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from typed_parts(part)


@pytest.mark.parametrize("config", [MonitorConfig, AnalysisConfig])
def test_the_schema_bounds_every_number_list_and_text(config):
    parts = list(typed_parts(config.model_json_schema()))
    assert len(parts) > 50
    assert [part for part in parts if not BOUNDS[part["type"]] & set(part)] == []


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"train_size": 100_001}, "'train_size'.*100000"),
        ({"horizon": 100_001}, "'horizon'.*100000"),
        ({"period": 100_001}, "'period'.*100000"),
        ({"period": [2, 3, 4, 5]}, "'period'.*at most 3"),
        ({"covariates": [*NAMES, "more"]}, "'covariates'.*at most 20"),
        ({"covariates": ["x" * 101]}, "at most 100 characters"),
        ({"model": {"kind": "arma", "past_obs": [1001]}}, "past_obs.*1000"),
        ({"model": {"kind": "arma", "past_obs": [*LAGS, 25]}}, "past_obs.*at most 24"),
        ({"model": {"kind": "arma", "past_obs": [0] * 100_000}}, "'past_obs' has 100,000 items"),
        (dict.fromkeys(map(str, range(100_000))), "100,000 fields"),
        (dict.fromkeys(map(str, range(100))), "unknown field '9'; and 90 more"),
        ({"seed": "9" * 100_000}, "'seed': should be a number"),
        ({"model": LARGE, "train_size": 100_000, "threshold": 9}, "one fit.*smaller train_size"),
        ({"model": LARGE, "train_size": 20_000}, "one calibration.*`threshold`"),
        (
            {"model": LARGE, "detector": {"kind": "window_wald"}, "horizon": 10_000},
            "one calibration.*shorter horizon",
        ),
    ],
)
def test_a_config_past_a_limit_gets_a_short_error_that_names_it(config, words):
    with pytest.raises(ConfigError, match=words) as caught:
        Monitor(config)
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize(
    ("config", "dimension"),
    [
        ({"train_size": 100_000, "horizon": 100_000, "alpha": 0.0001}, 1),
        ({"covariates": NAMES}, 12),
        ({"model": {"kind": "var", "past_obs": [1, 2, 3]}}, 12),
        ({"model": {"kind": "ingarch"}, "period": [288, 2016], "train_size": 10_000}, 1),
        ({"model": {"kind": "arma", "past_obs": LAGS}, "covariates": NAMES}, 1),
        ({"model": LARGE}, 1),
    ],
)
def test_large_configs_that_people_use_are_within_the_limits(config, dimension):
    assert check_sizes(parse_config(config), dimension) is None


def test_too_many_parameters_are_refused_once_the_components_are_known():
    model = {"kind": "var", "past_obs": LAGS}
    monitor = Monitor({"model": model, "train_size": 1000})
    with pytest.raises(ConfigError, match="3,468 parameters are more than the 1,000"):
        monitor.update([1.0] * 12)
    assert monitor.count == 0
    assert monitor.update([1.0, 2.0]).index == 0
    for job, config in ((fit, model), (analyze, {"model": model})):
        with pytest.raises(DataError, match="3,468 parameters"):
            job(np.ones((2000, 12)), config)


def test_a_large_model_on_a_long_series_is_refused():
    for job, config in ((fit, LARGE), (analyze, {"model": LARGE})):
        with pytest.raises(DataError, match=r"times the work allowed.*fewer values"):
            job(np.ones(200_000), config)


def test_simulated_gaps_are_cut_only_if_they_cost_too_much():
    rare, constant = np.append(np.arange(500.0), 1e9), np.arange(5.0, 5000.0, 1000.0)
    _shorten_gaps(rare, 10), _shorten_gaps(constant, 10)
    assert rare[-1] == 1e9
    assert constant.tolist() == [5, 15, 25, 35, 45]


@pytest.mark.parametrize("tied", ["nothing", "information", "constraint"])
def test_a_step_taken_in_blocks_is_the_step_of_the_whole(tied):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(30, 15))
    information = roots.T @ roots * np.kron(np.eye(3), np.ones((5, 5)))
    normals = np.vstack([np.kron(np.eye(3), np.ones(5)), -np.eye(15)])
    if tied == "information":
        information[2, 8] = information[8, 2] = 3.0
    if tied == "constraint":
        normals[0, 12] = 1.0
    problem = (information, 9 * rng.normal(size=15) + 5, normals, 0.1 * rng.random(18))
    whole, blocks = np.empty(15), np.empty(15)
    promise = newton._constrained_step(*problem, whole)
    assert newton._step_by_blocks(*problem, blocks) == pytest.approx(promise)
    assert blocks == pytest.approx(whole, abs=1e-9)
    assert np.isclose(normals @ whole, problem[3]).sum() > 3
