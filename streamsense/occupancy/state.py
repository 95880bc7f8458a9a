"""Each channel's steady verdict: what a controller acts on."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from streamsense.occupancy.cusum import Limits, accumulate, design, fresh_evidence
from streamsense.onebit.codes import OCCUPIED, TRANSMITTING
from streamsense.pipeline.channels import Channel, split
from streamsense.pipeline.decisions import REASONS, VERDICTS, Batch
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings

_GRACE = 2.0  # seconds by which evidence may be late
_OWN_TRANSMISSION = 10.0  # seconds for which a state outlives its evidence while the controller transmits


@dataclass
class ChannelState:
    """Times are on the samples' clock, or None without a rate. `observed` is the end of the newest evidence."""

    number: int
    channel: Channel
    verdict: str = "unknown"
    reason: str | None = "starting"
    since: float | None = None
    observed: float | None = None
    sample: int = 0  # the start of the window that last changed it
    heard: float = 0.0  # the monotonic time at which the newest evidence came


@dataclass
class _Band:
    """The channels of one tuning."""

    setup: Setup
    design: Limits
    evidence: np.ndarray
    states: list[ChannelState]
    muted: bool = False


class StateTracker:
    """Follows the batches of one run. Methods return copies of the states that changed, in order."""

    def __init__(self, settings: Settings, setup: Setup, live: bool = False) -> None:
        self._settings, self._live, self._announced = settings, live, False
        self._last: Setup | None = None
        self._bands: dict[int, _Band] = {}
        self._band(setup)
        self.add(Batch.empty(setup))  # compiles

    def states(self) -> list[ChannelState]:
        return [state for band in self._bands.values() for state in band.states]

    def add(self, batch: Batch) -> list[ChannelState]:
        scanning, setup = bool(self._settings.scan), batch.setup
        if batch.gap:
            when = None if (times := batch.time) is None else float(times[0])
            return [] if scanning and batch.gap == "retune" else self.forget(batch.gap, when)
        changed = []
        if scanning and len(batch) and self._is_reset(setup):
            changed = self.forget("retune", None)
        if not scanning and setup.base not in self._bands:
            changed = self.forget("retune", None)
            self._bands.clear()
        if scanning and setup.channels[0].frequency is not None and not self._announced:
            self._announced = True
            changed += self._announce_scan(setup)
        if setup.base not in self._bands:
            changed += map(replace, self._band(setup).states)
        band, changes = self._band(setup), np.empty((len(batch), 2), np.int64)
        antennas = np.full(len(batch), batch.antennas)
        count = accumulate(band.design, band.evidence, batch.code, batch.statistic, antennas, changes)

        def end_of(decision: int) -> float | None:
            return batch.epoch + (int(batch.sample[decision]) + setup.span) / rate if rate else None

        rate, now = setup.tuning.rate, time.monotonic()
        for decision, code in changes[:count].tolist():
            state, when = band.states[decision % len(band.states)], end_of(decision)
            state.observed = when if code <= OCCUPIED else state.observed
            state.sample = int(batch.sample[decision])
            changed += _set(state, str(VERDICTS[code]), REASONS[code], when)
        for state, newest in zip(band.states, band.evidence["newest"].tolist(), strict=True):
            if newest >= 0:
                if state.observed is None and state.reason == "starting":
                    state.since = end_of(0)  # from now on by the samples' clock, which a recording may have set
                state.observed, state.heard = end_of(newest), now
        band.muted = bool((batch.code[-len(band.states) :] == TRANSMITTING).any())
        return changed

    def forget(self, reason: str, when: float | None) -> list[ChannelState]:
        """Every state must be earned again."""
        changed = []
        for band in self._bands.values():
            band.evidence[:] = fresh_evidence(1)
            changed += [copy for state in band.states for copy in _set(state, "unknown", reason, when)]
        return changed

    def expire(self) -> list[ChannelState]:
        """No verdict outlives its evidence, whatever the cause: a pipe that stalls, a backlog, a scan that sticks."""
        changed, settings, now = [], self._settings, time.monotonic()
        for band in self._bands.values():
            setup, rate = band.setup, band.setup.tuning.rate or math.inf
            cycle = len(settings.scan) * (settings.dwell + settings.settle + 0.5)
            allowed = (setup.span + setup.stride) / rate + 2 * cycle + (_OWN_TRANSMISSION if band.muted else _GRACE)
            for index, state in enumerate(band.states):
                age = (now - state.heard) * (1 if self._live else min(1, settings.speed))
                if self._live and state.observed is not None:
                    age = max(age, time.time() - state.observed)
                if state.verdict != "unknown" and age > allowed:
                    band.evidence[index] = fresh_evidence(1)[0]
                    changed += _set(state, "unknown", "stale", state.observed)
        return changed

    def _is_reset(self, setup: Setup) -> bool:
        """Whether more has changed than a scan's own hop: the rate, the antennas, or this band's gain."""
        last, self._last = self._last or setup, setup
        band = self._bands.get(setup.base)
        regained = band is not None and band.setup.channels == setup.channels and band.setup.tuning != setup.tuning
        return regained or (last.tuning.rate, last.use) != (setup.tuning.rate, setup.use)

    def _announce_scan(self, setup: Setup) -> list[ChannelState]:
        """The channels still to be visited. A label would otherwise read as idle from a part of its range."""
        announced: list[ChannelState] = []
        for place, frequency in enumerate(self._settings.scan):
            if (base := place * setup.split) != setup.base:
                expected = split(replace(setup.tuning, frequency=frequency), setup.split, self._settings.channel_plan)
                channels = tuple(replace(channel, frequency=None) for channel in expected)  # until it is read back
                announced += map(replace, self._band(replace(setup, base=base, channels=channels)).states)
        return announced

    def _band(self, setup: Setup) -> _Band:
        band = self._bands.get(setup.base)
        if band is None or band.setup is not setup:
            settings, evidence = self._settings, fresh_evidence(len(setup.channels))
            since = time.time() if self._live or setup.tuning.rate else None
            states = [ChannelState(setup.base + channel.index, channel, since=since) for channel in setup.channels]
            if band and band.setup.channels == setup.channels:
                states, evidence = band.states, band.evidence  # a gap has seen to them, if need be
            plan = design(setup, settings.false_alarm_interval, settings.hold, 1 / max(1, len(settings.scan)))
            band = self._bands[setup.base] = _Band(setup, plan, evidence, states)
        return band


def _set(state: ChannelState, verdict: str, reason: str | None, when: float | None) -> list[ChannelState]:
    if (state.verdict, state.reason) == (verdict, reason):
        return []
    if when is not None and (state.verdict != verdict or state.since is None):
        state.since = when
    state.verdict, state.reason = verdict, reason
    return [replace(state)]
