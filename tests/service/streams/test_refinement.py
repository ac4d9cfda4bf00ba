"""A refined alarm replaces the stored one, and changes no answer that was already given."""

import json

import pytest

from shiftwatch import Monitor
from shiftwatch_service.store import keys
from tests.support.receiver import Receiver
from tests.support.servers import serving
from tests.support.streams import (
    CONFIG,
    post_batch,
    problem,
    shifting_counts,
    stored_alarms,
    without_ids,
)

VALUES = shifting_counts((5, 25, 25))


@pytest.fixture(scope="module")
def refining():
    """The index of the observation that refines the first alarm."""
    return next(step.index for step in Monitor(CONFIG).trace(VALUES) if step.refined)


def alarms_of(client, stream):
    return client.get(f"{stream}/alarms").json()["items"]


def test_the_stored_alarm_is_replaced_and_retries_get_their_first_answers(client, stream, refining):
    def post(index):
        observation = {"value": VALUES[index], "index": index}
        return client.post(f"{stream}/observations", json=observation).json()

    batch = post_batch(client, stream, VALUES[:refining]).json()
    (raised,) = batch["alarms"]
    assert raised["initial"] is None
    assert alarms_of(client, stream) == [raised]

    step = post(refining)
    refined = step["refined"]
    assert (refined["id"], refined["index"]) == (raised["id"], raised["index"])
    assert refined["initial"].items() <= raised.items()
    assert alarms_of(client, stream) == [refined]
    assert without_ids([refined]) == stored_alarms(VALUES[: refining + 1])

    assert post(raised["index"])["alarm"] == raised
    assert post(refining) == step | {"duplicate": True}
    assert post_batch(client, stream, VALUES[:refining]).json() == batch | {"duplicate": True}


def test_a_poller_sees_an_alarm_once_and_as_it_stands(valkey, refining):
    stream = "/v1/streams/orders"
    with serving(valkey) as client:
        client.put(stream, json=CONFIG)
        raised = post_batch(client, stream, VALUES[:refining]).json()["alarms"]
        early = client.get("/v1/alarms").json()
        assert early["items"] == raised

        post_batch(client, stream, [VALUES[refining]], refining)
        assert client.get("/v1/alarms", params={"after": early["next"]}).json()["items"] == []
        assert client.get("/v1/alarms").json()["items"] == alarms_of(client, stream) != raised

        client.delete(stream)
        client.put(stream, json=CONFIG)
        post_batch(client, stream, VALUES[: refining + 1])
        assert client.get("/v1/alarms").json()["items"] == raised + alarms_of(client, stream)


def test_a_refinement_does_not_bring_back_an_alarm_that_is_gone(
    client, stream, shared_valkey, refining
):
    assert post_batch(client, stream, VALUES[:refining]).json()["alarms"]
    shared_valkey.client.delete(keys.of_stream(stream.rpartition("/")[2]).alarms)
    step = client.post(f"{stream}/observations", json={"value": VALUES[refining]}).json()
    assert step["refined"]
    assert alarms_of(client, stream) == []


def test_only_webhooks_that_ask_hear_of_a_refinement(client, stream, refining):
    def register(receiver, **fields):
        new = {"url": receiver.url, "streams": [stream.rpartition("/")[2]], **fields}
        return client.post("/v1/webhooks", json=new)

    with Receiver() as plain, Receiver() as both:
        assert "events[0]" in problem(register(both, events=["alarm.ended"]), 422)
        default = register(plain).json()
        register(both, events=["alarm.raised", "alarm.refined"])
        (raised,) = post_batch(client, stream, VALUES[: refining + 1]).json()["alarms"]
        first, second = both.wait_for(2)
        assert plain.wait_for(1)[0].alarm == raised
    assert [json.loads(sent.body)["type"] for sent in (first, second)] == [
        "alarm.raised",
        "alarm.refined",
    ]
    assert [first.alarm, second.alarm] == [raised, *alarms_of(client, stream)]
    assert first.headers["webhook-id"] != second.headers["webhook-id"]
    assert default["events"] == ["alarm.raised"]
    assert len(client.get(f"/v1/webhooks/{default['id']}/deliveries").json()["items"]) == 1
