"""The pulse and level guards, on scenes that are made here with plain NumPy."""

import importlib.util
import logging
import re

import numpy as np
import pytest
from scipy import signal

import streamsense
from processes import run
from streamsense.blocks import Block, Source, Tuning

WINDOW = 1024
GUARD_REASONS = ("pulse", "level_rose", "level_fell", "imbalance")
LEVEL_GUARDS = "pulse,level"


def noise(windows, antennas=2, seed=0, bandwidth=1.0):
    """Complex noise of unit power, (antennas, snapshots), which fills that share of the band."""
    i, q = np.random.default_rng(seed).standard_normal((2, antennas, windows * WINDOW + 2000), np.float32)
    samples = (i + 1j * q) / np.sqrt(2)
    if bandwidth < 1:
        taps = signal.firwin(1001, bandwidth)
        samples = signal.oaconvolve(samples, taps[None] / np.linalg.norm(taps), axes=1)
    return samples[:, 2000 : 2000 + windows * WINDOW].astype(np.complex64)


def add(samples, start, stop, snr, antenna=0, seed=99):
    """Put a signal of constant envelope and random phase on one antenna."""
    phases = np.random.default_rng(seed).random(stop - start)
    samples[antenna, start:stop] += 10 ** (snr / 20) * np.exp(2j * np.pi * phases)


def decide(samples, **options):
    options = {"pfa": 1e-6, "guards": LEVEL_GUARDS} | options
    return streamsense.Detector(len(samples), **options).feed(samples)


def vetoed(decisions):
    return np.isin(decisions.reason, GUARD_REASONS)


def interleaved(samples):
    return np.ascontiguousarray(np.stack([samples.real, samples.imag], axis=-1).transpose(1, 0, 2))


def sensor_of(*parts, rate=1e6, **options):
    """A sensor on parts that follow each other. A part is samples, or (samples, tuning, gap)."""

    def blocks(size):
        first = 0
        for part in parts:
            samples, tuning, gap = part if isinstance(part, tuple) else (part, Tuning(rate, 1e8), None)
            yield Block(interleaved(samples), first, tuning, gap)
            first += samples.shape[1]

    first_part = parts[0][0] if isinstance(parts[0], tuple) else parts[0]
    source = Source("scene", "replay", len(first_part), np.dtype(np.float32), Tuning(rate, 1e8), blocks)
    return streamsense.Sensor(source, **({"pfa": 1e-6, "hold": 0.01, "guards": LEVEL_GUARDS} | options))


def states_of(sensor):
    with sensor:
        return [state.reason or state.verdict for step in sensor for state in step.states][1:-1]


@pytest.mark.parametrize("window", [64, 256, 1000, 16384])
@pytest.mark.parametrize("bandwidth", [1, 0.25, 0.1, 0.02])
def test_noise_of_any_width_is_not_vetoed_from_its_first_window_on(window, bandwidth):
    samples = noise(256, seed=window, bandwidth=bandwidth)
    samples *= 10 ** (1.5 / 20 * np.cos(np.arange(samples.shape[1]) / 80_000))

    assert not vetoed(decide(samples, window=window, pfa=1e-3)).any()


@pytest.mark.parametrize(("window", "hop"), [(1024, 1024), (1000, 1000), (1024, 128), (16384, 16384), (100, 30)])
def test_a_packet_vetoes_the_windows_that_hold_it_and_no_others(window, hop):
    samples = noise(64)
    start, stop = 40_010, 40_110
    add(samples, start, stop, snr=15)

    decisions = decide(samples, window=window, hop=hop, pfa=1e-4)

    holds_it = (decisions.sample <= start) & (decisions.sample + window >= stop + 64)
    is_near = (decisions.sample < stop + 1024) & (decisions.sample + window > start)
    assert vetoed(decisions).any()
    assert not decisions.idle[holds_it].any()
    assert not vetoed(decisions)[~is_near].any()


@pytest.mark.parametrize("length", [100, 600, 1024, 5000])
def test_the_pulse_guard_alone_finds_the_start_of_a_packet_of_any_length(length):
    samples = noise(32)
    add(samples, 10 * WINDOW, 10 * WINDOW + length, snr=15)

    assert decide(samples, guards="pulse").reason[10] == "pulse"


