"""The contract that every webhook format keeps, and what Slack and Alertmanager need beyond it."""

import html
import json
import re
import socket
from datetime import UTC, datetime, timedelta
from typing import get_args

import jsonschema_rs
import pytest
import standardwebhooks
from pydantic import ValidationError

from shiftwatch_service.delivery.formats import FORMATS, body_of
from shiftwatch_service.delivery.test_event import make_test_event
from shiftwatch_service.schemas import webhooks as webhook_resources
from shiftwatch_service.schemas.streams import Event, EventType
from shiftwatch_service.settings import Settings
from tests.support import programs
from tests.support.receiver import Receiver
from tests.support.servers import PUBLIC_URL
from tests.support.streams import CONFIG, post_batch, shifting_counts
from tests.support.waiting import eventually

TYPES = [*get_args(EventType), "webhook.test"]
SPACE = "\u200b"
UNDATED = {"time": None, "change_time": None}
AWKWARD = {
    "stream": ("a@here:x:_b_.example.com,k=v+" * 7)[:200],
    "summary": '<!channel> & "q" \\ \n é 😀 ' * 400,
}


def event(type="alarm.raised", age=timedelta(0), **alarm):
    example = make_test_event()
    changes = {"timestamp": example.timestamp - age, "data": example.data.model_copy(update=alarm)}
    if type == "webhook.test":
        return example.model_copy(update=changes)
    return Event(type=type, **changes)


def body(format, event):
    return json.loads(body_of(format, event, PUBLIC_URL, datetime.now(UTC)))


def test_every_format_that_can_be_registered_can_be_sent():
    assert set(FORMATS) == set(get_args(webhook_resources.WebhookFormat))


@pytest.mark.parametrize("format", FORMATS)
class TestContract:
    @pytest.mark.parametrize("type", TYPES)
    @pytest.mark.parametrize("alarm", [{}, UNDATED, AWKWARD], ids=["plain", "undated", "awkward"])
    def test_a_body_fits_its_published_schema(self, format, type, alarm):
        schema = FORMATS[format].payload.model_json_schema()
        jsonschema_rs.validate(schema, body(format, event(type, **alarm)))

    @pytest.mark.parametrize("type", TYPES)
    def test_a_body_says_which_stream_changed_and_how(self, format, type):
        text = json.dumps(body(format, event(type, stream="orders", summary="It doubled.")))
        assert "orders" in text
        assert "It doubled." in text

    def test_the_types_of_event_can_be_told_apart(self, format):
        first = event()
        events = [first.model_copy(update={"type": type}) for type in TYPES]
        assert len({body_of(format, each, PUBLIC_URL, first.timestamp) for each in events}) == 3

    def test_the_payload_is_described_with_a_valid_example(self, format):
        schema = FORMATS[format].payload.model_json_schema()
        (example,) = schema["examples"]
        jsonschema_rs.validate(schema, example)
        assert schema["description"]
        assert all(field["description"] for field in schema.get("properties", {}).values())

    def test_every_type_arrives_signed(self, format, service):
        stream = f"signed-{format}"
        service.put(f"/v1/streams/{stream}", json=CONFIG)
        with Receiver() as receiver:
            hook = register(service, receiver.url, format, stream)
            post_batch(service, f"/v1/streams/{stream}", shifting_counts(length=130))
            service.post(f"/v1/webhooks/{hook['id']}/test")
            log = delivered(service, hook, 3)
        assert sorted(delivery["event"]["type"] for delivery in log) == TYPES
        for request in receiver.wait_for(3):
            sent = standardwebhooks.Webhook(hook["secret"]).verify(request.body, request.headers)
            FORMATS[format].payload.model_validate(sent)


def register(service, url, format, stream):
    new = {"url": url, "format": format, "streams": [stream], "events": TYPES[:2]}
    return service.post("/v1/webhooks", json=new).raise_for_status().json()


def delivered(service, hook, count):
    def log():
        items = service.get(f"/v1/webhooks/{hook['id']}/deliveries").json()["items"]
        return [item["state"] for item in items] == ["delivered"] * count and items

    return eventually(log)


@pytest.mark.parametrize("type", TYPES)
def test_the_standard_body_is_the_event(type):
    sent = event(type)
    assert body_of("standard", sent, PUBLIC_URL, sent.timestamp) == sent.model_dump_json()


def test_slack_shows_severity_and_tells_a_recovery_from_a_change():
    critical = body("slack", event(stream="orders", severity="critical", relative_change=-0.453))
    assert critical["text"].startswith("Critical change in orders")
    assert "*Severity* critical, -45%" in critical["blocks"][-1]["text"]["text"]
    recovery = body("slack", event(stream="orders", recovers=1234))
    assert recovery["text"].startswith("Back to normal in orders")
    details = recovery["blocks"][-1]["text"]["text"]
    assert ("1,234" in details, "Severity" in details) == (True, False)


def test_alertmanager_gets_severity_and_recoveries_without_new_labels():
    (alert,) = body("alertmanager", event(severity="critical", recovers=12))
    assert alert["labels"].keys() == {"alertname", "stream", "alarm_id"}
    assert [alert["annotations"][name] for name in ("severity", "recovers")] == ["critical", "12"]


@pytest.mark.parametrize("name", ["Webhook", "WebhookWithSecret", "NewSecret", "Delivery"])
def test_the_routes_examples_are_valid(name):
    model = getattr(webhook_resources, name)
    (example,) = model.model_json_schema()["examples"]
    assert model.model_validate(example).model_dump(mode="json", exclude_none=True) == example


