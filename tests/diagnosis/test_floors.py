"""`calibrate --floors`, and the coherence scores that go with a standing correlation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import streamsense
from streamsense.blocks import Block, Tuning
from streamsense.cli.calibrate import command
from streamsense.diagnosis.calibrating import learn_with_floors
from streamsense.diagnosis.excerpt import excerpt
from streamsense.pipeline import calibration
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

DURATION = "102400samples"
TUNING = Tuning(1e6)
LEVEL_STEP = 0.5  # dB; the coarsest step of a word's level


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c.json"


def calibrate(path, keys, *options):
    arguments = [f"sim:{keys}", "--output", str(path), "--duration", DURATION, "--json", *options]
    result = CliRunner().invoke(command, arguments, catch_exceptions=False)
    (report,) = json.loads(result.stdout)["entries"]
    return report


def detect(path, keys, **options):
    return streamsense.detect(f"sim:start=1000000,{keys}", calibration=path, duration=DURATION, **options)


def floors_of(samples, tuning=TUNING):
    setup = resolve(Settings(), samples.shape[1], tuning)
    return learn_with_floors([Block(samples, 0, tuning)], setup, []).entry.floors


def noise(sigmas):
    return np.random.default_rng(5).standard_normal((102400, len(sigmas), 2)) * np.array(sigmas)[:, None]


def test_floors_are_each_antennas_power_in_dbfs_however_unequal():
    sigmas = np.array([3000, 30, 60])
    floors = floors_of(noise(sigmas).round().astype(np.int16))
    assert floors.sample_type == "int16"
    assert floors.levels[0] == pytest.approx(10 * np.log10(2 * sigmas**2 / 32768**2), abs=LEVEL_STEP / 2)


@pytest.mark.parametrize("channels", [1, 4])
def test_only_stored_floors_show_an_unshared_signal_that_is_on_from_the_start(path, channels):
    options = "--channels", str(channels), "--window", "256"
    signal = "heard_by=1,snr=5,duty=1"
    assert calibrate(path, "snr=off", *options)["floors"] is None
    assert detect(path, signal, channels=channels, window=256).idle.mean() > 0.9

    assert len(calibrate(path, "snr=off", "--floors", *options)["floors"]) == calibration.floor_rows(channels)
    assert not detect(path, signal, channels=channels, window=256).idle.any()
    assert set(detect(path, "snr=off", channels=channels, window=256).reason) == {None}
    assert detect(path, "snr=off,step=-6", channels=channels, window=256).reason[-1] == "level_fell"


def test_terminators_and_the_air_each_keep_what_the_other_gave(path, caplog):
    receiver = "snr=off,spur=0,coupling=-10"
    calibrate(path, receiver)
    (terminated,) = calibration.load(path)
    assert calibrate(path, f"{receiver},step=6,start=200000", "--floors")["kept"]
    (both,) = calibration.load(path)
    assert (both.notches, both.standing, both.coherence) == (
        terminated.notches,
        terminated.standing,
        terminated.coherence,
    )

    calibrate(path, f"{receiver},start=400000")
    (again,) = calibration.load(path)
    assert again.standing != both.standing
    assert again.floors == both.floors
    assert set(detect(path, f"{receiver},step=6").reason) == {None}
    assert not caplog.messages


def test_floors_for_some_antennas_lose_nothing_of_the_others(path):
    first = calibrate(path, "snr=off", "--floors", "--use-antennas", "0,1,2")["floors"][0]
    second = calibrate(path, "snr=off,step=10", "--floors", "--use-antennas", "2,0")["floors"][0]
    assert np.subtract(second, first) == pytest.approx([10, 0, 10], abs=LEVEL_STEP)
    with pytest.raises(streamsense.InputError, match="--use-antennas 0,1,2"):
        calibrate(path, "snr=off", "--floors")


def test_floors_from_a_source_with_no_gain_get_an_entry_of_their_own(path):
    calibrate(path, "snr=off,spur=0")
    path.write_text(path.read_text().replace('"gain":null', '"gain":20'))
    calibrate(path, "snr=off,spur=0", "--floors")
    stated, unstated = calibration.load(path)
    assert (stated.gain, stated.floors, unstated.gain, unstated.notches) == (20, None, None, stated.notches)
    assert unstated.floors is not None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("snr=off,onebit", "one-bit"),
        ("snr=off,step=2.5,step_at=0.04s", "not steady"),
        ("snr=off,step=-3.5,step_at=0.09s", "not steady"),
        ("snr=5,heard_by=0,after=0.05s,duty=1", "not steady"),
        ("snr=0,duty=1,multipath=50", "on the air"),
        ("snr=0,duty=0.02,period=0.05s", "burst"),
        ("snr=10,duty=1", "transmitter"),
    ],
)
def test_a_capture_that_is_unfit_for_floors_is_refused_with_a_cure(path, keys, words):
    with pytest.raises(streamsense.InputError, match=words) as refusal:
        calibrate(path, keys, "--floors")
    assert "antennas connected" in str(refusal.value) or "leave --floors out" in str(refusal.value)
    assert not path.exists()


@pytest.mark.parametrize("signal", ["snr=-10", "snr=-10,signal=tone", "snr=0,multipath=50"])
def test_a_steady_transmitter_is_refused_once_the_receiver_is_known(path, signal):
    calibrate(path, "snr=off")
    before = path.read_bytes()
    with pytest.raises(streamsense.InputError, match="on the air"):
        calibrate(path, f"{signal},duty=1", "--floors")
    assert path.read_bytes() == before


def test_impulses_are_refused_unless_the_pulse_margin_allows_for_them(path):
    impulsive = "snr=22,length=4samples,period=3ms,separate"
    clean = calibrate(path, "snr=off", "--floors")["floors"][0]
    with pytest.raises(streamsense.InputError, match="--pulse-margin"):
        calibrate(path, impulsive, "--floors")
    with pytest.raises(streamsense.InputError, match="hold a pulse"):
        calibrate(path, impulsive, "--floors", "--pulse-margin", "1")
    floors = calibrate(path, impulsive, "--floors", "--pulse-margin", "20")["floors"][0]
    assert floors == pytest.approx(clean, abs=LEVEL_STEP)


def test_channels_at_the_edge_of_narrow_noise_are_not_taken_for_unsteady(path):
    options = "--floors", "--channels", "8", "--window", "256"
    source = open_source("sim:snr=off,bandwidth=0.25,coupling=-5", Settings())
    (blocks,) = excerpt(source, Settings.parse({"duration": DURATION})).values()
    samples = blocks[0].samples
    # A converter's own noise, 80 dB down. With none at all, the outer channels hold only the filters' own error.
    samples = samples + 1e-4 * samples.std() * np.random.default_rng(0).standard_normal(samples.shape)
    samples.astype("<f4").tofile(path.with_suffix(".cf32"))
    arguments = [str(path.with_suffix(".cf32")), "--antennas", "4", "--rate", "1M", "-o", str(path), "--json", *options]
    (report,) = json.loads(CliRunner().invoke(command, arguments, catch_exceptions=False).stdout)["entries"]
    levels = np.array(report["floors"], float)
    assert np.isfinite(levels[3:5]).all()  # the two channels that the noise fills


def test_automatic_gain_is_refused():
    with pytest.raises(streamsense.InputError, match="--gain"):
        floors_of(noise([1, 1]).astype(np.float32), replace(TUNING, automatic_gain=True))


@pytest.mark.parametrize(
    ("keys", "words"), [("spur=0", "learnt with the antennas connected"), ("loud=30", "above all others")]
)
def test_what_may_be_a_transmitter_is_stored_with_a_warning(path, caplog, keys, words):
    calibrate(path, f"snr=off,{keys}", "--floors")
    assert words in caplog.text


@pytest.mark.parametrize(("antennas", "coupling", "test"), [(4, -3, "rao"), (2, -10, "coherence")])
def test_coupled_noise_stays_idle_and_multipath_is_still_found(path, caplog, antennas, coupling, test):
    receiver = f"antennas={antennas},coupling={coupling}"
    calibrate(path, f"snr=off,{receiver}")
    assert "at a delay" not in caplog.text
    shared = 1 / (1 + 10 ** (-coupling / 10))
    of_signs = 2 / np.pi * np.arcsin(shared)
    # The cap on a bin takes up to 0.1 from the mean, and 12 excerpts of 255 bins leave it a sigma of 0.035.
    expected = 1 - 31 * np.log(1 - of_signs**2)
    assert np.array(calibration.load(path)[0].coherence) == pytest.approx(expected, abs=0.25)

    assert "coherence" not in set(detect(path, f"snr=off,{receiver}").test)
    found = detect(path, f"snr=5,duty=1,multipath=50,{receiver}")
    assert set(found.test[16:]) == {test}
