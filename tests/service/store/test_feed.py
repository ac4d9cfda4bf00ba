"""A poller of /v1/alarms misses and repeats nothing, or is told that it has."""

from concurrent.futures import ThreadPoolExecutor

from shiftwatch_service.store import keys
from tests.support.servers import serving
from tests.support.streams import CONFIG, post_batch, problem, shifting_counts


def test_a_poller_sees_each_alarm_once_while_many_shards_are_written(valkey):
    names = [f"stream-{number}" for number in range(6)]
    assert len({keys.of_stream(name).feed for name in names}) > 2
    with serving(valkey) as client, ThreadPoolExecutor(3) as pool:

        def feed(name):
            client.put(f"/v1/streams/{name}", json=CONFIG)
            answer = post_batch(client, f"/v1/streams/{name}", shifting_counts((5, 25, 5)))
            assert answer.is_success
            return client.get(f"/v1/streams/{name}/alarms").json()["items"]

        page = client.get("/v1/alarms").json()
        writers, seen, finished = [pool.submit(feed, name) for name in names], [], False
        while page["items"] or not finished:
            finished = all(writer.done() for writer in writers)
            page = client.get("/v1/alarms", params={"after": page["next"], "limit": 2}).json()
            seen += page["items"]
        assert len(client.get("/v1/alarms").json()["items"]) == len(seen) >= 12
    for name, writer in zip(names, writers, strict=True):
        assert [alarm for alarm in seen if alarm["stream"] == name] == writer.result()
    assert len({alarm["id"] for alarm in seen}) == len(seen)


def test_a_cursor_that_cannot_be_continued_is_gone(valkey):
    with serving(valkey, retain_feed=1, retain_alarms=1) as client:
        early = client.get("/v1/alarms").json()["next"]
        client.put("/v1/streams/a", json=CONFIG)
        alarms = post_batch(client, "/v1/streams/a", shifting_counts((5, 25, 5))).json()["alarms"]
        assert "no longer kept" in problem(client.get(f"/v1/alarms?after={early}"), 410)
        assert client.get("/v1/streams/a/alarms").json()["items"] == alarms[-1:]

        page = client.get("/v1/alarms").json()
        assert page["items"] == alarms[-1:]
        assert client.get(f"/v1/alarms?after={page['next']}").json() == page | {"items": []}
        valkey.client.flushall()
        assert "another store" in problem(client.get(f"/v1/alarms?after={page['next']}"), 410)
