"""What a controller may believe, given the states that came and when. It has no socket, and is told the time."""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from streamsense.channel_plan import widest
from streamsense.stream.continuity import Continuity
from streamsense.stream.cures import CLOCK_CURE
from streamsense.stream.expiry import MAX_LEAD, Expiry, Now, as_unknown, greatest_lead, is_from_the_future
from streamsense.stream.messages import VERSION, State
from streamsense.text import printable

MAX_CHANNELS = 65536  # remembered at once
_PROBATION = 1.0  # seconds of good messages that end a doubt: one alone may be a delay that cancels a clock's lead
_ROUND = 0.25  # seconds within which a sensor sends a round of states, one for every channel
_FORGET = 60.0  # seconds after which a channel that the sensor no longer speaks of is taken to be gone
_WORST_FIRST = ("occupied", "unknown", "idle")

log = logging.getLogger(__name__)


class _Heard(NamedTuple):
    """A channel's newest state. `serial` numbers the states of all channels in the order of their arrival."""

    state: State
    expiry: Expiry
    serial: int


class _Belief(NamedTuple):
    """The part of a channel's state in which a difference counts as a change."""

    verdict: str
    reason: str | None
    since: float | None


class Trust:
    """The newest state of each channel of one sensor, and whether to believe it. One thread may use it at a time.

    Call `review` after any number of calls of `take`, after setting `blind`, and again by the time `due`.

    origins:  those of "live", "replay" and "sim" that are believed.
    lost:     how many states were sent and never arrived.
    restarts: how often the sensor has started again.
    blind:    a reason for which the owner wants every state unknown, or None.
    due:      when the next state expires, on the monotonic clock.
    """

    def __init__(self, origins: tuple[str, ...]) -> None:
        self.lost = 0
        self.restarts = 0
        self.blind: str | None = None
        self.due = math.inf
        self.continuity = Continuity()
        self._origins = origins
        self._heard: dict[int, _Heard] = {}
        self._newest: State | None = None
        self._serial = 0
        self._last_loss = 0  # the serial of the last state that showed a loss
        self._lead = 0.0  # the most seconds by which the sensor's clock was seen to be ahead
        self._doubt: str | None = None  # a reason to believe nothing that this sensor says
        self._good_since = math.inf  # when the messages stopped giving cause for the doubt, on the monotonic clock
        self._roster_changed = 0.0  # on the sensor's clock
        self._complete = False  # whether every channel has been heard of
        self._noted: dict[int, _Belief] = {}
        self._changed: set[int] = set()
        self._warned: set[str] = set()

    @property
    def sensor(self) -> str | None:
        """The name of the sensor that spoke last, or None before any has. Any thread may ask."""
        newest = self._newest
        return newest.sensor if newest else None

    def take(self, state: State, now: Now) -> None:
        """Take in a state that has just arrived."""
        # The new state wipes out the signs that the old one had expired or was in doubt, so those are noted first.
        self._note(state.channel, now)

        self.continuity.check(state)
        self._serial += 1
        self._check_sender(state, now)
        self._newest = state
        self._check_sequence(state)
        if state.channel in self._heard or len(self._heard) < MAX_CHANNELS:
            self._heard[state.channel] = _Heard(state, self.expiry_of(state, now), self._serial)

        # The next state may undo this one before any review.
        self._note(state.channel, now)

    def expiry_of(self, state: State, now: Now) -> Expiry:
        """When a state that was taken `now` expires, allowing for what is known of this sensor's clock."""
        return Expiry.of(state, now, self._lead)

    def state(self, channel: int, now: Now) -> State:
        """A copy of the channel's newest state, which is made unknown if there is any reason not to believe it."""
        heard = self._heard.get(channel)
        if heard is None:
            return _unheard(channel, self.blind)
        state = replace(
            heard.state,
            labels=list(heard.state.labels),
            label_frequencies=list(heard.state.label_frequencies),
            label_bandwidths=list(heard.state.label_bandwidths),
        )
        objection = self._objection(heard, now)
        if objection:
            return as_unknown(state, objection)
        return state

    def labelled(self, label: str, now: Now) -> State:
        """The label's state, which is made from those of its channels and its parts that are not sensed."""
        states = [
            self.state(channel, now)
            for channel, heard in self._heard.items()
            if label == heard.state.label or label in heard.state.labels
        ]
        if not states:
            if self._complete:
                self._warn("label", f"The sensor has no channel labelled {label[:80]!r}. Check its --channel-plan.")
            return _unheard(-1, self.blind)
        state = _state_of_label(label, states)
        if state.verdict == "idle" and not self._complete:
            return as_unknown(state, "unheard")
        return state

    def idle(self, now: Now, by: str = "since") -> list[State]:
        """The states of the idle channels, with the best first by one of RANKINGS."""
        states = (self.state(channel, now) for channel in self._heard)
        return sorted((state for state in states if state.verdict == "idle"), key=RANKINGS[by])

    def explain_staleness(self, state: State) -> None:
        """Warn once, if a state that is too old for its reader may be so only because a recording has its own date."""
        if state.origin == "live" or state.observed is None:
            return
        if not -MAX_LEAD <= state.sent - state.observed <= state.valid_for:
            self._warn(
                "dated",
                f"Sensor {state.sensor} plays samples whose times are not the present, so under max_age its "
                "channels count as unknown (stale). Run it with --retime, and without --speed.",
            )

    def review(self, now: Now) -> bool:
        """Note what time, a loss or a doubt has changed, and set `due`. Returns whether `changes` has any."""
        if self._newest is not None:
            self._review_roster(self._newest.sent)
        if len(self._changed) > MAX_CHANNELS:  # nobody asks for them
            self._changed &= self._heard.keys()
        self._note_all(now)
        believed = (heard for heard in self._heard.values() if not self._objection(heard, now))
        self.due = min((heard.expiry.monotonic for heard in believed), default=math.inf)
        return bool(self._changed)

    def changes(self, now: Now) -> list[State]:
        """The present state of each channel that changed since the last call, even if it has changed back."""
        changed = sorted(self._changed)
        self._changed.clear()
        return [self.state(channel, now) for channel in changed]

    def _objection(self, heard: _Heard, now: Now) -> str | None:
        """The reason not to believe a state, or None if there is none."""
        if self.blind:
            return self.blind
        if self._doubt:
            return self._doubt
        if heard.state.origin not in self._origins:
            return "origin"
        if heard.expiry.has_passed(now):
            return "expired"
        if heard.state.verdict == "idle" and heard.serial <= self._last_loss:
            return "lost_messages"
        return None

    def _note(self, channel: int, now: Now) -> None:
        """Count the channel as changed if what is believed of it differs from what was last noted."""
        heard = self._heard.get(channel)
        if heard is None:
            return
        objection = self._objection(heard, now)
        if objection:
            belief = _Belief("unknown", objection, None)
        else:
            belief = _Belief(heard.state.verdict, heard.state.reason, heard.state.since)
        if belief != self._noted.get(channel):
            self._noted[channel] = belief
            self._changed.add(channel)

    def _note_all(self, now: Now) -> None:
        for channel in self._heard:
            self._note(channel, now)

    def _forget(self, channel: int) -> None:
        del self._heard[channel]
        del self._noted[channel]
        self._changed.add(channel)

    def _check_sender(self, state: State, now: Now) -> None:
        """Notice a restart, a second sensor, an origin that is not believed, and a clock that is off."""
        last = self._newest or state
        if (state.sensor, state.run) != (last.sensor, last.run):
            self.restarts += 1
            for channel in list(self._heard):
                self._forget(channel)

        doubt = None
        if state.sensor != last.sensor:
            doubt = "several_sensors"
            self._warn(doubt, f"States come from {last.sensor} and {state.sensor}. Connect to one sensor directly.")
        if state.origin not in self._origins:
            origin = state.origin[:40]
            self._warn(
                "origin",
                f"The origin of sensor {state.sensor} is {origin!r}, so its channels count as unknown. "
                f"To act on it all the same, give the client origins={(*self._origins, origin)!r}.",
            )

        age = now.wall - state.sent
        self._lead = greatest_lead(state, now, self._lead)
        if is_from_the_future(state, now):
            doubt = "clock"
            self._warn(
                doubt, f"The sensor's clock is {-age:.1f} s ahead, so its channels count as unknown. {CLOCK_CURE}"
            )
        if age > state.valid_for / 2:
            self._warn(
                "late",
                f"A state was {age:.1f} s old when read, and counts as unknown from {state.valid_for:g} s. Either this "
                f"process or the network was held up, or the sensor's clock is behind. {CLOCK_CURE}",
            )
        self._update_doubt(doubt, now)

    def _update_doubt(self, doubt: str | None, now: Now) -> None:
        """Start the doubt that a message gave cause for, or end the present one once its probation is over."""
        if doubt:
            self._doubt = doubt
            self._good_since = math.inf
        elif self._doubt:
            self._good_since = min(self._good_since, now.monotonic)
            if now.monotonic - self._good_since >= _PROBATION:
                self._note_all(now)  # the doubt may have begun after the last review
                self._doubt = None

    def _check_sequence(self, state: State) -> None:
        """Count the channel's lost states. After a loss or a new channel, there may be channels not yet heard of."""
        before = self._heard.get(state.channel)
        if before is None:
            self._unsettle_roster(state.sent)
            return
        missed = state.seq - before.state.seq - 1
        if missed > 0:
            self.lost += missed
            self._last_loss = self._serial  # other channels may have lost theirs too
            self._unsettle_roster(state.sent)

    def _unsettle_roster(self, sent: float) -> None:
        self._roster_changed = sent
        self._complete = False

    def _review_roster(self, sent: float) -> None:
        """Forget the channels that have ended. The rest are all there are once a round has passed with no new one.

        sent: when the newest state was sent, on the sensor's clock.
        """
        for channel, heard in list(self._heard.items()):
            patience = heard.state.valid_for if heard.state.reason == "retune" else _FORGET
            if sent - heard.state.sent > patience:
                self._forget(channel)
                self._unsettle_roster(sent)
        if not self._complete and abs(sent - self._roster_changed) >= _ROUND:
            self._complete = True
            # That may make a label idle, so whoever waits for one must hear of it.
            for channel, heard in self._heard.items():
                if heard.state.label or heard.state.labels:
                    self._changed.add(channel)

    def _warn(self, subject: str, words: str) -> None:
        """Log a warning, unless there has been one on this subject."""
        if subject not in self._warned:
            self._warned.add(subject)
            log.warning(printable(words))