def test_only_the_third_spike_in_a_hundred_windows_is_a_pulse():
    samples = noise(500)
    for window in 10, 50, 200, 240, 280, 450:
        samples[:, window * WINDOW + 500] = 14  # on both antennas, which still makes one spike

    assert np.flatnonzero(vetoed(decide(samples))).tolist() == [280]


def test_the_pulse_margin_lets_a_sites_impulses_by_but_no_stronger_pulse():
    samples = noise(64)
    samples[0, 4 * WINDOW + 7 :: 2 * WINDOW] = 10 ** (36 / 20)
    add(samples, 41 * WINDOW, 41 * WINDOW + 100, snr=38)

    assert vetoed(decide(samples)).sum() == 31
    assert np.flatnonzero(vetoed(decide(samples, pulse_margin=18))).tolist() == [41]


@pytest.mark.parametrize("window", [64, 256, 1024, 8192])
def test_a_signal_that_one_antenna_hears_is_never_idle_while_it_lasts(window):
    samples = noise(400, antennas=4)
    start, stop = 104 * WINDOW, 304 * WINDOW
    add(samples, start, stop, snr=5, antenna=2)

    decisions = decide(samples, window=window)

    during = (decisions.sample >= start) & (decisions.sample < stop)
    assert not decisions.idle[during].any()
    assert "level_rose" in decisions.reason[during]
    assert not vetoed(decisions)[(decisions.sample < start) | (decisions.sample >= stop + WINDOW)].any()


def test_a_slow_ramp_is_caught_once_the_floor_has_followed_as_far_as_it_may():
    samples = noise(1000)
    decibels = np.linspace(0, 7, 1000)
    samples[0] *= 10 ** (decibels.repeat(WINDOW) / 20)

    decisions = decide(samples)

    assert not vetoed(decisions)[decibels < 4.2].any()
    assert not decisions.idle[decibels > 5.8].any()


def test_a_level_that_sinks_slowly_and_comes_back_at_once_is_no_rise():
    samples = noise(1000)
    samples[:, : 800 * WINDOW] *= 10 ** (np.linspace(0, -8, 800 * WINDOW) / 20)

    assert decide(samples).idle[802:].all()


def test_a_dip_of_ten_seconds_ends_by_itself_and_a_longer_one_becomes_the_floor(caplog):
    rate = 50 * WINDOW
    short = noise(1100)
    short[:, 300 * WINDOW : 800 * WINDOW] /= 2
    assert states_of(sensor_of(short, rate=rate)) == ["idle", "level_fell", "idle"]
    assert not caplog.records

    lasting = noise(1100)
    lasting[1, 300 * WINDOW :] /= 2
    with caplog.at_level(logging.WARNING):
        assert states_of(sensor_of(lasting, rate=rate)) == ["idle", "level_fell", "idle"]
    assert "antenna 1 fell and stayed down" in caplog.text


@pytest.mark.parametrize("factor", [0.01, 0.3, 3, 100])
def test_an_odd_first_window_does_not_set_the_floor(factor):
    samples = noise(100)
    samples[:, :WINDOW] *= factor

    assert decide(samples).idle[10:].all()


@pytest.mark.parametrize("window", [256, 1024])
def test_a_signal_that_comes_on_just_after_the_start_does_not_become_the_floor(window):
    samples = noise(150)
    add(samples, 6 * WINDOW, 150 * WINDOW, snr=5)

    decisions = decide(samples, window=window)

    assert not decisions.idle[decisions.sample >= 6 * WINDOW].any()


def test_bursts_that_fill_most_of_the_time_from_the_start_show_by_their_holes():
    samples = noise(100)
    for start in range(0, 99 * WINDOW, 1250):
        add(samples, start, start + 1000, snr=15, seed=start)

    assert (decide(samples).reason == "pulse").mean() > 0.7


def test_a_one_bit_recording_replays_the_vetoes(tmp_path):
    samples = noise(100)
    add(samples, 30_000, 30_100, snr=15)
    add(samples, 70_000, 90_000, snr=5, antenna=1)
    np.save(tmp_path / "scene.npy", samples)
    run("record", tmp_path / "scene.npy", tmp_path / "scene.onebit", "--one-bit")

    direct = streamsense.detect(tmp_path / "scene.npy")

    assert {"pulse", "level_rose"} <= set(direct.reason)
    assert streamsense.detect(tmp_path / "scene.onebit").reason.tolist() == direct.reason.tolist()


