"""The manual's links lead somewhere."""

import pytest

from tests.docs.pages import PAGES, links, prose, sections


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_resolve(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(PAGES[page], prose(PAGES[page]))
        if not target.exists() or (anchor and anchor not in sections(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    readme = PAGES["README.md"]
    reached = {target for target, _ in links(readme, prose(readme))}
    assert set(PAGES.values()) - reached == {readme}
