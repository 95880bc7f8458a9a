import json
import logging
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import signal, stats

import streamsense
import twin
from streamsense.blocks import Block, Source, Tuning
from streamsense.cli.main import cli
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.theory.colour import whitener

WINDOW = 1024
RATE = 1e6
KEPT = Path(__file__).parents[1] / "formats" / "calibration-3.json"


def noise(windows, seed, band=1.0):
    """Complex noise of unit power, in that share of the band."""
    rng = np.random.default_rng(seed)
    white = rng.standard_normal((windows * WINDOW, 2)) @ [1, 1j] / np.sqrt(2)
    if band == 1:
        return white
    taps = signal.firwin(101, band)
    return signal.lfilter(taps / np.linalg.norm(taps), 1, white)


def tone(windows, place):
    return np.exp(2j * np.pi * place * np.arange(windows * WINDOW))


SIGNALS = {
    "tone": lambda windows: tone(windows, -0.21),
    "centre": lambda windows: tone(windows, 0),
    "narrow": lambda windows: noise(windows, 91, band=0.1) * tone(windows, 0.3),
    "wide": lambda windows: noise(windows, 92),
}


def amplitude(decibels):
    return 10 ** (decibels / 20)


def command(*words):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False).stdout


def saved(folder, samples):
    path = folder / "roof.npy"
    np.save(path, samples.astype(np.complex64)[None])
    return path


def calibrated(folder, samples, *options):
    command("calibrate", saved(folder, samples), "--rate", RATE, "--output", folder / "c.json", *options)
    return folder / "c.json"


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    return calibrated(tmp_path_factory.mktemp("one"), noise(40, 1))


def decide(samples, **options):
    return streamsense.Detector(1, rate=RATE, **options).feed(samples[None].astype(np.complex64))


def states_of(samples, tuning=None, **options):
    """Give each change of state as (verdict, reason)."""
    tuning = tuning or Tuning(RATE)
    pairs = samples.astype(np.complex64).view(np.float32).reshape(-1, 1, 2)
    source = Source("own", "replay", 1, np.dtype(np.float32), tuning, lambda size: iter([Block(pairs, 0, tuning)]))
    with streamsense.Sensor(source, hold=0, **options) as sensor:
        changes = [(state.verdict, state.reason) for step in sensor for state in step.states]
    return changes[1:-1]  # less starting and stopped


def plain_colour(signs):
    mean = signs.mean()
    lags = np.array([np.mean(signs[lag:] * signs[:-lag].conj()) for lag in range(1, 33)])
    lags = (lags - abs(mean) ** 2) / signs.var()
    return np.concatenate([lags.real, lags.imag])


@pytest.mark.parametrize(("window", "hop"), [(1024, 1024), (301, 77), (2000, 2500)])
def test_the_statistic_is_the_plain_distance_from_the_stored_colour(empty, window, hop):
    samples = noise(12, 2) + 0.1 * tone(12, 0.1) + 0.05
    (stored,) = calibration.load(empty)[0].colours
    known = np.transpose(stored.lags).ravel()
    signs = twin.signs(samples.view(float).reshape(-1, 1, 2))
    colours = np.array([plain_colour(each[0]) for each in twin.windows(signs, window, hop)])
    expected = np.sum(((colours - known) @ whitener(known, window, stored.snapshots)) ** 2, axis=1)

    found = decide(samples, window=window, hop=hop, calibration=empty)

    np.testing.assert_allclose(found.statistic, expected, rtol=1e-9)
    assert np.isnan(found.p_value).all()


@pytest.mark.parametrize("band", [1.0, 0.5])
def test_on_noise_the_statistic_is_near_chi_square_and_every_window_is_idle(tmp_path, band):
    found = decide(noise(1000, 3, band), calibration=calibrated(tmp_path, noise(400, 4, band)))

    assert found.idle.all()
    # Bartlett's formula is for Gaussian samples, and holds for signs only roughly.
    assert found.statistic.mean() == pytest.approx(stats.chi2(64).mean(), rel=0.1)


