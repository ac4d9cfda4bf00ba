"""Reads the files that a browser needs: our own, and the chart library from its wheel."""

import gzip
import json
import re
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from threading import Lock

CHART_LIBRARY = "plotly.js"

_FOLDER = Path(__file__).with_name("static")
# Not `mimetypes`, whose answer for .js depends on the machine; a module must have the right one.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_loading = Lock()  # So that browsers that ask at once do not each compress the library.


@dataclass(frozen=True)
class Asset:
    """A file, ready to be sent."""

    media_type: str
    plain: bytes
    gzipped: bytes
    digest: str


def find(name: str) -> Asset | None:
    """The file of that name, if there is one. This blocks, the first time for a while."""
    if name not in _names():
        return None
    with _loading:
        return _load(name)


def source(name: str) -> str:
    """A file's text."""
    return _chart_library() if name == CHART_LIBRARY else (_FOLDER / name).read_text("utf-8")


@cache
def _names() -> frozenset[str]:
    own = (path.name for path in _FOLDER.iterdir() if path.suffix in _MEDIA_TYPES)
    return frozenset({CHART_LIBRARY, *own})


@cache
def _load(name: str) -> Asset:
    plain = source(name).encode()
    gzipped = gzip.compress(plain, compresslevel=6, mtime=0)
    return Asset(_MEDIA_TYPES[Path(name).suffix], plain, gzipped, sha256(plain).hexdigest()[:32])


def _chart_library() -> str:
    package = find_spec("plotly")  # Importing it would cost time and memory for nothing.
    if package is None or package.origin is None:
        raise ModuleNotFoundError("charts need the package 'plotly'; install it", name="plotly")
    script = (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    # As it loads, Plotly adds inline style sheets, which our policy forbids, unless it finds
    # elements with their ids. chart.css has the few rules of theirs that we need.
    sheets = ["plotly.js-style-global", *re.findall(r'getElementById\("([0-9a-f]{64})"\)', script)]
    return (
        f"for (const id of {json.dumps(sheets)}) document.head.append("
        'Object.assign(document.createElement("meta"), {id, className: "no-inline-styles"}));\n'
        f"{script}"
    )
