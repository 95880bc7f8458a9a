"""One antenna's spectrum in a capture: its noise floor, its lines, and anything in it that comes and goes."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from streamsense.blocks import Block
from streamsense.diagnosis.excerpt import as_complex
from streamsense.pipeline.calibration import BINS, MAX_DEPTH
from streamsense.pipeline.front.spur_filter import hann

_FLOOR_BINS = 129  # a running median follows a filter's shape, edges included, but not a line and its skirts
_SKIRT = 4  # bins on each side of a line that are pressed down with it
_BURST = 6
_CENTRE = np.abs(fft.fftfreq(BINS, 1 / BINS)) <= 1  # the bins that an offset falls into


@dataclass(frozen=True)
class Spectrum:
    """Arrays are (BINS,), in the order of an FFT.

    power: the mean over all segments, offset included. It sums to the antenna's power.
    lines: where it stands clearly above the floor.
    odd:   sample number * BINS + part, wherever a part (the whole band, or a bin) is far from its usual level.
    burst: the first at which the whole band is _BURST times its usual level, if any.
    """

    power: np.ndarray
    floor: np.ndarray
    lines: np.ndarray
    odd: np.ndarray
    burst: int | None

    @property
    def excess(self) -> np.ndarray:
        """The power of the lines, but not the offset's, over that of the noise."""
        return np.where(self.lines & ~_CENTRE, self.power - self.floor, 0) / self.floor.sum()

    @property
    def depths(self) -> np.ndarray:
        """The attenuation in dB that brings each line, with its skirts, down to the floor."""
        near = ndimage.maximum_filter1d(self.lines, 2 * _SKIRT + 1, mode="wrap")
        return 10 * np.log10(np.clip(self.power / self.floor, 1, 10 ** (MAX_DEPTH / 10))) * near


def _unsteady(segments: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which parts of which segments are odd, and which segments are bursts."""
    segments, floor = segments[:, ~_CENTRE], floor[~_CENTRE]
    whole, usual, mean = segments.sum(axis=1), np.median(segments, axis=0), segments.mean(axis=0)
    # Noise in a bin exceeds 50 times its median once in 2^50. Far down a stop band only rounding is left.
    odd = segments > 50 * np.maximum(usual, floor.mean())
    # A steady line this far above the floor never fades to a tenth; one that often does is keyed.
    faded = (segments < mean / 10) & (mean > 20 * floor.mean())
    odd |= faded & (faded.mean(axis=0) > 0.2)
    level = whole / np.median(whole)
    return np.column_stack([odd, (level > 2.5) | (level < 0.4)]), level > _BURST


def spectrum(blocks: list[Block], antenna: int) -> Spectrum:
    """By Welch's method, from the blocks that have BINS snapshots or more. There must be one, of finite samples."""
    parts, starts, window = [], [], (hann(BINS) / np.sqrt(BINS * np.sum(hann(BINS) ** 2))).astype(np.float32)
    for block in blocks:
        if len(block.samples) >= BINS:
            segments = sliding_window_view(as_complex(block.samples, (antenna,))[0], BINS)[:: BINS // 2]
            parts.append(np.abs(fft.fft(segments * window)).astype(float) ** 2 + 1e-300)
            starts.append(block.first + BINS // 2 * np.arange(len(segments)))
    segments = np.concatenate(parts)
    power = segments.mean(axis=0)
    floor = np.maximum(ndimage.median_filter(power, _FLOOR_BINS, mode="wrap"), power.max() * 1e-12)
    lines = power > floor * max(1.2, (1 + 1.8 / np.sqrt(len(segments))) ** 3)  # five sigmas of a chi-square
    (odd, bursts), numbers = _unsteady(segments, floor), np.concatenate(starts)
    segment, part = np.nonzero(odd)
    return Spectrum(
        power, floor, lines, numbers[segment] * BINS + part, int(numbers[bursts][0]) if bursts.any() else None
    )


def first_burst(spectra: list[Spectrum]) -> int | None:
    """Where something comes or goes. One receiver's own spurs and level wander, so two must show what is not gross."""
    odd, antennas = np.unique(np.concatenate([each.odd for each in spectra]), return_counts=True)
    shared = (odd[antennas > 1][:1] // BINS).tolist()
    return min(shared + [each.burst for each in spectra if each.burst is not None], default=None)


def ranges(marked: np.ndarray) -> list[tuple[int, int]]:
    """Runs of marked bins, as the first and the last, numbered from -BINS / 2."""
    edges = np.flatnonzero(np.diff(fft.fftshift(marked), prepend=False, append=False)) - BINS // 2
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
