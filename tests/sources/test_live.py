import itertools
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from streamsense.blocks import Applied, Block, Signs, Source, Tuning
from streamsense.errors import ReceiverError, RunError
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.sources import backlog, live

TUNING = Tuning(1e5, 1e8)


def samples(count, value=1):
    return np.full((count, 2, 2), value, np.int16)


def reader_of(*connections, patient=True, **options):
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
    reader = reader_of(failing, working)
    blocks = take(reader.blocks(100), lambda block: 2 in block.samples)
    assert [(b.first, b.gap) for b in blocks[:3]] == [(0, None), (150, "lost_samples"), (250, "disconnected")]
    assert blocks[-1].gap == "reconnected"
    assert blocks[-1].first > 0.09 * TUNING.rate  # the wait before connecting again
    assert (reader.received, reader.lost, reader.reconnections) == (300, blocks[-1].first - 200, 1)


def test_silence_is_announced_and_ends_in_a_new_connection():
    def silent():
        while True:
            time.sleep(0.01)
            yield Block.nothing()

    assert take(reader_of(silent, working).blocks(100), lambda block: 2 in block.samples)[0].gap == "disconnected"


def test_a_driver_that_hangs_is_left_behind(monkeypatch):
    def hanging():
        yield Block(samples(100), 0, TUNING)
        threading.Event().wait(10)

    monkeypatch.setattr(live, "_HUNG_SECONDS", 0.8)
    assert "stalled" in [b.gap for b in take(reader_of(hanging, working).blocks(100), lambda block: 2 in block.samples)]


@pytest.mark.parametrize("options", [{"patient": False}, {"require_receiver": True}])
def test_absence_can_be_fatal(options):
    with pytest.raises(RunError, match="absent"):
        list(reader_of(**options).blocks(100))


def test_a_bug_in_a_source_is_not_retried():
    def buggy():
        yield 1 / 0

    with pytest.raises(ZeroDivisionError):
        list(reader_of(buggy).blocks(100))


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

    reader = reader_of(flood)
    blocks = reader.blocks(1000)
    next(blocks)
    taken.set()
    assert sent.wait(60)
    rest = take(blocks, lambda block: block.first == 99_000)
    assert [block.gap for block in rest] == ["overload", *itertools.repeat(None, len(rest) - 1)]
    assert all((block.samples == block.first // 1000).all() for block in rest)
    assert reader.received == 100_000 == 1000 * (1 + len(rest)) + reader.backlog.dropped


def packed(values):
    """The Signs of an array of shape (snapshots, streams, 2), whose snapshots fill whole words."""

    def words(flags):
        return np.ascontiguousarray(np.packbits(flags, axis=-1, bitorder="little")).view("<i8")

    planes = values.reshape(len(values), -1).T
    return Signs(words(planes < 0).T.copy(), words(np.isnan(planes).any(axis=0)), len(values))


@pytest.mark.parametrize(
    "applied", [Applied(), Applied((0, 1), split=4, channels=(0, 1, 2, 3))], ids=["whole", "split"]
)
def test_signs_stay_packed_and_give_the_decisions_of_their_samples(applied, monkeypatch):
    monkeypatch.setattr(backlog, "_MAX_SECONDS", 1e9)
    tuning = replace(TUNING, applied=applied)
    values = np.random.default_rng(3).standard_normal((4096, applied.streams or 2, 2)).astype(np.float32)
    values[1500] = np.nan
    starts = range(0, len(values), 300)  # most of them inside a word

    def blocks(size):
        for start in starts:
            signs = packed(values)
            yield Block(signs[start : start + 300], start * applied.split, tuning)
            signs.bits[:] = 0  # a source may reuse its memory
            signs.unusable[:] = -1

    def decide(blocks):
        pipeline = Pipeline(settings, 2, tuning)
        return Decisions([batch for block in [*blocks, None] for batch in pipeline.feed(block)])

    settings = Settings.parse({"window": 256, "noise": "white", "stall_timeout": 60})
    source = Source("test", "live", 2, np.dtype(np.int8), tuning, blocks, repeatable=False)
    reader = live.LiveReader(source, settings)
    delivered = list(reader.blocks(10**6))

    assert [(block.first, block.gap) for block in delivered] == [(start * applied.split, None) for start in starts]
    assert (reader.received, reader.lost) == (len(values) * applied.split, 0)
    assert all(len(block.samples.bits) <= 6 for block in delivered)  # 300 snapshots touch at most six words
    found, expected = decide(delivered), decide([Block(values, 0, tuning)])
    assert 0 < np.isnan(expected.statistic).sum() < len(expected.statistic) / 4
    np.testing.assert_array_equal(found.statistic, expected.statistic)
    np.testing.assert_array_equal(found.sample, expected.sample)
    np.testing.assert_array_equal(found.verdict, expected.verdict)


def test_signs_fill_the_backlog_by_their_packed_size_and_are_dropped_in_the_sources_snapshots(monkeypatch):
    tuning = replace(TUNING, applied=Applied((0, 1), split=4, channels=(0,)))
    signs = packed(np.ones((64_000, 4, 2)))  # 1,000 rows of nine words: 72 kB, and 512 kB as int8
    monkeypatch.setattr(backlog, "_MAX_BYTES", 200_000)
    monkeypatch.setattr(backlog, "_MAX_SECONDS", 1e9)
    queue = backlog.Backlog()
    dropped = []
    for number in range(4):
        queue.put(Block(signs, number * 256_000, tuning))
        dropped.append(queue.dropped)
    assert dropped == [0, 0, 0, 3 * 256_000]
    assert queue.get(0).gap == "overload"


def test_only_what_passes_during_a_retune_counts_as_settling():
    def hopping():
        yield Block(samples(100), 0, TUNING)
        yield Block(samples(100), 400, replace(TUNING, frequency=2e8), "retune")
        yield Block(samples(100, 2), 550, replace(TUNING, frequency=2e8), "lost_samples")
        threading.Event().wait(5)

    reader = reader_of(hopping, patient=False)
    take(reader.blocks(100), lambda block: 2 in block.samples)
    assert (reader.lost, reader.settling) == (350, 300)
