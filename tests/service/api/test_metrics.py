"""/metrics counts what happened, under labels that no client can add to."""

import re
from pathlib import Path

from tests.support.metrics import samples, total
from tests.support.servers import serving
from tests.support.streams import post_batch, shifting_counts

MANUAL = Path(__file__).parents[3] / "docs" / "guides" / "operations.md"


def test_work_is_counted_once(client, stream):
    before = samples(client)
    alarms = post_batch(client, stream, shifting_counts()).json()["alarms"]
    for value in (25, 25, 26):  # New, a retry, and a conflict.
        client.post(f"{stream}/observations", json={"value": value, "index": 200})
    after = samples(client)

    def rise(name, **labels):
        return total(after, name, **labels) - total(before, name, **labels)

    assert rise("observations_total") == 201
    assert rise("alarms_total") == len(alarms) > 0
    assert rise("fit_seconds_count") >= 1
    single = {"method": "POST", "route": "/v1/streams/{id}/observations"}
    assert rise("request_seconds_count", **single, status="200") == 2
    assert rise("request_seconds_count", **single, status="409") == 1
    assert rise("request_seconds_sum", **single) > 0


def test_clients_cannot_add_series(client):
    def series_after(word, method):
        client.get(f"/{word}")
        client.get(f"/v1/streams/{word}?{word}")
        client.request(method, f"/v1/streams/{word}")
        client.get("/metrics")
        found = samples(client)
        return {(s.name, *s.labels.items()) for s in found if s.name.startswith("shiftwatch_req")}

    assert series_after("one", "PURGE") == series_after("another", "PROPFIND")


def test_metrics_answer_while_the_store_is_down(valkey):
    with serving(valkey) as client:
        up = samples(client)
        valkey.kill()
        down = {sample.name: sample.value for sample in samples(client)}
    assert total(up, "store_up") == 1
    assert down["shiftwatch_store_up"] == 0
    assert "shiftwatch_observations_total" in down
    assert "shiftwatch_outbox_lag_seconds" in {sample.name for sample in up} - down.keys()


def test_the_manual_names_exactly_the_metrics_that_there_are(client):
    client.get("/healthz")
    served = set(re.findall(r"^# TYPE (shiftwatch_\w+)", client.get("/metrics").text, re.M))
    named = re.findall(r"\bshiftwatch_(?!service)\w+", MANUAL.read_text())
    assert {re.sub("_(bucket|count|sum)$", "", name) for name in named} == {
        name for name in served if not name.endswith("_created")
    }
