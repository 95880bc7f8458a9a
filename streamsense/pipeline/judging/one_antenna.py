"""The test for one antenna, which has no other to be compared with: each window is compared with known noise.

A calibration says what the noise of an empty channel is like. Without one, the quietest that has been seen stands in.
That may itself be a transmitter, so nothing is then idle. docs/one-antenna.md gives the reasons for the numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit import own_lags
from streamsense.onebit.codes import (
    BAD_ANTENNA,
    BAD_SAMPLES,
    BY_LEVEL,
    BY_PULSE,
    BY_RAO,
    BY_SPECTRUM,
    FROZEN,
    IDLE,
    LEVEL_ROSE,
    NO_DOUBT,
    OCCUPIED,
    PULSE,
    UNCALIBRATED,
)
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.measured import BAD_VARIANCE
from streamsense.onebit.own_lags import PARTS, Planes
from streamsense.onebit.ring import Ring
from streamsense.pipeline.calibration import Colour
from streamsense.pipeline.decisions import NO_ANTENNA, Batch, Doubts
from streamsense.pipeline.judging.floor import STEP
from streamsense.pipeline.judging.noise import Noise
from streamsense.pipeline.setup import Setup
from streamsense.theory.colour import colour_threshold, whitener

_RUN = 4  # windows that do not overlap: so many running make a reference firm, or replace it
_MEMORY = 256  # such windows, over which a reference follows the noise
_SLIGHT_FALL = 1.1  # the ratio by which the level falls when a tone of -10 dB ends
_WHITEN_EVERY = 4  # times as many windows as the last whitener rested on

# A carrier at the centre moves the offset, which the colour leaves out. These limit the square of that move.
WANDER_WINDOW = 1024  # snapshots. A longer window is not taken to steady the offset, since 1/f noise would not.
_LEAST_MOVE = 0.08  # what a carrier of -12 dB makes
_WANDERS = 25  # times the variance, which noise passes once in 1e11

_DECIMALS = 5

# What the windows of one channel are compared with.
_REFERENCE = np.dtype(
    [
        ("colour", float, (PARTS,)),
        ("power", float),  # as a share of full scale, or NaN if it is not known
        ("windows", int),  # that it rests on
        ("whitened_at", int),  # how many it rested on when its whitener was made
        ("misfits", int),  # windows running that would replace it
        ("offset", complex),  # the mean of the whole band's signs
        ("farthest_move", float),  # the squared distance from that which noise can show, or 0 if it is not watched
        ("summed", int),  # windows that did not stand out. Their sums follow, for a calibration.
        ("colour_sum", float, (PARTS,)),
        ("offset_sum", complex),
        ("offset_squares", float),
    ],
    align=True,
)


class _Rules(NamedTuple):
    """What the kernel needs of a setup. `run` and `memory` count windows."""

    window: int
    hop: int
    is_split: bool
    calibrated: bool
    sees_level: bool
    threshold: float
    run: int
    memory: int


class _Memory(NamedTuple):
    """Each channel's reference and its whitener, (PARTS, PARTS), and the room in which a window is measured."""

    references: np.ndarray
    whiteners: np.ndarray
    planes: Planes
    colour: np.ndarray
    room: np.ndarray


class _Seen(NamedTuple):
    """What one channel's window shows beside its colour. The power is NaN if it is not known."""

    power: float
    offset: complex
    has_risen: bool


class _Verdicts(NamedTuple):
    """The columns that the kernel fills in. `in_use` is (windows,), and the others are (windows * channels,).

    unproven: the window has no calibration, or no level, to make it idle.
    renewed:  the window replaced a reference.
    """

    code: np.ndarray
    statistic: np.ndarray
    found_by: np.ndarray
    unproven: np.ndarray
    renewed: np.ndarray
    in_use: np.ndarray


