"""The levels that the comparator takes, against a plain twin."""

import itertools
import os

import numpy as np
import pytest

from streamsense.onebit.comparator import pack
from streamsense.onebit.levels import NO_LEVEL
from streamsense.onebit.ring import make_ring

TYPES = ["u1", "i2", "f4", ">i2", "i1", "u2", "i4", "u4", "f8"]
if "NUMBA_CPU_NAME" in os.environ:  # each type takes seconds to compile again
    del TYPES[4:]


def twin_levels(samples):
    """The codes of finite samples, (words, antennas), worked out in float64 from the words of the format."""
    values = samples[: len(samples) // 64 * 64].astype(float)
    if samples.dtype.kind != "f":
        limits = np.iinfo(samples.dtype)
        if samples.dtype.kind == "u":
            values -= limits.max / 2
        values /= (limits.max - limits.min + 1) / 2
    powers = (values**2).sum(axis=2).reshape(-1, 64, samples.shape[1])
    mean = powers.mean(axis=1)
    octave = np.floor(np.log2(mean))
    power = 8 * (octave + 127) + np.floor(8 * (mean / 2**octave - 1) + 0.5)
    ratio = powers.max(axis=1) / mean
    crest = np.where(ratio <= 1.02, 0, np.maximum(1, np.round(5 * np.log2(ratio))))
    return (32 * power + crest).astype(np.uint16)


def packed_levels(samples, use=None, sizes=(10**9,)):
    use = np.arange(samples.shape[1]) if use is None else np.array(use)
    ring = make_ring(len(use), len(samples), levels=True)
    position = 0
    for size in itertools.cycle(sizes):
        if position >= len(samples):
            return ring.levels[: len(samples) // 64, : len(use)]
        pack(samples[position : position + size], use, ring, position)
        position += size


def planar(samples):
    return np.ascontiguousarray(samples.transpose(1, 0, 2)).transpose(1, 0, 2)


def uneven_noise(dtype, antennas, words=24):
    """Noise whose level changes from word to word and between antennas, with impulses, and clipped at both rails."""
    rng = np.random.default_rng(antennas)
    levels = 10 ** rng.uniform(-2, 0.3, (words, antennas, 1))
    values = rng.standard_normal((64 * words, antennas, 2)) * levels.repeat(64, axis=0)
    values[rng.integers(0, len(values), 8)] *= 30
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    scaled = (values + 1) / 2 * (limits.max - limits.min) + limits.min
    return scaled.round().clip(limits.min, limits.max).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
def test_levels_are_exact_for_any_type_layout_antennas_and_blocks(dtype):
    for antennas in 2, 3, 4, 5, 8, 13:
        samples = uneven_noise(dtype, antennas)
        expected = twin_levels(samples)
        choices = list(range(antennas)), [antennas - 1, 0], [0, 1]
        cuts = [10**9], [63], [1, 200, 64, 7]
        for laid_out, use, sizes in itertools.product((samples, planar(samples)), choices, cuts):
            assert np.array_equal(packed_levels(laid_out, use, sizes), expected[:, use])


@pytest.mark.parametrize("antennas", [2, 4, 5])
def test_a_level_on_the_edge_of_two_codes_is_exactly_the_same_however_it_is_read(antennas):
    values = np.random.default_rng(1).standard_normal((300, 64, antennas, 2))
    mean = (values**2).sum(axis=3, keepdims=True).mean(axis=1, keepdims=True)
    samples = (values * np.sqrt((1 + 1 / 16) / mean)).reshape(-1, antennas, 2).astype(np.float32)

    whole = packed_levels(samples)

    assert len(np.unique(whole >> 5)) == 2  # only the rounding of the sum decides between them
    assert np.array_equal(packed_levels(samples, sizes=[37]), whole)
    assert np.array_equal(packed_levels(planar(samples)), whole)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_of_any_scale_have_levels(scale, dtype):
    samples = (uneven_noise("f8", 4) * scale).astype(dtype)
    assert np.array_equal(packed_levels(samples), twin_levels(samples))


@pytest.mark.parametrize("sizes", [[10**9], [50]])
@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_costs_only_its_own_word(value, sizes):
    samples = uneven_noise("f4", 4)
    expected = twin_levels(samples)
    samples[3 * 64 + 2, 1, 1] = value
    expected[3, 1] = NO_LEVEL
    assert np.array_equal(packed_levels(samples, sizes=sizes), expected)


@pytest.mark.parametrize("sizes", [[10**9], [50]])
def test_zeros_have_no_level_and_a_power_that_overflows_has_the_largest(sizes):
    samples = uneven_noise("f4", 4)
    samples[:64, 0] = 0
    samples[5, 1] = 1e30
    samples[:10, 2] = 1e19
    zeros, one_overflows, sum_overflows, _ = packed_levels(samples, sizes=sizes)[0]
    assert zeros == NO_LEVEL
    assert one_overflows >> 5 == sum_overflows >> 5 == 0x7F7
    assert one_overflows & 31
    assert sum_overflows & 31


@pytest.mark.parametrize(
    ("dtype", "values"),
    [("u1", [0, 255]), ("u1", [127, 128]), ("i1", [-128, 127]), ("i2", [-32768, 32767]), ("f4", [-0.3, 0.3])],
)
def test_one_bit_samples_are_flat(dtype, values):
    samples = np.random.default_rng(2).choice(values, (6400, 4, 2)).astype(dtype)
    levels = packed_levels(samples)
    assert np.array_equal(levels, twin_levels(samples))
    assert not (levels & 31).any()
