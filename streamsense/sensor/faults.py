"""What is wrong with a sensor, apart from its guards' doubts, in the words that its status and its log share."""

import math
import time
from collections.abc import Iterable

from streamsense.occupancy.state import ChannelState
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sources.live import LiveReader
from streamsense.stream.cures import INTENDED, OVERLOAD_CURE, PASSING, antenna_faults, cure_for
from streamsense.stream.messages import Fault, Status

_DROPS_STAND_FOR = 60  # seconds after the last dropped snapshot


class Faults:
    """Finds the faults of one run, from the thread that makes its statuses."""

    def __init__(self, pipeline: Pipeline, live_reader: LiveReader | None) -> None:
        self._pipeline = pipeline
        self._live_reader = live_reader
        self._dropped = 0
        self._dropped_at = -math.inf  # the monotonic time at which that count was last seen to rise

    def find(self, status: Status, states: Iterable[ChannelState]) -> list[Fault]:
        """Give the faults for a status that is complete but for them. What one of its notices explains is left out."""
        noticed = {(notice.reason, channel) for notice in status.notices for channel in notice.channels}
        unknown: dict[str, list[int]] = {}  # the channels, by reason
        for state in states:
            if state.reason is None or state.reason in PASSING or state.reason in INTENDED:
                continue
            if (state.reason, state.number) not in noticed:
                unknown.setdefault(state.reason, []).append(state.number)

        of_antennas = antenna_faults(status.health, unknown.pop("bad_antenna", []))
        of_drops = self._drops(status.counters.dropped, unknown.pop("overload", []))
        others = [Fault(reason, None, channels, self._explain(reason)) for reason, channels in unknown.items()]
        return others + of_drops + of_antennas

    def _drops(self, dropped: int, channels: list[int]) -> list[Fault]:
        """Give the fault of a detector that has dropped snapshots lately, even if its states have recovered."""
        now = time.monotonic()
        if dropped > self._dropped:
            self._dropped = dropped
            self._dropped_at = now
        if not channels and now - self._dropped_at > _DROPS_STAND_FOR:
            return []
        text = f"The detector cannot keep up: {dropped} snapshots dropped so far. {OVERLOAD_CURE}"
        return [Fault("overload", None, channels, text)]

    def _explain(self, reason: str) -> str:
        """Give the words that were logged where the trouble was found, or else the general ones."""
        logged = None
        if reason == "unsupported":
            logged = self._pipeline.complaint
        elif self._live_reader:
            logged = self._live_reader.complaint_about(reason)
        return logged or cure_for(reason)
