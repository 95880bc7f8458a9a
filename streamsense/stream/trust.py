"""What a controller may believe, given the states that came and when. It has no socket, and is told the time."""

import logging
import math
import time
from typing import NamedTuple

from msgspec.structs import replace

from streamsense.stream.continuity import Continuity
from streamsense.stream.lines import printable
from streamsense.stream.messages import VERSION, State

MAX_LEAD = 0.25  # seconds by which the sensor's clock may be ahead of ours
MAX_CHANNELS = 65536  # remembered at once
_PROBATION = 1.0  # seconds of good messages that end a doubt: one alone may be a delay that cancels a clock's lead
_ROUND = 0.25  # seconds within which a sensor sends a round of states, one for every channel
_FORGET = 60.0  # seconds after which a channel that the sensor no longer speaks of is taken to be gone
_CLOCK_CURE = "Synchronise both machines' clocks, with NTP or PTP."

log = logging.getLogger(__name__)


class Now(NamedTuple):
    """Both clocks, because the wall clock can step back and the monotonic one stops while a machine is suspended."""

    wall: float
    monotonic: float

    @classmethod
    def read(cls) -> "Now":
        return cls(time.time(), time.monotonic())


class _Heard(NamedTuple):
    state: State
    expires: float  # on the monotonic clock
    serial: int  # in the order of arrival


