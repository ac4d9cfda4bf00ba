"""A release writes a data directory, an export and snapshots, and the current code opens them."""

import json
from dataclasses import asdict
from types import SimpleNamespace

import pytest
from standardwebhooks import Webhook

from shiftwatch import Monitor
from tests.compat.cases import CASES
from tests.compat.comparison import differences
from tests.compat.installations import CURRENT
from tests.compat.write_snapshots import describe, feed
from tests.support.receiver import Receiver
from tests.support.waiting import eventually

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("compat")]

ROUNDING = 1e-6  # A release has its own numpy, and a kernel may add in another order.
RETRIES = 1000
# What a status says of the observations to come, which a default stream may treat in a new way.
OUTLOOK = ("remaining", "baseline", "statistic", "threshold", "promise", "notes")
WEBHOOK_SETTINGS = ("id", "url", "streams", "events", "format", "created_at", "state")


def get(http, path, **params):
    return http.get(path, params=params).raise_for_status().json()


def post(http, path, body=None):
    return http.post(path, json=body).raise_for_status().json()


def read_store(http):
    streams = {
        name: {
            "status": get(http, f"/v1/streams/{name}"),
            "steps": get(http, f"/v1/streams/{name}/observations", limit=10_000)["items"],
            "alarms": get(http, f"/v1/streams/{name}/alarms")["items"],
        }
        for name in CASES
    }
    return SimpleNamespace(
        streams=streams,
        listed={stream["id"]: stream for stream in get(http, "/v1/streams")["items"]},
        feed=get(http, "/v1/alarms")["items"],
        webhooks=get(http, "/v1/webhooks")["items"],
    )


def read_deliveries(http, webhook):
    log = get(http, f"/v1/webhooks/{webhook['id']}/deliveries")["items"]
    return {delivery["id"]: delivery for delivery in log}


def fill(http, name, case):
    """The last observations go singly, so that the log runs ahead of the stored snapshot."""
    path = f"/v1/streams/{name}"
    http.put(path, json=case.config).raise_for_status()
    post(http, f"{path}/observations/batch", {"observations": case.past[:-3]})
    for row in case.past[-3:]:
        post(http, f"{path}/observations", row)


