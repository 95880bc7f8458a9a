"""The pulse guard and the level guard, which go through each window's levels together.

Each word is looked at once, with the first window that holds its end. A window's new words are taken in pieces, so that
a long window hides no more than a short one. pulses.py and floor.py have the rules for one antenna's piece.
"""

import logging
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.codes import BAD_SAMPLES, BY_RAO, IDLE, IMBALANCE, LEVEL_ROSE, NO_DOUBT, PULSE, TRANSMITTING
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.levels import is_flat, power_of
from streamsense.onebit.signs import WORD_BITS
from streamsense.pipeline.decisions import NO_ANTENNA, Batch, Doubts
from streamsense.pipeline.judging import floor, pulses
from streamsense.pipeline.judging.floor import FloorRules
from streamsense.pipeline.judging.guard import Sight
from streamsense.pipeline.judging.noise import Noise, is_settled, unlearn
from streamsense.pipeline.judging.words import Powers, Words, make_measures, measure, powers_of, words_between
from streamsense.pipeline.setup import Setup

log = logging.getLogger(__name__)

_PIECE = 16  # words
_SPIKE_SPAN = 1600  # words. Real sites have impulses, so only the third spike within this many is a pulse.
_IMBALANCE = 250.0  # the loudest antenna over the second, which is 24 dB
_WINDOW_FOR_COLOUR = 64  # a shorter one has too few lags to show narrow noise
_LONG_AGO = -(2**60)

# Where one channel has got to in a stretch. All but the doubt's two fields are numbers of words.
_CURSOR = np.dtype(
    [
        ("done", int),  # the words before this one have been looked at
        ("usable", int),  # the first since the last gap, declared transmission or bad sample
        ("spike", int),  # where the last spike's piece ended
        ("spike_before", int),
        ("doubt", int),  # the last that was found, while it lasts
        ("antenna", int),  # which showed it
        ("doubt_ends", int),  # windows that start before this word hold what was found
    ]
)


class AntennaLevel(NamedTuple):
    """One antenna's power lately and its noise floor, as shares of full scale. Each is None until it is known."""

    level: float | None
    floor: float | None


class _Rules(NamedTuple):
    """What the kernel needs of a setup.

    margin:    what the limits for a pulse are multiplied by.
    narrower:  (channels,); how many times narrower each is than the whole band.
    at_centre: the places, among the sensed channels, of those that touch the centre of a split band.
    """

    window: int
    hop: int
    sees_pulses: bool
    sees_floor: bool
    sees_imbalance: bool
    margin: float
    floor: FloorRules
    narrower: np.ndarray
    at_centre: np.ndarray


class _Memory(NamedTuple):
    """What is carried from window to window.

    noise:      NOISE, (rows, antennas).
    cursors:    _CURSOR, (channels,).
    has_levels: bool, (1,); whether any word has not been flat. Those of a one-bit source all are.
    measures:   of the piece that is being looked at.
    """

    noise: np.ndarray
    cursors: np.ndarray
    has_levels: np.ndarray
    measures: np.ndarray


class _Windows(NamedTuple):
    """A batch's windows, from `position` in the ring. `in_use` is (windows,), and the other columns are a Batch's."""

    levels: np.ndarray
    position: int
    in_use: np.ndarray
    code: np.ndarray
    found_by: np.ndarray
    effective: np.ndarray
    sample: np.ndarray


class _Piece(NamedTuple):
    """Some new words of one channel, which end before word `stop`, and what is known of their window.

    usable: the first word that may be looked back at.
    quiet:  no other test saw anything in the window.
    kappa:  how many of its snapshots count as one, or NaN if that is not measured.
    """

    words: Words
    stop: int
    usable: int
    channel: int
    in_use: int
    quiet: bool
    kappa: float
    sample: int


class _Stream(NamedTuple):
    """One antenna's part of a piece. `number` is its column in the ring's levels."""

    number: int
    in_use: bool
    powers: Powers


class _Finding(NamedTuple):
    """What one antenna shows in a piece."""

    doubt: int
    has_spike: bool


