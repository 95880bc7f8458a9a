"""When each channel's coherence is scored, on which segments, and which windows that makes occupied.

An excerpt is gathered segment by segment as windows end. It leaves out the windows that have no verdict, and those in
which the Rao test saw a signal: a burst that is known already would only be prolonged. The segments need not be
neighbours, so neither frequent transmissions nor a signal that the Rao test sees now and then can starve the guard.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.codes import BY_COHERENCE, OCCUPIED
from streamsense.onebit.coherence import Spectra, copy_segment, is_confirmed, pair_score, transform
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.delay_search import Search, has_delayed_peak, is_worth_searching
from streamsense.onebit.ring import ALL_BITS, Ring
from streamsense.onebit.segment_fft import SEGMENTS
from streamsense.onebit.simd import popcount

# The Rao test has seen a signal in an occupied window whose T is this far above its mean on noise. Whatever the Pfa,
# noise seldom gets there, and a signal that often does turns the state occupied without help.
_SEEN_FACTOR = 1.1
_SEEN_SIGMAS = 3.0
_SEEN_SHARE = 0.25  # of the windows that end in a segment, from which the segment is left out

_BACK_OFF = 4  # each pause is about this many times the last
_NEAR_MISS_SHARE = 0.6  # of the way from 1 to the limit; from such a score on, the next excerpt comes sooner
_NEAR_MISS_HASTE = 8  # by this factor

# What an excerpt showed.
_NOTHING = 0
_NEAR_MISS = 1
_COHERENT = 2

# What is known of one channel. Positions are in the ring.
WATCH = np.dtype(
    [
        ("next", int),  # the position from which the next segment may start
        ("pause", int),  # the snapshots that were let pass before this excerpt
        ("gathered", int),  # segments in the excerpt so far
        ("left_out", int),  # segments meanwhile in which the Rao test saw a signal
        ("unused", int),  # the mask of the antennas that were out of use in any of its windows
        ("windows", int),  # that have ended since the last segment did
        ("seen", int),  # those of them in which the Rao test saw a signal
        ("firing", int),  # the mask of the pair that was coherent in the last excerpt, or 0
        ("scored", int),  # excerpts in which every pair was scored
    ]
)


class Rules(NamedTuple):
    """The constants of one setup's guard. Lengths are in a channel's snapshots.

    bins:          the length of a segment.
    longest_pause: between the end of an excerpt and the start of the next.
    studying:      every excerpt is scored, whatever the Rao test saw, and none fires.
    noise_limit:   the score that noise does not reach.
    limits:        (channels, antennas, antennas); the score that each pair does not reach, with its coupling.
    search:        for the pairs whose score stays under that.
    """

    window: int
    hop: int
    bins: int
    longest_pause: int
    studying: bool
    noise_limit: float
    limits: np.ndarray
    search: Search


class Memory(NamedTuple):
    """What the guard carries from window to window.

    watches:  WATCH, (channels,).
    excerpts: from `make_excerpts`.
    sums:     (channels, antennas, antennas); below the diagonal, each pair's scores in the excerpts that were `scored`.
    """

    watches: np.ndarray
    excerpts: np.ndarray
    sums: np.ndarray


class Windows(NamedTuple):
    """Windows a hop apart from `position` in the ring. `in_use` has a mask for each; the rest are a Batch's columns."""

    position: int
    in_use: np.ndarray
    statistic: np.ndarray
    code: np.ndarray
    found_by: np.ndarray


@kernel
def watch_coherence(ring: Ring, rules: Rules, memory: Memory, spectra: Spectra, windows: Windows) -> None:
    """Score the excerpts that these windows complete, and make occupied the windows in which the guard fires."""
    channels = len(memory.watches)
    for channel in range(channels):
        watch = memory.watches[channel]
        for number in range(len(windows.in_use)):
            decision = number * channels + channel
            end = windows.position + number * rules.hop + rules.window
            if windows.code[decision] > OCCUPIED:
                watch.next = max(watch.next, end)
                continue
            if end > watch.next:
                _note_window(rules, watch, windows, number, decision)
                _gather(ring, rules, memory.excerpts, channel, watch, end)
                if watch.gathered == SEGMENTS:
                    found = _score(rules, memory, spectra, channel, watch)
                    _pause(rules, watch, end, found)
            if watch.firing:
                windows.code[decision] = OCCUPIED
                windows.found_by[decision] = BY_COHERENCE


