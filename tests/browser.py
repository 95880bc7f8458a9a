"""A dashboard on loopback, and the system's Chromium to look at it."""

import contextlib
import http.client
import re
import shutil
import time

from playwright.sync_api import sync_playwright

from processes import PATIENCE, started

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"


@contextlib.contextmanager
def chromium():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
        with contextlib.closing(browser):
            yield browser


def port_of(process):
    """From the line that says where the dashboard is."""
    for line in process.stderr:
        if found := re.search(r"http://127\.0\.0\.1:(\d+)/", line):
            return int(found[1])
    raise AssertionError("the dashboard did not start")


@contextlib.contextmanager
def dashboard(*arguments, port=0):
    with started("dashboard", *arguments, "--http", port) as process:
        yield process, port_of(process)


def get(port, path, method="GET", **headers):
    """The response, with its body as `text`."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