@pytest.fixture(scope="module")
def snapshots(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("snapshots")
    cases = {name: asdict(case) for name, case in CASES.items()}
    (folder / "cases.json").write_text(json.dumps(cases))
    return SimpleNamespace(folder=folder, monitors=release.script("write_snapshots.py", folder))


@pytest.fixture(scope="module")
def old(release, tmp_path_factory):
    """What the release stored, while its webhook's receiver was failing."""

    def all_queued():
        deliveries = read_deliveries(http, webhook)
        was_tried = any(delivery["attempts"] for delivery in deliveries.values())
        return was_tried and len(deliveries) == len(store.feed) and deliveries

    folder = tmp_path_factory.mktemp("old")
    data_dir, export = folder / "data", folder / "export.jsonl.gz"
    with Receiver(*[503] * 100 * RETRIES) as receiver:
        with release.serving(data_dir, webhook_retry_delays=",".join("2" * RETRIES)) as http:
            webhook = post(http, "/v1/webhooks", {"url": receiver.url})
            for name, case in CASES.items():
                fill(http, name, case)
            store = read_store(http)
            deliveries = eventually(all_queued)
            cursor = get(http, "/v1/alarms", limit=2)["next"]
            unread = get(http, "/v1/alarms", after=cursor)["items"]
        release.command("export", export, "--data-dir", data_dir, "--webhooks")
        receiver.statuses.clear()
        receiver.requests.clear()
        yield SimpleNamespace(
            **vars(store),
            data_dir=data_dir,
            export=export,
            receiver=receiver,
            webhook=webhook,
            deliveries=deliveries,
            cursor=cursor,
            unread=unread,
        )


def opened(data_dir, cursor=None):
    """The current server, and all that it showed before any test sent it an observation."""
    with CURRENT.serving(data_dir) as http:
        unread = get(http, "/v1/alarms", after=cursor)["items"] if cursor else None
        yield SimpleNamespace(**vars(read_store(http)), unread=unread, http=http)


@pytest.fixture(scope="module")
def upgraded(old):
    yield from opened(old.data_dir, old.cursor)


@pytest.fixture(scope="module")
def imported(old, tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("new") / "data"
    CURRENT.command("import", old.export, "--data-dir", data_dir, "--webhooks")
    yield from opened(data_dir)


@pytest.fixture(params=["upgraded", "imported"])
def new(request, old):
    return request.getfixturevalue(request.param)


def assert_same_status(case, released, current):
    if case.is_default:
        assert released.keys() <= current.keys()
        released = {name: value for name, value in released.items() if name not in OUTLOOK}
    assert differences(released, current, ROUNDING) == []


def assert_goes_on(case, released_steps, steps):
    if not case.is_default:
        assert differences(released_steps, steps, ROUNDING) == []
        return
    start = len(case.past)
    assert [step["index"] for step in steps] == list(range(start, start + len(steps)))
    assert steps[0]["phase"] == case.phase
    if case.phase == "monitoring":
        assert None not in (steps[0]["expected"], steps[0]["statistic"], steps[0]["threshold"])
    alarms = [step["alarm"] for step in steps[len(case.quiet) :] if step["alarm"]]
    assert alarms, "the jump raised no alarm"
    assert alarms[0]["direction"] == "up"
    assert abs(alarms[0]["change_index"] - start - len(case.quiet)) <= 3


def received(old, delivery):
    """The event that came with this `webhook-id`, if it is signed with the release's secret."""
    (request, *_) = eventually(
        lambda: [r for r in old.receiver.requests if r.headers["webhook-id"] == delivery], 120
    )
    return Webhook(old.webhook["secret"]).verify(request.body, request.headers)


@pytest.mark.parametrize("name", CASES)
def test_the_release_stored_what_the_case_is_meant_to_cover(old, snapshots, name):
    case, stream = CASES[name], old.streams[name]
    assert (stream["status"]["count"], stream["status"]["phase"]) == (len(case.past), case.phase)
    assert len(stream["steps"]) >= min(len(case.past), 1000)
    assert stream["alarms"] or not case.has_alarmed
    alarms_later = any(step["alarm"] for step in snapshots.monitors[name]["future"])
    assert alarms_later == (case.phase != "stopped")


@pytest.mark.parametrize("name", CASES)
def test_a_snapshot_opens_and_goes_on(snapshots, name):
    case, released = CASES[name], snapshots.monitors[name]
    monitor = Monitor.from_bytes((snapshots.folder / f"{name}.bin").read_bytes())
    assert_same_status(case, released["status"], describe(monitor))
    saved_again = Monitor.from_bytes(monitor.to_bytes())
    steps = feed(monitor, case.quiet + case.jump)
    assert_goes_on(case, released["future"], steps)
    assert feed(saved_again, case.quiet + case.jump) == steps


@pytest.mark.parametrize("name", CASES)
def test_a_stream_keeps_its_past(old, new, name):
    released, current = old.streams[name], new.streams[name]
    assert differences(released["steps"], current["steps"]) == []
    assert differences(released["alarms"], current["alarms"]) == []
    assert_same_status(CASES[name], released["status"], current["status"])
    assert_same_status(CASES[name], old.listed[name], new.listed[name])


@pytest.mark.parametrize("name", CASES)
def test_a_stream_goes_on(snapshots, new, name):
    case, path = CASES[name], f"/v1/streams/{name}/observations"
    last = len(case.past) - 1
    assert post(new.http, path, case.past[-1] | {"index": last})["duplicate"]
    post(new.http, path, case.quiet[0])
    post(new.http, f"{path}/batch", {"observations": case.quiet[1:] + case.jump})
    steps = get(new.http, path, after=last, limit=10_000)["items"]
    assert len(steps) == len(case.quiet + case.jump)
    assert_goes_on(case, snapshots.monitors[name]["future"], steps)


def test_the_alarm_feed_is_whole_and_a_reader_keeps_its_place(old, upgraded):
    assert 0 < len(old.unread) < len(old.feed)
    assert differences(old.feed, upgraded.feed) == []
    assert differences(old.unread, upgraded.unread) == []


def test_a_webhook_keeps_its_settings_and_its_secret(old, new):
    settings = [{name: webhook[name] for name in WEBHOOK_SETTINGS} for webhook in old.webhooks]
    assert differences(settings, new.webhooks) == []
    delivery = post(new.http, f"/v1/webhooks/{old.webhook['id']}/test")
    assert received(old, delivery["id"])["type"] == "webhook.test"


def test_pending_deliveries_are_delivered(old, upgraded):
    def all_delivered():
        log = read_deliveries(upgraded.http, old.webhook)
        return all(log[name]["state"] == "delivered" for name in old.deliveries) and log

    assert {delivery["state"] for delivery in old.deliveries.values()} == {"pending"}
    for name, delivery in old.deliveries.items():
        assert differences(delivery["event"], received(old, name)) == []
    log = eventually(all_delivered)
    for name, delivery in old.deliveries.items():
        assert log[name]["queued_at"] == delivery["queued_at"]
        assert log[name]["attempts"] > delivery["attempts"]
