"""Vectors, real values and covariates give the same alarms in the library, `replay` and `send`."""

import json

import numpy as np
import pytest

from tests.support.streams import stored_alarms, without_ids


def vectors(random):
    values = random.normal(size=(330, 2))
    values[180:, 1] -= 3
    return {"model": {"kind": "var"}}, values.tolist(), {}


def regression(random):
    load = random.normal(size=330)
    values = 2 * load + random.normal(size=330) + 3 * (np.arange(330) >= 180)
    config = {"model": {"kind": "regression"}, "detector": {"kind": "cusum"}}
    return config | {"covariates": ["load"]}, values.tolist(), {"load": load.tolist()}


@pytest.mark.parametrize("case", [vectors, regression])
def test_every_way_in_gives_the_alarms_of_the_library(api, server, invoke, write, case):
    config, values, covariates = case(np.random.default_rng(3))
    config |= {"train_size": 150, "horizon": 200}
    expected = stored_alarms(values, config, covariates=covariates)
    assert any(alarm["change_index"] == pytest.approx(180, abs=5) for alarm in expected)

    table = np.column_stack([values, *covariates.values()]).tolist()
    columns = ["a", "b"][: np.size(values[0])]
    path = write(",".join(map(str, row)) for row in [[*columns, *covariates], *table])
    flags = [*(f"--column={name}" for name in columns), "--config"]
    flags.append(write([json.dumps(config)], "config.json"))
    assert json.loads(invoke("replay", path, *flags, "--json").stdout)["alarms"] == expected

    stream = f"/v1/streams/{case.__name__}"
    api.put(stream, json=config).raise_for_status()
    for index, value in enumerate(values[:200]):
        given = {name: column[index] for name, column in covariates.items()}
        api.post(f"{stream}/observations", json={"value": value, "covariates": given})
    sent = invoke("send", path, *flags, "--stream", case.__name__, "--url", server.url)
    assert "130 new observations" in sent.stdout, sent.stderr
    assert without_ids(api.get(f"{stream}/alarms").json()["items"]) == expected
