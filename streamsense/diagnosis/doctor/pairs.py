"""The doctor's measurements between antennas: copies, correlations, shared spurs and delays."""

import hashlib
import math
import statistics
from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamsense.blocks import Block
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS, Antenna
from streamsense.diagnosis.excerpt import as_complex, longest
from streamsense.diagnosis.spectrum import TINY
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.judging.judge import Judge

CHANCE = 1e-5  # that noise alone passes a test here, on any pair
_ALIGNED_SNAPSHOTS = 2**18  # delays of up to half this are found
_TAPERED_SHARE = 1 / 16  # of the samples, at each end
_NEARBY_LAGS = 64  # on each side of a peak, from which the level around it is measured
PEAK_MARGIN = 1.5  # times the highest peak that chance gives
_CLEARLY_HIGHER = 4  # times the power at lag 0


@dataclass(frozen=True)
class Pair:
    """How alike two antennas are.

    correlation: the size of the signs' mean correlation, less a calibration's.
    limit:       the most that chance would give.
    """

    antennas: tuple[int, int]
    correlation: float
    limit: float


@dataclass(frozen=True)
class SharedSpur:
    """A spectral line that several antennas have."""

    at: float  # from the centre, as a share of the rate
    level: float  # dB over the noise, where it is strongest
    antennas: list[int]


def copies(blocks: list[Block], antennas: list[int]) -> dict[int, int]:
    """Map each antenna whose every sample is that of an earlier one to the earlier one."""
    first_with_digest: dict[bytes, int] = {}
    originals = {}
    for antenna in antennas:
        digest = hashlib.sha256()
        for block in blocks:
            digest.update(np.asarray(block.samples)[:, antenna].tobytes())
        original = first_with_digest.setdefault(digest.digest(), antenna)
        if original != antenna:
            originals[antenna] = original
    return originals


def correlations(judge: Judge, spectra: dict[int, np.ndarray]) -> list[Pair]:
    """List each pair's mean correlation over the windows that a judge has seen.

    judge:   must use `measured` noise, and windows that do not overlap.
    spectra: each antenna's spectrum, (BINS,), of sum 1.
    """
    setup = judge.setup
    rho, windows = judge.mean_correlation()
    if not windows:
        return []
    variance = 1 / (windows * setup.window)
    if setup.correction.standing is not None:
        whole_band = setup.correction.standing[0]
        rho = rho - whole_band
        variance += 1 / setup.correction.snapshots

    # Colour inflates the variance by the overlap of two spectra, and by no more once they are signs.
    power = np.array([spectra[antenna] for antenna in setup.use])
    kappa = np.maximum(1, BINS * power @ power.T)
    rows, columns = np.tril_indices(setup.antennas, -1)
    limit = np.sqrt(kappa * variance * math.log(len(rows) / CHANCE))  # |rho|^2 is exponential
    return [
        Pair((setup.use[column], setup.use[row]), float(abs(rho[row, column])), float(limit[row, column]))
        for row, column in zip(rows, columns, strict=True)
    ]


def same_line(at: float, other: float) -> bool:
    """Say whether two places in the band, as shares of the rate, are within a bin of each other."""
    return abs(at - other) < 1 / BINS


def shared_spurs(antennas: list[Antenna]) -> list[SharedSpur]:
    """List the lines that two antennas or more have, strongest first."""
    lines = [(spur.level, spur.at, each.antenna) for each in antennas for spur in each.spurs]
    groups: list[SharedSpur] = []
    for level, at, antenna in sorted(lines, reverse=True):
        group = next((each for each in groups if same_line(each.at, at)), None)
        if group is None:
            groups.append(SharedSpur(at, level, [antenna]))
        elif antenna not in group.antennas:
            group.antennas.append(antenna)
            group.antennas.sort()
    return [group for group in groups if len(group.antennas) > 1]


def delays(blocks: list[Block], antennas: list[int], near: int | None) -> dict[int, int]:
    """Give the snapshots by which each antenna is later than most, for those that share a signal with the first.

    near: the sample number around which to look, such as that of a burst. With None, it looks at the start.
    """
    samples = around(longest(blocks), near, _ALIGNED_SNAPSHOTS)
    if len(antennas) < 2 or len(samples) < MIN_SNAPSHOTS:
        return {}

    first, *others = antennas
    reference = phases(samples, first).conj()
    lags = {first: 0}
    for antenna in others:
        lag = _lag(phases(samples, antenna) * reference, len(antennas))
        if lag is not None:
            lags[antenna] = lag
    if len(lags) == 1:
        return {}
    usual = statistics.mode(lags.values())
    return {antenna: lag - usual for antenna, lag in lags.items()}


def around(block: Block, near: int | None, length: int) -> np.ndarray:
    """Give up to `length` of a block's snapshots around the sample number `near` or, with None, from its start."""
    centred = (near or 0) - block.first - length // 2
    latest = len(block.samples) - length
    start = max(0, min(centred, latest))
    return np.asarray(block.samples[start : start + length])


def phases(samples: np.ndarray, antenna: int) -> np.ndarray:
    """Give an antenna's FFT with every bin at one size, so that a spur, which correlates at all lags, counts little."""
    (stream,) = as_complex(samples, (antenna,))
    stream = np.where(np.isfinite(stream), stream, 0).astype(complex)
    # Abrupt ends would correlate at lag 0.
    positions = np.arange(len(stream))
    from_an_end = np.minimum(positions, positions[::-1])
    ramp = (from_an_end / (len(stream) * _TAPERED_SHARE)).clip(0, 1)
    bins = fft.fft((stream - stream.mean()) * np.sin(np.pi / 2 * ramp) ** 2)
    return bins / np.maximum(np.abs(bins), TINY)


def _lag(cross_spectrum: np.ndarray, antennas: int) -> int | None:
    """Give the lag, in snapshots, at which two streams match, or None if they match no better than by chance.

    antennas: how many are compared in all, since each is another chance of a false match.
    """
    power = np.abs(fft.ifft(cross_spectrum)) ** 2
    lags = len(power)
    peak = int(power.argmax())
    # Unrelated bursts raise the level at all the lags at which they overlap.
    nearby = power.take(np.arange(peak - _NEARBY_LAGS, peak + _NEARBY_LAGS + 1), mode="wrap")
    nearby_mean = np.median(nearby) / math.log(2)  # as the power is exponential
    level = max(power.mean(), nearby_mean)
    if power[peak] <= PEAK_MARGIN * level * math.log(lags * antennas / CHANCE):
        return None
    # A signal that repeats, or is narrow, has other peaks about as high as the true one.
    if power[peak] < _CLEARLY_HIGHER * power[0]:
        return 0
    return (peak + lags // 2) % lags - lags // 2  # the upper half of the lags are negative
