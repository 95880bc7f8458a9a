"""A sensor's decisions, states and summaries as messages."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from itertools import repeat

from streamsense.occupancy.slots import Slot
from streamsense.occupancy.state import ChannelState
from streamsense.pipeline.decisions import COLUMNS, Batch
from streamsense.stream.identity import VALID_FOR, Identity
from streamsense.stream.messages import Decision, State, Summary


class MessageMaker(Identity):
    """It numbers its decisions, whether or not they are sent."""

    def __init__(self, name: str | None, origin: str) -> None:
        super().__init__(name, origin)
        self._summaries = 0
        self._decided: Counter[int] = Counter()  # by the first number of a band, whose channels go in step
        self._stated: Counter[int] = Counter()

    def skip(self, batch: Batch) -> None:
        self._decided[batch.setup.base] += batch.windows

    def decisions(self, batch: Batch) -> Iterator[Decision]:
        first, channels = self._decided[batch.setup.base], len(batch.setup.channels)
        seq = range(first, first + len(batch)) if channels == 1 else (first + k // channels for k in range(len(batch)))
        self.skip(batch)
        return map(Decision, *map(repeat, self.header), seq, *map(batch.values, COLUMNS))

    def summary(self, slot: Slot, seconds: float) -> Summary:
        channels, self._summaries = slot.setup.channels, self._summaries + 1
        return Summary(
            *self.header,
            seq=self._summaries - 1,
            time=slot.index * seconds,
            slot=seconds,
            antennas=slot.setup.antennas,
            channels=slot.setup.numbers.tolist(),
            frequencies=[channel.frequency for channel in channels],
            bandwidths=[channel.bandwidth for channel in channels],
            p_values=[None if math.isnan(p) else float(f"{p:.4g}") for p in slot.p_values.tolist()],
        )

    def state(self, state: ChannelState, counted: bool = True) -> State:
        """`counted` takes a `seq`, for a message that is published."""
        seq, channel = self._stated[state.number], state.channel
        self._stated[state.number] += counted
        return State(
            *self.header,
            seq=seq,
            channel=state.number,
            label=channel.labels[0] if channel.labels else None,
            verdict=state.verdict,  # type: ignore[arg-type]
            reason=state.reason,
            frequency=channel.frequency,
            bandwidth=channel.bandwidth,
            time=max((t for t in (state.observed, state.since) if t is not None), default=None),
            since=state.since,
            sent=time.time(),
            valid_for=VALID_FOR,
            labels=list(channel.labels),
            observed=state.observed,
        )
