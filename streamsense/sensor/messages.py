"""A sensor's decisions, states and summaries as messages."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat

from streamsense.channel_plan import Range, label_reaches
from streamsense.occupancy.slots import Slot
from streamsense.occupancy.state import ChannelState
from streamsense.pipeline.decisions import COLUMNS, Batch
from streamsense.stream.identity import Identity
from streamsense.stream.messages import Decision, State, Summary


class MessageMaker(Identity):
    """Makes the messages of one run, and numbers them so that a subscriber can tell when it has lost some."""

    def __init__(self, name: str | None, origin: str, plan: tuple[Range, ...] = ()) -> None:
        super().__init__(name, origin)
        self._label_reaches = label_reaches(plan)
        self._summaries = 0
        self._windows: Counter[int] = Counter()  # by the first number of a group, whose channels go in step
        self._states: Counter[int] = Counter()  # by channel

    def skip(self, batch: Batch) -> None:
        """Count a batch's decisions without making their messages."""
        self._windows[batch.setup.first_number] += batch.windows

    def decisions(self, batch: Batch) -> Iterator[Decision]:
        """Count a batch's decisions, and give their messages."""
        first = self._windows[batch.setup.first_number]
        self.skip(batch)
        channels = len(batch.setup.channels)
        seq: Iterable[int] = range(first, first + len(batch))
        if channels > 1:
            seq = (first + decision // channels for decision in range(len(batch)))
        *columns, test = map(batch.values, COLUMNS)
        no_sensors = repeat(None)
        return map(Decision, *map(repeat, self.header), seq, *columns, no_sensors, test)

    def summary(self, slot: Slot, seconds: float) -> Summary:
        """Make the message of a slot that is `seconds` long."""
        channels = slot.setup.channels
        seq = self._summaries
        self._summaries += 1
        return Summary(
            *self.header,
            seq=seq,
            time=slot.index * seconds,
            slot=seconds,
            antennas=slot.setup.antennas,
            channels=slot.setup.numbers.tolist(),
            frequencies=[channel.frequency for channel in channels],
            bandwidths=[channel.bandwidth for channel in channels],
            p_values=[None if math.isnan(p) else float(f"{p:.4g}") for p in slot.p_values.tolist()],
            tests=slot.tests,
            reasons=slot.reasons,
        )

    def state(self, state: ChannelState, sent: float, valid_for: float, counted: bool) -> State:
        """Make a state's message. One that is `counted` takes a `seq`, and must then reach the subscribers.

        sent: the Unix time at which its freshness was checked, from which `valid_for` counts.
        """
        seq = self._states[state.number]
        if counted:
            self._states[state.number] += 1
        channel = state.channel
        known_times = [each for each in (state.observed, state.since) if each is not None]
        message = State(
            *self.header,
            seq=seq,
            channel=state.number,
            label=channel.labels[0] if channel.labels else None,
            verdict=state.verdict,  # type: ignore[arg-type]
            reason=state.reason,
            frequency=channel.frequency,
            bandwidth=channel.bandwidth,
            time=max(known_times, default=None),
            since=state.since,
            sent=sent,
            valid_for=valid_for,
            labels=list(channel.labels),
            observed=state.observed,
            duty=state.duty,
        )
        # A label that is not in the plan came with a recording that was split by another, and is its channel's range.
        message.place_labels(self._label_reaches.get(label, message.reach) for label in channel.labels)
        return message
