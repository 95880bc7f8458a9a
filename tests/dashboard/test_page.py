import signal

from browser import dashboard, until
from processes import free_endpoint, started

LABEL = "<img src=x onerror=alert(1)>"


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
        page.wait_for_selector(f"#alarms:has-text('No sensor at {endpoint}')")
        with started("run", "sim:rate=200k,period=3s,after=2s", *options):
            shows(page, "idle")
            shows(page, "occupied")
            page.wait_for_selector("dt:text-is('Sensitivity')")
            assert page.text_content(".tile .name") == f"433.92 MHz · {LABEL}"
            until(lambda: LABEL in page.text_content("#events"))
            assert page.locator("main img").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        shows(page, "unknown")
        page.wait_for_selector(".heard:text-is('Gone')")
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


def test_a_fusing_sensor_shows_its_sensors_and_a_channel_needs_no_frequency(page, stage):
    members = {"sensors": ["north", "south"]}
    status = {"health": {}, "sensitivity": None}
    state = {"frequency": None, "bandwidth": None}
    stage.sensor.repeat(("status", status | members), ("state", state | members))

    page.wait_for_selector("#sensors:has-text('from north, south')")
    page.wait_for_selector(".about:has-text('Fuses north, south')")
    assert page.text_content(".tile .name") == "Channel 0 · ISM"
    assert "Sensitivity" not in page.text_content("#health")


def test_notices_and_parts_that_are_not_covered_show_as_text(page, stage):
    notice = {"reason": "pulse", "guard": "pulse", "antenna": 1, "channels": [0], "text": LABEL}
    part = {"channel": 10**9, "verdict": "unknown", "reason": "not_covered", "frequency": 436e6, "bandwidth": 1e6}
    pulse = {"verdict": "unknown", "reason": "pulse"}
    stage.sensor.repeat(("status", {"notices": [notice]}), ("state", part), ("state", pulse))

    page.wait_for_selector("#alarms:has-text('ISM is unknown: 435.5 to 436.5 MHz is not covered.')")
    until(lambda: page.locator("#alarms .cure").first.text_content() == LABEL)
    page.wait_for_selector(".tile:has-text('a pulse was heard')")
    assert page.text_content(".tile .name").endswith("part of ISM")
    assert page.text_content(".tally").endswith("1 range not covered")
    assert page.locator("main img").count() == 0