class LevelGuards:
    """The pulse guard, the level guard or both, for one setup. They raise doubts and never say `occupied`."""

    def __init__(self, setup: Setup, noise: Noise) -> None:
        self._setup = setup
        self._rules = _rules_for(setup)
        cursors = np.zeros(len(setup.channels), _CURSOR)
        self._memory = _Memory(noise.streams, cursors, np.zeros(1, bool), make_measures(setup.antennas))
        self._falls = noise.streams["falls"]
        self._any_window = False

    @property
    def in_force(self) -> bool:
        """Whether the source has levels, or may yet turn out to have them."""
        return bool(self._memory.has_levels[0]) or not self._any_window

    def review(self, sight: Sight, batch: Batch) -> None:
        if sight.position == sight.start:
            self._restart(sight.start // WORD_BITS)
        effective = batch.effective
        if effective is None or self._setup.window < _WINDOW_FOR_COLOUR:
            effective = np.full(len(batch), np.nan)
        found_by = batch.column("found_by", np.uint8)
        levels = sight.ring.levels
        windows = _Windows(levels, sight.position, sight.in_use, batch.code, found_by, effective, batch.sample)
        if _review(self._rules, self._memory, windows, batch.doubts):
            self._report_falls()
        self._any_window |= len(batch) > 0

    def levels(self) -> dict[int, AntennaLevel]:
        """Give the level and the floor of each of the source's antennas, summed over the sensed channels."""
        if not self.in_force:
            return {}
        channels = self._memory.noise[: len(self._setup.channels)]
        levels = {}
        for antenna, noise in zip(self._setup.use, channels.T, strict=True):
            level = float(noise["level"].sum()) or None
            whole_floor = float(noise["floor"].sum()) if noise["floor"].all() else None
            levels[antenna] = AntennaLevel(level, whole_floor)
        return levels

    def _restart(self, word: int) -> None:
        cursors = self._memory.cursors
        cursors[:] = np.zeros(1, _CURSOR)
        cursors["done"] = word
        cursors["usable"] = word
        cursors["spike"] = _LONG_AGO
        cursors["spike_before"] = _LONG_AGO

    def _report_falls(self) -> None:
        antennas = [self._setup.use[place] for place in np.flatnonzero(self._falls.any(axis=0))]
        log.warning(explain_lowered_floor(antennas))
        self._falls[:] = 0


def explain_lowered_floor(antennas: list[int]) -> str:
    """Say that a fall at some of the source's antennas has become their noise floor, and what to do about it."""
    return (
        f"The level at {name_antennas(antennas)} fell and stayed down, so it is the new noise floor. Either a signal "
        "that was there from the start has ended, or the receiver has turned deaf: check its cables and gain. Once "
        "they are right, restart the sensor or, if it has --control, ask for `streamsense control relearn`."
    )


def name_antennas(antennas: list[int]) -> str:
    """Name one or more antennas in a sentence, as in "antennas 0, 1 and 3"."""
    *others, last = antennas
    if not others:
        return f"antenna {last}"
    return f"antennas {', '.join(map(str, others))} and {last}"


def _rules_for(setup: Setup) -> _Rules:
    sees_floor = "level" in setup.guards
    at_centre = []
    if setup.is_split and sees_floor:
        at_centre = [place for place, channel in enumerate(setup.channels) if channel.low <= 0 <= channel.high]
    return _Rules(
        window=setup.window,
        hop=setup.hop,
        sees_pulses="pulse" in setup.guards,
        sees_floor=sees_floor,
        sees_imbalance=sees_floor and setup.correction.floors is None,
        margin=10 ** (setup.pulse_margin / 10),
        floor=FloorRules.of(setup),
        narrower=np.array([1 / (channel.high - channel.low) for channel in setup.channels]),
        at_centre=np.array(at_centre, np.int64),
    )


@kernel
def _review(rules: _Rules, memory: _Memory, windows: _Windows, doubts: Doubts) -> bool:
    """Fill in the doubts of a batch, and say whether a fall has been adopted."""
    channels = len(memory.cursors)
    for window in range(len(windows.in_use)):
        start = windows.position + window * rules.hop
        if not _has_levels(memory, windows.levels, (start + rules.window) // WORD_BITS):
            continue
        for channel in range(channels):
            decision = window * channels + channel
            _review_channel(rules, memory, windows, window, channel)
            cursor = memory.cursors[channel]
            _raise_doubt(doubts, decision, cursor.doubt, cursor.antenna)
        if len(rules.at_centre):
            _review_centre(rules, memory, windows, window, doubts)
    for row in range(channels):
        for noise in memory.noise[row]:
            if noise.falls > 0:
                return True
    return False


@inline
def _has_levels(memory: _Memory, levels: np.ndarray, stop: int) -> bool:
    """Say whether the source has shown levels, by now or in the word before `stop`."""
    if not memory.has_levels[0] and stop > memory.cursors[0].usable:
        row = (stop - 1) % len(levels)
        for stream in range(memory.noise.size):
            if not is_flat(levels[row, stream]):
                memory.has_levels[0] = True
    return memory.has_levels[0]


@inline
def _raise_doubt(doubts: Doubts, decision: int, doubt: int, antenna: int) -> None:
    if doubt > doubts.code[decision]:
        doubts.code[decision] = doubt
        doubts.antenna[decision] = antenna


@inline
def _review_channel(rules: _Rules, memory: _Memory, windows: _Windows, window: int, channel: int) -> None:
    """Look at the words that a window adds to a channel, and leave the window's doubt in the channel's cursor."""
    cursor = memory.cursors[channel]
    decision = window * len(memory.cursors) + channel
    code = windows.code[decision]
    start = windows.position + window * rules.hop
    stop = (start + rules.window) // WORD_BITS
    if code in (TRANSMITTING, BAD_SAMPLES):
        cursor.usable = (start + rules.hop + WORD_BITS - 1) // WORD_BITS  # the first whole word of the next window
        cursor.done = cursor.usable
        cursor.doubt = NO_DOUBT
        return
    first = max(cursor.done, min(start // WORD_BITS, stop - 1))
    if first >= stop:
        return
    if start >= cursor.doubt_ends * WORD_BITS:
        cursor.doubt = NO_DOUBT
    cursor.done = stop

    kappa = rules.window / windows.effective[decision]
    in_use = windows.in_use[window]
    sample = windows.sample[decision]
    for piece_start in range(first, stop, _PIECE):
        piece_stop = min(piece_start + _PIECE, stop)
        words = words_between(windows.levels, piece_start, piece_stop)
        piece = _Piece(words, piece_stop, cursor.usable, channel, in_use, code == IDLE, kappa, sample)
        _review_piece(rules, memory, piece)
    if windows.found_by[decision] != BY_RAO:
        # The windows before a coherent signal was found looked quiet, and were not.
        for noise in memory.noise[channel]:
            _drop_provisional_floor(noise)


@inline
def _review_piece(rules: _Rules, memory: _Memory, piece: _Piece) -> None:
    """Look at one piece at every antenna. An impulse that several antennas hear is one spike."""
    cursor = memory.cursors[piece.channel]
    antennas = memory.noise[piece.channel]
    measure(piece.words, piece.channel * len(antennas), memory.measures)
    spike_at = NO_ANTENNA
    for antenna in range(len(antennas)):
        stream = piece.channel * len(antennas) + antenna
        in_use = piece.in_use >> antenna & 1 == 1
        powers = powers_of(memory.measures, antenna)
        finding = _review_stream(rules, antennas[antenna], _Stream(stream, in_use, powers), piece)
        _note_doubt(cursor, piece, finding.doubt, antenna)
        if finding.has_spike:
            spike_at = antenna
    if spike_at != NO_ANTENNA:
        if piece.stop - cursor.spike_before < _SPIKE_SPAN:
            _note_doubt(cursor, piece, PULSE, spike_at)
        cursor.spike_before = cursor.spike
        cursor.spike = piece.stop
    if rules.sees_imbalance:
        loud = _far_louder(antennas, piece.in_use)
        if loud != NO_ANTENNA:
            _note_doubt(cursor, piece, IMBALANCE, loud)
            _drop_provisional_floor(antennas[loud])


@inline
def _review_stream(rules: _Rules, noise: Any, stream: _Stream, piece: _Piece) -> _Finding:
    """Look at one antenna's piece, and learn from it. Of an antenna that is not in use, only a rise counts."""
    number, in_use, powers = stream
    length = piece.words.length
    noise.good_words = noise.good_words + length if in_use else 0
    if noise.estimates == 0 and in_use and (piece.quiet or noise.words == 0):
        pulses.guess_roughness(noise, _look_back(noise, piece), number)

    shape = pulses.NOTHING
    if rules.sees_pulses and pulses.may_hold_pulse(noise, powers, rules.margin) and in_use:
        shape = pulses.shape_of(noise, _look_back(noise, piece), number, powers.highest, rules.margin)

    power = powers.mean
    if rules.margin > 1 and length > 1:
        power = (power * length - powers.highest) / (length - 1)  # an impulse that the margin lets by is no rise
    noise.words += length
    weight = floor.weight_of(noise, length)
    noise.level += max(weight, length / noise.words) * (power - noise.level)
    quiet = piece.quiet and shape == pulses.NOTHING
    step = NO_DOUBT
    if rules.sees_floor:
        if quiet:
            step = floor.smoothed_step(noise, power, weight)
        if shape != pulses.SPIKE and floor.jumped(noise, power, length):
            step = LEVEL_ROSE
        if quiet and in_use:
            floor.learn_floor(noise, rules.floor, power, length, piece.sample)

    if quiet and in_use and step == NO_DOUBT:
        noise.clean_words += length
    else:
        noise.clean_words = 0
    if pulses.roughness_is_due(noise) and piece.stop - piece.usable >= pulses.SPAN:
        pulses.learn_roughness(noise, _look_back(noise, piece).span, number)

    if shape == pulses.BURST:
        return _Finding(PULSE, False)
    doubt = step if in_use or step == LEVEL_ROSE else NO_DOUBT
    return _Finding(doubt, shape == pulses.SPIKE)


@inline
def _look_back(noise: Any, piece: _Piece) -> pulses.Look:
    """Give a piece with the words before it, as far as they may be used and the antenna was good."""
    first = max(piece.usable, piece.stop - min(noise.good_words, pulses.SPAN))
    return pulses.Look(piece.words, words_between(piece.words.levels, first, piece.stop), piece.kappa)


@inline
def _note_doubt(cursor: Any, piece: _Piece, doubt: int, antenna: int) -> None:
    """Make a doubt last for every window that holds the piece. The weightiest names the cause."""
    if doubt == NO_DOUBT:
        return
    cursor.doubt_ends = piece.stop
    if doubt > cursor.doubt:
        cursor.doubt = doubt
        cursor.antenna = antenna


@inline
def _far_louder(antennas: np.ndarray, in_use: int) -> int:
    """Give the antenna whose level is far above that of all others in use, or NO_ANTENNA."""
    loudest = NO_ANTENNA
    highest = 0.0
    second = 0.0
    for antenna in range(len(antennas)):
        if in_use >> antenna & 1 == 0:
            continue
        level = antennas[antenna].level
        second = max(second, min(level, highest))
        if level > highest:
            highest = level
            loudest = antenna
    return loudest if highest > _IMBALANCE * second > 0 else NO_ANTENNA


@inline
def _drop_provisional_floor(noise: Any) -> None:
    if not is_settled(noise):
        unlearn(noise)


@inline
def _review_centre(rules: _Rules, memory: _Memory, windows: _Windows, window: int, doubts: Doubts) -> None:
    """Doubt the channels that touch the centre if the offset there, which the filter bank takes out, has risen.

    An offset wanders by itself, so it must also rise by the whole band's noise, as it must without channels. Half of
    that is enough at an antenna that has turned bad.
    """
    channels = len(memory.cursors)
    stop = (windows.position + window * rules.hop + rules.window) // WORD_BITS
    quiet = True
    for channel in rules.at_centre:
        if stop <= memory.cursors[channel].usable:
            return
        quiet = quiet and windows.code[window * channels + channel] == IDLE

    row = (stop - 1) % len(windows.levels)
    antennas = memory.noise.shape[1]
    for antenna in range(antennas):
        noise = memory.noise[channels, antenna]
        offset = power_of(windows.levels[row, channels * antennas + antenna])
        in_use = windows.in_use[window] >> antenna & 1 == 1
        rise = offset - floor.STEP * noise.floor
        share = 1.0 if in_use else 0.5
        if noise.floor > 0 and rise > 0 and rise > share * _band_noise(rules, memory, antenna):
            for channel in rules.at_centre:
                _raise_doubt(doubts, window * channels + channel, LEVEL_ROSE, antenna)
        if quiet and in_use and not is_settled(noise):
            floor.learn_first_floor(noise, rules.floor, offset, max(1, min(rules.hop, rules.window) // WORD_BITS))


@inline
def _band_noise(rules: _Rules, memory: _Memory, antenna: int) -> float:
    """Estimate the whole band's noise at an antenna from the floor at the centre, or the mean floor if that is less."""
    total = 0.0
    known = 0
    for channel in range(len(memory.cursors)):
        if memory.noise[channel, antenna].floor > 0:
            total += memory.noise[channel, antenna].floor * rules.narrower[channel]
            known += 1
    usual = total / max(known, 1)
    for channel in rules.at_centre:
        if memory.noise[channel, antenna].floor > 0:
            usual = min(usual, memory.noise[channel, antenna].floor * rules.narrower[channel])
    return usual