@pytest.mark.parametrize(
    ("kind", "decibels", "test"),
    [("tone", -9, "spectrum"), ("centre", -9, "spectrum"), ("narrow", -4, "spectrum"), ("wide", 1, "level")],
)
def test_weak_signals_are_found_nine_times_in_ten(empty, kind, decibels, test):
    windows = 400
    found = decide(noise(windows, 5) + amplitude(decibels) * SIGNALS[kind](windows), calibration=empty)

    assert found.occupied.mean() > 0.9 - 3 * np.sqrt(0.9 * 0.1 / windows)
    assert set(found.test[found.occupied]) == {test}


@pytest.mark.parametrize("kind", SIGNALS)
@pytest.mark.parametrize("window", [256, 1024])
def test_a_strong_signal_that_is_on_from_the_start_is_never_idle(empty, kind, window):
    for decibels in 3, 6, 12, 30, 60:
        found = decide(noise(20, 6) + amplitude(decibels) * SIGNALS[kind](20), calibration=empty, window=window)
        assert not found.idle.any(), decibels


def test_a_slow_ramp_is_not_taken_for_drift(empty):
    decibels = np.linspace(-20, 6, 1000 * WINDOW)
    found = decide(noise(1000, 7) + amplitude(decibels) * noise(1000, 8), calibration=empty)

    assert found.occupied[decibels[::WINDOW] > 1.5].all()


def test_a_pulse_is_occupied_and_a_fall_is_unknown(empty):
    samples = noise(30, 9)
    samples[5 * WINDOW + 64 :][:64] *= 6
    samples[20 * WINDOW :] /= 2

    found = decide(samples, calibration=empty)

    assert list(found.test[4:7]) == [None, "pulse", None]
    assert set(found.reason[20:]) == {"level_fell"}


@pytest.mark.parametrize(("kind", "decibels"), [("tone", -4), ("wide", 4)])
@pytest.mark.parametrize("on_at_first", [False, True])
def test_uncalibrated_what_stands_out_from_the_quietest_is_occupied_and_nothing_is_idle(kind, decibels, on_at_first):
    on = np.repeat([on_at_first, False, True, False], 20)
    found = decide(noise(80, 10) + amplitude(decibels) * SIGNALS[kind](80) * on.repeat(WINDOW))

    assert list(np.flatnonzero(found.occupied)) == list(range(40, 60))
    assert set(found.reason[~found.occupied]) == {"uncalibrated"}


@pytest.mark.parametrize("options", [{}, {"hop": 300}, {"channels": 2}])
def test_the_decisions_do_not_depend_on_the_blocks(options):
    on = np.repeat([True, False, True, False], 20 * WINDOW)
    samples = noise(80, 11) + on * tone(80, 0.2)

    def columns(blocks):
        detector = streamsense.Detector(1, rate=RATE, **options)
        parts = [
            *(detector.feed(block[None].astype(np.complex64)) for block in np.array_split(samples, blocks)),
            detector.flush(),
        ]
        return [np.concatenate([getattr(part, name) for part in parts]) for name in ("statistic", "verdict", "test")]

    np.testing.assert_equal(columns(37), columns(1))


def test_with_channels_only_the_signals_own_is_occupied(tmp_path):
    path = calibrated(tmp_path, noise(100, 12), "--channels", 4)
    found = decide(noise(100, 13) + amplitude(-10) * tone(100, 0.125), channels=4, calibration=path)

    assert found.occupied[found.channel == 2].all()
    assert found.idle[found.channel != 2].all()


def test_the_state_says_all_three_verdicts_only_with_a_calibration(empty):
    samples = noise(500, 14)
    samples[230 * WINDOW :][:64] *= 6

    assert [verdict for verdict, _ in states_of(samples, calibration=empty)] == ["idle", "occupied", "idle"]
    assert states_of(samples) == [("unknown", "uncalibrated"), ("occupied", None), ("unknown", "uncalibrated")]