def _state_of_label(label: str, states: list[State]) -> State:
    """The worst of a label's states, with the label's own frequencies and the duty of its busiest channel.

    The worst is occupied, then unknown, then the idle one seen longest ago. It keeps its own frequencies if the sensor
    does not say where the label lies. The duty is None if that of any part is.
    """
    state = replace(min(states, key=_worst_first), label=label)
    duties = [each.duty for each in states if each.duty is not None]
    state.duty = max(duties) if len(duties) == len(states) else None
    if state.verdict == "idle":
        state.since = max((each.since for each in states if each.since is not None), default=None)
    reaches = {each.label_reaches.get(label) for each in states}
    reach = widest(each for each in reaches if each)
    if reach:
        state.frequency = reach.centre
        state.bandwidth = reach.width
    return state


def _worst_first(state: State) -> tuple[int, float]:
    return _WORST_FIRST.index(state.verdict), state.observed or -math.inf


def _oldest_first(state: State) -> tuple[float, int]:
    since = math.inf if state.since is None else state.since
    return since, state.channel


def _least_busy_first(state: State) -> tuple[float, float, int]:
    duty = math.inf if state.duty is None else state.duty
    return duty, *_oldest_first(state)


RANKINGS: dict[str, Callable[[State], tuple[float, ...]]] = {"since": _oldest_first, "duty": _least_busy_first}


def _unheard(channel: int, reason: str | None) -> State:
    """The state of a channel of which nothing has been heard."""
    return State(
        v=VERSION,
        sensor="",
        origin="",
        run="",
        seq=0,
        channel=channel,
        label=None,
        verdict="unknown",
        reason=reason or "unheard",
        frequency=None,
        bandwidth=None,
        time=None,
        since=None,
        sent=0,
        valid_for=0,
    )
