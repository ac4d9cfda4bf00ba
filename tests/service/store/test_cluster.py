"""The service on a real three-node Redis Cluster, known to it by one node's URL."""

import asyncio

import pytest

from shiftwatch_service.store import keys
from shiftwatch_service.store.redis.database import Database
from tests.support.clusters import Cluster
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
from tests.support.waiting import eventually

VALUES = shifting_counts()


@pytest.fixture(scope="module")
def cluster():
    with Cluster() as cluster:
        yield cluster


def stream_on(cluster, node, stem):
    names = (f"{stem}-{number}" for number in range(1000))
    return next(name for name in names if cluster.owner(keys.of_stream(name).head) is node)


def redirections(cluster, kind):
    stats = [node.client.info("errorstats") for node in cluster.nodes]
    return sum(found.get(f"errorstat_{kind}", {"count": 0})["count"] for found in stats)


def test_streams_lists_the_feed_and_webhooks_span_the_nodes(cluster):
    names = sorted(stream_on(cluster, node, "spread") for node in cluster.nodes)
    with serving(cluster) as client, Receiver() as receiver:
        hook = client.post("/v1/webhooks", json={"url": receiver.url, "streams": names}).json()
        for name in names:
            assert client.put(f"/v1/streams/{name}", json=CONFIG).status_code == 201
            assert post_batch(client, f"/v1/streams/{name}", VALUES[:95]).is_success
        moved = redirections(cluster, "MOVED")
        for node in cluster.nodes:
            node.client.script_flush()
        for index in range(95, 110):
            batch = [{"stream": name, "value": VALUES[index], "index": index} for name in names]
            results = client.post("/v1/observations", json={"observations": batch}).json()
            assert [result["step"]["index"] for result in results["results"]] == [index] * 3
        alarms, expected = [], stored_alarms(VALUES)
        for name in names:
            assert post_batch(client, f"/v1/streams/{name}", VALUES[110:], 110).is_success
            held = client.get(f"/v1/streams/{name}/alarms").json()["items"]
            assert without_ids(held) == expected
            alarms += [alarm["id"] for alarm in held]

        listed = client.get("/v1/streams").json()["items"]
        assert [(s["id"], s["count"]) for s in listed if s["id"] in names] == [
            (name, len(VALUES)) for name in names
        ]
        feed = client.get("/v1/alarms").json()["items"]
        assert sorted(alarm["id"] for alarm in feed if alarm["stream"] in names) == sorted(alarms)
        eventually(lambda: {request.alarm["id"] for request in receiver.requests} == set(alarms))
        assert client.delete(f"/v1/webhooks/{hook['id']}").is_success
    assert redirections(cluster, "MOVED") == moved, "a settled cluster needs no detours"


def test_a_stream_follows_its_slot_to_another_node(cluster):
    stream, head = "/v1/streams/mover", keys.of_stream("mover").head
    with serving(cluster) as client:
        client.put(stream, json=CONFIG)
        post_batch(client, stream, VALUES[:90])
        before = cluster.owner(head)
        finish = cluster.start_moving(head)
        assert "mover" in [item["id"] for item in client.get("/v1/streams").json()["items"]]
        assert redirections(cluster, "ASK")
        # Redis runs no script on a slot in transit unless every key that it names exists.
        assert "moving" in problem(post_batch(client, stream, VALUES[90:], 90), 503)
        finish()
        assert cluster.owner(head) is not before
        assert post_batch(client, stream, VALUES[90:], 90).json()["duplicate"] is False
        alarms = client.get(f"{stream}/alarms").json()["items"]
    assert without_ids(alarms) == stored_alarms(VALUES)


def test_every_primary_is_checked(cluster, caplog):
    last = cluster.nodes[-1]
    last.client.config_set("maxmemory-policy", "allkeys-lru")
    with serving(cluster) as client:
        last.client.config_set("maxmemory-policy", "noeviction")
        last.client.config_set("maxmemory", 1)
        try:
            assert "out of memory" in problem(client.get("/readyz"), 503)
        finally:
            last.client.config_set("maxmemory", 0)
    (warning,) = [message for message in caplog.messages if "evict" in message]
    assert f"127.0.0.1:{last.port} " in warning


def test_a_single_redis_is_not_taken_for_a_cluster(cluster, valkey):
    async def clustered(url):
        async with Database(url) as database:
            await database.run("return 1", [])
            return database.clustered

    urls = [valkey.url, *(node.url for node in cluster.nodes)]
    assert [asyncio.run(clustered(url)) for url in urls] == [False, True, True, True]


def test_a_cluster_is_found_late_and_outlives_the_node_in_the_url():
    with Cluster() as cluster:
        first = cluster.nodes[0]
        name = stream_on(cluster, first, "heir")
        stream = f"/v1/streams/{name}"
        first.kill()
        with serving(cluster, until="/healthz") as client:
            problem(client.get("/v1/streams"), 503)
            first.start()
            replica = cluster.add_replica(first)
            eventually(lambda: client.get("/readyz").is_success, timeout=600)
            client.put(stream, json=CONFIG)
            assert post_batch(client, stream, VALUES[:90]).is_success
            head = keys.of_stream(name).head
            written = first.client.info()["master_repl_offset"]
            eventually(lambda: replica.client.info()["master_repl_offset"] >= written)

            first.kill()
            problem(post_batch(client, stream, VALUES[90:], 90), 503)
            replica.client.execute_command("CLUSTER", "FAILOVER", "TAKEOVER")
            eventually(lambda: post_batch(client, stream, VALUES[90:], 90).is_success)
            assert replica.client.exists(head)
            alarms = client.get(f"{stream}/alarms").json()["items"]
    assert without_ids(alarms) == stored_alarms(VALUES)
