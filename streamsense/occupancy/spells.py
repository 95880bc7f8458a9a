"""Changes of state are turned into spells: the stretches of samples for which a channel's state stayed the same."""

from collections.abc import Iterable
from typing import NamedTuple

from streamsense.occupancy.state import ChannelState
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup

MAX_CHANNELS = 32768  # over all tunings, of which an account is kept


class Spell(NamedTuple):
    """The channel with this `number` had one state in the samples from `start` up to `stop`, lost ones included.

    seconds: its length, or None without a rate.
    setup:   the one in force when it began. For a known verdict, that is the setup of the channel's own band.
    resumed: the sample from which the evidence for it was gathered: the first after the last gap, a scan's hops aside.
    is_last: it ended because sensing did, and not because of anything in the samples.
    """

    number: int
    channel: Channel
    verdict: str
    reason: str | None
    start: int
    stop: int
    seconds: float | None
    setup: Setup
    resumed: int
    is_last: bool


class _Beginning(NamedTuple):
    """A spell that has not ended yet began with `state`, at the sample `start`, when the clock showed `seconds`."""

    state: ChannelState
    start: int
    seconds: float
    setup: Setup
    resumed: int


class _Clock:
    """Turns sample numbers into seconds of signal, through changes of the rate. It stands still without a rate."""

    def __init__(self, rate: float | None) -> None:
        self.rate = rate
        self._sample = 0  # where the present rate began
        self._seconds = 0.0  # and when

    def seconds_at(self, sample: int) -> float:
        if not self.rate:
            return self._seconds
        return self._seconds + (sample - self._sample) / self.rate

    def change_rate(self, rate: float | None, sample: int) -> None:
        self._seconds = self.seconds_at(sample)
        self._sample = sample
        self.rate = rate


class Spells:
    """Follows a sensor's steps, and gives each spell once it has ended. The spells do not depend on block sizes.

    A state holds until its next change: through a gap, while a scan is elsewhere, and after a retune has left its
    channel.
    """

    def __init__(self, setup: Setup, is_scan: bool) -> None:
        self._setup = setup
        self._is_scan = is_scan
        self._clock = _Clock(setup.tuning.rate)
        self._open: dict[int, _Beginning] = {}  # by the channel's number
        self._reached = 0  # the end of the newest window, or the sample of the newest change
        self._resumed = 0  # the start of the first window after the last gap
        self._is_in_gap = True

    def add(self, batch: Batch | None, changes: Iterable[ChannelState]) -> list[Spell]:
        """Take in one step, and give the spells that its changes end."""
        if batch is not None:
            self._follow(batch)
        ended = []
        for state in changes:
            if state.is_uncovered:
                continue
            sample = state.from_sample
            self._reached = max(self._reached, sample)
            is_stop = state.reason == "stopped"
            if state.number in self._open:
                # With overlapping windows, a gap is marked before the end of the window that made the last change.
                sample = max(sample, self._open[state.number].start)
                ended.append(self._end(state, sample, is_last=is_stop))
            elif len(self._open) == MAX_CHANNELS:
                ended += self._let_go_of_channels_left(sample)
            if not is_stop:
                self._begin(state, sample)
        return ended

    def finish(self) -> list[Spell]:
        """End the spells that are still open, and give them."""
        return [self._end(each.state, self._reached, is_last=True) for each in list(self._open.values())]

    def _follow(self, batch: Batch) -> None:
        """Bring the setup and the clock up to the batch."""
        self._setup = batch.setup
        if self._is_scan and batch.gap == "retune":
            return
        if batch.gap:
            self._is_in_gap = True
            return
        if self._is_in_gap:
            self._is_in_gap = False
            self._resumed = int(batch.sample[0])
        if batch.setup.tuning.rate != self._clock.rate:
            self._clock.change_rate(batch.setup.tuning.rate, self._reached)
        self._reached = max(self._reached, int(batch.sample[-1]) + batch.setup.span)

    def _begin(self, state: ChannelState, sample: int) -> None:
        seconds = self._clock.seconds_at(sample)
        self._open[state.number] = _Beginning(state, sample, seconds, self._setup, self._resumed)

    def _end(self, newest: ChannelState, sample: int, is_last: bool) -> Spell:
        """End a channel's spell. Its `newest` state describes the channel, whose frequency a scan learns late."""
        beginning = self._open.pop(newest.number)
        seconds = self._clock.seconds_at(sample) - beginning.seconds
        return Spell(
            number=newest.number,
            channel=newest.channel,
            verdict=beginning.state.verdict,
            reason=beginning.state.reason,
            start=beginning.start,
            stop=sample,
            seconds=seconds if self._clock.rate else None,
            setup=beginning.setup,
            resumed=beginning.resumed,
            is_last=is_last,
        )

    def _let_go_of_channels_left(self, sample: int) -> list[Spell]:
        """End the spells of the channels that retunes have left, or a source that keeps retuning would fill memory."""
        left = [each.state for each in self._open.values() if each.state.reason == "retune"]
        return [self._end(state, sample, is_last=True) for state in left]
