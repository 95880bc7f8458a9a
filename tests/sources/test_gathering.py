"""Gathering makes blocks longer, and changes nothing that they say."""

from dataclasses import replace

import numpy as np
import pytest

from streamsense.blocks import Block, Tuning
from streamsense.errors import InputError
from streamsense.sources.backlog import Backlog
from streamsense.sources.gathering import Leeway, gathered

TUNING = Tuning(1000.0)
SECONDS = 0.04  # four blocks
MOST = 1000


def reusing(count, change=lambda block: block):
    """Yield planar blocks of ten snapshots, which hold their own numbers, in one memory. The third on are changed."""
    memory = np.empty((2, 10, 2), np.int16).transpose(1, 0, 2)
    for first in range(0, 10 * count, 10):
        memory[:] = np.arange(first, first + 10)[:, None, None]
        block = Block(memory, first, TUNING, epoch=5.0)
        yield change(block) if first >= 20 else block


def through_a_backlog(blocks, leeway, most):
    backlog = Backlog()
    backlog.leeway = leeway
    for block in blocks:
        backlog.put(block, most)
    return iter(lambda: backlog.get(0), None)


either_way = pytest.mark.parametrize("gather", [gathered, through_a_backlog])


@either_way
@pytest.mark.parametrize(
    ("seconds", "most", "lengths"), [(SECONDS, MOST, [40, 40, 10]), (SECONDS, 35, [30] * 3), (0, MOST, [10] * 9)]
)
def test_every_snapshot_comes_once_in_blocks_as_long_as_allowed(gather, seconds, most, lengths):
    blocks = [replace(block, samples=block.samples.copy()) for block in gather(reusing(9), Leeway(seconds), most)]
    assert [block.length for block in blocks] == lengths
    for block in blocks:
        assert block.samples[:, 1, 1].tolist() == list(range(block.first, block.first + block.length))


@either_way
@pytest.mark.parametrize(
    "change",
    [
        lambda block: replace(block, gap="overflow" if block.first == 20 else None),
        lambda block: replace(block, first=block.first + 1),
        lambda block: replace(block, tuning=Tuning(1000.0, gain=3)),
        lambda block: replace(block, epoch=5.001),
        lambda block: replace(block, samples=block.samples.astype(np.float32)),
        lambda block: replace(block, samples=block.samples[:, :1]),
    ],
)
def test_no_block_spans_a_break_or_a_change(gather, change):
    def facts(block):
        return block.first, block.gap, block.tuning, block.epoch, block.samples.dtype, block.antennas

    before, after = gather(reusing(5, change), Leeway(SECONDS), MOST)
    assert (before.length, after.length) == (20, 30)
    assert facts(after) == facts(list(reusing(3, change))[-1])


def test_what_came_before_a_fault_is_not_lost():
    def failing():
        yield from reusing(2)
        raise InputError("broken")

    backlog = Backlog()
    backlog.leeway.seconds = SECONDS
    for block in reusing(2):
        backlog.put(block, MOST)
    backlog.end(InputError("broken"))

    for blocks in gathered(failing(), Leeway(SECONDS), MOST), iter(lambda: backlog.get(0), None):
        assert next(blocks).length == 20
        with pytest.raises(InputError, match="broken"):
            next(blocks)


def test_blocks_pass_at_once_and_in_order_when_the_leeway_ends():
    backlog = Backlog()
    for block, backlog.leeway.seconds in zip(reusing(4), [SECONDS, SECONDS, 0, 0], strict=True):
        backlog.put(block, MOST)
    assert [(block.first, block.length) for block in iter(lambda: backlog.get(0), None)] == [
        (0, 20),
        (20, 10),
        (30, 10),
    ]
