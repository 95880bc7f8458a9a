"""Learns a calibration from an idle capture, and checks it on samples that it did not learn from."""

import datetime
import math
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from scipy import special

from streamsense.blocks import Block, is_one_bit
from streamsense.diagnosis.alarms import alarm_rate
from streamsense.diagnosis.excerpt import decide, longest, of_group, run_through, snapshots_in, split_at
from streamsense.diagnosis.floors import IMPULSIVE, QUIET_AIR, check_has_levels, measure_floors, with_floors
from streamsense.diagnosis.spectrum import first_burst, spectrum
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.pipeline.calibration import BINS, MAX_STANDING, Entry, Standing
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.judging.coherence import score_of
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.setup import Setup
from streamsense.theory.binomial import Rate, measured_rate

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
_SCORE_DECIMALS = 3
_SCORE_MARGIN = 0.5  # over a mean score of 1, as the coherence guard's limit is
# A channel is not empty if clearly more than this share of its windows has a p-value below that.
_BUSY_SHARE = 0.05
_BUSY_P_VALUE = 0.01


@dataclass(frozen=True)
class Lesson:
    """What was learnt at one tuning.

    one_bit:       the samples came from comparators, so no filter could be put ahead of those.
    before, after: the false alarms without and with the entry, on samples that it was not learnt from.
    delayed:       the antennas are more coherent than the standing correlation explains, as under multipath.
    on_the_air:    the capture was for floors, so it was made with the antennas connected.
    kept:          the filter and the standing correlation are those of an earlier entry.
    lines:         with one antenna, the strong steady lines that were taken for noise, as (share of the rate, dB).
    """

    entry: Entry
    one_bit: bool
    before: Rate
    after: Rate
    delayed: bool = False
    on_the_air: bool = False
    kept: bool = False
    lines: tuple[tuple[float, float], ...] = ()


def learn(blocks: list[Block], setup: Setup, cure: str = _QUIET) -> Lesson:
    """Learn a calibration from the excerpt of one tuning. Raise InputError if it is not fit to learn from.

    cure: what an error says to do about a capture that is not idle.
    """
    setup = setup.without_overlap()
    one_bit = _check_capture(blocks, setup, cure)
    taught, held_out = split_at(blocks, int(snapshots_in(blocks) * _LEARNT_SHARE))

    entry = blank_entry(setup)
    if not one_bit:
        entry.notches = _notches(taught, setup)
    entry.standing = _standing(taught, calibrated_with(setup, entry), cure)  # which is what the filter leaves
    calibrated = calibrated_with(setup, entry)
    _check_idle(blocks, calibrated, cure)

    scores = _coherence(blocks, calibrated)
    if scores is not None and entry.standing is not None:
        entry.coherence = scores.round(_SCORE_DECIMALS).tolist()

    before, _ = decide(held_out, setup)
    after, _ = decide(held_out, calibrated)
    return Lesson(entry, one_bit, alarm_rate(before), alarm_rate(after), _exceeds(scores, _expected_scores(calibrated)))


def learn_with_floors(blocks: list[Block], setup: Setup, entries: list[Entry]) -> Lesson:
    """Learn the floors of an empty channel. Raise InputError if the capture is not fit for that.

    If one of the `entries` serves this tuning, its filter and standing correlation are kept, since terminators show
    those better than the air does. Otherwise they are learnt from this capture too.
    """
    setup = setup.without_overlap()
    _check_length(blocks, setup)
    check_antennas(blocks, setup)
    samples = np.asarray(longest(blocks).samples)
    check_has_levels(setup, is_one_bit(samples))
    earlier = _entry_to_keep(entries, setup)
    if earlier is None:
        cure = f"{QUIET_AIR} If it was empty, first calibrate into the same file on terminators, without --floors."
        lesson = learn(blocks, setup, cure)
    else:
        cure = (
            f"{QUIET_AIR} If it was empty, the calibration is stale: make it again without --floors, or in a new file."
        )
        lesson = _keep(blocks, setup, earlier)

    calibrated = calibrated_with(setup, lesson.entry)
    _check_empty(blocks, calibrated, cure)
    if lesson.delayed:
        raise InputError(f"Something is on the air: the antennas share a signal at some delay. {cure}")
    entry = with_floors(lesson.entry, setup, measure_floors(blocks, calibrated), samples.dtype.name, _now())
    return replace(lesson, entry=entry, on_the_air=True)


def least_line_power(snapshots: int) -> float:
    """Give the power of spectral lines, as a share of the noise's, from which they disturb a window of this length.

    Lines with a share s of the power add about n s^2 to each pair's part of T, which is 2.
    """
    return 0.5 / math.sqrt(max(snapshots, BINS))


