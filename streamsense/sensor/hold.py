"""The hold in force: how long a channel must be quiet before it is idle, which may be far more than --hold says."""

import math
from dataclasses import replace
from typing import NamedTuple

from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup, resolve
from streamsense.settings import Settings

_NOTICEABLE = 1.05  # times --hold, beyond which the difference is more than rounding up to whole windows


class Hold(NamedTuple):
    """The hold of the slowest channel.

    seconds: of that channel's own signal, or None without a rate.
    rounds:  of a scan in which every channel has had its hold, or None if the receiver stays at one frequency.
    """

    windows: int
    seconds: float | None
    rounds: int | None


def hold_in_force(settings: Settings, setup: Setup) -> Hold:
    """Give the longest hold of any channel, at this setup's tuning or at the others of its scan."""
    if not setup.tuning.rate:
        return Hold(setup.hold_windows, None, None)
    setups = [setup]
    if settings.plan_channels and settings.scan:  # only then do the tunings differ in their channels' widths
        same_antennas = replace(settings, use_antennas=setup.use)
        tunings = [replace(setup.tuning, frequency=frequency) for frequency in settings.scan]
        setups = [resolve(same_antennas, max(setup.use) + 1, tuning) for tuning in tunings]
    slowest = max(setups, key=_seconds)
    rounds = max(_rounds(each, setup.dwell) for each in setups) if setup.dwell else None
    return Hold(slowest.hold_windows, _seconds(slowest), rounds)


def _seconds(setup: Setup) -> float:
    return setup.hold_windows * setup.stride / setup.nominal_rate


def _rounds(setup: Setup, dwell: float) -> int:
    """Give the visits that a hold takes. Each starts its filters afresh, and loses its last part of a window."""
    after_the_first = dwell * setup.nominal_rate - setup.reach - setup.span
    windows_a_visit = 1 + max(0, math.floor(after_the_first / setup.stride))
    return math.ceil(setup.hold_windows / windows_a_visit)


def _planned_round(settings: Settings) -> float:
    """Give the seconds that a scan's round would take if a retune took no time."""
    return len(settings.scan) * (settings.dwell + settings.settle)


def describe_hold(settings: Settings, setup: Setup) -> str:
    """Say what the hold is, why, and how to shorten it."""
    hold = hold_in_force(settings, setup)
    if hold.seconds is None:
        return (
            f"The hold is at least {setup.least_hold_windows} windows. "
            "Its length in seconds depends on the rate, which is not known yet."
        )
    where = " in the narrowest channel" if settings.plan_channels else ""
    text = f"The hold is {_time(hold.seconds)}{where}: idle takes {hold.windows} quiet windows."
    if hold.seconds > _NOTICEABLE * settings.hold:
        text += " No --hold gives fewer, but a shorter --window makes them quicker."
    if hold.rounds:
        wall = _time(hold.rounds * _planned_round(settings))
        text += (
            f" In this scan that is about {wall} by the wall clock, plus {hold.rounds * len(settings.scan)} retunes."
        )
    return text


def _time(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds >= 100 else f"{seconds:.3g} s"


class HoldWatch:
    """Follows the hold for the status. It times a scan's round, since only the receiver knows what a retune takes."""

    def __init__(self) -> None:
        self._known: tuple[Settings, Setup, Hold] | None = None
        self._first_band: int | None = None  # a band is known by its first channel number
        self._band: int | None = None
        self._round_start: float | None = None  # on the samples' clock
        self._round: float | None = None  # seconds that the last whole round took

    def add(self, batch: Batch) -> None:
        if batch.gap not in (None, "retune"):
            self._round_start = None  # an outage is no part of a round
        setup = batch.setup
        if batch.gap or not len(batch) or setup.base == self._band or not (setup.dwell and setup.tuning.rate):
            return
        self._band = setup.base
        if self._first_band is None:
            self._first_band = setup.base
        if setup.base == self._first_band:
            now = batch.epoch + int(batch.sample[0]) / setup.tuning.rate
            if self._round_start is not None:
                self._round = now - self._round_start
            self._round_start = now

    def seconds(self, settings: Settings, setup: Setup) -> tuple[float | None, float | None]:
        """Give the hold in seconds of a channel's signal, and by the wall clock. Both are None without a rate."""
        hold = self._hold(settings, setup)
        if hold.seconds is None:
            return None, None
        wall = hold.seconds
        if hold.rounds:
            wall = hold.rounds * max(self._round or 0, _planned_round(settings))
        return round(hold.seconds, 6), round(wall, 6)

    def _hold(self, settings: Settings, setup: Setup) -> Hold:
        """Give the hold, which a scan of a plan does not work out again for each of its tunings."""
        if self._known and settings.plan_channels and settings.scan:
            known_settings, known_setup, hold = self._known
            if known_settings is settings and known_setup.tuning.rate == setup.tuning.rate:
                return hold
        hold = hold_in_force(settings, setup)
        self._known = settings, setup, hold
        return hold
