import json
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from processes import assert_refused, run
from streamsense.cli.results import spectra
from streamsense.sensor.sensor import Sensor
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

OCCUPIED = (0x7A, 0x10, 0x30)
UNKNOWN = (0xF0, 0xA0, 0x20)
IDLE = (0xDC, 0xEB, 0xF7)
COHERENT = (0xFC, 0xFD, 0xBF)
BELOW_THE_SCALE = (0x44, 0x01, 0x54)
OPTIONS = ("--window", 64, "--noise", "white", "--pfa", 1e-12)


def test_one_occupied_window_and_a_gap_show_where_they_are_in_a_long_recording(tmp_path):
    samples = np.random.default_rng(3).integers(-99, 99, (9000 * 64, 2, 2), np.int8) | 1
    samples[2500 * 64 : 2501 * 64, 1] = samples[2500 * 64 : 2501 * 64, 0]
    samples.tofile(tmp_path / "a.sigmf-data")
    captures = [{"core:sample_start": k * 64, "core:global_index": n * 64} for k, n in ((0, 0), (6000, 7000))]
    head = {"core:datatype": "ci8", "core:num_channels": 2, "core:version": "1.2.0", "core:sample_rate": 1e6}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": head, "captures": captures, "annotations": []}))

    result = run("detect", tmp_path / "a.sigmf-meta", *OPTIONS, "--json", "--plot", tmp_path / "a.PNG")

    assert json.loads(result.stdout)["occupied"] == 1
    pixels = np.round(imread(tmp_path / "a.PNG")[..., :3] * 255)
    row = pixels[(pixels == IDLE).all(axis=2).sum(axis=1).argmax()]
    occupied, unknown, idle = (np.flatnonzero((row == colour).all(axis=1)) for colour in (OCCUPIED, UNKNOWN, IDLE))
    places = (np.array([occupied[0], occupied[-1], unknown[0], unknown[-1]]) - idle[0]) / np.ptp(idle)
    assert places == pytest.approx([0.25, 0.25, 0.6, 0.7], abs=1 / 400 + 1 / 1500)  # a bin and a pixel


def test_the_lowest_panel_shows_the_state(tmp_path):
    samples = np.random.default_rng(3).integers(-99, 99, (2000 * 64, 2, 2), np.int8) | 1
    samples[1000 * 64 : 1200 * 64, 1] = samples[1000 * 64 : 1200 * 64, 0]
    samples.tofile(tmp_path / "a.cs8")

    options = ("-m", 2, *OPTIONS, "--hold", 0, "--states", "--plot", tmp_path / "a.png")
    lines = run("detect", tmp_path / "a.cs8", *options).stdout.splitlines()

    pixels = np.round(imread(tmp_path / "a.png")[..., :3] * 255)
    is_wide = (pixels == IDLE).all(axis=2).mean(axis=1) > 0.5
    row = pixels[is_wide][-5]
    occupied, unknown, idle = (np.flatnonzero((row == colour).all(axis=1)) for colour in (OCCUPIED, UNKNOWN, IDLE))
    windows = (np.array([unknown[-1], occupied[0], occupied[-1]]) - unknown[0]) / (idle[-1] - unknown[0]) * 2000
    changed_at = [int(line.split()[1]) / 64 for line in lines if "unknown" not in line]
    assert windows == pytest.approx(changed_at, abs=4 + 2)  # a bin and a pixel


def test_names_stay_text_and_without_a_rate_the_axis_is_samples(tmp_path):
    name = "$\\frac{$ <b>屋.cs16"
    np.zeros((640, 2, 2), np.int16).tofile(tmp_path / name)
    result = run("detect", name, "-m", 2, "--window", 64, "--plot", "a.svg", cwd=tmp_path)
    assert (result.returncode, "Glyph" in result.stderr) == (0, False)
    texts = {text.text for text in ElementTree.parse(tmp_path / "a.svg").iterfind(".//{*}text")}
    assert {name, "sample", "No window has a statistic."} <= texts


def test_a_plot_that_cannot_be_written_is_refused_before_sensing(tmp_path):
    (tmp_path / "old.pdf").write_text("kept")
    for name, cure in ("a.jpg", ".png"), ("old.pdf", "--force"):
        assert_refused(run("detect", "sim", "--duration", "1d", "--plot", tmp_path / name), cure)
    assert (tmp_path / "old.pdf").read_text() == "kept"


def test_the_waterfalls_and_the_verdicts_are_in_seconds_though_the_rate_changes(tmp_path):
    # A quarter of a second at the first rate is followed by three quarters at the second.
    half = 2**17
    i, q = 20 * np.random.default_rng(3).standard_normal((2, 2 * half, 2))
    signals = i + 1j * q
    signals[half:] += 60 * np.exp(2j * np.pi * 0.25 * np.arange(half))[:, None]
    np.stack([signals.real, signals.imag], axis=2).astype("<i2").tofile(tmp_path / "a.sigmf-data")
    captures = [
        {"core:sample_start": start, "core:sample_rate": rate} for start, rate in ((0, 4 * half), (half, 4 * half / 3))
    ]
    head = {"core:datatype": "ci16_le", "core:num_channels": 2, "core:version": "1.2.0"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": head, "captures": captures, "annotations": []}))

    run("detect", tmp_path / "a.sigmf-meta", "--noise", "white", "--pfa", 1e-9, "--plot", tmp_path / "a.png")

    pixels = np.round(imread(tmp_path / "a.png")[..., :3] * 255)
    idle, occupied = (widest_run(pixels, colour) for colour in (IDLE, OCCUPIED))
    coherent = widest_run(pixels, COHERENT, within=8)
    places = (np.array([idle[-1], occupied[0], coherent[0], coherent[-1]]) - idle[0]) / (occupied[-1] - idle[0])
    assert places == pytest.approx([0.25, 0.25, 0.25, 1], abs=0.01)


def widest_run(pixels, colour, within=0):
    """The columns that have a colour, in the row that has the most of it."""
    has_it = (abs(pixels - colour) <= within).all(axis=2)
    return np.flatnonzero(has_it[has_it.sum(axis=1).argmax()])


def test_a_source_of_unknown_length_keeps_a_bounded_number_of_spectra_which_cover_it(monkeypatch):
    monkeypatch.setattr(spectra, "MOST_COLUMNS", 8)
    length = 2**20
    settings = Settings.parse({"duration": f"{length}samples", "noise": "white"})
    sensor = Sensor.from_settings(open_source("sim:antennas=2", settings), settings)
    kept = spectra.RecordingSpectra(sensor, settings, None)
    with sensor:
        list(sensor)

    (band,) = kept.bands()
    assert 4 <= len(band.columns) <= 8
    assert [column.start for column in band.columns] == [0] + [column.stop for column in band.columns[:-1]]
    assert band.columns[-1].stop > length / 2


def test_the_noise_stays_on_the_scale_of_level_beside_a_loud_and_wide_burst(tmp_path):
    samples = 30 * np.random.default_rng(3).standard_normal((2**17, 1, 2))
    samples[2**16 :] *= 30
    samples.astype(np.int16).tofile(tmp_path / "a.cs16")

    run("detect", tmp_path / "a.cs16", "-m", 1, "--rate", "250k", "--plot", tmp_path / "a.png")

    pixels = np.round(imread(tmp_path / "a.png")[..., :3] * 255)
    assert (pixels == BELOW_THE_SCALE).all(axis=2).mean() < 0.01
