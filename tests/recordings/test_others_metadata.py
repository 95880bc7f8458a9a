"""Files whose names or metadata are as other tools write them give the verdicts of the scene that they hold."""

import gzip
import io
import json
import logging

import numpy as np
import pytest
from scipy.io import wavfile

import streamsense
from file_advice import options_in, warnings_in
from forms import content, fuzz, opened, outline
from processes import run
from streamsense.blocks import Tuning
from streamsense.errors import InputError

WINDOW = 1024
WINDOWS = 48
BURST = range(16, 32)  # windows


def scene(antennas=2):
    """White noise, and a shared burst of the same power. The shape is (snapshots, antennas)."""
    rng = np.random.default_rng(0)

    def noise(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    samples = noise(WINDOWS * WINDOW, antennas)
    steering = np.exp(2j * np.pi * rng.random(antennas))
    samples[BURST.start * WINDOW : BURST.stop * WINDOW] += noise(len(BURST) * WINDOW, 1) * steering
    return samples.astype(np.complex64)


def integers(samples, dtype="<i2", scale=200):
    return np.round(np.stack([samples.real, samples.imag], -1) * scale).astype(dtype)


def write(stem, samples, header=(), captures=()):
    usual = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:num_channels": 2}
    samples.tofile(stem.with_suffix(".sigmf-data"))
    meta = stem.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": usual | dict(header), "captures": captures}))
    return meta


def decisions(source, **options):
    with streamsense.Sensor(source, window=WINDOW, pfa=1e-6, noise="white", **options) as sensor:
        return [step.decisions for step in sensor]


def assert_shows_the_scene(source, **options):
    occupied = np.concatenate([each.occupied for each in decisions(source, **options)])
    assert occupied.tolist() == [window in BURST for window in range(WINDOWS)]


def test_losses_that_a_recorder_padded_with_zeros(tmp_path):
    samples = integers(scene())[: BURST.start * WINDOW]
    samples[3000:3252] = 0  # in windows 2 and 3
    samples[9500:9752] = 0  # in window 9
    samples.tofile(tmp_path / "padded.cs16")
    reasons = np.concatenate([each.reason for each in decisions(tmp_path / "padded.cs16", antennas=2)])
    assert np.flatnonzero(reasons == "filled").tolist() == [2, 3, 9]
    assert streamsense.detect(tmp_path / "padded.cs16", antennas=2, pfa=1e-6).occupied.sum() == 0


def test_floats_that_are_labelled_doubles(tmp_path, caplog):
    meta = write(tmp_path / "a", scene(), {"core:datatype": "cf64_le"})
    opened(meta)
    assert "look like cf32_le, not cf64_le. Check --datatype." in caplog.text
    assert_shows_the_scene(meta, datatype="cf32")


def test_pairs_that_are_labelled_real(tmp_path):
    meta = write(tmp_path / "a", integers(scene()), {"core:datatype": "ri16_le", "core:num_channels": 4})
    assert_shows_the_scene(meta, datatype="cs16")


def test_planar_samples_get_a_warning_whose_advice_works(tmp_path, caplog):
    meta = write(tmp_path / "a", scene().T)
    opened(meta)
    (warning,) = warnings_in(caplog)
    assert_shows_the_scene(meta, **options_in(warning))
    (warning,) = warnings_in(caplog)
    assert "as --layout says" in warning


def test_planar_samples_keep_their_captures_and_are_refused_if_cut(tmp_path):
    samples = integers(scene(3)[:100])
    header = {"core:datatype": "ci16_le", "core:num_channels": 3}
    captures = [{"core:frequency": 1e8}, {"core:sample_start": 40, "core:frequency": 2e8}]
    meta = write(tmp_path / "a", samples.transpose(1, 0, 2), header, captures)
    np.testing.assert_array_equal(content(meta, layout="planar", start="7samples"), samples[7:])
    assert outline(meta, layout="planar") == [(0, 40, None), (40, 60, "retune")]
    write(tmp_path / "a", samples.ravel()[:-2], header, captures)
    with pytest.raises(InputError, match="not known where each antenna starts"):
        opened(meta, layout="planar")


@pytest.mark.parametrize("save", [np.save, lambda file, rows: wavfile.write(file, 1000, rows)], ids=["npy", "wav"])
def test_a_header_that_the_metadata_does_not_declare(tmp_path, caplog, save):
    samples = integers(scene(3)[:20])
    file = io.BytesIO()
    save(file, samples.reshape(20, -1))
    stored = np.frombuffer(file.getvalue(), np.uint8)
    meta = write(tmp_path / "a", stored, {"core:datatype": "ci16_le", "core:num_channels": 3})
    np.testing.assert_array_equal(content(meta), samples)
    (warning,) = warnings_in(caplog)
    assert f"header of {len(stored) - samples.nbytes} bytes" in warning
    fuzz(meta.with_suffix(".sigmf-data"), trials=60, layout="planar")


def test_samples_that_are_compressed(tmp_path):
    packed = np.frombuffer(gzip.compress(integers(scene()[:100]).tobytes()), np.uint8)
    with pytest.raises(InputError, match="sigmf-data is compressed"):
        opened(write(tmp_path / "a", packed, {"core:datatype": "ci16_le"}))


def test_a_time_with_an_offset_and_a_z(tmp_path):
    assert_shows_the_scene(write(tmp_path / "a", scene(), captures=[{"core:datetime": "2024-05-01T12:00:00.1+00:00Z"}]))


def test_a_collection_without_its_wrapper(tmp_path):
    for antenna, samples in enumerate(scene(5).T):
        write(tmp_path / f"ch{antenna}", samples, {"core:num_channels": 1})
    collection = tmp_path / "a.sigmf-collection"
    collection.write_text(json.dumps({"core:streams": [{"name": f"ch{k}", "hash": "0" * 128} for k in range(5)]}))
    assert opened(collection).antennas == 5
    assert_shows_the_scene(collection)


def test_sdrangel_s_rate_by_capture(tmp_path):
    change = 8 * WINDOW
    captures = [{"sdrangel:sample_rate": 10**6}, {"core:sample_start": change, "sdrangel:sample_rate": 250_000}]
    times = np.concatenate(
        [each.time[each.occupied] for each in decisions(write(tmp_path / "a", scene(), (), captures))]
    )
    assert times[0] == pytest.approx(change / 1e6 + (BURST.start * WINDOW - change) / 250e3)
    assert f"  {times[0]:.6f} s to " in run("detect", tmp_path / "a.sigmf-meta").stdout


def test_a_stack_of_urh_s_files(tmp_path):
    paths = []
    for antenna, samples in enumerate(scene().T):
        (tmp_path / str(antenna)).mkdir()
        paths.append(tmp_path / str(antenna) / "RTL-SDR-20240501_120000-433_92MHz-2_4MSps.complex16s")
        integers(samples, "i1", 14).tofile(paths[-1])
    source = f"stack:{paths[0]},{paths[1]}"
    assert opened(source).tuning == Tuning(2.4e6, 433.92e6)
    assert_shows_the_scene(source)


def test_a_lone_figure_that_could_be_the_rate(tmp_path, caplog):
    path = tmp_path / "roof_10ms_4MHz_cf32.iq"
    scene().tofile(path)
    with caplog.at_level(logging.INFO):
        assert opened(path, antennas=2, datatype="cf32").tuning == Tuning()
    assert "two things: 4MHz" in caplog.text
