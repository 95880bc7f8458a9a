"""The front end's kernel, from samples of any type to each channel's signs and levels, by overlap-save.

Each vector lane holds one segment of one antenna. The segment is transformed and its offset is taken out. For each
channel, its bins are then weighted by the channel's filter and the antenna's spur filter, and a smaller inverse
transform gives the channel at its own rate. All filters have zero phase, so weights are real, and the middle of each
segment is kept. No lane touches another, so results do not depend on which segments are filtered together.
"""

from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.lane_bits import PART_BITS, PARTS_IN_A_WORD, gather, lane_addresses, push_signs, store_words
from streamsense.onebit.lane_fft import (
    CACHED,
    POINT,
    WIDTH,
    Point,
    continue_inverse,
    finish_forward,
    get,
    inverse_leaf,
    inverse_leaf_of_eight,
    leaf_size,
    split_four,
)
from streamsense.onebit.levels import LEAST_CREST
from streamsense.onebit.memory import Memory
from streamsense.onebit.powers import store_levels
from streamsense.onebit.signs import WORD_BITS
from streamsense.onebit.simd import larger, load, muladd, splat, store

# Channels that have one decimation.
GROUP = np.dtype(
    [
        ("channels", int),
        ("streams", int),  # for each antenna: the channels and, if the band is split, its health stream
        ("size", int),  # of a channel's inverse transform
        ("skipped", int),  # outputs at the start of that, which have wrapped round
        ("parts", int),  # of 16 outputs, which are kept after those
        ("first_input", int),  # in `Tables.inputs`
        ("first_pick", int),  # in `Tables.picks`
        ("first_part", int),  # in `Scratch.parts`
    ]
)
# One input of a channel's inverse transform: a bin, and the bin of the filter's skirt that decimation folds onto it.
INPUT = np.dtype([("place", np.uint32), ("weight", np.float32), ("alias", np.uint32), ("alias_weight", np.float32)])
NO_ALIAS = 2**32 - 1

# What is noted of each part.
SIGNS = 0
TOTAL = 1  # of the powers
PEAK = 2
NOTES = 3

# A channel that holds nothing at all shows the arithmetic's errors, which are unsteady and would pass for pulses. So
# levels are as if white noise of this share of the segment's power were added: less than 16-bit samples ever have.
_DUST = 1e-10
_DUST_SAMPLES = 64  # from which that power is estimated


class Tables(NamedTuple):
    """How a band is filtered.

    size:    the snapshots in a segment, a power of two. Segments start `advance` apart.
    splits:  whether the offset is removed, and each group ends with a health stream.
    groups:  GROUP.
    inputs:  INPUT, for one channel after another, in the bit-reversed order of its transform.
    picks:   for each output of a health stream, the snapshot of the segment that it is.
    turns:   as `make_turns` gives them.
    """

    size: int
    advance: int
    splits: bool
    groups: np.ndarray
    inputs: np.ndarray
    picks: np.ndarray
    turns: np.ndarray


class Run(NamedTuple):
    """Consecutive segments, which give whole words in every group.

    use:     int64; the antennas to filter.
    gains:   float32, (size, columns); the spur filter at each place of a transform. Column c is for antenna c modulo
             their number, so that a vector can be loaded from any antenna on. With no filter, there is one row of ones.
    offsets: float32, (segments, antennas, 2); the offsets of the last segments, if those hold padding.
    """

    memory: Memory
    segments: int
    use: np.ndarray
    gains: np.ndarray
    offsets: np.ndarray


class Scratch(NamedTuple):
    """One thread's room to work in, on `batch` segments at a time.

    spectrum, channel: points, for a segment's transform and a channel's. They may be one array if the band is whole.
    parts:             float32, (parts, NOTES, columns), with a column for each antenna of each segment.
    addresses:         int64, (WIDTH,).
    offset:            one point.
    """

    batch: int
    spectrum: np.ndarray
    channel: np.ndarray
    parts: np.ndarray
    addresses: np.ndarray
    offset: np.ndarray