class OneAntennaTest:
    """It takes the place of `RaoTest`, and has the same attributes. One thread at a time may call `decide`."""

    def __init__(self, setup: Setup, noise: Noise) -> None:
        self._setup = setup
        self._noise = noise
        self.threshold = colour_threshold(PARTS)
        self.antennas_in_use = np.empty(0, np.int64)
        self.antennas_left_out = np.empty(0, np.int64)
        self._unproven = np.empty(0, bool)
        self._health = "unchecked"
        self._rules = _Rules(
            window=setup.window,
            hop=setup.hop,
            is_split=setup.is_split,
            calibrated=setup.knows_its_noise,
            sees_level="level" in setup.guards,
            threshold=self.threshold,
            run=math.ceil(_RUN / setup.share),
            memory=math.ceil(_MEMORY / setup.share),
        )
        channels = len(setup.channels)
        self._memory = _Memory(
            references=np.zeros(channels, _REFERENCE),
            whiteners=np.zeros((channels, PARTS, PARTS)),
            planes=own_lags.make_planes(setup.window),
            colour=np.zeros(PARTS),
            room=np.zeros(PARTS),
        )
        self._era = noise.era
        if setup.knows_its_noise:
            self._take_calibration()

    def restart(self) -> None:
        """Begin a new stretch. Every window is counted afresh, so there is nothing to forget."""

    def decide(self, ring: Ring, position: int, batch: Batch) -> None:
        """Fill in the batch's columns. A window that does not stand out is idle, until `conclude` has seen it."""
        if self._era != self._noise.era and not self._rules.calibrated:
            self._era = self._noise.era
            self._memory.references[:] = np.zeros(1, _REFERENCE)
        batch.found_by = np.full(len(batch), BY_RAO, np.uint8)
        batch.renewed = np.zeros(len(batch), bool)
        self._unproven = np.zeros(len(batch), bool)
        self.antennas_in_use = np.zeros(batch.windows, np.int64)
        self.antennas_left_out = np.zeros(batch.windows, np.int64)
        out = _Verdicts(
            batch.code, batch.statistic, batch.found_by, self._unproven, batch.renewed, self.antennas_in_use
        )
        done = 0
        while True:
            done = _decide(ring, self._rules, self._memory, position, done, out)
            self._whiten_where_due()
            if done == batch.windows:
                break
        checked = np.flatnonzero(batch.code[:: len(self._setup.channels)] != BAD_SAMPLES)
        if checked.size:
            self._health = "healthy" if self.antennas_in_use[checked[-1]] else "suspect"

    def conclude(self, batch: Batch, doubts: Doubts) -> None:
        """Take a guard's pulse or rise for a transmitter, and doubt each window that no calibration vouches for."""
        seen = (batch.code == IDLE) | (batch.code == OCCUPIED) | (batch.code == BAD_ANTENNA)
        for doubt, test in (LEVEL_ROSE, BY_LEVEL), (PULSE, BY_PULSE):
            found = seen & (doubts.code == doubt)
            batch.code[found] = OCCUPIED
            batch.found_by[found] = test
            doubts.code[found] = NO_DOUBT
        unproven = self._unproven & (batch.code <= OCCUPIED) & (doubts.code != FROZEN)
        doubts.code[unproven] = UNCALIBRATED
        doubts.antenna[unproven] = NO_ANTENNA

    def health(self) -> dict[int, str]:
        """Say whether the antenna is unchecked, healthy or suspect. The only one is never excluded."""
        return dict.fromkeys(self._setup.use, self._health)

    def mean_colours(self) -> list[Colour | None]:
        """Give each channel's colour over the windows that did not stand out, or None if there were none."""
        return [_mean_colour(reference, self._setup.window) for reference in self._memory.references]

    def _take_calibration(self) -> None:
        setup = self._setup
        assert setup.correction.colours is not None
        assert setup.correction.floors is not None
        for place, (channel, colour) in enumerate(zip(setup.channels, setup.correction.colours, strict=True)):
            reference = self._memory.references[place]
            reference["colour"] = np.transpose(colour.lags).ravel()
            reference["power"] = setup.correction.floors[place, 0]
            reference["offset"] = complex(*colour.offset)
            if channel.low <= 0 <= channel.high:
                variance = colour.wander / min(setup.window, WANDER_WINDOW)
                reference["farthest_move"] = max(_LEAST_MOVE, _WANDERS * variance)
            self._memory.whiteners[place] = whitener(reference["colour"], setup.window, colour.snapshots)

    def _whiten_where_due(self) -> None:
        """Make the whitener of each reference that has learnt much since its last."""
        setup = self._setup
        references = self._memory.references
        for channel in np.flatnonzero(references["windows"] > _WHITEN_EVERY * references["whitened_at"]).tolist():
            reference = references[channel]
            later_windows = min(int(reference["windows"]), self._rules.memory) - 1
            learnt_from = setup.window + later_windows * min(setup.window, setup.hop)
            self._memory.whiteners[channel] = whitener(reference["colour"], setup.window, learnt_from)
            reference["whitened_at"] = reference["windows"]


def _mean_colour(reference: Any, window: int) -> Colour | None:
    windows = int(reference["summed"])
    if not windows:
        return None
    real, imaginary = (reference["colour_sum"] / windows).round(_DECIMALS).reshape(2, -1).tolist()
    offset = complex(reference["offset_sum"]) / windows
    variance = max(0.0, float(reference["offset_squares"]) / windows - abs(offset) ** 2)
    return Colour(
        snapshots=windows * window,
        lags=list(zip(real, imaginary, strict=True)),
        offset=(round(offset.real, _DECIMALS), round(offset.imag, _DECIMALS)),
        wander=round(variance * window, _DECIMALS),
    )


