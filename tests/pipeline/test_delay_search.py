"""The coherence guard's search for a delay: its peak against a plain reference, what it finds, and what it leaves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import streamsense
from streamsense.blocks import Block, Tuning
from streamsense.onebit.codes import IDLE
from streamsense.pipeline.calibration import Correction
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.judging.coherence import FALSE_ALARMS, peak_limit, score_of
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

TUNING = Tuning(1e6, 100e6)
EXCERPT = 8192
ALWAYS = "duty=1,fading=equal,spread=0"
NARROW = f"antennas=2,{ALWAYS},signal=narrowband,signal_width=0.02,delay=100"


def excerpt_of(keys):
    return simulate(f"sim:{keys}", Settings())[0].samples(0, EXCERPT).copy()


def fires(samples, **changes):
    """Say whether the guard fires on one excerpt, with the Rao test's verdict set aside so that it hides nothing."""
    settings = Settings.parse({"window": EXCERPT, "noise": "white", "guards": "coherence"})
    antennas = samples.shape[1]
    pipeline = Pipeline(settings, antennas, TUNING, replace(Pipeline(settings, antennas, TUNING).setup, **changes))
    pipeline.mute = lambda batch: batch.code.fill(IDLE)
    return "coherence" in Decisions(pipeline.feed(Block(samples, 0, TUNING))).test


def verdicts_of_the_state(keys, **options):
    with streamsense.Sensor(f"sim:{keys}", hold=0, duration="250ms", **options) as sensor:
        return [state.verdict for step in sensor for state in step.states if state.verdict != "unknown"]


def plain_correlations(samples):
    """Each segment's circular correlation between two antennas at each delay, (delays, segments), with no FFT."""
    signs = (np.where(samples < 0, -1.0, 1.0) @ [1, 1j]).T.reshape(2, 32, 256)
    first, second = signs - signs.mean(axis=2, keepdims=True)
    return np.array([(first * np.roll(second, delay, axis=1).conj()).sum(axis=1) for delay in range(256)])


def plain_peak(samples):
    """The height of the peak, and that at no delay, in the peak's standard errors."""
    correlations = plain_correlations(samples)
    sizes = np.abs(correlations.sum(axis=1))
    scatters = 32 * correlations.var(axis=1)
    error = np.sqrt(max(scatters[sizes.argmax()], scatters.mean()))
    return sizes.max() / error, sizes[0] / error


def test_it_fires_where_the_plain_peak_passes_the_limit():
    keys = f"antennas=2,{ALWAYS},signal=narrowband,signal_width=0.03,delay=100,snr=-6"
    excerpts = [excerpt_of(f"{keys},seed={seed}") for seed in range(20)]
    peaks = [plain_peak(samples) for samples in excerpts]
    expected = [height > max(peak_limit(256, 1), at_no_delay + 4) for height, at_no_delay in peaks]
    assert set(expected) == {False, True}
    assert [fires(samples) for samples in excerpts] == expected


@pytest.mark.parametrize(("delays", "pairs"), [(256, 1), (256, 2016), (64, 6)])
def test_the_limit_keeps_its_bound(delays, pairs):
    # The squared height of 32 complex Gaussians is 32 / 31 of a variable with Fisher's law.
    chance = stats.f.sf(peak_limit(delays, pairs) ** 2 * 31 / 32, 2, 62)
    assert delays * pairs * chance == pytest.approx(FALSE_ALARMS, rel=1e-6, abs=0)


@pytest.mark.parametrize(("width", "delay"), [(0.01, 100), (0.02, 50), (0.02, 99.5), (0.05, 20), (0.05, 100)])
def test_a_narrow_signal_out_of_step_is_occupied_and_never_idle(width, delay):
    keys = f"antennas=2,{ALWAYS},signal=narrowband,signal_width={width},delay={delay},snr=0"
    assert verdicts_of_the_state(keys) == ["occupied"]
    assert verdicts_of_the_state(keys, guards="none") == ["idle"]


def test_a_wide_signal_that_one_antenna_barely_hears_is_found():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((EXCERPT, 2, 2), np.float32)
    signal = rng.standard_normal((EXCERPT + 50, 2), np.float32)
    samples[:, 0] += signal[50:]
    samples[:, 1] += 10 ** (-10 / 20) * signal[:-50]
    assert fires(samples)


def test_a_signal_in_a_small_part_of_a_channel_is_found_in_that_channel_alone():
    keys = f"sim:antennas=2,{ALWAYS},signal=narrowband,signal_width=0.01,signal_at=125k,delay=100,snr=-6"
    found = streamsense.detect(keys, channels=4, window=256, pfa=1e-6, duration="60ms")
    assert set(found.channel[found.test == "coherence"]) == {2}


@pytest.mark.parametrize(
    "keys",
    [
        "snr=off,spur=20",
        "snr=off,spur=10,own_spurs=10",
        f"{ALWAYS},signal=tone,snr=-11",
        f"{ALWAYS},signal=narrowband,signal_width=0.01,snr=-9",
        f"{ALWAYS},signal=narrowband,signal_width=0.004,snr=30",
    ],
)
def test_it_leaves_alone_what_antennas_share_with_no_delay(keys):
    beyond_any_score = np.full((1, 24, 24), 10.0)
    correction = Correction(coherence=beyond_any_score, standing=np.full((1, 24, 24), 0.9j), lengths=(10**6,))
    assert not fires(excerpt_of(f"antennas=24,{keys}"), correction=correction)


def two_lines_that_cancel(snr):
    """An excerpt with two tones whose correlations at no delay are opposite."""
    turns = 2 * np.pi * np.arange(EXCERPT)
    low, high = np.exp(0.1013j * turns), np.exp(0.1371j * turns)
    lines = 10 ** (snr / 20) * np.column_stack([low + high, low - high])
    samples = np.random.default_rng(0).standard_normal((EXCERPT, 2, 2)) + np.stack([lines.real, lines.imag], axis=2)
    assert plain_peak(samples)[0] > peak_limit(256, 1)
    return samples.astype(np.float32)


@pytest.mark.parametrize(("snr", "is_a_signal"), [(-7, False), (0, True), (20, True)])
def test_two_lines_that_cancel_at_no_delay_are_a_signal_if_they_are_strong(snr, is_a_signal):
    assert fires(two_lines_that_cancel(snr)) == is_a_signal


def test_the_harmonics_of_the_antennas_own_spurs_are_no_signal():
    assert not fires(excerpt_of("antennas=48,snr=off,own_spurs=20,seed=49"))


def test_strong_lines_are_no_signal_where_a_calibration_could_not_filter_the_receivers_own():
    standing = np.array([[[0, 0.1j], [-0.1j, 0]]])
    correction = Correction(standing=standing, lengths=(10**6,), coherence=score_of(standing))
    assert not fires(two_lines_that_cancel(0), correction=correction)


@pytest.mark.parametrize(("unexplained", "is_searched"), [(0.0, True), (0.3, False)])
def test_a_calibrated_pair_is_searched_unless_its_coupling_has_a_delay(unexplained, is_searched):
    standing = np.array([[[0, 0.1j], [-0.1j, 0]]])
    correction = Correction(standing=standing, lengths=(10**6,), coherence=score_of(standing) + unexplained)
    assert fires(excerpt_of(f"{NARROW},snr=0"), correction=correction) == is_searched
