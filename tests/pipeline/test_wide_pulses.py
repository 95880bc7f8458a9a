"""A pulse that is spread over the channels of a split band, on scenes that are made here with plain NumPy."""

import numpy as np
import pytest
from scipy import signal

import streamsense

WINDOW = 256
WORD = 64


def gaussian(rng, *shape):
    i, q = rng.standard_normal((2, *shape), np.float32)
    return (i + 1j * q) / np.float32(np.sqrt(2))


def scene(channels, seed, antennas=2):
    """Noise of unit power, a place in its fourth window, and the generator to go on with."""
    rng = np.random.default_rng(seed)
    span = channels * WINDOW
    return gaussian(rng, antennas, 6 * span + 30_000), 3 * span + int(rng.integers(span)), rng


def add_packet(samples, start, rng, length=100, snr=15):
    samples[:, start : start + length] += 10 ** (snr / 20) * gaussian(rng, length)


def detector(samples, channels, **options):
    return streamsense.Detector(len(samples), **{"window": WINDOW, "pfa": 1e-9, "channels": channels} | options)


def not_idle(samples, channels, **options):
    decisions = detector(samples, channels, **options).feed(samples)
    return set(decisions.channel[~decisions.idle].tolist())


@pytest.mark.parametrize("channels", [4, 6, 8, 16])
@pytest.mark.parametrize("seed", range(4))
def test_a_short_packet_that_fills_the_band_ends_idle_in_every_channel(channels, seed):
    samples, start, rng = scene(channels, seed)
    assert not_idle(samples, channels) == set()

    add_packet(samples, start, rng)

    assert not_idle(samples, channels) == set(range(channels))
    assert not_idle(samples, channels, pulse_margin=10) == set()


def test_it_is_a_pulse_in_the_windows_that_hold_it_and_in_no_other():
    channels = 16
    samples, _, rng = scene(channels, seed=5)
    start = round(3.4 * WINDOW * channels)
    add_packet(samples, start, rng)

    decisions = detector(samples, channels, hop=WINDOW // 4, guards="pulse").feed(samples)

    since_start = start - decisions.sample
    holds_it = (since_start > 0) & (since_start < WINDOW * channels)
    far_from_it = (since_start < -WORD * channels) | (since_start > (WINDOW + WORD) * channels)
    assert (decisions.reason[holds_it] == "pulse").mean() >= 3 / 4  # the first may end inside the packet's word
    assert decisions.idle[far_from_it].all()


def test_a_packet_in_half_of_the_band_leaves_the_other_half_idle():
    channels = 32
    samples, start, rng = scene(channels, seed=6)
    taps = signal.firwin(129, 0.5)
    packet = np.convolve(gaussian(rng, 100) * np.hanning(100), taps / np.linalg.norm(taps))
    samples[:, start : start + len(packet)] += 10 ** (17 / 20) * packet

    found = not_idle(samples, channels)

    assert found <= set(range(7, 25))
    assert len(found) >= 12


@pytest.mark.parametrize("snr", [15, 25])
@pytest.mark.parametrize("seed", range(5))
def test_the_edges_of_a_strong_narrow_signal_leave_the_other_channels_idle(snr, seed):
    channels = 8
    samples, start, _ = scene(channels, seed)
    centre_of_channel_5 = 1.5 / channels
    samples[:, start : start + 3000] += 10 ** (snr / 20) * np.exp(2j * np.pi * centre_of_channel_5 * np.arange(3000))

    assert not_idle(samples, channels) == {5}


@pytest.mark.parametrize("channels", [4, 16])
def test_what_the_whole_band_lets_pass_passes_in_channels_too(channels):
    samples, start, _ = scene(channels, seed=7)
    samples[:, start - 2 * WINDOW * channels] += np.sqrt(250)  # a stray impulse
    samples[:, start : start + WORD] *= np.sqrt(4.5)  # noise that swells, as some receivers' does

    assert not_idle(samples, 1, guards="pulse") == set()
    assert not_idle(samples, channels, guards="pulse") == set()


@pytest.mark.parametrize("options", [{}, {"window": 100, "hop": 37}, {"window": 200, "hop": 300}])
def test_the_doubts_do_not_depend_on_the_blocks(options):
    channels = 16
    samples, _, rng = scene(channels, seed=8)
    for start in range(5000, 45_000, 7001):
        add_packet(samples, start, rng)
    whole = detector(samples, channels, **options).feed(samples)

    in_parts = detector(samples, channels, **options)
    cuts = np.sort(rng.integers(0, samples.shape[1], 60))
    reasons = np.concatenate([in_parts.feed(part).reason for part in np.split(samples, cuts, axis=1)])

    assert (whole.reason == "pulse").sum() >= 3 * channels
    assert reasons.tolist() == whole.reason.tolist()


def test_one_antenna_finds_it_too():
    samples, start, rng = scene(16, seed=9, antennas=1)
    add_packet(samples, start + 20_000, rng)

    decisions = streamsense.Detector(1, window=WINDOW, channels=16).feed(samples)

    assert set(decisions.channel[decisions.occupied].tolist()) == set(range(16))
