import numpy as np
import pytest

import streamsense
from processes import PATIENCE, free_endpoint, started
from streamsense.blocks import Block, Tuning, from_complex
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.sensitivity import Sensitivity
from streamsense.settings import Settings
from streamsense.stream.lines import as_text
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
    def with_stuck(antennas):
        x = noise(5)
        x[-antennas:] = 1 + 1j  # zeros would be taken for a recorder's fill
        return x

    assert after(noise(50), with_stuck(1)) == planned(3)
    assert after(noise(50), with_stuck(3)) is None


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


def status_of(source="sim:snr=off,spread=0", **options):
    with streamsense.Sensor(source, duration="0.2s", **options) as sensor:
        for _ in sensor:
            pass
        return sensor.status()


@pytest.mark.parametrize(
    ("keys", "options", "hertz"),
    [("", {}, 1e6), ("", {"channels": 4}, 250e3), ("", {"noise": "white"}, 1e6), (",stuck=3", {"window": 64}, 1e6)],
)
def test_the_level_is_the_snr_over_the_noise_in_a_channel_rounded_up(keys, options, hertz):
    status = status_of(f"sim:snr=off{keys}", noise_figure="6.5 dB", **options)
    exact = status.sensitivity - 173.975 + 10 * np.log10(hertz) + 6.5
    assert exact <= status.sensitivity_dbm < exact + 0.1
    assert f"{status.sensitivity_dbm:.1f} dBm" in as_text(status)


@pytest.mark.parametrize("narrow", ["433.6M:433.73M", "433.6M:433.63M"])  # at the wide one's own rate, and slower
def test_each_range_of_a_plan_counts_with_its_own_width_and_colour(narrow):
    wide = "434M:434.23M:wide"
    alone = status_of(channels="plan", channel_plan=wide, noise_figure=0)
    both = status_of(channels="plan", channel_plan=f"{narrow}:narrow,{wide}", noise_figure=0)
    assert alone.sensitivity_dbm == pytest.approx(alone.sensitivity - 173.975 + 10 * np.log10(230e3), abs=0.1)
    assert both.sensitivity > alone.sensitivity + 0.3
    assert both.sensitivity_dbm == pytest.approx(alone.sensitivity_dbm, abs=CLOSE)


def test_there_is_no_level_without_a_noise_figure_a_rate_or_two_antennas(tmp_path):
    np.ascontiguousarray(noise(20).T, np.complex64).tofile(tmp_path / "untimed.cf32")
    with streamsense.Sensor(tmp_path / "untimed.cf32", antennas=4, noise_figure=5) as sensor:
        list(sensor)
        untimed = sensor.status()
    assert untimed.sensitivity is not None
    assert untimed.sensitivity_dbm is None
    assert status_of().sensitivity_dbm is None
    assert status_of("sim:snr=off,antennas=1", noise_figure=5).sensitivity_dbm is None
