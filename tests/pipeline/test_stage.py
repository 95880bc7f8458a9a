"""The front end's filters against a plain twin: filter, mix, filter and decimate, in double precision."""

import numpy as np
import pytest
from scipy import optimize, signal

from streamsense.blocks import Tuning
from streamsense.pipeline.channels import Channel, split
from streamsense.pipeline.front import transforms
from streamsense.pipeline.front.filters import reach_of
from streamsense.pipeline.front.stage import Stage
from streamsense.pipeline.front.tables import make_tables


def equal(count):
    return [split(Tuning(), count, ())]


def ranges(*groups):
    """Each group is a decimation and then pairs of edges."""
    return [[Channel(0, None, None, (), *edges, decimation) for edges in pairs] for decimation, *pairs in groups]


PLAN = ranges((1, (-0.45, 0.1)), (4, (0.1, 0.3371), (0.2, 0.33)), (16, (0.3371, 0.3871)))
LAYOUTS = {"whole": [], "2": equal(2), "16": equal(16), "128": equal(128), "5": equal(5), "12": equal(12), "plan": PLAN}


def notches(antennas):
    gains = np.ones((antennas, 1024))
    for antenna in range(antennas):
        gains[antenna, 100 + 37 * antenna : 104 + 37 * antenna] = 0.03
    return gains


def as_samples(x, dtype="f4"):
    """Turn complex values with a full scale of 1, (antennas, snapshots), into interleaved samples."""
    values = np.stack([x.real.T, x.imag.T], axis=2)
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return np.ascontiguousarray(values, dtype)
    scale = 2.0 ** (8 * dtype.itemsize - 1)
    middle = scale - 0.5 if dtype.kind == "u" else 0
    return np.ascontiguousarray((values * scale + middle).round(), dtype)


def as_values(samples):
    scale = 1 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)
    middle = scale - 0.5 if samples.dtype.kind == "u" else 0
    return ((samples.astype(float) - middle) / scale @ [1, 1j]).T


def noise(antennas, snapshots, size=0.1):
    return size * np.random.default_rng(0).standard_normal((antennas, snapshots, 2)) @ [1, 1j]


