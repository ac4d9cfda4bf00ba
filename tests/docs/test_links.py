"""The manual's links lead somewhere, and so do the paths that it and the code name."""

import re

import pytest

from tests.docs.pages import PAGES, ROOT, links, prose, sections

FOLDERS = ("benchmarks", "core", "service", "tests")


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


@pytest.mark.parametrize("page", PAGES)
def test_the_files_and_benchmarks_that_a_page_names_exist(page):
    text = prose(PAGES[page])
    paths = re.findall(rf"`((?:{'|'.join(FOLDERS)})/[\w./-]*)`", text)
    modules = re.findall(r"\bbenchmarks(?:\.(?!md\b)[a-z_]+)+", text)
    paths += [module.replace(".", "/") + ".py" for module in modules]
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_pages_that_the_code_names_exist():
    named = {
        page
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*.py")
        for page in re.findall(r"\bdocs/[\w/-]+\.md", path.read_text(encoding="utf-8"))
    }
    assert named - PAGES.keys() == set()
