"""Finds antennas that hear the same signal at different frequencies, as receivers that share no clock do.

The same signal must show by its modulation: two steady lines that lie apart may just as well be two spurs.
"""

import math

import numpy as np
from scipy import fft

from streamsense.blocks import Block
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS
from streamsense.diagnosis.doctor.pairs import CHANCE, PEAK_MARGIN, around, phases
from streamsense.diagnosis.excerpt import longest

_SHORT = 2**16  # snapshots to compare, within which the sample clocks slip little
_LONG = 2**20  # snapshots, which show small offsets, and receivers that started far apart
_MOST_COMPARED = 8  # antennas, since each takes a dozen long FFTs
_CLEARLY_HIGHER = 4  # times the power of the best match with no offset, or with the opposite one


def frequency_offsets(
    blocks: list[Block], reference: int, others: list[int], near: int | None, thorough: bool = False
) -> dict[int, float]:
    """Give, as a share of the rate, how much higher than `reference` each of the others hears the same signal.

    Those that show no offset are left out. Of many, only some are compared.

    near:     the sample number around which to look, such as that of a burst. With None, it looks at the start.
    thorough: also compare a long stretch, which takes about half a second for each antenna.
    """
    block = longest(blocks)
    offsets: dict[int, float] = {}
    if not others or len(block.samples) < MIN_SNAPSHOTS:
        return offsets
    compared = others[:: math.ceil(len(others) / _MOST_COMPARED)]
    lengths = [_SHORT]
    if thorough and len(block.samples) > _SHORT:
        lengths.append(_LONG)
    for length in lengths:
        samples = around(block, near, length)
        first = _Heard(samples, reference)
        for antenna in compared:
            offset = None if antenna in offsets else _offset(first, _Heard(samples, antenna))
            if offset is not None:
                offsets[antenna] = offset
    return offsets


class _Heard:
    """What one antenna heard, with every frequency at one strength so that steady lines count little.

    bins:   its FFT.
    stream: its samples.
    shapes: the FFTs of two things that a frequency offset leaves alone: its power, and its turn from each sample to the
            next.
    """

    def __init__(self, samples: np.ndarray, antenna: int) -> None:
        self.bins = phases(samples, antenna).astype(np.complex64)
        self.stream = fft.ifft(self.bins, norm="ortho")
        self.shapes = []
        for step in (0, 1):
            shape = self.stream * np.roll(self.stream, step).conj()
            self.shapes.append(fft.fft(shape - shape.mean()))


def _offset(first: _Heard, other: _Heard) -> float | None:
    """Give the frequency offset at which two antennas match, if they match beyond chance and far better than at 0."""
    length = len(first.stream)
    lags = {0}
    for one, another in zip(first.shapes, other.shapes, strict=True):
        lags.add(int(np.abs(fft.ifft(another * one.conj())).argmax()))

    best_power = 0.0
    best_bin = 0
    for lag in sorted(lags):
        power = np.abs(fft.fft(np.roll(other.stream, -lag) * first.stream.conj())) ** 2
        peak = int(power.argmax())
        # The lag was the best of all, so every pair of a lag and an offset was a chance of a false match.
        by_chance = PEAK_MARGIN * power.mean() * math.log(length**2 / CHANCE)
        # A coupling that comes and goes matches at an offset too, but as well at its opposite.
        opposite = _CLEARLY_HIGHER * power[-peak]
        if power[peak] > max(by_chance, opposite, best_power):
            best_power = float(power[peak])
            best_bin = peak
    if not best_power:
        return None
    # A signal that repeats also matches itself at some offsets, but never better than at none.
    with_no_offset = np.abs(fft.ifft(other.bins * first.bins.conj(), norm="forward")).max() ** 2
    if best_power < _CLEARLY_HIGHER * with_no_offset:
        return None
    return float(fft.fftfreq(length)[best_bin])
