"""The overview and the newest alarms: what a dashboard polls."""

from datetime import UTC, datetime, timedelta

import pytest

from shiftwatch_service.store import keys
from tests.support.servers import Valkey, serving
from tests.support.streams import CONFIG, post_batch, shifting_counts


@pytest.fixture(scope="module")
def store():
    with Valkey() as valkey:
        yield valkey


@pytest.fixture(scope="module")
def api(store):
    with serving(store) as client:
        yield client


def glance(api, name):
    (item,) = api.get("/v1/overview", params={"search": name}).json()["items"]
    return item


def test_a_search_ignores_case_takes_its_text_as_it_is_and_is_paged(api, store):
    # Ids alone, enough for the search to read each shard in several chunks.
    with store.client.pipeline(transaction=False) as pipeline:
        for number in range(20_000):
            pipeline.zadd(keys.of_stream(f"a{number}").directory, {f"a{number}": 0})
        pipeline.execute()
    wanted = [f"eu.Orders-{number}" for number in range(7)]
    for name in (*wanted, "euXorders"):
        api.put(f"/v1/streams/{name}")
    found, page = [], {"next": ""}
    while page["next"] is not None:
        query = {"search": "U.ORDERS", "limit": 3, "after": page["next"]}
        page = api.get("/v1/overview", params=query).json()
        found += [item["id"] for item in page["items"]]
    assert found == wanted
    assert page["total"] >= 20_008


def test_a_glance_has_the_latest_values_the_last_alarm_and_the_progress(api):
    stream, values = "/v1/streams/glanced", shifting_counts()
    api.put(stream, json=CONFIG)
    post_batch(api, stream, [*values[:15], None])
    assert glance(api, "glanced")["progress"] == 15 / 60
    assert glance(api, "glanced")["recent"] == [*values[:15], None]
    post_batch(api, stream, values[16:], 16)
    item = glance(api, "glanced")
    assert (item["recent"], item["progress"]) == (values[-60:], None)
    assert item["last_alarm"] == api.get(f"{stream}/alarms").json()["items"][-1]
    api.post(f"{stream}/reset", json={"from_index": 170})
    assert glance(api, "glanced")["progress"] == 30 / 60


@pytest.mark.parametrize(
    ("step", "age", "silent"),
    [(600, 2400, False), (600, 3600, True), (1, 10, False), (1, 90, True)],
)
def test_a_stream_is_silent_after_five_of_its_own_steps(api, step, age, silent):
    name, last = f"paced-{step}-{age}", datetime.now(UTC) - timedelta(seconds=age)
    times = [last - timedelta(seconds=step * back) for back in range(9, -1, -1)]
    api.put(f"/v1/streams/{name}")
    batch = [{"value": [1, 2], "time": time.isoformat()} for time in times]
    api.post(f"/v1/streams/{name}/observations/batch", json={"observations": batch})
    assert (glance(api, name)["silent"], glance(api, name)["recent"]) == (silent, [1] * 10)


def test_a_damaged_stream_is_still_in_the_overview(api, store):
    api.put("/v1/streams/broken")
    store.client.set(keys.of_stream("broken").log, "rubble")
    assert glance(api, "broken")["recent"] == []


def test_the_newest_alarms_end_the_feed_and_polling_goes_on_from_them(api):
    def raise_alarm(name):
        api.put(f"/v1/streams/{name}", json=CONFIG)
        return post_batch(api, f"/v1/streams/{name}", shifting_counts()[:120]).json()["alarms"]

    for number in range(4):
        raise_alarm(f"loud-{number}")
    everything = api.get("/v1/alarms").json()
    newest = api.get("/v1/alarms", params={"latest": True, "limit": 3}).json()
    assert newest == {"items": everything["items"][-3:], "next": everything["next"]}
    raised = raise_alarm("loud-later")
    later = api.get("/v1/alarms", params={"latest": True, "after": newest["next"]}).json()
    assert later["items"] == raised != []
