"""What Redis holds, and what happens when it is away, full or damaged."""

import asyncio
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from redis.crc import key_slot

from shiftwatch import Monitor
from shiftwatch_service.api.services import running
from shiftwatch_service.errors import FormatError
from shiftwatch_service.schemas.requests import Observation
from shiftwatch_service.schemas.streams import StreamStep
from shiftwatch_service.settings import Settings
from shiftwatch_service.store import keys
from shiftwatch_service.store.streams.compression import decompressed
from shiftwatch_service.store.streams.records import Record, pack, pack_all, unpack, unpack_alarm
from tests.support.servers import serving
from tests.support.streams import (
    CONFIG,
    offline_alarms,
    post_batch,
    problem,
    shifting_counts,
    without_ids,
)

STREAM = "/v1/streams/orders"
numbers = st.floats(allow_nan=False, allow_infinity=False)
levels = st.none() | numbers | st.lists(numbers, min_size=1, max_size=4)


@given(
    st.builds(
        StreamStep,
        index=st.integers(0, 2**53),
        phase=st.sampled_from(["learning", "monitoring", "stopped"]),
        time=st.none() | st.datetimes(timezones=st.just(UTC)),
        value=levels,
        expected=levels,
        statistic=st.none() | numbers,
        threshold=st.none() | numbers,
    ),
    st.none() | st.dictionaries(st.sampled_from(["rain", "°C"]), numbers, min_size=1),
)
def test_a_record_comes_back_exactly(step, covariates):
    assert unpack(step.index, pack(step, covariates)) == Record(step, covariates)


@pytest.mark.parametrize("timed", [False, True])
def test_the_short_way_packs_the_same_bytes(timed):
    values = [*shifting_counts(), None, 900, 25]
    times = [datetime.fromtimestamp(n, UTC) for n in range(len(values))] if timed else None
    steps = Monitor({"train_size": 60}).trace(values, times)
    assert any(step.alarm for step in steps)
    assert any(step.outlier for step in steps)
    batch = [Observation(value=value) for value in values]
    assert pack_all(steps, batch) == [pack(step, None) for step in steps]


def test_the_record_format_is_the_documented_one():
    step = StreamStep(5, "monitoring", datetime(1970, 1, 1, 0, 0, 1, tzinfo=UTC), 2.0, [1.0])
    layout = "05 0900 40420f0000000000 0000000000000040 0100 000000000000f03f"
    assert pack(step, {"x": 1.5}) == bytes.fromhex(layout) + b'{"covariates":{"x":1.5}}'


@pytest.mark.parametrize("name", ["orders", "a}b{c", "{}"])
def test_the_keys_of_one_script_share_a_cluster_slot(name):
    assert len({key_slot(key.encode()) for key in keys.of_stream(name)}) == 1


def test_a_default_stream_stays_under_200_kb_with_all_that_it_retains(valkey):
    """Real values, and times that jitter, are what compresses least."""
    rng, settings = np.random.default_rng(3), Settings()
    values = rng.normal(np.repeat([20.0, 40.0], [4700, 300]), 4.0).tolist()
    seconds = 1.7e9 + 60 * np.arange(5000) + rng.random(5000)
    times = [datetime.fromtimestamp(second, UTC).isoformat() for second in seconds.tolist()]
    batch = [{"value": value, "time": time} for value, time in zip(values, times, strict=True)]
    with serving(valkey) as client:
        client.put(STREAM)
        assert client.post(f"{STREAM}/observations/batch", json={"observations": batch}).is_success
        trace = client.get(f"{STREAM}/observations", params={"limit": 10_000}).json()["items"]
    assert [step["value"] for step in trace] == values[-settings.retain_observations :]
    names = keys.of_stream("orders")
    (*_, alarm) = valkey.client.zrange(names.alarms, 0, -1)
    assert unpack_alarm(alarm).initial
    valkey.client.zadd(names.alarms, {alarm + bytes([n]): n for n in range(settings.retain_alarms)})
    assert sum(valkey.client.memory_usage(key, samples=0) for key in names[:4]) < 200_000


def test_a_deflated_alarm_of_this_format_still_inflates():
    stored = bytes.fromhex("0143b7ce9c501cd50200")
    assert decompressed(stored) == b'{"change_index":7,"kind":"level","direction":"up"}'


def test_a_stream_that_never_refits_is_restored_after_its_log_is_trimmed(valkey):
    with serving(valkey, retain_observations=500) as client:
        client.put(STREAM, json=CONFIG | {"train_size": 2000})
        for start in range(0, 900, 150):
            post_batch(client, STREAM, [3] * 150, start)
        before = client.get(STREAM).json()
    with serving(valkey) as client:
        assert client.get(STREAM).json() == before
    assert before["count"] == 900


def test_an_outage_gives_503_and_ends_without_a_restart(valkey):
    values = shifting_counts()
    with serving(valkey) as client:
        client.put(STREAM, json=CONFIG)
        post_batch(client, STREAM, values[:90])
        valkey.kill()
        for response in (
            client.post(f"{STREAM}/observations", json={"value": 1000}),
            client.get("/v1/alarms"),
            client.get("/readyz"),
        ):
            assert "Redis does not answer" in problem(response, 503)
            assert response.headers["retry-after"] == "1"
        assert client.get("/healthz").is_success
        valkey.start()
        assert client.get("/readyz").is_success
        alarms = post_batch(client, STREAM, values[90:], 90).json()["alarms"]
    assert without_ids(alarms) == offline_alarms(values)


def test_a_full_redis_stores_neither_the_observation_nor_its_alarm(valkey):
    values = shifting_counts()
    with serving(valkey) as client:
        client.put(STREAM, json=CONFIG)
        valkey.client.config_set("maxmemory", 1)
        assert "out of memory" in problem(post_batch(client, STREAM, values), 503)
        assert client.get(STREAM).json()["count"] == 0
        assert client.get("/v1/alarms").json()["items"] == []
        valkey.client.config_set("maxmemory", 0)
        valkey.client.script_flush()
        alarms = post_batch(client, STREAM, values).json()["alarms"]
    assert without_ids(alarms) == offline_alarms(values)


def test_a_damaged_snapshot_affects_only_its_stream(valkey):
    with serving(valkey, cached_streams=1) as client:
        client.put(STREAM)
        client.put("/v1/streams/sound")
        valkey.client.set(keys.of_stream("orders").snapshot, b"rubble")
        assert "'orders' cannot be restored" in problem(client.get(STREAM), 500)
        assert client.post("/v1/streams/sound/observations", json={"value": 1}).is_success
        assert len(client.get("/v1/streams").json()["items"]) == 2
        assert client.delete(STREAM).is_success
        assert client.put(STREAM).status_code == 201


def test_data_of_a_newer_release_is_refused_at_start(valkey):
    async def start():
        async with running(Settings(redis_url=valkey.url)):
            pass

    valkey.client.set(keys.FORMAT_KEY, keys.FORMAT + 1)
    with pytest.raises(FormatError, match=f"format {keys.FORMAT + 1}, but this release"):
        asyncio.run(start())
