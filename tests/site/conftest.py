import pytest
from books import needs
from playwright.sync_api import sync_playwright
from reader import find_browser


# Playwright leaves an event loop running until it stops, which would upset a later module.
@pytest.fixture(scope="module")
def browser():
    path = find_browser()
    needs(path, "no browser: put chromium or google-chrome on PATH, or set BOOK_BROWSER to one")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
