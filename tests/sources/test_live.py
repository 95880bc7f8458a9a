import itertools
import threading
import time

import numpy as np
import pytest

from streamsense.blocks import Block, Source, Tuning
from streamsense.errors import ReceiverError, RunError
from streamsense.settings import Settings
from streamsense.sources import backlog, live

TUNING = Tuning(1e5, 1e8)


def samples(count, value=1):
    return np.full((count, 2, 2), value, np.int16)


def receiver(*connections, patient=True, **options):
    """Each connection is a generator function. After the last, the receiver stays absent."""
    remaining = iter(connections)

    def blocks(size):
        if (connection := next(remaining, None)) is None:
            raise ReceiverError("It is absent.")
        yield from connection()

    source = Source("test", "live", 2, np.dtype(np.int16), TUNING, blocks, endless=True)
    return live.LiveReader(source, Settings.parse({"stall_timeout": 0.05} | options), patient)


def take(blocks, until):
    taken = []
    for block in blocks:
        taken.append(block)
        if until(block):
            blocks.close()
            return taken
    pytest.fail("the blocks ended")


def failing():
    yield Block(samples(100), 7000, TUNING)
    yield Block(samples(100), 7150, TUNING, "lost_samples")
    raise ReceiverError("It was unplugged.")


def working():
    yield Block(samples(100, 2), 0, TUNING)
    threading.Event().wait(5)


def test_numbers_count_on_through_losses_and_a_reconnection():
    source = receiver(failing, working)
    blocks = take(source.blocks(100), lambda block: 2 in block.samples)
    assert [(b.first, b.gap) for b in blocks[:3]] == [(0, None), (150, "lost_samples"), (250, "disconnected")]
    assert blocks[-1].gap == "reconnected"
    assert blocks[-1].first > 0.09 * TUNING.rate  # the wait before connecting again
    assert (source.received, source.lost, source.reconnections) == (300, blocks[-1].first - 200, 1)


def test_silence_is_announced_and_ends_in_a_new_connection():
    def silent():
        while True:
            time.sleep(0.01)
            yield Block.nothing()

    assert take(receiver(silent, working).blocks(100), lambda block: 2 in block.samples)[0].gap == "disconnected"


def test_a_driver_that_hangs_is_left_behind(monkeypatch):
    def hanging():
        yield Block(samples(100), 0, TUNING)
        threading.Event().wait(10)

    monkeypatch.setattr(live, "_HUNG_SECONDS", 0.8)
    assert "stalled" in [b.gap for b in take(receiver(hanging, working).blocks(100), lambda block: 2 in block.samples)]


@pytest.mark.parametrize("options", [{"patient": False}, {"require_receiver": True}])
def test_absence_can_be_fatal(options):
    with pytest.raises(RunError, match="absent"):
        list(receiver(**options).blocks(100))


def test_a_bug_in_a_source_is_not_retried():
    def buggy():
        yield 1 / 0

    with pytest.raises(ZeroDivisionError):
        list(receiver(buggy).blocks(100))


def test_a_reader_that_falls_behind_never_holds_up_the_source_and_is_told(monkeypatch):
    monkeypatch.setattr(backlog, "_MAX_BYTES", 50_000)
    taken, sent, buffer = threading.Event(), threading.Event(), samples(1000)

    def flood():
        for k in range(100):
            buffer[:] = k
            yield Block(buffer, 1000 * k, TUNING)
            taken.wait()
        sent.set()
        threading.Event().wait(5)

    source = receiver(flood)
    blocks = source.blocks(1000)
    next(blocks)
    taken.set()
    assert sent.wait(60)
    rest = take(blocks, lambda block: block.first == 99_000)
    assert [block.gap for block in rest] == ["overload", *itertools.repeat(None, len(rest) - 1)]
    assert all((block.samples == block.first // 1000).all() for block in rest)
    assert source.received == 100_000 == 1000 * (1 + len(rest)) + source.backlog.dropped
