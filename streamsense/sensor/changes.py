"""What a controller may change in a running sensor: its settings, and the windows that its own transmissions mute."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamsense import hertz
from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.onebit.codes import TRANSMITTING
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import OPTIONS, parse_value
from streamsense.stream.requests import Transmit

_OF_THE_TEST = ("pfa", "window")
_OF_THE_RECEIVER = ("frequency", "gain")
SETTABLE = _OF_THE_TEST + _OF_THE_RECEIVER

_MAX_TRANSMISSIONS = 1000  # that are still to come
_MAX_AHEAD = 3600  # seconds
_MAX_BEHIND = 1  # seconds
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
        raise InputError(f"{source.name} cannot be tuned. Only pfa and window can be set.")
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
    return {"pfa": setup.pfa, "window": setup.window, "frequency": setup.tuning.frequency, "gain": setup.tuning.gain}


class OwnTransmissions:
    """The controller's own transmissions that are still to be sensed. It belongs to the thread that reads decisions.

    reached: the time of the newest window, on the samples' clock, or None before the first.
    """

    def __init__(self) -> None:
        self.reached: float | None = None
        self._declared: list[Transmit] = []

    def declare(self, transmission: Transmit, now: float | None) -> None:
        """Add a transmission, or raise InputError if it lies too far from `now`, where that is known."""
        if now is not None:
            if transmission.stop < now - _MAX_BEHIND or transmission.start > now + _MAX_AHEAD:
                raise InputError(
                    f"That is over, or more than an hour ahead. Give Unix times: the samples are at {now:.3f}."
                )
            self._declared = [each for each in self._declared if each.stop > now - _FORGET]
        if len(self._declared) >= _MAX_TRANSMISSIONS:
            raise InputError(
                f"{_MAX_TRANSMISSIONS} transmissions are declared already. Declare them nearer their time."
            )
        self._declared.append(transmission)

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
                if transmission.channel is not None:
                    touched &= batch.channel == transmission.channel
                batch.code[touched] = TRANSMITTING
                batch.statistic[touched] = np.nan
        self._declared = [each for each in self._declared if each.stop > starts[-1] - setup.lag / rate]
