"""The level guard's rule for one stream: its power against its noise floor, and how that floor is learnt.

A piece's power is compared at once, within limits that allow for its own variance. Its smoothed power is compared
within 3 dB. On white noise a piece of 1,024 snapshots needs no smoothing. docs/guards.md gives the reasons.
"""

import math
from typing import Any, NamedTuple

from streamsense.onebit.codes import LEVEL_FELL, LEVEL_ROSE, NO_DOUBT
from streamsense.onebit.compiling import inline
from streamsense.pipeline.judging.noise import NOT_FALLEN, SLOTS, is_settled, unlearn
from streamsense.pipeline.setup import Setup

STEP = 2.0  # the ratio to the floor that is a rise or a fall

_DRIFT = math.sqrt(STEP)  # the floor follows a level that is within this ratio of it
_CLIP = 4.0  # the smoothed power takes no more than this ratio to the floor, so that it soon comes back
_TAIL = 20.0  # a piece of noise passes its limit less often than exp(-_TAIL), even at the top of a drift
_NEIGHBOURS = 1.5  # by which neighbouring words' likeness may raise the variance of their mean
_SMOOTH_VARIANCE = 0.002  # of the smoothed power, over its squared mean
_PRECISE_VARIANCE = 0.003  # of a provisional floor that the smoothed power may be held against
_LEAST_POWER = 1e-45  # below all that a level's code can hold, but for 0

_PROVISIONAL_SECONDS = 0.05
_PROVISIONAL_WINDOWS = 16  # that do not overlap
_PROVISIONAL_WORDS = 256  # so that the coherence guard has had its first look
_FIRM_WINDOWS = 4  # of at least 1,024 snapshots
_SLEW = 0.0003  # the share by which the floor may move in a word: 0.02 dB in 1,024 snapshots
_REACH_UP = 10 ** (2 / 10)  # from where the floor began, so that the slowest ramp is a rise by 5 dB
_REACH_DOWN = _DRIFT  # so that a level that comes back at once to where the floor began is no rise
_FALL_SECONDS = 11  # so that a dip of ten is not adopted


class FloorRules(NamedTuple):
    """How fast the floors of one setup learn.

    slot_words: in each of the SLOTS of a provisional floor.
    firm_words: that must agree with a provisional floor before a rise from it is no longer taken for an odd start.
    patience:   the source's snapshots after which a fall is adopted.
    """

    slot_words: int
    firm_words: int
    patience: int

    @classmethod
    def of(cls, setup: Setup) -> "FloorRules":
        new_snapshots = min(setup.window, setup.hop)  # in each window
        windows_in_time = _PROVISIONAL_SECONDS * setup.nominal_rate / setup.stride
        windows = max(min(windows_in_time, setup.hold_windows / 2), _PROVISIONAL_WINDOWS / setup.share)
        words = max(windows * new_snapshots / 64, _PROVISIONAL_WORDS)
        firm_words = _FIRM_WINDOWS * max(setup.window, 1024) / 64
        patience = max(_FALL_SECONDS * setup.nominal_rate, setup.least_hold_windows * setup.stride)
        return cls(math.ceil(words / SLOTS), math.ceil(firm_words), math.ceil(patience))


@inline
def weight_of(noise: Any, words: int) -> float:
    """Give the weight of so many new words in an average whose variance is _SMOOTH_VARIANCE."""
    variance = _NEIGHBOURS * noise.roughness
    allowed = _SMOOTH_VARIANCE * words
    return min(1.0, 2 * allowed / (variance + allowed))


@inline
def jumped(noise: Any, power: float, words: int) -> bool:
    """Say whether a piece alone is too strong to be noise, by Bernstein's bound on the tail of a gamma law."""
    if power <= STEP * noise.floor or noise.floor == 0:
        return False
    variance = _NEIGHBOURS * noise.roughness / words
    if not is_settled(noise):
        variance += _NEIGHBOURS * noise.roughness / noise.learnt_words
    return power > noise.floor * _DRIFT * (1 + math.sqrt(2 * _TAIL * variance) + _TAIL * variance)


@inline
def smoothed_step(noise: Any, power: float, weight: float) -> int:
    """Add a piece to the smoothed power, and give LEVEL_ROSE, LEVEL_FELL or NO_DOUBT."""
    if not _is_precise(noise):
        noise.smooth = noise.floor
        return NO_DOUBT
    clipped = min(max(power, noise.floor / _CLIP), noise.floor * _CLIP)
    noise.smooth += weight * (clipped - noise.smooth)
    if noise.smooth > STEP * noise.floor:
        return LEVEL_ROSE
    if STEP * noise.smooth < noise.floor:
        return LEVEL_FELL
    return NO_DOUBT


@inline
def learn_floor(noise: Any, rules: FloorRules, power: float, words: int, sample: int) -> None:
    """Learn from a piece in which nothing but its level stood out. A rise from a firm floor is never adopted."""
    if not is_settled(noise):
        if noise.clean_words >= rules.firm_words and _is_precise(noise):
            noise.firm = 1
        if noise.firm == 0 or noise.smooth < _DRIFT * noise.floor:
            learn_first_floor(noise, rules, power, words)
        return
    if _DRIFT * noise.smooth <= noise.floor:
        _wait_out_fall(noise, rules, sample)
        return
    noise.fell_at = NOT_FALLEN
    if noise.smooth < _DRIFT * noise.floor:
        step = noise.floor * _SLEW * words
        moved = min(max(noise.smooth, noise.floor - step), noise.floor + step)
        noise.floor = min(max(moved, noise.anchor / _REACH_DOWN), noise.anchor * _REACH_UP)


@inline
def learn_first_floor(noise: Any, rules: FloorRules, power: float, words: int) -> None:
    """Make the floor the lower median of the slots so far, so that one odd window cannot set it."""
    noise.learnt_words += words
    noise.slot_words += words
    noise.slot_sum += power * words
    mean = max(noise.slot_sum / noise.slot_words, _LEAST_POWER)
    if noise.slot_words >= rules.slot_words:
        _close_slot(noise, mean)
    if noise.full_slots == 0:
        noise.floor = mean
    else:
        noise.floor = noise.slots[(noise.full_slots - 1) // 2]
    noise.anchor = noise.floor
    if noise.learnt_words == words:
        noise.smooth = noise.floor


@inline
def _is_precise(noise: Any) -> bool:
    return is_settled(noise) or _NEIGHBOURS * noise.roughness <= _PRECISE_VARIANCE * noise.learnt_words


@inline
def _close_slot(noise: Any, power: float) -> None:
    """Put a full slot's power in its place among the others."""
    place = noise.full_slots
    while place > 0 and noise.slots[place - 1] > power:
        noise.slots[place] = noise.slots[place - 1]
        place -= 1
    noise.slots[place] = power
    noise.full_slots += 1
    noise.slot_words = 0
    noise.slot_sum = 0.0


@inline
def _wait_out_fall(noise: Any, rules: FloorRules, sample: int) -> None:
    """Time a fall, and adopt one that lasts: an unseen signal has ended, or a cable has come off."""
    if noise.stored == 1:
        return
    if noise.fell_at == NOT_FALLEN:
        if STEP * noise.smooth < noise.floor:
            noise.fell_at = sample
    elif sample - noise.fell_at > rules.patience:
        noise.lowered = 1
        unlearn(noise)
        noise.falls += 1
