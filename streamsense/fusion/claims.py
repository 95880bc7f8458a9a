"""Where the sensors have said that each label lies, and so which fused channels bear it and what none of them covers.

What a sensor has said of a label outlives that sensor. Otherwise the label would shrink to what the others sense, and
turn idle when the one sensor that hears a transmitter dies.
"""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamsense.channel_plan import Reach, holes, joined, widest
from streamsense.fusion.roster import Fused, Voter
from streamsense.occupancy.coverage import Part
from streamsense.stream.expiry import Now
from streamsense.stream.identity import VALID_FOR
from streamsense.stream.messages import State

log = logging.getLogger(__name__)

_MAX_CLAIMS = 10**6


@dataclass(slots=True)
class _Claim:
    """A state said that a label lies in `reach`, at the monotonic time `heard`.

    reach:   None for a band that a scan has not visited yet.
    channel: the number of the fused channel, or None if the sensor does not sense this part.
    """

    reach: Reach | None
    channel: int | None
    heard: float


@dataclass
class _Account:
    """All that one sensor says of one label. It has spoken of it without a pause from `since` to `heard`.

    reach: where it last said that the label itself lies, or None if it does not say.
    """

    origin: str
    since: float
    heard: float
    reach: Reach | None = None
    claims: dict[Voter, _Claim] = field(default_factory=dict)


class Layout(NamedTuple):
    """The labels of each fused channel by its number, and the parts of labels that no sensor covers."""

    labels: dict[int, list[str]]
    parts: list[Part]


class Claims:
    """Every sensor's account of every label. It is for one thread, and is told the time.

    changed: whether a claim has come or gone since the last `lay_out`.
    """

    def __init__(self) -> None:
        self.changed = False
        self._accounts: dict[str, dict[str, _Account]] = {}  # by label, and then by sensor
        self._claims = 0
        self._warned = False

    def __bool__(self) -> bool:
        return bool(self._accounts)

    def take(self, state: State, channel: Fused | None, now: Now) -> None:
        """Note where a state says that its labels lie. `channel` is the one that it votes on, if any."""
        labels = labels_of(state)
        if not labels:
            return
        voter = Voter(state.sensor, state.run, state.channel)
        claim = _Claim(state.reach, None if channel is None else channel.number, now.monotonic)
        label_reaches = state.label_reaches
        for label in labels:
            account = self._accounts.get(label, {}).get(state.sensor)
            before = None if account is None else account.claims.get(voter)
            if before is None and not self._make_room():
                continue
            if before is None or (before.reach, before.channel) != (claim.reach, claim.channel):
                self.changed = True
            account = self._account(label, state, now)
            account.claims[voter] = claim
            account.reach = label_reaches.get(label)

    def drop_outdated(self) -> None:
        """Drop each claim that its own sensor no longer repeats, though it goes on speaking of the label.

        The sensor has then retuned or restarted, and has said afresh where the whole label lies.
        """
        for accounts in self._accounts.values():
            for account in accounts.values():
                for voter, claim in list(account.claims.items()):
                    if account.heard - max(claim.heard, account.since) > VALID_FOR:
                        del account.claims[voter]
                        self._claims -= 1
                        self.changed = True

    def forget_numbers(self) -> None:
        """Keep where the labels lie, for a new run whose channels have other numbers."""
        self.changed = True
        for accounts in self._accounts.values():
            for account in accounts.values():
                for claim in account.claims.values():
                    claim.channel = None

    def origins(self, label: str) -> list[str]:
        """Give the origin of each sensor that has spoken of a label."""
        return [account.origin for account in self._accounts[label].values()]

    def reach_of(self, label: str) -> Reach | None:
        """Give the widest unbroken range that the sensors together say a label has, or None if none of them says."""
        accounts = self._accounts.get(label, {}).values()
        return widest(joined(account.reach for account in accounts if account.reach))

    def lay_out(self, sensed: dict[int, set[Reach]]) -> Layout:
        """Lay every label over the fused channels.

        sensed: for each channel that has votes, by its number, the frequencies that its voters sense.
        """
        self.changed = False
        layout = Layout(defaultdict(list), [])
        cover = _Cover(sensed)
        for label, accounts in self._accounts.items():
            claims = [claim for account in accounts.values() for claim in account.claims.values()]
            bearers, missing = cover.of(claims)
            for number in bearers:
                layout.labels[number].append(label)
            layout.parts.extend(Part(label, reach) for reach in missing)
        return layout

    def _account(self, label: str, state: State, now: Now) -> _Account:
        """Give the sensor's account of a label, of which it speaks now."""
        accounts = self._accounts.setdefault(label, {})
        account = accounts.setdefault(state.sensor, _Account(state.origin, now.monotonic, now.monotonic))
        if now.monotonic - account.heard > VALID_FOR:
            account.since = now.monotonic
        account.heard = now.monotonic
        account.origin = state.origin
        return account

    def _make_room(self) -> bool:
        """Count a new claim, or return False if there are too many."""
        if self._claims < _MAX_CLAIMS:
            self._claims += 1
            return True
        if not self._warned:
            self._warned = True
            log.warning(f"The sensors have over {_MAX_CLAIMS} labelled channels, and the rest are left out.")
        return False


class _Cover:
    """The frequencies that some sensor senses now, by the number of the fused channel."""

    def __init__(self, sensed: dict[int, set[Reach]]) -> None:
        self._sensed = sensed
        self._whole = joined(reach for reaches in sensed.values() for reach in reaches)
        rows = [(number, *reach) for number, reaches in sensed.items() for reach in reaches]
        self._numbers, self._lows, self._highs = np.array(rows, float).reshape(-1, 3).T

    def of(self, claims: list[_Claim]) -> tuple[set[int], list[Reach | None]]:
        """Give the numbers of the channels that must bear a label with these claims, and its parts that none covers."""
        bearers = {claim.channel for claim in claims if claim.channel is not None and claim.channel in self._sensed}
        others = [claim for claim in claims if claim.channel not in bearers]
        borne = joined(reach for number in bearers for reach in self._sensed[number])
        wanted = holes([claim.reach for claim in others if claim.reach is not None], borne)

        # A channel stands in for a part of the label whether or not its own sensor has that label.
        for reach in wanted:
            overlaps = np.minimum(self._highs, reach.high) - np.maximum(self._lows, reach.low)
            bearers.update(self._numbers[overlaps > reach.rounding].astype(int).tolist())
        missing: list[Reach | None] = list(holes(wanted, self._whole))

        for claim in others:
            if claim.reach is not None and claim.channel is not None and holes([claim.reach], self._whole):
                bearers.add(claim.channel)  # its sensors are gone, and nobody stands in
        if any(claim.reach is None for claim in others):
            missing.append(None)
        return bearers, missing


def labels_of(state: State) -> list[str]:
    """Give a state's labels. A sender may have given only `label`."""
    if state.labels or not state.label:
        return state.labels
    return [state.label]
