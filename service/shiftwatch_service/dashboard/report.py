"""Writes a replay or an analysis as one HTML file, which the dashboard's own modules draw."""

import html
import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from datetime import datetime
from hashlib import sha256
from typing import Any

from pydantic_core import to_json

from shiftwatch.analysis import Analysis
from shiftwatch.events import Alarm, Level, Status, Step
from shiftwatch_service.dashboard import assets

_ENTRY = "report.js"
_STYLES = ("theme.css", "layout.css", "controls.css", "chart.css", "findings.css")
_STEP_FIELDS = (
    "index",
    "phase",
    "time",
    "value",
    "expected",
    "statistic",
    "threshold",
    "outlier",
    "lower",
    "upper",
    "rate",
    "recovered",
    "settled",
)
_IMPORT = re.compile(r'(?<=from ")\./([\w-]+\.js)(?=";)')


def replay_report(
    title: str,
    columns: Sequence[str],
    steps: Sequence[Step],
    alarms: Sequence[Alarm],
    status: Status,
) -> str:
    """The page for a monitor's run over a file. `columns` names the values' components."""
    trace = {field: [getattr(step, field) for step in steps] for field in _STEP_FIELDS}
    replay = {"columns": columns, "trace": trace, "alarms": alarms, "status": status}
    return _page(title, {"replay": replay})


def analysis_report(
    title: str,
    columns: Sequence[str],
    values: Sequence[Level | None],
    times: Sequence[datetime | None] | None,
    analysis: Analysis,
) -> str:
    """The page for the analysis of these values."""
    return _page(
        title, {"columns": columns, "values": values, "times": times, "analysis": analysis}
    )


def _page(title: str, content: Mapping[str, Any]) -> str:
    # A file's name may hold bytes that are not UTF-8, which Python keeps as lone surrogates.
    title = title.encode(errors="replace").decode()
    data = to_json({"title": title, **content}, inf_nan_mode="null", fallback=_as_list).decode()
    data = data.replace("<", "\\u003c")  # No text of a user's can then end its element.
    style = "".join(map(assets.source, _STYLES))
    library = re.sub(r"<(?=/script|!--)", r"\\x3c", assets.source(assets.CHART_LIBRARY), flags=re.I)
    imports, start = json.dumps({"imports": _modules()}), f'import "{_ENTRY}";'
    policy = (
        f"default-src 'none'; script-src data: {_hash(library)} {_hash(imports)} {_hash(start)}; "
        f"style-src {_hash(style)}; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(title)} · shiftwatch</title>
<link rel="icon" href="{_data_url("image/svg+xml", assets.source("icon.svg"))}">
<style>{style}</style>
</head>
<body>
<main>Drawing the report… <noscript>That needs JavaScript.</noscript></main>
<script type="application/json" id="data">{data}</script>
<script>{library}</script>
<script type="importmap">{imports}</script>
<script type="module">{start}</script>
</body>
</html>
"""


def _modules() -> dict[str, str]:
    """The entry and all that it imports, as data URLs. Those can import only by a bare name."""
    found: dict[str, str] = {}
    wanted = [_ENTRY]
    while wanted:
        if (name := wanted.pop()) not in found:
            text = assets.source(name)
            wanted += _IMPORT.findall(text)
            found[name] = _data_url("text/javascript", _IMPORT.sub(r"\1", text))
    return found


def _as_list(array: Any) -> Any:
    return array.tolist()


def _data_url(media_type: str, text: str) -> str:
    return f"data:{media_type};base64,{b64encode(text.encode()).decode()}"


def _hash(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
