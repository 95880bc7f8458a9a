import itertools
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamsense
from browser import dashboard, get, port_of, until
from keys import KeyRing
from processes import PATIENCE, assert_refused, free_endpoint, run, started
from tools import need
from wire import frame, plain_sensor

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"
LABEL = '<img src=x onerror="alert(1)">\\"} 1\nstreamsense_forged 1 é'
LOWERED = {"reason": "floor_lowered", "guard": "level", "antenna": 0, "channels": [], "text": "Check its cable."}
SMALL = "sim:rate=100k"


@pytest.fixture(scope="module")
def served():
    """The port of a dashboard of two endpoints, and a function that makes both sensors speak."""
    with (
        plain_sensor() as (roof, first),
        plain_sensor() as (mast, second),
        dashboard(first, second, "--allow-host", "Sensors.example") as (_, port),
    ):
        counter = itertools.count()

        def speak(**status):
            seq = next(counter)
            roof.send(frame("state", label=LABEL, sent=time.time(), seq=seq))
            unknown = {"channel": 1, "verdict": "unknown", "reason": "disconnected"}
            roof.send(frame("state", label=LABEL, sent=time.time(), seq=seq, **unknown))
            roof.send(frame("status", health={"0": "healthy", "1": "excluded"}, notices=[LOWERED]))
            mast.send(frame("status", sensor="mast", **status))
            return get(port, "/healthz")

        yield port, speak


def test_healthz_says_whether_every_sensor_is_heard(served):
    _, speak = served
    until(lambda: speak().status == 200)
    until(lambda: speak(running=False).status == 503)
    assert json.loads(speak(running=False).text) == {"ok": False, "endpoints": 2, "heard": ["roof"], "silent": ["mast"]}


def test_a_label_stays_text_in_the_metrics(served):
    port, speak = served
    until(lambda: speak().status == 200)
    families = {each.name: each.samples for each in text_string_to_metric_families(get(port, "/metrics").text)}
    assert {each.labels["label"] for each in families["streamsense_channel_state"]} == {LABEL}
    assert "streamsense_forged" not in families
    excluded = [each.labels for each in families["streamsense_antenna_health"] if each.value]
    assert {"sensor": "roof", "antenna": "1", "health": "excluded"} in excluded


def test_promtool_accepts_the_metrics_and_the_rules_fire_when_they_should(served):
    need(shutil.which("promtool"), "promtool is not installed")
    port, speak = served
    until(lambda: speak().status == 200)
    metrics = get(port, "/metrics").text
    assert set(re.findall(r"streamsense_\w+", RULES.read_text())) <= set(re.findall(r"(?m)^\w+", metrics))
    cases = Path(__file__).with_name("alert_cases.yml")
    for arguments in ["check", "metrics"], ["check", "rules", RULES], ["test", "rules", cases]:
        result = subprocess.run(["promtool", *arguments], input=metrics, text=True, capture_output=True)
        assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("path", ["/", "/view", "/metrics", "/healthz"])
def test_a_foreign_host_or_origin_and_any_method_but_get_are_refused(served, path):
    port, _ = served
    for host in "other.example", "localhost.other.example", "other.example@localhost", "":
        assert get(port, path, Host=host).status == 403
    for origin in "http://other.example", "null", "http://127.0.0.1:1":
        assert get(port, path, Origin=origin).status == 403
    assert get(port, path, "POST").status == 405
    for headers in {"Host": "sensors.example:443"}, {"Origin": f"http://127.0.0.1:{port}"}, {"Host": "LOCALHOST"}:
        response = get(port, path, **headers)
        assert response.status in (200, 503)
        assert response.getheader("Content-Security-Policy").startswith("default-src 'none'")


def test_what_cannot_work_is_refused_at_the_start(served, tmp_path):
    port, endpoint, ring = served[0], free_endpoint(), KeyRing(tmp_path)
    assert get(port, "/view?column=x").status == 400
    assert_refused(run("dashboard", endpoint, "--http", port), "--http", "in use")
    assert_refused(run("dashboard", endpoint, "--http", "127.0.0.1:70000"), "--http", "HOST:PORT")
    assert_refused(run("dashboard", endpoint, "--allow-host", "*"), "--allow-host")
    assert_refused(run("run", "--publish", endpoint, "--dashboard", "--http", port), "--http", "in use")
    assert_refused(run("run", "--check", "--dashboard", "--key", ring.key, "--allow", ring.allow), "--server-key")
    assert_refused(run("run", "--check", "--http", port), "--dashboard")
    code = "import sys; sys.modules['uvicorn'] = None; from streamsense.cli.main import main; sys.exit(main())"
    without = [sys.executable, "-c", code, "run", "--check", "--dashboard"]
    assert_refused(subprocess.run(without, capture_output=True, text=True), "[dashboard]")


def test_a_dashboard_with_keys_hears_a_sensor_with_keys_and_stops_cleanly(tmp_path):
    ring, endpoint = KeyRing(tmp_path), free_endpoint()
    with (
        started("run", SMALL, "--publish", endpoint, "--key", ring.key, "--allow", ring.allow),
        dashboard(endpoint, "--key", ring.allowed["key"], "--server-key", ring.allowed["server_key"]) as (server, port),
    ):
        until(lambda: get(port, "/healthz").status == 200)
        assert "numpy" not in Path(f"/proc/{server.pid}/maps").read_text()
        server.terminate()
        assert server.wait(PATIENCE) == 0


def test_the_dashboard_of_a_daemon_dies_when_that_is_killed():
    with started("run", SMALL, "--publish", "127.0.0.1:*", "--dashboard", "--http", 0) as daemon:
        port = port_of(daemon)
        until(lambda: get(port, "/healthz").status == 200)

    def closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) != 0

    until(closed)


def test_the_dashboard_is_not_the_subscriber_waited_for_and_sensing_outlives_it():
    endpoint = free_endpoint()
    with started("run", SMALL, "--publish", endpoint, "--dashboard", "--http", 0, "--wait-for-subscriber") as daemon:
        children = Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children")
        next(line for line in daemon.stderr if "Waiting for a subscriber" in line)
        assert children.read_text() == ""
        with streamsense.subscribe(endpoint, "decision", PATIENCE) as decisions:
            assert next(decisions).seq == 0
        port_of(daemon)
        os.kill(int(children.read_text()), signal.SIGKILL)
        assert any("Sensing goes on" in line for line in daemon.stderr)
        with streamsense.subscribe(endpoint, "decision", PATIENCE) as decisions:
            assert next(decisions).seq > 0
