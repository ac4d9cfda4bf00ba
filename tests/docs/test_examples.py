"""The examples in the README and the docs run as printed, and their links lead somewhere.

A page's blocks run in order, in one folder and against one new server. A block that cannot run in
a test has `<!-- not run: the reason -->` on the line before it.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from standardwebhooks import Webhook

import shiftwatch
from tests.service.harness import Receiver, Valkey, serving

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
BLOCK = re.compile(r"(<!-- not run: .+ -->\n+)?```(\w*)\n((?s:.*?))```")
LOCAL = re.compile(r"(http://)?(localhost|127\.0\.0\.1):8000")
# curl exits with 0 whatever the status, and the examples should stay free of the flag.
PREAMBLE = 'set -eo pipefail\ncurl() { command curl -sS --fail-with-body "$@"; echo; }\n'


def blocks(page, *languages):
    found = BLOCK.findall(PAGES[page].read_text(encoding="utf-8"))
    return [
        (language, code)
        for excused, language, code in found
        if language in languages and not excused
    ]


def readers_own():
    """What the examples take the reader to have already."""
    rng, now = np.random.default_rng(5), datetime.now(UTC)
    counts = rng.poisson(np.repeat([4, 12], [260, 60])).tolist()
    secret, body = "whsec_c2VjcmV0", json.dumps({"data": {"stream": "orders", "summary": "Up."}})
    headers = {"webhook-id": "msg_1", "webhook-timestamp": str(int(now.timestamp()))}
    headers["webhook-signature"] = Webhook(secret).sign("msg_1", now, body)
    return {
        **dict.fromkeys(("counts", "values", "sales"), counts),
        "price": rng.normal(size=320),
        "days": [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=n) for n in range(320)],
        "monitor": shiftwatch.Monitor(),
        "analyze": shiftwatch.analyze,
        "secret": secret,
        "body": body,
        "headers": headers,
    }


def run_page(page, folder, monkeypatch, capsys):
    """All that the page's examples print."""
    names, printed = readers_own(), ""
    rows = zip(names["days"], names["counts"], strict=True)
    (folder / "counts.csv").write_text(
        "time,errors\n" + "".join(f"{d.date()},{n}\n" for d, n in rows)
    )
    (folder / ".venv").symlink_to(Path(sys.executable).parents[1])
    monkeypatch.chdir(folder)
    for name in [
        name for name in os.environ if name.startswith("SHIFTWATCH_") and "TEST" not in name
    ]:
        monkeypatch.delenv(name)
    with Valkey() as valkey, serving(valkey) as client, Receiver() as receiver:
        url = str(client.base_url).rstrip("/")
        monkeypatch.setenv("SHIFTWATCH_URL", url)
        monkeypatch.setenv("SHIFTWATCH_REDIS_URL", valkey.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        for language, code in blocks(page, "sh", "python"):
            code = re.sub(r"https://[\w.]*example\.com[\w/]*", receiver.url, LOCAL.sub(url, code))
            assert set(re.findall(r"://([\w.]+)", code)) <= {"127.0.0.1"}, "it would leave loopback"
            assert not re.search(r"shiftwatch (serve|demo|follow)", code), "it would never end"
            if language == "python":
                exec(compile(code, page, "exec"), names)
                printed += capsys.readouterr().out
            else:
                result = subprocess.run(
                    ["bash", "-c", PREAMBLE + code], capture_output=True, text=True, timeout=600
                )
                assert result.returncode == 0, code + result.stdout + result.stderr
                printed += result.stdout
    return printed


# What a page tells its reader to expect.
PROMISED = {
    "README.md": ['"change_index":50', "The level rose"],
    "docs/tutorial.md": ["1 alarm in 700 observations", "The level rose", '"stream":"errors"'],
}


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "sh", "python")))
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    printed = run_page(page, tmp_path, monkeypatch, capsys)
    for text in PROMISED.get(page, ()):
        assert text in printed


def test_json_and_toml_examples_parse():
    parsers = {"json": json.loads, "toml": tomllib.loads}
    found = [block for page in PAGES for block in blocks(page, *parsers)]
    assert found
    for language, code in found:
        assert parsers[language](code)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_the_readme_reaches_every_page():
    broken, reached = [], {ROOT / "README.md"}
    for page, path in PAGES.items():
        text = BLOCK.sub("", path.read_text(encoding="utf-8"))
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
            target = (path.parent / name).resolve() if name else path
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page}: {name}#{anchor}")
            if page == "README.md":
                reached.add(target)
    assert broken == []
    assert set(PAGES.values()) - reached == set()
