"""From an idle capture to a calibration, and a check of it on samples that it did not learn from."""

import datetime
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from streamsense.blocks import Block, is_one_bit
from streamsense.diagnosis.excerpt import decide
from streamsense.diagnosis.spectrum import first_burst, spectrum
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.pipeline.calibration import BINS, MAX_STANDING, Entry, Standing
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.setup import Setup
from streamsense.theory.binomial import clopper_pearson

MIN_WINDOWS = 50
_MIN_SNAPSHOTS = 16 * BINS  # for a spectrum
_LEARNT_SHARE = 0.75
_BURST_P_VALUE = 1e-10
_STANDING_P_VALUE = 1e-3
_QUIET = "Capture again with terminators in place of the antennas, or at a quiet time."


@dataclass(frozen=True)
class Check:
    """Alarms among the windows that had a verdict, with a 95% interval for their rate."""

    windows: int
    alarms: int
    pfa: float | None
    low: float
    high: float

    @classmethod
    def of(cls, decisions: Decisions) -> "Check":
        k = int(decisions.occupied.sum())
        n = k + int(decisions.idle.sum())
        return cls(n, k, k / n if n else None, *clopper_pearson(k, n - k))


@dataclass(frozen=True)
class Lesson:
    entry: Entry
    one_bit: bool
    before: Check
    after: Check


def _split(blocks: list[Block], snapshots: int) -> tuple[list[Block], list[Block]]:
    """The first so many snapshots, and the rest."""
    early, late = [], []
    for block in blocks:
        if snapshots > 0:
            early.append(replace(block, samples=block.samples[:snapshots]))
        if (skip := max(snapshots, 0)) < len(block.samples):
            late.append(replace(block, samples=block.samples[skip:], first=block.first + skip))
        snapshots -= len(block.samples)
    return early, late


def _refuse_burst(sample: int, setup: Setup) -> None:
    when = f"{sample / setup.tuning.rate:.6g} s" if setup.tuning.rate else f"sample {sample}"
    raise InputError(f"The capture is not idle: there is a burst, or a change of level, near {when}. {_QUIET}")


def _check_capture(blocks: list[Block], setup: Setup) -> None:
    needed = max(MIN_WINDOWS * setup.span, _MIN_SNAPSHOTS)
    if (held := sum(len(block.samples) for block in blocks if len(block.samples) >= 4 * BINS)) < needed:
        raise InputError(
            f"A calibration needs {MIN_WINDOWS} windows and at least {_MIN_SNAPSHOTS} snapshots: here {needed}, but "
            f"the capture has {held}. Capture for longer, or use a shorter --window."
        )
    decisions, _ = decide(blocks, setup)
    if "bad_samples" in decisions.reason or not all(np.isfinite(block.samples).all() for block in blocks):
        raise InputError("The capture has NaN or infinite samples. Check --datatype, or capture again.")
    if np.mean(decisions.reason == "bad_antenna") > 0.5 or (decisions.antennas < setup.antennas).any():
        raise InputError(
            "An antenna's signs hardly change in this capture, so there is nothing to learn. Raise the gain, or leave "
            "it out with --use-antennas; `streamsense doctor` says which it is."
        )


def _notches(blocks: list[Block], setup: Setup) -> list[list[tuple[int, float]]] | None:
    spectra = [spectrum(blocks, antenna) for antenna in setup.use]
    # Lines with a share s of the power add about n s^2 to each pair's part of T, which is 2. In a channel, s grows.
    if max(each.excess.sum() for each in spectra) * math.sqrt(max(setup.span * setup.split, BINS)) < 0.5:
        return None
    depths = [np.round(each.depths, 2) for each in spectra]
    return [[(k, float(depth[k])) for k in range(-BINS // 2, BINS // 2) if depth[k]] for depth in depths]


def _standing(blocks: list[Block], setup: Setup) -> list[Standing] | None:
    _, judge = decide(blocks, setup)
    means, counts = zip(*map(judge.mean_correlation, range(setup.split)), strict=True)
    rho, windows = np.array(means)[:, *np.tril_indices(setup.antennas, -1)], counts[0]
    if (strongest := np.abs(rho).max()) > MAX_STANDING - 1e-5:
        raise InputError(
            f"The antennas are too alike to calibrate (correlation {strongest:.2f}): a transmitter is on, or a stream "
            f"is duplicated. {_QUIET}"
        )
    # Without a standing correlation, the mean of rho over these windows is as one window that many times as long.
    snapshots = windows * setup.window
    statistic = 2 * snapshots / judge.mean_kappa() * np.sum(np.abs(rho) ** 2, axis=1)
    if special.chdtrc(2 * rho.shape[1], statistic.max()) * setup.split > _STANDING_P_VALUE:
        return None
    return [Standing(snapshots, [(round(z.real, 6), round(z.imag, 6)) for z in row]) for row in rho.tolist()]


def learn(blocks: list[Block], setup: Setup) -> Lesson:
    """From the stretches of one tuning. Raises InputError if they are not fit to learn from."""
    setup, tuning = replace(setup, hop=setup.window), setup.tuning
    _check_capture(blocks, setup)
    one_bit = is_one_bit(max((block.samples for block in blocks), key=len))
    if not one_bit and (burst := first_burst([spectrum(blocks, antenna) for antenna in setup.use])) is not None:
        _refuse_burst(burst, setup)
    taught, held_out = _split(blocks, int(sum(len(block.samples) for block in blocks) * _LEARNT_SHARE))

    created = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    entry = Entry(tuning.frequency, tuning.rate, tuning.gain, setup.split, list(setup.use), created, None, None)

    def calibrated() -> Setup:
        return replace(setup, correction=calibration.correction(entry, setup.use))

    entry.notches = None if one_bit else _notches(taught, setup)
    entry.standing = _standing(taught, calibrated())
    everything, _ = decide(blocks, calibrated())
    if (bursts := everything.sample[everything.p_value < _BURST_P_VALUE]).size:
        _refuse_burst(int(bursts[0]), setup)
    return Lesson(entry, one_bit, Check.of(decide(held_out, setup)[0]), Check.of(decide(held_out, calibrated())[0]))
