"""Measurements between antennas."""

import hashlib
import math
import statistics
from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamsense.blocks import Block
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS, Antenna
from streamsense.diagnosis.excerpt import as_complex
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.judging.judge import Judge

_CHANCE = 1e-5  # that noise alone passes a test here, on any pair
_ALIGNED_SNAPSHOTS = 2**18  # delays of up to half this are found


@dataclass(frozen=True)
class Pair:
    """correlation: the size of the signs' mean correlation, less a calibration's. Chance gives up to `limit`."""

    antennas: tuple[int, int]
    correlation: float
    limit: float


@dataclass(frozen=True)
class SharedSpur:
    at: float  # from the centre, as a share of the rate
    level: float  # dB over the noise, where it is strongest
    antennas: list[int]


def copies(blocks: list[Block], antennas: list[int]) -> dict[int, int]:
    """For each antenna whose every sample is that of an earlier one, the earlier one."""
    seen: dict[bytes, int] = {}
    found = {}
    for antenna in antennas:
        digest = hashlib.sha256()
        for block in blocks:
            digest.update(block.samples[:, antenna].tobytes())
        if (first := seen.setdefault(digest.digest(), antenna)) != antenna:
            found[antenna] = first
    return found


def correlations(judge: Judge, spectra: dict[int, np.ndarray]) -> list[Pair]:
    """From a `measured` judge whose windows did not overlap, and each antenna's spectrum, of sum 1."""
    setup, (rho, windows) = judge.setup, judge.mean_correlation()
    if not windows:
        return []
    variance = 1 / (windows * setup.window)
    if setup.correction.standing is not None:
        rho, variance = rho - setup.correction.standing[0], variance + 1 / setup.correction.snapshots
    # Colour inflates the variance by the overlap of two spectra, and by no more once they are signs.
    power = np.array([spectra[antenna] for antenna in setup.use])
    kappa, below = np.maximum(1, BINS * power @ power.T), np.tril_indices(setup.antennas, -1)
    limit = np.sqrt(kappa * variance * math.log(len(below[0]) / _CHANCE))  # |rho|^2 is exponential
    return [
        Pair((setup.use[b], setup.use[a]), float(abs(rho[a, b])), float(limit[a, b]))
        for a, b in zip(*below, strict=True)
    ]


def shared_spurs(antennas: list[Antenna]) -> list[SharedSpur]:
    """Lines within a bin of each other on two antennas or more, strongest first."""
    groups: list[SharedSpur] = []
    for level, at, antenna in sorted(((s.level, s.at, a.antenna) for a in antennas for s in a.spurs), reverse=True):
        if (group := next((group for group in groups if abs(group.at - at) < 1 / BINS), None)) is None:
            groups.append(group := SharedSpur(at, level, []))
        group.antennas[:] = sorted({*group.antennas, antenna})
    return [group for group in groups if len(group.antennas) > 1]


def _phases(samples: np.ndarray, antenna: int) -> np.ndarray:
    """The spectrum with every bin at one size, so that a spur, which correlates at every lag, counts for little."""
    x = as_complex(samples, (antenna,))[0]
    x = np.where(np.isfinite(x), x, 0).astype(complex)
    # Abrupt ends would correlate at lag 0.
    edge = np.minimum(np.arange(len(x)), np.arange(len(x))[::-1]) / (len(x) / 16)
    bins = fft.fft((x - x.mean()) * np.sin(np.pi / 2 * edge.clip(0, 1)) ** 2)
    return bins / np.maximum(np.abs(bins), 1e-300)


def _lag(cross: np.ndarray, antennas: int) -> int | None:
    power = np.abs(fft.ifft(cross)) ** 2
    peak = int(power.argmax())
    # Unrelated bursts raise the level at all the lags at which they overlap.
    level = max(power.mean(), np.median(power.take(np.arange(peak - 64, peak + 65), mode="wrap")) / math.log(2))
    if power[peak] <= 1.5 * level * math.log(len(power) * antennas / _CHANCE):
        return None
    # A signal that repeats, or is narrow, has other peaks about as high as the true one.
    return 0 if power[peak] < 4 * power[0] else (peak + len(power) // 2) % len(power) - len(power) // 2


def delays(blocks: list[Block], antennas: list[int], near: int | None) -> dict[int, int]:
    """Snapshots by which each is later than most, for those that share a signal with the first, around `near`."""
    block = max(blocks, key=lambda block: len(block.samples))
    start = max(0, min((near or 0) - block.first - _ALIGNED_SNAPSHOTS // 2, len(block.samples) - _ALIGNED_SNAPSHOTS))
    samples = block.samples[start : start + _ALIGNED_SNAPSHOTS]
    if len(antennas) < 2 or len(samples) < MIN_SNAPSHOTS:
        return {}
    reference, lags = _phases(samples, antennas[0]).conj(), {antennas[0]: 0}
    for antenna in antennas[1:]:
        if (lag := _lag(_phases(samples, antenna) * reference, len(antennas))) is not None:
            lags[antenna] = lag
    usual = statistics.mode(lags.values())
    return {antenna: lag - usual for antenna, lag in lags.items()} if len(lags) > 1 else {}
