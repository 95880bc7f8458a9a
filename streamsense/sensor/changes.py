"""What the control socket's requests do."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from streamsense.blocks import Source, Tuning
from streamsense.errors import InputError
from streamsense.onebit.codes import TRANSMITTING
from streamsense.pipeline.calibration import BINS
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.preflight import check_dwell
from streamsense.settings import OPTIONS, parse_value
from streamsense.stream.requests import GetStatus, Set, Transmit

_MAX_TRANSMISSIONS = 1000  # that are still to come
_MAX_AHEAD = 3600  # seconds


class Requests:
    def __init__(self, source: Source, pipeline: Pipeline, announcer: Any) -> None:
        self._source, self._pipeline, self._announcer = source, pipeline, announcer
        self._transmissions: list[Transmit] = []
        self._now: float | None = None  # on the samples' clock

    def handle(self, request: GetStatus | Set | Transmit) -> dict[str, Any]:
        """Raises InputError, having changed nothing, if the request cannot be met."""
        match request:
            case Set():
                return {"settings": self._set(request)}
            case Transmit():
                self._transmit(request)
                return {}
        return {"status": self._announcer.describe(), "states": self._announcer.current_states()}

    def mute(self, batch: Batch) -> None:
        """Make unknown the windows that overlap a declared transmission, or that a filter could smear it into."""
        setup = batch.setup
        if not setup.tuning.rate or batch.gap:
            return
        self._now = batch.epoch + int(batch.sample[-1]) / setup.tuning.rate
        if not self._transmissions:
            return
        smear = (setup.bank_span + BINS * (setup.correction.gains is not None)) // 2
        start = batch.epoch + (batch.sample - smear) / setup.tuning.rate
        stop = batch.epoch + (batch.sample + setup.span + smear) / setup.tuning.rate
        for each in self._transmissions:
            if each.start < stop[-1] and each.stop > start[0]:
                own = (
                    (each.start < stop) & (each.stop > start) & (each.channel is None or batch.channel == each.channel)
                )
                batch.code[own], batch.statistic[own] = TRANSMITTING, np.nan
        self._transmissions = [each for each in self._transmissions if each.stop > start[-1]]

    def _transmit(self, request: Transmit) -> None:
        now = time.time() if self._now is None or self._source.origin == "live" else self._now
        if self._pipeline.setup.tuning.rate is None:
            raise InputError("The source has no sample rate yet, so its windows have no times. Give --rate.")
        if request.stop < now - 1 or request.start > now + _MAX_AHEAD:
            raise InputError(
                f"That is over, or more than an hour ahead. Give Unix times: the samples are at {now:.3f}."
            )
        if request.channel is not None and not self._announcer.has_channel(request.channel):
            raise InputError(f"There is no channel {request.channel} now. Leave it out to mean every channel.")
        self._transmissions = [each for each in self._transmissions if each.stop > now - 60]
        if len(self._transmissions) >= _MAX_TRANSMISSIONS:
            raise InputError(
                f"{_MAX_TRANSMISSIONS} transmissions are declared already. Declare them nearer their time."
            )
        self._transmissions.append(request)

    def _set(self, request: Set) -> dict[str, Any]:
        given = {name: getattr(request, name) for name in ("pfa", "window", "frequency", "gain")}
        values = {name: parse_value(name, OPTIONS[name].parse, v) for name, v in given.items() if v is not None}
        wish = {name: values.pop(name) for name in ("frequency", "gain") if name in values}
        pipeline, tune = self._pipeline, self._source.tune
        if wish and tune is None:
            raise InputError(f"{self._source.name} cannot be tuned. Only pfa and window can be set.")
        if "frequency" in wish and pipeline.settings.scan:
            raise InputError("The frequency cannot be set while scanning. Start again with another --scan.")
        settings, (antennas, tuning) = replace(pipeline.settings, **values), pipeline.shape
        setup = pipeline.bands.check(settings, (antennas, replace(tuning, **wish)))
        check_dwell(setup, settings)
        if settings != pipeline.settings:
            pipeline.change(settings)
        if wish and tune:
            tune(Tuning(**wish))
        return {
            "pfa": setup.pfa,
            "window": setup.window,
            "frequency": setup.tuning.frequency,
            "gain": setup.tuning.gain,
        }
