"""Learns what one antenna hears in an empty channel: the level and the colour of its noise."""

from dataclasses import replace

import msgspec
import numpy as np

from streamsense.blocks import Block, is_one_bit
from streamsense.diagnosis.alarms import alarm_rate
from streamsense.diagnosis.calibrating import Lesson, blank_entry, calibrated_with, check_antennas
from streamsense.diagnosis.excerpt import longest, of_group, run_through, snapshots_in
from streamsense.diagnosis.floors import IMPULSIVE, QUIET_AIR, measure_floors, with_floors
from streamsense.diagnosis.spectrum import ranges, spectrum
from streamsense.errors import InputError
from streamsense.onebit.codes import BY_PULSE, OCCUPIED
from streamsense.pipeline.calibration import BINS, Colour
from streamsense.pipeline.decisions import Batch, Decisions
from streamsense.pipeline.judging.one_antenna import WANDER_WINDOW
from streamsense.pipeline.judging.panel import Panel
from streamsense.pipeline.setup import LEAST_LONE_CALIBRATION, MIN_LONE_WINDOW, Setup

_LEAST_WINDOWS = LEAST_LONE_CALIBRATION // MIN_LONE_WINDOW  # so a short capture is studied in short windows
_MOST_STANDING_OUT = 0.02  # of a channel's windows, or one window: real sites have the odd impulse
_STRONG_LINE = 0.1  # of the noise's power: as a tone, it is about the weakest that the test would find

# Outside these limits a signal of +3 dB would no longer double the level. They are shares of the I and Q values.
_MOST_CLIPPED = 0.005
_LEAST_BEYOND_TWO_STEPS = 0.03
_FEW_VALUES = 16  # of which the outermost may be common without being rails
_ENOUGH_FOR_STEPS = 2**16  # snapshots


def learn_lone(blocks: list[Block], setup: Setup) -> Lesson:
    """Learn one antenna's calibration from the excerpt of a tuning. Raise InputError if it is not fit to learn from."""
    samples = np.asarray(longest(blocks).samples)
    _check_has_a_level(setup, samples)
    setup = _with_windows_that_fit(blocks, setup)
    check_antennas(blocks, setup)
    _check_level_can_rise(samples[:_ENOUGH_FOR_STEPS, setup.use[0]])

    # The uncalibrated test finds what comes and goes. The windows that it leaves give the first colours.
    batches, panel = run_through(blocks, setup)
    _check_steady(batches, setup)
    entry = msgspec.structs.replace(blank_entry(setup), colours=_colours(panel))
    floors = measure_floors(blocks, calibrated_with(setup, entry))
    entry = with_floors(entry, setup, floors, samples.dtype.name, entry.created)

    batches, _ = run_through(blocks, calibrated_with(setup, entry))
    _check_steady(batches, setup)
    alarms = alarm_rate(Decisions(batches))
    return Lesson(entry, False, alarms, alarms, on_the_air=True, lines=_strong_lines(blocks, setup))


def _check_has_a_level(setup: Setup, samples: np.ndarray) -> None:
    """Raise InputError if the source's level says nothing about the air. One antenna has little else to go by."""
    if is_one_bit(samples[:, list(setup.use)]):
        raise InputError(
            "With one antenna, idle rests on the level, and these samples have only two values. "
            "Raise the gain or, if it is a one-bit recording, calibrate on the receiver itself."
        )
    if setup.tuning.automatic_gain:
        raise InputError(
            "With one antenna, idle rests on the level, and the receiver sets its own gain. Fix it with --gain."
        )


def _check_level_can_rise(samples: np.ndarray) -> None:
    """Raise InputError if the converter's rails or steps would hide a rise. `samples` is (snapshots, 2)."""
    for part in samples.T:
        _, counts = np.unique(part, return_counts=True)
        shares = counts / len(part)
        clipped = shares[0] + shares[-1]
        if len(shares) > _FEW_VALUES and clipped > _MOST_CLIPPED:
            raise InputError(
                f"{clipped:.1%} of the samples are clipped, so a signal could not raise the level. Lower the gain."
            )
        if np.sort(shares)[:-2].sum() < _LEAST_BEYOND_TWO_STEPS:
            raise InputError(
                "The noise is smaller than one step of the converter, so a signal could not raise the level. "
                "Raise the gain."
            )


