"""What format 1 stored still opens and goes on; and damage to one stream harms no other.

tests/fixtures/record_format.py recorded the files. Key names are spelled out: they are the format.
"""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import hiredis
import pytest
import redis
from pydantic_core import to_jsonable_python
from standardwebhooks import Webhook

from shiftwatch import Monitor
from shiftwatch_service.cli.transfer import run_export, run_import
from shiftwatch_service.store import keys
from shiftwatch_service.store.redis.embedded import embedded_valkey
from tests.support.receiver import Receiver
from tests.support.servers import serving
from tests.support.streams import problem
from tests.support.waiting import eventually

FOLDER = Path(__file__).parents[2] / "fixtures" / "format1"
RECORDED = json.loads((FOLDER / "expected.json").read_text())
STREAMS, WEBHOOK = RECORDED["streams"], RECORDED["webhook"]
HOOKS = "sw1:{webhooks}"


def assert_holds(found, recorded, place="it"):
    """A later release may add fields, and another CPU may round differently."""
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_holds(found[name], value, f"{place}.{name}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), place
        for index, pair in enumerate(zip(found, recorded, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=1e-6, abs=1e-9), place
    else:
        assert found == recorded, place


def load_keys(client):
    reader = hiredis.Reader()
    reader.feed((FOLDER / "keys.resp").read_bytes())
    while command := reader.gets():
        client.execute_command(*command)


def adopt_webhook(client, receiver):
    """Point it at this test's receiver, and make its retry due, whatever today's date is."""
    hook = WEBHOOK["id"]
    stored = json.loads(client.hget(f"{HOOKS}:all", hook))
    client.hset(f"{HOOKS}:all", hook, json.dumps(stored | {"url": receiver.url}))
    for key in (f"{HOOKS}:schedule", f"{HOOKS}:due:{hook}"):
        for member in client.zrange(key, 0, -1):
            client.zadd(key, {member: 0})
    client.hdel(f"{HOOKS}:state:{hook}", "leased_until", "queued_at")


def assert_streams_open_and_go_on(client):
    """The result is the ids of the alarms that they then raise."""
    assert_holds(client.get("/v1/streams").json()["items"], RECORDED["list"])
    raised = set()
    for name, recorded in STREAMS.items():
        path, ahead = f"/v1/streams/{name}", len(recorded["steps"])
        assert_holds(client.get(path).json(), recorded["status"], name)
        assert_holds(client.get(f"{path}/alarms").json()["items"], recorded["alarms"], name)
        trace = client.get(f"{path}/observations", params={"limit": 1000}).json()["items"]
        assert len(trace) == recorded["status"]["count"]
        assert_holds(trace[-10:], recorded["trace"], name)
        assert client.post(f"{path}/observations", json=recorded["last"]).json()["duplicate"]

        steps = [client.post(f"{path}/observations", json=row).json() for row in recorded["next"]]
        assert_holds(steps[:ahead], recorded["steps"], name)
        (alarm,) = [step["alarm"] for step in steps if step["alarm"]]
        assert alarm["direction"] == "up"
        assert abs(alarm["change_index"] - steps[ahead]["index"]) <= 3
        raised.add(alarm["id"])
    return raised


def assert_delivered(receiver, alarms):
    eventually(lambda: {request.alarm["id"] for request in receiver.requests} >= alarms)
    for request in receiver.requests:
        Webhook(WEBHOOK["secret"]).verify(request.body, request.headers)
    assert {request.alarm["id"] for request in receiver.requests} == alarms


def assert_whole_store_opens(url):
    (pending,), (in_outbox,) = STREAMS["orders"]["alarms"], STREAMS["rainy"]["alarms"]
    with Receiver() as receiver, redis.Redis.from_url(url) as raw:
        adopt_webhook(raw, receiver)
        with serving(SimpleNamespace(url=url)) as client:
            assert_holds(client.get("/v1/alarms").json()["items"], [pending, in_outbox])
            unread = client.get("/v1/alarms", params={"after": RECORDED["cursor"]}).json()
            assert_holds(unread["items"], [in_outbox])
            raised = assert_streams_open_and_go_on(client)
            assert_delivered(receiver, raised | {pending["id"], in_outbox["id"]})
            oldest = client.get(f"/v1/webhooks/{WEBHOOK['id']}/deliveries").json()["items"][-1]
            assert oldest["recent_attempts"][0]["status"] == 500


def test_the_keys_of_format_1_open(valkey):
    load_keys(valkey.client)
    assert_whole_store_opens(valkey.url)


def test_a_server_marks_an_older_store_as_its_own_and_an_export_does_not(valkey, tmp_path):
    load_keys(valkey.client)
    run_export(str(tmp_path / "backup"), valkey.url, (), with_webhooks=False)
    assert valkey.client.get("shiftwatch:format") == b"1"
    valkey.client.delete(f"{HOOKS}:all")  # Its receiver is not there.
    with serving(valkey):
        assert valkey.client.get("shiftwatch:format") == b"2"


def test_a_config_of_format_1_equals_the_same_fields_today(valkey):
    run_import(str(FOLDER / "export.jsonl"), valkey.url, (), with_webhooks=False, replace=False)
    with serving(valkey) as client:
        for name, recorded in STREAMS.items():
            path, config = f"/v1/streams/{name}", recorded["status"]["config"]
            assert client.put(path, json=config).status_code == 200
            assert client.put(path, json=config | {"timezone": "Asia/Tokyo"}).status_code == 409
            reset = client.post(f"{path}/reset", json={"config": config | {"holidays": "JP"}})
            assert (reset.json()["config"]["holidays"], reset.json()["alarms_raised"]) == ("JP", 0)


def test_a_data_directory_of_format_1_opens(tmp_path):
    with embedded_valkey(shutil.copytree(FOLDER / "data", tmp_path / "data")) as url:
        assert_whole_store_opens(url)


def test_an_export_of_format_1_opens(valkey):
    run_import(str(FOLDER / "export.jsonl"), valkey.url, (), with_webhooks=True, replace=False)
    with Receiver() as receiver:
        adopt_webhook(valkey.client, receiver)
        with serving(valkey) as client:
            assert_delivered(receiver, assert_streams_open_and_go_on(client))


@pytest.mark.parametrize("name", RECORDED["snapshots"])
def test_a_snapshot_of_format_1_opens(name):
    recorded = RECORDED["snapshots"][name]
    monitor = Monitor.from_bytes((FOLDER / "snapshots" / f"{name}.bin").read_bytes())
    assert_holds(to_jsonable_python(monitor.status()), recorded["status"])
    rows = recorded["next"]
    steps = [monitor.update(row["value"], row.get("time"), row.get("covariates")) for row in rows]
    assert_holds(to_jsonable_python(steps), recorded["steps"])


def flip_snapshot_byte(client, names, place):
    snapshot = bytearray(client.get(names.snapshot))
    snapshot[place] ^= 0x40
    client.set(names.snapshot, bytes(snapshot))


def spoil_record(client, names, spoil):
    """Rewrite the log with its last record but one spoiled, or left out if that gives None."""
    entries = client.xrange(names.log)
    client.delete(names.log)
    for place, (entry, fields) in enumerate(entries, -len(entries)):
        if (record := spoil(fields[b"r"]) if place == -2 else fields[b"r"]) is not None:
            client.xadd(names.log, {"r": record}, entry)


def flip_value_bit(record):
    return record[:9] + bytes([record[9] ^ 0x10]) + record[10:]


def replace_log(client, names):
    client.set(names.log, "rubble")


DAMAGE = {
    "a bit of the snapshot's header": lambda *where: flip_snapshot_byte(*where, 40),
    "a bit of the snapshot's history": lambda *where: flip_snapshot_byte(*where, -20),
    "a snapshot of a newer format": lambda *where: flip_snapshot_byte(*where, 4),
    "no snapshot": lambda client, names: client.delete(names.snapshot),
    "a record cut short": lambda *where: spoil_record(*where, lambda record: record[:5]),
    "a bit of a record's value": lambda *where: spoil_record(*where, flip_value_bit),
    "a record left out": lambda *where: spoil_record(*where, lambda record: None),
    "no log": lambda client, names: client.delete(names.log),
    "a log of another type": replace_log,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_reported_for_its_stream_alone(valkey, damage):
    run_import(str(FOLDER / "export.jsonl"), valkey.url, (), with_webhooks=False, replace=False)
    DAMAGE[damage](valkey.client, keys.of_stream("orders"))
    stream, row = "/v1/streams/orders", STREAMS["orders"]["next"][0]
    with serving(valkey) as client:
        for response in (client.get(stream), client.post(f"{stream}/observations", json=row)):
            assert "stream 'orders'" in problem(response, 500)
        both = [{"stream": name, **STREAMS[name]["next"][0]} for name in ("orders", "visits")]
        results = client.post("/v1/observations", json={"observations": both}).json()["results"]
        assert [result["status"] for result in results] == [500, 200]
        assert len(client.get("/v1/streams").json()["items"]) == len(STREAMS)
        assert len(client.get(f"{stream}/alarms").json()["items"]) == 1
        assert client.delete(stream).is_success
        assert client.put(stream).status_code == 201
        assert client.post(f"{stream}/observations", json=row).json()["index"] == 0
