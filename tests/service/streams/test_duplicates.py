"""Sending an observation again never stores it twice, and gets the first answer."""

import pytest

from tests.support.servers import serving
from tests.support.streams import CONFIG, post_batch, problem, shifting_counts


def at(minute):
    return f"2024-03-01T{minute // 60:02}:{minute % 60:02}:00Z"


def placed(values, by):
    place = {"index": int, "time": at}[by]
    return [{"value": value, by: place(index)} for index, value in enumerate(values)]


@pytest.mark.parametrize("by", ["index", "time"])
def test_a_retry_gets_the_first_answer_with_its_alarm(client, stream, by):
    observations = placed(shifting_counts()[:130], by)
    first = [client.post(f"{stream}/observations", json=item).json() for item in observations]
    assert any(answer["alarm"] for answer in first)
    again = [client.post(f"{stream}/observations", json=item).json() for item in observations]
    assert again == [answer | {"duplicate": True} for answer in first]
    assert client.get(stream).json()["count"] == 130


@pytest.mark.parametrize("by", ["index", "time"])
def test_a_batch_may_be_repeated_or_overlap(client, stream, by):
    observations = placed(shifting_counts(), by)

    def post(part):
        return client.post(f"{stream}/observations/batch", json={"observations": part}).json()

    first = post(observations[:150])
    assert first["alarms"]
    assert post(observations[:150]) == first | {"duplicate": True}
    assert post(observations[50:]) == first
    assert client.get(stream).json()["count"] == 200


@pytest.mark.parametrize(
    ("observation", "cause"),
    [
        ({"value": 9, "index": 1}, "index 1 is already stored with value 2, not 9"),
        ({"value": None, "index": 1}, "value 2, not null"),
        ({"value": 9, "time": at(20)}, "already stored with value 3, not 9"),
        ({"value": 2, "index": 1, "time": at(11)}, f"time {at(10)}, not {at(11)}"),
        ({"value": 9, "index": 4}, "the next index is 3"),
        ({"value": 9, "time": at(15)}, "out of order"),
        ({"value": 9, "index": 3, "time": at(15)}, "out of order"),
    ],
)
def test_what_is_neither_next_nor_a_retry_is_a_conflict(client, stream, observation, cause):
    for minute, value in [(0, 1), (10, 2), (20, 3)]:
        client.post(f"{stream}/observations", json={"value": value, "time": at(minute)})
    for response in (
        client.post(f"{stream}/observations", json=observation),
        client.post(f"{stream}/observations/batch", json={"observations": [observation]}),
    ):
        assert cause in problem(response, 409)
        assert response.json()["next_index"] == 3
    assert client.get(stream).json()["count"] == 3


def test_two_observations_share_a_time_only_with_their_indexes(client, stream):
    twice = [{"value": 1, "time": at(0)}, {"value": 2, "time": at(0)}]
    refused = client.post(f"{stream}/observations/batch", json={"observations": twice})
    assert "observations[1]: time 2024-03-01T00:00:00Z appears twice" in problem(refused, 409)

    client.post(f"{stream}/observations", json=twice[0])
    assert not client.post(f"{stream}/observations", json=twice[1] | {"index": 1}).json()[
        "duplicate"
    ]
    retries = [client.post(f"{stream}/observations", json=item).json() for item in twice]
    assert [(step["index"], step["duplicate"]) for step in retries] == [(0, True), (1, True)]


def test_the_same_moment_in_another_zone_is_a_retry(client, stream):
    client.post(f"{stream}/observations", json={"value": 1, "time": "2024-03-01T12:00:00.25Z"})
    retry = {"value": 1.0, "time": "2024-03-01T13:00:00.250+01:00"}
    assert client.post(f"{stream}/observations", json=retry).json()["duplicate"]


def test_a_batch_longer_than_the_log_can_be_retried_but_not_its_parts(valkey):
    values, stream = shifting_counts((5, 25), 300), "/v1/streams/long"
    with serving(valkey, retain_observations=500) as client:
        client.put(stream, json=CONFIG)
        first = post_batch(client, stream, values).json()
    assert first["alarms"]
    with serving(valkey, retain_observations=500) as client:
        assert post_batch(client, stream, values).json() == first | {"duplicate": True}
        assert "too old to compare" in problem(post_batch(client, stream, values[:10]), 409)
        assert client.get(stream).json()["count"] == 600