def through(groups, gains, samples, size=10**9, use=None, rate=None):
    """Give, for each group, its signs as -1 and 1 or NaN, (outputs, streams, 2), and its levels, (words, streams)."""
    stage = Stage(groups, gains, np.arange(samples.shape[1]) if use is None else np.array(use), rate)
    pieces = [piece for at in range(0, len(samples), size) for piece in stage.push(samples[at : at + size])]
    pieces += stage.finish()
    results = []
    for group in zip(*pieces, strict=True):
        signs = np.concatenate([np.asarray(each) for each in group])
        results.append((signs, np.concatenate([each.levels[: len(each) // 64] for each in group])))
    return results


def powers(codes):
    power = codes.astype(int) >> 5
    return 2.0 ** (power // 8 - 127) * (1 + power % 8 / 8)


def assert_same(results, expected):
    for (signs, levels), (expected_signs, expected_levels) in zip(results, expected, strict=True):
        assert np.array_equal(signs, expected_signs, equal_nan=True)
        assert np.array_equal(levels, expected_levels)


def plain_taps(groups, width):
    """A Kaiser filter that is 3 dB down at the channel's edges."""
    narrowest = min(channel.high - channel.low for group in groups for channel in group)
    length, beta = (round(108 / narrowest), 7.5) if groups is PLAN else (round(16 / width), 10.5)
    times = np.arange(length + 1) - length / 2

    def taps(cutoff):
        return signal.firwin(length + 1, cutoff, window=("kaiser", beta), fs=1)

    def excess(cutoff):
        return taps(cutoff) @ np.cos(np.pi * width * times) - 0.5**0.5

    return taps(optimize.brentq(excess, width / 2, width / 2 + 2 / length))


def plain_channel(x, groups, gains, channel):
    """Give one channel's outputs, (antennas, outputs), but for a turn at a steady pace that all antennas share."""
    if gains is not None:
        taps = np.fft.fftshift(np.fft.ifft(gains), axes=1) * signal.get_window("hann", 1024)
        x = signal.fftconvolve(x, taps[:, 1:], "same", axes=1)
    reach = reach_of(groups, gains is not None)
    if groups:
        taps = plain_taps(groups, channel.high - channel.low)
        turn = np.exp(1j * np.pi * (channel.low + channel.high) * (np.arange(len(taps)) - len(taps) // 2))
        x = signal.fftconvolve(x, (taps * turn)[None], "same", axes=1)
    return x[:, reach // 2 : x.shape[1] - reach // 2 + 1 : channel.decimation]


def turned_as_the_stage_does(y, groups, gains, channel):
    """Mix a channel down. The stage's mixer is at phase 0 at its first tap, or at the stretch's first sample."""
    centre = (channel.low + channel.high) / 2
    step = channel.decimation
    if step.bit_count() > 1:  # the polyphase bank leaves every other output of an even K negated
        return y * np.exp(-2j * np.pi * centre * 8 * step)
    tables = make_tables(groups, gains is not None)
    grid = np.gcd(tables.size, tables.advance)
    times = reach_of(groups, gains is not None) // 2 + step * np.arange(y.shape[1])
    return y * np.exp(-2j * np.pi * round(centre * grid) / grid * times)


def assert_like_the_twin(groups, gains, samples):
    x = as_values(samples)
    antennas = len(x)
    for group, (signs, levels) in zip(groups or equal(1), through(groups, gains, samples), strict=True):
        for place in {0, len(group) // 2, len(group) - 1}:
            channel = group[place]
            y = plain_channel(x, groups, gains, channel)
            assert 0 <= y.shape[1] - len(signs) <= (16 if groups is PLAN else 0)
            y = turned_as_the_stage_does(y[:, : len(signs)], groups, gains, channel)
            streams = slice(place * antennas, (place + 1) * antennas)
            expected = np.stack([y.real.T, y.imag.T], axis=2)
            clear = abs(expected) > 0.01 * expected.std()  # of the ripple, and of what is taken for an offset
            last = slice(-1024 // channel.decimation, None)  # whose offset may be measured from few samples
            clear[last] = abs(expected[last]) > 0.2 * expected.std()
            assert np.array_equal(signs[:, streams][clear], np.sign(expected[clear]))

            by_word = abs(y[:, : 64 * len(levels)].T.reshape(-1, 64, antennas)) ** 2
            assert abs(10 * np.log10(powers(levels[:, streams]) / by_word.mean(axis=1))).max() < 0.3
            crests = 5 * np.log2(by_word.max(axis=1) / by_word.mean(axis=1))
            assert abs((levels[:, streams] & 31) - crests).max() < 0.6


def without_the_centre(x):
    """Leave nothing near the centre, so that all that the stage removes there is the offset."""
    spectra = np.fft.fft(x)
    spectra[:, abs(np.fft.fftfreq(x.shape[1])) < 0.003] = 0
    return np.fft.ifft(spectra)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_signs_and_levels_are_exactly_the_twins(layout):
    groups = LAYOUTS[layout]
    samples = as_samples(without_the_centre(noise(3, 30_011)), "i2")
    assert_like_the_twin(groups, notches(3), samples)
    if groups:
        assert_like_the_twin(groups, None, samples)


@pytest.mark.parametrize("antennas", [2, 4, 5, 9, 17])
def test_any_number_of_antennas_shares_the_lanes(antennas):
    assert_like_the_twin(equal(4), notches(antennas), as_samples(without_the_centre(noise(antennas, 14_000)), "i2"))


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f8"])
def test_every_type_and_layout_gives_what_its_values_do(dtype):
    samples = as_samples(noise(4, 20_000), dtype)
    planar = np.ascontiguousarray(samples.transpose(1, 0, 2)).transpose(1, 0, 2)
    expected = through(equal(8), notches(2), as_samples(as_values(samples)[[3, 1]]))
    assert_same(through(equal(8), notches(2), samples, use=[3, 1]), expected)
    assert_same(through(equal(8), notches(2), planar, 7001, use=[3, 1]), expected)


def test_a_stretch_may_change_its_type():
    samples = as_samples(noise(2, 20_000), "i2")
    stage = Stage(equal(4), None, np.arange(2))
    blocks = samples[:5000], as_samples(as_values(samples[5000:9000])), samples[9000:]
    pieces = [*(piece for block in blocks for piece in stage.push(block)), *stage.finish()]
    [(expected, _)] = through(equal(4), None, samples)
    assert np.array_equal(np.concatenate([np.asarray(signs) for [signs] in pieces]), expected)


@pytest.mark.parametrize("layout", ["whole", "16", "5", "plan"])
def test_results_depend_on_neither_blocks_nor_threads_nor_the_wait(layout, monkeypatch):
    groups = LAYOUTS[layout]
    samples = as_samples(noise(3, 150_001) + 0.05, "i2")
    monkeypatch.setattr(transforms, "usable_threads", lambda: 1)
    expected = through(groups, notches(3), samples)
    for size, rate in (997, None), (4096, 1e6), (30_001, 3e7), (70_000, None):
        assert_same(through(groups, notches(3), samples, size, rate=rate), expected)
    monkeypatch.setattr(transforms, "usable_threads", lambda: 3)
    assert_same(through(groups, notches(3), samples), expected)


@pytest.mark.parametrize("layout", ["whole", "16", "5", "plan"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_sample_that_is_not_finite_makes_unusable_all_that_it_reaches(layout, value):
    groups = LAYOUTS[layout]
    samples = as_samples(noise(3, 80_000))
    clean = through(groups, notches(3), samples)
    samples[40_000, 1, 1] = value
    reach = reach_of(groups, True)
    results = through(groups, notches(3), samples)
    for group, (signs, _), (expected, _) in zip(groups or equal(1), results, clean, strict=True):
        distance = abs(reach // 2 + group[0].decimation * np.arange(len(signs)) - 40_000)
        unusable = np.isnan(signs[:, 0, 0])
        assert unusable[distance < reach // 2].all()
        assert not unusable[distance > 16_384].any()
        assert np.array_equal(signs[~unusable], expected[~unusable])


@pytest.mark.parametrize("layout", ["16", "5", "plan"])
def test_the_offset_leaves_the_channels_and_is_the_health_streams_level_even_under_a_notch(layout):
    groups = LAYOUTS[layout]
    gains = np.ones((2, 1024))
    gains[1, [-2, -1, 0, 1, 2]] = 1e-3
    x = noise(2, 30_000, 0.01)
    plain = through(groups, gains, as_samples(x))
    offset = through(groups, gains, as_samples(x + 0.06 - 0.08j))
    for (signs, levels), (expected, _) in zip(offset, plain, strict=True):
        assert np.mean(signs[:, :-2] != expected[:, :-2]) < 1e-4
        assert abs(10 * np.log10(powers(levels[:, -2:])) + 20).max() < 0.5
        assert (signs[:, -2] == [1, -1]).all()  # this antenna looks stuck, as it would without channels
        assert abs(signs[:, -1].mean(axis=0)).max() < 5 / len(signs) ** 0.5


@pytest.mark.parametrize(("layout", "border"), [("16", 3 / 16), ("5", 0.1), ("12", -0.25), ("plan", 0.3371)])
def test_a_tone_near_a_border_loses_at_most_3_db_in_the_channel_that_it_is_in(layout, border):
    groups = LAYOUTS[layout]
    for frequency in border + np.array([-0.02, -0.004, -0.0002, 0, 0.0002, 0.004, 0.02]):
        samples = as_samples(np.exp(2j * np.pi * frequency * np.arange(9000))[None].repeat(2, axis=0))
        for group, (_, levels) in zip(groups, through(groups, None, samples), strict=True):
            for place, channel in enumerate(group):
                if channel.low - 1e-9 <= frequency <= channel.high + 1e-9:
                    assert 0.48 < powers(levels[:, 2 * place]).mean() < 1.01


def test_a_signal_that_fills_95_percent_of_a_range_is_80_db_down_in_the_next_of_any_width():
    spectra = np.fft.fft(noise(2, 2**16))
    spectra[:, abs(np.fft.fftfreq(2**16) - 0.3621) > 0.95 * 0.025] = 0
    _, (_, wide), (_, narrow) = through(PLAN, None, as_samples(np.fft.ifft(spectra)))
    assert powers(wide[:, 0]).mean() < 1e-8 * powers(narrow[:, 0]).mean()
