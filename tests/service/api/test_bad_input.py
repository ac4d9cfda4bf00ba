"""Bad input gets a problem document that names the cause, and leaves the stream untouched."""

import pytest

from tests.support.streams import post_batch, problem

BAD_OBSERVATIONS = [
    ('{"value": "many"}', 422, 'value: must be a number, not the text "many"'),
    ('{"value": "7"}', 422, 'not the text "7"'),
    ('{"value": true}', 422, "must be a number, not true"),
    ('{"value": {"a": 1}}', 422, "must be a number"),
    ('{"value": NaN}', 422, "not NaN"),
    ('{"value": -Infinity}', 422, "infinite"),
    ('{"value": 1e999}', 422, "infinite"),
    ('{"value": 1' + "0" * 400 + "}", 422, "too large"),
    ('{"value": [1, NaN]}', 422, "not NaN"),
    ('{"value": []}', 422, "a list must hold"),
    ('{"value": [1, 2]}', 422, "observation"),
    ('{"value": -1}', 422, "-1"),
    ('{"value": 3.5}', 422, "3.5"),
    ("{}", 422, "value: required"),
    ('{"value": 1, "vlaue": 1}', 422, "vlaue: unknown field"),
    ('{"value": 1, "index": "3"}', 422, "index: input should be a valid integer"),
    ('{"value": 1, "index": -1}', 422, "index: "),
    ('{"value": 1, "time": "yesterday"}', 422, "time: must be an RFC 3339 time"),
    ('{"value": 1, "time": 1700000000}', 422, "time: must be an RFC 3339 time"),
    ('{"value": 1, "time": "2024-02-30T00:00:00Z"}', 422, "day"),
    ('{"value": 1, "time": "0001-01-01T00:00:00+05:00"}', 422, "out of range"),
    ('{"value": 1, "covariates": {"rain": "1"}}', 422, "covariates.rain: must be a number"),
    ('{"value": 1, "covariates": {"rain": 1}}', 422, "rain"),
    ("[1]", 422, "must be a JSON object"),
    ('{"value": 1', 400, "not valid JSON"),
    ("value=1", 400, "not valid JSON"),
    ('{"value": "\\ud800"}', 400, "not valid JSON"),
    ("[" * 5000, 422, "nested more than 200 deep"),
]


@pytest.mark.parametrize(("body", "status", "cause"), BAD_OBSERVATIONS, ids=lambda x: str(x)[:40])
def test_a_bad_observation_is_refused_alone_and_in_a_batch(client, stream, body, status, cause):
    post_batch(client, stream, [1, 2, 3])
    before = client.get(stream).json()
    assert cause in problem(client.post(f"{stream}/observations", content=body), status)
    batch = f'{{"observations": [{{"value": 4}}, {body}]}}'
    assert cause in problem(client.post(f"{stream}/observations/batch", content=batch), status)
    assert client.get(stream).json() == before
    assert client.post(f"{stream}/observations", json={"value": 4}).json()["index"] == 3


def test_a_fault_in_a_batch_is_located(client, stream):
    response = post_batch(client, stream, [1, "2", 3])
    assert [fault["field"] for fault in response.json()["errors"]] == ["observations[1].value"]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ('{"train_sise": 100}', "train_sise"),
        ('{"alpha": 0.9}', "alpha"),
        ('{"threshold": NaN}', "threshold"),
        ('{"threshold": Infinity}', "threshold"),
        ('{"model": {"kind": "magic"}}', "magic"),
        ("[]", "JSON object"),
    ],
)
def test_a_bad_config_creates_nothing(client, config, cause):
    assert cause in problem(client.put("/v1/streams/refused", content=config), 422)
    assert client.get("/v1/streams/refused").status_code == 404


@pytest.mark.parametrize("stream", ["a%20b", "a%7Bb%7D", "a%0A", "-a", "a" * 201])
def test_an_id_that_could_alter_a_key_or_a_log_line_is_refused(client, stream):
    assert "is not a stream id" in problem(client.put(f"/v1/streams/{stream}"), 422)


@pytest.mark.parametrize("name", ["a{s01}", "a b", "a\n", "a\x00", "a*", "\u0661"])
def test_such_an_id_is_refused_in_a_body_too(client, name):
    response = client.post("/v1/analyses", json={"stream": name})
    assert "is not a stream id" in problem(response, 422)
    response = client.post(
        "/v1/observations", json={"observations": [{"stream": name, "value": 1}]}
    )
    assert "is not a stream id" in response.text


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("GET", "", None),
        ("DELETE", "", None),
        ("GET", "/observations", None),
        ("GET", "/alarms", None),
        ("POST", "/observations", {"value": 1}),
        ("POST", "/observations/batch", {"observations": []}),
        ("POST", "/reset", {}),
    ],
)
def test_an_unknown_stream_is_named(client, method, path, body):
    response = client.request(method, f"/v1/streams/nowhere{path}", json=body)
    assert "no stream 'nowhere'" in problem(response, 404)


def test_other_mistakes_are_problem_documents_too(client, stream):
    assert "no route /v2/streams" in problem(client.get("/v2/streams"), 404)
    assert "does not take PATCH" in problem(client.patch(stream), 405)
    assert "limit" in problem(client.get("/v1/alarms?limit=0"), 422)
    assert "not a cursor" in problem(client.get("/v1/alarms?after=x"), 422)
    assert "body: required" in problem(client.post(f"{stream}/observations"), 422)
    assert "not valid JSON" in problem(client.post(f"{stream}/observations", content=b"\xff"), 400)
    assert client.patch(stream).headers["allow"] == "DELETE, GET, PUT"
    problem(client.get("/docs"), 404)
