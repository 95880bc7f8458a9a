"""Lays a band's filters out as the tables that the overlap-save kernel reads."""

import functools
import math

import numpy as np

from streamsense.onebit.lane_bits import PART_BITS
from streamsense.onebit.lane_fft import WIDTH, make_turns, reversed_bits
from streamsense.onebit.overlap_save import GROUP, INPUT, NO_ALIAS, Tables
from streamsense.onebit.ring import aligned_zeros
from streamsense.pipeline.channels import Channel
from streamsense.pipeline.front.filters import Groups, Window, reach_of, segment_size, spur_response, window_for
from streamsense.pipeline.front.segments import health_picks

_WHOLE_BAND = Channel(0, None, None)

_turns = functools.lru_cache(maxsize=2)(make_turns)


def make_tables(groups: Groups, has_spur_filter: bool) -> Tables:
    """Make the tables for channels whose decimations are powers of two. Those of the last few bands are kept."""
    bare = tuple(
        tuple(Channel(0, None, None, (), channel.low, channel.high, channel.decimation) for channel in group)
        for group in groups
    )
    return _make_tables(bare, has_spur_filter)


@functools.lru_cache(maxsize=4)
def _make_tables(groups: Groups, has_spur_filter: bool) -> Tables:
    splits = bool(groups)
    reach = reach_of(groups, has_spur_filter)
    size = segment_size(reach)
    groups = groups or [[_WHOLE_BAND]]
    window = window_for(groups)
    advance = _advance(size, reach, max(group[0].decimation for group in groups))
    places = reversed_bits(size)

    rows = np.zeros(len(groups), GROUP)
    inputs = np.zeros(sum(size // channel.decimation for group in groups for channel in group), INPUT)
    picks: list[np.ndarray] = []
    first_input = 0
    first_part = 0
    for row, group in zip(rows, groups, strict=True):
        decimation = group[0].decimation
        row["channels"] = len(group)
        row["streams"] = len(group) + 1 if splits else len(group)
        row["size"] = size // decimation
        row["skipped"] = reach // 2 // decimation
        row["parts"] = advance // decimation // PART_BITS
        row["first_input"] = first_input
        row["first_pick"] = sum(map(len, picks))
        row["first_part"] = first_part
        for channel in group:
            _fill_inputs(inputs[first_input : first_input + row["size"]], channel, window, places, advance)
            first_input += row["size"]
        picks.append(reach // 2 + health_picks(advance // decimation, decimation))
        first_part += row["streams"] * row["parts"]
    return Tables(size, advance, splits, rows, inputs, np.concatenate(picks), _turns(size))


def _advance(size: int, reach: int, slowest: int) -> int:
    """Give the snapshots between segments: whole parts of the slowest channel, and whole 16ths of a segment."""
    step = max(PART_BITS * slowest, size // 16)
    return (size - reach) // step * step


def _fill_inputs(inputs: np.ndarray, channel: Channel, window: Window, places: np.ndarray, advance: int) -> None:
    """Say which bins make one channel, and with what weights.

    The bin that becomes the channel's frequency 0 is the nearest to its centre that turns by whole cycles between
    segments, so that the channel's phase runs on from one to the next.
    """
    size = len(places)
    count = len(inputs)
    centre = (channel.low + channel.high) / 2 * size
    step = size // math.gcd(size, advance)
    zero = round(centre / step) * step
    lowest = round(centre) - count // 2
    bins = lowest + (zero + reversed_bits(count) - lowest) % count
    inputs["place"] = places[bins % size]
    inputs["weight"] = window.response(bins / size, channel.low, channel.high) / size
    inputs["place"][inputs["weight"] == 0] = 0  # any bin will do there, and one alone stays in the cache
    inputs["alias"] = NO_ALIAS
    if count < size:
        aliases = np.where(bins < centre, bins + count, bins - count)
        weights = window.response(aliases / size, channel.low, channel.high) / size
        inputs["alias"][weights > 0] = places[aliases[weights > 0] % size]
        inputs["alias_weight"] = weights


def lane_gains(gains: np.ndarray | None, antennas: int, size: int) -> np.ndarray:
    """Lay a spur filter out as `Run.gains`.

    gains: the amplitudes wanted, (antennas, BINS), or None for no filter.
    """
    columns = WIDTH + antennas - math.gcd(WIDTH, antennas)  # lane 0 is only ever a multiple of that divisor
    if gains is None:
        return np.ones((1, columns), np.float32)
    table = aligned_floats(size * columns).reshape(size, columns)
    bins = reversed_bits(size)
    for antenna in range(antennas):
        table[:, antenna::antennas] = spur_response(gains[antenna], size)[bins, None]
    return table


def aligned_floats(count: int) -> np.ndarray:
    """Make an even number of float32 zeros that start on a cache line."""
    return aligned_zeros((count // 2,)).view(np.float32)
