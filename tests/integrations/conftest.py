"""One worker that these tests share."""

import pytest

from tests.service.harness import Valkey, serving

PUBLIC_URL = "https://watch.example.com/shiftwatch"


@pytest.fixture(scope="session")
def service():
    with Valkey() as valkey, serving(valkey, public_url=f"{PUBLIC_URL}/") as client:
        yield client
