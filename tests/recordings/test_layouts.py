"""Layouts and headers: --layout, --skip-bytes, Linrad, SDRangel, Digital RF and GNU Radio's interleaved streams."""

import os
import struct
import threading
import zlib

import h5py
import numpy as np
import pytest
import scipy.signal

import streamsense
from file_advice import options_in, warnings_in
from forms import (
    FORMS,
    START,
    as_complex,
    content,
    digital_rf_file,
    fuzz,
    gnu_radio_header,
    hdf5,
    kiwi_chunks,
    linrad_header,
    opened,
    outline,
    riff,
    sdriq_header,
    wav_format,
)
from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.survey.finding import find

X = np.random.default_rng(6).integers(-999, 999, (100, 2, 2), np.int16)
WINDOW = 1024


def scene(antennas=2, seed=0, burst=1.0, colour=0.0):
    """Twelve windows of noise, with a shared burst in the middle four, as int16."""
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((12 * WINDOW, antennas, 2))
    samples[4 * WINDOW : 8 * WINDOW] += burst * rng.standard_normal((4 * WINDOW, 1, 2))
    return np.round(200 * scipy.signal.lfilter([1, colour], 1, samples, axis=0)).astype(np.int16)


def planar(samples):
    return samples.transpose(1, 0, 2).tobytes()


def put(path, data):
    path.write_bytes(data)
    return path


def stack_of(folder, name, write, samples):
    paths = [put(folder / f"{antenna}{name}", write(samples[:, antenna])) for antenna in range(samples.shape[1])]
    return "stack:" + ",".join(map(str, paths))


def refusal(spec, **options):
    with pytest.raises(InputError) as caught:
        content(spec, **options)
    return str(caught.value)


def kiwi_wav(samples):
    return riff((b"fmt ", wav_format(2)), *kiwi_chunks(samples, 300_000 + np.arange(24) * 512 / 48000))


def interleaved_meta(samples):
    data = as_complex(samples).tobytes()
    return gnu_radio_header(len(data), rate=1e6) + data