def test_no_floor_is_learnt_from_a_signal_that_the_rao_test_sees():
    samples = noise(200)
    for antenna in 0, 1:
        add(samples, 0, 150 * WINDOW, snr=10, antenna=antenna)

    decisions = decide(samples)

    assert decisions.occupied[:150].all()
    assert decisions.idle[150:].all()


def test_a_declared_transmission_is_neither_learnt_nor_heard_afterwards():
    samples = noise(700)
    start, stop = 300, 400 * 1000 + 990
    add(samples, start, stop, snr=30)
    sensor = sensor_of(samples, window=1000)
    sensor.transmit(start / 1e6, stop / 1e6)

    assert states_of(sensor) == ["idle"]


def test_one_antenna_far_above_the_others_is_an_imbalance_but_unequal_noise_is_not():
    samples = noise(100, antennas=3)
    samples[1] *= 10 ** (20 / 20)
    assert decide(samples).idle.all()

    samples[1, : 50 * WINDOW] *= 10 ** (5.5 / 20)
    decisions = decide(samples)
    assert set(decisions.reason[:50]) == {"imbalance"}
    assert decisions.idle[50:].all()


def test_a_broken_antenna_vetoes_nothing_unless_its_level_rose_as_it_turned_bad():
    dead = noise(1300, antennas=3)
    risen = dead.copy()
    dead[2, 100 * WINDOW :] = 1e-3  # exact zeros would first be a fill
    risen[2, 100 * WINDOW :] += 2 + 2j

    assert decide(dead).idle[1110:].all()
    assert set(decide(risen).reason[1110:]) == {"level_rose"}


def test_with_channels_a_signal_vetoes_only_its_own():
    samples = noise(800)
    time = np.arange(400 * WINDOW)
    samples[0, 400 * WINDOW :] += 2 * np.exp(2j * np.pi * -0.375 * time)

    decisions = decide(samples, channels=4, window=256)

    late = decisions.sample > 401 * WINDOW
    assert set(decisions.reason[late & (decisions.channel == 0)]) == {"level_rose"}
    assert not vetoed(decisions)[decisions.channel > 0].any()


@pytest.mark.parametrize(("channels", "touching"), [(4, {1, 2}), (5, {2})])
def test_a_carrier_at_the_centre_vetoes_the_channels_that_touch_it(channels, touching):
    samples = noise(1600, antennas=3)
    samples[0, 200 * WINDOW :] += 10 ** (5 / 20)

    decisions = decide(samples, channels=channels, window=128)

    late = decisions.sample > 1400 * WINDOW  # the antenna has been left out by then
    assert set(decisions.channel[late & vetoed(decisions)]) == touching
    assert not decisions.idle[late & np.isin(decisions.channel, list(touching))].any()


def test_a_floor_outlasts_a_gap_and_each_tuning_keeps_its_own():
    here, there = Tuning(1e6, 1e8), Tuning(1e6, 2e8)
    loud = 3 * noise(50, seed=3)
    parts = (noise(50), here, None), (loud, there, "retune"), (loud, here, "retune"), (loud, here, "lost_samples")

    with sensor_of(*parts) as sensor:
        reasons = np.concatenate([step.decisions.reason for step in sensor])

    windows = reasons[~np.isin(reasons, ["retune", "lost_samples"])]
    assert set(windows[:100]) == {None}
    assert set(windows[100:]) == {"level_rose"}


def test_the_status_explains_a_rise_and_relearn_cures_it():
    parts = [noise(250, antennas=3, seed=seed) for seed in range(3)]
    for part in parts[1:]:
        part[2] *= 2
    statuses = {}
    with sensor_of(*parts, use_antennas="0,2") as sensor:
        for step in sensor:
            for state in step.states:
                statuses[state.reason or state.verdict] = sensor.status()
                if state.reason == "level_rose":
                    sensor.relearn()

    (notice,) = statuses["level_rose"].notices
    assert (notice.guard, notice.antenna, notice.channels) == ("level", 2, [0])
    assert "antenna 2" in notice.text
    assert "control relearn" in notice.text
    assert statuses["level_rose"].levels[2].level == pytest.approx(6, abs=0.6)
    assert statuses["level_rose"].levels[2].floor == pytest.approx(0, abs=0.3)
    assert statuses["idle"].levels[2].floor == pytest.approx(6, abs=0.3)
    assert statuses["idle"].notices == []


