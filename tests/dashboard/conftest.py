"""One browser for all the page's tests, and a real dashboard that a plain ZeroMQ sender feeds."""

import contextlib
import shutil

import pytest

from browser import chromium, staged
from processes import PATIENCE
from tools import need


@pytest.fixture(scope="package")
def browser():
    """While it is open, Playwright keeps an event loop in this thread, and `asyncio.run` needs another thread."""
    need(shutil.which("chromium"), "Chromium is not installed")
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser):
    """A phone's page, an hour east of UTC all year. An error in its scripts fails the test."""
    errors = []
    with contextlib.closing(browser.new_page(viewport={"width": 360, "height": 740}, timezone_id="Etc/GMT-1")) as tab:
        tab.set_default_timeout(PATIENCE * 1000)
        tab.on("pageerror", lambda error: errors.append(error))
        yield tab
    assert errors == []


@pytest.fixture
def stage(page):
    """A `browser.Stage` whose dashboard is open in `page`."""
    with staged() as opened:
        page.goto(opened.url)
        yield opened
