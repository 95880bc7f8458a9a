import json
import time

import numpy as np
import pytest

from controlled import QUIET, controlled, until
from processes import PATIENCE, assert_refused, run
from streamsense import InputError


@pytest.fixture(scope="module")
def daemon():
    with controlled(QUIET) as daemon:
        yield daemon


def test_a_bad_request_changes_nothing_even_if_part_of_it_is_good(daemon):
    before = daemon.ask("status")["status"]["settings"]
    for fields in ({"pfa": 2}, {"pfa": 0.2, "window": 3}, {"window": 2048, "frequency": "far"}, {"window": "1h"}):
        with pytest.raises(InputError):
            daemon.ask("set", **fields)
    with pytest.raises(InputError, match="no channel 999"):
        daemon.ask("transmit", start=time.time(), stop=time.time() + 50, channel=999)
    assert_refused(run("control", "set", "--gain", "loud", "--endpoint", daemon.control, "--timeout", PATIENCE), "gain")
    assert daemon.ask("status")["status"]["settings"] == before


def test_pfa_and_window_change_without_a_restart(daemon):
    with daemon.subscribe("decision") as messages:
        old = next(messages)
        result = run(
            "control", "set", "--pfa", "1%", "-n", "2ms", "--json", "--endpoint", daemon.control, "--timeout", 60
        )
        assert json.loads(result.stdout)["settings"].items() >= {"pfa": 0.01, "window": 400}.items()
        new = until(messages, lambda m: m.pfa == 0.01 and m.statistic is not None)[-1]
        following = next(messages)
    assert (new.run, new.window, following.sample - new.sample) == (old.run, 400, 400)
    assert new.threshold < old.threshold
    assert "pfa 0.01" in run("control", "status", "--endpoint", daemon.control, "--timeout", PATIENCE).stdout


def test_a_retune_ends_the_old_channel_with_unknown(daemon):
    with daemon.subscribe("state") as messages:
        old = until(messages, lambda m: m.verdict == "idle")[-1]
        assert daemon.ask("set", frequency="433.92MHz")["settings"]["frequency"] == 433.92e6
        heard = until(messages, lambda m: m.frequency == 433.92e6 and m.verdict == "idle")
    assert heard[-1].channel != old.channel
    ended = [m for m in heard if m.channel == old.channel][-1]
    assert (ended.verdict, ended.reason) == ("unknown", "retune")
    assert heard[-1].since - ended.since > 199 * 256 / 200e3  # idle is earned again, over 200 windows


def test_a_radio_does_not_flee_from_a_transmission_that_it_declared(tmp_path):
    # Two equal bursts, at 1 s and at 2 s. Only the first is declared.
    rate, path, rng = 200_000, tmp_path / "bursts.cf32", np.random.default_rng(3)
    samples = rng.standard_normal((5 * rate // 2, 2, 2), np.float32)
    for first in (rate, 2 * rate):
        samples[first : first + rate // 10] += 2 * rng.standard_normal((rate // 10, 1, 2), np.float32)
    samples.tofile(path)
    with (
        controlled(path, "-m", 2, "--wait-for-subscriber") as daemon,
        daemon.subscribe("decision", "state") as messages,
    ):
        first = until(messages, lambda m: m.kind == "decision")[-1]
        epoch = first.time - first.sample / rate
        daemon.ask("transmit", start=epoch + 1, stop=epoch + 1.1)
        heard = until(messages, lambda m: m.kind == "state" and m.verdict == "occupied")
    muted = [m for m in heard if m.kind == "decision" and m.reason == "transmitting"]
    assert [m.sample // 256 for m in muted] == list(range(rate // 256, (rate + rate // 10) // 256 + 1))
    assert {m.verdict for m in muted} == {"unknown"}
    assert heard[-1].since > epoch + 1.99
