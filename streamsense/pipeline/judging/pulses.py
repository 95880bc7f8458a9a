"""The pulse guard's rule for one stream: a word or a snapshot that stands far above the words around it.

It needs no noise level. Narrow noise has few independent snapshots in a word, so its words are rough, and the limits
widen with the roughness that the stream has shown. docs/guards.md gives the reasons for the numbers.
"""

import math
from typing import Any, NamedTuple

from streamsense.onebit.compiling import inline
from streamsense.pipeline.judging.noise import WHITE_ROUGHNESS
from streamsense.pipeline.judging.words import (
    Powers,
    Words,
    has_closed_hole,
    low_side_variance,
    median_power,
    strongest_snapshot,
)

SPAN = 32  # words, up to the newest, whose median a pulse must stand above

# What a piece can hold.
NOTHING = 0
SPIKE = 1
BURST = 2

WORD_LIMIT = 8.0  # times the median word. Real receivers' own noise reaches 5.
_SPIKE_OVER_WORD_LIMIT = 12.5  # so 100 times the median word. Real snapshots reach 60.
_ROUGH_SIGMAS = 27.5  # the roughest word, whose power is exponential, passes 28.5 times its mean once in 2e12

_SMOOTH_KAPPA = 2.5  # up to here, two words of noise running are under an eighth of the median once in 1e14
_ROUGHEST = 1.0
_EARLY_ESTIMATES = 32  # of the roughness, which follow each other at once and are averaged alike
_LATER_WEIGHT = 1 / 16
_WORDS_BETWEEN_ESTIMATES = 2048


class Look(NamedTuple):
    """A piece, and the span of words that ends with it.

    kappa: how many snapshots count as one, by the colour of the signs. It is NaN where that is not measured.
    """

    piece: Words
    span: Words
    kappa: float


@inline
def may_hold_pulse(noise: Any, powers: Powers, margin: float) -> bool:
    """Say whether a piece is worth a look. Nearly all noise is let go here, against its weakest word."""
    lowest = powers.lowest
    if noise.words > 0:
        lowest = min(lowest, noise.lowest)
    noise.lowest = powers.lowest
    limit = WORD_LIMIT * margin * lowest
    return powers.highest > limit or powers.peak_bound > _SPIKE_OVER_WORD_LIMIT * limit


@inline
def shape_of(noise: Any, look: Look, stream: int, highest: float, margin: float) -> int:
    """Say whether a piece, whose strongest word has the power `highest`, holds a BURST, a SPIKE or NOTHING.

    The median of a few rough words can be far too low, so a floor may double it. Bursts that fill most of the time make
    the median theirs, and show by the holes between them. Rough noise has holes of its own.
    """
    piece, span, kappa = look
    median = median_power(span, stream)
    usual = min(max(noise.floor, median), 2 * median)
    limit = usual * margin * max(WORD_LIMIT, 1 + _ROUGH_SIGMAS * math.sqrt(noise.roughness))
    if highest > limit:
        return BURST
    low = median / (WORD_LIMIT * margin)
    if kappa < _SMOOTH_KAPPA and has_closed_hole(span, stream, low, median / 2, piece.length):
        return BURST
    if strongest_snapshot(piece, stream) > _SPIKE_OVER_WORD_LIMIT * limit:
        return SPIKE
    return NOTHING


@inline
def guess_roughness(noise: Any, look: Look, stream: int) -> None:
    """Set a stream's roughness before any has been learnt, from a few words and from the colour of the signs."""
    from_colour = WHITE_ROUGHNESS
    if look.kappa > 1:
        from_colour *= 2 * look.kappa - 1  # signs show about half of the samples' excess
    noise.roughness = min(max(low_side_variance(look.span, stream), from_colour), _ROUGHEST)


@inline
def roughness_is_due(noise: Any) -> bool:
    """Say whether it is time for another estimate, and whether the last SPAN words were noise alone."""
    return noise.words >= noise.next_estimate and noise.clean_words >= SPAN


@inline
def learn_roughness(noise: Any, span: Words, stream: int) -> None:
    """Move a stream's roughness towards that of these words. What was guessed counts as one estimate."""
    estimate = min(max(low_side_variance(span, stream), WHITE_ROUGHNESS), _ROUGHEST)
    noise.estimates += 1
    weight = max(1 / (noise.estimates + 1), _LATER_WEIGHT)
    noise.roughness += weight * (estimate - noise.roughness)
    wait = SPAN if noise.estimates < _EARLY_ESTIMATES else _WORDS_BETWEEN_ESTIMATES
    noise.next_estimate = noise.words + wait
