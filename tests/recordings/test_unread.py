"""No part of a file is skipped in silence: it is read, or a warning says how much is left, why, and what to do."""

import io
import json
import logging
import struct
import subprocess

import numpy as np
import pytest
import scipy.io

from file_advice import options_in, warnings_in
from forms import (
    FORMS,
    START,
    as_complex,
    content,
    fuzz,
    gnu_radio_header,
    kiwi_chunks,
    opened,
    outline,
    riff,
    wav_format,
)
from heimdall_server import frame
from streamsense.errors import InputError

X = np.random.default_rng(5).integers(-999, 999, (100, 2, 2), np.int16)
FMT = (b"fmt ", wav_format(4))
NOTES = (b"LIST", b"INFOISFT\4\0\0\0abc\0")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


def with_size(wav, size):
    return wav[:4] + struct.pack("<I", size - 8) + wav[8:]


def npy_of(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("closing", [(), (NOTES,)])
@pytest.mark.parametrize("stated", [0, 8, 402, 2**32 - 1])
@pytest.mark.parametrize("container", [b"RIFF", b"RF64"])
def test_a_wav_whose_data_size_is_too_small_or_unfilled_is_read_whole(path, caplog, container, stated, closing):
    chunks = [FMT, (b"data", X.tobytes(), stated), *closing]
    if container == b"RF64":
        sizes = (b"ds64", struct.pack("<QQQI", 0, stated % (2**32 - 1), 0, 0))
        chunks = [sizes, FMT, (b"data", X.tobytes(), 2**32 - 1), *closing]
    wav = riff(*chunks, magic=container)
    path.write_bytes(with_size(wav, len(wav)))
    np.testing.assert_array_equal(content(path), X)
    said = [f"The {800 - stated} bytes" in message for message in warnings_in(caplog)]
    assert said == ([True] if 0 < stated < 800 else [])


def test_a_wav_whose_writer_stopped_before_it_updated_both_sizes_says_how_to_read_the_rest(path, caplog):
    path.write_bytes(with_size(riff(FMT, (b"data", X.tobytes(), 400)), 444))
    np.testing.assert_array_equal(content(path), X[:50])
    (warning,) = warnings_in(caplog)
    assert warning.startswith("400 bytes")
    np.testing.assert_array_equal(content(path, **options_in(warning)), X)
    assert opened(path, **options_in(warning)).tuning.rate == 48000


def test_the_rest_of_a_24_bit_wav_is_read_once_its_size_is_zeros(tmp_path, caplog):
    path = FORMS["wav24"](tmp_path, X)
    wav = path.read_bytes() + path.read_bytes()[44:]
    path.write_bytes(wav)
    assert opened(path).length == 100
    assert "bytes 4 to 7, to zeros" in caplog.text
    path.write_bytes(wav[:4] + bytes(4) + wav[8:])
    np.testing.assert_array_equal(content(path), np.concatenate([X, X]))


def test_many_small_chunks_of_another_name_are_counted_together(path, caplog):
    path.write_bytes(riff(FMT, (b"data", X.tobytes()), *[(b"DATA", bytes(2000))] * 10))
    np.testing.assert_array_equal(content(path), X)
    (warning,) = warnings_in(caplog)
    assert warning.startswith("20000 bytes")
    assert "'DATA'" in warning


def test_a_last_data_chunk_whose_size_is_too_small_is_read_whole(path, caplog):
    wav = riff(FMT, (b"data", X[:40].tobytes()), (b"data", X[40:].tobytes(), 80))
    path.write_bytes(with_size(wav, len(wav)))
    np.testing.assert_array_equal(content(path), X)
    (warning,) = warnings_in(caplog)
    assert "The 400 bytes" in warning


def test_the_headers_after_a_middle_chunk_of_the_wrong_size_are_not_read_as_samples(path, caplog):
    wav = riff(FMT, (b"data", X[:40].tobytes()), (b"data", X[40:].tobytes(), 80), (b"data", X.tobytes()))
    path.write_bytes(with_size(wav, len(wav)))
    np.testing.assert_array_equal(content(path), X[:50])
    (warning,) = warnings_in(caplog)
    assert warning.startswith("1208 bytes")


def test_samples_after_a_chunk_of_odd_length_with_no_padding_are_read(path, caplog):
    rest = b"LIST\5\0\0\0INFOx" + b"data" + struct.pack("<I", 480) + X[40:].tobytes()
    path.write_bytes(riff(FMT, (b"data", X[:40].tobytes())) + rest)
    np.testing.assert_array_equal(content(path), X)
    assert not warnings_in(caplog)


def test_a_large_trailer_that_sigmf_sets_apart_is_counted(path, caplog):
    path.with_suffix(".sigmf-data").write_bytes(X.tobytes() + bytes(20000))
    header = {"core:datatype": "ci16_le", "core:num_channels": 2, "core:trailing_bytes": 20000}
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": header}))
    with caplog.at_level(logging.INFO):
        np.testing.assert_array_equal(content(path), X)
    assert "20000 bytes" in caplog.text


def test_samples_beyond_an_inline_header_s_size_can_be_read_as_the_warning_says(path, caplog):
    path.write_bytes(gnu_radio_header(60 * 16, item=16) + as_complex(X).tobytes())
    np.testing.assert_array_equal(content(path), X[:60])
    (warning,) = warnings_in(caplog)
    assert warning.startswith("640 bytes")
    np.testing.assert_array_equal(content(path, **options_in(warning)), X[60:])


def test_a_large_chunk_of_another_name_is_counted_and_a_change_of_format_is_refused(path, caplog):
    path.write_bytes(riff(FMT, (b"data", X.tobytes()), (b"dat2", bytes(20000))))
    np.testing.assert_array_equal(content(path), X)
    assert "20000 bytes" in caplog.text
    path.write_bytes(riff(FMT, (b"data", X.tobytes()), (b"fmt ", wav_format(2)), (b"data", X.tobytes())))
    with pytest.raises(InputError, match="changes its format"):
        opened(path)


@pytest.mark.parametrize(
    "write", [lambda x: riff(FMT, (b"data", x.tobytes())), lambda x: npy_of(as_complex(x).T)], ids=["wav", "npy"]
)
def test_a_second_file_that_was_joined_on_can_be_split_off_as_the_warning_says(path, caplog, write):
    path.write_bytes(write(X) + write(-X))
    np.testing.assert_array_equal(content(path), X)
    (warning,) = warnings_in(caplog)
    assert warning.startswith(f"{len(write(-X))} bytes")
    subprocess.run(["sh", "-c", warning[warning.index("tail -c") :]], check=True)
    np.testing.assert_array_equal(content(path.with_name("rest_of_a")), -X)


def test_samples_after_the_shape_of_a_npy_can_be_read_as_the_warning_says(path, caplog):
    path.write_bytes(npy_of(as_complex(X[:60])) + as_complex(X[60:]).tobytes())
    assert opened(path).length == 60
    (warning,) = warnings_in(caplog)
    np.testing.assert_array_equal(content(path, **options_in(warning)), X)


@pytest.mark.parametrize("name", ["wav", "rf64_extensible", "iqf", "mat", "mat_zipped", "mat73", "hdf5"])
def test_bytes_at_the_end_of_any_format_are_counted(tmp_path, caplog, name):
    path = FORMS[name](tmp_path, X)
    path.write_bytes(path.read_bytes() + b"\x81" * 7)
    np.testing.assert_array_equal(content(path), X)
    (warning,) = warnings_in(caplog)
    assert "7 bytes" in warning


def test_a_kraken_frame_after_a_short_tail_is_read_and_a_cut_one_is_counted(path, caplog):
    frames = [frame(X, cpi_index=index) for index in range(3)]
    path.write_bytes(frames[0] + bytes(4096) + frames[1] + frames[2][:-80])
    np.testing.assert_array_equal(content(path), np.concatenate([X, X, X[:90]]))
    assert "leaving 80 bytes" in caplog.text  # the ten samples that only the first antenna has


def test_matlab_variables_that_are_not_read_are_named(tmp_path, caplog):
    path = FORMS["mat"](tmp_path, X)
    with caplog.at_level(logging.INFO):
        opened(path)
    assert "Not read: fs, s, gain, t." in caplog.text
    later = io.BytesIO()
    scipy.io.savemat(later, {"iq": as_complex(-X)})
    path.write_bytes(path.read_bytes() + later.getvalue()[128:])
    np.testing.assert_array_equal(content(path), -X)
    assert "whose name a later one has too" in caplog.text


@pytest.mark.parametrize("part_of_a_header", [0, 100])
def test_samples_beyond_the_last_detached_header_can_be_read_as_the_warning_says(path, caplog, part_of_a_header):
    path.write_bytes(as_complex(X).tobytes())
    header = gnu_radio_header(60 * 16, item=16)
    path.with_suffix(".hdr").write_bytes(header + header[:part_of_a_header])
    np.testing.assert_array_equal(content(path), X[:60])
    (warning,) = warnings_in(caplog)
    assert warning.startswith("640 bytes")
    np.testing.assert_array_equal(content(path, **options_in(warning)), X[60:])


def test_a_part_of_an_item_inside_a_gnu_radio_file_and_a_part_of_a_header_after_it_are_counted(path, caplog):
    first = gnu_radio_header(35, item=16) + bytes(35)
    path.write_bytes(first + gnu_radio_header(32, 0.002, item=16) + bytes(32) + first[:50])
    assert opened(path).length == 4
    cut, tail = warnings_in(caplog)
    assert "leaving 3 bytes" in cut
    assert tail.startswith("50 bytes")


def kiwi(path, times):
    """Chunks of 480 snapshots, which take 10 ms."""
    samples = np.resize(X, (480 * len(times), 1, 2))
    path.write_bytes(riff((b"fmt ", wav_format(2)), *kiwi_chunks(samples, times)))
    return path


@pytest.mark.parametrize(
    ("times", "runs"),
    [
        (5 + np.arange(6) * 0.009999, [(0, 2880, None)]),  # the true rate is not the round one
        ([0] * 6, [(0, 2880, None)]),  # no GPS
        ((604799.97 + np.arange(6) * 0.01) % 604800, [(0, 2880, None)]),
        (5 + np.array([0, 1, 2, 3, 1004, 1005]) * 0.009999, [(0, 1920, None), (1004 * 480, 960, "lost_samples")]),
        ([1, 5.01, 5.02, 5.03], [(0, 480, None), (480, 1440, "lost_samples")]),  # a stale first stamp
        ([5, 5.01, 5.02, 4], [(0, 1440, None), (1440, 480, "lost_samples")]),
    ],
)
def test_the_stamps_of_a_kiwisdr_show_its_losses(path, times, runs):
    assert outline(kiwi(path, times)) == runs


def test_a_kiwisdr_s_time_is_that_of_its_stamps_in_the_week_of_its_name(tmp_path):
    wednesday_noon = 3.5 * 86400 + 18  # GPS is ahead by the leap seconds
    path = kiwi(tmp_path / "20240501T120000Z_7100000_iq.wav", wednesday_noon + 1.5 + np.arange(4) * 0.01)
    assert next(opened(path).blocks(9)).epoch == pytest.approx(START + 1.5, abs=1e-6)


def test_kiwisdr_files_that_start_apart_get_a_warning_in_a_stack(tmp_path, caplog):
    times = 5 + np.arange(4) * 0.01
    opened(f"stack:{kiwi(tmp_path / 'a', times)},{kiwi(tmp_path / 'b', times + 0.25)}")
    assert "0.25s apart" in caplog.text


def test_a_damaged_kiwisdr_file_gives_samples_or_a_message(path):
    path.write_bytes(riff((b"fmt ", wav_format(2)), *kiwi_chunks(X[:10, 0], 5 + np.arange(5) / 24000), NOTES))
    fuzz(path, trials=150)