def _with_windows_that_fit(blocks: list[Block], setup: Setup) -> Setup:
    """Give the setup to study the capture with, whatever the user's window, or raise InputError if it is short."""
    usable = sum(max(0, len(block.samples) - setup.reach) // setup.decimation for block in blocks)
    window = min(WANDER_WINDOW, usable // _LEAST_WINDOWS)
    fits_a_stretch = len(longest(blocks).samples) >= max(BINS, window * setup.decimation + setup.reach)
    if window < MIN_LONE_WINDOW or not fits_a_stretch:
        needed = LEAST_LONE_CALIBRATION * setup.decimation + setup.reach
        raise InputError(
            f"A calibration of one antenna needs {needed} snapshots without a gap, and the capture has "
            f"{min(snapshots_in(blocks), len(longest(blocks).samples))}. Capture for longer, or use fewer --channels."
        )
    return replace(setup, window=window, hop=window, timed_window=False, timed_hop=False)


def _check_steady(batches: list[Batch], setup: Setup) -> None:
    """Raise InputError if something comes or goes in a channel."""
    for group in setup.groups:
        of_it = of_group(batches, group)
        channels = len(group.channels)
        occupied = np.concatenate([batch.code == OCCUPIED for batch in of_it]).reshape(-1, channels)
        renewed = np.concatenate([batch.column("renewed", bool) for batch in of_it]).reshape(-1, channels)
        samples = np.concatenate([batch.sample[::channels] for batch in of_it])
        too_often = occupied.sum(axis=0) > max(1, _MOST_STANDING_OUT * len(occupied))
        odd = (occupied & too_often) | renewed
        if odd.any():
            first = int(odd.any(axis=1).argmax())
            tests = np.concatenate([batch.found_by[batch.code == OCCUPIED] for batch in of_it])
            only_pulses = bool(tests.size) and bool((tests == BY_PULSE).all())
            raise _not_empty(int(samples[first]), int(samples[first] - samples[0]), setup, only_pulses)


def _not_empty(sample: int, after: int, setup: Setup, only_pulses: bool) -> InputError:
    """Make the error for a capture that changes at that sample, which comes `after` so many snapshots."""
    when = f"{sample / setup.tuning.rate:.6g} s" if setup.tuning.rate else f"sample {sample}"
    cures = [QUIET_AIR]
    before = after - setup.span
    if before >= LEAST_LONE_CALIBRATION * setup.decimation + setup.reach:
        cures.append(f"If a recording's channel was empty until then, give --duration {before}samples.")
    else:
        cures.append("In a recording, choose an empty stretch with --start and --duration.")
    if only_pulses:
        cures.append(IMPULSIVE)
    return InputError(f"The capture is not idle: something comes or goes near {when}. {' '.join(cures)}")


def _colours(panel: Panel) -> list[Colour]:
    """Give the colour of each channel. Raise InputError if one had no quiet window."""
    by_place: dict[int, Colour] = {}
    for judge in panel.judges:
        for place, colour in zip(judge.setup.places.tolist(), judge.mean_colours(), strict=True):
            if colour is None:
                raise InputError(f"The capture has no quiet window to learn from. {QUIET_AIR}")
            by_place[place] = colour
    return [by_place[place] for place in sorted(by_place)]


def _strong_lines(blocks: list[Block], setup: Setup) -> tuple[tuple[float, float], ...]:
    """Give each steady line that could be a transmitter: its place as a share of the rate, and its SNR in dB."""
    measured = spectrum(blocks, setup.use[0])
    excess = measured.excess
    lines = []
    for first, last in ranges(excess > 0):
        bins = np.arange(first, last + 1)
        power = float(excess[bins].sum())
        if power >= _STRONG_LINE:
            lines.append((float(np.average(bins, weights=excess[bins])) / BINS, 10 * float(np.log10(power))))
    return tuple(lines)
