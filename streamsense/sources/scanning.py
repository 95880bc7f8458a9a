"""Going round a list of frequencies, with a source that can tune."""

import itertools
from collections.abc import Callable, Iterable, Iterator

from streamsense.blocks import Block, Tuning

_TUNING_SECONDS = 3.0  # of signal, after which a frequency that the source did not go to is passed over


def scanned(
    blocks: Iterable[Block], tune: Callable[[Tuning], None], frequencies: tuple[float, ...], dwell: float
) -> Iterator[Block]:
    """Ask for the next frequency after `dwell` seconds of signal. The source discards its own settling time."""
    wishes = itertools.cycle(frequencies)
    tune(Tuning(frequency=(wish := next(wishes))))
    stayed = waited = 0.0
    for block in blocks:
        yield block
        if not len(block.samples) or not block.tuning.rate:
            continue
        # A receiver rounds what it is asked for.
        there = wish == min(frequencies, key=lambda each: abs(each - (block.tuning.frequency or 0)))
        seconds = len(block.samples) / block.tuning.rate
        stayed, waited = stayed + seconds * there, waited + seconds * (not there)
        if (stayed >= dwell * (1 - 1e-9) or waited >= _TUNING_SECONDS) and len(frequencies) > 1:
            tune(Tuning(frequency=(wish := next(wishes))))
            stayed = waited = 0.0
