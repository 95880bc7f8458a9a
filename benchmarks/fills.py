"""The share of the pipeline's processor time that the search for fills takes, on noise that holds none."""

import time

import numpy as np

from streamsense.blocks import Block, Tuning
from streamsense.pipeline.fills import FillFinder
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings

SNAPSHOTS = 2**22
PASSES = 12
TUNING = Tuning(1e7, 868e6)
CASES = [(2, "i1", 1), (4, "i2", 1), (4, "f4", 1), (8, "i2", 1), (4, "i2", 16)]  # antennas, type and channels


def measure(antennas: int, dtype: str, channels: int, block: int) -> tuple[float, float]:
    """Give the pipeline's nanoseconds for a snapshot, and the search's share of them."""
    samples = (20 * np.random.default_rng(0).standard_normal((SNAPSHOTS, antennas, 2), np.float32)).astype(dtype)
    pipeline = Pipeline(Settings.parse({"channels": channels}), antennas, TUNING)
    pipeline.compile(samples.dtype)
    search = FillFinder.add
    searching = 0.0

    def timed(*arguments):
        nonlocal searching
        start = time.process_time()
        fills = search(*arguments)
        searching += time.process_time() - start
        return fills

    FillFinder.add = timed
    start = time.process_time()
    for first in range(0, PASSES * SNAPSHOTS, block):
        pipeline.feed(Block(samples[first % SNAPSHOTS :][:block], first, TUNING))
    total = time.process_time() - start
    FillFinder.add = search
    return 1e9 * total / (PASSES * SNAPSHOTS), searching / total


if __name__ == "__main__":
    for antennas, dtype, channels in CASES:
        for block in (2**14, 2**18):
            nanoseconds, share = measure(antennas, dtype, channels, block)
            print(f"{antennas} x {dtype}, {channels} channels, blocks of {block}: {nanoseconds:.2f} ns, {share:.1%}")
