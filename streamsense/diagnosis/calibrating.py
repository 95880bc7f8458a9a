"""Learns a calibration from an idle capture, and checks it on samples that it did not learn from."""

import datetime
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from streamsense.blocks import Block, is_one_bit
from streamsense.diagnosis.alarms import alarm_rate
from streamsense.diagnosis.excerpt import decide, longest, snapshots_in
from streamsense.diagnosis.spectrum import first_burst, spectrum
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.pipeline.calibration import BINS, MAX_STANDING, Entry, Standing
from streamsense.pipeline.setup import Setup
from streamsense.theory.binomial import Rate

MIN_WINDOWS = 50
_MIN_SNAPSHOTS = 16 * BINS  # for a spectrum
_MIN_STRETCH = 4 * BINS  # snapshots; a shorter stretch does not count towards the capture's length
_LEARNT_SHARE = 0.75
_BURST_P_VALUE = 1e-10
_STANDING_P_VALUE = 1e-3
_DEPTH_DECIMALS = 2
_RHO_DECIMALS = 6
_RHO_ROUNDING = 1e-5  # more than the rounding of a stored correlation can add to its size
_QUIET = "Capture again with terminators in place of the antennas, or at a quiet time."


@dataclass(frozen=True)
class Lesson:
    """What was learnt at one tuning.

    one_bit:       the samples came from comparators, so no filter could be put ahead of those.
    before, after: the false alarms without and with the entry, on samples that it was not learnt from.
    """

    entry: Entry
    one_bit: bool
    before: Rate
    after: Rate


def learn(blocks: list[Block], setup: Setup) -> Lesson:
    """Learn a calibration from the excerpt of one tuning. Raise InputError if it is not fit to learn from."""
    setup = replace(setup, hop=setup.window)  # windows that overlap are not independent trials
    _check_length(blocks, setup)
    _check_antennas(blocks, setup)
    one_bit = is_one_bit(np.asarray(longest(blocks).samples))
    if not one_bit:
        _check_steady(blocks, setup)
    taught, held_out = _split(blocks, int(snapshots_in(blocks) * _LEARNT_SHARE))

    entry = _blank_entry(setup)
    if not one_bit:
        entry.notches = _notches(taught, setup)
    entry.standing = _standing(taught, _calibrated(setup, entry))  # which is what the filter leaves
    calibrated = _calibrated(setup, entry)
    _check_idle(blocks, calibrated)

    before, _ = decide(held_out, setup)
    after, _ = decide(held_out, calibrated)
    return Lesson(entry, one_bit, alarm_rate(before), alarm_rate(after))


def least_line_power(snapshots: int) -> float:
    """Give the power of spectral lines, as a share of the noise's, from which they disturb a window of this length.

    Lines with a share s of the power add about n s^2 to each pair's part of T, which is 2.
    """
    return 0.5 / math.sqrt(max(snapshots, BINS))


def _check_length(blocks: list[Block], setup: Setup) -> None:
    """Raise InputError if the capture is too short to learn from."""
    needed = max(MIN_WINDOWS * setup.span, _MIN_SNAPSHOTS)
    held = snapshots_in(block for block in blocks if len(block.samples) >= _MIN_STRETCH)
    if held < needed:
        raise InputError(
            f"A calibration needs {MIN_WINDOWS} windows and at least {_MIN_SNAPSHOTS} snapshots: here {needed}, but "
            f"the capture has {held}. Capture for longer, or use a shorter --window."
        )


def _check_antennas(blocks: list[Block], setup: Setup) -> None:
    """Raise InputError if a sample is not finite, or if the test is blind on an antenna."""
    decisions, _ = decide(blocks, setup)
    finite = all(np.isfinite(np.asarray(block.samples)).all() for block in blocks)
    if "bad_samples" in decisions.reason or not finite:
        raise InputError("The capture has NaN or infinite samples. Check --datatype, or capture again.")
    mostly_blind = np.mean(decisions.reason == "bad_antenna") > 0.5
    one_left_out = (decisions.antennas < setup.antennas).any()
    if mostly_blind or one_left_out:
        raise InputError(
            "An antenna's signs hardly change in this capture, so there is nothing to learn. Raise the gain, or leave "
            "it out with --use-antennas; `streamsense doctor` says which it is."
        )


