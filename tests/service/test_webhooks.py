"""Alarms reach receivers signed, at least once, whatever fails on the way."""

import asyncio
import os
import socket
import subprocess
import sys

import standardwebhooks

from shiftwatch import MonitorConfig
from shiftwatch_service.api.bodies import Observation
from shiftwatch_service.settings import Settings
from shiftwatch_service.store import keys
from shiftwatch_service.store import webhooks as webhook_store
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.monitors import Monitors
from shiftwatch_service.store.outbox import Outbox
from shiftwatch_service.store.replicas import Replicas
from shiftwatch_service.store.streams import StreamStore
from tests.service.harness import (
    CONFIG,
    Receiver,
    client_of,
    eventually,
    post_batch,
    problem,
    serving,
    shifting_counts,
)

STREAM = "/v1/streams/orders"


def register(client, receiver, stream):
    new = {"url": receiver.url, "streams": [stream.rpartition("/")[2]]}
    response = client.post("/v1/webhooks", json=new)
    assert response.status_code == 201, response.text
    return response.json()


def raise_alarms(client, stream, levels=(5, 25)):
    alarms = post_batch(client, stream, shifting_counts(levels)).json()["alarms"]
    assert len(alarms) == len(levels) - 1
    return alarms


def settled(client, webhook):
    """The webhook's delivery log, once nothing in it is pending."""

    def log():
        items = client.get(f"/v1/webhooks/{webhook['id']}/deliveries").json()["items"]
        return all(item["state"] != "pending" for item in items) and items

    return eventually(log)


def test_alarms_arrive_in_order_and_verify(client, stream):
    with Receiver() as receiver, Receiver() as uninterested:
        webhook = register(client, receiver, stream)
        unrelated = register(client, uninterested, "another")
        alarms = raise_alarms(client, stream, (5, 25, 5))
        log = settled(client, webhook)
    verifier = standardwebhooks.Webhook(webhook["secret"])
    events = [verifier.verify(request.body, request.headers) for request in receiver.requests]
    assert [(event["type"], event["data"]) for event in events] == [
        ("alarm.raised", alarm) for alarm in alarms
    ]
    assert [delivery["event"] for delivery in log] == events[::-1]
    assert client.get(f"/v1/webhooks/{unrelated['id']}/deliveries").json()["items"] == []

    path = f"/v1/webhooks/{webhook['id']}/deliveries"
    newest = client.get(path, params={"limit": 1}).json()
    assert client.get(path, params={"after": newest["next"]}).json()["items"] == log[1:]


def test_the_secret_is_shown_once_and_a_webhook_can_be_deleted(client, stream):
    with Receiver() as receiver:
        webhook = register(client, receiver, stream)
    assert webhook.pop("secret").startswith("whsec_")
    path = f"/v1/webhooks/{webhook['id']}"
    assert client.get(path).json() == webhook
    assert webhook in client.get("/v1/webhooks").json()["items"]
    assert client.delete(path).status_code == 204
    for response in (client.get(path), client.delete(path), client.get(f"{path}/deliveries")):
        assert "no webhook" in problem(response, 404)


def test_failures_are_retried_with_one_id_until_the_schedule_ends(client, stream):
    with Receiver(500, 429) as recovers, Receiver(500, 500, 503) as broken:
        webhooks = [register(client, receiver, stream) for receiver in (recovers, broken)]
        raise_alarms(client, stream)
        (delivered,), (failed,) = (settled(client, webhook) for webhook in webhooks)
    assert (delivered["state"], delivered["attempts"]) == ("delivered", 3)
    assert [request.headers["webhook-id"] for request in recovers.requests] == [delivered["id"]] * 3
    assert (failed["state"], failed["last_error"]) == ("failed", "the receiver answered 503")
    assert len(broken.requests) == 3


def test_a_hanging_receiver_delays_no_other(valkey):
    with (
        serving(valkey, webhook_timeout=600) as client,
        Receiver(None) as hanging,
        Receiver() as sound,
    ):
        client.put(STREAM, json=CONFIG)
        register(client, hanging, STREAM)
        register(client, sound, STREAM)
        alarms = raise_alarms(client, STREAM, (5, 25, 5))
        assert [request.alarm for request in sound.wait_for(2)] == alarms
        assert len(hanging.wait_for(1)) == 1


def test_a_damaged_event_is_logged_and_holds_up_no_other(valkey, caplog):
    with serving(valkey) as client, Receiver() as receiver:
        client.put(STREAM, json=CONFIG)
        register(client, receiver, STREAM)
        valkey.client.xadd(keys.of_stream("orders").outbox, {"event": "rubble"})
        (alarm,) = raise_alarms(client, STREAM)
        assert receiver.wait_for(1)[0].alarm == alarm
    assert "rubble" in caplog.text


def test_the_delivery_log_is_bounded(client, stream, monkeypatch):
    monkeypatch.setattr(webhook_store, "KEPT_DELIVERIES", 1)
    with Receiver() as receiver:
        webhook = register(client, receiver, stream)
        alarms = raise_alarms(client, stream, (5, 25, 5))
        assert [item["event"]["data"] for item in settled(client, webhook)] == alarms[1:]
    assert len(receiver.requests) == 2


def test_a_delivery_cut_short_by_sigkill_is_made_by_the_next_worker(valkey):
    command = [sys.executable, "-m", "uvicorn", "shiftwatch_service.api.app:create_app"]
    settings = {"SHIFTWATCH_REDIS_URL": valkey.url, "SHIFTWATCH_WEBHOOK_ALLOW": "127.0.0.1"}
    with Receiver(None) as receiver, socket.create_server(("127.0.0.1", 0)) as listener:
        worker = subprocess.Popen(
            [*command, "--factory", "--fd", str(listener.fileno())],
            pass_fds=[listener.fileno()],
            env=os.environ | settings | {"SHIFTWATCH_API_KEYS": ""},
        )
        try:
            with client_of(listener) as client:
                client.put(STREAM, json=CONFIG)
                webhook = register(client, receiver, STREAM)
                raise_alarms(client, STREAM)
            receiver.wait_for(1)
        finally:
            worker.kill()
            worker.wait()
        with serving(valkey) as client:
            assert settled(client, webhook)[0]["state"] == "delivered"
    first, second = receiver.requests
    assert (first.headers["webhook-id"], first.body) == (second.headers["webhook-id"], second.body)


def test_an_event_that_a_dead_worker_took_from_the_outbox_is_not_lost(valkey):
    async def store_an_alarm_and_take_it():
        database = Database(valkey.url)
        store = StreamStore(database, Settings())
        monitors = Monitors(store, Replicas(store, 1), on_alarm=lambda: None)
        await monitors.create("orders", MonitorConfig(**CONFIG))
        await monitors.observe_batch("orders", [Observation(value=v) for v in shifting_counts()])
        assert await Outbox(database).take()
        await database.close()

    with Receiver() as receiver:
        with serving(valkey) as client:
            register(client, receiver, STREAM)
        asyncio.run(store_an_alarm_and_take_it())
        with serving(valkey):
            assert receiver.wait_for(1)[0].alarm["stream"] == "orders"
    assert valkey.client.xlen(keys.of_stream("orders").outbox) == 0
