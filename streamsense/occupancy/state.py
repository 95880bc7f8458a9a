"""Each channel's steady verdict: what a controller acts on."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import RETUNE_SECONDS
from streamsense.occupancy.coverage import SENSOR_CURE, Part, Uncovered, expected_at, expected_setups, parts_outside
from streamsense.occupancy.cusum import NO_DECISION, Columns, Limits, accumulate, fresh_evidence, limits_for
from streamsense.occupancy.duty import GroupDuty
from streamsense.occupancy.freshness import Evidence, Freshness
from streamsense.occupancy.placement import Placement
from streamsense.onebit.codes import REASON_OF, TRANSMITTING, VERDICT_OF
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup, scan_bases
from streamsense.settings import Settings
from streamsense.stream.messages import FIRST_UNCOVERED, NOT_COVERED
from streamsense.stream.trust import Now


class Moment(NamedTuple):
    """A place in the source: a sample's number, and its time on the samples' clock, or None without a rate."""

    sample: int
    time: float | None


@dataclass
class ChannelState:
    """One channel's state. Its times are on the samples' clock, or None without a rate.

    since:       when the verdict began.
    observed:    the end of the newest evidence.
    sample:      the start of the window that last changed it.
    from_sample: the source's sample from which it has had this verdict and reason.
    heard:       the monotonic time at which the newest evidence came or, in a replay, was due if that is earlier.
    duty:        the occupied share of the last minute's known windows, as of the last change or `update_duties`.
    """

    number: int
    channel: Channel
    verdict: str = "unknown"
    reason: str | None = "starting"
    since: float | None = None
    observed: float | None = None
    sample: int = 0
    from_sample: int = 0
    heard: float = 0.0
    duty: float | None = None

    @property
    def is_uncovered(self) -> bool:
        """Whether it stands for a part of a label that is not sensed, and not for a channel."""
        return self.number >= FIRST_UNCOVERED

    def become(self, verdict: str, reason: str | None, moment: Moment) -> list["ChannelState"]:
        """Take a verdict, and give a list with a copy of the new state, which is empty if nothing changed."""
        if (self.verdict, self.reason) == (verdict, reason):
            return []
        if moment.time is not None and (self.verdict != verdict or self.since is None):
            self.since = moment.time
        self.verdict = verdict
        self.reason = reason
        self.from_sample = moment.sample
        return [replace(self)]


@dataclass
class _Band:
    """The channels of one tuning.

    limits:    by the decimation of each group that has had a batch.
    duties:    likewise.
    announced: its states have been given out as starting.
    muted:     the numbers of the channels whose last window lay in a declared transmission.
    """

    setup: Setup
    evidence: np.ndarray
    states: list[ChannelState]
    announced: bool = False
    limits: dict[int, Limits] = field(default_factory=dict)
    muted: set[int] = field(default_factory=set)
    duties: dict[int, GroupDuty] = field(default_factory=dict)

    def states_of(self, group: Setup) -> list[ChannelState]:
        """Give the states of one group's channels."""
        if group.parent is None:
            return self.states
        return [self.states[place] for place in group.places.tolist()]

    def duty_of(self, group: Setup) -> GroupDuty:
        if group.decimation not in self.duties:
            self.duties[group.decimation] = GroupDuty(len(group.channels), group.nominal_rate)
        return self.duties[group.decimation]

    def update_duties(self, sample: int) -> None:
        """Give each state its duty, now that the source has reached that sample."""
        for group in self.setup.groups:
            if group.decimation in self.duties:
                for state, duty in zip(self.states_of(group), self.duty_of(group).of_all(sample), strict=True):
                    state.duty = duty


