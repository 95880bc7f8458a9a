"""The search for an antenna whose samples repeat exactly, which reads only a small share of them.

A change is a snapshot whose I or Q differs from the one before. A fingerprint is a hash of the last 32 changes, each
with its value and the time since the one before, so it says as much of coarse or narrow noise as of any other.

A mark is a fingerprint that is kept, and one is taken in every `spacing` snapshots. Now and then a search takes the
fingerprint at every snapshot for one spacing. Whatever the period, one of those lies a period after a mark. An echo
then reads each further mark's snapshots a period later, and the antenna is frozen while enough echoes running agree.

Positions count the snapshots that were given, and all that is read is chosen by position, so blocks do not matter.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.simd import I64

ECHOES = 16  # that must agree before an antenna is frozen
MOST_SPACINGS = 1024  # in the samples of one call of `Fingerprints.add`

_CHANGES = 34  # 32, and the first two, which depend on where the reading began
_AGEING = 2  # bits by which a hash moves up at each change, so that it has forgotten a change 32 later
_LONGEST_RUN = 512  # snapshots without a change, after which a fingerprint is given up
_NEVER = -(2**62)  # the position of no mark

# Any odd numbers with well-mixed bits would do.
_RUN_FACTOR = 0x2545F4914F6CDD1D
_MIXING_FACTOR = 0x5851F42D4C957F2D
_SLOT_SHIFT = 40  # the bits of a hash from here up choose its slot in the index

# What is carried from block to block. A marker takes one antenna's marks, and a follower its searches and echoes.
_READER = [
    ("position", int),  # of the next snapshot to read
    ("hash", int),
    ("value", int),  # the bits of the last snapshot's I and Q
    ("run", int),  # snapshots since the last change
    ("changes", int),
    # Only a follower uses the rest.
    ("period", int),  # that the echoes are testing, or 0 during and between searches
    ("agreed", int),  # echoes running
    ("search_end", int),  # the position after which the search goes on only for `overtime` more changes
    ("overtime", int),
]
_MARK = [
    ("end", int),  # the position after its last snapshot
    ("hash", int),
    ("earlier", int),  # the end of the last mark before it that has the same slot in the index
]


class Schedule(NamedTuple):
    """What is read when. All three are in snapshots.

    spacing:  from one mark to the next.
    interval: from one search to the next.
    memory:   for how long a mark is kept, and so the longest period that can be asked for.
    """

    spacing: int
    interval: int
    memory: int


class Turn(NamedTuple):
    """The antenna at `place` was found frozen, or no longer so, at that snapshot of the samples that were added."""

    place: int
    snapshot: int
    frozen: int


class _Fingerprint(NamedTuple):
    """A fingerprint in the making. Its fields are as in _READER."""

    hash: int
    value: int
    run: int
    changes: int


class _Stream(NamedTuple):
    """One antenna's samples up to position `stop`. The I of position p is at `address + p * step`."""

    like: np.ndarray
    address: int
    step: int
    part_step: int
    stop: int


class _History(NamedTuple):
    """One antenna's marks. No two end in the same spacing, so the one that ends at e is `marks[e // spacing % len]`.

    slots:   the index of the marks: for each slot, the end of the newest that has it. Its length is a power of two.
    longest: the longest period to look for.
    """

    marks: np.ndarray
    slots: np.ndarray
    spacing: int
    longest: int


