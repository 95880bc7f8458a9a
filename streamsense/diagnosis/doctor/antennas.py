"""The doctor's measurements of one antenna."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from streamsense.blocks import Block, from_complex
from streamsense.diagnosis.calibrating import least_line_power
from streamsense.diagnosis.excerpt import as_complex
from streamsense.diagnosis.spectrum import CENTRE_BINS, Spectrum, ranges, spectrum
from streamsense.onebit.measured import BAD_VARIANCE
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.setup import Setup

MIN_SNAPSHOTS = 2 * BINS  # for any measurement of an antenna's noise

_MOST = 0.5  # of the windows
_PILE_SIGMAS = 5
_RAIL_SIGMAS = 2.5  # a rail shows long before the share that is clipped matters
_NEVER_CERTAIN = 1e-9  # keeps the offset finite when all signs are the same
# Over the root of the segments, this is seven sigmas of the cube root of a bin's chi-square. So many are needed since
# an array has up to 65,536 bins, and the floor is an estimate too.
_SPUR_MARGIN = 2.4
_SPURS_THAT_ADD_UP = 5  # a line is listed if this many like it would need a filter


@dataclass(frozen=True)
class Spur:
    """A spectral line on one antenna."""

    at: float  # from the centre, as a share of the rate
    level: float  # dB over the noise in the whole band


@dataclass
class Antenna:
    """What was measured on one antenna. A value is None where the capture cannot tell, and shares are 0 to 1."""

    antenna: int
    bad_samples: int  # snapshots that are NaN or infinite
    unusable: bool = False  # most windows hold such a snapshot
    stuck: bool = False  # in most windows the signs change too little for the test
    level: float | None = None  # dB over one step, or over 1.0, offset aside
    offset: float | None = None  # the RMS over I and Q, in sigmas
    width: float | None = None  # the share of the band that white noise with as much information would fill
    zeros: float | None = None  # the share of I and Q values that are exactly zero
    clipped: float | None = None  # the share that are piled up at an extreme
    spurs: list[Spur] = field(default_factory=list)  # strongest first; with a calibration, what its filter leaves
    burst: int | None = None  # the sample number of a burst or a change of level
    copy_of: int | None = None  # an earlier antenna that has the very same samples
    delay: int | None = None  # snapshots later than most antennas, if a signal shows it
    headroom: float | None = None  # dB from the noise up to where I or Q would clip
    frequency_offset: float | None = None  # by which it hears a signal above the first antenna, as a share of the rate

    @property
    def blind(self) -> bool:
        """Whether the test can learn nothing from this antenna."""
        return self.stuck or self.unusable


def measure(blocks: list[Block], antenna: int, setup: Setup, one_bit: bool) -> tuple[Antenna, np.ndarray]:
    """Measure one antenna of an excerpt, and give its spectrum as the comparator gets it.

    That spectrum is (BINS,), sums to 1 and leaves out the offset. It is flat if the capture does not show it.
    """
    flat = np.full(BINS, 1 / BINS)
    samples = np.concatenate([as_complex(block.samples, (antenna,)).ravel() for block in blocks])
    bad = ~np.isfinite(samples)
    bad_windows = _windows(bad, setup.window).any(axis=1)
    result = Antenna(antenna, bad_samples=int(bad.sum()), unusable=bool(bad_windows.mean() > _MOST))
    samples = samples[~bad]
    if result.unusable or len(samples) < MIN_SNAPSHOTS:
        return result, flat

    mean_signs = _mean_signs(samples, setup.window)
    sign_variances = 2 - (mean_signs**2).sum(axis=0)  # of I and Q together, in each window
    result.stuck = bool(np.mean(sign_variances <= BAD_VARIANCE) > _MOST)
    values = samples.view(np.float32)
    if not one_bit:
        result.zeros = float(np.mean(values == 0))

    mean = samples.mean(dtype=complex)
    sigma = float(np.std(samples, dtype=complex).real)
    if not sigma:
        return result, flat
    if one_bit:
        result.offset = _offset_from_signs(mean_signs)
    else:
        result.level = 20 * math.log10(sigma)
        result.offset = float(abs(mean) / sigma)
    if result.stuck:
        return result, flat

    found = _spectrum_of((samples - mean) / sigma)  # scaled, so that no float overflows
    if not one_bit:
        result.clipped = (_piled_up(values) + _piled_up(-values)) / len(values)
        result.headroom = _headroom(samples, np.asarray(blocks[0].samples).dtype, setup.window)
        if found.burst is not None:
            result.burst = int(_sample_numbers(blocks)[~bad][found.burst])
    if setup.correction.gains is not None:
        gains = setup.correction.gains[setup.use.index(antenna)]
        found = replace(found, power=found.power * gains**2)
    result.width = float(found.floor.sum() ** 2 / (BINS * np.sum(found.floor**2)))
    result.spurs = _spurs(found, len(samples), setup.window)
    power = np.where(CENTRE_BINS, found.floor, found.power)
    return result, power / power.sum()


def _windows(values: np.ndarray, window: int) -> np.ndarray:
    """Cut values into whole windows, (windows, snapshots). Fewer values than a window make one short window."""
    window = min(window, len(values))
    return values[: len(values) // window * window].reshape(-1, window)


def _mean_signs(samples: np.ndarray, window: int) -> np.ndarray:
    """Give the mean sign of I and of Q in each window, (2, windows), from -1 to 1."""
    negative_shares = [_windows(part < 0, window).mean(axis=1) for part in (samples.real, samples.imag)]
    return 1 - 2 * np.array(negative_shares)


def _offset_from_signs(mean_signs: np.ndarray) -> float:
    """Give the offset, in sigmas, that would tip the signs of Gaussian noise as far as these, (2, windows), are."""
    positive_shares = (1 + mean_signs.mean(axis=1)).clip(_NEVER_CERTAIN, 2 - _NEVER_CERTAIN) / 2
    offsets = special.ndtri(positive_shares)
    return float(np.sqrt(np.mean(offsets**2)))


def _piled_up(values: np.ndarray) -> int:
    """Count the values that sit at the largest, if they are clearly more than at the next. Otherwise give 0.

    This finds clipping wherever full scale lies.
    """
    at_top, at_next = _top_counts(values)
    return at_top if _clearly_more(at_top, at_next, _PILE_SIGMAS) else 0


def _top_counts(values: np.ndarray) -> tuple[int, int]:
    """Count the values that sit at the largest, and those at the next."""
    is_top = values == values.max()
    next_largest = values.max(where=~is_top, initial=-np.inf)
    return int(is_top.sum()), int((values == next_largest).sum())


def _clearly_more(count: int, other: int, sigmas: float) -> bool:
    return count > other + sigmas * math.sqrt(count + other)


def _headroom(samples: np.ndarray, dtype: np.dtype, window: int) -> float | None:
    """Give the dB from the usual window's power up to the rail, less the offset, or None if the rail is not known."""
    rail = _rail(samples.view(np.float32), dtype)
    noise = float(np.median(np.var(_windows(samples, window), axis=1, dtype=complex).real))
    if rail is None or not noise:
        return None
    mean = samples.mean(dtype=complex)
    room = rail - max(abs(mean.real), abs(mean.imag))
    return 10 * math.log10(room**2 / noise) if room > 0 else None


