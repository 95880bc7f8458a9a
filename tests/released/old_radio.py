"""This plug-in source was written against release 0.1.0. It stands for other people's code, so it is never updated.

`oldradio:replay` and `oldradio:live` give three antennas: 8 windows of noise, then 2 windows that are lost, and then
8 windows of a strong signal. Arguments go by position wherever the release allowed that.
"""

import time

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Transmission, Tuning, from_complex
from streamsense.errors import InputError, ReceiverError
from streamsense.settings import Settings, suggest

ANTENNAS = 3
PART = 8 * 1024  # snapshots of noise, and of signal
SIGNAL_START = 10 * 1024
EPOCH = 1_700_000_000.0


def open_source(spec: str, settings: Settings) -> Source:
    origin = spec.removeprefix("oldradio:")
    if origin not in ("replay", "live"):
        raise InputError(f"The old radio has no mode {origin!r}. {suggest(origin, ['replay', 'live'])}")
    tuning = Tuning(settings.rate, settings.frequency, settings.gain)

    def blocks(size: int) -> Blocks:
        if settings.port == "empty":
            raise ReceiverError("The old radio is unplugged.")
        rng = np.random.default_rng(1)
        if origin == "live":
            yield Block.nothing()
        for start, amplitude in (0, 0), (SIGNAL_START, 1):
            noise = rng.standard_normal((ANTENNAS, 2 * PART)).view(complex)
            signal = rng.standard_normal(2 * PART).view(complex)
            samples = from_complex(noise + amplitude * signal)
            for at in range(0, PART, size):
                gap = "lost_samples" if start + at == SIGNAL_START else None
                yield Block(samples[at : at + size], start + at, tuning, gap, EPOCH)
        while origin == "live":
            time.sleep(0.01)
            yield Block.nothing()

    def truth(start: int, stop: int) -> list[Transmission]:
        return [Transmission(SIGNAL_START, SIGNAL_START + PART)] if stop > SIGNAL_START else []

    return Source(spec, origin, ANTENNAS, np.dtype(np.float64), tuning, blocks, None, origin == "live", truth=truth)
