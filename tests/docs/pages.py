"""The manual's pages, with their code blocks, sections and links."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
BLOCK = re.compile(r"(<!-- not run: .+ -->\n+)?```(\w*)\n((?s:.*?))```")


def blocks(page, *languages):
    """A page's code in these languages, except the blocks that are marked as not run."""
    found = BLOCK.findall(PAGES[page].read_text(encoding="utf-8"))
    return [
        (language, code)
        for excused, language, code in found
        if language in languages and not excused
    ]


def prose(path):
    return BLOCK.sub("", path.read_text(encoding="utf-8"))


def sections(path):
    """The text under each heading, by the anchor that GitHub gives it."""
    _, *parts = re.split(r"^#+ (.*)", prose(path), flags=re.M)
    anchors = [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in parts[::2]]
    assert len(set(anchors)) == len(anchors), f"{path.name} has a heading twice"
    return dict(zip(anchors, parts[1::2], strict=True))


def links(path, text):
    """The file and the anchor of each relative link in some text of the page at `path`."""
    return [
        ((path.parent / name).resolve() if name else path, anchor)
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text)
    ]