CASES = {
    "planar": lambda at, x: (put(at / "a.cs16", planar(x)), {"antennas": 2, "layout": "planar"}),
    "header": lambda at, x: (put(at / "a.cs16", bytes(7) + x.tobytes()), {"antennas": 2, "skip_bytes": 7}),
    "linrad": lambda at, x: (put(at / "a.raw", linrad_header() + x.tobytes()), {"antennas": 2, "datatype": "cs16"}),
    "kiwi": lambda at, x: (stack_of(at, ".wav", kiwi_wav, x), {}),
    "bladerf": lambda at, x: (FORMS["text"](at, x), {"antennas": 2}),
    "sdriq": lambda at, x: (
        stack_of(at, ".sdriq", lambda one: sdriq_header(24) + (one.astype("<i4") << 8).tobytes(), x),
        {},
    ),
    "gnu_radio": lambda at, x: (put(at / "a.dat", interleaved_meta(x)), {"antennas": 2, "rate": "1M"}),
    "digital_rf": lambda at, x: (digital_rf_file(at / "rf@1.000.h5", as_complex(x), [(0, 0)]), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_burst_is_found_in_each_layout_with_no_warning(tmp_path, caplog, name):
    spec, options = CASES[name](tmp_path, scene())
    verdicts = streamsense.detect(spec, noise="white", pfa=1e-6, **options).verdict.tolist()
    assert verdicts == ["idle"] * 4 + ["occupied"] * 4 + ["idle"] * 4
    assert not warnings_in(caplog)


def test_layout_and_skip_bytes_work_together_from_a_settings_file_and_from_any_start(tmp_path):
    path = put(tmp_path / "a.cs16", b"header" + planar(X))
    config = put(tmp_path / "s.toml", b'layout = "Planar"\nskip-bytes = 6\nantennas = 2')
    np.testing.assert_array_equal(content(path, config=config, start="33samples"), X[33:])


def test_each_file_of_a_stack_has_its_header_skipped(tmp_path):
    spec = stack_of(tmp_path, ".cs16", lambda one: b"abc" + one.tobytes(), X)
    np.testing.assert_array_equal(content(spec, skip_bytes=3, layout="planar"), X)


def test_packed_bits_may_be_planar(tmp_path):
    path = put(tmp_path / "a.ci1", np.packbits(X.transpose(1, 0, 2) < 0).tobytes())
    np.testing.assert_array_equal(content(path, antennas=2, layout="planar", start="3samples") < 0, X[3:] < 0)


def test_a_planar_file_that_does_not_divide_is_refused_until_its_header_is_skipped(tmp_path):
    path = put(tmp_path / "a.cs16", bytes(4) + planar(X))
    assert "--skip-bytes" in refusal(path, antennas=2, layout="planar")
    assert "has only 804 bytes" in refusal(path, antennas=2, skip_bytes=804)
    np.testing.assert_array_equal(content(path, antennas=2, layout="planar", skip_bytes=4), X)


@pytest.mark.parametrize("name", ["wav", "mat", "hdf5", "text"])
@pytest.mark.parametrize("option", [{"layout": "planar"}, {"skip_bytes": 44}])
def test_a_format_that_says_where_its_samples_lie_refuses_the_options_of_raw_files(tmp_path, name, option):
    assert "is for raw files. Leave --" in refusal(FORMS[name](tmp_path, X), **option)


@pytest.mark.parametrize("antennas", [2, 3, 8])
def test_the_wrong_layout_gets_a_warning_whose_advice_works(tmp_path, caplog, antennas):
    samples = scene(antennas, seed=antennas)
    opened(put(tmp_path / "a.cs16", planar(samples)), antennas=antennas)
    (warning,) = warnings_in(caplog)
    np.testing.assert_array_equal(content(tmp_path / "a.cs16", antennas=antennas, **options_in(warning)), samples)
    assert not warnings_in(caplog)
    opened(put(tmp_path / "b.cs16", samples.tobytes()), antennas=antennas, layout="planar")
    assert "look interleaved" in caplog.text


@pytest.mark.parametrize("colour", [0, 0.9])
@pytest.mark.parametrize("burst", [0, 3])
@pytest.mark.parametrize("tone", [0, 5000])
def test_the_right_layout_gets_no_warning_of_the_other(tmp_path, caplog, colour, burst, tone):
    phase = 2 * np.pi * np.arange(12 * WINDOW)[:, None, None] / 16 + [0, -np.pi / 2]
    samples = scene(burst=burst, colour=colour) + (tone * (1 + np.cos(phase))).astype(np.int16)
    opened(put(tmp_path / "a.cs16", samples.tobytes()), antennas=2)
    opened(put(tmp_path / "b.cs16", planar(samples)), antennas=2, layout="planar")
    opened(put(tmp_path / "looped.cs16", samples.tobytes() * 2), antennas=2)
    assert "--layout" not in caplog.text


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_text_that_is_read_as_raw_gets_a_warning_whose_advice_works(tmp_path, caplog, encoding):
    path = put(tmp_path / "a.cs16", FORMS["text"](tmp_path, X).read_text().encode(encoding))
    opened(path, antennas=2)
    assert "is text" in caplog.text
    np.testing.assert_array_equal(content(path.rename(tmp_path / "b.csv"), antennas=2), X)


@pytest.mark.parametrize(("antennas", "header"), [(2, 17), (3, 41), (2, 44)])
def test_a_header_of_no_known_format_gets_a_warning_whose_advice_works(tmp_path, caplog, antennas, header):
    samples = scene(antennas)
    path = put(tmp_path / "a.cs16", bytes(header) + samples.tobytes())
    opened(path, antennas=antennas)
    said = " ".join(warnings_in(caplog))
    assert "--skip-bytes" in said
    assert "ci16_be" not in said
    np.testing.assert_array_equal(content(path, antennas=antennas, **options_in(said))[-len(samples) :], samples)
    assert not warnings_in(caplog)


@pytest.mark.parametrize(("antennas", "block", "colour"), [(2, 1024, 0), (2, 384, 0.9), (4, 1536, 0), (3, 256, 0.5)])
def test_antennas_that_take_turns_in_blocks_get_a_warning_whose_advice_works(tmp_path, caplog, antennas, block, colour):
    samples = scene(antennas, colour=colour)
    samples[:, 1] = samples[:, 1] // 2 + scene(1, seed=2, burst=0)[:, 0] // 2  # so that its neighbours match better
    buffers = samples.reshape(-1, block, antennas, 2).transpose(0, 2, 1, 3)
    names = {"np": np, "old": put(tmp_path / "a.cs16", buffers.tobytes()), "new": tmp_path / "b.cs16"}
    opened(names["old"], antennas=antennas)
    (warning,) = warnings_in(caplog)
    exec(warning[warning.index("np.fromfile") :], names)
    np.testing.assert_array_equal(content(names["new"], antennas=antennas), samples)
    assert not warnings_in(caplog)


def test_a_signal_that_repeats_at_one_antenna_is_not_taken_for_blocks(tmp_path, caplog):
    samples = scene(burst=0)
    samples[:, 0] += np.tile(scene(1, seed=1)[:512, 0], (len(samples) // 512, 1))
    opened(put(tmp_path / "a.cs16", samples.tobytes()), antennas=2)
    assert "blocks" not in caplog.text


def piped(folder, data, **options):
    """The samples of a FIFO, into which the data is written at once."""
    path = folder / "fifo"
    path.unlink(missing_ok=True)
    os.mkfifo(path)
    source = opened(path, antennas=2, datatype="cs16", **options)
    writer = threading.Thread(target=path.write_bytes, args=(data,))
    writer.start()
    try:
        return np.concatenate([block.samples.copy() for block in source.blocks(30)])
    finally:
        writer.join()


def test_a_pipe_with_a_header_is_read_as_its_error_says(tmp_path):
    data = linrad_header() + X.tobytes()
    with pytest.raises(InputError, match="Linrad") as caught:
        piped(tmp_path, data)
    np.testing.assert_array_equal(piped(tmp_path, data, **options_in(str(caught.value))), X)
    with pytest.raises(InputError, match="ended after 841 bytes"):
        piped(tmp_path, data, skip_bytes=900)


def test_a_pipe_of_text_gets_a_warning_and_a_planar_one_is_refused(tmp_path, caplog):
    piped(tmp_path, b"12, -3, 4, 5\n" * 50)
    assert "is text" in caplog.text
    with pytest.raises(InputError, match="Save it to a file first"):
        piped(tmp_path, b"", layout="planar")


def test_messages_from_a_socket_have_no_header_or_planes():
    assert "Leave --skip-bytes out" in refusal("zmq://127.0.0.1:1", antennas=2, datatype="cs16", skip_bytes=1)
    assert "--layout planar" in refusal("zmq://127.0.0.1:1", antennas=2, datatype="cs16", layout="planar")


def linrad_tables():
    filters = struct.pack("<10i", 0, 4, 0, 0, 0, 0, 2, 0, 0, 0)
    balance = struct.pack("<10i", 3, 0, 0, 2, 0, 0, 0, 0, 0, 0)
    return filters + bytes(4 * 4 * 5) + filters + balance + bytes(4 * 8 * 6) + balance


def test_a_linrad_header_gives_the_tuning_and_time_whatever_else_it_holds(tmp_path):
    header = linrad_header(tables=3, opening=struct.pack("<ii", -3, 5) + b"chunk") + linrad_tables()
    (block,) = opened(put(tmp_path / "a.raw", header + X.tobytes())).blocks(999)
    assert (block.tuning, block.epoch) == (Tuning(2e6, 7.1e6), START)
    np.testing.assert_array_equal(block.samples, X)


def test_linrad_s_reversed_spectrum_is_put_right_and_its_time_of_day_is_no_epoch(tmp_path):
    path = put(tmp_path / "a.raw", linrad_header(direction=-1, time=43200) + X.tobytes())
    np.testing.assert_array_equal(content(path, start="1samples"), X[1:, :, ::-1])
    assert next(opened(path).blocks(9)).epoch is None
    assert "real-valued" in refusal(put(path, linrad_header(mode=2) + X.tobytes()))


@pytest.mark.parametrize("antennas", [1, 2])
def test_linrad_s_18_bits_are_unpacked(tmp_path, caplog, antennas):
    values = np.random.default_rng(1).integers(-(2**17), 2**17, 40)
    packed = b""
    for four in values.reshape(-1, 4).tolist():
        low_bits = int("".join(f"{value & 3:02b}" for value in four), 2)
        packed += struct.pack("<4hB", *(value >> 2 for value in four), low_bits)
    path = put(tmp_path / "a.raw", linrad_header(antennas, mode=5) + packed + bytes(5))
    np.testing.assert_array_equal(content(path, start="1samples").ravel() / 2**14, values[2 * antennas :] + 0.5)
    assert "leaving 5 bytes" in caplog.text


@pytest.mark.parametrize(("bits", "dtype", "start"), [(16, "<i2", START), (24, "<i4", 1000 * START)])
def test_sdriq_is_read_under_any_name_with_its_start_in_seconds_or_milliseconds(tmp_path, bits, dtype, start):
    path = put(tmp_path / "a.bin", sdriq_header(bits, start) + X[:, 0].astype(dtype).tobytes())
    (block,) = opened(path).blocks(999)
    assert (block.tuning, block.epoch) == (Tuning(2e6, 433.92e6), START)
    np.testing.assert_array_equal(block.samples, X[:, :1])


def test_sdriq_with_a_wrong_checksum_is_read_as_its_error_says_alone_or_stacked(tmp_path):
    spec = stack_of(tmp_path, ".sdriq", lambda one: b"\1" + sdriq_header()[1:] + one.tobytes(), X)
    np.testing.assert_array_equal(content(spec, **options_in(refusal(spec))), X)
    path = tmp_path / "0.sdriq"
    np.testing.assert_array_equal(content(path, **options_in(refusal(path))), X[:, :1])


@pytest.mark.parametrize("ticks_per_snapshot", [1, 3], ids=["the receiver's time", "the sink's time"])
def test_an_interleaved_gnu_radio_stream_keeps_its_antennas_across_segments(tmp_path, caplog, ticks_per_snapshot):
    samples = scene(3)[:100]
    items = as_complex(samples).ravel()
    segments = []
    for start in range(0, 300, 50):
        time = start / 3 * ticks_per_snapshot / 1000 + (2 if start >= 150 else 0)
        segments.append(gnu_radio_header(400, time) + items[start : start + 50].tobytes())
    path = put(tmp_path / "a.dat", b"".join(segments))
    np.testing.assert_array_equal(content(path, antennas=3), samples)
    assert "read as 3 that were interleaved" in caplog.text
    blocks = list(opened(path, antennas=3).blocks(99))
    assert [block.gap for block in blocks] == [None, None, None, "lost_samples", None, None]
    assert opened(path).antennas == 1


def test_gnu_radio_shorts_that_are_pairs_are_read_as_their_error_says(tmp_path):
    path = put(tmp_path / "a.dat", gnu_radio_header(X.nbytes, item=2, kind=1, is_complex=False) + X.tobytes())
    np.testing.assert_array_equal(content(path, antennas=2, **options_in(refusal(path))), X)


def test_a_real_npy_of_pairs_is_read_with_a_datatype(tmp_path):
    np.save(tmp_path / "a.npy", X)
    assert "--datatype" in refusal(tmp_path / "a.npy")
    np.testing.assert_array_equal(content(tmp_path / "a.npy", datatype="cs16"), X)


@pytest.mark.parametrize("name", ["wav", "npy", "sdriq", "linrad", "gnu_radio", "hdf5"])
def test_a_wrong_type_in_any_header_gets_a_warning_and_datatype_overrides_it(tmp_path, caplog, name):
    floats = as_complex(scene(1)).tobytes()
    path = tmp_path / "a.npy"
    np.save(path, np.zeros(12 * WINDOW, complex))
    headers = {
        "wav": riff((b"fmt ", wav_format(2)), (b"data", b"", len(floats))),
        "npy": path.read_bytes()[:128],
        "sdriq": sdriq_header(),
        "linrad": linrad_header(1),
        "gnu_radio": gnu_radio_header(len(floats), item=4, kind=1),
    }
    if name == "hdf5":
        path = hdf5(tmp_path, np.frombuffer(floats, "<i4").reshape(-1, 1, 2))
    else:
        path = put(tmp_path / "a", headers[name] + floats)
    opened(path)
    assert "Check --datatype" in warnings_in(caplog)[-1]
    np.testing.assert_array_equal(content(path, datatype="cf32"), scene(1))
    (warning,) = warnings_in(caplog)
    assert "as --datatype says" in warning


def test_the_width_of_an_hdf5_value_cannot_be_overridden(tmp_path):
    assert "Leave --datatype out" in refusal(FORMS["hdf5"](tmp_path, X), datatype="cs16")


@pytest.mark.parametrize("attributes", [{}, {"samples_per_second": [1e6], "is_complex": [1]}])
def test_digital_rf_s_index_gives_gaps_and_times_and_its_attributes_the_rate(tmp_path, attributes):
    index = [(500, 0), (540, 40), (10**6 + 500, 60)]
    path = digital_rf_file(tmp_path / "a.h5", X.reshape(100, 4), index, **attributes)
    assert outline(path) == [(0, 40, None), (40, 20, None), (10**6, 40, "lost_samples")]
    np.testing.assert_array_equal(content(path, start="50samples"), X[50:])
    block = next(opened(path).blocks(9))
    assert block.tuning.rate == 1e6
    assert block.epoch == pytest.approx(START + 500e-6, abs=1e-6)


@pytest.mark.parametrize("index", [[(0, 1)], [(0, 0), (5, 50)], [(0, 0), (500, 101)]])
def test_a_digital_rf_index_that_does_not_fit_is_refused_until_it_is_deleted(tmp_path, index):
    path = digital_rf_file(tmp_path / "a.h5", as_complex(X), index)
    assert "delete rf_data_index" in refusal(path)
    with h5py.File(path, "r+") as file:
        del file["rf_data_index"]
    np.testing.assert_array_equal(content(path), X)


def test_an_unfinished_digital_rf_file_is_a_gap_until_it_is_renamed(tmp_path, caplog):
    folder = FORMS["digital_rf_channel"](tmp_path, scene()[:2500])
    (second,) = folder.glob("*/*/*.001.h5")
    unfinished = second.rename(second.with_name(f"tmp.{second.name}"))
    assert outline(folder) == [(0, 1000, None), (2000, 500, "lost_samples")]
    assert "take tmp. off its name" in caplog.text
    unfinished.rename(second)
    assert opened(folder).length == 2500


def test_a_survey_finds_a_digital_rf_channel_once_and_only_tables_of_samples(tmp_path):
    FORMS["digital_rf_channel"](tmp_path, scene()[:2500])
    FORMS["text"](tmp_path, X)
    put(tmp_path / "results.csv", b"1,2\n3,4\n")
    found = {each.path.name: len(each.parts) for each in find([tmp_path], lambda folder: True)}
    assert found == {"drf_properties.h5": 3, "a.csv": 0}


def test_damaged_headers_give_samples_or_a_message(tmp_path):
    few = X[:4].tobytes()
    fuzz(put(tmp_path / "a.raw", linrad_header(mode=39, direction=-1, tables=3) + linrad_tables() + few), trials=120)
    fuzz(put(tmp_path / "a.sdriq", sdriq_header() + few), trials=60)
    segment = gnu_radio_header(40) + bytes(40)
    fuzz(put(tmp_path / "a.dat", segment + segment), trials=120, antennas=3)


def test_any_sdriq_header_with_a_right_checksum_gives_all_the_samples(tmp_path):
    rng = np.random.default_rng(9)
    for _ in range(60):
        rate, frequency, start = (int.from_bytes(rng.bytes(8)[: rng.integers(size + 1)]) for size in (4, 8, 8))
        header = struct.pack("<IQQI4x", rate, frequency, start, 16)
        path = put(tmp_path / "a.sdriq", header + struct.pack("<I", zlib.crc32(header)) + X[:, 0].tobytes())
        np.testing.assert_array_equal(content(path), X[:, :1])
        assert opened(path).tuning.rate == (rate or None)


def test_any_digital_rf_index_and_rate_give_all_the_samples_in_order_or_a_message(tmp_path):
    rng = np.random.default_rng(8)
    refused = 0
    for _ in range(60):
        index = [(0, 0), *rng.choice([0, 30, 70, 100, 500, 2**63], (rng.integers(3), 2)).tolist()]
        numerator, denominator = rng.choice([0, 3, -1, 1e300, np.nan], 2)
        attributes = {"sample_rate_numerator": numerator, "sample_rate_denominator": denominator}
        path = digital_rf_file(tmp_path / "a.h5", as_complex(X), index, **attributes)
        try:
            np.testing.assert_array_equal(content(path), X)
        except InputError:
            refused += 1
    assert 0 < refused < 60