def _rail(values: np.ndarray, dtype: np.dtype) -> float | None:
    """Give the size at which I and Q clip: where they pile up, or else the full scale of the source's type.

    Floats have a full scale of 1 only if none lies beyond it.
    """
    largest = float(np.abs(values).max())
    at_extremes, at_next = np.add(_top_counts(values), _top_counts(-values)).tolist()
    if _clearly_more(at_extremes, at_next, _RAIL_SIGMAS):
        return largest
    if dtype.kind != "f":
        return 2.0 ** (8 * dtype.itemsize - 1)
    return 1.0 if largest <= 1 else None


def _spectrum_of(samples: np.ndarray) -> Spectrum:
    """Give the spectrum of one antenna's samples, numbered from 0. A gap is a join, which a steady spur survives."""
    block = Block(from_complex(samples.astype(np.complex64)[None]), first=0)
    return spectrum([block], antenna=0)


def _sample_numbers(blocks: list[Block]) -> np.ndarray:
    return np.concatenate([block.first + np.arange(len(block.samples)) for block in blocks])


def _spurs(found: Spectrum, snapshots: int, window: int) -> list[Spur]:
    """List the lines that stand clear of sampling error, if together they are enough for `calibrate` to filter them."""
    excess = found.excess.clip(0)
    enough = least_line_power(window)
    if excess.sum() < enough:
        return []
    segments = 2 * snapshots / BINS - 1
    clear = found.power > found.floor * (1 + _SPUR_MARGIN / math.sqrt(segments)) ** 3
    spurs = []
    for first, last in ranges(excess > 0):
        bins = np.arange(first, last + 1)
        power = excess[bins].sum()
        if power > enough / _SPURS_THAT_ADD_UP and clear[bins].any():
            mean_bin = bins @ excess[bins] / power
            spurs.append(Spur(at=float(mean_bin / BINS), level=10 * math.log10(power)))
    return sorted(spurs, key=lambda spur: -spur.level)