def _check_steady(blocks: list[Block], setup: Setup) -> None:
    """Raise InputError if something comes or goes in the antennas' spectra."""
    burst = first_burst([spectrum(blocks, antenna) for antenna in setup.use])
    if burst is not None:
        raise _not_idle(burst, setup)


def _check_idle(blocks: list[Block], calibrated: Setup) -> None:
    """Raise InputError if a window is still far too alike between antennas once it is calibrated."""
    decisions, _ = decide(blocks, calibrated)
    bursts = decisions.sample[decisions.p_value < _BURST_P_VALUE]
    if bursts.size:
        raise _not_idle(int(bursts[0]), calibrated)


def _not_idle(sample: int, setup: Setup) -> InputError:
    when = f"{sample / setup.tuning.rate:.6g} s" if setup.tuning.rate else f"sample {sample}"
    return InputError(f"The capture is not idle: there is a burst, or a change of level, near {when}. {_QUIET}")


def _split(blocks: list[Block], snapshots: int) -> tuple[list[Block], list[Block]]:
    """Cut an excerpt in two: its first `snapshots` snapshots, and the rest."""
    early = []
    late = []
    left = snapshots
    for block in blocks:
        cut = min(left, len(block.samples))
        if cut > 0:
            early.append(replace(block, samples=block.samples[:cut]))
        if cut < len(block.samples):
            late.append(replace(block, samples=block.samples[cut:], first=block.first + cut))
        left -= cut
    return early, late


def _blank_entry(setup: Setup) -> Entry:
    """Make an entry for the setup's tuning and antennas, dated now, that corrects nothing yet."""
    return Entry(
        frequency=setup.tuning.frequency,
        rate=setup.tuning.rate,
        gain=setup.tuning.gain,
        channels=setup.split,
        antennas=list(setup.use),
        created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        notches=None,
        standing=None,
    )


def _calibrated(setup: Setup, entry: Entry) -> Setup:
    return replace(setup, correction=calibration.correction(entry, setup.use))


def _notches(blocks: list[Block], setup: Setup) -> list[list[tuple[int, float]]] | None:
    """Give each antenna's notches as (bin, dB), or None if no antenna's lines are strong enough to need a filter."""
    spectra = [spectrum(blocks, antenna) for antenna in setup.use]
    strongest = max(each.excess.sum() for each in spectra)
    # Within one of K channels a line's share of the power is K times as large, as if the window were longer.
    if strongest < least_line_power(setup.span * setup.split):
        return None
    notches = []
    for each in spectra:
        depths = np.round(each.depths, _DEPTH_DECIMALS)
        notches.append([(at, float(depths[at])) for at in range(-BINS // 2, BINS // 2) if depths[at]])
    return notches


def _standing(blocks: list[Block], setup: Setup) -> list[Standing] | None:
    """Give each channel's standing correlation, or None if chance explains all of them.

    It raises InputError if one is too strong to subtract.
    """
    _, judge = decide(blocks, setup)
    means, windows = zip(*(judge.mean_correlation(channel) for channel in range(setup.split)), strict=True)
    rows, columns = np.tril_indices(setup.antennas, -1)
    rho = np.array(means)[:, rows, columns]  # (channels, pairs)
    strongest = np.abs(rho).max()
    if strongest > MAX_STANDING - _RHO_ROUNDING:
        raise InputError(
            f"The antennas are too alike to calibrate (correlation {strongest:.2f}): a transmitter is on, or a stream "
            f"is duplicated. {_QUIET}"
        )

    # Without a standing correlation, the mean of rho over these windows is as one window that many times as long.
    snapshots = windows[0] * setup.window
    statistics = 2 * snapshots / judge.mean_kappa() * np.sum(np.abs(rho) ** 2, axis=1)
    degrees_of_freedom = 2 * len(rows)
    chance_in_any_channel = special.chdtrc(degrees_of_freedom, statistics.max()) * setup.split
    if chance_in_any_channel > _STANDING_P_VALUE:
        return None
    return [Standing(snapshots, [_as_stored(value) for value in channel]) for channel in rho.tolist()]


def _as_stored(rho: complex) -> tuple[float, float]:
    return round(rho.real, _RHO_DECIMALS), round(rho.imag, _RHO_DECIMALS)
