"""Each test that takes `release` runs once for each line of releases.txt."""

import pytest

from tests.compat.installations import RELEASES, install


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request):
    return install(request.param)
