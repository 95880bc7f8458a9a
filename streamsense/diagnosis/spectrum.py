"""One antenna's spectrum in a capture: its noise floor, its lines, and anything in it that comes and goes."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from streamsense.blocks import Block
from streamsense.diagnosis.excerpt import as_complex
from streamsense.pipeline.calibration import BINS, MAX_DEPTH
from streamsense.pipeline.front.filters import hann

CENTRE_BINS = np.abs(fft.fftfreq(BINS, 1 / BINS)) <= 1  # marks the bins that an offset falls into
TINY = 1e-300  # a power that stands in for zero, so that a ratio is always defined

_STEP = BINS // 2  # snapshots from one segment to the next
_FLOOR_BINS = 129  # a running median follows a filter's shape, edges included, but not a line and its skirts
_FLICKER_BINS = 12  # on each side of the centre, from which the level of 1/f noise is taken
_FLICKER_LEAK = 1.5  # fits what the taper lets into the nearest bins from slower noise
_FLICKER_ROUNDS = 3
_LOWEST_FLOOR = 1e-12  # of the strongest bin's power
_LEAST_LINE = 1.2  # times the floor, however long the capture
_LINE_MARGIN = 1.8  # over the root of the segments, is five sigmas of the cube root of a bin's chi-square
_SKIRT = 4  # bins on each side of a line that are pressed down with it

_ODD_BIN = 50  # noise in a bin exceeds this many times its median once in 2^50
# A steady line this many times the floor never fades to a tenth, so one that does in this share of segments is keyed.
_STRONG_LINE = 20
_FADE = 10
_OFTEN = 0.2
# The whole band's level in a segment, over its usual level.
_ODDLY_LOW = 0.4
_ODDLY_HIGH = 2.5
_BURST = 6


@dataclass(frozen=True)
class Spectrum:
    """One antenna's spectrum. `power`, `floor` and `lines` are (BINS,), in the order of an FFT.

    power: the mean over all segments, offset included. It sums to the antenna's power.
    floor: the power of the noise alone, 1/f noise included.
    lines: marks the bins that stand clearly above the floor.
    odd:   sample number * BINS + part, wherever a part (the whole band, or a bin) is far from its usual level.
    burst: the first sample number at which the whole band is _BURST times its usual level, or None.
    """

    power: np.ndarray
    floor: np.ndarray
    lines: np.ndarray
    odd: np.ndarray
    burst: int | None

    @property
    def excess(self) -> np.ndarray:
        """The power of the line in each bin, over that of all the noise. An offset does not count as a line."""
        return np.where(self.lines & ~CENTRE_BINS, self.power - self.floor, 0) / self.floor.sum()

    @property
    def depths(self) -> np.ndarray:
        """The attenuation of each bin, in dB, that brings every line and its skirts down to the floor."""
        near_a_line = ndimage.maximum_filter1d(self.lines, 2 * _SKIRT + 1, mode="wrap")
        over_floor = np.clip(self.power / self.floor, 1, 10 ** (MAX_DEPTH / 10))
        return np.where(near_a_line, 10 * np.log10(over_floor), 0.0)


def spectrum(blocks: list[Block], antenna: int) -> Spectrum:
    """Measure an antenna's spectrum by Welch's method, from the blocks that have BINS snapshots or more.

    There must be such a block, and the samples must be finite.
    """
    segments, starts = _periodograms(blocks, antenna)
    power = segments.mean(axis=0)
    floor = np.maximum(_floor(power), power.max() * _LOWEST_FLOOR)
    beyond_chance = (1 + _LINE_MARGIN / np.sqrt(len(segments))) ** 3
    lines = power > floor * max(_LEAST_LINE, beyond_chance)

    odd, bursts = _unsteady(segments, floor)
    segment, part = np.nonzero(odd)
    burst = int(starts[bursts][0]) if bursts.any() else None
    return Spectrum(power, floor, lines, starts[segment] * BINS + part, burst)


def first_burst(spectra: list[Spectrum]) -> int | None:
    """Give the first sample number at which something comes or goes, or None if the capture is steady.

    One receiver's own spurs and level wander, so anything but a gross burst must show on two antennas.
    """
    odd, antennas = np.unique(np.concatenate([each.odd for each in spectra]), return_counts=True)
    moments = [each.burst for each in spectra if each.burst is not None]
    shared = odd[antennas > 1]
    if shared.size:
        moments.append(int(shared.min()) // BINS)
    return min(moments, default=None)


def ranges(marked: np.ndarray) -> list[tuple[int, int]]:
    """Give the first and last bin of each run of marked bins, numbered from -BINS / 2.

    marked: bool, (BINS,), in the order of an FFT.
    """
    edges = np.flatnonzero(np.diff(fft.fftshift(marked), prepend=False, append=False)) - BINS // 2
    firsts = edges[::2]
    lasts = edges[1::2] - 1
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _floor(power: np.ndarray) -> np.ndarray:
    """Give the power of the noise alone in each bin: a smooth part, and any 1/f noise around the centre.

    A running median misses 1/f noise, whose bins would then pass for lines. Its level is a median too, so that a true
    line near the centre still stands out. Each of the two parts is measured again without the other.
    """
    from_centre = np.maximum(np.abs(fft.fftfreq(BINS, 1 / BINS)), 1)
    near = ~CENTRE_BINS & (from_centre <= _FLICKER_BINS)
    shape = 1 / from_centre + _FLICKER_LEAK / from_centre**4
    smooth = ndimage.median_filter(power, _FLOOR_BINS, mode="wrap")
    for _ in range(_FLICKER_ROUNDS):
        flicker = shape * max(0.0, np.median(((power - smooth) / shape)[near]))
        smooth = ndimage.median_filter(power - flicker, _FLOOR_BINS, mode="wrap").clip(0)
    return smooth + flicker


def _periodograms(blocks: list[Block], antenna: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the power in each bin of each segment, (segments, BINS), and each segment's first sample number."""
    taper = (hann(BINS) / np.sqrt(BINS * np.sum(hann(BINS) ** 2))).astype(np.float32)
    powers = []
    starts = []
    for block in blocks:
        if len(block.samples) < BINS:
            continue
        (samples,) = as_complex(block.samples, (antenna,))
        segments = sliding_window_view(samples, BINS)[::_STEP]
        powers.append(np.abs(fft.fft(segments * taper)).astype(float) ** 2 + TINY)
        starts.append(block.first + _STEP * np.arange(len(segments)))
    return np.concatenate(powers), np.concatenate(starts)


def _unsteady(segments: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the odd parts of each segment, (segments, parts), and the segments that are bursts, (segments,).

    The parts are the bins away from the centre, and then the whole band.
    """
    segments = segments[:, ~CENTRE_BINS]
    mean_floor = floor[~CENTRE_BINS].mean()

    # Far down a stop band only rounding is left, so no bin's usual level is taken to be below the mean floor.
    usual = np.maximum(np.median(segments, axis=0), mean_floor)
    risen = segments > _ODD_BIN * usual

    mean = segments.mean(axis=0)
    faded = (segments < mean / _FADE) & (mean > _STRONG_LINE * mean_floor)
    keyed = faded & (faded.mean(axis=0) > _OFTEN)

    whole_band = segments.sum(axis=1)
    level = whole_band / np.median(whole_band)
    odd_level = (level > _ODDLY_HIGH) | (level < _ODDLY_LOW)
    return np.column_stack([risen | keyed, odd_level]), level > _BURST
