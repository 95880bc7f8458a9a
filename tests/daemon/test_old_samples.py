"""An `idle` is about now, with a real daemon, link and client. A busy machine makes these slower, and no less true."""

import contextlib
import signal
import time

import pytest

import air
import streamsense
from processes import PATIENCE, free_endpoint, started

LONGEST_IDLE = 2.0  # seconds into a transmission


class Scene:
    """A daemon that senses a flowgraph through a link, and a controller that has been told idle."""

    def __init__(self, stack, tags):
        self.transmitter = air.Transmitter()
        self.flowgraph = stack.enter_context(air.Flowgraph(self.transmitter, tags))
        self.link = stack.enter_context(air.Link(self.flowgraph.port))
        self.endpoint = free_endpoint()
        layout = "-m", air.ANTENNAS, "--datatype", "cs16", "--rate", air.RATE
        options = "-n", 128, "--hold", 0, "--guards", "none", "--publish", self.endpoint
        self.daemon = stack.enter_context(started("run", self.link.source, *layout, *options))
        self.controller = stack.enter_context(air.Controller(self.endpoint, self.transmitter))
        assert self.controller.wait_for("idle", PATIENCE)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.mark.parametrize("tags", [True, False])
def test_a_slow_link_is_never_idle_long_into_a_transmission(stack, tags):
    scene = Scene(stack, tags)
    scene.link.share = 0.7
    # By then the sender's queue would take 2.6 s to pass the link.
    scene.transmitter.plan(time.monotonic() + 6)
    time.sleep(6 + LONGEST_IDLE)

    assert scene.controller.wait_for("occupied", PATIENCE)
    assert scene.controller.longest < LONGEST_IDLE
    deadline = time.monotonic() + PATIENCE
    while "behind" not in scene.controller.reasons:
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.parametrize("paused", ["daemon", "sender"])
def test_after_a_pause_no_idle_is_sent_from_what_had_been_queued(stack, paused):
    scene = Scene(stack, tags=False)
    states = stack.enter_context(streamsense.subscribe(scene.endpoint, "state", timeout=PATIENCE))
    next(states)
    scene.transmitter.plan(time.monotonic() + 1.5)
    overdue = time.time() + 1.5 + LONGEST_IDLE
    if paused == "daemon":
        scene.daemon.send_signal(signal.SIGSTOP)
        time.sleep(4)
        scene.daemon.send_signal(signal.SIGCONT)
    else:
        scene.flowgraph.pause(4, buffer=1.4)  # so long that the daemon connects again, and cannot tell their age

    for state in states:
        assert state.verdict != "idle" or state.sent < overdue
        if state.verdict == "occupied" and state.sent > overdue:
            break
        assert state.sent < overdue + PATIENCE
    assert scene.controller.longest < LONGEST_IDLE
