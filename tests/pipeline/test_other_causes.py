"""What docs/channels.md says reads as occupied with no transmitter in the channel."""

import numpy as np
import pytest

import streamsense
from processes import run

CHANNELS = 8
COUPLED = "sim:snr=off,coupling=-12.8"  # a common part of 0.0525 times the noise is a correlation of 0.05
QUIET = 0.05  # of 100 windows or more; at Pfa 0.001, five alarms in 100 have a chance under 1e-7


@pytest.mark.parametrize(("snr", "least", "most"), [(20, 0, QUIET), (30, 0.8, 1)])
def test_the_image_of_a_strong_signal_occupies_the_mirror_channel(snr, least, most):
    rng = np.random.default_rng(1)
    length = CHANNELS * 1024 * 102
    i, q = rng.standard_normal((2, 5, length)) / np.sqrt(2)
    white = i + 1j * q
    in_half_of_channel_6 = abs(np.fft.fftfreq(length) * CHANNELS - 2.5) < 0.25
    signal = np.sqrt(2) * np.fft.ifft(np.fft.fft(white[4]) * in_half_of_channel_6)  # as strong as a channel's noise
    arrival, imbalance = np.exp(2j * np.pi * rng.random((2, 4, 1)))
    received = white[:4] + 10 ** (snr / 20) * arrival * signal

    found = streamsense.Detector(4, channels=CHANNELS).feed(received + 0.01 * imbalance * received.conj())

    shares = [found.occupied[found.channel == channel].mean() for channel in range(CHANNELS)]
    assert least <= shares[1] <= most
    assert max(shares[channel] for channel in (0, 2, 3, 4, 5, 7)) < QUIET


@pytest.mark.parametrize(("window", "least"), [(1024, 0.1), (4096, 0.9)])
def test_slight_coupling_occupies_every_channel(window, least):
    assert streamsense.detect(COUPLED, channels=CHANNELS, window=window, duration="1s").occupied.mean() > least


def test_a_calibration_cures_the_coupling(tmp_path):
    path = tmp_path / "calibration.json"
    assert run("calibrate", COUPLED, "--channels", CHANNELS, "--duration", "2s", "--output", path).returncode == 0

    later = f"{COUPLED},start=4000000"
    found = streamsense.detect(later, channels=CHANNELS, window=4096, duration="1s", calibration=path)

    assert found.idle.mean() > 1 - QUIET