class StateTracker:
    """Follows the batches of one run. Its methods give copies of the states that changed, in order."""

    def __init__(
        self,
        settings: Settings,
        setup: Setup,
        live: bool = False,
        started: float | None = None,
        retune_seconds: float = RETUNE_SECONDS,
    ) -> None:
        """Start with that setup's channels, unknown since the Unix time `started`, if the run has a wall clock."""
        self._settings = settings
        self._live = live
        self._freshness = Freshness(settings, live, retune_seconds)
        self._started = started
        self._bands: dict[int, _Band] = {}  # by their first channel number
        self._last_setup: Setup | None = None
        self._scan_announced = False
        self._reached = Moment(0, None)  # the end of the newest window, or the newest gap
        self._uncovered = Uncovered(SENSOR_CURE)
        self._placement = Placement(settings)
        self._parts: dict[int, ChannelState] = {}  # the states of those parts, by their numbers
        self._parts_announced = False
        self._bands_changed = False  # since the parts were found
        self._band(setup)
        if settings.channel_plan and not live:
            self._find_parts(expected_setups(settings, setup), Moment(0, started))

    def compile(self) -> None:
        """Load or compile the kernel now, so that the first batch does not wait for that."""
        for band in self._bands.values():
            limits = [self._limits(band, group) for group in band.setup.groups]
            accumulate(limits[0], band.evidence, Columns.of(Batch.empty(band.setup)))

    def states(self) -> list[ChannelState]:
        """Give the present states themselves, which later calls change."""
        return [state for band in self._bands.values() for state in band.states]

    def update_duties(self) -> None:
        """Bring the duty of every present state up to date. A change of state has its own without this."""
        for band in self._bands.values():
            band.update_duties(self._reached.sample)

    def uncovered(self) -> list[ChannelState]:
        """Give the state of each part of a label that is not sensed. Publish these ahead of the channels' states."""
        return list(self._parts.values())

    def named(self, channel: int | str) -> list[ChannelState]:
        """Give the state of a channel's number, or all those of a label, with its parts that are not sensed."""
        states = self.states() + self.uncovered()
        if isinstance(channel, str):
            return [state for state in states if channel in state.channel.labels]
        return [state for state in states if state.number == channel]

    def add(self, batch: Batch, now: Now, due: Callable[[int], float] | None = None) -> list[ChannelState]:
        """Take in the next batch, which came at the time `now`. Windows that come overdue are no evidence.

        due: gives the monotonic time at which a paced replay was due to reach a sample.
        """
        start = _moment(batch, 0)
        if batch.gap:
            scan_moves_on = bool(self._settings.scan) and batch.gap == "retune"
            if scan_moves_on:
                return []
            self._reached = start
            return self._forget(batch.gap, start)
        entered = self._enter(batch.setup.whole, start)
        changed = self._cover(start) + entered
        end = _moment(batch, -1, batch.setup.span)
        self._reached = max(end, self._reached, key=lambda moment: moment.sample)  # another group may be further on
        heard = min(now.monotonic, due(end.sample)) if due else now.monotonic
        band = self._band(batch.setup.whole)
        if self._freshness.seconds_left(Evidence(end.time, heard), batch.setup, False, now) < 0:
            changed += self._forget("behind", start)
            band.duty_of(batch.setup).count(batch, 0, batch.windows)  # late windows still say how busy it was
            return changed
        return changed + self._weigh(band, batch, heard)

    def end(self) -> list[ChannelState]:
        """Make every state unknown, as the run is over."""
        changed = self._forget("stopped", self._reached)
        for state in self._parts.values():
            changed += state.become("unknown", "stopped", self._reached)
        return changed

    def expire(self, now: Now) -> list[ChannelState]:
        """Make unknown each verdict whose evidence is overdue, whatever the cause: a stall, a backlog, a stuck scan."""
        changed = []
        for band in self._bands.values():
            overdue = [
                (index, state)
                for index, state in enumerate(band.states)
                if state.verdict != "unknown" and self._seconds_left(state, band, now) < 0
            ]
            if overdue:
                band.update_duties(self._reached.sample)
            for index, state in overdue:
                band.evidence[index : index + 1] = fresh_evidence(1)
                changed += state.become("unknown", "stale", Moment(self._reached.sample, state.observed))
        return changed

    def seconds_left(self, state: ChannelState, now: Now) -> float:
        """Give the time for which a state, or an earlier copy of one, may still be told. It is negative if overdue.

        A copy whose `idle` has stood ever since has the newest evidence behind it too.
        """
        band = self._bands.get(state.number - state.channel.index)
        if band is None:
            return -math.inf
        place = bisect.bisect_right(band.states, state.number, key=lambda each: each.number) - 1
        present = band.states[place]
        stands = (present.number, present.verdict, present.from_sample) == (state.number, "idle", state.from_sample)
        return self._seconds_left(present if stands else state, band, now)

    def _seconds_left(self, state: ChannelState, band: _Band, now: Now) -> float:
        group = band.setup.group_of(state.channel)
        muted = state.number in band.muted
        return self._freshness.seconds_left(Evidence(state.observed, state.heard), group, muted, now)

    def _enter(self, setup: Setup, start: Moment) -> list[ChannelState]:
        """End the states that windows of this setup outdate, and announce those that they begin."""
        changed = []
        if not self._settings.scan:
            if setup.base not in self._bands:
                changed += self._forget("retune", start._replace(time=None))
                self._bands.clear()
            return changed + self._announce(self._band(setup), start)

        if self._more_than_a_hop(setup):
            changed += self._forget("retune", start._replace(time=None))
            rate = setup.tuning.rate
            self._bands = {base: band for base, band in self._bands.items() if band.setup.tuning.rate == rate}
            self._bands_changed = True
        self._last_setup = setup
        changed += self._announce(self._band(setup), start)
        if not self._scan_announced and setup.channels[0].frequency is not None:
            self._scan_announced = True
            for expected in self._still_to_visit(setup):
                changed += self._announce(self._band(expected), start)
        return changed

    def _cover(self, start: Moment) -> list[ChannelState]:
        """Announce the parts of labels that the bands now leave out, and end those that they no longer do."""
        if not self._bands_changed:
            return []
        self._bands_changed = False
        before = self._parts if self._parts_announced else {}
        self._parts = before
        self._parts_announced = True
        self._find_parts([band.setup for band in self._bands.values()], start)
        self._uncovered.warn()
        self._placement.warn(band.setup for band in self._bands.values())
        changed = [replace(state) for number, state in self._parts.items() if number not in before]
        for number, state in before.items():
            if number not in self._parts:
                changed += state.become("unknown", "retune", start)
        return changed

    def _find_parts(self, setups: list[Setup], start: Moment) -> None:
        """Hold a state for each part of a label that these setups do not sense. A new one begins at `start`."""
        self._uncovered.update(parts_outside(self._settings.channel_plan, setups))
        self._parts = {
            number: self._parts.get(number) or _state_of_part(number, part, start)
            for number, part in self._uncovered.parts.items()
        }

    def _weigh(self, band: _Band, batch: Batch, heard: float) -> list[ChannelState]:
        """Add a batch's windows, which came or were due at the monotonic time `heard`, to its band's evidence."""
        group = batch.setup
        span = group.span
        states = band.states_of(group)
        evidence = band.evidence
        if group.parent:
            evidence = evidence[group.places]
        duty = band.duty_of(group)
        counted = 0  # of the batch's windows, in the duty
        changed = []
        for decision, code, newest in accumulate(self._limits(band, group), evidence, Columns.of(batch)):
            window, place = divmod(decision, len(states))
            state = states[place]
            duty.count(batch, counted, window + 1)
            counted = window + 1
            state.duty = duty.of_channel(place)
            end = _moment(batch, decision, span)
            if newest != NO_DECISION:
                state.observed = _moment(batch, newest, span).time
                state.heard = heard
            state.sample = end.sample - span
            changed += state.become(VERDICT_OF[code], REASON_OF[code], end)
        duty.count(batch, counted, batch.windows)
        for state, newest in zip(states, evidence["newest"].tolist(), strict=True):
            if newest != NO_DECISION:
                state.observed = _moment(batch, newest, span).time
                state.heard = heard
        if group.parent:
            band.evidence[group.places] = evidence
        last_window = batch.code[-len(states) :]
        if band.muted:
            band.muted.difference_update(group.numbers.tolist())
        band.muted.update(group.numbers[last_window == TRANSMITTING].tolist())
        return changed

    def _limits(self, band: _Band, group: Setup) -> Limits:
        if group.decimation not in band.limits:
            observed_share = 1 / max(1, len(self._settings.scan))
            band.limits[group.decimation] = limits_for(group, self._settings.false_alarm_interval, observed_share)
        return band.limits[group.decimation]

    def _forget(self, reason: str, moment: Moment) -> list[ChannelState]:
        """Make every state unknown, so that each must be earned again."""
        changed = []
        for band in self._bands.values():
            band.evidence[:] = fresh_evidence(1)
            band.update_duties(moment.sample)
            for state in band.states:
                changed += state.become("unknown", reason, moment)
        return changed

    def _more_than_a_hop(self, setup: Setup) -> bool:
        """Say whether more has changed than a scan's frequency: the rate, the antennas, or this band's gain."""
        last = self._last_setup or setup
        if (last.tuning.rate, last.use) != (setup.tuning.rate, setup.use):
            return True
        band = self._bands.get(setup.base)
        return band is not None and band.setup.channels == setup.channels and band.setup.tuning != setup.tuning

    def _still_to_visit(self, setup: Setup) -> list[Setup]:
        """Give setups for a scan's other bands. A label would otherwise read as idle from a part of its range."""
        setups = []
        for frequency, base in zip(self._settings.scan, scan_bases(self._settings, setup), strict=False):
            if base != setup.base:
                expected = expected_at(frequency, setup, self._settings)
                # A channel states no frequency until the receiver's own is read back.
                channels = tuple(replace(channel, frequency=None) for channel in expected.channels)
                setups.append(replace(expected, base=base, channels=channels))
        return setups

    def _announce(self, band: _Band, start: Moment) -> list[ChannelState]:
        """Give a band's first states, once. From here on they go by the samples' clock, which a recording may set."""
        if band.announced:
            return []
        band.announced = True
        starting = [state for state in band.states if state.reason == "starting"]
        for state in starting:
            state.from_sample = start.sample
            if start.time is not None:
                state.since = start.time
        return [replace(state) for state in starting]

    def _band(self, setup: Setup) -> _Band:
        """Give the band of a setup. One whose channels are as before keeps its states: a gap has seen to them."""
        before = self._bands.get(setup.base)
        if before and before.setup is setup:
            return before
        if before and before.setup.channels == setup.channels:
            band = replace(before, setup=setup, limits={})
        elif before and _were_only_expected(before, setup):
            pairs = zip(before.states, setup.channels, strict=True)
            states = [replace(state, channel=channel) for state, channel in pairs]
            band = replace(before, setup=setup, limits={}, states=states)
        else:
            states = [ChannelState(setup.base + each.index, each, since=self._started) for each in setup.channels]
            band = _Band(setup, fresh_evidence(len(states)), states)
        self._bands[setup.base] = band
        self._bands_changed = True
        return band


def _state_of_part(number: int, part: Part, start: Moment) -> ChannelState:
    assert part.reach is not None
    channel = Channel(0, part.reach.centre, part.reach.width, (part.label,))
    return ChannelState(number, channel, "unknown", NOT_COVERED, since=start.time, from_sample=start.sample)


def _were_only_expected(band: _Band, setup: Setup) -> bool:
    """Say whether a band's states were announced for this setup's channels before a scan first came to them."""
    unplaced = all(state.channel.frequency is None and state.verdict == "unknown" for state in band.states)
    return band.announced and unplaced and np.array_equal(band.setup.numbers, setup.numbers)


def _moment(batch: Batch, decision: int, later: int = 0) -> Moment:
    """Give the place that lies `later` samples after the start of a decision's window."""
    sample = int(batch.sample[decision]) + later
    rate = batch.setup.tuning.rate
    return Moment(sample, batch.epoch + sample / rate if rate else None)