@inline
def _note_window(rules: Rules, watch: Any, windows: Windows, number: int, decision: int) -> None:
    """Note which antennas a window had in use, and whether the Rao test saw a signal in it."""
    in_use = windows.in_use[number]
    if not watch.gathered:
        watch.unused = 0
    watch.unused |= ~in_use
    watch.windows += 1
    if windows.code[decision] == OCCUPIED and not rules.studying:
        antennas = popcount(in_use)
        degrees = antennas * (antennas - 1)  # of freedom of T
        if windows.statistic[decision] > _SEEN_FACTOR * degrees + _SEEN_SIGMAS * math.sqrt(2 * degrees):
            watch.seen += 1


@inline
def _gather(ring: Ring, rules: Rules, excerpts: np.ndarray, channel: int, watch: Any, end: int) -> None:
    """Add to the excerpt the segments that a window completes, which ends at the position `end`."""
    bins = rules.bins
    if rules.hop > rules.window:
        # Nothing is known of declared transmissions in a hole, so no more of it is read than a segment needs.
        watch.next = max(watch.next, end - max(rules.window, bins))
    if watch.next <= end - SEGMENTS * bins:
        watch.next = end - SEGMENTS * bins
        _begin_excerpt(watch)
    if watch.next + bins > end:
        return

    seen = watch.seen >= _SEEN_SHARE * watch.windows
    watch.windows = 0
    watch.seen = 0
    while watch.next + bins <= end and watch.gathered < SEGMENTS:
        if seen:
            watch.left_out += 1
        elif copy_segment(ring, watch.next, excerpts, channel, watch.gathered):
            watch.gathered += 1
        watch.next += bins
    if watch.left_out >= SEGMENTS:
        # The Rao test sees this signal most of the time, so it alone says where the signal ends.
        watch.firing = 0
        _begin_excerpt(watch)


@inline
def _begin_excerpt(watch: Any) -> None:
    watch.gathered = 0
    watch.left_out = 0


@inline
def _score(rules: Rules, memory: Memory, spectra: Spectra, channel: int, watch: Any) -> int:
    """Score a whole excerpt, and set `watch.firing`. The pair that fired last is tried first, and alone."""
    chosen = watch.firing if watch.firing else ALL_BITS
    while True:
        found = _score_pairs(rules, memory, spectra, channel, watch, chosen & ~watch.unused)
        if found == _COHERENT or chosen == ALL_BITS:
            return found
        chosen = ALL_BITS


@inline
def _score_pairs(rules: Rules, memory: Memory, spectra: Spectra, channel: int, watch: Any, chosen: int) -> int:
    """Score every pair of the antennas in the mask `chosen`. `watch.firing` becomes the most coherent one, or 0."""
    antennas = len(spectra.scales)
    all_chosen = popcount(chosen) == antennas
    if all_chosen:
        watch.scored += 1
    watch.firing = 0
    nearest = 0.0  # the largest share of the way from 1 to its limit that a pair's score has gone
    for first in range(antennas):
        if not chosen & (1 << first):
            continue
        transform(memory.excerpts, channel, first, spectra)
        for second in range(first):
            if not chosen & (1 << second):
                continue
            score = pair_score(spectra, first, second, 0)
            if all_chosen:
                memory.sums[channel, first, second] += score
            share = (score - 1) / (rules.limits[channel, first, second] - 1)
            if rules.studying or (watch.firing and share <= max(nearest, 1.0)):
                continue
            if _is_coherent(rules, memory, spectra, channel, first, second, share):
                nearest = share
                watch.firing = (1 << first) | (1 << second)
            else:
                nearest = max(nearest, min(share, 1.0))
    if watch.firing:
        return _COHERENT
    return _NEAR_MISS if nearest > _NEAR_MISS_SHARE else _NOTHING


@inline
def _is_coherent(
    rules: Rules, memory: Memory, spectra: Spectra, channel: int, first: int, second: int, share: float
) -> bool:
    """Say whether the pair that was last scored fires. Its score went `share` of the way from 1 to its limit."""
    may_be_delayed = rules.search.pairs[channel, first, second] and is_worth_searching(spectra, share)
    if share > 1 and is_confirmed(memory.excerpts, channel, spectra, first, second, rules.noise_limit):
        return True
    return may_be_delayed and has_delayed_peak(rules.search, spectra, first, second)


@inline
def _pause(rules: Rules, watch: Any, end: int, found: int) -> None:
    """Set when the next excerpt starts. The pauses grow from the start of a stretch, and from the end of a signal."""
    longer = _BACK_OFF * watch.pause + SEGMENTS * rules.bins
    too_few_antennas = popcount(~watch.unused) < 2
    if found == _COHERENT or too_few_antennas:
        watch.pause = 0
    elif found == _NEAR_MISS:
        watch.pause = min(longer, rules.longest_pause // _NEAR_MISS_HASTE)
    else:
        watch.pause = min(longer, rules.longest_pause)
    watch.next = end + watch.pause
    _begin_excerpt(watch)
