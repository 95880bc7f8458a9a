"""A sensor made of other sensors: their messages go in, and its own come out. It has no socket."""

import math
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from streamsense.fusion.ballots import Ballot
from streamsense.fusion.claims import labels_of
from streamsense.fusion.gathering import Closed, Found, Gatherer
from streamsense.fusion.labelling import Labeller
from streamsense.fusion.roster import MAX_CHANNELS, Finding, Fused, Roster, Vote, Voter, joint_origin, weightiest
from streamsense.occupancy.cusum import Columns, accumulate, fresh_evidence, tuned
from streamsense.occupancy.duty import LastMinute
from streamsense.onebit.codes import BY_RAO, GAP, IDLE, NO_DOUBT, OCCUPIED, TEST_OF, TRANSMITTING
from streamsense.settings import Settings
from streamsense.stream.expiry import Expiry, Now, greatest_lead, is_from_the_future
from streamsense.stream.identity import STATE_PERIOD, VALID_FOR, Identity
from streamsense.stream.messages import Counters, Decision, Message, State, Status, StatusSettings, Summary, Verdict

_MIN_HOLD = 10  # slots; the sensors' own holds come on top
_DORMANT = 60.0  # seconds after which a channel that no sensor speaks of is no longer published
_WORTH_A_NEW_RUN = 0.9  # of the channel numbers: with fewer than this in use, starting again frees many
_MIN_LOAD_SPAN = 0.01  # seconds over which the load is averaged, at least
_TOO_FEW = "too_few_sensors"
_RAO = TEST_OF[BY_RAO]
_CODE_OF = {"idle": IDLE, "occupied": OCCUPIED, "unknown": GAP}

# On noise, -2 ln p is chi-square with two degrees of freedom. The CUSUM takes it for the T of two antennas.
_AS_ANTENNAS = 2


