import numpy as np
import pytest

import streamsense
from processes import PATIENCE, free_endpoint, started
from streamsense.blocks import Block, Tuning, from_complex
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.sensitivity import Sensitivity
from streamsense.settings import Settings
from streamsense.theory.solving import sensitivity

CLOSE = 0.2  # dB: the sensitivity is rounded up to 0.1 dB, and kappa to 0.04 dB


def planned(antennas, **options):
    return pytest.approx(streamsense.plan(antennas=antennas, window=1024, pfa=0.001, pd=0.9, **options).snr, abs=CLOSE)


def noise(windows, bandwidth=1):
    x = np.random.default_rng(0).standard_normal((4, 2048 * windows)).view(complex)
    x /= np.sqrt(bandwidth)  # the same power at any width, or the level guard would doubt a change of colour
    return np.fft.ifft(np.fft.fft(x) * (np.abs(np.fft.fftfreq(x.shape[1])) <= bandwidth / 2))


def after(*pieces):
    pipeline, followed, fed = Pipeline(Settings(), 4, Tuning()), Sensitivity(), 0
    for x in pieces:
        for batch in pipeline.feed(Block(from_complex(x), fed)):
            followed.add(batch)
        fed += x.shape[1]
    return followed.decibels(pipeline.setup, pipeline.panel.health())


@pytest.mark.parametrize("antennas", [2, 3, 8, 16, 64])
def test_the_quick_answer_is_the_planners(antennas):
    assert sensitivity(antennas, 1024, 0.001, None) == planned(antennas, noise="white")


def test_it_follows_the_noises_colour():
    assert after(noise(200, 0.25)) == planned(4, noise_bandwidth=0.25)
    assert after(noise(200, 0.25), noise(1200)) == planned(4)


def test_a_carrier_does_not_count_as_colour():
    assert after(noise(100), noise(400) + 10 * np.exp(1j * np.arange(400 * 1024))) == planned(4)


def test_only_healthy_antennas_count():
    assert after(noise(50), noise(5) * [[1], [1], [1], [0]]) == planned(3)
    assert after(noise(50), noise(5) * [[1], [0], [0], [0]]) is None


def test_it_is_null_before_any_window_and_when_no_snr_is_enough():
    assert after() is None
    assert sensitivity(2, 16, 1e-30, None) is None


@pytest.mark.parametrize("model", ["white", "measured"])
def test_a_daemons_status_has_it(model):
    endpoint = free_endpoint()
    options = ("--duration", 0.2, "--speed", "max", "--noise", model, "--wait-for-subscriber", "--publish", endpoint)
    with (
        started("run", "sim:antennas=4,snr=off", *options),
        streamsense.subscribe(endpoint, topics=["status"], timeout=PATIENCE) as messages,
    ):
        last = next(status for status in messages if not status.running)
    assert last.sensitivity == planned(4, noise=model)
