"""The dashboard's overview in Chromium, with 10,000 streams against 100."""

import argparse
import shutil
import time
from contextlib import ExitStack
from statistics import median

import uvloop
from playwright.sync_api import sync_playwright

from benchmarks.harness import print_header, print_row
from benchmarks.service import rig
from benchmarks.service.speed import ratio

SIZES = (100, 10_000)
_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_SHOWN = "(text) => document.querySelector('main')?.textContent.includes(text)"


def visit(browser, port):
    """The seconds until each action's result is on the page, in a tab with an empty cache."""
    page, seconds = browser.new_page(), {}

    def timed(name, action, text):
        started = time.perf_counter()
        action()
        page.wait_for_function(_SHOWN, arg=text)
        seconds[name] = time.perf_counter() - started

    timed("Open", lambda: page.goto(f"http://127.0.0.1:{port}/"), "1 to 50")
    timed("Next page", page.get_by_role("button", name="Next").click, "51 to 100")
    # The costliest search is one that has to read every id.
    timed("Search in vain", lambda: page.fill("input.search", "absent"), "No stream matches")
    page.close()
    return seconds


def main(rounds):
    with ExitStack() as stack:
        servers = []
        for size in SIZES:
            url = stack.enter_context(rig.store())
            servers.append(stack.enter_context(rig.service(url)))
            uvloop.run(rig.mature_streams(url, servers[-1], size))
        chromium = stack.enter_context(sync_playwright()).chromium
        browser = chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
        visits = [[visit(browser, server.port) for server in servers] for _ in range(rounds)]
        browser.close()
    print_header("Action", *(f"{size:,} streams" for size in SIZES), "Ratio")
    for action in visits[0][0]:
        few, many = ([pair[side][action] for pair in visits] for side in (0, 1))
        print_row(action, *(f"{1e3 * median(own):.0f} ms" for own in (few, many)), ratio(many, few))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9, help="visits for each figure")
    main(parser.parse_args().rounds)
