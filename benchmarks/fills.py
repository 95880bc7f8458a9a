"""The share of the pipeline's processor time that the search for fills takes, on noise that holds none."""

import time

import numpy as np

from streamsense.blocks import Block, Tuning
from streamsense.pipeline.fills import FillFinder
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings

SNAPSHOTS = 2**22
PASSES = 20
TUNING = Tuning(1e7, 868e6)
CASES = [(2, "i1", 1), (4, "i2", 1), (4, "f4", 1), (8, "i2", 1), (4, "i2", 16)]  # antennas, type and channels


def measure(antennas: int, dtype: str, channels: int, block: int) -> tuple[float, float]:
    """Give the pipeline's nanoseconds for a snapshot, and what the search adds, from passes with it and without."""
    samples = (20 * np.random.default_rng(0).standard_normal((SNAPSHOTS, antennas, 2), np.float32)).astype(dtype)
    pipeline = Pipeline(Settings.parse({"channels": channels}), antennas, TUNING)
    pipeline.compile(samples.dtype)
    searches = (FillFinder.add, lambda *_: [])
    seconds = []
    for number in range(2 * PASSES):
        FillFinder.add = searches[number % 2]
        start = time.process_time()
        for first in range(0, SNAPSHOTS, block):
            pipeline.feed(Block(samples[first : first + block], number * SNAPSHOTS + first, TUNING))
        seconds.append(time.process_time() - start)
    FillFinder.add = searches[0]
    searching, without = np.reshape(seconds, (PASSES, 2)).T
    return 1e9 * np.median(searching) / SNAPSHOTS, np.median(searching / without) - 1


if __name__ == "__main__":
    for antennas, dtype, channels in CASES:
        for block in (2**14, 2**18):
            nanoseconds, share = measure(antennas, dtype, channels, block)
            print(f"{antennas} x {dtype}, {channels} channels, blocks of {block}: {nanoseconds:.2f} ns, {share:.1%}")
