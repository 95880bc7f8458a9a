"""The coherence guard: its score against a plain reference, what it finds, and what it must leave alone."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import streamsense
from streamsense.blocks import Block, Tuning
from streamsense.onebit.codes import IDLE, TRANSMITTING
from streamsense.pipeline.calibration import Correction
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.judging.coherence import FALSE_ALARMS, least_stretch, noise_limit
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

TUNING = Tuning(1e6, 100e6)
EXCERPT = 8192
SHAPES = [(64, 64), (100, 37), (100, 1000), (1000, 1000), (1024, 128), (1024, 3001), (6000, 6000), (20000, 5000)]


def simulated(keys, snapshots):
    return simulate(f"sim:{keys}", Settings())[0].samples(0, snapshots).copy()


def noise(snapshots, antennas=2):
    return np.random.default_rng(1).standard_normal((snapshots, antennas, 2), np.float32)


def with_signal(samples, start=0, stop=None, delay=40, amplitude=3.0):
    """Add a white signal to the first two antennas, which the second hears `delay` snapshots later."""
    part = samples[start:stop]
    signal = amplitude * np.random.default_rng(start + 2).standard_normal((len(part) + delay, 2), np.float32)
    part[:, 0] += signal[delay:]
    part[:, 1] += signal[: len(part)]
    return samples


def pipeline_for(antennas=2, changes=None, **options):
    settings = Settings.parse({"guards": "coherence", "pfa": 1e-4} | options)
    setup = Pipeline(settings, antennas, TUNING).setup
    return Pipeline(settings, antennas, TUNING, replace(setup, **(changes or {})))


def decided(samples, pipeline=None, size=None, **options):
    pipeline = pipeline or pipeline_for(samples.shape[1], **options)
    size = size or len(samples)
    blocks = [Block(samples[at : at + size], at, TUNING) for at in range(0, len(samples), size)]
    return Decisions([batch for block in [*blocks, None] for batch in pipeline.feed(block)])


def verdicts_of_the_state(keys, **options):
    with streamsense.Sensor(f"sim:{keys}", **({"guards": "coherence", "hold": 0} | options)) as sensor:
        return [state.verdict for step in sensor for state in step.states if state.verdict != "unknown"]


def plain_scores(samples):
    """Each pair's score for one excerpt, (antennas, antennas), straight from the definition."""
    signs = np.where(samples < 0, -1.0, 1.0) @ [1, 1j]
    spectra = np.fft.fft(signs.T.reshape(-1, 32, 256))[:, :, 1:]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    squared = np.abs(np.einsum("asb,csb->acb", spectra, spectra.conj())) ** 2
    return np.minimum(-31 * np.log(np.maximum(1 - squared, 1e-9)), 6).mean(axis=2)


def test_a_study_gives_the_mean_of_the_plain_scores():
    samples = simulated("antennas=5,duty=1,snr=0,multipath=10,offset=0.3", 3 * EXCERPT)
    pipeline = pipeline_for(5, {"study_coherence": True}, guards="none")
    assert pipeline.panel.mean_coherence() is None
    assert "coherence" not in decided(samples, pipeline).test
    expected = np.mean([plain_scores(excerpt) for excerpt in np.split(samples, 3)], axis=0)
    np.testing.assert_allclose(pipeline.panel.mean_coherence()[0], np.tril(expected, -1), atol=1e-4)


def test_windows_that_start_within_a_word_give_the_same_scores():
    window = EXCERPT + 37
    samples = with_signal(noise(window), amplitude=1)
    pipeline = pipeline_for(2, {"study_coherence": True}, window=window)
    decided(samples, pipeline)
    assert pipeline.panel.mean_coherence()[0, 1, 0] == pytest.approx(plain_scores(samples[37:])[1, 0], abs=1e-4)


