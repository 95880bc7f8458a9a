"""What is wrong stands at the top of the page, with its cure, and nothing looks well meanwhile."""

import contextlib
import json
import signal
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import zmq

from browser import dashboard, get, sender, until
from keys import KeyRing
from processes import PATIENCE, free_endpoint, started
from streamsense.sensor.notices import GUARD_OF, explain
from streamsense.stream.cures import OVERLOAD_CURE
from streamsense.stream.publisher import Publisher
from streamsense.stream.security import server_keys
from wire import plain_sensor

FIND_ALARM = """([title, cure]) => {
  for (const card of document.querySelectorAll("#alarms li")) {
    const found = {
      title: card.querySelector("strong").textContent,
      shown: card.querySelector(".cure").textContent,
      words: card.querySelector(".cure").dataset.message,
      when: card.querySelector(".when").textContent,
      bottom: card.getBoundingClientRect().bottom,
      tab: document.title,
      green: document.querySelectorAll("#link[data-tone=good], .heard[data-tone=good]").length,
    };
    if (found.title.includes(title) && found.shown.includes(cure)) return found;
  }
}"""


def alarm(page, title, cure):
    """Wait for the alarm with these words, even if it is folded away, and describe it and the page at that moment."""
    found = {}

    def has_come():
        found.update(page.evaluate(FIND_ALARM, [title, cure]) or {})
        return found

    until(has_come)
    return SimpleNamespace(**found)


def is_called(page, name, word):
    page.wait_for_selector(f".sensor:has(h2:text-is('{name}')) .heard:text-is('{word}')")


def heard(name, **state):
    """The messages of a sensor that is well."""
    return ("status", {"sensor": name}), ("state", {"sensor": name} | state)


def test_a_sensor_that_sees_nothing_says_why_as_its_log_does_and_so_does_its_end(page):
    roof, mast = free_endpoint(), free_endpoint()
    nowhere = free_endpoint().replace("tcp", "zmq")
    samples = ("--antennas", 4, "--rate", "100k", "--datatype", "cf32")
    with (
        started("run", nowhere, *samples, "--publish", roof, "--sensor", "roof") as deaf,
        started("run", "sim:rate=300k,antennas=2,stuck=1", "-n", 256, "--publish", mast, "--sensor", "mast") as stuck,
        dashboard(roof, mast) as (_, port),
    ):
        page.goto(f"http://127.0.0.1:{port}/")
        absent = alarm(page, "roof: channel 0 is unknown", f"Nothing answers at {nowhere}. Start a flowgraph")
        too_few = alarm(page, "mast: channel 0 is unknown", "Fewer than two antennas")
        excluded = alarm(page, "mast: antenna 1 is excluded", "Check its cable and gain")
        is_called(page, "roof", "Not sensing")
        is_called(page, "mast", "Not sensing")
        page.wait_for_selector("#health .pill:text-is('Antenna 0 not sensing')")
        assert page.locator("[data-tone=good]").count() == 0
        assert "Fault" in absent.tab
        assert "less sensitive" not in excluded.words  # there is no test left
        assert "guard_notice" not in get(port, "/metrics").text

        for daemon, expected in (deaf, [absent]), (stuck, [excluded, too_few]):
            for each in expected:
                assert any(each.words in line for line in daemon.stderr)

        deaf.kill()
        stuck.terminate()
        gone = alarm(page, f"roof at {roof} is gone", "it was killed")
        alarm(page, f"mast at {mast} was stopped", "Start it again")
        assert "UTC+1" in gone.when
        is_called(page, "mast", "Stopped")
        health = json.loads(get(port, "/healthz").text)
        assert health == {"ok": False, "endpoints": 2, "heard": [], "silent": ["mast", "roof"]}


def test_one_antenna_without_a_calibration_is_a_fault_even_while_it_is_occupied(page):
    endpoint = free_endpoint()
    source = "sim:rate=100k,antennas=1,signal=tone,snr=10,after=1s,duty=1"
    with started("run", source, "--publish", endpoint, "--sensor", "roof"), dashboard(endpoint) as (_, port):
        page.goto(f"http://127.0.0.1:{port}/")
        page.wait_for_selector(".tile[data-verdict=occupied]")
        assert alarm(page, "roof: one antenna cannot say idle", "streamsense calibrate").green == 0
        is_called(page, "roof", "Never idle")
        page.wait_for_selector(".reading:has-text('last peak')")
        assert "duty" not in page.text_content(".tiles") + page.text_content(".reading")
        assert "never idle" in page.text_content(".hold")


def test_dropped_samples_are_shown_even_once_the_state_has_recovered(page, stage):
    text = f"The detector cannot keep up: 4096 snapshots dropped so far. {OVERLOAD_CURE}"
    fault = {"reason": "overload", "antenna": None, "channels": [], "text": text}
    stage.sensor.repeat(("status", {"faults": [fault]}), ("state", {"verdict": "idle"}))
    card = alarm(page, "samples were dropped", "4096 snapshots")
    assert card.words == text


