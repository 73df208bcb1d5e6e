import shutil
from pathlib import Path

import pytest

from tests.report.pages import report, shop

NAME, CELL, LABEL = "<img src=a.png>", "</td><script>f()</script>", "\"'><u>{{ 7 * 7 }}&amp;"


@pytest.fixture
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs a browser: put chromium on PATH (on Debian, apt-get install chromium)")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.parametrize("flags", [(), ("--text", "note")], ids=["table", "text"])
def test_the_page_needs_nothing_and_shows_markup_as_text(browser, cli, flags):
    rows = shop().replace({"gold": CELL, "young": LABEL, "free": "\u202eשלם\x07", "plus": "w" * 5000})
    rows["note"] = [f"{CELL} a few more words on row {row}" for row in range(len(rows))]
    rows.rename(columns={"age": NAME, "spend": "W" * 300}).to_csv("<u>.csv", index=False)
    report(cli, "<u>.csv", "-k", 3, "--categorical", "plan", *flags)

    # Once without the page's own policy, which could hide a request by blocking it.
    page = browser.new_page(viewport={"width": 360, "height": 700}, offline=True, bypass_csp=not flags)
    requests, messages, address = [], [], Path("page.html").resolve().as_uri()
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", messages.append)
    page.goto(address)
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert messages == []
    assert page.locator("script, img, u").count() == 0
    text = page.inner_text("main")
    assert [each for each in (NAME, CELL, LABEL, "<u>.csv", r"\u202eשלם\x07") if each not in text] == []
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert sorted(page.locator(".map .label").all_text_contents()) == ["0", "1", "2"]
