"""Keeps the fused channels' labels up to date, and makes the states of the parts of labels that no sensor covers."""

from collections import Counter

from streamsense.fusion.claims import Claims
from streamsense.fusion.roster import Fused, Voter, joint_origin
from streamsense.occupancy.coverage import Part, Uncovered
from streamsense.stream.expiry import Now
from streamsense.stream.identity import VALID_FOR, Identity
from streamsense.stream.messages import NOT_COVERED, State

_CURE = "Start a sensor that covers that part. If the label no longer reaches there, start `fuse` again."
_SETTLING = 5.0  # seconds for which the parts must stand before a warning, since sensors are heard one by one


class Labeller:
    """The labels of one run of a fusing sensor. It is for one thread, and is told the time.

    via:    the fusing sensors that our messages have come through. Its owner adds to it.
    before: the labeller of the run that this one follows, whose claims it takes over.
    """

    def __init__(self, identity: Identity, via: set[str], before: "Labeller | None") -> None:
        self._identity = identity
        self._via = via
        self._claims: Claims = before._claims if before else Claims()
        self._claims.forget_numbers()
        self._uncovered = Uncovered(_CURE)
        self._voting: dict[int, set[Voter]] = {}  # the voters of each channel, when the labels were last laid out
        self._since: dict[int, float] = {}  # the Unix time at which each present part began, by its number
        self._settled = 0.0  # the monotonic time from which the parts are worth a warning
        self._states: Counter[int] = Counter()  # how many have been published, by the part's number

    def take(self, state: State, channel: Fused | None, now: Now) -> None:
        """Note a sensor's state. `channel` is the one that it votes on, if any."""
        self._claims.take(state, channel, now)

    def place_labels(self, state: State) -> None:
        """Have one of our states say where its labels lie."""
        state.place_labels(map(self._claims.reach_of, state.labels))

    def changes(self, active: list[Fused], now: Now) -> tuple[list[State], list[Fused]]:
        """Lay the labels out. Returns the states of the parts that began or ended, and the relabelled channels."""
        before = self._uncovered.parts
        relabelled = self._lay_out(active, now)
        begun = [number for number in self._uncovered.parts if number not in before]
        return self._present(begun, NOT_COVERED, now) + self._ended(before, now), relabelled

    def all_parts(self, active: list[Fused], now: Now, ending: bool) -> list[State]:
        """Lay the labels out. Returns the state of every part, and the last state of those that this ends."""
        before = self._uncovered.parts
        self._claims.drop_outdated()
        self._lay_out(active, now)
        if now.monotonic >= self._settled:
            self._uncovered.warn()
        reason = "stopped" if ending else NOT_COVERED
        return self._present(list(self._uncovered.parts), reason, now) + self._ended(before, now)

    def _lay_out(self, active: list[Fused], now: Now) -> list[Fused]:
        """Find the parts and the channels' labels again if a claim or a voter has come or gone."""
        if not self._claims:
            return []
        voted_on = [channel for channel in active if channel.votes]
        voting = {channel.number: set(channel.votes) for channel in voted_on}
        if voting == self._voting and not self._claims.changed:
            return []
        self._voting = voting
        sensed = {each.number: {vote.reach for vote in each.votes.values() if vote.reach} for each in voted_on}
        layout = self._claims.lay_out(sensed)

        self._uncovered.update(layout.parts)
        self._since = {number: self._since.get(number, now.wall) for number in self._uncovered.parts}
        self._settled = now.monotonic + _SETTLING
        relabelled = [channel for channel in active if channel.labels != layout.labels.get(channel.number, [])]
        for channel in relabelled:
            channel.labels = layout.labels.get(channel.number, [])
        return relabelled

    def _present(self, numbers: list[int], reason: str, now: Now) -> list[State]:
        return [self._state(number, self._uncovered.parts[number], reason, now) for number in numbers]

    def _ended(self, before: dict[int, Part], now: Now) -> list[State]:
        """Give the last state of each part that has gone. A reader soon forgets what a retune has ended."""
        gone = [number for number in before if number not in self._uncovered.parts]
        return [self._state(number, before[number], "retune", now) for number in gone]

    def _state(self, number: int, part: Part, reason: str, now: Now) -> State:
        """Make a part's next state message."""
        since = self._since.get(number, now.wall)
        state = State(
            *self._identity.header_from(joint_origin(self._claims.origins(part.label), "replay")),
            seq=self._states[number],
            channel=number,
            label=part.label,
            verdict="unknown",
            reason=reason,
            frequency=part.reach.centre if part.reach else None,
            bandwidth=part.reach.width if part.reach else None,
            time=since,
            since=since,
            sent=now.wall,
            valid_for=VALID_FOR,
            labels=[part.label],
            sensors=[],
            via=sorted(self._via),
        )
        self.place_labels(state)
        self._states[number] += 1
        return state
