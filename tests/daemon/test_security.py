import json

import pytest

import streamsense
from controlled import QUIET, controlled
from keys import KeyRing
from processes import PATIENCE, assert_refused, run


def test_a_client_without_an_allowed_key_receives_nothing_and_changes_nothing(tmp_path):
    ring = KeyRing(tmp_path)
    options = ("--key", ring.allowed["key"], "--server-key", ring.allowed["server_key"], "--json")
    with controlled(QUIET, "--key", ring.key, "--allow", ring.allow, **ring.allowed) as daemon:
        strangers = [streamsense.subscribe(daemon.publish, **keys) for keys in ring.refused]
        for keys in ring.refused:
            with pytest.raises(streamsense.RunError, match="No reply"):
                streamsense.control("set", daemon.control, pfa=0.2, timeout=0.3, **keys)
        heard = run("listen", daemon.publish, "--topic", "decision", "--count", 1, *options)
        assert json.loads(heard.stdout)["pfa"] == 0.001
        changed = run("control", "set", "-n", 512, "--endpoint", daemon.control, "--timeout", PATIENCE, *options)
        assert json.loads(changed.stdout)["settings"].items() >= {"pfa": 0.001, "window": 512}.items()
        assert [stranger.receive(0) for stranger in strangers] == [None] * 3
        daemon.process.terminate()
        assert daemon.process.wait(PATIENCE) == 0


def test_settings_that_would_leave_a_socket_open_to_the_network_are_refused(tmp_path):
    ring = KeyRing(tmp_path)
    assert_refused(run("run", "--check", "--control", "*:5751"), "--control", "--key")
    assert_refused(run("run", "--check", "--key", ring.key, "--allow", ring.allow, "--pmt", "*:5752"), "--pmt")