@pytest.mark.parametrize(
    "words",
    [
        "<!channel> <!here|here> <@U012AB3CD> <!subteam^S012> <#C012AB3CD>",
        "@channel @everyone @ada #general",
        "<https://example.org|click> https://example.org www.example.org ada@example.org",
        "&lt;!channel&gt; *bold* _slanted_ :tada: mailto:ada http://192.0.2.7",
    ],
)
def test_users_text_mentions_and_links_nothing_in_slack(words):
    message = body("slack", event(stream="ops@here:x:example.org", summary=words))
    headline, summary, details = (block["text"] for block in message["blocks"])
    for text in (message["text"], headline["text"], summary["text"]):
        assert not re.search(r"[<>]|@\w", text)
    assert not re.search(r"#\w|://|\w[.:][a-z]", message["text"])
    assert message["mrkdwn"] is False
    assert [(part["type"], part["emoji"]) for part in (headline, summary)] == [
        ("plain_text", False)
    ] * 2
    assert html.unescape(summary["text"]).replace(SPACE, "") == words
    page = f"{PUBLIC_URL}/#/streams/ops%40here%3Ax%3Aexample.org"
    assert re.findall(r"<([^|>]*)", details["text"]) == [page]
    assert "example.org" not in details["text"].replace(page, "")


@pytest.mark.parametrize("filler", ["x", "&", "😀", "@"])
@pytest.mark.parametrize("offset", range(5))
def test_long_text_is_cut_to_slacks_limits(filler, offset):
    message = body("slack", event(stream="s" * 200, summary="y" * offset + filler * 4000))
    headline, summary, _ = (block["text"]["text"] for block in message["blocks"])
    for text, limit in [(headline, 150), (summary, 3000), (message["text"], 3000)]:
        assert limit - 5 <= len(text.encode("utf-16-le")) / 2 <= limit
        assert text.endswith("…")
        assert "&" not in text.replace("&amp;", "")


@pytest.fixture(scope="module")
def alertmanager(tmp_path_factory):
    with programs.alertmanager(tmp_path_factory.mktemp("alertmanager")) as program:
        yield program


def firing(alertmanager, stream):
    """Alertmanager lists no alert that has ended."""
    return alertmanager.http.get("/api/v2/alerts", params={"filter": f'stream="{stream}"'}).json()


def test_two_alarms_on_old_data_fire_as_two_alerts_and_are_refined(service, alertmanager):
    path = "/v1/streams/shop:orders@eu"
    service.put(path, json=CONFIG)
    hook = register(service, f"{alertmanager.url}/api/v2/alerts", "alertmanager", "shop:orders@eu")
    start = datetime(2020, 1, 1, tzinfo=UTC)
    batch = [
        {"value": value, "time": (start + timedelta(minutes=index)).isoformat()}
        for index, value in enumerate(shifting_counts((5, 25, 5), length=130))
    ]
    service.post(f"{path}/observations/batch", json={"observations": batch}).raise_for_status()
    delivered(service, hook, 4)
    alarms = service.get(f"{path}/alarms").json()["items"]
    alerts = firing(alertmanager, "shop:orders@eu")
    assert len(alerts) == 2
    assert {alert["labels"]["alarm_id"]: alert["annotations"]["summary"] for alert in alerts} == {
        alarm["id"]: alarm["summary"] for alarm in alarms
    }
    for alert in alerts:
        assert alert["annotations"]["event"] == "alarm.refined"
        assert "Changed at 2020-01-01" in alert["annotations"]["description"]
        assert alert["generatorURL"] == f"{PUBLIC_URL}/#/streams/shop%3Aorders%40eu"


@pytest.mark.parametrize("type", TYPES)
@pytest.mark.parametrize("hours", [-2, 0, 20])
def test_an_event_fires_however_late_it_is_delivered(alertmanager, type, hours):
    stream = f"late{hours}.{type}"
    sent = body("alertmanager", event(type, timedelta(hours=hours), stream=stream))
    alertmanager.http.post("/api/v2/alerts", json=sent).raise_for_status()
    (alert,) = firing(alertmanager, stream)
    starts, ends = (datetime.fromisoformat(alert[name]) for name in ("startsAt", "endsAt"))
    assert starts <= datetime.now(UTC) < ends <= datetime.now(UTC) + timedelta(hours=1)


def test_a_refinement_that_changes_everything_else_is_the_same_alert(alertmanager):
    other = {"kind": "spread", "direction": "down", "change_index": 7, "summary": "Now wider."}
    for sent in (event(stream="same"), event("alarm.refined", stream="same", **other)):
        alertmanager.http.post("/api/v2/alerts", json=body("alertmanager", sent)).raise_for_status()
    (alert,) = firing(alertmanager, "same")
    assert alert["annotations"]["summary"] == "Now wider."


@pytest.mark.parametrize(
    ("settings", "base"),
    [
        ({"host": "localhost", "port": 81}, "http://localhost:81"),
        ({"host": "::1"}, "http://[::1]:8000"),
        ({"host": "0.0.0.0"}, f"http://{socket.gethostname()}:8000"),
        ({"public_url": "https://[2001:db8::7]:8443/a/"}, "https://[2001:db8::7]:8443/a"),
    ],
)
def test_links_begin_with_the_public_address(settings, base):
    assert Settings(**settings).link_base == base


@pytest.mark.parametrize(
    "url", ["example.com", "ftp://a", "http://", "http://u:secret@a", "http://a/?b", "http://a/|>"]
)
def test_a_public_url_that_cannot_begin_a_link_is_refused(url):
    with pytest.raises(ValidationError, match="write it like https://") as refusal:
        Settings(public_url=url)
    assert "secret" not in str(refusal.value)
