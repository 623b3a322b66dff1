import os

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    """Not for the session: Playwright's event loop would stand in the way of asyncio tests."""
    path = os.environ.get("CHROMIUM") or program("chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a page, and fails the test on a console error or a request to another host.

    Chromium logs every failed request as an error; `tolerating` is the text of one that is meant.
    """
    context = browser.new_context(locale="en-GB")
    faults = []

    def open_page(service, route="", *, tolerating=None):
        def logged(message):
            if message.type == "error" and not (tolerating and tolerating in message.text):
                faults.append(message.text)

        def requested(request):
            if not request.url.removeprefix("blob:").startswith(f"{service.url}/"):
                faults.append(request.url)

        page = context.new_page()
        page.on("console", logged)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", requested)
        page.goto(f"{service.url}/#/{route}")
        return page

    yield open_page
    context.close()
    assert faults == []
