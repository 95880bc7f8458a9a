"""The pulse guard's rule for a split band: a pulse that many channels share.

The filter bank spreads a short, wide pulse over its channels, and each may get too little for its own rule. Their
shares add up to what the whole band would have shown, so they are held to the same limit together.
docs/guards.md gives the reasons for the numbers.
"""

from typing import NamedTuple

import numpy as np

from streamsense.onebit.codes import BAD_SAMPLES, PULSE, TRANSMITTING
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.levels import peak_of, power_of
from streamsense.onebit.signs import WORD_BITS
from streamsense.pipeline.decisions import Batch, Doubts
from streamsense.pipeline.judging.guard import Sight
from streamsense.pipeline.judging.pulses import SPAN, WORD_LIMIT
from streamsense.pipeline.judging.words import median_power, strongest_snapshot, words_between
from streamsense.pipeline.setup import Setup

FEWEST_CHANNELS = 4  # a narrow signal on a border shows in two, and its edges in a third

# These two are a channel's strongest snapshot over its median word. On white noise, that is about 5.
_PEAK_TO_COUNT = 40.0  # noise that swells fivefold, as some receivers' does, stays below
_PEAK_TO_DOUBT = 12.0

_UNEVENNESS = 16.0  # a peak further below the strongest channel's is splatter from a narrow signal there
_EARLIER_WORDS = 2  # the fewest that a word can be compared with

# The fields of `_Memory.cursor`, which are numbers of words.
_DONE = 0  # the words before this one have been looked at
_USABLE = 1  # the first since the last gap, declared transmission or bad sample


class _Rules(NamedTuple):
    """What the kernel needs of a setup. `margin` is what the limits are multiplied by."""

    window: int
    hop: int
    channels: int
    antennas: int
    margin: float


class _Memory(NamedTuple):
    """What is carried from window to window.

    cursor:     int64, (2,); where the guard has got to in the stretch.
    doubt_ends: int64, (channels,); windows that start before this word hold a pulse.
    antenna:    int64, (channels,); which showed it.
    usual:      float64, (channels,); room for the median powers at one antenna.
    """

    cursor: np.ndarray
    doubt_ends: np.ndarray
    antenna: np.ndarray
    usual: np.ndarray


class _Windows(NamedTuple):
    """A batch's windows, from `position` in the ring. `in_use` is (windows,), and `code` is the Batch's."""

    levels: np.ndarray
    position: int
    in_use: np.ndarray
    code: np.ndarray


class WidePulseGuard:
    """Doubts the channels of one group that share a pulse. It needs at least FEWEST_CHANNELS."""

    def __init__(self, setup: Setup) -> None:
        channels = len(setup.channels)
        self._rules = _Rules(setup.window, setup.hop, channels, setup.antennas, 10 ** (setup.pulse_margin / 10))
        self._memory = _Memory(
            cursor=np.zeros(2, np.int64),
            doubt_ends=np.zeros(channels, np.int64),
            antenna=np.zeros(channels, np.int64),
            usual=np.zeros(channels),
        )

    def review(self, sight: Sight, batch: Batch) -> None:
        if sight.position == sight.start:
            self._memory.cursor[:] = sight.start // WORD_BITS
            self._memory.doubt_ends[:] = 0
        windows = _Windows(sight.ring.levels, sight.position, sight.in_use, batch.code)
        _review(self._rules, self._memory, windows, batch.doubts)


@kernel
def _review(rules: _Rules, memory: _Memory, windows: _Windows, doubts: Doubts) -> None:
    """Look at each word once, with the first window that holds its end, and fill in the doubts."""
    cursor = memory.cursor
    for window in range(len(windows.in_use)):
        start = windows.position + window * rules.hop
        stop = (start + rules.window) // WORD_BITS
        if _is_unusable(rules, windows, window):
            cursor[_USABLE] = max(cursor[_USABLE], (start + rules.hop + WORD_BITS - 1) // WORD_BITS)
        else:
            first = max(cursor[_DONE], cursor[_USABLE] + _EARLIER_WORDS, min(start // WORD_BITS, stop - 1))
            for word in range(first, stop):
                for antenna in range(rules.antennas):
                    in_use = windows.in_use[window] >> antenna & 1 == 1
                    if in_use and _may_hold_pulse(rules, windows.levels, word, antenna):
                        _review_word(rules, memory, windows.levels, word, stop, antenna)
            cursor[_DONE] = stop

        for channel in range(rules.channels):
            decision = window * rules.channels + channel
            if start < memory.doubt_ends[channel] * WORD_BITS and doubts.code[decision] < PULSE:
                doubts.code[decision] = PULSE
                doubts.antenna[decision] = memory.antenna[channel]


@inline
def _is_unusable(rules: _Rules, windows: _Windows, window: int) -> bool:
    """Say whether any channel of a window has bad samples or a declared transmission."""
    unusable = False
    for channel in range(rules.channels):
        if windows.code[window * rules.channels + channel] in (TRANSMITTING, BAD_SAMPLES):
            unusable = True
    return unusable


@inline
def _may_hold_pulse(rules: _Rules, levels: np.ndarray, word: int, antenna: int) -> bool:
    """Say whether a word is worth a look. Nearly all noise is let go here, against the two words before it."""
    row = word % len(levels)
    last_row = (word - 1) % len(levels)
    row_before = (word - 2) % len(levels)
    count = 0
    for channel in range(rules.channels):
        stream = channel * rules.antennas + antenna
        lower = min(power_of(levels[last_row, stream]), power_of(levels[row_before, stream]))
        if peak_of(levels[row, stream]) > _PEAK_TO_COUNT / 2 * lower:
            count += 1
    return count >= FEWEST_CHANNELS


@inline
def _review_word(rules: _Rules, memory: _Memory, levels: np.ndarray, word: int, stop: int, antenna: int) -> None:
    """Note a doubt for each channel that shows a pulse at this antenna, if they show enough of one together.

    stop: the end of the word's window, beyond which the ring may hold nothing yet.
    """
    earlier = words_between(levels, max(memory.cursor[_USABLE], word - SPAN + 1), word)
    around = words_between(levels, word - 1, min(word + 2, stop))  # the filters ring on both sides of an edge
    row = word % len(levels)
    strongest = 0.0
    for channel in range(rules.channels):
        stream = channel * rules.antennas + antenna
        memory.usual[channel] = median_power(earlier, stream)
        strongest = max(strongest, strongest_snapshot(around, stream))
    splatter = strongest / _UNEVENNESS

    count = 0
    excess = 0.0  # power above the median, over the median
    for channel in range(rules.channels):
        level = levels[row, channel * rules.antennas + antenna]
        usual = memory.usual[channel]
        if usual > 0 and peak_of(level) > max(_PEAK_TO_COUNT * rules.margin * usual, splatter):
            count += 1
            excess += power_of(level) / usual - 1
    if count < FEWEST_CHANNELS or 1 + excess <= WORD_LIMIT * rules.margin:
        return

    for channel in range(rules.channels):
        level = levels[row, channel * rules.antennas + antenna]
        if peak_of(level) > max(_PEAK_TO_DOUBT * memory.usual[channel], splatter):
            memory.doubt_ends[channel] = word + 1
            memory.antenna[channel] = antenna
