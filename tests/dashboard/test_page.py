import contextlib
import shutil
import signal
import time

import pytest

from browser import chromium, dashboard, until
from processes import PATIENCE, free_endpoint, started
from tools import need
from wire import frame, plain_sensor

need(shutil.which("chromium"), "Chromium is not installed")

LABEL = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def page(browser):
    with contextlib.closing(browser.new_page(viewport={"width": 360, "height": 740})) as opened:
        opened.set_default_timeout(PATIENCE * 1000)
        yield opened


def shows(page, verdict):
    page.wait_for_selector(f".tile[data-verdict={verdict}] .verdict:text-is('{verdict}')")


def test_the_page_follows_a_transmitter_a_killed_daemon_and_its_restart(page):
    endpoint, trouble, requests = free_endpoint(), [], []
    page.on("console", lambda message: trouble.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda request: requests.append(request.url))
    options = ("--publish", endpoint, "-n", 256, "--hold", "0.1s", "--channel-plan", f"433.9M:434M:{LABEL}")
    with dashboard(endpoint) as (_, port):
        page.goto(f"http://127.0.0.1:{port}/")
        page.wait_for_selector("#notice:has-text('Waiting for a sensor')")
        with started("run", "sim:rate=200k,period=3s,after=2s", *options):
            shows(page, "idle")
            shows(page, "occupied")
            page.wait_for_selector("dt:text-is('Sensitivity')")
            assert page.text_content(".tile .name") == f"433.92 MHz · {LABEL}"
            assert LABEL in page.text_content("#events")
            assert page.locator("main img").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        shows(page, "unknown")
        page.wait_for_selector(".heard:text-is('Silent')")
        with started("run", "sim:rate=200k,snr=off", *options):
            shows(page, "idle")
        assert trouble == []
        assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)


def test_the_page_turns_unknown_without_its_dashboard_and_recovers(page):
    endpoint = free_endpoint()
    with started("run", "sim:rate=400k,snr=off", "--publish", endpoint, "--channels", 64, "-n", 64, "--hold", "0.1s"):
        with dashboard(endpoint) as (server, port):
            page.goto(f"http://127.0.0.1:{port}/")
            page.wait_for_selector(".tile[data-verdict=idle]:nth-child(64)")
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            server.send_signal(signal.SIGSTOP)  # the connection stays open, so only the page's own clock can tell
            page.wait_for_selector("#link:text-is('No connection')")
            assert page.locator(".tile[data-verdict=unknown]").count() == 64
        with dashboard(endpoint, port=port):
            shows(page, "idle")
            page.wait_for_selector("#link:text-is('Live')")


def test_a_fusing_sensor_shows_its_sensors_and_a_channel_needs_no_frequency(page):
    with plain_sensor() as (sensor, endpoint), dashboard(endpoint) as (_, port):
        page.goto(f"http://127.0.0.1:{port}/")

        def says():
            fields = {"sent": time.time(), "sensors": ["north", "south"]}
            sensor.send(frame("status", health={}, sensitivity=None, **fields))
            sensor.send(frame("state", frequency=None, bandwidth=None, **fields))
            return page.text_content("#sensors")

        until(lambda: "from north, south" in says())
        assert page.text_content(".about").startswith("Fuses north, south")
        assert page.text_content(".tile .name") == "Channel 0 · ISM"
        assert "Sensitivity" not in says()


def test_notices_and_parts_that_are_not_covered_show_as_text(page):
    notice = {"reason": "pulse", "guard": "pulse", "antenna": 1, "channels": [0], "text": LABEL}
    part = {"channel": 10**9, "verdict": "unknown", "reason": "not_covered", "frequency": 436e6, "bandwidth": 1e6}
    with plain_sensor() as (sensor, endpoint), dashboard(endpoint) as (_, port):
        page.goto(f"http://127.0.0.1:{port}/")

        def says():
            sensor.send(frame("status", sent=time.time(), notices=[notice]))
            sensor.send(frame("state", sent=time.time(), **part))
            sensor.send(frame("state", sent=time.time(), verdict="unknown", reason="pulse"))
            return page.locator(".notices li, .tile .duty").all_text_contents()

        until(lambda: says() == [LABEL, "ISM is unknown: 435.5 to 436.5 MHz is not covered.", "a pulse was heard"])
        assert page.locator("main img").count() == 0