class Output(NamedTuple):
    """Where the results go. Each group has rows as in `Signs`, and then room for WIDTH more streams.

    bits, levels: flat. A group's levels begin at its entry in `starts`, and its bits at twice that.
    unusable:     bool, (segments,); set for those that hold a NaN or infinite value, or overflow.
    """

    bits: np.ndarray
    levels: np.ndarray
    starts: np.ndarray
    unusable: np.ndarray


@kernel
def filter_run(tables: Tables, run: Run, scratch: Scratch, out: Output) -> None:
    """Filter a batch of segments after another, and join each batch's parts into words."""
    antennas = len(run.use)
    for first in range(0, run.segments, scratch.batch):
        segments = min(scratch.batch, run.segments - first)
        for column in range(0, segments * antennas, WIDTH):
            _filter_lanes(tables, run, scratch, first * antennas + column, column, out.unusable)
        for number in range(len(tables.groups)):
            group = tables.groups[number]
            row = first * group.parts // PARTS_IN_A_WORD
            start = out.starts[number] + row * group.streams * antennas
            _join_parts(group, scratch.parts, segments, antennas, out, start)


@inline
def _filter_lanes(tables: Tables, run: Run, scratch: Scratch, first: int, column: int, unusable: np.ndarray) -> None:
    """Fill WIDTH columns of the parts. `first` counts the antennas of all earlier segments, and is that of lane 0."""
    memory = run.memory
    antennas = len(run.use)
    lanes = min(WIDTH, run.segments * antennas - first)
    for lane in range(WIDTH):
        segment, antenna = divmod(first + min(lane, lanes - 1), antennas)  # spare lanes repeat the last
        start = memory.address + segment * tables.advance * memory.step
        scratch.addresses[lane] = start + run.use[antenna] * memory.antenna_step
    _transform(memory, scratch, tables.size, tables.turns)

    real, imaginary = get(scratch.spectrum, 0)
    check = (real - real) + (imaginary - imaginary)  # 0, or NaN if any sample was not finite
    dust = splat(np.float32(0))
    if tables.splits:
        _remove_offset(run, scratch, tables.size, first, lanes)
        dust = _rough_power(memory, scratch, tables.size) * _DUST
    for group in tables.groups:
        share = group.size / tables.size
        for channel in range(group.channels):
            _make_channel(tables, run.gains, first % antennas, scratch, group.first_input + channel * group.size, group)
            first_part = group.first_part + channel * group.parts
            check = check + _note_channel(scratch, group, first_part, column, dust * share)
        if tables.splits:
            _note_health(memory, tables.picks, load(run.gains, first % antennas), scratch, group, column)

    store(scratch.offset, 0, check)
    for lane in range(lanes):
        if np.isnan(scratch.offset[lane]):
            unusable[(first + lane) // antennas] = True


@inline
def _transform(memory: Memory, scratch: Scratch, size: int, turns: np.ndarray) -> None:
    """Transform the lanes' segments. The first step takes its inputs straight from the samples."""
    like = memory.like
    addresses = lane_addresses(scratch.addresses)
    quarter = size // 4
    for k in range(quarter):
        # With + for ^, which is the same here, LLVM would keep an address for each lane and quarter, on the stack.
        inputs = (
            gather(like, addresses, k * memory.step),
            gather(like, addresses, (k ^ quarter) * memory.step),
            gather(like, addresses, (k ^ 2 * quarter) * memory.step),
            gather(like, addresses, (k ^ 3 * quarter) * memory.step),
        )
        split_four(scratch.spectrum, k * POINT, quarter * POINT, turns, quarter + k, inputs)
    finish_forward(scratch.spectrum, size, turns)


@inline
def _remove_offset(run: Run, scratch: Scratch, size: int, first: int, lanes: int) -> None:
    """Take each lane's offset out of the spectrum, and leave it in `scratch.offset`.

    A plain mean would take in part of any strong signal, and put that at the centre frequency. This is the mean under a
    Hann window, which is bin 0 less the mean of its two neighbours.
    """
    spectrum = scratch.spectrum
    above = size // 2 * POINT
    below = (size - 1) * POINT
    first_given = (run.segments - len(run.offsets)) * len(run.use)
    for at in range(POINT):
        part, lane = divmod(at, WIDTH)
        offset = (spectrum[at] - np.float32(0.5) * (spectrum[above + at] + spectrum[below + at])) / np.float32(size)
        if lane < lanes and first + lane >= first_given:
            segment, antenna = divmod(first + lane - first_given, len(run.use))
            offset = run.offsets[segment, antenna, part]
        scratch.offset[at] = offset
        spectrum[at] -= offset * np.float32(size)


@inline
def _rough_power(memory: Memory, scratch: Scratch, size: int) -> Any:
    """Estimate the mean power of each lane's segment from a few of its samples."""
    addresses = lane_addresses(scratch.addresses)
    total = splat(np.float32(0))
    for snapshot in range(0, size, size // _DUST_SAMPLES):
        total = total + _power(gather(memory.like, addresses, snapshot * memory.step))
    return total / _DUST_SAMPLES


@inline
def _make_channel(tables: Tables, gains: np.ndarray, antenna: int, scratch: Scratch, first: int, group: Any) -> None:
    """Weight one channel's bins, from entry `first` of the inputs, and transform them back. Lane 0 is `antenna`."""
    size = group.size
    piece = min(size, CACHED)
    second_half = leaf_size(size) - 4  # the bit that is set in the places of the second half of a leaf of eight
    for start in range(0, size, piece):
        for k in range(start, start + piece, 4):
            bins = (
                _weighted(scratch.spectrum, tables.inputs, first + k, gains, antenna),
                _weighted(scratch.spectrum, tables.inputs, first + k + 1, gains, antenna),
                _weighted(scratch.spectrum, tables.inputs, first + k + 2, gains, antenna),
                _weighted(scratch.spectrum, tables.inputs, first + k + 3, gains, antenna),
            )
            if k & second_half:
                inverse_leaf_of_eight(scratch.channel, (k - 4) * POINT, bins)
            else:
                inverse_leaf(scratch.channel, k * POINT, bins)
        continue_inverse(scratch.channel, start, start + piece, size, tables.turns)


@inline
def _weighted(spectrum: np.ndarray, inputs: np.ndarray, number: int, gains: np.ndarray, antenna: int) -> Point:
    """Give one input of a channel's inverse transform."""
    entry = inputs[np.uint64(number)]
    real, imaginary = get(spectrum, entry.place * POINT)
    weight = _with_gain(entry.weight, gains, entry.place, antenna)
    if entry.alias == NO_ALIAS:
        return real * weight, imaginary * weight
    alias_real, alias_imaginary = get(spectrum, entry.alias * POINT)
    alias_weight = _with_gain(entry.alias_weight, gains, entry.alias, antenna)
    return muladd(alias_real, alias_weight, real * weight), muladd(alias_imaginary, alias_weight, imaginary * weight)


@inline
def _with_gain(weight: float, gains: np.ndarray, place: int, antenna: int) -> Any:
    """Give a channel's weight for a bin in every lane, times the spur filter's if there is one."""
    rows, columns = gains.shape
    if rows == 1:
        return splat(weight)
    return load(gains, place * columns + antenna) * weight


@inline
def _note_channel(scratch: Scratch, group: Any, first_part: int, column: int, dust: Any) -> Any:
    """Note the parts of the channel that has just been made, with `dust` added to each power. It gives their sum."""
    zero = splat(np.float32(0))
    whole = zero
    for part in range(group.parts):
        last = (group.skipped + (part + 1) * PART_BITS - 1) * POINT
        signs = zero
        total = zero
        peak = zero
        for back in range(PART_BITS):
            point = get(scratch.channel, last - back * POINT)
            power = _power(point)
            signs = push_signs(signs, point)
            total = total + power
            peak = larger(peak, power)
        _note(scratch.parts, first_part + part, column, signs, total + dust * PART_BITS, peak + dust * LEAST_CREST)
        whole = whole + total
    return whole


@inline
def _note_health(memory: Memory, picks: np.ndarray, gain: Any, scratch: Scratch, group: Any, column: int) -> None:
    """Note the parts of a group's health stream: the signs of some of the samples themselves.

    Within a channel, a stuck antenna and a carrier at the centre look alike. These samples keep as much of the offset
    as the spur filter would leave, whose `gain` at the centre is given. Their level is that of the whole offset.
    """
    addresses = lane_addresses(scratch.addresses)
    offset = get(scratch.offset, 0)
    power = _power(offset)
    notched = splat(np.float32(1)) - gain
    first_part = group.first_part + group.channels * group.parts
    for part in range(group.parts):
        last = group.first_pick + (part + 1) * PART_BITS - 1
        signs = splat(np.float32(0))
        for back in range(PART_BITS):
            real, imaginary = gather(memory.like, addresses, picks[np.uint64(last - back)] * memory.step)
            signs = push_signs(signs, (real - notched * offset[0], imaginary - notched * offset[1]))
        _note(scratch.parts, first_part + part, column, signs, power * PART_BITS, power * LEAST_CREST)


@inline
def _power(point: Point) -> Any:
    real, imaginary = point
    return muladd(real, real, imaginary * imaginary)


@inline
def _note(parts: np.ndarray, part: int, column: int, signs: Any, total: Any, peak: Any) -> None:
    _, _, pitch = parts.shape
    at = part * NOTES * pitch + column
    store(parts, at + SIGNS * pitch, signs)
    store(parts, at + TOTAL * pitch, total)
    store(parts, at + PEAK * pitch, peak)


@inline
def _join_parts(group: Any, parts: np.ndarray, segments: int, antennas: int, out: Output, start: int) -> None:
    """Write a group's words and levels from the parts of some segments, from `start` in the levels on.

    Here the lanes are antennas. Streams are written in order, so what overruns one is put right by the next.
    """
    _, _, pitch = parts.shape
    for word in range(segments * group.parts // PARTS_IN_A_WORD):
        part = word * PARTS_IN_A_WORD
        places = (
            _place(group, part, antennas, pitch),
            _place(group, part + 1, antennas, pitch),
            _place(group, part + 2, antennas, pitch),
            _place(group, part + 3, antennas, pitch),
        )
        for stream in range(group.streams):
            for antenna in range(0, antennas, WIDTH):
                at = (group.first_part + stream * group.parts) * NOTES * pitch + antenna
                to = start + (word * group.streams + stream) * antennas + antenna
                store_words(out.bits, 2 * to, _load_four(parts, at + SIGNS * pitch, places))
                first, second, third, fourth = _load_four(parts, at + TOTAL * pitch, places)
                mean = ((first + second) + (third + fourth)) / WORD_BITS
                first, second, third, fourth = _load_four(parts, at + PEAK * pitch, places)
                store_levels(out.levels, to, mean, larger(larger(first, second), larger(third, fourth)))


@inline
def _place(group: Any, part: int, antennas: int, pitch: int) -> int:
    """Give how far a stream's part lies from its first, where parts are counted on through the segments."""
    segment, within = divmod(part, group.parts)
    return within * NOTES * pitch + segment * antennas


@inline
def _load_four(parts: np.ndarray, at: int, places: tuple[int, int, int, int]) -> Any:
    first, second, third, fourth = places
    return load(parts, at + first), load(parts, at + second), load(parts, at + third), load(parts, at + fourth)
