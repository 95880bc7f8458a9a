"""A sensor made of other sensors: their messages go in, and its own come out. It has no socket and reads no clock."""

import math
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

from streamsense.fusion.gathering import Closed, Gatherer
from streamsense.fusion.roster import MAX_CHANNELS, Fused, Roster, Vote
from streamsense.occupancy.cusum import accumulate, fresh_evidence, tuned
from streamsense.onebit.codes import GAP, IDLE, OCCUPIED, TRANSMITTING
from streamsense.settings import Settings
from streamsense.stream.identity import VALID_FOR, Identity
from streamsense.stream.messages import Counters, Decision, Message, State, Status, StatusSettings, Summary
from streamsense.stream.trust import Now

_MIN_HOLD = 10  # slots; the sensors' own holds come on top
_DORMANT = 60.0  # seconds after which a channel that no sensor speaks of is no longer published
_MAX_VALID = 60.0  # seconds
_TOO_FEW = "too_few_sensors"


def _origin(origins: Iterable[str], otherwise: str) -> str:
    """Live only if all are."""
    found = set(origins)
    return otherwise if not found else "live" if found == {"live"} else "sim" if "sim" in found else "replay"


class Fuser:
    def __init__(self, settings: Settings, now: Now) -> None:
        self._settings, self._started, self._me = settings, now, Identity(settings.sensor, "replay")
        self._roster, self._via = Roster(), {self._me.name}
        self._gatherer = Gatherer(settings, self._roster, now.wall)
        hold = max(_MIN_HOLD, math.ceil(settings.hold / settings.slot))
        self._design = tuned(2, 1.0, settings.false_alarm_interval / settings.slot, hold)
        self._evidence = fresh_evidence(MAX_CHANNELS)
        self._threshold, self._verdicts = -2 * math.log(settings.pfa), Counter[str]()
        self._slots = self._statuses = self._antennas = 0
        self._worked = now.monotonic, time.process_time()
        self._accumulate(np.empty(0), np.empty(0, np.uint8))  # compiles

    def take(self, message: Message, now: Now) -> list[State]:
        """The states that change at once: a sensor's `occupied` does not wait for a slot."""
        if message.kind == "decision" or message.kind == "status":
            return []
        if self._me.name in message.via:
            self._gatherer.warn(
                message.sensor, "fuses our own output, or has our name, and is left out. Break the loop."
            )
            return []
        if message.kind == "summary":
            self._gatherer.take(message, *now)
            return []
        if (channel := self._roster.find(message.frequency, message.bandwidth, message.channel, False)) is None:
            return []
        verdict, valid = message.verdict, min(message.valid_for, _MAX_VALID)
        if verdict == "idle":  # an old `occupied` is still worth heeding
            age = now.wall - message.sent
            verdict, valid = "idle" if age >= -self._settings.skew else "unknown", valid - max(age, 0)
        names = (message.sensor,) if message.sensors is None else tuple(message.sensors)
        before = channel.votes.get(key := (message.sensor, message.run, message.channel))
        channel.votes[key] = Vote(verdict, now.monotonic + valid, message.origin, names, tuple(message.labels))
        channel.heard = now.monotonic
        self._via.update(message.via)
        if before and (before.verdict, before.origin) == (verdict, message.origin):
            return []
        touched = {each.number: each for each in (channel, *channel.wholes, *channel.parts)}
        return [self._state(each, now) for each in touched.values() if self._review(each, now)]

    def advance(self, now: Now) -> list[Message]:
        """What the slots that are due give."""
        messages: list[Message] = []
        while closed := self._gatherer.close(now.wall):
            messages += self._decide(closed, now)
        return messages

    def states(self, now: Now, ending: bool = False) -> list[State]:
        for channel in self._active(now):
            self._review(channel, now)
            if ending:
                channel.verdict, channel.reason = "unknown", "stopped"
        return [self._state(channel, now) for channel in self._active(now)]

    def status(self, source: str, now: Now, ending: str | None = None) -> Status:
        origins = {name: origin for channel in self._active(now) for name, origin in self._heard(channel, now).items()}
        (then, worked), self._worked = self._worked, (now.monotonic, time.process_time())
        verdicts, self._statuses = self._verdicts, self._statuses + 1
        return Status(
            *self._me.header_from(_origin(origins.values(), "replay")),
            seq=self._statuses - 1,
            sent=now.wall,
            source=source,
            running=ending is None,
            reason=ending,
            uptime=round(now.monotonic - self._started.monotonic, 3),
            load=round((self._worked[1] - worked) / max(now.monotonic - then, 0.01), 4),
            settings=StatusSettings(
                self._antennas,
                0,
                0,
                self._settings.pfa,
                "fused",
                None,
                None,
                self._threshold,
                None,
                len(self._active(now)),
            ),
            counters=Counters(
                *(0,) * 6,
                windows=verdicts.total(),
                occupied=verdicts["occupied"],
                idle=verdicts["idle"],
                unknown=verdicts["unknown"],
                shed=0,
                late=self._gatherer.late,
            ),
            sensors=sorted(origins),
        )

    def is_spent(self, now: Now) -> bool:
        """Whether channel numbers have run out, and a new run would free many."""
        return len(self._roster.channels) >= MAX_CHANNELS and len(self._active(now)) < MAX_CHANNELS * 0.9

    def _active(self, now: Now) -> list[Fused]:
        return [channel for channel in self._roster.channels if now.monotonic - channel.heard < _DORMANT]

    def _accumulate(self, statistic: np.ndarray, code: np.ndarray) -> None:
        changes = np.empty((len(code), 2), np.int64)
        accumulate(self._design, self._evidence[: len(code)], code, statistic, np.full(len(code), 2), changes)

    def _decide(self, closed: Closed, now: Now) -> list[Message]:
        settings, active, statistic = self._settings, self._active(now), -2 * np.log(closed.p_values) + 0.0
        start, code = closed.index * settings.slot, np.full(len(statistic), GAP, np.uint8)
        self._via |= closed.via
        self._antennas = max(closed.antennas, default=0)
        decisions: list[Decision] = []
        for channel in active:
            k, channel.witnesses = channel.number, closed.witnesses[channel.number]
            if known := not math.isnan(p := float(closed.p_values[k])):
                code[k], channel.observed = OCCUPIED if p < settings.pfa else IDLE, start + settings.slot
            elif len(self._voters(channel, now, "idle", "occupied")) >= settings.min_sensors:
                code[k] = TRANSMITTING  # they are well, but scanning elsewhere or within a long window: neither way
            verdict = "unknown" if not known else "occupied" if code[k] == OCCUPIED else "idle"
            self._verdicts[verdict] += 1
            window = max(1, round(settings.slot * channel.bandwidth))
            decisions.append(
                Decision(
                    *self._me.header_from(_origin(channel.witnesses.values(), channel.origin)),
                    seq=channel.decisions,
                    channel=k,
                    verdict=verdict,  # type: ignore[arg-type]
                    reason=None if known else _TOO_FEW,
                    statistic=float(statistic[k]) if known else None,
                    threshold=self._threshold,
                    p_value=p if known else None,
                    pfa=settings.pfa,
                    antennas=closed.antennas[k],
                    window=window,
                    sample=self._slots * window,
                    time=start,
                    frequency=channel.frequency,
                    bandwidth=channel.bandwidth,
                    sensors=sorted(channel.witnesses),
                )
            )
            channel.decisions += 1
        self._accumulate(statistic, code)
        changed = [self._state(channel, now) for channel in active if self._review(channel, now)]
        self._slots += 1
        return [*changed, self._summary(decisions, start), *decisions]

    def _summary(self, decisions: list[Decision], start: float) -> Summary:
        known = [each for each in decisions if each.p_value is not None]
        return Summary(
            *self._me.header_from(_origin((each.origin for each in known), "replay")),
            seq=self._slots - 1,
            time=start,
            slot=self._settings.slot,
            antennas=self._antennas,
            channels=[each.channel for each in known],
            frequencies=[each.frequency for each in known],
            bandwidths=[each.bandwidth for each in known],
            p_values=[each.p_value for each in known],
            sensors=[each.sensors or [] for each in known],
            via=sorted(self._via),
            delay=self._gatherer.delay,
        )

    @staticmethod
    def _voters(channel: Fused, now: Now, *verdicts: str) -> dict[str, str]:
        """The origin of each sensor whose state is one of these."""
        votes = (vote for vote in channel.votes.values() if vote.verdict in verdicts and vote.expires > now.monotonic)
        return {name: vote.origin for vote in votes for name in vote.sensors}

    def _heard(self, channel: Fused, now: Now) -> dict[str, str]:
        return channel.witnesses | self._voters(channel, now, "idle", "occupied")

    def _review(self, channel: Fused, now: Now) -> bool:
        """Bring the state up to date. Returns whether it changed."""
        channel.votes = {key: vote for key, vote in channel.votes.items() if vote.expires > now.monotonic}
        heard, evidence, enough = self._heard(channel, now), self._evidence[channel.number], self._settings.min_sensors
        if any(self._voters(each, now, "occupied") for each in (channel, *channel.parts)):
            evidence["quiet"], evidence["verdict"] = 0, OCCUPIED  # a sensor that falls silent does not free it at once
        if len(heard) < enough:
            verdict, reason = "unknown", _TOO_FEW
        elif evidence["verdict"] == OCCUPIED:
            verdict, reason = "occupied", None
        elif any(self._voters(whole, now, "occupied") for whole in channel.wholes):
            verdict, reason = "unknown", "wider_channel_occupied"
        elif evidence["verdict"] == IDLE and len(self._voters(channel, now, "idle")) >= enough:
            verdict, reason = "idle", None
        else:
            verdict, reason = "unknown", "starting"
        before, origin = (channel.verdict, channel.reason, channel.origin), _origin(heard.values(), channel.origin)
        channel.since = now.wall if verdict != channel.verdict or channel.since is None else channel.since
        channel.verdict, channel.reason, channel.origin = verdict, reason, origin
        return before != (verdict, reason, origin)

    def _state(self, channel: Fused, now: Now) -> State:
        labels = list(dict.fromkeys(label for vote in channel.votes.values() for label in vote.labels))
        channel.states += 1
        return State(
            *self._me.header_from(channel.origin),
            seq=channel.states - 1,
            channel=channel.number,
            label=labels[0] if labels else None,
            verdict=channel.verdict,  # type: ignore[arg-type]
            reason=channel.reason,
            frequency=channel.frequency,
            bandwidth=channel.bandwidth,
            time=channel.observed or channel.since,
            since=channel.since,
            sent=now.wall,
            valid_for=VALID_FOR,
            labels=labels,
            observed=channel.observed,
            sensors=sorted(self._heard(channel, now)),
            via=sorted(self._via),
        )
