"""Every public name, argument, flag, setting, route and field of a release is still there."""

import pytest

from tests.compat.comparison import breaks
from tests.compat.describe_interface import PARTS
from tests.compat.installations import CURRENT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("compat")]


@pytest.fixture(scope="module")
def released(release):
    return release.script("describe_interface.py")


@pytest.fixture(scope="module")
def current():
    return CURRENT.script("describe_interface.py")


@pytest.mark.parametrize("part", PARTS)
def test_nothing_of_the_interface_is_lost(released, current, part):
    assert released[part]
    assert breaks(released[part], current[part]) == []
