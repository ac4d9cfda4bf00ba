"""The dashboard's files are served safely, small and cacheable."""

import re
import subprocess
import sys

import pytest

from tests.support.streams import problem


@pytest.mark.parametrize("path", ["/", "/static/main.js", "/static/icon.svg"])
def test_files_need_no_key_and_come_under_a_strict_policy(locked_client, path):
    response = locked_client.get(path)
    assert response.status_code == 200
    policy = response.headers["content-security-policy"]
    assert set(re.findall(r" ([^ ;]+)(?:;|$)", policy)) == {"'self'", "'none'"}
    assert "unsafe" not in policy
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert response.headers["x-content-type-options"] == "nosniff"


def test_the_chart_library_is_compressed_and_cached(client):
    response = client.get("/static/plotly.js")
    assert response.headers["content-type"].startswith("text/javascript")
    assert response.num_bytes_downloaded < len(response.content) / 2
    assert "max-age" in response.headers["cache-control"]
    again = client.get("/static/plotly.js", headers={"if-none-match": response.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize("accepted", ["identity", "br, gzip;q=0"])
def test_a_client_that_takes_no_gzip_gets_none(client, accepted):
    response = client.get("/static/main.js", headers={"accept-encoding": accepted})
    assert "content-encoding" not in response.headers
    assert response.text == client.get("/static/main.js").text


@pytest.mark.parametrize("name", ["missing.js", "..%2Fassets.py", "%2E%2E", "main.js%00"])
def test_only_the_dashboards_own_files_are_served(client, name):
    assert problem(client.get(f"/static/{name}"), 404)


def test_plotly_is_read_without_being_imported():
    code = (
        "import sys; from shiftwatch_service.dashboard import assets; "
        "assert 'plotly.js v' in assets.source('plotly.js'); assert 'plotly' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