class Trust:
    """The newest state of each channel of one sensor. Call `review` after `take`, and again by the time `due`.

    blind: a reason for which the owner wants every state unknown, or None.
    """

    def __init__(self, origins: tuple[str, ...]) -> None:
        self.lost = self.restarts = 0
        self.blind: str | None = None
        self.due = math.inf
        self.continuity = Continuity()
        self._origins = origins
        self._heard: dict[int, _Heard] = {}
        self._newest: State | None = None
        self._serial = self._last_loss = 0
        self._lead = 0.0  # the most that the sensor's clock was seen to be ahead, within MAX_LEAD
        self._doubt: str | None = None
        self._good_since = math.inf
        self._roster_changed = 0.0  # on the sensor's clock
        self._complete = False  # whether every channel has been heard of
        self._shown: dict[int, tuple] = {}
        self._changed: set[int] = set()
        self._warned: set[str] = set()

    def take(self, state: State, now: Now) -> None:
        self.continuity.check(state)
        self._serial += 1
        self._check_sender(state, now)
        self._newest, before = state, self._heard.get(state.channel)
        missed = max(0, state.seq - before.state.seq - 1) if before else 0
        if missed:  # other channels may have lost theirs too
            self.lost, self._last_loss = self.lost + missed, self._serial
        if missed or not before:
            self._roster_changed, self._complete = state.sent, False
        if before or len(self._heard) < MAX_CHANNELS:
            age = max(0, now.wall - state.sent + self._lead)
            self._heard[state.channel] = _Heard(state, now.monotonic + state.valid_for - age, self._serial)

    def state(self, channel: int, now: Now) -> State:
        if (heard := self._heard.get(channel)) is None:
            return _unheard(channel, self.blind)
        reason = self._objection(heard, now)
        state = replace(heard.state, labels=list(heard.state.labels))
        return replace(state, verdict="unknown", reason=reason, since=None) if reason else state

    def labelled(self, label: str, now: Now) -> State:
        """The worst state among the label's channels: occupied, then unknown, then the idle one seen longest ago."""
        numbers = [n for n, heard in self._heard.items() if label == heard.state.label or label in heard.state.labels]
        if not numbers:
            if self._complete:
                self._warn("label", f"The sensor has no channel labelled {label[:80]!r}. Check its --channel-plan.")
            return _unheard(-1, self.blind)
        worst = min(
            (self.state(number, now) for number in numbers),
            key=lambda state: (("occupied", "unknown", "idle").index(state.verdict), state.observed or -math.inf),
        )
        if worst.verdict == "idle" and not self._complete:
            return replace(worst, verdict="unknown", reason="unheard", since=None)
        return worst

    def idle(self, now: Now) -> list[State]:
        """Longest idle first."""
        states = [state for number in self._heard if (state := self.state(number, now)).verdict == "idle"]
        return sorted(states, key=lambda state: (math.inf if state.since is None else state.since, state.channel))

    def review(self, now: Now) -> bool:
        """Note what changed, by a message or by time. Returns whether `changes` has any."""
        if self._newest:
            self._review_roster(self._newest.sent)
        shown, self.due = {}, math.inf
        for number, heard in self._heard.items():
            state, reason = heard.state, self._objection(heard, now)
            shown[number] = ("unknown", reason, None) if reason else (state.verdict, state.reason, state.since)
            self.due = self.due if reason else min(self.due, heard.expires)
        if len(self._changed) > MAX_CHANNELS:  # nobody asks for them
            self._changed &= shown.keys()
        self._changed.update(number for number, _ in shown.items() ^ self._shown.items())
        self._shown = shown
        return bool(self._changed)

    def changes(self, now: Now) -> list[State]:
        """The present state of each channel that changed since the last call, even if it has changed back."""
        changed, self._changed = self._changed, set()
        return [self.state(number, now) for number in sorted(changed)]

    def _objection(self, heard: _Heard, now: Now) -> str | None:
        state = heard.state
        if self.blind or self._doubt:
            return self.blind or self._doubt
        if state.origin not in self._origins:
            return "origin"
        if now.monotonic >= heard.expires or now.wall >= state.sent + state.valid_for:
            return "expired"
        return "lost_messages" if state.verdict == "idle" and heard.serial <= self._last_loss else None

    def _check_sender(self, state: State, now: Now) -> None:
        last, age, doubt = self._newest or state, now.wall - state.sent, None
        if (state.sensor, state.run) != (last.sensor, last.run):
            self.restarts += 1
            self._heard.clear()
        if state.sensor != last.sensor:
            doubt = "several_sensors"
            self._warn(doubt, f"States come from {last.sensor} and {state.sensor}. Connect to one sensor directly.")
        if state.origin not in self._origins:
            self._warn(
                "origin",
                f"The origin of sensor {state.sensor} is {state.origin[:40]!r}, so its channels count as unknown. "
                f"To act on it all the same, give the client origins={(*self._origins, state.origin[:40])!r}.",
            )
        if age < -MAX_LEAD:
            doubt = "clock"
            self._warn(
                doubt, f"The sensor's clock is {-age:.1f} s ahead, so its channels count as unknown. {_CLOCK_CURE}"
            )
        else:
            self._lead = max(self._lead, -age)
        if age > state.valid_for / 2:
            self._warn(
                "late",
                f"A state was {age:.1f} s old when read, and counts as unknown from {state.valid_for:g} s. Either this "
                f"process or the network was held up, or the sensor's clock is behind. {_CLOCK_CURE}",
            )
        if doubt:
            self._doubt, self._good_since = doubt, math.inf
        elif self._doubt:
            self._good_since = min(self._good_since, now.monotonic)
            if now.monotonic - self._good_since >= _PROBATION:
                self._doubt = None

    def _review_roster(self, sent: float) -> None:
        """Forget channels that a retune ended. The rest are all there are once a round has passed with no new one."""
        for number, (state, *_) in list(self._heard.items()):
            if sent - state.sent > (state.valid_for if state.reason == "retune" else _FORGET):
                del self._heard[number]
                self._roster_changed, self._complete = sent, False
        if not self._complete and abs(sent - self._roster_changed) >= _ROUND:
            self._complete = True  # which may make a label idle
            self._changed.update(n for n, heard in self._heard.items() if heard.state.label or heard.state.labels)

    def _warn(self, subject: str, words: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            log.warning(printable(words))


def _unheard(channel: int, reason: str | None) -> State:
    return State(VERSION, "", "", "", 0, channel, None, "unknown", reason or "unheard", None, None, None, None, 0, 0)
