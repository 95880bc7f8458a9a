import numpy as np
import pytest

import streamsense
import twin
from streamsense.pipeline import calibration


@pytest.mark.parametrize("antennas", [2, 4, 8])
def test_noise_of_powers_20_db_apart_gives_the_false_alarm_rate_asked_for(antennas):
    source = f"sim:antennas={antennas},snr=off,spread=20,seed=3"
    found = streamsense.detect(source, window=256, pfa=0.05, noise="white", duration=f"{256 * 8000}samples")
    twin.assert_binomial(found.occupied.sum(), 8000, 0.05)
    twin.assert_binomial((found.p_value < 0.3).sum(), 8000, 0.3)
    assert np.array_equal(found.p_value < 0.05, found.occupied)
    assert np.array_equal(found.idle, ~found.occupied)


def test_a_transmitter_is_found_when_it_is_on():
    found = streamsense.detect("sim:period=20480samples", pfa=1e-9, duration="102400samples")
    assert found.verdict.tolist() == (["occupied"] * 10 + ["idle"] * 10) * 5


def test_columns_are_named_as_in_a_message():
    x = twin.noise(np.random.default_rng(0), 3, 250)
    x[1, 120] = np.nan
    found = streamsense.Detector(3, "1ms", 1e-6, "white", rate="100k", frequency="1G", hop=60).feed(x)
    assert found.verdict.tolist() == ["idle", "unknown", "unknown"]
    assert found.reason.tolist() == [None, "bad_samples", "bad_samples"]
    assert found.time.tolist() == [0, 0.0006, 0.0012]
    assert (found.window[2], found.antennas[2], found.frequency[2], found.bandwidth[2]) == (100, 3, 1e9, 1e5)
    assert found.threshold[0] == streamsense.threshold(3, 100, 1e-6)
    assert found.statistic[0] == streamsense.rao_statistic(x[:, :100])
    assert np.isnan(found.p_value[1:]).all()
    assert not (found.idle | found.occupied)[1:].any()


def test_feeding_less_than_a_window_gives_no_decision_yet():
    detector, x = streamsense.Detector(antennas=2, window=64, noise="white"), np.ones((2, 40), complex)
    assert [len(detector.feed(part).verdict) for part in (x[:, :0], x, x)] == [0, 0, 1]


def test_the_statistic_is_the_references(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "reference")
    from plain import white_statistic

    x = twin.noise(np.random.default_rng(0), 5, 777)
    assert streamsense.rao_statistic(x) == pytest.approx(white_statistic(x), rel=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: streamsense.rao_statistic(np.ones((1, 1024), complex)), "two or more"),
        (lambda: streamsense.Detector(65), "--use-antennas"),
        (lambda: streamsense.Detector(4, use_antennas=[0, 4]), "0 to 3"),
        (lambda: streamsense.Detector(4, window=15), "--window"),
        (lambda: streamsense.Detector(4, window="2ms"), "--rate"),
        (lambda: streamsense.Detector(4, windw=64), "Did you mean 'window'"),
        (lambda: streamsense.Detector(4, loop=True), "no use"),
        (lambda: streamsense.Detector(4, port="RX2"), "no use for the setting 'port'"),
        (lambda: streamsense.Detector(4, live=True), "no use for the setting 'live'"),
        (lambda: streamsense.Detector(4, variable="x"), "no use for the setting 'variable'"),
        (lambda: streamsense.Detector(4).feed(np.ones((99, 4), complex)), r"\(antennas, snapshots\)"),
        (lambda: streamsense.Detector(4).feed(np.ones((4, 99))), "complex"),
        (lambda: streamsense.rao_statistic(np.ones((99, 4), complex)), r"\(antennas, snapshots\)"),
        (lambda: streamsense.detect("sim"), "--duration"),
        (lambda: streamsense.detect("sim", duration="1h", hop=1), "1 GB"),
    ],
)
def test_bad_input_names_its_cure(call, words):
    with pytest.raises(streamsense.InputError, match=words):
        call()


def calibration_at_gains(path, *gains):
    """Only the last gain's entry has a spur filter."""
    notches = [None] * (len(gains) - 1) + [[[(100, 20.0)]] * 2]
    entries = zip(gains, notches, strict=True)
    calibration.save(path, [calibration.Entry(None, 1e6, gain, 1, [0, 1], "", each, None) for gain, each in entries])
    return path


@pytest.mark.parametrize("filtered", ["channels", "calibration"])
def test_with_a_flush_a_detector_gives_what_detect_gives(tmp_path, filtered):
    x = twin.noise(np.random.default_rng(1), 2, 30_000).astype(np.complex64)
    np.save(tmp_path / "x.npy", x)
    options = {"channels": 4, "calibration": calibration_at_gains(tmp_path / "calibration.json", 40.0)}
    options = {filtered: options[filtered], "rate": 1e6, "window": 256}
    detector = streamsense.Detector(2, **options)
    fed, flushed = detector.feed(x), detector.flush()
    assert len(flushed) > 0
    assert [*fed.statistic, *flushed.statistic] == streamsense.detect(tmp_path / "x.npy", **options).statistic.tolist()
    assert len(detector.flush()) == 0
    later = detector.feed(x)
    assert later.reason[0] == "flushed"
    assert later.sample[later.idle].min() >= 30_000


def test_a_detectors_gain_picks_the_calibrations_entry(tmp_path):
    x = twin.noise(np.random.default_rng(1), 2, 20_000)
    options = {"rate": 1e6, "calibration": calibration_at_gains(tmp_path / "calibration.json", 20.0, 40.0)}
    plain = streamsense.Detector(2).feed(x).statistic
    assert np.array_equal(streamsense.Detector(2, gain=20, **options).feed(x).statistic, plain)
    assert streamsense.Detector(2, gain=40, **options).feed(x).sample[0] > 0  # the filter's delay
    with pytest.raises(streamsense.InputError, match="no entry for rate 1000000 S/s, gain 30"):
        streamsense.Detector(2, gain=30, **options)
