"""Measurements of one antenna."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, special

from streamsense.blocks import Block, from_complex
from streamsense.diagnosis.excerpt import as_complex
from streamsense.diagnosis.spectrum import Spectrum, ranges, spectrum
from streamsense.onebit.measured import BAD_VARIANCE
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.setup import Setup

MIN_SNAPSHOTS = 2 * BINS  # for any measurement of an antenna's noise


@dataclass(frozen=True)
class Spur:
    at: float  # from the centre, as a share of the rate
    level: float  # dB over the noise in the whole band


@dataclass
class Antenna:
    """None where the capture cannot tell. Shares are 0 to 1."""

    antenna: int
    bad_samples: int  # snapshots that are NaN or infinite
    unusable: bool = False  # most windows hold such a snapshot
    stuck: bool = False  # in most windows the signs change too little for the test
    level: float | None = None  # dB over one step, or over 1.0, offset aside
    offset: float | None = None  # the RMS over I and Q, in sigmas
    width: float | None = None  # the share of the band that white noise with as much information would fill
    zeros: float | None = None
    clipped: float | None = None
    spurs: list[Spur] = field(default_factory=list)  # strongest first; with a calibration, what its filter leaves
    burst: int | None = None  # the sample number of a burst or a change of level
    copy_of: int | None = None
    delay: int | None = None  # snapshots later than most antennas, if a signal shows it

    @property
    def blind(self) -> bool:
        return self.stuck or self.unusable


def _windows(values: np.ndarray, window: int) -> np.ndarray:
    window = min(window, len(values))
    return values[: len(values) // window * window].reshape(-1, window)


def _piled_up(values: np.ndarray) -> int:
    """How many values sit at the largest, if that is clearly more than at the next. Full scale may be anywhere."""
    top = values == values.max()
    at_top, below = int(top.sum()), int((values == values.max(where=~top, initial=-np.inf)).sum())
    return at_top if at_top > below + 5 * math.sqrt(at_top + below) else 0


def _spurs(found: Spectrum, snapshots: int, window: int) -> list[Spur]:
    """The lines that stand clear of sampling error, if together they are enough for `calibrate` to filter them."""
    excess, enough = found.excess.clip(0), 0.5 / math.sqrt(max(window, BINS))
    if excess.sum() < enough:
        return []
    # Seven sigmas of a chi-square: the array has up to 65,536 bins, and the floor is an estimate too.
    clear = found.power > found.floor * (1 + 2.4 / math.sqrt(2 * snapshots / BINS - 1)) ** 3
    spurs = []
    for first, last in ranges(excess > 0):
        bins = np.arange(first, last + 1)
        if (power := excess[bins].sum()) > enough / 5 and clear[bins].any():
            spurs.append(Spur(float(bins @ excess[bins] / power / BINS), 10 * math.log10(power)))
    return sorted(spurs, key=lambda spur: -spur.level)


def measure(blocks: list[Block], antenna: int, setup: Setup, one_bit: bool) -> tuple[Antenna, np.ndarray]:
    """With its spectrum as the comparator gets it: (BINS,), of sum 1, offset aside, and flat if it is not known."""
    x, flat = np.concatenate([as_complex(block.samples, (antenna,))[0] for block in blocks]), np.full(BINS, 1 / BINS)
    bad = ~np.isfinite(x)
    result = Antenna(antenna, int(bad.sum()), bool(_windows(bad, setup.window).any(axis=1).mean() > 0.5))
    if result.unusable or len(x := x[~bad]) < MIN_SNAPSHOTS:
        return result, flat

    signs = np.array([1 - 2 * _windows(part < 0, setup.window).mean(axis=1) for part in (x.real, x.imag)])
    result.stuck = bool(np.mean(2 - (signs**2).sum(axis=0) <= BAD_VARIANCE) > 0.5)
    mean, values = x.mean(dtype=complex), x.view(np.float32)
    sigma = float(np.std(x, dtype=complex).real)
    if not one_bit:
        result.zeros = float(np.mean(values == 0))
    if not sigma:
        return result, flat
    if one_bit:  # the offset that would tip Gaussian noise this far
        tipped = special.ndtri((1 + signs.mean(axis=1)).clip(1e-9, 2 - 1e-9) / 2)
        result.offset = float(np.sqrt(np.mean(tipped**2)))
    else:
        result.level, result.offset = 20 * math.log10(sigma), float(abs(mean) / sigma)
    if result.stuck:
        return result, flat
    if not one_bit:
        result.clipped = (_piled_up(values) + _piled_up(-values)) / len(values)

    # Scaled, so that no float overflows. Each gap is a join, which a steady spur survives.
    scaled = ((x - mean) / sigma).astype(np.complex64)
    found = spectrum([Block(from_complex(scaled[None]), 0)], 0)
    if found.burst is not None and not one_bit:
        numbers = np.concatenate([block.first + np.arange(len(block.samples)) for block in blocks])
        result.burst = int(numbers[~bad][found.burst])
    if setup.correction.gains is not None:
        found = replace(found, power=found.power * setup.correction.gains[setup.use.index(antenna)] ** 2)
    result.width = float(found.floor.sum() ** 2 / (BINS * np.sum(found.floor**2)))
    result.spurs = _spurs(found, len(x), setup.window)
    power = np.where(np.abs(fft.fftfreq(BINS, 1 / BINS)) <= 1, found.floor, found.power)
    return result, power / power.sum()