@pytest.mark.parametrize(("bins", "antennas"), [(255, 2), (255, 64), (50, 2), (50, 64)])
def test_the_limit_keeps_its_bound(bins, antennas):
    pairs = math.comb(antennas, 2)
    limit = noise_limit(bins, pairs)
    # Without the cap, the sum of the bins' scores has a gamma law. The cap only lowers it, by less than a twentieth
    # of the limit.
    assert pairs * stats.gamma.sf(1.05 * limit * bins, bins) < FALSE_ALARMS
    assert pairs * stats.gamma.sf(0.85 * limit * bins, bins) > FALSE_ALARMS


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("scene", ["multipath=50", "delay=100", "delay=62.5"])
@pytest.mark.parametrize("snr", [0, 60])
def test_a_signal_that_is_always_on_is_occupied_and_never_idle(antennas, scene, snr):
    keys = f"antennas={antennas},duty=1,fading=equal,snr={snr},{scene}"
    assert verdicts_of_the_state(keys, window=256, duration="70ms") == ["occupied"]


def test_the_shortest_hold_still_waits_for_an_excerpt():
    keys = "antennas=2,duty=1,fading=equal,snr=10,delay=100"
    options = {"window": 16, "noise": "white", "duration": "20ms"}
    assert verdicts_of_the_state(keys, **options) == ["occupied"]
    assert verdicts_of_the_state(keys, guards="none", **options) == ["idle"]


@pytest.mark.parametrize(("window", "hop"), SHAPES)
def test_it_fires_from_the_first_excerpt_whatever_the_windows_and_blocks(window, hop):
    samples = with_signal(noise(60_000))
    pipeline = pipeline_for(window=window, hop=hop, pfa=1e-3)
    found = decided(samples, pipeline)
    late_enough = found.sample + window >= least_stretch(pipeline.setup) + 1024  # the Rao test may claim a window
    assert set(found.test[late_enough & (found.verdict != "unknown")]) == {"coherence"}

    in_pieces = decided(samples, size=777, window=window, hop=hop, pfa=1e-3)
    assert in_pieces.test.tolist() == found.test.tolist()
    unguarded = decided(samples, window=window, hop=hop, pfa=1e-3, guards="none")
    for column in "statistic", "threshold", "p_value":
        np.testing.assert_array_equal(getattr(found, column), getattr(unguarded, column))


@pytest.mark.parametrize("start", [70_000, 90_000, 110_000])
def test_a_later_signal_is_found_within_a_hold_and_let_go_within_two_excerpts(start):
    hold = 200 * 256
    stop = start + 2 * hold
    found = decided(with_signal(noise(stop + 30_000), start, stop), window=256, hold=0)
    fired = found.sample[found.test == "coherence"]
    assert start < fired[0] < start + hold
    assert stop - EXCERPT < fired[-1] < stop + 2 * EXCERPT
    assert len(fired) == (fired[-1] - fired[0]) // 256 + 1


@pytest.mark.parametrize(("window", "hop"), [(256, 256), (1024, 1024), (1024, 256), (16384, 16384)])
def test_bursts_that_the_rao_test_sees_keep_their_edges(window, hop):
    samples = simulated("antennas=4,snr=10,multipath=3,duty=0.45,period=43210samples", 200_000)
    guarded = decided(samples, window=window, hop=hop, hold=0)
    unguarded = decided(samples, window=window, hop=hop, guards="none")
    assert unguarded.occupied.any()
    assert guarded.test.tolist() == unguarded.test.tolist()


def test_a_signal_that_the_rao_test_sees_in_every_excerpt_is_still_found():
    samples = with_signal(noise(40_000))
    for start in range(0, len(samples), 4096):
        samples[start : start + 1024, 1] = samples[start : start + 1024, 0]
    assert set(decided(samples).test[12:]) == {"coherence"}


def test_a_high_pfa_does_not_starve_it():
    assert set(decided(with_signal(noise(40_000)), pfa=0.5).test[12:]) == {"coherence"}


@pytest.mark.parametrize("between", [False, True])
def test_it_listens_only_between_declared_transmissions(between):
    def mute(batch):
        batch.code[batch.sample % 8192 < 6144] = TRANSMITTING

    samples = noise(8 * EXCERPT)
    for start in range(0, len(samples), 8192):
        with_signal(samples, start, start + (8192 if between else 6144))
    pipeline = pipeline_for()
    pipeline.mute = mute
    found = decided(samples, pipeline)
    assert (found.reason == "transmitting").sum() == 48
    assert ("coherence" in found.test) == between