def test_a_bad_antenna_and_each_guard_are_explained_on_a_phone_s_first_screen(page, stage):
    def is_on_the_first_screen(card):
        return 0 < card.bottom < page.viewport_size["height"]

    # These statuses have no faults, as those of an older daemon.
    health = {"0": "healthy", "1": "suspect", "2": "healthy", "3": "healthy"}
    stage.sensor.repeat(("status", {"health": health}), ("state", {"verdict": "unknown", "reason": "bad_antenna"}))
    assert is_on_the_first_screen(alarm(page, "unknown (suspect)", "Antenna 1 is suspect: its signs hardly change"))

    stage.sensor.repeat(("status", {"health": health | {"1": "excluded"}}), ("state", {}))
    is_called(page, "roof", "Sensing, with a warning")
    assert is_on_the_first_screen(alarm(page, "antenna 1 is excluded", "less sensitive"))
    until(lambda: page.title() == "⚠ Warning · roof: antenna 1 is excluded · streamsense")

    for reason in GUARD_OF.keys() - {"uncalibrated"}:
        text = explain(reason, 2)
        notice = {"reason": reason, "guard": GUARD_OF[reason], "antenna": 2, "channels": [0], "text": text}
        stage.sensor.repeat(("status", {"notices": [notice]}), ("state", {"verdict": "unknown", "reason": reason}))
        card = alarm(page, f"unknown ({reason})", "antenna 2")
        assert card.shown == text.replace("`", "")
        assert is_on_the_first_screen(card)
        assert card.green == 0

    stage.sensor.repeat(*heard("roof"))
    page.wait_for_selector("#link:text-is('Live')")
    until(lambda: page.title() == "streamsense")
    page.wait_for_selector("#alarms", state="hidden")

    stage.process.send_signal(signal.SIGSTOP)
    card = alarm(page, f"The dashboard at 127.0.0.1:{stage.port} does not answer", "may still be sensing")
    assert "UTC+1" in card.when
    is_called(page, "roof", "Out of reach")
    assert "does not answer" in card.tab


def test_each_endpoint_without_a_believable_sensor_is_named_with_its_own_cure(page, tmp_path):
    keys = KeyRing(tmp_path)
    with contextlib.ExitStack() as opened:
        nothing = free_endpoint()
        keyed = opened.enter_context(Publisher("tcp://127.0.0.1:*", keys=server_keys(Path(keys.key), Path(keys.allow))))
        mute = opened.enter_context(socket.create_server(("127.0.0.1", 0)))
        other_program = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        _, other_publisher = opened.enter_context(plain_sensor())
        control = opened.enter_context(opened.enter_context(zmq.Context()).socket(zmq.ROUTER))
        control.linger = 0
        other_socket = f"tcp://127.0.0.1:{control.bind_to_random_port('tcp://127.0.0.1')}"
        first, second, newer, ahead, hung = (opened.enter_context(sender()) for _ in range(5))
        first.repeat(*heard("twin"))
        second.repeat(("state", {"sensor": "twin", "run": "another"}))
        newer.repeat(("status", {"v": 2}))
        ahead.repeat(*[(kind, fields | {"sent": time.time() + 10 * PATIENCE}) for kind, fields in heard("early")])
        hung.repeat(*heard("shed"))
        senders = [each.endpoint for each in (first, second, newer, ahead, hung)]
        endpoints = [nothing, keyed.endpoint, other_program, other_publisher, other_socket, *senders]
        process, port = opened.enter_context(dashboard(*endpoints))
        page.goto(f"http://127.0.0.1:{port}/")
        is_called(page, "shed", "Sensing")
        hung.repeat()

        missing = alarm(page, nothing, "Nothing answers there. Start streamsense run")
        alarm(page, keyed.endpoint, "give the dashboard --key and --server-key")
        alarm(page, other_program, "does not answer as a sensor does")
        alarm(page, other_publisher, "sends no state or status")
        alarm(page, other_socket, "not that of --control")
        alarm(page, newer.endpoint, "protocol version 2")
        alarm(page, "Two sensors are named twin", f"at {first.endpoint} and {second.endpoint}")
        alarm(page, f"The clock of early at {ahead.endpoint} is ahead", "NTP")
        alarm(page, f"shed at {hung.endpoint} is silent", "it hangs")
        is_called(page, "twin", "Not believed")
        assert any(f"No sensor at {nothing}. {missing.words}" in line for line in process.stderr)

        until(lambda: page.locator("#alarms li:visible").count() == 3)
        page.press("#alarms summary", "Enter")
        until(lambda: page.locator("#alarms li:visible").count() == 9)


def test_a_key_that_is_refused_is_told_from_a_sensor_that_has_none(page, tmp_path):
    keys = KeyRing(tmp_path)
    stranger = keys.refused[1]
    with (
        Publisher("tcp://127.0.0.1:*", keys=server_keys(Path(keys.key), Path(keys.allow))) as keyed,
        plain_sensor() as (_, plain),
        dashboard(keyed.endpoint, plain, "--key", stranger["key"], "--server-key", stranger["server_key"]) as (_, port),
    ):
        page.goto(f"http://127.0.0.1:{port}/")
        alarm(page, keyed.endpoint, "refuses this dashboard's key")
        alarm(page, plain, "it has no keys, or --server-key is not its public key")
