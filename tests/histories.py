"""Histories made by the real board, recorder and store, on a clock that the test turns."""

import collections
import contextlib

from streamsense.dashboard.board import Board
from streamsense.dashboard.history.database import open_history
from streamsense.dashboard.history.recorder import Recorder
from streamsense.dashboard.history.store import Store
from streamsense.dashboard.history.trimming import FILE_SIZE
from streamsense.stream.expiry import Now
from streamsense.stream.messages import decode
from wire import EXAMPLES, frame

START = 1_798_156_800.0  # 2026-12-25 at midnight UTC, where a bin of every width starts


class Bench:
    """A dashboard without sockets or threads. `entries` holds what is recorded and not yet written."""

    def __init__(self, database, wall, size):
        self.now = Now(wall, 1000.0)
        self.entries = []
        self.store = Store(database, size)
        self.recorder = Recorder(self.entries.append, self.now)
        self.board = Board(1)
        self.board.witness = self.recorder
        self._sequences = collections.Counter()

    def say(self, verdict="idle", **fields):
        """A state arrives. It is valid for 2 s."""
        sender = (fields.get("sensor"), fields.get("run"), fields.get("channel", 0))
        self._sequences[sender] += 1
        fields = {"verdict": verdict, "sent": self.now.wall, "seq": self._sequences[sender]} | fields
        self.board.take(decode(frame("state", **fields)), self.now)

    def tell(self, kind, **fields):
        """A status or counts arrive."""
        message = decode(frame(kind, sent=self.now.wall, **fields))
        take = self.board.count if kind == "counts" else self.board.take
        take(message, self.now)

    def wait(self, seconds, step=0.25):
        """Time passes, and the board is reviewed after each step."""
        for _ in range(round(seconds / step)):
            self.jump(step, step)

    def jump(self, wall, monotonic):
        self.now = Now(self.now.wall + wall, self.now.monotonic + monotonic)
        self.board.review(self.now)

    def hold(self, seconds, *states):
        """The states, each a dict for `say`, are repeated every second."""
        for _ in range(seconds):
            for state in states:
                self.say(**state)
            self.wait(1, step=1)

    def written(self):
        """The database, with everything up to now in it."""
        self.recorder.flush()
        self.store.write(self.entries)
        self.entries.clear()
        return self.store.database


@contextlib.contextmanager
def bench(path=None, wall=START, size=FILE_SIZE):
    with open_history(path) as database:
        made = Bench(database, wall, size)
        yield made
        made.written()


def scan(made, bands, dwell, seconds):
    """A scan of so many idle bands goes on for some seconds."""
    states = band(bands)
    settings = EXAMPLES["status"]["settings"] | {"scan": [state["frequency"] for state in states], "dwell": dwell}
    for step in range(4 * seconds):
        made.tell("status", settings=settings)
        for state in states:
            made.say(**state)
        sensed = collections.Counter(int((step / 4 + part / 80) / dwell + 1e-6) % bands for part in range(20))
        for channel, parts in sensed.items():
            made.tell("counts", channels=[channel], measured=[parts / 80])
        made.wait(0.25)


def band(count, verdict="idle", **fields):
    """The states of `count` adjacent channels, for `Bench.hold`."""
    return [
        {"channel": number, "frequency": 868e6 + 25e3 * number, "bandwidth": 25e3, "verdict": verdict} | fields
        for number in range(count)
    ]
