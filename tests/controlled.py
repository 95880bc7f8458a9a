"""A real daemon with its control socket on."""

import contextlib
import time

import pytest

import streamsense
from processes import PATIENCE, free_endpoint, started

QUIET = "sim:antennas=2,snr=off,seed=1"
LIGHT = ("--rate", "200k", "--frequency", "100M", "-n", 256, "--hold", 0)


class Daemon:
    def __init__(self, process, publish, control, keys):
        self.process, self.publish, self.control, self.keys = process, publish, control, keys

    def ask(self, command, **fields):
        return streamsense.control(command, self.control, timeout=PATIENCE, **self.keys, **fields)

    def subscribe(self, *topics):
        return streamsense.subscribe(self.publish, topics, PATIENCE, **self.keys)


@contextlib.contextmanager
def controlled(source, *options, **keys):
    publish, control = free_endpoint(), free_endpoint()
    with started("run", source, *LIGHT, "--publish", publish, "--control", control, *options) as process:
        daemon = Daemon(process, publish, control, keys)
        with daemon.subscribe("state") as messages:
            while messages.receive(0.1) is None:
                assert process.poll() is None, process.stderr.read()
        yield daemon


def until(messages, condition):
    """The messages up to and including the first that meets the condition."""
    heard, deadline = [], time.monotonic() + PATIENCE
    for message in messages:
        heard.append(message)
        if condition(message):
            return heard
        if time.monotonic() > deadline:
            break
    pytest.fail(f"the awaited message never came; the last were {heard[-3:]}")
