"""Group commits, the route for many streams, the fit process, and the limits on all three."""

import asyncio
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from uuid import uuid4

import httpx
import pytest
from pydantic_core import to_jsonable_python

from shiftwatch import Monitor
from shiftwatch_service.store import keys
from shiftwatch_service.streams.locks import StreamLocks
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


def create(client, count, config=CONFIG):
    names = [uuid4().hex for _ in range(count)]
    for name in names:
        assert client.put(f"/v1/streams/{name}", json=config).status_code == 201
    return names


def post_many(client, observations):
    response = client.post("/v1/observations", json={"observations": observations})
    assert response.status_code == 200, response.text
    return response.json()


def script_calls(valkey):
    return valkey.client.info("commandstats")["cmdstat_evalsha"]["calls"]


def test_concurrent_writes_share_a_commit_but_not_their_faults(valkey):
    with serving(valkey) as client:
        names = create(client, 50)
        post_many(client, [{"stream": name, "value": 1} for name in names])
        valkey.client.set(keys.of_stream(names[3]).log, "rubble")
        valkey.client.delete(keys.of_stream(names[4]).head)
        before = script_calls(valkey)
        results = post_many(client, [{"stream": name, "value": 2} for name in names])["results"]
        assert script_calls(valkey) - before < 25
        assert [result["status"] for result in results] == [200] * 3 + [500, 404] + [200] * 45
        assert f"'{names[3]}' cannot be restored" in results[3]["error"]["detail"]
        assert client.get(f"/v1/streams/{names[5]}").json()["count"] == 2
        # What the lost head left behind does not get into a new stream of that name.
        client.put(f"/v1/streams/{names[4]}")
        assert client.get(f"/v1/streams/{names[4]}/observations").json()["items"] == []


def test_many_streams_get_the_library_s_steps_in_the_order_given(client):
    names, values = create(client, 2), shifting_counts(length=150)
    given = [
        {"stream": name, "value": value, "index": index}
        for index, value in enumerate(values)
        for name in names
    ]
    answer = post_many(client, given)
    assert answer["accepted"] == len(given)
    expected = to_jsonable_python(Monitor(CONFIG).trace(values))
    for sent, result in zip(given, answer["results"], strict=True):
        assert (result["stream"], result["error"]) == (sent["stream"], None)
        assert result["step"]["statistic"] == expected[sent["index"]]["statistic"]
    for name in names:
        stored = client.get(f"/v1/streams/{name}/alarms").json()["items"]
        assert without_ids(stored) == stored_alarms(values)
    again = post_many(client, given)["results"]
    assert [result["step"] for result in again] == [
        result["step"] | {"duplicate": True} for result in answer["results"]
    ]


def test_each_of_many_observations_gets_the_answer_it_would_get_alone(client):
    (name,) = create(client, 1)
    cases = [
        ({"stream": name, "value": 1, "index": 0}, 200),
        ({"stream": name, "value": 2.5}, 422),
        ({"stream": name, "value": "3"}, 422),
        ({"stream": name, "value": 1, "index": 0}, 200),
        ({"stream": name, "value": 4, "index": 7}, 409),
        ({"stream": "absent", "value": 1}, 404),
        ({"stream": "a}b", "value": 1}, 422),
        (7, 422),
        ({"stream": name, "value": 5}, 200),
    ]
    answer = post_many(client, [observation for observation, _ in cases])
    assert [result["status"] for result in answer["results"]] == [status for _, status in cases]
    assert answer["accepted"] == 3
    assert answer["results"][4]["error"]["next_index"] == 1
    trace = client.get(f"/v1/streams/{name}/observations").json()["items"]
    assert [step["value"] for step in trace] == [1, 5]
    too_many = client.post("/v1/observations", json={"observations": [{}] * 10_001})
    assert "at most 10000" in problem(too_many, 422)


def test_many_observations_get_one_503_while_redis_is_away(valkey):
    with serving(valkey) as client:
        given = [{"stream": name, "value": 1} for name in create(client, 3)]
        valkey.kill()
        response = client.post("/v1/observations", json={"observations": given})
    assert "Redis" in problem(response, 503)
    assert "retry-after" in response.headers


def test_the_shortcut_and_the_route_give_the_same_answer(client):
    short, routed = create(client, 2)
    for index, value in enumerate(shifting_counts(length=65)):
        body = f'{{"value": {value}, "time": "2025-01-01T00:00:00.{index:03}+01:00"}}'.encode()
        first = client.post(f"/v1/streams/{short}/observations", content=body)
        second = client.post(f"/v1/streams/{routed}/observations", content=body + b" " * 5000)
        assert first.headers["content-type"] == second.headers["content-type"]
        if first.json()["alarm"]:
            assert without_ids([first.json()["alarm"]]) == without_ids([second.json()["alarm"]])
            return
        assert first.content == second.content
    pytest.fail("the series should raise an alarm")


