import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import streamsense
import twin
from processes import assert_refused, run
from streamsense.blocks import Block, Tuning
from streamsense.diagnosis.excerpt import decide
from streamsense.pipeline import calibration
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings

TUNING = Tuning(1e6, 433.92e6)
RELEASED = Path(__file__).parents[1] / "formats" / "calibration-1.json"
WITH_FLOORS = RELEASED.with_name("calibration-2.json")


def calibrate(source, path, *options):
    result = run("calibrate", source, "--output", path, "--json", *options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["entries"][0]


@pytest.mark.parametrize(
    ("receiver", "filtered", "standing"),
    [
        ("spur=0,spur_at=123.4k", True, False),
        ("spur=15,own_spurs=0,bandwidth=0.5,offset=0.3", True, False),
        ("coupling=-10", False, True),
        ("coupling=-10,onebit", False, True),
        ("bandwidth=0.5,offset=0.3", False, False),
    ],
)
def test_50_windows_restore_the_false_alarm_rate_and_a_weak_signal_is_still_found(
    tmp_path, receiver, filtered, standing
):
    path = tmp_path / "c.json"
    report = calibrate(f"sim:snr=off,{receiver}", path, "--duration", "51200samples")
    assert (report["filter"], bool(report["standing_correlation"])) == (filtered, standing)
    options = {"calibration": path, "pfa": 0.01, "duration": "3072000samples"}
    idle = streamsense.detect(f"sim:snr=off,start=100000,{receiver}", **options)
    twin.assert_binomial(idle.occupied.sum(), len(idle), 0.01, low=0.5, high=2)
    assert (idle.idle | idle.occupied).all()
    options["duration"] = "102400samples"
    assert streamsense.detect(f"sim:snr=-6,duty=1,start=100000,{receiver}", **options).occupied.mean() > 0.9


def test_it_lists_where_it_is_less_sensitive_and_checks_itself_on_other_samples(tmp_path):
    report = calibrate("sim:snr=off,spur=0,spur_at=-200k", tmp_path / "c.json", "--duration", "204800samples")
    (notch,) = report["less_sensitive"]
    assert notch["start"] < 433.72e6 < notch["stop"] < notch["start"] + 10e3
    assert (report["before"]["alarms"], report["before"]["windows"], report["after"]["alarms"]) == (50, 50, 0)


@pytest.mark.parametrize(
    ("source", "word"),
    [
        ("sim:snr=0,duty=0.02,period=0.1s", "burst"),
        ("sim:snr=-6,duty=0.5,period=0.1s", "burst"),
        ("sim:snr=-3,duty=0.2,period=0.1s,onebit", "burst"),
        ("sim:snr=-8,duty=0.1,period=0.1s,signal=tone,signal_at=100k", "burst"),
        ("sim:snr=0,duty=0.7,period=0.1s,signal=tone,signal_at=100k", "burst"),
        ("sim:snr=10,duty=1", "transmitter"),
        ("sim:snr=off,stuck=2", "--use-antennas"),
        ("sim:snr=off,rate=100k", "50 windows"),
    ],
)
def test_a_capture_that_is_unfit_is_refused_and_nothing_is_written(tmp_path, source, word):
    assert_refused(run("calibrate", source, "--output", tmp_path / "c.json", "--duration", 0.3), word)
    assert not list(tmp_path.iterdir())


def test_the_file_keeps_one_entry_for_each_tuning_and_no_other_file_is_overwritten(tmp_path):
    path = tmp_path / "c.json"
    for frequency in "100M", "200M", "100M":
        calibrate("sim:snr=off", path, "--frequency", frequency, "--duration", 0.06)
    assert [entry.frequency for entry in calibration.load(path)] == [200e6, 100e6]
    assert_refused(run("detect", "sim", "--duration", 1, "--calibration", path), "no entry", "433920000")
    path.write_text("notes")
    assert_refused(run("calibrate", "sim:snr=off", "--output", path), "--output")
    assert path.read_text() == "notes"


def fed(samples, size, first=0, **options):
    pipeline = Pipeline(Settings.parse({"calibration": RELEASED} | options), 3, TUNING)
    blocks = [Block(samples[at : at + size], first + at, TUNING) for at in range(0, len(samples), size)]
    return Decisions([batch for block in [*blocks, None] for batch in pipeline.feed(block)]), pipeline


@pytest.mark.parametrize(("first", "use"), [(0, [0, 1, 2]), (12345, [2, 0])])
def test_a_released_file_acts_as_a_plain_convolution_and_subtraction_whatever_the_blocks(first, use):
    samples = np.random.default_rng(1).integers(100, 156, (60_000, 3, 2), np.uint8)
    found, pipeline = fed(samples, 10**6, first, use_antennas=use)
    for size in 7168, 999, 20_001:
        assert np.array_equal(fed(samples, size, first, use_antennas=use)[0].statistic, found.statistic)

    gains, standing = np.ones((3, 1024)), np.array([[0, 0.02 - 0.01j, 0], [0.02 + 0.01j, 0, -0.03j], [0, 0.03j, 0]])
    gains[0, -100], gains[2, [7, 8]] = 0.1, [0.01, 0.1]
    taps = np.roll(np.fft.ifft(gains), 512, axis=1) * signal.get_window("hann", 1024)
    x = signal.fftconvolve((samples - 127.5).view(complex)[..., 0].T, taps, "valid", axes=1)[use, 1:]
    y = np.sign(x.real) + 1j * np.sign(x.imag)
    expected = [twin.measured(w, 1e-3, standing[np.ix_(use, use)])[1] / 1.01 for w in twin.windows(y, 1024, 1024)]
    # Single precision may flip the sign of a value that is within rounding of zero.
    exact, _ = decide([Block(samples, first, TUNING)], pipeline.setup)
    assert np.isclose(exact.statistic, expected, rtol=1e-9).mean() > 0.9
    assert found.statistic == pytest.approx(exact.statistic, rel=0.03)  # most windows keep an earlier kappa
    assert found.sample[0] == first + 512


def test_a_tuning_without_an_entry_is_unknown_after_the_start():
    samples = np.random.default_rng(1).integers(-99, 99, (4096, 3, 2), np.int8)
    _, pipeline = fed(samples, 4096)
    assert Decisions(pipeline.feed(Block(samples, 4096, Tuning(1e6, 5e8)))).reason.tolist() == [
        "retune",
        *["uncalibrated"] * 4,
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "c.json").write_text(RELEASED.read_text(), encoding, newline="\r\n")
    assert calibration.load(tmp_path / "c.json") == calibration.load(RELEASED)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version":1', '"version":4', "Upgrade"),
        ("-100", "-513", "-512"),
        ("0.03", "0.9", "0.35"),
        ("]}", "", "usable"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, words):
    (tmp_path / "c.json").write_text(RELEASED.read_text().replace(old, new))
    with pytest.raises(streamsense.InputError, match=words):
        calibration.load(tmp_path / "c.json")


def corrected(tuning, **options):
    return resolve(Settings.parse(options), 3, tuning, calibration.load(WITH_FLOORS)).correction


def test_a_kept_file_of_version_2_gives_floors_and_scores_for_the_antennas_in_use():
    whole = corrected(Tuning(1e6, 433.92e6, 20), use_antennas="2,0")
    assert whole.floors == pytest.approx(np.array([[1e-5, 1e-3]]))
    assert whole.coherence.tolist() == [[[0, 1.25], [1.25, 0]]]
    split = corrected(Tuning(1e6, 868.3e6), channels=2)
    expected = np.array([[1e-4, 1e-4, np.nan], [1e-5, 1e-5, np.nan], [1e-7, 1e-6, np.nan]])
    assert split.floors == pytest.approx(expected, nan_ok=True)
    assert (whole.floors_withheld, split.floors_withheld) == (None, None)


@pytest.mark.parametrize(
    ("tuning", "options", "why"),
    [
        (Tuning(1e6, 433.92e6), {}, "does not state its gain"),
        (Tuning(1e6, 433.92e6, 20, automatic_gain=True), {}, "its own gain"),
        (Tuning(1e6, 433.92e6, 20), {"guards": "pulse"}, "level guard is off"),
        (Tuning(1e6, 868.3e6), {}, "--channels 2, antennas [0, 1]"),
        (Tuning(1e6, 868.3e6, 30), {}, "they are for"),
    ],
)
def test_the_log_says_why_stored_floors_are_not_applied(caplog, tuning, options, why):
    setup = Pipeline(Settings.parse({"calibration": WITH_FLOORS} | options), 3, tuning).setup
    assert setup.correction.floors is None or "level" not in setup.guards
    (message,) = caplog.messages
    assert "floors are not applied" in message
    assert why in message


@pytest.mark.parametrize(("dtype", "warnings"), [("int16", 0), (">i2", 0), ("float32", 1)])
def test_floors_from_another_type_of_sample_apply_with_a_warning(caplog, dtype, warnings):
    tuning = Tuning(1e6, 433.92e6, 20)
    pipeline = Pipeline(Settings(calibration=WITH_FLOORS), 3, tuning)
    samples = np.random.default_rng(1).integers(-99, 99, (100, 3, 2)).astype(dtype)
    pipeline.feed(Block(samples, 0, tuning))
    assert pipeline.setup.correction.floors is not None
    assert caplog.text.count("measured in int16") == warnings


def test_a_standing_correlation_of_version_1_turns_the_coherence_guard_off_and_says_so(caplog):
    assert "coherence" not in Pipeline(Settings(calibration=RELEASED), 3, TUNING).view().guards
    assert "coherence guard is off" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("-30.0,", "", "1 by 3 levels"),
        (",[-70.0,-60.0,null]", "", "3 by 3 levels"),
        ("-30.0", '"nan"', "levels"),
        ("1.25,", "", "each channel and pair"),
        ("1.25", "60", "coherence"),
    ],
)
def test_damaged_floors_and_scores_are_refused(tmp_path, old, new, words):
    (tmp_path / "c.json").write_text(WITH_FLOORS.read_text().replace(old, new))
    with pytest.raises(streamsense.InputError, match=words):
        calibration.load(tmp_path / "c.json")
