"""The outbox carries events of any type, and keeps those that a worker does not know."""

import asyncio
import json
from datetime import UTC, datetime
from typing import Literal

import pytest
from pydantic import BaseModel

from shiftwatch import Monitor
from shiftwatch.monitoring.inline import standing
from shiftwatch_service.delivery import relay
from shiftwatch_service.delivery.test_event import make_test_event
from shiftwatch_service.schemas.streams import Event
from shiftwatch_service.settings import Settings
from shiftwatch_service.store import keys
from shiftwatch_service.store.outbox import Outbox
from shiftwatch_service.store.redis.database import Database
from shiftwatch_service.store.streams.records import unpack_alarm
from shiftwatch_service.store.streams.state import Commit, Head, StreamStore
from shiftwatch_service.store.webhooks.deliveries import Deliveries
from shiftwatch_service.store.webhooks.records import StoredWebhook
from shiftwatch_service.store.webhooks.registry import WebhookStore

KEYS = keys.of_stream("orders")
ALARM = make_test_event().data.model_copy(update={"stream": "orders"})


class Note(BaseModel):
    text: str


class NewerEvent(Event):
    """As a later release might have it."""

    type: Literal["alarm.raised", "note.added"]
    data: Note


async def commit(database, *events):
    store = StreamStore(database, Settings())
    (version,) = await database.each([("HGET", KEYS.head, "version")])
    write = Commit(version or b"", Head(b"v", "o", 0), standing(Monitor()), events=events)
    assert await store.commit("orders", write)


async def relay_all(outbox, database):
    """Run a relay until it has nothing to move, and say how many rounds that took."""
    mover = relay.Relay(outbox, WebhookStore(database), Deliveries(database, 1000, 1000))
    for rounds in range(20):
        if not await mover.move_batch(lambda _: None):
            return rounds
    pytest.fail("the relay does not come to rest")


async def register(database):
    fields = {"url": "http://127.0.0.1/", "streams": None, "format": "standard", "secret": "s"}
    now = datetime.now(UTC)
    webhook = StoredWebhook(id="hook", events=["alarm.raised"], created_at=now, **fields)
    await WebhookStore(database).add(webhook)


def types(entries):
    return [json.loads(event)["type"] for event in entries]


def waiting(valkey):
    return [fields[b"event"] for _, fields in valkey.client.xrange(KEYS.outbox)]


def queued(valkey):
    return valkey.client.hvals(keys.of_webhook("hook").events)


def test_an_event_of_another_type_goes_to_the_outbox_and_refines_no_alarm(valkey):
    other = ALARM.model_copy(update={"summary": "Seen."})

    async def scene():
        async with Database(valkey.url) as database:
            await commit(database, ("alarm.raised", ALARM))
            await commit(database, ("alarm.seen", other), ("note.added", Note(text="x")))

    asyncio.run(scene())
    assert types(waiting(valkey)) == ["alarm.raised", "alarm.seen", "note.added"]
    assert json.loads(waiting(valkey)[2])["data"] == {"text": "x"}
    assert list(map(unpack_alarm, valkey.client.zrange(KEYS.alarms, 0, -1))) == [ALARM]
    assert valkey.client.xlen(KEYS.feed) == 1
    raised = waiting(valkey)[0]
    assert raised == Event.model_validate_json(raised).model_dump_json().encode()


def test_unknown_events_hold_up_nothing_and_wait_for_a_worker_that_knows_them(
    valkey, monkeypatch, caplog
):
    notes = [("note.added", Note(text=str(number))) for number in range(250)]

    async def scene():
        async with Database(valkey.url) as database:
            await register(database)
            older, newer = Outbox(database), Outbox(database)
            assert await relay_all(newer, database) == 0
            await commit(database, *notes, ("alarm.raised", ALARM))
            await relay_all(older, database)
            assert types(queued(valkey)) == ["alarm.raised"]
            assert types(waiting(valkey)) == ["note.added"] * 250
            assert (await older.backlog())[0] == 250
            assert await relay_all(older, database) == 0

            monkeypatch.setattr(relay, "Event", NewerEvent)
            monkeypatch.setattr(StoredWebhook, "wants", lambda *_: True)
            await relay_all(newer, database)

    asyncio.run(scene())
    assert sorted(types(queued(valkey))) == ["alarm.raised", *["note.added"] * 250]
    assert waiting(valkey) == []
    assert caplog.text.count("cannot read a 'note.added' event") == 1


def test_a_known_type_in_an_unknown_shape_is_kept_too(valkey):
    async def scene():
        async with Database(valkey.url) as database:
            await commit(database, ("alarm.refined", Note(text="x")))
            await relay_all(Outbox(database), database)

    asyncio.run(scene())
    assert types(waiting(valkey)) == ["alarm.refined"]


def test_an_event_that_is_kept_late_is_still_offered_to_the_other_workers(valkey):
    async def scene():
        async with Database(valkey.url) as database:
            slow, quick, other = (Outbox(database) for _ in range(3))
            await commit(database, ("note.added", Note(text="first")))
            first = await slow.take(KEYS.outbox)
            await commit(database, ("note.added", Note(text="second")))
            second = await quick.take(KEYS.outbox)
            await quick.settle(second, keep=second.events)
            assert await other.take(KEYS.outbox) is None
            await slow.settle(first, keep=first.events)
            assert (await other.take(KEYS.outbox)).events == first.events | second.events

    asyncio.run(scene())