def test_unusable_samples_only_delay_it():
    samples = with_signal(noise(2 * EXCERPT))
    samples[5000, 0, 0] = np.nan
    found = decided(samples)
    assert found.reason[4] == "bad_samples"
    assert found.test.tolist() == [None] * 8 + ["coherence"] * 8


def test_antennas_that_are_left_out_do_not_count():
    samples = noise(200_000, 4)
    samples = with_signal(samples)
    samples[:, :2] += 6  # the two that hear it are left out for their offsets
    found = decided(samples, window=128, hold=0)
    assert found.antennas[-1] == 2
    assert "coherence" not in found.test


def test_no_excerpt_spans_a_gap():
    samples = with_signal(noise(30 * 1024))
    pipeline = pipeline_for()
    batches = pipeline.feed(Block(samples[: 15 * 1024], 0, TUNING))
    batches += pipeline.feed(Block(samples[15 * 1024 :], 20 * 1024, TUNING))
    stretch = [None] * 7 + ["coherence"] * 8
    assert Decisions(batches).test.tolist() == [*stretch, None, *stretch]


@pytest.mark.parametrize(
    "keys",
    ["bandwidth=0.1", "bandwidth=0.006", "offset=0.8", "sigma=0.7", "flicker=50k", "spur=-10", "own_spurs=20"],
)
def test_it_does_not_fire_on_a_receivers_noise(keys):
    samples = simulated(f"antennas=24,snr=off,{keys}", EXCERPT)
    pipeline = pipeline_for(24, window=EXCERPT, noise="white")
    pipeline.mute = lambda batch: batch.code.fill(IDLE)  # so that the Rao test's false alarms hide nothing
    assert "coherence" not in decided(samples, pipeline).test
    if keys in ("bandwidth=0.006", "own_spurs=20"):  # the plain score alone would have fired
        assert pipeline.panel.mean_coherence().max() > noise_limit(255, 276)


def test_the_limit_stands_above_a_stored_score_and_a_signal_still_passes_it():
    coupled = with_signal(noise(3 * EXCERPT), amplitude=0.7)
    study = pipeline_for(2, {"study_coherence": True})
    decided(coupled, study)
    below = study.panel.mean_coherence()
    changes = {"correction": Correction(coherence=below + below.transpose(0, 2, 1))}
    assert "coherence" in decided(coupled).test
    assert "coherence" not in decided(coupled, changes=changes).test
    assert "coherence" in decided(with_signal(coupled, start=1, delay=10), changes=changes).test


@pytest.mark.parametrize("channels", [4, 16])
def test_each_channel_has_its_own_guard(channels):
    width = 1 / channels
    keys = f"antennas=2,duty=1,snr=10,delay=100,fading=equal,signal=narrowband,signal_width={0.9 * width}"
    samples = simulated(f"{keys},signal_at={width / 2 * 1e6}", 50_000)
    found = decided(samples, channels=channels, window=256, pfa=1e-6)
    assert set(found.channel[found.test == "coherence"]) == {channels // 2}


@pytest.mark.parametrize(("dwell", "in_force"), [("8ms", False), ("9ms", True)])
def test_a_dwell_too_short_for_an_excerpt_puts_it_out_of_force_with_one_warning(dwell, in_force, caplog):
    options = {"scan": "100M,101M", "dwell": dwell, "duration": "100ms", "guards": "coherence", "pfa": 1e-6}
    keys = "antennas=2,duty=1,snr=10,delay=100,fading=equal,frequency=100M"
    with caplog.at_level(logging.WARNING), streamsense.Sensor(f"sim:{keys}", **options) as sensor:
        tests = {test for step in sensor for test in step.decisions.test}
        assert ("coherence" in sensor.status().guards) == in_force
    assert ("coherence" in tests) == in_force
    assert caplog.text.count("Use --dwell 9ms or more") == (0 if in_force else 1)
