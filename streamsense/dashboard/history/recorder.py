"""Turns what the board believes into times and events. It runs on the server's loop, and touches no disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamsense.dashboard.board import Channel, Sensor
from streamsense.dashboard.history.records import (
    CLOCK,
    DOWN,
    HELD_UP,
    MINUTE,
    SECOND,
    Band,
    Change,
    Entry,
    Gap,
    Name,
    Slot,
    Times,
)
from streamsense.stream.expiry import Now
from streamsense.stream.messages import State

PERIOD = 2 * SECOND  # between entries, and so about the most that a kill loses
_MAX_EVENTS = 2000  # from which an entry is delivered sooner, so that each write is small
_STANDSTILL = 2.0  # seconds without a review, from which the dashboard is taken not to have listened
_STEP = 1.0  # seconds by which the two clocks must part for that to count as a step
_MAX_NAME = 200  # characters of a sensor's name or a label that are kept
_MAX_CODE = 32  # and of a reason or an origin
_MOST_VISITED = SECOND  # that is carried over to new counts, since a replay may sense faster than time passes
_SILENT = "expired"
_FAREWELLS = ("stopped", "retune")  # reasons after which silence is no news


@dataclass(slots=True)
class _Track:
    """A channel that is on the board. Its time is accounted for up to `counted`, and its state expires at `expires`.

    visited: in a scan, the time for which it was sensed and that is not yet accounted for. Otherwise None.
    """

    band: Band
    state: State
    counted: int
    expires: int = 0
    verdict: str = ""
    reason: str | None = None
    visited: int | None = None


class Recorder:
    """A witness of the board, which gives `deliver` an entry every PERIOD.

    time: the Unix time in milliseconds of the last thing that it saw.
    """

    def __init__(self, deliver: Callable[[Entry], None], now: Now) -> None:
        self._deliver = deliver
        self._offset = now.wall - now.monotonic
        self._monotonic = now.monotonic
        self.time = self._time_at(now.monotonic)
        self._listened = self.time  # up to when the dashboard's own listening is accounted for
        self._runs: dict[str, str] = {}
        self._tracks: dict[str, dict[int, _Track]] = {}  # by sensor and channel
        self._entry = Entry(self.time, self.time, events=[Gap(None, self.time, DOWN)])

    def judged(self, sensor: Sensor, channel: Channel, now: Now) -> None:
        """Note what the board has just come to believe of a channel, which may be what it believed before."""
        state = channel.state
        if state.is_uncovered or state.run != sensor.run:
            return
        if _is_placeholder(state) and state.channel not in self._tracks.get(sensor.name, ()):
            return
        self._advance(now)
        if self._runs.get(sensor.name) != sensor.run:
            self._runs[sensor.name] = sensor.run
            self._tracks[sensor.name] = {}
        tracks = self._tracks[sensor.name]
        track = tracks.get(state.channel)
        if track is None or _place(track.state) != _place(state):
            tracks.pop(state.channel, None)
            track = _Track(_free_band(state, tracks), state, counted=self.time)
            tracks[state.channel] = track

        track.state = state
        self._count(track)
        track.visited = (track.visited or 0) if sensor.scans else None
        if _is_news(track, channel):
            reason = channel.reason and channel.reason[:_MAX_CODE]
            first = not track.verdict
            self._name(track)
            self._entry.events.append(Change(self.time, track.band, channel.verdict, reason, first, len(tracks)))
        track.verdict = channel.verdict
        track.reason = channel.reason
        track.expires = self._time_at(now.monotonic + channel.expiry.seconds_left(now))

    def visited(self, sensor: Sensor, channel: Channel, seconds: float) -> None:
        """Note that a scan has just sensed a channel for so long."""
        track = self._tracks.get(sensor.name, {}).get(channel.state.channel)
        if track is not None:
            track.visited = min(track.visited or 0, _MOST_VISITED) + round(min(seconds * SECOND, MINUTE))

    def reviewed(self, now: Now) -> None:
        """Note that every channel on the board has been judged `now`. Those that were not have left it."""
        self._advance(now)
        for name, tracks in list(self._tracks.items()):
            for number in [number for number, track in tracks.items() if track.counted < self.time]:
                del tracks[number]
            if not tracks:
                del self._tracks[name]
                del self._runs[name]
        if self.time - self._entry.start >= PERIOD or len(self._entry.events) >= _MAX_EVENTS:
            self.flush()

    def flush(self) -> None:
        """Deliver all that has been seen so far."""
        for tracks in self._tracks.values():
            for track in tracks.values():
                self._count(track)
        for slot, start, stop in self._slots(self._listened):
            slot.listened += stop - start
        self._listened = self.time
        entry = self._entry
        entry.stop = self.time
        self._entry = Entry(self.time, self.time)
        if entry.rows:
            self._deliver(entry)

    def _time_at(self, monotonic: float) -> int:
        """Times go by the monotonic clock, so that no duration is stretched or negative."""
        return round((monotonic + self._offset) * SECOND)

    def _advance(self, now: Now) -> None:
        """Move `time` on to `now`, past a gap if the process stood still or the wall clock was stepped."""
        offset = now.wall - now.monotonic
        if abs(offset - self._offset) > _STEP:
            self._offset = offset
            self._skip_to(now, CLOCK)
        elif now.monotonic - self._monotonic > _STANDSTILL:
            self._skip_to(now, HELD_UP)
        self._monotonic = max(self._monotonic, now.monotonic)
        self.time = self._time_at(self._monotonic)

    def _skip_to(self, now: Now, cause: str) -> None:
        self.flush()
        resumed = self._time_at(now.monotonic)
        self._entry = Entry(resumed, resumed, events=[Gap(self.time, resumed, cause)])
        self._listened = resumed
        for tracks in self._tracks.values():
            for track in tracks.values():
                track.counted = resumed
                track.expires = resumed

    def _count(self, track: _Track) -> None:
        """Account for a channel's time up to now. From its state's expiry on, it is unknown, noticed or not."""
        for slot, start, stop in self._slots(track.counted):
            times = slot.bins.get(track.band)
            if times is None:
                times = Times()
                slot.bins[track.band] = times
                self._name(track)
            fresh = max(0, min(stop, track.expires) - start)
            expired = stop - start - fresh
            if track.verdict == "occupied":
                times.occupied += fresh
            elif track.verdict == "idle":
                times.idle += fresh
            else:
                times.unknown += fresh
            times.unknown += expired
            times.silent += expired
            if track.visited is not None:
                sensed = min(track.visited, fresh)
                track.visited -= sensed
                if track.verdict in ("occupied", "idle"):
                    times.between_visits += fresh - sensed
        track.counted = self.time

    def _slots(self, start: int) -> Iterator[tuple[Slot, int, int]]:
        """The slot of each second from `start` up to now, with the start and the stop of the part that lies in it."""
        while start < self.time:
            second = start - start % SECOND
            stop = min(self.time, second + SECOND)
            if second not in self._entry.slots:
                self._entry.slots[second] = Slot()
            yield self._entry.slots[second], start, stop
            start = stop

    def _name(self, track: _Track) -> None:
        label = track.state.label and track.state.label[:_MAX_NAME]
        self._entry.names[track.band] = Name(max(-1, track.state.channel), label)


def _is_placeholder(state: State) -> bool:
    """Whether a state may be of a channel that has yet to learn its frequency, as before a scan's first visit."""
    return state.frequency is None and state.reason == "starting"


def _place(state: State) -> tuple[str, float | None, float | None]:
    return state.origin, state.frequency, state.bandwidth


def _free_band(state: State, tracks: dict[int, _Track]) -> Band:
    """The band of a channel that has just appeared. Without a frequency, only its number can tell which it is."""
    band = Band(state.sensor[:_MAX_NAME], state.origin[:_MAX_CODE], state.frequency, state.bandwidth, copy=0)
    if state.frequency is None:
        return band._replace(copy=max(-1, state.channel))
    taken = {track.band for track in tracks.values() if track.band.frequency == state.frequency}
    while band in taken:
        band = band._replace(copy=band.copy + 1)
    return band


def _is_news(track: _Track, channel: Channel) -> bool:
    """Whether the channel has another verdict than before, or is unknown for another reason."""
    if channel.verdict != track.verdict:
        return True
    if channel.verdict != "unknown" or channel.reason == track.reason:
        return False
    return not (channel.reason == _SILENT and track.reason in _FAREWELLS)
