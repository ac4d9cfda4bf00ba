"""Replaying a file, in the browser."""

from playwright.sync_api import expect

from tests.support.browsing import HOSTILE, has_no_markup_of_users, heights
from tests.support.streams import shifting_counts

DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def test_an_ambiguous_file_is_settled_by_the_field_that_the_server_names(page):
    values = shifting_counts(length=230)
    rows = [f"{value},{k % 7}" for k, value in enumerate(values)]
    rows[3] = "NA,3"
    content = "\n".join([f"{HOSTILE},other", *rows]).encode()
    page.goto("/#/replay")
    file = {"name": "<b>bold<b>.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("File to replay").set_input_files(file)

    expect(page.get_by_label("Value columns")).to_be_focused()
    expect(page.locator(".callout")).to_contain_text("<img src=x")
    assert has_no_markup_of_users(page)
    page.keyboard.type("1\n")
    expect(page.locator(".callout")).to_contain_text("would have been raised in 460 observations")
    expect(page.locator(".notices")).to_contain_text("1 missing value")
    assert heights(page, "observed") == values[:3] + values[4:]

    page.evaluate(DROP, ["short.csv", "errors\n1\n2\n3\n"])
    expect(page.locator(".callout")).to_contain_text("Too short to say")
    expect(page.get_by_label("Value columns")).to_have_value("")

    page.evaluate(DROP, ["empty.csv", ""])
    expect(page.locator("[role=alert] .callout.alarm")).to_be_visible()
    expect(page.locator(".chart")).to_have_count(0)