@kernel
def _decide(ring: Ring, rules: _Rules, memory: _Memory, position: int, done: int, out: _Verdicts) -> int:
    """Fill in the windows after the first `done`, and give how many are done then. It stops when a whitener is due."""
    channels = len(memory.references)
    whole_band = channels if rules.is_split else 0
    for window in range(done, len(out.in_use)):
        start = position + window * rules.hop
        if not own_lags.gather(ring, whole_band, start, rules.window, memory.planes):
            for channel in range(channels):
                out.code[window * channels + channel] = BAD_SAMPLES
            continue
        offset = own_lags.mean_sign(memory.planes, rules.window)
        is_healthy = own_lags.variance_about(offset) > BAD_VARIANCE
        out.in_use[window] = 1 if is_healthy else 0

        whitener_is_due = False
        for channel in range(channels):
            at = window * channels + channel
            reference = memory.references[channel]
            power = own_lags.mean_power(ring, channel, start, rules.window) if rules.sees_level else np.nan
            seen = _Seen(power, offset, _exists(rules, reference) and power > STEP * reference.power)
            out.unproven[at] = not rules.calibrated or math.isnan(power) or math.isnan(reference.power)
            out.code[at] = BAD_ANTENNA
            if is_healthy:
                _measure_colour(ring, rules, memory, channel, start, offset)
                _compare(rules, memory, channel, seen, out, at)
            if seen.has_risen:
                out.code[at] = OCCUPIED
                out.found_by[at] = BY_LEVEL
            whitener_is_due |= reference.windows > _WHITEN_EVERY * reference.whitened_at
        if whitener_is_due:
            return window + 1
    return len(out.in_use)


@inline
def _exists(rules: _Rules, reference: Any) -> bool:
    return rules.calibrated or reference.windows > 0


@inline
def _measure_colour(ring: Ring, rules: _Rules, memory: _Memory, channel: int, start: int, offset: complex) -> None:
    """Fill in `memory.colour`. A channel keeps its mean, since carriers sit at channels' centres."""
    mean = offset
    if rules.is_split:
        own_lags.gather(ring, channel, start, rules.window, memory.planes)
        mean = 0j
    own_lags.measure_colour(memory.planes, rules.window, mean, memory.colour)


@inline
def _compare(rules: _Rules, memory: _Memory, channel: int, seen: _Seen, out: _Verdicts, at: int) -> None:
    """Give the verdict of the colour that was just measured, and let the channel's reference learn from it."""
    reference = memory.references[channel]
    colour = memory.colour
    distance = own_lags.distance(colour, reference.colour, memory.whiteners[channel], memory.room)
    differs = _exists(rules, reference) and distance > rules.threshold
    if rules.calibrated:
        differs |= abs(seen.offset - reference.offset) ** 2 > reference.farthest_move > 0
    else:
        is_quieter = _exists(rules, reference) and _is_quieter(rules, reference, colour, seen.power, distance)
        if is_quieter or differs or seen.has_risen:
            out.renewed[at] = _note_misfit(rules, reference, is_quieter)
        if out.renewed[at] or not (is_quieter or differs or seen.has_risen):
            _learn(rules, reference, colour, seen.power)
        differs &= not is_quieter

    out.statistic[at] = distance
    out.code[at] = IDLE
    if differs:
        out.code[at] = OCCUPIED
        out.found_by[at] = BY_SPECTRUM
    elif not seen.has_risen:
        _add_to_sums(reference, colour, seen.offset)


@inline
def _note_misfit(rules: _Rules, reference: Any, is_quieter: bool) -> bool:
    """Count a window that is unlike its reference, and say whether that has now been dropped.

    It gives way to a run of quieter windows and, until it is firm, to a run of any, since a receiver may start oddly.
    """
    is_firm = reference.windows >= rules.run
    reference.misfits = reference.misfits + 1 if is_quieter or not is_firm else 0
    if reference.misfits < rules.run:
        return False
    reference.windows = 0
    reference.whitened_at = 0
    return True


@inline
def _add_to_sums(reference: Any, colour: np.ndarray, offset: complex) -> None:
    reference.summed += 1
    reference.offset_sum += offset
    reference.offset_squares += abs(offset) ** 2
    for part in range(PARTS):
        reference.colour_sum[part] += colour[part]


@inline
def _is_quieter(rules: _Rules, reference: Any, colour: np.ndarray, power: float, distance: float) -> bool:
    """Say whether a window is unlike its reference, and more like noise: weaker or, with no level to go by, whiter.

    A line that ends gives a smaller distance than one that begins, so half the threshold is enough if the level fell.
    """
    differs = distance > rules.threshold
    if not math.isnan(power) and not math.isnan(reference.power):
        if differs:
            return power < reference.power
        fall = _SLIGHT_FALL if distance > rules.threshold / 2 else STEP
        return fall * power < reference.power
    excess = 0.0
    for part in range(PARTS):
        excess += colour[part] ** 2 - reference.colour[part] ** 2
    return differs and excess < 0


@inline
def _learn(rules: _Rules, reference: Any, colour: np.ndarray, power: float) -> None:
    """Add a window to a reference. That follows a slow rise too, which is the level guard's to find."""
    reference.misfits = 0
    reference.windows += 1
    weight = 1 / min(reference.windows, rules.memory)
    for part in range(PARTS):
        reference.colour[part] += weight * (colour[part] - reference.colour[part])
    if reference.windows == 1 or math.isnan(reference.power):
        reference.power = power
    elif not math.isnan(power):
        reference.power += weight * (power - reference.power)