def _entry_to_keep(entries: list[Entry], setup: Setup) -> Entry | None:
    """Give the entry that floors are to be added to, at the capture's own gain, or None if there is none.

    It raises InputError if a new entry would replace one that was made for other antennas.
    """
    found = calibration.find(entries, setup.tuning, setup.use, setup.parts)
    if found is not None:
        return msgspec.structs.replace(found, gain=setup.tuning.gain, floors=None)
    for entry in entries:
        if entry.is_like(blank_entry(setup)):
            raise InputError(
                f"The calibration at this tuning is for antennas {entry.antennas}, and floors for {list(setup.use)} "
                f"would replace it. Give --use-antennas {','.join(map(str, entry.antennas))}, or first calibrate all "
                "the antennas without --floors."
            )
    return None


def _keep(blocks: list[Block], setup: Setup, entry: Entry) -> Lesson:
    """Try an earlier entry on a new capture. Raise InputError if that capture is not steady."""
    if not setup.pulse_margin:  # with one, impulses are expected, and the guards judge what is steady
        _check_steady(blocks, setup, f"{QUIET_AIR} {IMPULSIVE}")
    calibrated = calibrated_with(setup, entry)
    stored = calibrated.correction.coherence
    expected = _expected_scores(calibrated) if stored is None else _by_pair(stored)
    delayed = _exceeds(_coherence(blocks, calibrated), expected)
    before, _ = decide(blocks, setup)
    after, _ = decide(blocks, calibrated)
    return Lesson(entry, False, alarm_rate(before), alarm_rate(after), delayed, kept=True)


def _check_capture(blocks: list[Block], setup: Setup, cure: str) -> bool:
    """Raise InputError if the capture is short, broken or unsteady. Otherwise say whether it is one-bit."""
    _check_length(blocks, setup)
    check_antennas(blocks, setup)
    one_bit = is_one_bit(np.asarray(longest(blocks).samples))
    if not one_bit:
        _check_steady(blocks, setup, cure)
    return one_bit


def _check_length(blocks: list[Block], setup: Setup) -> None:
    """Raise InputError if the capture is too short to learn from."""
    needed = max(MIN_WINDOWS * setup.span, _MIN_SNAPSHOTS)
    held = snapshots_in(block for block in blocks if len(block.samples) >= _MIN_STRETCH)
    if held < needed:
        raise InputError(
            f"A calibration needs {MIN_WINDOWS} windows and at least {_MIN_SNAPSHOTS} snapshots: here {needed}, but "
            f"the capture has {held}. Capture for longer, or use a shorter --window."
        )


def check_antennas(blocks: list[Block], setup: Setup) -> None:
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


def _check_steady(blocks: list[Block], setup: Setup, cure: str) -> None:
    """Raise InputError if something comes or goes in the antennas' spectra."""
    burst = first_burst([spectrum(blocks, antenna) for antenna in setup.use])
    if burst is not None:
        raise _not_idle(burst, setup, cure)


def _check_idle(blocks: list[Block], calibrated: Setup, cure: str) -> None:
    """Raise InputError if a window is still far too alike between antennas once it is calibrated."""
    decisions, _ = decide(blocks, calibrated)
    bursts = decisions.sample[decisions.p_value < _BURST_P_VALUE]
    if bursts.size:
        raise _not_idle(int(bursts[0]), calibrated, cure)


def _check_empty(blocks: list[Block], calibrated: Setup, cure: str) -> None:
    """Raise InputError if the calibrated test hears anything in some channel, for a moment or faintly throughout."""
    batches, _ = run_through(blocks, replace(calibrated, guards=()))
    for group in calibrated.groups:
        p_values = Decisions(of_group(batches, group)).p_value
        by_channel = (p_values < _BUSY_P_VALUE).reshape(-1, len(group.channels))
        heard = measured_rate(int(by_channel.sum(axis=0).max()), len(by_channel))
        if heard.low > _BUSY_SHARE:
            raise InputError(f"Something is on the air: {heard.hits} of {heard.trials} windows show a signal. {cure}")
    _check_idle(blocks, calibrated, cure)


def _not_idle(sample: int, setup: Setup, cure: str) -> InputError:
    when = f"{sample / setup.tuning.rate:.6g} s" if setup.tuning.rate else f"sample {sample}"
    return InputError(f"The capture is not idle: there is a burst, or a change of level, near {when}. {cure}")


