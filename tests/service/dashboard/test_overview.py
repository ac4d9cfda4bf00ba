"""The overview and the alarm feed, in the browser."""

from datetime import timedelta

from playwright.sync_api import expect

from tests.support.browsing import HOSTILE, feed, has_no_markup_of_users, minutes, refresh
from tests.support.streams import shifting_counts


def test_a_row_says_where_its_stream_stands(page, client):
    feed(client, shifting_counts(), minutes(200), name="row-alarmed")
    feed(client, [4, 5, None] * 5, name="row-learning")
    feed(client, [4, 5, 6], minutes(3, ending=timedelta(hours=5)), name="row-silent")
    status = client.get("/v1/streams/row-alarmed").json()
    page.goto("/?afresh#/?search=row-")
    alarmed, learning, silent = (page.locator("tbody tr").nth(k) for k in range(3))

    nearness = int(100 * status["statistic"] / status["threshold"])
    for text in ("Monitoring", "Level rose", f"{nearness}% of the threshold"):
        expect(alarmed).to_contain_text(text)
    expect(learning).to_contain_text("50 more values to learn")
    assert learning.locator("path").get_attribute("d").count("M") == 5
    expect(silent).to_contain_text("Silent5 hours ago")
    expect(page.get_by_text("Silent", exact=True)).to_have_count(1)
    assert not any("plotly" in url for url in page.requested)


def test_the_server_searches_and_pages_and_a_poll_disturbs_nothing(page, client):
    for k in range(55):
        feed(client, [], name=f"many-{k:02}")
    page.goto("/#/")
    expect(page.locator("tbody tr")).to_have_count(50)
    page.keyboard.press("/")
    page.keyboard.type("MANY-")
    expect(page.locator(".pager")).to_contain_text("1 to 50 of those that match")
    page.get_by_role("button", name="Next").click()
    expect(page.locator("tbody a")).to_have_text([f"many-{k}" for k in range(50, 55)])

    link = page.get_by_role("link", name="many-52")
    link.focus()
    feed(client, [], name="many-51a")
    expect(page.locator("tbody tr")).to_have_count(6)  # By a poll of its own.
    expect(link).to_be_focused()
    expect(page.get_by_label("Search streams")).to_have_value("MANY-")

    page.get_by_label("Search streams").fill(HOSTILE)
    expect(page.locator(".empty")).to_contain_text(HOSTILE)
    assert has_no_markup_of_users(page)


def test_a_stream_is_created_from_the_keyboard_and_faults_are_explained(page, client):
    page.goto("/#/")
    page.get_by_role("button", name="New stream").press("Enter")
    page.keyboard.type("a/b\n")
    expect(page.locator("dialog")).to_contain_text("That name cannot be used")
    page.get_by_label("Name").fill("up:job=a,b+@")
    page.get_by_label("Values to learn from").fill("300")
    page.get_by_text("More settings").click()
    page.get_by_label("Config as JSON").fill('{"alpha": 7}')
    page.get_by_label("Name").press("Enter")
    expect(page.locator("dialog .callout")).to_contain_text("alpha: ")

    page.get_by_label("Config as JSON").fill('{"alpha": 0.01}')
    page.get_by_label("Name").press("Enter")
    expect(page.get_by_role("heading", name="up:job=a,b+@")).to_be_visible()
    expect(page.get_by_text("No observations yet")).to_be_visible()
    config = client.get("/v1/streams/up:job=a,b+@").json()["config"]
    assert (config["train_size"], config["alpha"]) == (300, 0.01)


def test_the_feed_adds_a_new_alarm_once_and_on_top(page, client):
    first = feed(client, shifting_counts())
    page.goto("/#/alarms")
    expect(page.locator("tbody tr").first).to_contain_text(first)
    second = feed(client, shifting_counts((25, 5)))
    refresh(page)
    expect(page.locator("tbody tr").first).to_contain_text(f"{second}↓Level fell")
    assert "after=" in page.requested[-1]
    expect(page.get_by_role("link", name=first)).to_have_count(1)