def test_a_fall_that_became_the_floor_stays_in_the_status_at_any_tuning_until_relearn():
    rate = 50 * WINDOW
    fallen = noise(1100, antennas=4)
    fallen[[1, 3], 300 * WINDOW :] /= 10
    elsewhere = (noise(300, antennas=4, seed=1), Tuning(rate, 2e8), "retune")
    statuses = {}
    with sensor_of(fallen, elsewhere, noise(100, antennas=4, seed=2), rate=rate, use_antennas="1,2,3") as sensor:
        for step in sensor:
            for state in step.states:
                statuses[state.frequency, state.reason or state.verdict] = sensor.status()
                if (state.frequency, state.verdict) == (2e8, "idle"):
                    sensor.relearn()
        last = sensor.status()

    (falling,) = statuses[1e8, "level_fell"].notices
    assert {"antenna 1", "antenna 3"} == set(re.findall(r"antenna \d", falling.text))
    (lowered,) = statuses[2e8, "idle"].notices
    assert (lowered.reason, lowered.guard, lowered.antenna, lowered.channels) == ("floor_lowered", "level", 1, [])
    assert "antennas 1 and 3 fell and stayed down" in lowered.text
    assert last.notices == []


def test_a_change_of_window_keeps_the_floor():
    with sensor_of(noise(100), 2 * noise(100, seed=1), 2 * noise(100, seed=2)) as sensor:
        for step in sensor:
            if "level_rose" in step.decisions.reason:
                sensor.set(window=512)
            assert not step.decisions.idle[step.decisions.window == 512].any()
        assert sensor.status().settings.window == 512


def test_a_one_bit_source_has_no_levels_whatever_its_values():
    samples = noise(50)
    samples = np.sign(samples.real) + 1j * np.sign(samples.imag)
    samples[1] *= 1000

    with sensor_of(samples, guards="all") as sensor:
        assert all(step.decisions.idle.all() for step in sensor)
        status = sensor.status()

    assert not {"pulse", "level"} & set(status.guards)
    assert status.levels == {}


def test_relearn_is_refused_where_there_is_no_floor():
    with sensor_of(noise(1), guards="pulse") as sensor, pytest.raises(streamsense.InputError, match="--guards"):
        sensor.relearn()


@pytest.mark.parametrize("options", [{}, {"window": 100, "hop": 37}, {"window": 200, "hop": 900}, {"channels": 3}])
def test_vetoes_do_not_depend_on_the_blocks(options):
    samples = noise(120)
    add(samples, 30_000, 30_900, snr=20)
    add(samples, 70_000, 90_000, snr=5, antenna=1)
    options = {"pfa": 1e-4, "window": 256} | options
    whole = decide(samples, **options)

    detector = streamsense.Detector(2, guards=LEVEL_GUARDS, **options)
    cuts = np.sort(np.random.default_rng(1).integers(0, samples.shape[1], 150))
    reasons = np.concatenate([detector.feed(part).reason for part in np.split(samples, cuts, axis=1)])

    assert {"pulse", "level_rose"} <= set(whole.reason)
    assert reasons.tolist() == whole.reason.tolist()


def test_the_verdicts_are_those_of_the_plain_reference(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "reference")
    specification = importlib.util.spec_from_file_location("guards", shared / "reference" / "guards.py")
    reference = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(reference)
    samples = noise(160)
    add(samples, 60 * WINDOW + 100, 60 * WINDOW + 120, snr=20)
    add(samples, 80 * WINDOW, 100 * WINDOW, snr=4, antenna=1)
    samples[:, 120 * WINDOW : 140 * WINDOW] /= 2

    expected = [cause for _, cause in reference.guarded_verdicts(samples.astype(complex), 1e-6)]

    assert decide(samples).reason.tolist() == expected