def test_a_slow_detector_s_steps_equal_the_library_s(client):
    config = CONFIG | {"detector": {"kind": "window_wald"}, "threshold": 50.0, "horizon": 60}
    (name,), values = create(client, 1, config), shifting_counts()[:70]
    post_batch(client, f"/v1/streams/{name}", values[:65])
    for step in Monitor(config).trace(values)[65:]:
        answer = client.post(f"/v1/streams/{name}/observations", json={"value": step.value}).json()
        assert answer["statistic"] == step.statistic
    assert client.get(f"/v1/streams/{name}").json()["count"] == 70


def test_one_stream_too_many_gets_429_even_in_a_race(valkey):
    with serving(valkey, max_streams=3) as client, ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda n: client.put(f"/v1/streams/s{n}"), range(8)))
        held = [item["id"] for item in client.get("/v1/streams").json()["items"]]
        assert 1 <= len(held) == sum(answer.status_code == 201 for answer in answers) <= 3
        held += create(client, 3 - len(held), {})
        assert "SHIFTWATCH_MAX_STREAMS" in problem(client.put("/v1/streams/more"), 429)
        assert client.put(f"/v1/streams/{held[0]}").status_code == 200
        client.delete(f"/v1/streams/{held[0]}")
        assert client.put("/v1/streams/more").status_code == 201


def test_one_fit_too_many_gets_429_and_stores_nothing(valkey, monkeypatch):
    fitting, may_finish, trace = threading.Event(), threading.Event(), Monitor.trace
    values = shifting_counts()[:60]

    def held_trace(*arguments):
        fitting.set()
        may_finish.wait(30)
        return trace(*arguments)

    with serving(valkey, fit_queue=1) as client, ThreadPoolExecutor(1) as pool:
        first, second = (f"/v1/streams/{name}" for name in create(client, 2))
        monkeypatch.setattr(Monitor, "trace", held_trace)
        slow = pool.submit(post_batch, client, first, values)
        assert fitting.wait(30)
        refused = post_batch(client, second, values)
        assert "wait for a fit" in problem(refused, 429)
        assert "retry-after" in refused.headers
        assert client.get(second).json()["count"] == 0
        may_finish.set()
        assert slow.result().is_success
        assert post_batch(client, second, values).json()["accepted"] == 60


def fit_processes():
    """Those that this process has started."""
    lists = Path("/proc/self/task").glob("*/children")
    children = [int(pid) for path in lists for pid in path.read_text().split()]
    return [pid for pid in children if b"fit_process" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it finds processes in /proc")
def test_the_fit_process_gives_answers_and_errors_and_is_replaced_when_it_dies(valkey):
    values = shifting_counts(length=1000)
    with serving(valkey, fit_process=True) as client:
        stream = f"/v1/streams/{create(client, 1)[0]}"
        assert post_batch(client, stream, values[:900]).json()["accepted"] == 900
        assert post_batch(client, stream, values, 950).json()["next_index"] == 900
        assert "whole numbers" in problem(post_batch(client, stream, [0.5] * 900, 900), 422)
        assert "[899].value" in problem(post_batch(client, stream, [1] * 899 + ["1"], 900), 422)
        cut_short = client.post(f"{stream}/observations/batch", content=b"[" + b"1," * 20_000)
        assert "not valid JSON" in problem(cut_short, 400)

        (first,) = fit_processes()
        os.kill(first, signal.SIGSTOP)
        with pytest.raises(httpx.ReadTimeout):
            client.post(f"{stream}/reset", json={"from_index": 10**9}, timeout=0.2)
        bystander = f"/v1/streams/{create(client, 1)[0]}"
        assert client.post(f"{bystander}/observations", json={"value": 1}).is_success
        os.kill(first, signal.SIGKILL)
        eventually(lambda: post_batch(client, stream, values[900:], 900).is_success, timeout=600)
        assert without_ids(client.get(f"{stream}/alarms").json()["items"]) == stored_alarms(values)
    assert fit_processes() == []


def test_a_lock_is_granted_in_order_and_survives_a_waiter_that_gives_up():
    async def scene():
        locks, order = StreamLocks(), []

        async def visit(name):
            async with locks.of("a"):
                order.append(name)

        await locks.acquire("a")
        tasks = [asyncio.create_task(visit(name)) for name in range(4)]
        await asyncio.sleep(0)
        tasks[1].cancel()
        locks.release("a")
        tasks[0].cancel()  # It has just been given the lock.
        await asyncio.wait(tasks, timeout=5)
        await asyncio.wait_for(visit(4), 5)
        return order

    assert asyncio.run(scene()) == [2, 3, 4]