def test_without_a_level_to_go_by_nothing_is_idle_even_with_a_calibration(empty):
    samples = noise(250, 15)
    one_bit = np.sign(samples.real) + 1j * np.sign(samples.imag)
    automatic = Tuning(RATE, automatic_gain=True)

    assert states_of(one_bit, calibration=empty) == [("unknown", "uncalibrated")]
    assert states_of(samples, automatic, calibration=empty) == [("unknown", "uncalibrated")]


def test_a_dead_antenna_and_bad_samples_are_unknown(empty):
    samples = 0.6 * noise(4, 16) + 0.6 + 0.6j
    samples[-1] = np.nan

    assert list(decide(samples, calibration=empty).reason) == ["bad_antenna"] * 3 + ["bad_samples"]


def test_an_array_that_falls_to_one_antenna_stays_unknown():
    found = streamsense.detect("sim:antennas=2,stuck=1,snr=off", window=64, pfa=0.01, duration="96000samples")

    assert set(found.reason) == {"bad_antenna"}


@pytest.mark.parametrize("options", [(), ("--channels", 2)])
def test_the_command_in_the_message_cures_it_and_avoids_the_bursts(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    on = np.repeat([True, False, True, False], [60, 40, 10, 20])
    path = saved(tmp_path, noise(130, 17) * np.where(on, 3, 1).repeat(WINDOW))
    (advice,) = re.findall(r"`streamsense (calibrate .*?)`", command("detect", path, "--rate", RATE, *options))

    command(*shlex.split(advice))

    found = json.loads(command("detect", path, "--rate", RATE, *options, "--calibration", "empty.json", "--json"))
    assert found["unknown"] == 0
    assert found["occupied"] == pytest.approx(on.sum(), abs=4)  # a channel's window may straddle an edge


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (noise(3, 18), "needs 4096 snapshots"),
        (noise(40, 18) + tone(40, 0.1) * np.repeat([0, 0.5], 20 * WINDOW), "--duration 19456samples"),
        (noise(40, 18) * np.repeat([2, 1], 20 * WINDOW), "comes or goes"),
        (noise(40, 18).view(float).clip(-1, 1).view(complex), "Lower the gain"),
        ((np.floor(0.5 * noise(40, 18).view(float)) + 0.5).view(complex), "Raise the gain"),
    ],
    ids=["short", "late tone", "early burst", "clipped", "under one step"],
)
def test_a_capture_that_is_unfit_is_refused(tmp_path, samples, words):
    with pytest.raises(InputError, match=words):
        calibrated(tmp_path, samples)
    assert not (tmp_path / "c.json").exists()


def test_a_steady_line_in_the_calibration_gets_a_warning(tmp_path, caplog):
    calibrated(tmp_path, noise(40, 19) + tone(40, 0.25), "--frequency", "100M")

    assert "steady line at 100.2500 MHz" in caplog.text


@pytest.mark.parametrize(("options", "words"), [({"noise": "white"}, "two or more"), ({"window": 128}, "256 or more")])
def test_settings_that_could_give_a_wrong_idle_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        streamsense.Detector(1, **options)


@pytest.mark.parametrize("options", [{"pfa": 0.01}, {"guards": "none"}])
def test_settings_that_do_nothing_get_a_warning(empty, caplog, options):
    with caplog.at_level(logging.WARNING):
        found = decide(2 * noise(2, 20), calibration=empty, **options)

    assert f"--{next(iter(options))}" in caplog.text
    assert found.occupied.all()


def test_one_antenna_of_an_array_has_an_entry_of_its_own(tmp_path):
    path = tmp_path / "c.json"
    options = {"calibration": path, "duration": "51200samples"}
    command("calibrate", "sim:antennas=2,snr=off", "--floors", "--duration", "0.1s", "--output", path)
    with pytest.raises(InputError, match="no entry"):
        streamsense.detect("sim:antennas=2,snr=off", use_antennas=[1], **options)

    command("calibrate", "sim:antennas=2,snr=off", "--use-antennas", 1, "--duration", "0.1s", "--output", path)

    assert [entry.antennas for entry in calibration.load(path)] == [[0, 1], [1]]
    assert streamsense.detect("sim:antennas=2,snr=off", use_antennas=[1], **options).idle.all()