class Fingerprints:
    """The marks, searches and echoes of some of a source's antennas, for one thread. Call `search_now` first.

    columns: int64; where those antennas lie in the samples.
    slots:   in each antenna's index, as a power of two.
    """

    def __init__(self, columns: np.ndarray, schedule: Schedule, slots: int) -> None:
        antennas = len(columns)
        self._columns = columns
        self._schedule = schedule
        self._position = 0
        self._origin = 0  # from which the searches are scheduled
        self._markers = np.zeros(antennas, _READER)
        self._followers = np.zeros(antennas, _READER)
        self._marks = np.zeros((antennas, schedule.memory // schedule.spacing + MOST_SPACINGS + 2), _MARK)
        self._index = np.full((antennas, slots), _NEVER)
        most_turns = 2 * (MOST_SPACINGS // ECHOES + 2) * antennas
        self._turns = np.empty((most_turns, len(Turn._fields)), np.int64)

    def search_now(self) -> None:
        """Begin a search with the next snapshot, on each antenna that has no period, and schedule others from there."""
        self._origin = self._position
        _begin_searches(self._followers, self._position, self._schedule.spacing)

    def frozen(self) -> list[int]:
        """Give the places of the antennas that are frozen now."""
        return np.flatnonzero(self._followers["agreed"] >= ECHOES).tolist()

    def add(self, samples: np.ndarray, longest: int) -> list[Turn]:
        """Take in the next samples, (snapshots, antennas, 2), and give each antenna's turns in order.

        longest: the longest period to look for, which the schedule's memory limits.
        """
        spacing, interval, memory = self._schedule
        start = self._position
        self._position += len(samples)
        count = _add(
            np.empty(0, f"u{samples.itemsize}"),
            (samples.ctypes.data, *samples.strides),
            (start, self._position),
            (spacing, interval, self._origin, min(longest, memory)),
            self._columns,
            (self._markers, self._followers, self._marks, self._index),
            self._turns,
        )
        return [Turn(*row) for row in self._turns[:count].tolist()] if count else []


@kernel
def _begin_searches(followers: np.ndarray, position: int, spacing: int) -> None:
    for place in range(len(followers)):
        if not followers[place].period:
            _begin_search(followers[place], position, spacing)


@kernel
def _add(
    like: np.ndarray,
    layout: tuple[int, ...],
    positions: tuple[int, ...],
    timing: tuple[int, ...],
    columns: np.ndarray,
    kept: tuple[np.ndarray, ...],
    turns: np.ndarray,
) -> int:
    """Write each Turn into a row of `turns`, and return how many there are.

    The tuples are plain, because Numba passes named ones slowly, and a live source's blocks are small.
    """
    address, step, antenna_step, part_step = layout
    start, stop = positions
    spacing, interval, origin, longest = timing
    markers, followers, marks, index = kept
    count = 0
    for place in range(len(columns)):
        stream = _Stream(like, address + columns[place] * antenna_step - start * step, step, part_step, stop)
        history = _History(marks[place], index[place], spacing, longest)
        _lay_marks(stream, markers[place], history)
        follower = followers[place]
        while follower.position < stop:
            was_frozen = follower.agreed >= ECHOES
            if follower.period:
                reached = _echo(stream, follower, history)
            else:
                reached = _search(stream, follower, history, origin, interval)
            if (follower.agreed >= ECHOES) != was_frozen:
                for field, value in enumerate(Turn(place, reached - 1 - start, int(not was_frozen))):
                    turns[count, field] = value
                count += 1
    return count


@inline
def _lay_marks(stream: _Stream, marker: Any, history: _History) -> None:
    """Keep a mark from each multiple of the spacing on. One that was given up is kept too, but cannot be looked up."""
    while _read_on(stream, marker):
        mark = _mark_near(history, marker.position)
        mark.end = marker.position
        mark.hash = marker.hash
        if marker.changes == _CHANGES:
            slot = _slot(history, marker.hash)
            mark.earlier = history.slots[slot]
            history.slots[slot] = marker.position
        _begin_reading(marker, _next_multiple(marker.position, history.spacing))


@inline
def _search(stream: _Stream, follower: Any, history: _History, origin: int, interval: int) -> int:
    """Look up fingerprints until one has a mark, or the search or the samples end. Returns the position reached."""
    fingerprint = _taken_up(follower)
    for position in range(follower.position + 1, stream.stop + 1):
        fingerprint = _extended(fingerprint, stream, position - 1)
        if fingerprint.run == 0 and fingerprint.changes >= _CHANGES:
            follower.period = _period_of(history, fingerprint.hash, position)
            if follower.period:
                _begin_echo(follower, position, history.spacing)
                return position
        if fingerprint.run == 0 and position > follower.search_end:
            follower.overtime -= 1
        if follower.overtime == 0 or fingerprint.run == _LONGEST_RUN:
            _begin_search(follower, origin + _next_multiple(position - origin, interval), history.spacing)
            return position
    _put_down(follower, fingerprint, stream.stop)
    return stream.stop


@inline
def _echo(stream: _Stream, follower: Any, history: _History) -> int:
    """Read an echo, and compare it with its mark if the samples complete it. Returns the position reached."""
    if not _read_on(stream, follower):
        return stream.stop
    position = follower.position
    end = position - follower.period
    mark = _mark_near(history, end)
    if mark.end != end or mark.hash != follower.hash:
        _begin_search(follower, position, history.spacing)  # at once, since only the period may have changed
        return position
    if follower.changes == _CHANGES:
        follower.agreed += 1
    _begin_echo(follower, position, history.spacing)
    return position


@inline
def _period_of(history: _History, wanted: int, position: int) -> int:
    """Give how long before `position` the newest mark with that hash ended, or 0 if there is none."""
    end = history.slots[_slot(history, wanted)]
    while end >= position - history.longest:
        mark = _mark_near(history, end)
        if mark.hash == wanted and end < position:
            return position - end
        end = mark.earlier
    return 0


@inline
def _begin_search(follower: Any, position: int, spacing: int) -> None:
    _begin_reading(follower, position)
    follower.period = 0
    follower.agreed = 0
    follower.search_end = position + spacing
    follower.overtime = 2 * _CHANGES  # for a mark that it began in the middle of, and for the one that it is to meet


@inline
def _begin_echo(follower: Any, position: int, spacing: int) -> None:
    """Go to where the next mark began, a period later."""
    _begin_reading(follower, _next_multiple(position - follower.period, spacing) + follower.period)


@inline
def _begin_reading(reading: Any, position: int) -> None:
    _put_down(reading, _Fingerprint(0, 0, 0, 0), position)


@inline
def _read_on(stream: _Stream, reading: Any) -> bool:
    """Go on with a fingerprint, and say whether the samples were enough to complete it or to give it up."""
    fingerprint = _taken_up(reading)
    position = reading.position
    finished = False
    while position < stream.stop and not finished:
        fingerprint = _extended(fingerprint, stream, position)
        position += 1
        finished = fingerprint.changes == _CHANGES or fingerprint.run == _LONGEST_RUN
    _put_down(reading, fingerprint, position)
    return finished


@inline
def _extended(fingerprint: _Fingerprint, stream: _Stream, position: int) -> _Fingerprint:
    """Give the fingerprint after one more snapshot."""
    address = stream.address + position * stream.step
    value = _bits_at(stream.like, address) << 32 | _bits_at(stream.like, address + stream.part_step)
    if value == fingerprint.value:
        return _Fingerprint(fingerprint.hash, value, fingerprint.run + 1, fingerprint.changes)
    change = _folded(value + fingerprint.run * _RUN_FACTOR)
    change = _folded(change * _MIXING_FACTOR)
    return _Fingerprint((fingerprint.hash << _AGEING) + change * _MIXING_FACTOR, value, 0, fingerprint.changes + 1)


@inline
def _folded(word: int) -> Any:
    """Let a word's upper half reach its lower, which a product cannot do."""
    return word ^ np.int64(np.uint64(word) >> np.uint64(32))


@inline
def _taken_up(reading: Any) -> _Fingerprint:
    return _Fingerprint(reading.hash, reading.value, reading.run, reading.changes)


@inline
def _put_down(reading: Any, fingerprint: _Fingerprint, position: int) -> None:
    reading.position = position
    reading.hash = fingerprint.hash
    reading.value = fingerprint.value
    reading.run = fingerprint.run
    reading.changes = fingerprint.changes


@inline
def _mark_near(history: _History, position: int) -> Any:
    """Give the record for a mark that ends in the same spacing as `position`."""
    return history.marks[position // history.spacing % len(history.marks)]


@inline
def _slot(history: _History, of_hash: int) -> int:
    return (of_hash >> _SLOT_SHIFT) & (len(history.slots) - 1)


@inline
def _next_multiple(position: int, of: int) -> int:
    """Give the first multiple that lies after `position`."""
    return (position // of + 1) * of


@intrinsic
def _bits_at(_: Any, like: Any, address: Any) -> Any:
    """Read the bits of one value that is as wide as those of `like`, folded into 32 if they are more."""
    width = like.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, address = values
        bits = builder.load(builder.inttoptr(address, ir.IntType(width).as_pointer()), align=1)
        if width < 64:
            return builder.zext(bits, I64)
        return builder.and_(builder.xor(bits, builder.lshr(bits, I64(32))), I64(2**32 - 1))

    return types.int64(like, types.int64), emit
