"""What a controller may change in a running sensor: its settings, and the windows that its own transmissions mute."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamsense import hertz
from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.onebit.codes import TRANSMITTING
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import OPTIONS, parse_value

_OF_THE_TEST = ("pfa", "window", "hold")
_OF_THE_RECEIVER = ("frequency", "gain")
SETTABLE = _OF_THE_TEST + _OF_THE_RECEIVER

_MAX_TRANSMISSIONS = 1000  # that are still to come
_MAX_AHEAD = 3600  # seconds
_MAX_BEHIND = 1  # seconds
_SAME_START = 0.001  # seconds, since the command prints a start to the millisecond
_FORGET = 60  # seconds after its end, by when a transmission's windows have come or never will


def change_settings(source: Source, pipeline: Pipeline, given: dict[str, Any]) -> dict[str, Any]:
    """Change the settings that are given and not None, and give all that can be set, as they will be.

    It raises InputError, having changed nothing, if any part cannot be met.
    """
    for name in given:
        if name not in SETTABLE:
            raise InputError(f"{name!r} cannot be set in a running sensor. Choose from {', '.join(SETTABLE)}.")
    values = {name: parse_value(name, OPTIONS[name].parse, value) for name, value in given.items() if value is not None}
    if not values:
        raise InputError(f"There is nothing to set. Give some of {', '.join(SETTABLE)}.")
    wish = {name: values.pop(name) for name in _OF_THE_RECEIVER if name in values}
    if wish and source.tune is None:
        raise InputError(f"{source.name} cannot be tuned. Only pfa, window and hold can be set.")
    if "frequency" in wish and pipeline.settings.scan:
        raise InputError("The frequency cannot be set while scanning. Start again with another --scan.")
    hertz.check("frequency", wish.get("frequency"), source)

    settings = replace(pipeline.settings, **values)
    setup = pipeline.check(settings, replace(pipeline.shape.tuning, **wish))
    if settings != pipeline.settings:
        pipeline.change(settings)
    if wish and source.tune:
        pipeline.forget_other_floors()
        source.tune(Tuning(**wish))
    return {
        "pfa": setup.pfa,
        "window": setup.window,
        "frequency": setup.tuning.frequency,
        "gain": setup.tuning.gain,
        "hold": setup.hold,
    }


class Declared(NamedTuple):
    """A transmission from `start` to `stop`, on the samples' clock.

    named:    the number or the label that it was declared for, or None for every channel.
    channels: the numbers that this stood for then, or None for all.
    """

    start: float
    stop: float
    named: int | str | None = None
    channels: tuple[int, ...] | None = None


class OwnTransmissions:
    """The controller's own transmissions that are still to be sensed. It belongs to the thread that reads decisions.

    reached: the time of the newest window, on the samples' clock, or None before the first.
    """

    def __init__(self) -> None:
        self.reached: float | None = None
        self._declared: list[Declared] = []

    def declare(self, transmission: Declared, now: float | None, cure: str = "") -> None:
        """Add a transmission, or raise InputError if it lies too far from `now`, where that is known.

        cure: what that error adds, if the samples' clock is not the wall clock.
        """
        if now is not None:
            if transmission.stop < now - _MAX_BEHIND or transmission.start > now + _MAX_AHEAD:
                raise InputError(
                    f"That is over, or more than an hour ahead. Give Unix times: the samples are at {now:.3f}.{cure}"
                )
            self._declared = [each for each in self._declared if each.stop > now - _FORGET]
        if len(self._declared) >= _MAX_TRANSMISSIONS:
            raise InputError(
                f"{_MAX_TRANSMISSIONS} transmissions are declared already. Declare them nearer their time."
            )
        self._declared.append(transmission)

    def cancel(self, named: int | str | None, start: float | None, now: float | None) -> int:
        """End the transmissions that were declared with that name and start, where given, and say how many there were.

        What lies before `now` stays muted, since it may have been on the air.
        """
        now = -math.inf if now is None else now
        kept = []
        cancelled = 0
        for each in self._declared:
            is_meant = named in (None, each.named) and (start is None or abs(start - each.start) < _SAME_START)
            if not is_meant or each.stop <= now:
                kept.append(each)
                continue
            cancelled += 1
            if each.start < now:
                kept.append(each._replace(stop=now))
        self._declared = kept
        return cancelled

    def mute(self, batch: Batch) -> None:
        """Make unknown the windows that overlap a declared transmission, or that a filter could smear it into."""
        setup = batch.setup
        rate = setup.tuning.rate
        if not rate:
            return
        self.reached = batch.epoch + int(batch.sample[-1]) / rate
        if not self._declared:
            return
        smear = setup.reach // 2
        starts = batch.epoch + (batch.sample - smear) / rate
        stops = batch.epoch + (batch.sample + setup.span + smear) / rate
        for transmission in self._declared:
            if transmission.start < stops[-1] and transmission.stop > starts[0]:
                touched = (transmission.start < stops) & (transmission.stop > starts)
                if transmission.channels is not None:
                    touched &= np.isin(batch.channel, transmission.channels)
                batch.code[touched] = TRANSMITTING
                batch.statistic[touched] = np.nan
        self._declared = [each for each in self._declared if each.stop > starts[-1] - setup.lag / rate]
