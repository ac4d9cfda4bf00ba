"""Workers hold nothing that matters: any of them, at any time, gives the library's answers."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from shiftwatch import Monitor
from shiftwatch_service.streams import fitter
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


@pytest.fixture(scope="module")
def other(shared_valkey):
    with serving(shared_valkey, webhook_retry_delays=[0.01, 0.01]) as client:
        yield client


def test_workers_that_take_turns_give_the_stored_alarms(client, other, stream):
    values = shifting_counts((5, 25, 5))
    for index, value in enumerate(values):
        worker = (client, other)[index // 3 % 2]
        step = worker.post(f"{stream}/observations", json={"value": value, "index": index}).json()
        assert (step["index"], step["duplicate"]) == (index, False)
    assert without_ids(other.get(f"{stream}/alarms").json()["items"]) == stored_alarms(values)


def test_covariates_and_missing_values_pass_between_workers(client, other):
    stream, config = "/v1/streams/rainy", CONFIG | {"covariates": ["rain"]}
    values = shifting_counts()
    rain = [index % 5 / 4 for index in range(len(values))]
    batch = [{"value": v, "covariates": {"rain": r}} for v, r in zip(values, rain, strict=True)]
    values[72], batch[72] = None, {"value": None}
    client.put(stream, json=config)
    for start in range(0, len(batch), 10):
        part = {"observations": batch[start : start + 10]}
        assert (
            (client, other)[start // 10 % 2]
            .post(f"{stream}/observations/batch", json=part)
            .is_success
        )
    stored = client.get(f"{stream}/alarms").json()["items"]
    assert without_ids(stored) == stored_alarms(values, config, covariates={"rain": rain})
    changed = batch[0] | {"index": 0, "covariates": {"rain": 9}}
    assert "covariates" in problem(client.post(f"{stream}/observations", json=changed), 409)


def test_racing_writers_store_each_observation_once(client, other, stream):
    values = shifting_counts()

    def post(index):
        worker = (client, other)[index % 2]
        return worker.post(f"{stream}/observations", json={"value": values[index]}).json()["index"]

    with ThreadPoolExecutor(6) as pool:
        places = list(pool.map(post, range(len(values))))
    assert sorted(places) == list(range(len(values)))
    stored = [step["value"] for step in client.get(f"{stream}/observations").json()["items"]]
    assert [stored[place] for place in places] == values
    assert without_ids(client.get(f"{stream}/alarms").json()["items"]) == stored_alarms(stored)


def test_racing_retries_have_one_winner(client, other, stream):
    def post(attempt):
        worker = (client, other)[attempt % 2]
        return worker.post(f"{stream}/observations", json={"value": 4, "index": 0}).json()

    with ThreadPoolExecutor(6) as pool:
        assert (
            sorted(step["duplicate"] for step in pool.map(post, range(6))) == [False] + [True] * 5
        )


def test_a_worker_notices_a_reset_or_a_new_stream_of_the_same_id(client, other, stream):
    post_batch(client, stream, [1, 2, 3])
    reset = other.post(f"{stream}/reset", json={"config": CONFIG | {"train_size": 99}}).json()
    assert client.get(stream).json() == reset

    other.delete(stream)
    other.put(stream, json=CONFIG)
    post_batch(other, stream, [7, 7, 7, 7])
    assert client.get(stream).json() == other.get(stream).json()

    other.delete(stream)
    assert "no stream" in problem(client.post(f"{stream}/observations", json={"value": 1}), 404)


def test_a_monitor_dropped_from_memory_comes_back_the_same(valkey):
    values = shifting_counts()
    with serving(valkey, cached_streams=1) as client:
        for name in "ab":
            client.put(f"/v1/streams/{name}", json=CONFIG)
        for start in range(0, len(values), 7):
            for name in "ab":
                post_batch(client, f"/v1/streams/{name}", values[start : start + 7], start)
        alarms = client.get("/v1/streams/a/alarms").json()["items"]
    assert without_ids(alarms) == stored_alarms(values)


def test_only_its_own_stream_waits_for_a_fit(client, stream, monkeypatch):
    post_batch(client, stream, shifting_counts()[:59])
    fitting, may_finish, update = threading.Event(), threading.Event(), Monitor.trace

    def held_update(*arguments):
        fitting.set()
        may_finish.wait(30)
        return update(*arguments)

    monkeypatch.setattr(Monitor, "trace", held_update)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(client.post, f"{stream}/observations", json={"value": 5})
        assert fitting.wait(30)
        client.put("/v1/streams/bystander")
        assert client.post("/v1/streams/bystander/observations", json={"value": 1}).is_success
        assert not slow.done()
        may_finish.set()
        assert slow.result().json()["index"] == 59


def test_a_worker_is_alive_but_not_ready_until_its_kernels_are(valkey, monkeypatch, caplog):
    may_finish = threading.Event()
    monkeypatch.setattr(fitter, "warm_up", lambda announce: (announce(), may_finish.wait(30)))
    with serving(valkey, until="/healthz") as client:
        assert "kernels" in problem(client.get("/readyz"), 503)
        may_finish.set()
        eventually(lambda: client.get("/readyz").is_success)
    assert "Compiling" in caplog.text
