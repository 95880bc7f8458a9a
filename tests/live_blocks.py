"""Reading one connection of a live source."""

import contextlib
import socket
import time
from dataclasses import replace

import numpy as np


def take(source, snapshots, size=10**6):
    """Copies of the blocks with samples or a gap, until that many snapshots have come."""
    taken, deadline = [], time.monotonic() + 60
    with contextlib.closing(source.blocks(size)) as blocks:
        while snapshots > 0:
            assert time.monotonic() < deadline
            if len((block := next(blocks)).samples) or block.gap:
                taken.append(replace(block, samples=block.samples.copy()))
                snapshots -= len(block.samples)
    return taken


def joined(blocks):
    return np.concatenate([block.samples for block in blocks])


@contextlib.contextmanager
def refusing_port():
    """A loopback port that is ours and does not listen."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
