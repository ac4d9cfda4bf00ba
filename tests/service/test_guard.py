"""Webhooks reach only permitted addresses.

Names go to a stub resolver. Vetting opens no connection, and whatever is sent goes to a listener
that the test has opened on loopback.
"""

import asyncio
import shlex
import shutil
import socket
import ssl
import subprocess
from datetime import UTC, datetime
from ipaddress import ip_network

import pytest

from shiftwatch_service.delivery.guard import ForbiddenUrlError, Guard
from shiftwatch_service.delivery.sender import Sender, SendError
from shiftwatch_service.store.resources import Event
from shiftwatch_service.store.webhook_resources import Delivery, WebhookWithSecret
from tests.service.harness import Receiver, offline_alarms, problem, serving, shifting_counts

LOOPBACK = [ip_network("127.0.0.1")]


def resolving(*answers):
    """A resolver that gives each answer in turn, and then knows the name no more."""
    remaining = list(answers)

    async def resolve(host):
        if not remaining:
            raise socket.gaierror("no such name")
        return remaining.pop(0)

    return resolve


@pytest.fixture(scope="module")
def send():
    now = datetime.now(UTC)
    alarm = offline_alarms(shifting_counts())[0] | {"id": "alarm_1", "stream": "orders"}
    delivery = Delivery(id="msg_1", event=Event(type="alarm.raised", timestamp=now, data=alarm))

    def send(guard, url, timeout=30):
        webhook = WebhookWithSecret(
            id="hook_1",
            url=url,
            streams=None,
            format="standard",
            events=["alarm.raised"],
            created_at=now,
            secret="a2V5",
        )
        asyncio.run(Sender(guard, timeout).send(webhook, delivery))

    return send


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.9", "192.168.1.9", "169.254.7.7"),
        *("100.64.0.9", "224.0.0.9", "255.255.255.255", "::", "::1", "fe80::9", "fd00::9"),
        *("fec0::9", "ff0e::9", "::ffff:127.0.0.1", "::10.1.2.3", "64:ff9b::a01:203"),
        "2002:a01:203::",
    ],
)
def test_a_private_address_is_refused_however_it_is_named(address):
    literal = f"[{address}]" if ":" in address else address
    for host in (literal, "hooks.test"):
        guard = Guard([], resolving([address]))
        with pytest.raises(ForbiddenUrlError, match="SHIFTWATCH_WEBHOOK_ALLOW"):
            asyncio.run(guard.vet(f"http://{host}/"))


def test_public_and_listed_addresses_pass_but_not_beside_a_private_one():
    passing = ["11.0.0.9", "2600::9", "10.1.2.3", "::ffff:10.1.2.3"]
    guard = Guard([ip_network("10.1.0.0/16")], resolving(passing, [*passing, "10.2.0.9"]))
    asyncio.run(guard.vet("https://hooks.test/"))
    with pytest.raises(ForbiddenUrlError, match=r"leads to 10\.2\.0\.9"):
        asyncio.run(guard.vet("https://hooks.test/"))


@pytest.mark.parametrize(
    "url",
    ["", "hooks.test", "ftp://hooks.test", "http://", "http://a:b@hooks.test", "http://a:99999"],
)
def test_a_url_of_the_wrong_form_is_refused(url):
    with pytest.raises(ForbiddenUrlError, match="the url"):
        asyncio.run(Guard([], resolving()).vet(url))


def test_registration_refuses_loopback_by_default(valkey):
    with serving(valkey, webhook_allow="") as client, Receiver() as receiver:
        response = client.post("/v1/webhooks", json={"url": receiver.url})
        assert "127.0.0.1 is not a public address" in problem(response, 422)
        assert client.get("/v1/webhooks").json()["items"] == []


def test_a_name_that_turns_private_after_registration_is_not_connected_to(send):
    with Receiver() as receiver:
        url = f"http://hooks.test:{receiver.server_port}/"
        asyncio.run(Guard([], resolving()).vet(url))
        with pytest.raises(SendError, match="not a public address"):
            send(Guard([], resolving(["127.0.0.1"])), url)
    assert receiver.requests == []


def test_the_checked_address_is_used_with_no_second_lookup_and_no_proxy(send, monkeypatch):
    with Receiver() as receiver, Receiver() as proxy:
        for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, proxy.url)
        host = f"hooks.test:{receiver.server_port}"
        send(Guard(LOOPBACK, resolving(["127.0.0.1"])), f"http://{host}/in?token=1")
    assert [(got.headers["host"], got.path) for got in receiver.requests] == [(host, "/in?token=1")]
    assert proxy.requests == []


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_the_certificate_is_checked_against_the_name(send, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = shlex.split("openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=hooks.test -addext")
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*command, "subjectAltName=DNS:hooks.test", *files], check=True)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    receiver = Receiver()
    receiver.socket = context.wrap_socket(receiver.socket, server_side=True)
    guard = Guard(LOOPBACK, resolving(["127.0.0.1"], ["127.0.0.1"]))
    with receiver:
        send(guard, f"https://hooks.test:{receiver.server_port}/")
        with pytest.raises(SendError, match="Hostname mismatch"):
            send(guard, f"https://other.test:{receiver.server_port}/")
    assert len(receiver.requests) == 1


def test_a_redirect_is_a_failure_and_is_not_followed(send):
    with (
        Receiver() as target,
        Receiver(307, location=target.url) as receiver,
        pytest.raises(SendError, match="redirects are not followed"),
    ):
        send(Guard(LOOPBACK, resolving()), receiver.url)
    assert target.requests == []


def test_silence_and_an_unknown_name_are_failures_that_say_so(send):
    guard = Guard(LOOPBACK, resolving())
    with Receiver(None) as receiver, pytest.raises(SendError, match=r"no answer within 0\.2 s"):
        send(guard, receiver.url, timeout=0.2)
    with pytest.raises(SendError, match="no such name"):
        send(guard, "http://hooks.test/")
