"""A transmitter that comes and goes, a flowgraph that hears it, a link that can be slow, and a controller to fool.

All times are on the monotonic clock, in seconds. Every socket is on loopback.
"""

import contextlib
import math
import select
import socket
import threading
import time

import numpy as np
import zmq

import streamsense
from zmq_sink import tagged

RATE = 50_000
ANTENNAS = 2
SNAPSHOT_BYTES = 4 * ANTENNAS
LOOP = 1_009_000  # snapshots, which is too many for the frozen guard to find the loop, even in a scan
FRAME = 1000  # snapshots
_RECENT_SPANS = 100  # no more are ever planned ahead


def scenes():
    """Give a loop of noise, and the same with a signal on every antenna. Each is int16, (snapshots, antennas, 2)."""
    rng = np.random.default_rng(5)
    noise = 300 * rng.standard_normal((LOOP, ANTENNAS, 2))
    signal = 300 * rng.standard_normal((LOOP, 1, 2))
    return noise.astype(np.int16), (noise + signal).astype(np.int16)


class Transmitter:
    """Knows when it is on the air. Any thread may ask."""

    def __init__(self):
        self._spans = []

    def plan(self, start, stop=math.inf):
        self._spans.append((start, stop))

    @contextlib.contextmanager
    def on_air(self, after=0.0):
        """Come on in so many seconds, and go off on leaving the `with`."""
        start = time.monotonic() + after
        self.plan(start)
        try:
            yield
        finally:
            self._spans[-1] = (start, time.monotonic())

    def seconds_on(self, moment):
        """Give the time for which it has been on the air at that moment, or None if it is off."""
        return next((moment - start for start, stop in self._spans if start <= moment < stop), None)

    def is_on(self, moments):
        """Say for each of some rising moments whether it is on the air."""
        is_on = np.zeros(len(moments), bool)
        for start, stop in self._spans[-_RECENT_SPANS:]:
            if start <= moments[-1] and stop > moments[0]:
                is_on |= (start <= moments) & (moments < stop)
        return is_on


class _Running:
    """Runs `_run` in a thread for the time of a `with`."""

    def __enter__(self):
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stop.set()
        self._thread.join()


class Flowgraph(_Running):
    """A receiver behind a ZMQ PUB sink, which queues without limit for each subscriber.

    It hears the transmitter at 0 dB over its whole band, and sends `frame` snapshots at a time.
    """

    def __init__(self, transmitter, tags, rate=RATE, frame=FRAME):
        self._rate = rate
        self._frame = frame
        self._transmitter = transmitter
        self._tags = tags
        self._pause = None
        self._context = zmq.Context()
        self._publisher = self._context.socket(zmq.PUB)
        self._publisher.linger = 0
        self._publisher.sndhwm = 0
        self.port = self._publisher.bind_to_random_port("tcp://127.0.0.1")
        self.options = [f"zmq://127.0.0.1:{self.port}", "--datatype", "cs16", "-m", ANTENNAS, "--rate", rate]

    def pause(self, seconds, buffer=math.inf):
        """Stand still for so long. Then send the first `buffer` seconds of that time in a rush, and lose the rest."""
        self._pause = (seconds, buffer)

    def _run(self):
        rng = np.random.default_rng(5)
        offsets = np.arange(self._frame) / self._rate
        began = time.monotonic()
        taken = 0
        sent = 0
        lost_from = lost_until = 0.0
        with self._context, self._publisher:
            while not self._stop.is_set():
                on_air = began + taken / self._rate
                if self._pause:
                    seconds, buffer = self._pause
                    self._pause = None
                    lost_from = on_air + buffer
                    lost_until = on_air + seconds
                    self._stop.wait(seconds)
                samples = rng.standard_normal((self._frame, ANTENNAS, 2), np.float32)
                self._stop.wait(on_air + self._frame / self._rate - time.monotonic())
                if not lost_from <= on_air < lost_until:
                    is_on = self._transmitter.is_on(on_air + offsets)
                    samples[is_on] += rng.standard_normal((np.count_nonzero(is_on), 1, 2), np.float32)
                    data = (300 * samples).astype(np.int16).tobytes()
                    self._publisher.send(tagged(sent, data) if self._tags else data)
                    sent += self._frame
                taken += self._frame


class Link(_Running):
    """A proxy to a port, for one connection at a time.

    share: the part of the stream's bytes a second that it carries, which may be changed at any time.
    """

    def __init__(self, port):
        self.share = math.inf
        self._far_port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.source = f"zmq://127.0.0.1:{self._listener.getsockname()[1]}"

    def _run(self):
        with self._listener:
            while not self._stop.is_set():
                if select.select([self._listener], [], [], 0.05)[0]:
                    near, _ = self._listener.accept()
                    with near, contextlib.suppress(OSError):
                        self._carry(near)

    def _carry(self, near):
        near.settimeout(30)
        near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        free_at = 0.0
        with socket.create_connection(("127.0.0.1", self._far_port)) as far:
            while not self._stop.is_set():
                share = self.share
                for ready in select.select([near, far] if share else [near], [], [], 0.05)[0]:
                    data = ready.recv(FRAME * SNAPSHOT_BYTES)
                    if not data:
                        return
                    if ready is near:
                        far.sendall(data)
                        continue
                    free_at = max(free_at, time.monotonic() - 0.02) + len(data) / (share * RATE * SNAPSHOT_BYTES)
                    self._stop.wait(free_at - time.monotonic())
                    near.sendall(data)


class Controller(_Running):
    """Asks a real client about channel 0 at each change, and a hundred times a second.

    longest: the most seconds into a transmission at which it was told idle. Being held up can only shorten that.
    reasons: all that it was given.
    """

    def __init__(self, endpoint, transmitter):
        self.client = streamsense.Client(endpoint)
        self.longest = 0.0
        self.reasons = set()
        self._transmitter = transmitter

    def wait_for(self, verdict, patience):
        """Say whether the client gives that verdict within so many seconds."""
        deadline = time.monotonic() + patience
        while self.client.state().verdict != verdict:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
        return True

    def _run(self):
        with self.client:
            while not self._stop.is_set():
                self.client.wait_for_change(0.01)
                asked_at = time.monotonic()
                state = self.client.state()
                self.reasons.add(state.reason)
                if state.verdict == "idle":
                    self.longest = max(self.longest, self._transmitter.seconds_on(asked_at) or 0.0)
