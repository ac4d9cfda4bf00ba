"""One Valkey and one worker that tests share, and a Valkey for a test that needs its own."""

from uuid import uuid4

import pytest

from tests.support.servers import PUBLIC_URL, Valkey, serving
from tests.support.streams import CONFIG


@pytest.fixture(scope="session")
def shared_valkey():
    with Valkey() as valkey:
        yield valkey


@pytest.fixture(scope="session")
def client(shared_valkey):
    with serving(shared_valkey, webhook_retry_delays=[0.01, 0.01]) as client:
        yield client


@pytest.fixture
def valkey():
    with Valkey() as valkey:
        yield valkey


@pytest.fixture
def stream(client):
    """The path of a new, empty stream."""
    path = f"/v1/streams/{uuid4().hex}"
    assert client.put(path, json=CONFIG).status_code == 201
    return path


@pytest.fixture(scope="session")
def service():
    """A worker with a store of its own, whose links lead to `PUBLIC_URL`."""
    with Valkey() as valkey, serving(valkey, public_url=f"{PUBLIC_URL}/") as client:
        yield client
