"""The search for runs of a fill value, which a recorder writes in place of samples that it lost.

A fill value has I equal to Q. It is zero, either middle value of an unsigned type, or the lowest value of the type or
of the narrower one that it commonly carries. Only the ends of groups of snapshots are tried, counted from the start of
the stretch, and where the comparator has run already, only those of groups whose signs are all alike. A run counts from
the snapshot at which it has become too long to be chance. That is judged by what came before it, so nothing depends on
where blocks end.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.memory import memory_of, readable
from streamsense.onebit.ring import ALL_BITS, rounded_up, row_after
from streamsense.onebit.signs import WORD_BITS, load_values
from streamsense.onebit.simd import I64, LANES, load, splat, store, swap

LONGEST_GROUP = 8  # snapshots, which are a byte of signs
CHANCE = 1e-12  # that honest samples go on for as long as a run must, at the most
NO_BITS = np.zeros((0, 0), np.int64)

_CONTEXT = 128  # snapshots before a run, by which it is judged
_KEPT = 256  # places for snapshots of earlier blocks; a power of two
_LOOK_BACK = _CONTEXT + 2 * LONGEST_GROUP  # of those, how many can be asked for
_LEAST_CONTEXT = 16
_WITHOUT_CONTEXT = 32  # snapshots that a run needs at the start of a stretch
_LONGEST_NEEDED = 4096  # snapshots. Where chance allows more, the antenna has next to no other value.
_LOW_GAIN_MEMORY = 2**22  # snapshots for which honest zeros are remembered, as they must be over a burst
_CLIPPED_DWELLS = 24  # white noise, clipped hard, stays in one corner for so long with a chance of 4^-24
_PIECE = 2048  # snapshots that are searched at one antenna after another, while they are in the cache
_FLOAT_LOWEST = -32768.0  # which is what the lowest 16-bit value becomes when it is converted with no scaling
_NARROW_BITS = {2: 12, 4: 24}  # by a signed type's bytes: those of the converters whose values it commonly holds
_NARROW_TOP = 127 / 128  # of the narrow lowest value's size: from there up, a value may be clipped

# What is known of one antenna. Places in time are counted in snapshots from the start of the stretch.
_RUN = np.dtype(
    [
        ("length", int),  # of the run that goes on, or 0
        ("needed", int),  # the length at which it counts
        ("value", float),
        ("counts", int),
        ("last_end", int),  # of the last run that counted
        ("seen", int),  # snapshots in the context
        ("hits", int),  # of those, how many had the run's value
        ("changes", int),  # and how many differed from the one before
        ("honest_needed", int),  # what the last run of zeros that did not count would have needed
        ("honest_end", int),
    ]
)


class Turn(NamedTuple):
    """At that snapshot of the stretch, the run of the antenna at `place` began to count, or was over.

    since: the run's first snapshot.
    """

    snapshot: int
    begins: int
    place: int
    since: int


class _Values(NamedTuple):
    """A type's fill values, which are `zero`, `other_zero`, `lowest` and `narrow_lowest`, and its highest value.

    narrow_lowest: the lowest of 12 bits in 16, or of 24 in 32, or of any integers that were scaled to floats.
    """

    zero: float
    other_zero: float
    lowest: float
    highest: float
    narrow_lowest: float


class _Samples(NamedTuple):
    """Where snapshots `first` up to `stop` of the stretch are, as in a `Memory`. Some earlier ones are in `history`."""

    like: np.ndarray
    address: int
    step: int
    antenna_step: int
    first: int
    stop: int
    use: np.ndarray
    history: np.ndarray
    values: _Values


class FillRuns:
    """Follows the runs of one stretch.

    use:   int64; the antennas to search.
    group: 4 or 8. A run is found if it covers a whole group, as every run of twice that length less one does.
    """

    def __init__(self, use: np.ndarray, group: int) -> None:
        self.snapshots = 0  # searched so far
        self._use = use
        self._group = group
        self._runs = np.zeros(len(use), _RUN)
        self._history = np.zeros((len(use), _KEPT, 2))
        self._alike = np.full(rounded_up(2 * len(use), LANES), ALL_BITS)
        self._turns = np.empty((0, len(Turn._fields)), np.int64)
        self._dtype: np.dtype | None = None
        self._values = np.zeros(len(_Values._fields))

    def add(self, samples: np.ndarray, bits: np.ndarray = NO_BITS, position: int = 0) -> list[Turn]:
        """Search the next samples, and give their turns in order of time.

        bits: those of a ring that holds the samples' signs from `position` on, which saves reading most of them.
        """
        samples = readable(samples)
        if self._dtype is None or samples.dtype != self._dtype:
            self._dtype = samples.dtype
            self._values = np.array(_values_of(samples.dtype))
        most_turns = 2 * len(self._use) * (len(samples) // self._group + 2)
        if len(self._turns) < most_turns:
            self._turns = np.empty((most_turns, len(Turn._fields)), np.int64)
        # Plain arguments, because Numba takes several microseconds to find the type of a named tuple.
        state = (self._use, self._history, self._values, self._runs, self._alike, self._turns)
        count = _search(*memory_of(samples), self.snapshots, self._group, bits, position, *state)
        self.snapshots += len(samples)
        return sorted(map(Turn._make, self._turns[:count].tolist())) if count else []


def _values_of(dtype: np.dtype) -> _Values:
    if dtype.kind == "f":
        return _Values(0.0, 0.0, _FLOAT_LOWEST, -_FLOAT_LOWEST - 1, -1.0)
    lowest = float(np.iinfo(dtype).min)
    highest = float(np.iinfo(dtype).max)
    if dtype.kind == "u":
        return _Values((highest + 1) / 2, (highest - 1) / 2, lowest, highest, lowest)
    narrow_bits = _NARROW_BITS.get(dtype.itemsize, 8 * dtype.itemsize)
    return _Values(0.0, 0.0, lowest, highest, -(2.0 ** (narrow_bits - 1)))


@kernel
def _search(
    like: np.ndarray,
    address: int,
    snapshots: int,
    step: int,
    antenna_step: int,
    first: int,
    group: int,
    bits: np.ndarray,
    position: int,
    use: np.ndarray,
    history: np.ndarray,
    values: np.ndarray,
    runs: np.ndarray,
    alike: np.ndarray,
    turns: np.ndarray,
) -> int:
    """Write each turn into a row of `turns`, and return how many there are. `alike` is room for `_survey`."""
    of_type = _Values(values[0], values[1], values[2], values[3], values[4])
    samples = _Samples(like, address, step, antenna_step, first, first + snapshots, use, history, of_type)
    count = 0
    for start in range(first, samples.stop, _PIECE):
        stop = min(start + _PIECE, samples.stop)
        if len(bits):
            _survey(bits, start + position - first, stop + position - first, group, alike)
        for place in range(len(use)):
            run = runs[place]
            if len(bits) and not alike[2 * place] and run.length == 0:
                continue
            at = start
            while at < stop:
                if run.length == 0:
                    if len(bits):
                        at = _next_alike(bits, place, position - first, group, at, stop)
                    else:
                        at = _next_filled(samples, place, group, at, stop)
                    if at >= stop:
                        break
                    if not _begin(samples, place, run, group, at):
                        at += 1
                        continue
                at, count = _follow(samples, place, run, at, stop, turns, count)
    _remember(samples)
    return count


@inline
def _alike_groups(i: Any, q: Any, group: int) -> Any:
    """Set the top bit of each group in which every sign of I and Q is the same, in a word or in a vector of words.

    A borrow may add the group after such a one, which only costs time.
    """
    lowest_bits = 0x0101010101010101 if group == LONGEST_GROUP else 0x1111111111111111
    highest_bits = lowest_bits << (group - 1)
    unlike = (i ^ q) | ((i ^ (i >> 1)) & ~highest_bits)
    return (unlike - lowest_bits) & (unlike ^ ALL_BITS) & highest_bits


@inline
def _survey(bits: np.ndarray, start: int, stop: int, group: int, alike: np.ndarray) -> None:
    """Leave 0 in `alike` for each plane whose antenna has no group of like signs between two positions in the ring."""
    rows, stride = bits.shape
    first_row = start // WORD_BITS % rows
    for plane in range(0, len(alike), LANES):
        found = splat(0)
        row = first_row
        for _ in range(start // WORD_BITS, (stop - 1) // WORD_BITS + 1):
            words = load(bits, row * stride + plane)
            found = found | _alike_groups(words, swap(words), group)
            row = row_after(row, rows)
        store(alike, plane, found)


@inline
def _next_alike(bits: np.ndarray, place: int, shift: int, group: int, at: int, stop: int) -> int:
    """Give the end of the next group in which every sign of I and Q is the same, or `stop` if there is none.

    shift: from a snapshot's number to its position in the ring, which is a whole number of words.
    """
    row = (at + shift) // WORD_BITS % len(bits)
    for word_start in range(at - at % WORD_BITS, stop, WORD_BITS):
        i = bits[np.uint64(row), np.uint64(2 * place)]  # an unsigned index needs no test for being negative
        q = bits[np.uint64(row), np.uint64(2 * place + 1)]
        alike = _alike_groups(i, q, group)
        if alike:
            for end in range(group - 1, WORD_BITS, group):
                if alike >> end & 1 and word_start + end >= at:
                    return min(word_start + end, stop)
        row = row_after(row, len(bits))
    return stop


@inline
def _next_filled(samples: _Samples, place: int, group: int, at: int, stop: int) -> int:
    """Give the end of the next group whose last snapshot is a fill value, or `stop` if there is none."""
    end = at | (group - 1)
    address = _address_of(samples, place, end)
    while end < stop:
        i = _raw_at(samples.like, address)
        if i == _raw_at(samples.like, address + samples.like.itemsize) and _is_fill(samples.values, i):
            return end
        end += group
        address += group * samples.step
    return stop


@inline
def _begin(samples: _Samples, place: int, run: Any, group: int, end: int) -> bool:
    """Begin a run if the group that ends at snapshot `end` has one fill value. Its length leaves `end` out."""
    value, _ = _snapshot(samples, place, end)
    if not _is_fill(samples.values, value):
        return False
    since = end + 1
    while since > max(0, end + 1 - 2 * group) and _snapshot(samples, place, since - 1) == (value, value):
        since -= 1
    if end + 1 - since < group:
        return False

    run.value = value
    run.length = end - since
    start = max(since - _CONTEXT, run.last_end)
    _study_context(samples, place, run, since, start)
    run.needed = _needed_by_chance(run)
    if _is_lowest(samples.values, value):
        run.needed = max(run.needed, _needed_by_clipping(samples, place, value, since, start))
    elif run.honest_needed and since - run.honest_end < _LOW_GAIN_MEMORY and not run.hits:
        run.needed = max(run.needed, run.honest_needed)
    return True


@inline
def _follow(
    samples: _Samples, place: int, run: Any, at: int, stop: int, turns: np.ndarray, count: int
) -> tuple[int, int]:
    """Go on with a run until it is over or `stop` is reached. Give that snapshot, and the new count of turns."""
    since = at - run.length
    value = run.value
    end = at
    address = _address_of(samples, place, at)
    like = samples.like
    while end < stop and _raw_at(like, address) == value and _raw_at(like, address + like.itemsize) == value:
        end += 1
        address += samples.step
    run.length = end - since
    if not run.counts and run.length >= run.needed:
        run.counts = 1
        count = _add_turn(turns, count, Turn(max(at, since + run.needed - 1), 1, place, since))
    if end == stop:
        return end, count

    if run.counts:
        run.last_end = end
        count = _add_turn(turns, count, Turn(end, 0, place, since))
    elif run.hits and not _is_lowest(samples.values, value):
        run.honest_needed = run.needed
        run.honest_end = end
    run.counts = 0
    run.length = 0
    return end, count


@inline
def _study_context(samples: _Samples, place: int, run: Any, since: int, start: int) -> None:
    """Count what came before a run, from snapshot `start` on. If an earlier fill cuts that short, its counts stay."""
    if since - start == _CONTEXT or not run.last_end:
        run.seen = 0
        run.hits = 0
        run.changes = 0
    later = (run.value, run.value)
    for snapshot in range(since - 1, start - 1, -1):
        pair = _snapshot(samples, place, snapshot)
        run.seen += 1
        if pair == (run.value, run.value):
            run.hits += 1
        if pair != later:
            run.changes += 1
        later = pair


@inline
def _needed_by_chance(run: Any) -> int:
    """Give the length that a run reaches with no more than CHANCE, if it is of the same stuff as its context.

    By Laplace's rule, after h hits in n the next is a hit with a chance of (h + 1) / (n + 2). That is for independent
    snapshots. Narrow noise dwells on each value, so it has fewer of those in the context, and each lasts longer.
    Its dwells also vary widely, for which a third factor allows.
    """
    if run.seen < _LEAST_CONTEXT:
        return _WITHOUT_CONTEXT
    chance = 1.0
    length = 0
    while chance > CHANCE and length < _LONGEST_NEEDED:
        chance *= (run.hits + length + 1) / (run.seen + length + 2)
        length += 1
    dwell = run.seen / max(run.changes, 1)
    return int(length * dwell**3)


@inline
def _needed_by_clipping(samples: _Samples, place: int, lowest: float, since: int, start: int) -> int:
    """Give the length that a run of a lowest value needs, beyond what a clipped signal could give.

    A strong, narrow signal stays in that corner for about as long as it keeps its signs. But it has touched a rail in
    the context, from snapshot `start` on, or if it has only just begun, it drives other antennas to a rail too.
    """
    values = samples.values
    touches = 0
    along = 0  # snapshots on a rail just before the run
    sign_changes = 0
    later = (True, True)
    for back in range(since - start):
        i, q = _snapshot(samples, place, since - 1 - back)
        if _is_on_a_rail(values, lowest, i) or _is_on_a_rail(values, lowest, q):
            touches += 1
        signs = (i < values.zero, q < values.zero)
        if signs != later:
            sign_changes += 1
        if sign_changes <= 1 and touches > back:
            along += 1
        later = signs
    if touches:
        dwell = (since - start) / max(sign_changes, 1)
        return int(_CLIPPED_DWELLS * max(dwell, along) ** 2)
    for other in range(len(samples.use)):
        i, q = _snapshot(samples, other, since)
        is_clipped = _is_on_a_rail(values, lowest, i) or _is_on_a_rail(values, lowest, q)
        if is_clipped and (i, q) != (lowest, lowest):
            return _LONGEST_NEEDED
    return 0


@inline
def _is_fill(values: _Values, value: float) -> bool:
    return np.float64(value) in (values.zero, values.other_zero, values.lowest, values.narrow_lowest)


@inline
def _is_lowest(values: _Values, value: float) -> bool:
    return np.float64(value) in (values.lowest, values.narrow_lowest)


@inline
def _is_on_a_rail(values: _Values, lowest: float, value: float) -> bool:
    """Say whether a converter whose lowest value is that one has clipped this value."""
    if lowest == values.lowest:
        return value in (lowest, values.highest)
    return value == lowest or -lowest * _NARROW_TOP <= value <= -lowest


@inline
def _add_turn(turns: np.ndarray, count: int, turn: Turn) -> int:
    for field, value in enumerate(turn):
        turns[count, field] = value
    return count + 1


@inline
def _remember(samples: _Samples) -> None:
    """Keep the last snapshots, for the runs of the next block."""
    for place in range(len(samples.use)):
        start = max(samples.first, samples.stop - _LOOK_BACK)
        address = _address_of(samples, place, start)
        history = samples.history[place]
        for snapshot in range(start, samples.stop):
            kept = np.uint64(snapshot & (_KEPT - 1))
            history[kept, 0] = _raw_at(samples.like, address)
            history[kept, 1] = _raw_at(samples.like, address + samples.like.itemsize)
            address += samples.step


@inline
def _snapshot(samples: _Samples, place: int, snapshot: int) -> tuple[float, float]:
    """Give an antenna's I and Q at a snapshot of this block, or at one shortly before it."""
    if snapshot < samples.first:
        kept = snapshot & (_KEPT - 1)
        return samples.history[place, kept, 0], samples.history[place, kept, 1]
    address = _address_of(samples, place, snapshot)
    like = samples.like
    return np.float64(_raw_at(like, address)), np.float64(_raw_at(like, address + like.itemsize))


@inline
def _address_of(samples: _Samples, place: int, snapshot: int) -> int:
    return samples.address + samples.use[place] * samples.antenna_step + (snapshot - samples.first) * samples.step


@intrinsic
def _raw_at(_: Any, like: Any, address: Any) -> Any:
    """Read one value in its own type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, address = values
        return builder.extract_element(load_values(context, builder, like, address, 1), I64(0))

    return like.dtype(like, types.int64), emit
