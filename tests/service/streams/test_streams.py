"""Creating, feeding, reading, resetting and deleting streams."""

from pydantic_core import to_jsonable_python

from shiftwatch import Monitor
from tests.support.servers import serving
from tests.support.streams import (
    CONFIG,
    final_alarms,
    offline_alarms,
    post_batch,
    problem,
    shifting_counts,
    stored_alarms,
    without_ids,
)


def test_creating_again_is_a_no_op_only_with_the_same_config(client, stream):
    post_batch(client, stream, [1, 2, 3])
    again = client.put(stream, json=CONFIG | {"alpha": 0.05})
    assert (again.status_code, again.json()["count"]) == (200, 3)
    assert "another alpha" in problem(client.put(stream, json=CONFIG | {"alpha": 0.01}), 409)
    assert client.put(stream, json=client.get(stream).json()["config"]).status_code == 200


def test_no_body_gives_the_default_config(client):
    created = client.put("/v1/streams/defaults").json()
    assert created["config"] == Monitor({}).config.model_dump(mode="json")
    assert (created["id"], created["count"], created["phase"]) == ("defaults", 0, "learning")


def test_answers_and_trace_are_the_steps_of_the_library(client, stream):
    values = shifting_counts()
    values[70] = None
    times = [f"2024-03-01T{minute // 60:02}:{minute % 60:02}:00Z" for minute in range(len(values))]
    answers = [
        client.post(f"{stream}/observations", json={"value": value, "time": time}).json()
        for value, time in zip(values, times, strict=True)
    ]
    assert {answer.pop("duplicate") for answer in answers} == {False}
    assert client.get(f"{stream}/observations").json() == {"items": answers, "next": None}
    alarms = [answer["alarm"] for answer in answers if answer["alarm"]]
    assert client.get(f"{stream}/alarms").json()["items"] == final_alarms(answers)
    assert without_ids(alarms) == offline_alarms(values, times=times)

    monitor = Monitor(CONFIG)
    steps = to_jsonable_python(monitor.trace(values, times))
    bare = {"alarm": None, "refined": None}
    assert [answer | bare for answer in answers] == [step | bare for step in steps]
    assert monitor.status().model_dump(mode="json").items() <= client.get(stream).json().items()


def test_batches_give_the_alarms_of_the_library(client, stream):
    values = shifting_counts((5, 25, 5))
    alarms = []
    for start in range(0, len(values), 75):
        answer = post_batch(client, stream, values[start : start + 75], start).json()
        assert answer["accepted"] == 75
        alarms += answer["alarms"]
    assert without_ids(alarms) == offline_alarms(values)

    first = client.get(f"{stream}/alarms", params={"limit": 1}).json()
    rest = client.get(f"{stream}/alarms", params={"after": first["next"]}).json()
    assert without_ids(first["items"] + rest["items"]) == stored_alarms(values)
    assert rest["next"] is None


def test_an_empty_batch_changes_nothing(client, stream):
    answer = post_batch(client, stream, []).json()
    assert answer == {"accepted": 0, "alarms": [], "duplicate": False}


def test_the_trace_is_paged(client, stream):
    post_batch(client, stream, range(10))

    def page(**params):
        found = client.get(f"{stream}/observations", params=params).json()
        return [step["index"] for step in found["items"]], found["next"]

    assert page(limit=3) == ([7, 8, 9], None)
    assert page(after=-1, limit=5) == ([0, 1, 2, 3, 4], "4")
    assert page(after=4, limit=5) == ([5, 6, 7, 8, 9], None)
    assert page(after=9) == ([], None)


def test_reset_does_what_the_library_does(client, stream):
    values = shifting_counts((5,), 90)
    post_batch(client, stream, values)
    monitor = Monitor(CONFIG)
    monitor.extend(values)

    monitor.reset(from_index=20)
    answer = client.post(f"{stream}/reset", json={"from_index": 20}).json()
    assert monitor.status().model_dump(mode="json").items() <= answer.items()

    assert "500" in problem(client.post(f"{stream}/reset", json={"from_index": 500}), 422)
    assert client.get(stream).json() == answer

    answer = client.post(f"{stream}/reset", json={"config": CONFIG | {"train_size": 80}}).json()
    assert (answer["phase"], answer["count"], answer["remaining"]) == ("learning", 90, 80)
    assert client.post(f"{stream}/reset").json() == answer


def test_streams_are_listed_in_pages_and_deleted_without_a_trace(valkey):
    ids = [f"host:{number:02}" for number in range(25)]
    with serving(valkey) as client:
        for stream in reversed(ids):
            client.put(f"/v1/streams/{stream}", json=CONFIG)
        post_batch(client, "/v1/streams/host:03", [1, 2])
        page = client.get("/v1/streams", params={"limit": 10}).json()
        listed = page["items"]
        while page["next"]:
            page = client.get("/v1/streams", params={"limit": 10, "after": page["next"]}).json()
            listed += page["items"]
        assert [stream["id"] for stream in listed] == ids
        assert listed[3]["count"] == 2

        for stream in ids:
            assert client.delete(f"/v1/streams/{stream}").status_code == 204
        assert client.get("/v1/streams").json() == {"items": [], "next": None}
        assert valkey.client.keys() == [b"shiftwatch:format"]
