"""A real service, and a client that reaches it through a proxy which can be told to fail."""

from uuid import uuid4

import pytest

from shiftwatch_service.client import Client, backoff, mixed
from tests.support.proxy import Proxy
from tests.support.servers import Valkey, serving
from tests.support.streams import CONFIG


@pytest.fixture(scope="session")
def service():
    with Valkey() as valkey, serving(valkey) as http:
        yield http


@pytest.fixture(scope="session")
def direct(service):
    with Client(str(service.base_url)) as client:
        yield client


@pytest.fixture
def proxy(service):
    with Proxy(service) as proxy:
        yield proxy


@pytest.fixture
def proxied(proxy, monkeypatch):
    monkeypatch.setattr(backoff, "FIRST_PAUSE", 0.001)
    monkeypatch.setattr(mixed, "_ASKED_PAUSE", 0.0)
    with Client(proxy.url) as client:
        yield client


@pytest.fixture
def new_stream(direct):
    return lambda config=CONFIG: direct.create_stream(uuid4().hex, config).id


@pytest.fixture
def stream(new_stream):
    return new_stream()


@pytest.fixture
def stored(direct):
    return lambda stream: [step.value for step in direct.steps(stream)]
