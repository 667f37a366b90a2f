import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.conftest import deploy  # noqa: F401
from tests.shared import require
from tools import browser as chromium


@pytest.fixture(scope="module")
def browser():
    require(chromium.find(), chromium.HOW_TO_INSTALL)
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium.find(), args=chromium.FLAGS)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the policy, or a request to another host."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(60_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    page.on(
        "request", lambda sent: sent.url.startswith(("http://127.0.0.1:", "file:")) or faults.append(sent.url)
    )
    yield page
    page.close()
    assert not faults


@pytest.fixture(params=[1280, 360], ids=["desktop", "phone"])
def screen(request, page):
    """The page at both widths. Nothing may be wider than that when the test ends."""
    page.set_viewport_size({"width": request.param, "height": 700})
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") == request.param
