import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import signal

from streamsense.blocks import Block, Tuning, from_complex
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.pipeline.spectra.excerpts import AVERAGES, Excerpt, Excerpts
from streamsense.pipeline.spectra.welch import NOISE_COHERENCE, coherence_limit, measure
from streamsense.settings import Settings
from streamsense_sim.source import simulate

TUNING = Tuning(1e6, 433.92e6)


def setup_of(antennas, tuning=TUNING, **options):
    return resolve(Settings.parse(options), antennas, tuning, None)


def noise(antennas, snapshots, seed=1):
    i, q = np.random.default_rng(seed).standard_normal((2, antennas, snapshots))
    return i + 1j * q


def measured(samples, health=None):
    """The spectrum of samples that are one whole excerpt."""
    excerpt = Excerpt(setup_of(samples.shape[1]), len(samples) // AVERAGES, 0, None, None, 0, [samples])
    return measure(excerpt, health or {})


def scene(keys):
    return simulate(f"sim:{keys}", Settings())[0].samples(0, 512 * AVERAGES)


def excerpts_of(blocks, turn):
    """The excerpts that a pipeline's watch takes from the blocks."""
    taken = []
    pipeline = Pipeline(Settings.parse({"noise": "white"}), blocks[0].antennas, blocks[0].tuning)
    pipeline.watch = Excerpts(lambda setup: turn, taken.append).add
    for block in blocks:
        pipeline.feed(block)
    return taken


@pytest.mark.filterwarnings("ignore:Input data is complex")
@pytest.mark.parametrize("antennas", [2, 5, 17])
def test_level_and_coherence_are_those_of_scipy(antennas):
    bins = 64
    shared = signal.lfilter([1, 0.9j], 1, noise(1, bins * AVERAGES, seed=2))
    x = (noise(antennas, bins * AVERAGES) + shared) * np.linspace(0.01, 0.2, antennas)[:, None]
    x -= x.mean(axis=1, keepdims=True)
    method = {"window": "hann", "nperseg": bins, "noverlap": 0, "detrend": False}
    _, density = signal.welch(x, return_onesided=False, **method)
    pairs = [signal.coherence(one, other, **method)[1] for one, other in combinations(x, 2)]

    found = measured(from_complex(x + (0.3 - 0.1j)))

    assert found.power == pytest.approx(np.fft.fftshift(density.mean(axis=0)) / bins, rel=1e-4)  # float32's rounding
    assert found.coherence == pytest.approx(np.fft.fftshift(np.mean(pairs, axis=0)), abs=1e-4)


@pytest.mark.parametrize(("dtype", "scale", "middle"), [("u1", 128, 128), ("i2", 32768, 0), (">i2", 32768, 0)])
def test_a_tone_of_half_full_scale_adds_up_to_a_quarter_at_its_frequency(dtype, scale, middle):
    tone = 0.5 * np.exp(2j * np.pi * 0.2 * np.arange(64 * AVERAGES))
    found = measured(np.round(from_complex(tone[None]) * scale + middle).astype(dtype))

    assert found.power.sum() == pytest.approx(0.25, rel=2 / 64)  # a step of the coarsest type
    assert found.power.argmax() == round((0.2 + 0.5) * 64)
    assert (found.coherence, found.one_bit) == (None, False)


@pytest.mark.parametrize("antennas", [2, 4])
def test_noise_alone_has_the_mean_coherence_and_the_limit_that_are_stated(antennas):
    # Neighbouring bins share a Hann taper's noise, so only every third counts.
    runs = [measured(from_complex(noise(antennas, 4096 * AVERAGES, seed))).coherence[::3] for seed in range(12)]
    values = np.concatenate(runs)

    assert abs(values.mean() - NOISE_COHERENCE) < 4 * values.std() / math.sqrt(len(values))
    expected = len(values) / 1000
    assert abs((values > coherence_limit(antennas)).sum() - expected) < 3.5 * math.sqrt(expected)


@pytest.mark.parametrize(
    "keys", ["snr=0,duty=1,signal=tone,fading=equal,signal_at=125k", "snr=off,spur=0,spur_at=125k"]
)
def test_a_transmitter_or_a_shared_spur_is_coherent(keys):
    found = measured(scene(keys))

    assert found.power.argmax() == found.coherence.argmax() == 256 + 64
    assert found.coherence.max() > 0.95  # 25 dB over the noise in its bin


def test_an_antennas_own_spur_and_its_offset_are_not_coherent():
    found = measured(scene("snr=off,own_spurs=0,offset=3"))

    assert found.power.max() > 30 * np.median(found.power)
    assert found.power[256] < 2 * np.median(found.power)
    assert found.coherence.max() < 2 * coherence_limit(4)


def test_signs_have_a_relative_level_and_still_show_a_transmitter():
    found = measured(scene("onebit=1,snr=-5,duty=1,signal=tone,fading=equal,signal_at=125k"))

    assert (found.one_bit, found.power.sum()) == (True, pytest.approx(1))
    assert found.coherence.argmax() == 256 + 64


def test_antennas_that_are_excluded_dead_filled_or_not_finite_are_left_out():
    x = noise(7, 64 * AVERAGES)
    x[1] = x[0]
    x[2] = 0
    x[3, 700:900] = -1 - 1j
    x[4, 5] = np.nan
    x[5, 9] = 1e200

    found = measured(from_complex(x), {0: "suspect", 1: "excluded"})

    assert found.antennas == (0, 6)
    assert found.coherence == pytest.approx(measured(from_complex(x[[0, 6]])).coherence)
    assert measured(from_complex(x[2:6])) is None


def test_each_turn_has_one_excerpt_whatever_the_blocks():
    samples = from_complex(noise(2, 200_000)).astype(np.float32)
    starts = []
    for size in 999, 200_000:
        blocks = [Block(samples[first : first + size], first, TUNING) for first in range(0, len(samples), size)]
        taken = excerpts_of(blocks, turn=40_000)
        starts.append([excerpt.first for excerpt in taken])
        for excerpt in taken:
            assert np.array_equal(np.concatenate(excerpt.pieces), samples[excerpt.first : excerpt.stop])

    assert starts[0] == starts[1]
    assert [start // 40_000 for start in starts[0]] == [0, 1, 2, 3, 4]


def test_an_excerpt_spans_no_gap_and_no_retune_even_if_the_source_marks_neither():
    samples = from_complex(noise(2, 20_000)).astype(np.float32)
    other = replace(TUNING, frequency=868e6)
    blocks = [
        Block(samples[:9000], 0, TUNING),
        Block(samples, 9001, TUNING),
        Block(samples[:9000], 29_001, other),
        Block(samples, 38_001, TUNING),
    ]

    taken = excerpts_of(blocks, turn=16_384)

    assert [(excerpt.first, excerpt.gap) for excerpt in taken] == [(9001, "lost_samples"), (38_001, "retune")]


def test_only_the_antennas_in_use_are_copied_and_the_source_may_use_its_memory_again():
    samples = from_complex(noise(4, 2048))
    expected = samples[:, [1, 3]]
    taken = []
    Excerpts(lambda setup: 2048, taken.append).add(Block(samples, 0, TUNING), setup_of(4, use_antennas="1,3"), None)
    samples[:] = 0

    assert np.array_equal(taken[0].pieces[0], expected)


def test_a_scan_that_keeps_in_step_with_the_turns_still_has_every_band_seen():
    dwell = 10_000
    setups = [replace(setup_of(2, Tuning(1e6, 1e8 * (band + 1))), dwell=dwell / 1e6) for band in range(4)]
    samples = np.zeros((dwell, 2, 2), np.int8)
    taken = []
    excerpts = Excerpts(lambda setup: 4 * dwell, taken.append)
    for visit in range(4 * 8):
        setup = setups[visit % 4]
        excerpts.add(Block(samples, visit * dwell, setup.tuning), setup, "retune")

    assert {excerpt.setup for excerpt in taken} == set(setups)
    assert len(taken) <= 8