class Fuser:
    """One run of a fusing sensor. One thread tells it the time, and publishes the messages that it returns."""

    def __init__(self, settings: Settings, now: Now, before: "Fuser | None" = None) -> None:
        """Start a run. It remembers where the labels lie from the run `before`, if it follows one."""
        self._settings = settings
        self._started = now
        self._identity = Identity(settings.sensor, "replay")
        self._via = {self._identity.name}  # the fusing sensors that our messages have come through
        self._roster = Roster()
        self._gatherer = Gatherer(settings, self._roster, now.wall)
        self._labeller: Labeller = Labeller(self._identity, self._via, before._labeller if before else None)

        hold = max(_MIN_HOLD, math.ceil(settings.hold / settings.slot))
        interval = settings.false_alarm_interval / settings.slot
        self._limits = tuned(_AS_ANTENNAS, share=1.0, interval=interval, hold=hold)
        self._hold = hold * settings.slot  # seconds
        self._evidence = fresh_evidence(MAX_CHANNELS)
        self._last_minute = LastMinute(MAX_CHANNELS)
        self._threshold = -2 * math.log(settings.pfa)

        self._verdicts = Counter[str]()  # of the decisions made
        self._slots = 0  # closed so far
        self._statuses = 0  # made so far
        self._antennas = 0  # the most that went into one channel in the last slot
        self._load_measured = now.monotonic
        self._processor_time = time.process_time()  # when the load was last measured
        self._accumulate(np.empty(0), np.empty(0, np.uint8))  # compiles the kernel before the first slot

    def take(self, message: Message, now: Now) -> list[State]:
        """Take in a sensor's message. Returns the states that change at once: `occupied` does not wait for a slot."""
        if message.kind != "state" and message.kind != "summary":
            return []
        if self._identity.name in message.via:
            self._gatherer.warn(
                message.sensor, "fuses our own output, or has our name, and is left out. Break the loop."
            )
            return []
        if message.kind == "summary":
            self._gatherer.take(message, now)
            return self._take_findings(message, now)
        return self._take_state(message, now)

    def advance(self, now: Now) -> list[Message]:
        """Close the slots that are due. Returns each one's changes of state, summary and decisions."""
        messages: list[Message] = []
        while closed := self._gatherer.close(now.wall):
            messages += self._decide(closed, now)
        return messages

    def states(self, now: Now, ending: bool = False) -> list[State]:
        """The state of every channel that is still spoken of. If the run is `ending`, they are all unknown.

        The parts of labels that no sensor covers come first, so that no reader has a label's `idle` without them.
        """
        active = self._active(now)
        for channel in active:
            self._review(channel, now)
            if ending:
                channel.verdict = "unknown"
                channel.reason = "stopped"
        parts = self._labeller.all_parts(active, now, ending)
        return parts + [self._state(channel, now) for channel in active]

    def status(self, source: str, now: Now, ending: str | None = None) -> Status:
        """The next status. `source` describes the inputs, and `ending` is the reason if this is the run's last."""
        status = Status(
            *self.header(now),
            seq=self._statuses,
            sent=now.wall,
            source=source,
            running=ending is None,
            reason=ending,
            uptime=round(now.monotonic - self._started.monotonic, 3),
            load=round(self._measure_load(now), 4),
            settings=self._status_settings(len(self._active(now))),
            counters=self._counters(),
            sensors=sorted(self._origins(now)),
            on_request=["counts"],
        )
        self._statuses += 1
        return status

    def header(self, now: Now) -> tuple[int, str, str, str]:
        """The fields that start a message which speaks for all channels."""
        return self._identity.header_from(joint_origin(self._origins(now).values(), "replay"))

    def is_spent(self, now: Now) -> bool:
        """Whether channel numbers have run out, and a new run would free many."""
        if len(self._roster.channels) < MAX_CHANNELS:
            return False
        return len(self._active(now)) < MAX_CHANNELS * _WORTH_A_NEW_RUN

    def _active(self, now: Now) -> list[Fused]:
        """The channels that some sensor has spoken of lately."""
        return [channel for channel in self._roster.channels if now.monotonic - channel.heard < _DORMANT]

    def _origins(self, now: Now) -> dict[str, str]:
        """The origin of each sensor that contributes to any channel."""
        origins: dict[str, str] = {}
        for channel in self._active(now):
            origins |= channel.contributors(now)
        return origins

    def _take_state(self, state: State, now: Now) -> list[State]:
        """Count a sensor's state as its vote. Returns the fused states that change by it."""
        channel = None
        if not state.is_uncovered:
            channel = self._roster.find(state.frequency, state.bandwidth, state.channel, create=False)
        self._labeller.take(state, channel, now)
        if channel is None:
            return []
        voter = Voter(state.sensor, state.run, state.channel)
        before = channel.votes.get(voter)
        vote = self._vote(state, before, now)
        channel.votes[voter] = vote
        channel.heard = now.monotonic
        self._via.update(state.via)
        if before is not None and before.says_the_same(vote):
            return []
        return self._changed_states(channel.nested, now)

    def _take_findings(self, summary: Summary, now: Now) -> list[State]:
        """Heed at once what a summary says beyond its p-values, even if it is late. Returns the states that change."""
        found = self._gatherer.found_in([summary])
        touched = []
        for number in sorted(found.tests.keys() | found.reasons.keys()):
            channel = self._roster.channels[number]
            channel.heard = now.monotonic
            if number in found.reasons:
                channel.doubt = Finding(found.reasons[number], now.monotonic + self._hold)
            if number in found.tests:
                channel.found = Finding(found.tests[number], now.monotonic + self._hold)
                for each in (channel, *channel.wholes):
                    self._occupy(each)
            touched += channel.nested
        if touched:
            self._via.update(summary.via)
        return self._changed_states(touched, now)

    def _vote(self, state: State, before: Vote | None, now: Now) -> Vote:
        """The vote that a sensor's state casts. `before` is its last one for the channel, if that is still held."""
        lead = greatest_lead(state, now, 0.0 if before is None else before.lead)
        verdict = state.verdict
        if verdict == "idle":
            expiry = Expiry.of(state, now, lead)
            if is_from_the_future(state, now, self._settings.skew):
                verdict = "unknown"
        else:
            # An old `occupied` is still worth heeding: without it, the other sensors could make the channel idle.
            expiry = Expiry.from_arrival(state, now)
        names = [state.sensor] if state.sensors is None else state.sensors
        labels = tuple(labels_of(state))
        return Vote(verdict, expiry, lead, state.origin, tuple(names), labels, state.reason, state.reach)

    def _decide(self, closed: Closed, now: Now) -> list[Message]:
        """The changes of state, the summary and the decisions that a closed slot gives, in that order."""
        start = closed.index * self._settings.slot
        statistics = -2 * np.log(closed.p_values) + 0.0  # adding zero turns -0.0 into 0.0
        codes = np.full(len(statistics), GAP, np.uint8)
        self._via |= closed.via
        self._antennas = max(closed.antennas, default=0)

        active = self._active(now)
        decisions = []
        for channel in active:
            channel.witnesses = closed.witnesses[channel.number]
            channel.ballots.measuring.intersection_update(channel.contributors(now))
            decision = self._decision(channel, closed, float(statistics[channel.number]), start)
            codes[channel.number] = self._code(decision, channel, now)
            decision = _heeding(decision, closed.found, closed.ballots[channel.number], channel.ballots.test)
            decisions.append(decision)
            self._verdicts[decision.verdict] += 1
            if decision.verdict != "unknown":
                channel.observed = start + self._settings.slot

        self._accumulate(np.nan_to_num(statistics), codes)
        self._update_duties(decisions, start + self._settings.slot)
        changed = self._changed_states(active, now, relabel=True)
        summary = self._summary(decisions, start, now)
        self._slots += 1
        return [*changed, summary, *decisions]

    def _decision(self, channel: Fused, closed: Closed, statistic: float, start: float) -> Decision:
        """The channel's next decision, for the slot that began at the Unix time `start`."""
        p_value = float(closed.p_values[channel.number])
        known = not math.isnan(p_value)
        seeing = channel.witnesses | closed.ballots[channel.number].seeing
        verdict: Verdict
        if len(seeing) < self._settings.min_sensors:
            verdict = "unknown"
        elif known and p_value < self._settings.pfa:
            verdict = "occupied"
        else:
            verdict = "idle"
        window = max(1, round(self._settings.slot * channel.bandwidth))
        decision = Decision(
            *self._identity.header_from(joint_origin(seeing.values(), channel.origin)),
            seq=channel.decisions,
            channel=channel.number,
            verdict=verdict,
            reason=_TOO_FEW if verdict == "unknown" else None,
            statistic=statistic if known else None,
            threshold=self._threshold,
            p_value=p_value if known else None,
            pfa=self._settings.pfa,
            antennas=closed.antennas[channel.number],
            window=window,
            sample=self._slots * window,
            time=start,
            frequency=channel.frequency,
            bandwidth=channel.bandwidth,
            sensors=sorted(seeing),
            test=_RAO if verdict == "occupied" else None,
        )
        channel.decisions += 1
        return decision

    def _code(self, decision: Decision, channel: Fused, now: Now) -> int:
        """The code under which the CUSUM takes a decision."""
        if decision.verdict == "occupied":
            return OCCUPIED
        if decision.verdict == "idle" and (decision.p_value is not None or not channel.ballots.measuring):
            # States alone are a quiet slot only if no sensor has p-values, whose evidence they would wear away.
            return IDLE
        if len(channel.voters(now, "idle", "occupied")) >= self._settings.min_sensors:
            # The sensors are well, but scanning elsewhere or within a long window. This code counts neither way.
            return TRANSMITTING
        return GAP

    def _accumulate(self, statistics: np.ndarray, codes: np.ndarray) -> None:
        """Add one slot to the CUSUM of every channel.

        statistics: float64, (channels,); -2 ln p, or 0 where there is no p.
        codes:      uint8, (channels,).
        """
        channels = len(codes)
        antennas = np.full(channels, _AS_ANTENNAS)
        found_by = np.full(channels, BY_RAO, np.uint8)
        doubts = np.full(channels, NO_DOUBT, np.uint8)
        accumulate(self._limits, self._evidence[:channels], Columns(codes, statistics, antennas, found_by, doubts))

    def _update_duties(self, decisions: list[Decision], end: float) -> None:
        """Count the decisions of the slot that ended at the Unix time `end`, and give every channel its duty."""
        channels = self._roster.channels
        codes = np.full((1, len(channels)), GAP, np.uint8)
        for decision in decisions:
            codes[0, decision.channel] = _CODE_OF[decision.verdict]
        second = math.floor(end)
        self._last_minute.add(second, codes)
        for channel, duty in zip(channels, self._last_minute.duties(second, slice(len(channels))), strict=True):
            channel.duty = duty

    def _changed_states(self, channels: Iterable[Fused], now: Now, relabel: bool = False) -> list[State]:
        """Review these channels, and return the states that changed.

        relabel: bring the labels up to date as well. That is always done before a channel is published as idle.
        """
        changed = {channel.number: channel for channel in channels if self._review(channel, now)}
        parts: list[State] = []
        if relabel or any(channel.verdict == "idle" for channel in changed.values()):
            parts, relabelled = self._labeller.changes(self._active(now), now)
            for channel in relabelled:
                self._review(channel, now)
                changed[channel.number] = channel
        return parts + [self._state(channel, now) for channel in changed.values()]

    def _occupy(self, channel: Fused) -> None:
        """Start the channel's hold again, so that a sensor that falls silent does not free it at once."""
        evidence = self._evidence[channel.number]
        evidence["quiet"] = 0
        evidence["verdict"] = OCCUPIED

    def _review(self, channel: Fused, now: Now) -> bool:
        """Bring the channel's state up to date. Returns whether it changed."""
        channel.drop_expired_votes(now)
        channel.cast_ballots(math.floor(now.wall / self._settings.slot))
        channel.hold_doubt(now.monotonic + self._hold)
        if any(each.voters(now, "occupied") for each in (channel, *channel.parts)):
            self._occupy(channel)

        contributors = channel.contributors(now)
        verdict, reason = self._judge(channel, len(contributors), now)
        origin = joint_origin(contributors.values(), channel.origin)
        changed = (verdict, reason, origin) != (channel.verdict, channel.reason, channel.origin)
        if verdict != channel.verdict or channel.since is None:
            channel.since = now.wall
        channel.verdict = verdict
        channel.reason = reason
        channel.origin = origin
        return changed

    def _judge(self, channel: Fused, contributors: int, now: Now) -> tuple[Verdict, str | None]:
        """The verdict and reason of a channel's state, given how many sensors contribute to it."""
        enough = self._settings.min_sensors
        accumulated = self._evidence[channel.number]["verdict"]
        if any(each.found.at(now) not in (None, _RAO) for each in (channel, *channel.parts)):
            return "occupied", None
        # A doubt is named even with too few sensors, or a further fuse would leave this one out.
        doubt = weightiest(each.doubt.at(now) for each in channel.nested)
        if contributors < enough:
            return "unknown", doubt or _TOO_FEW
        if accumulated == OCCUPIED:
            return "occupied", None
        if doubt:
            return "unknown", doubt
        if any(whole.is_said_occupied(now) for whole in channel.wholes):
            return "unknown", "wider_channel_occupied"
        if accumulated == IDLE and len(channel.voters(now, "idle")) >= enough:
            return "idle", None
        return "unknown", "starting"

    def _state(self, channel: Fused, now: Now) -> State:
        """The channel's next state message. It has the labels that any sensor gives it or that it stands in for."""
        given = [label for vote in channel.votes.values() for label in vote.labels]
        labels = list(dict.fromkeys(given + channel.labels))
        state = State(
            *self._identity.header_from(channel.origin),
            seq=channel.states,
            channel=channel.number,
            label=labels[0] if labels else None,
            verdict=channel.verdict,
            reason=channel.reason,
            frequency=channel.frequency,
            bandwidth=channel.bandwidth,
            time=channel.observed or channel.since,
            since=channel.since,
            sent=now.wall,
            valid_for=_validity(channel, now),
            labels=labels,
            observed=channel.observed,
            sensors=sorted(channel.contributors(now)),
            via=sorted(self._via),
            duty=channel.duty,
        )
        self._labeller.place_labels(state)
        channel.states += 1
        return state

    def _summary(self, decisions: list[Decision], start: float, now: Now) -> Summary:
        """The summary of a slot's known decisions, for a further fuse. The slot began at the Unix time `start`."""
        tests = {decision.channel: self._test_to_pass_on(decision, now) for decision in decisions}
        reasons = {decision.channel: weightiest([decision.reason]) for decision in decisions}
        known = [
            each for each in decisions if each.verdict != "unknown" or tests[each.channel] or reasons[each.channel]
        ]
        origin = joint_origin((decision.origin for decision in known), "replay")
        return Summary(
            *self._identity.header_from(origin),
            seq=self._slots,
            time=start,
            slot=self._settings.slot,
            antennas=self._antennas,
            channels=[decision.channel for decision in known],
            frequencies=[decision.frequency for decision in known],
            bandwidths=[decision.bandwidth for decision in known],
            p_values=[decision.p_value for decision in known],
            sensors=[sorted(self._roster.channels[decision.channel].witnesses) for decision in known],
            via=sorted(self._via),
            delay=self._gatherer.delay,
            tests=[tests[decision.channel] for decision in known] if any(tests.values()) else None,
            reasons=[reasons[decision.channel] for decision in known] if any(reasons.values()) else None,
        )

    def _test_to_pass_on(self, decision: Decision, now: Now) -> str | None:
        """The test by which a channel is occupied, if a further fuse could not tell that from its p-value."""
        if isinstance(decision.test, str) and decision.test != _RAO:
            return decision.test
        channel = self._roster.channels[decision.channel]
        if channel.verdict == "unknown" and channel.is_said_occupied(now):
            return _RAO  # we have too few sensors to say so, but a further fuse may have enough to say idle
        return None

    def _measure_load(self, now: Now) -> float:
        """The cores that this process has used, on average, since the last call."""
        processor_time = time.process_time()
        span = max(now.monotonic - self._load_measured, _MIN_LOAD_SPAN)
        load = (processor_time - self._processor_time) / span
        self._load_measured = now.monotonic
        self._processor_time = processor_time
        return load

    def _status_settings(self, channels: int) -> StatusSettings:
        """The settings for a status. A fusing sensor has no window and no tuning of its own."""
        return StatusSettings(
            antennas=self._antennas,
            window=0,
            hop=0,
            pfa=self._settings.pfa,
            noise="fused",
            rate=None,
            frequency=None,
            threshold=self._threshold,
            channels=channels,
        )

    def _counters(self) -> Counters:
        """The counters for a status. A fusing sensor sees no snapshots, so it counts none."""
        return Counters(
            received=0,
            decided=0,
            dropped=0,
            waiting=0,
            lost=0,
            gaps=0,
            windows=self._verdicts.total(),
            occupied=self._verdicts["occupied"],
            idle=self._verdicts["idle"],
            unknown=self._verdicts["unknown"],
            shed=0,
            late=self._gatherer.late,
        )


def _heeding(decision: Decision, found: Found, ballot: Ballot, ballot_test: str | None) -> Decision:
    """The decision as it stands once what the sensors found beyond their p-values is added.

    ballot_test: the test to name if the ballot makes it occupied.
    """
    if decision.verdict == "occupied":
        return decision
    if decision.channel in found.tests:
        return replace(decision, verdict="occupied", reason=None, test=found.tests[decision.channel])
    if ballot.occupied:
        return replace(decision, verdict="occupied", reason=None, test=ballot_test)
    if decision.channel in found.reasons:
        reason = found.reasons[decision.channel]
        return replace(decision, verdict="unknown", reason=reason, statistic=None, p_value=None)
    return decision


def _validity(channel: Fused, now: Now) -> float:
    """How long a fused state stands. An `idle` outlasts the votes behind it by no more than one repeat."""
    left = [vote.expiry.seconds_left(now) for vote in channel.votes.values() if vote.verdict == "idle"]
    if channel.verdict != "idle" or not left:
        return VALID_FOR
    return min(VALID_FOR, round(max(0.0, *left) + STATE_PERIOD, 3))