def test_the_kept_calibration_still_serves():
    options = {"calibration": KEPT, "duration": "51200samples"}
    receiver = "sim:antennas=1,spread=0,fading=equal,bandwidth=0.6,offset=0.2,duty=1"

    assert streamsense.detect(f"{receiver},snr=off", **options).idle.all()
    assert streamsense.detect(f"{receiver},snr=-6,signal=tone,signal_at=100k", **options).occupied.all()


@pytest.mark.parametrize("name", ["g001_433.92M_250k.cu8", "g002_433.92M_250k.cu8"])
def test_real_captures_show_their_burst_and_are_idle_once_calibrated(shared, tmp_path, name):
    path = shared / "recordings" / name
    power = ((np.fromfile(path, np.uint8) - 127.5) ** 2).reshape(-1, 2 * WINDOW).mean(axis=1)
    burst = power > 10 * power.min()
    command("calibrate", path, "--duration", "0.05s", "--output", tmp_path / "c.json")

    np.testing.assert_array_equal(streamsense.detect(path).occupied, burst)
    np.testing.assert_array_equal(streamsense.detect(path, calibration=tmp_path / "c.json").idle, ~burst)


def quiet_then_a_burst():
    samples = noise(24, 5)
    samples[12 * WINDOW : 16 * WINDOW] += amplitude(3) * SIGNALS["wide"](4)
    return samples


QUIET_THEN_A_BURST = ["idle"] * 12 + ["occupied"] * 4 + ["idle"] * 8


@pytest.mark.parametrize("options", [(), ("--guards", "none")])
def test_a_one_bit_recording_replays_to_the_same_verdicts(tmp_path, empty, options):
    source = saved(tmp_path, quiet_then_a_burst())
    command("record", source, "--rate", RATE, tmp_path / "a.onebit", *options)
    assert streamsense.detect(tmp_path / "a.onebit", calibration=empty).verdict.tolist() == QUIET_THEN_A_BURST


def test_the_kept_one_bit_recording_of_one_antenna_opens():
    found = streamsense.detect(KEPT.with_name("recording-2-one-antenna.onebit"))
    assert np.flatnonzero(found.occupied).tolist() == [12, 13, 14, 15]


@pytest.mark.parametrize(
    ("noted", "given", "is_calibrated"),
    [(30, None, True), (None, 30, True), (20, 30, True), (20, None, False), (None, None, False), ("high", None, False)],
)
def test_a_live_calibration_serves_a_recording_that_was_made_at_its_gain(tmp_path, empty, noted, given, is_calibrated):
    live = json.loads(empty.read_text())
    live["entries"][0]["gain"] = 30
    (tmp_path / "live.json").write_text(json.dumps(live))
    quiet_then_a_burst().astype(np.complex64).tofile(tmp_path / "a.sigmf-data")
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:num_channels": 1},
        "captures": [{"core:sample_start": 0, "streamsense:gain": noted}],
    }
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))

    def verdicts(calibration):
        options = [] if given is None else ["--gain", given]
        lines = command("detect", tmp_path / "a.sigmf-meta", "--calibration", calibration, "--format=jsonl", *options)
        return [json.loads(line)["verdict"] for line in lines.splitlines()]

    found = verdicts(tmp_path / "live.json")
    assert found == QUIET_THEN_A_BURST if is_calibrated else "idle" not in found
    assert verdicts(empty) == QUIET_THEN_A_BURST  # one that was made from a recording has no gain


@pytest.mark.parametrize(("options", "warnings"), [({}, 0), ({"pfa": 0.001}, 1)])
def test_a_pfa_gets_its_warning_even_if_it_is_the_default(caplog, options, warnings):
    decide(noise(2, 1), **options)
    assert caplog.text.count("--pfa does nothing") == warnings
