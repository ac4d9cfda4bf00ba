"""One Chromium and one store for all the dashboard's tests, and a page that is always watched."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.browsing import KEYS
from tests.service.harness import Valkey, serving

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="package")
def store():
    with Valkey() as valkey:
        yield valkey


@pytest.fixture(scope="package")
def client(store):
    with serving(store, webhook_retry_delays=[600]) as client:
        yield client


@pytest.fixture(scope="package")
def locked_client(store):
    """Of a second worker on the same store, which asks for API keys."""
    with serving(store, api_keys=[f"{role}:{key}" for role, key in KEYS.items()]) as client:
        yield client


@pytest.fixture(scope="package")
def browser(client):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=30_000)  # It only keeps a failure from hanging.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser.new_context(base_url=str(client.base_url))
        browser.close()


@pytest.fixture
def page(browser):
    """A tab that fails its test on an error, a breach of the policy, or a request elsewhere."""
    page = browser.new_page()
    faults, page.requested = [], []

    def heard(message):
        # Chromium logs each refusal by the API, which the page is there to handle.
        refusal = "Failed to load resource" in message.text and "/v1/" in message.location["url"]
        if message.type in ("error", "warning") and not refusal:
            faults.append(message.text)

    def asked(request):
        page.requested.append(request.url)
        own = request.url if request.is_navigation_request() else page.url
        if request.url.split("/")[:3] != own.split("/")[:3] and request.url[:5] != "data:":
            faults.append(f"a request to {request.url}")

    page.on("console", heard)
    page.on("request", asked)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield page
    page.close()
    assert not faults