def blank_entry(setup: Setup) -> Entry:
    """Make an entry for the setup's tuning and antennas, dated now, that corrects nothing yet."""
    parts = setup.parts
    return Entry(
        frequency=setup.tuning.frequency,
        rate=setup.tuning.rate,
        gain=setup.tuning.gain,
        channels=len(setup.channels),
        antennas=list(setup.use),
        created=_now(),
        notches=None,
        standing=None,
        ranges=None if isinstance(parts, int) else [(each.low, each.high) for each in parts],
    )


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def calibrated_with(setup: Setup, entry: Entry) -> Setup:
    """Give the setup that an entry corrects."""
    return replace(setup, correction=calibration.correction(entry, setup.use, setup.parts))


def _notches(blocks: list[Block], setup: Setup) -> list[list[tuple[int, float]]] | None:
    """Give each antenna's notches as (bin, dB), or None if no antenna's lines are strong enough to need a filter."""
    spectra = [spectrum(blocks, antenna) for antenna in setup.use]
    strongest = max(each.excess.sum() for each in spectra)
    # Within one of K channels a line's share of the power is K times as large, as if the window were longer.
    narrowest = min(channel.high - channel.low for channel in setup.channels)
    if strongest < least_line_power(round(setup.span / narrowest)):
        return None
    notches = []
    for each in spectra:
        depths = np.round(each.depths, _DEPTH_DECIMALS)
        notches.append([(at, float(depths[at])) for at in range(-BINS // 2, BINS // 2) if depths[at]])
    return notches


def _standing(blocks: list[Block], setup: Setup, cure: str) -> list[Standing] | None:
    """Give each channel's standing correlation, or None if chance explains all of them.

    It raises InputError if one is too strong to subtract.
    """
    _, panel = decide(blocks, setup)
    by_place: dict[int, Standing] = {}
    least_chance = 1.0
    for judge in panel.judges:
        standings, chance = _standing_in_group(judge, cure)
        by_place.update(zip(judge.setup.places.tolist(), standings, strict=True))
        least_chance = min(least_chance, chance)
    chance_in_any_channel = least_chance * len(setup.channels)
    if chance_in_any_channel > _STANDING_P_VALUE:
        return None
    return [by_place[place] for place in sorted(by_place)]


def _standing_in_group(judge: Judge, cure: str) -> tuple[list[Standing], float]:
    """Give the mean correlation in each of a judge's channels, and the chance that noise gives one the largest."""
    setup = judge.setup
    means, windows = zip(*map(judge.mean_correlation, range(len(setup.channels))), strict=True)
    rho = _by_pair(np.array(means))
    strongest = np.abs(rho).max()
    if strongest > MAX_STANDING - _RHO_ROUNDING:
        raise InputError(
            f"The antennas are too alike to calibrate (correlation {strongest:.2f}): a transmitter is on, or a stream "
            f"is duplicated. {cure}"
        )

    # Without a standing correlation, the mean of rho over these windows is as one window that many times as long.
    snapshots = windows[0] * setup.window
    statistics = 2 * snapshots / judge.mean_kappa() * np.sum(np.abs(rho) ** 2, axis=1)
    degrees_of_freedom = 2 * rho.shape[1]
    chance = float(special.chdtrc(degrees_of_freedom, statistics.max()))
    return [Standing(snapshots, [_as_stored(value) for value in channel]) for channel in rho.tolist()], chance


def _as_stored(rho: complex) -> tuple[float, float]:
    return round(rho.real, _RHO_DECIMALS), round(rho.imag, _RHO_DECIMALS)


def _by_pair(matrices: np.ndarray) -> np.ndarray:
    """Give (channels, pairs), in the order of the file, from below the diagonals of (channels, antennas, antennas)."""
    rows, columns = np.tril_indices(matrices.shape[1], -1)
    return matrices[:, rows, columns]


def _coherence(blocks: list[Block], setup: Setup) -> np.ndarray | None:
    """Give the mean coherence scores, (channels, pairs), or None if no stretch is long enough for one."""
    _, panel = decide(blocks, replace(setup, study_coherence=True))
    scores = panel.mean_coherence()
    return None if scores is None else _by_pair(scores)


def _expected_scores(calibrated: Setup) -> np.ndarray:
    """Give the scores that the standing correlation would give if it were the same in every bin, or 1 without one."""
    standing = calibrated.correction.standing
    if standing is None:
        return np.ones(1)
    return score_of(_by_pair(standing))


def _exceeds(scores: np.ndarray | None, expected: np.ndarray) -> bool:
    """Say whether some score is clearly above the one expected. A score whose mean is s has a variance of 2 s - 1."""
    if scores is None:
        return False
    expected = np.maximum(expected, 1)
    return bool((scores > expected + _SCORE_MARGIN * np.sqrt(2 * expected - 1)).any())
