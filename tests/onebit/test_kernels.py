"""The kernels against their plain twin. tests/onebit/test_processors.py runs this file for other processors."""

import ctypes
import mmap
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import twin
from streamsense.blocks import Block, Tuning
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings

TYPES = ["u1", "i2", "f4", ">i2", ">f4", "i1", "u2", "i4", "u4", "f8"]
if "NUMBA_CPU_NAME" in os.environ:  # each type takes a second to compile again
    del TYPES[5:]


def decide(samples, sizes=(10**9,), **options):
    """The decisions with every window's own kappa. tests/onebit/test_gate.py compares the gate with them."""
    chosen = Settings.parse(options)
    setup = replace(resolve(chosen, samples.shape[1], Tuning()), study_colour=True)
    pipeline = Pipeline(chosen, samples.shape[1], Tuning(), setup)
    batches, at = [], 0
    while at < len(samples):
        for size in sizes:
            batches += pipeline.feed(Block(samples[at : at + size], min(at, len(samples))))
            at += size
    return Decisions(batches)


@st.composite
def jobs(draw):
    """Samples with many values at and next to the comparator's level, and settings for them."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    antennas, dtype = draw(st.integers(2, 9) | st.integers(2, 64)), np.dtype(draw(st.sampled_from(TYPES)))
    window = draw(st.integers(16, 200) | st.integers(16, 5000) | st.sampled_from([64, 1024, 1536, 2048]))
    hop = draw(st.integers(1, 2 * window) | st.integers(1, window // 4) | st.just(window))
    shape = (window + draw(st.integers(0, 12 * hop)), antennas, 2)
    if dtype.kind == "f":
        values = [-np.finfo(dtype).max, -1, -np.finfo(dtype).smallest_subnormal, -0.0, 0.0, 3.5]
    else:
        middle = 0 if dtype.kind == "i" else np.iinfo(dtype).max // 2 + 1
        values = [np.iinfo(dtype).min, middle - 2, middle - 1, middle, middle + 1, np.iinfo(dtype).max]
    samples = np.array(values, dtype)[rng.integers(0, 6, shape)]
    layout = draw(st.sampled_from(["interleaved", "planar", "reversed", "sparse"]))
    if layout == "planar":
        samples = np.ascontiguousarray(samples.transpose(1, 0, 2)).transpose(1, 0, 2)
    elif layout != "interleaved":
        samples = samples[::-1, ::-1] if layout == "reversed" else samples.repeat(2, axis=0)[::2]
    use = rng.permutation(antennas)[: draw(st.integers(2, antennas))].tolist() if draw(st.booleans()) else None
    sizes = draw(st.lists(st.integers(1, 3000), max_size=4))
    return samples, [*sizes, draw(st.integers(100, 20000))], {"window": window, "hop": hop, "use_antennas": use}


def twin_windows(samples, options):
    return twin.windows(twin.signs(samples)[options["use_antennas"] or slice(None)], options["window"], options["hop"])


@settings(max_examples=250)
@given(jobs())
def test_the_white_statistic_is_exact_for_any_shape_type_and_blocks(job):
    samples, sizes, options = job
    found = decide(samples, sizes, noise="white", **options)
    assert found.statistic.tolist() == [twin.white(y) for y in twin_windows(samples, options)]
    assert found.sample.tolist() == [k * options["hop"] for k in range(len(found))]


@pytest.mark.parametrize("dtype", TYPES)
def test_the_signs_are_exact_for_each_way_of_reading_interleaved_snapshots(dtype):
    rng = np.random.default_rng(2)
    middle = 2 ** (8 * np.dtype(dtype).itemsize - 1) if np.dtype(dtype).kind == "u" else 0
    for antennas in 2, 3, 4, 5, 8, 9:
        samples = (middle + rng.integers(-9, 9, (400, antennas, 2))).astype(dtype)
        found = decide(samples, noise="white", window=100)
        assert found.statistic.tolist() == [twin.white(y) for y in twin.windows(twin.signs(samples), 100, 100)]


@settings(max_examples=150)
@given(jobs(), st.sampled_from([0.3, 0.02]), st.integers(1, 9), st.floats(0, 0.7), st.floats(0, 0.5))
def test_the_measured_statistic_is_exact_for_any_shape_colour_and_offset(job, pfa, smoothing, offset, common):
    (shaped, sizes, options), rng = job, np.random.default_rng(0)
    samples = rng.standard_normal(shaped.shape) + common * rng.standard_normal((len(shaped), 1, 2))
    turning = np.exp(1j * np.arange(smoothing))[:, None] / smoothing**0.5  # colour that is not symmetric
    coloured = signal.convolve(samples.view(complex)[..., 0], turning, "same")[..., None].view(float)
    samples = (coloured + rng.uniform(-offset, offset, shaped.shape[1:])).astype(np.float32)
    found = decide(samples, sizes, pfa=pfa, **options)
    for k, y in enumerate(twin_windows(samples, options)):
        if y.var(axis=1).min() < 1 + 1e-9:
            assert (found.verdict[k], found.reason[k]) == ("unknown", "bad_antenna")
            continue
        verdict, statistic, threshold = twin.measured(y, pfa)
        assert found.verdict[k] == verdict
        assert found.statistic[k] == pytest.approx(statistic, rel=1e-9, abs=1e-9, nan_ok=True)
        assert found.threshold[k] == pytest.approx(threshold, rel=1e-4)


@pytest.mark.parametrize(("antennas", "window", "hop"), [(64, 1000, 333), (3, 70001, 9999), (4, 300, 40001)])
def test_a_sliding_window_has_not_drifted_after_many_turns_of_the_ring(antennas, window, hop):
    samples = np.random.default_rng(1).integers(-9, 9, (2**23 // antennas, antennas, 2), np.int8)
    found = decide(samples, [77777], window=window, hop=hop, noise="white")
    measured = decide(samples, [77777], window=window, hop=hop)
    assert len(found) == (len(samples) - window) // hop + 1
    for k in range(len(found) - 1, 0, -len(found) // 15):
        y = twin.signs(samples[k * hop :][:window])
        assert found.statistic[k] == twin.white(y)
        assert measured.statistic[k] == pytest.approx(twin.measured(y, 1e-3)[1], rel=1e-9)


def test_the_longest_window_does_not_overflow():
    window = 2**24
    assert decide(np.ones((window, 3, 2), np.int8), window=window, noise="white").statistic.tolist() == [6.0 * window]


@settings(max_examples=60)
@given(jobs(), st.sampled_from([np.nan, -np.nan, np.inf, -np.inf]), st.sampled_from(["f4", "f8"]), st.data())
def test_exactly_the_windows_with_a_value_that_is_not_finite_are_unknown(job, value, dtype, data):
    samples, sizes, options = job
    samples = np.ones_like(samples, dtype)
    at, antenna, part = (data.draw(st.integers(0, size - 1)) for size in samples.shape)
    samples[at, antenna, part] = value
    found = decide(samples, sizes, noise="white", **options)
    used = antenna in (options["use_antennas"] or [antenna])
    spoilt = used & (found.sample <= at) & (at < found.sample + options["window"])
    assert found.reason.tolist() == np.where(spoilt, "bad_samples", None).tolist()
    assert np.array_equal(np.isnan(found.statistic), spoilt)
    assert np.array_equal(found.occupied, ~spoilt)


@pytest.mark.parametrize("antennas", [2, 3, 5, 8])
def test_nothing_is_read_past_the_end_of_a_block(antennas):
    memory = np.frombuffer(mmap.mmap(-1, 2**17), np.uint8)
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory[2**16 :].ctypes.data), 2**16, 0) == 0
    samples = memory[2**16 - 256 * antennas * 8 : 2**16].view(np.float32).reshape(256, antennas, 2)
    samples[:] = np.random.default_rng(0).standard_normal((256, 1, 2))
    assert decide(samples, window=128, noise="white").occupied.tolist() == [True, True]
