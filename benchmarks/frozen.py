"""What the frozen guard costs on noise, as a share of the paper's test, in the blocks that a live source gives."""

import time
from collections.abc import Callable

from measuring import machine, print_row, random_samples
from streamsense.blocks import Block, Tuning
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.repeats import RepeatFinder, Repeats
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings

ANTENNAS = 4
SECONDS = 0.5  # of signal in a round
BLOCK_SECONDS = 0.016
LARGEST_BLOCK = 2**18  # snapshots
ROUNDS = 7


def seconds_for(take: Callable[[Block], object], blocks: list[Block]) -> float:
    """Time what takes the blocks. Each is copied first, untimed, as it is on its way from a receiver."""
    spent = 0.0
    for block in blocks:
        fresh = Block(block.samples.copy(), block.first, block.tuning)
        start = time.perf_counter()
        take(fresh)
        spent += time.perf_counter() - start
    return spent


def one_round(blocks: list[Block]) -> tuple[float, float]:
    """Give the seconds that the guard's search takes, and those of the paper's test."""
    tuning = blocks[0].tuning
    setup = resolve(Settings(), ANTENNAS, tuning, live=True)
    finder = RepeatFinder(setup)
    repeats = Repeats()
    white = Pipeline(Settings(noise="white"), ANTENNAS, tuning)
    return seconds_for(lambda block: finder.add(block, setup, repeats), blocks), seconds_for(white.feed, blocks)


def main() -> None:
    print(machine())
    print_row("MS/s", "share of `white`'s time", "share of a core", heading=True)
    for rate in 2.4e6, 20e6, 61.44e6:
        samples = random_samples("cs16", ANTENNAS, int(4 * ANTENNAS * rate * SECONDS))
        size = min(int(rate * BLOCK_SECONDS), LARGEST_BLOCK)
        blocks = [Block(samples[first : first + size], first, Tuning(rate)) for first in range(0, len(samples), size)]
        guard_times, white_times = zip(*(one_round(blocks) for _ in range(ROUNDS)), strict=True)
        print_row(f"{rate / 1e6:g}", f"{min(guard_times) / min(white_times):.1%}", f"{min(guard_times) / SECONDS:.2%}")


if __name__ == "__main__":
    main()
