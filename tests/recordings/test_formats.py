"""What is particular to each format."""

import gzip
import logging
import struct
import subprocess
import sys
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.io import wavfile

import streamsense
from forms import FORMS, as_complex, content, hdf5, listing, opened, outline, pair, riff, wav_format
from heimdall_server import frame
from streamsense.blocks import Tuning
from streamsense.errors import InputError
from tools import need

X = np.random.default_rng(3).integers(-999, 999, (100, 2, 2), np.int16)
FLOWGRAPH = """
import pmt
from gnuradio import blocks, gr
time = pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(0.5))
tags = [gr.python_to_tag({"offset": 7, "key": pmt.intern("rx_time"), "value": time, "srcid": pmt.PMT_F})]
for name, detached in ("inline", False), ("apart", True):
    graph, source = gr.top_block(), blocks.vector_source_c([complex(i, -i) for i in range(30)], False, 3, tags)
    extras = pmt.to_pmt({"rx_freq": 8e8})
    sink = blocks.file_meta_sink(24, name, 1e3, 1, blocks.GR_FILE_FLOAT, True, 4, extras, detached)
    graph.connect(source, sink)
    graph.run()
    sink.close()
"""


def test_gnu_radio_s_own_meta_files_are_read(tmp_path):
    script = '/usr/bin/python3 -c "$0"'
    done = subprocess.run(["sh", "-c", script, FLOWGRAPH], cwd=tmp_path, capture_output=True, text=True)
    need("No module named" not in done.stderr and "not found" not in done.stderr, "needs GNU Radio")
    for name in ("inline", "apart", "apart.hdr"):
        np.testing.assert_array_equal(as_complex(content(tmp_path / name)).ravel(), np.arange(30) * (1 - 1j))
        *_, last = opened(tmp_path / name).blocks(99)
        assert (last.gap, last.tuning, last.first) == ("lost_samples", Tuning(1e3, 8e8), 1700000000500)


@pytest.mark.parametrize(
    ("name", "dtype", "rate", "frequency"),
    [
        ("g001_433.92M_250k.cu8", "u1", 250e3, 433.92e6),
        ("G001_868M_1024K.DATA", "u1", 1024e3, 868e6),
        ("x-2.4GHz-2Msps.sc16", "i2", 2e6, 2.4e9),
        ("gqrx_20240501_120000_145000000_1800000_fc.raw", "f4", 1.8e6, 145e6),
        ("mast_10m.cfile", "f4", None, None),
        ("433M_868M_250k.complex16s", "i1", 250e3, None),
    ],
)
def test_a_name_gives_settings_and_options_win(tmp_path, caplog, name, dtype, rate, frequency):
    (path := tmp_path / name).write_bytes(bytes(64))
    with caplog.at_level(logging.INFO):
        source = opened(path, antennas=2)
    assert (source.dtype, source.tuning) == (dtype, Tuning(rate, frequency))
    assert [message.startswith("From the name") for message in caplog.messages] == [True]
    source = opened(path, antennas=2, datatype="cf64", rate=5, frequency=6)
    assert (source.dtype, source.tuning) == ("f8", Tuning(5, 6))
    if name.lower().startswith(("g001", "gqrx")):
        assert opened(path).antennas == 1
    else:
        with pytest.raises(InputError, match="--antennas"):
            opened(path)


def test_packed_bits_lie_as_documented(tmp_path):
    (path := tmp_path / "a").write_bytes(bytes([0b10000001, 0b01000000]))
    assert content(path, antennas=3, datatype="ci1").reshape(2, 6).tolist() == [[-1, *[1] * 5], [1, -1, 1, -1, 1, 1]]
    assert content(path, antennas=4, datatype="CI1_LSB")[1].ravel().tolist() == [*[1] * 6, -1, 1]


@pytest.mark.parametrize("magic", [b"7z\xbc\xaf'\x1c", b"Rar!\x1a\x07", b'\x04"M\x18d', b'fLaC\0\0\0"', b"ZIQ_\1"])
def test_other_compressed_files_are_refused_under_any_name(tmp_path, magic):
    (tmp_path / "a.cs16").write_bytes(magic + bytes(range(256)))
    with pytest.raises(InputError, match="Unpack it"):
        opened(tmp_path / "a.cs16", antennas=2)


def test_compressed_samples_are_not_read_as_raw(tmp_path):
    (tmp_path / "a.cs16").write_bytes(gzip.compress(X.tobytes()))
    with pytest.raises(InputError, match="Unpack it"):
        opened(tmp_path / "a.cs16", antennas=2)


def test_wav_takes_its_frequency_from_auxi_or_else_its_name(tmp_path):
    auxi = struct.pack("<8H16xI", 2001, 9, 0, 9, 1, 46, 40, 500, 7_100_000)
    chunks = (b"fmt ", wav_format(4)), (b"data", X.tobytes())
    (path := tmp_path / "SDRuno_20240501_120000Z_1125kHz.wav").write_bytes(riff(*chunks, (b"auxi", auxi)))
    block = next(opened(path).blocks(9))
    assert (block.tuning, block.epoch) == (Tuning(48000, 7.1e6), 1e9 + 0.5)
    path.write_bytes(riff(*chunks, (b"auxi", "<?xml version='1.0'?><SDR-XML-Root>".encode("utf-16-le"))))
    assert opened(path).tuning.frequency == 1125e3


@pytest.mark.parametrize("claimed", [0, 800, 2**32 - 1])
def test_an_oversize_wav_is_read_to_its_end(tmp_path, claimed):
    with (path := tmp_path / "a.wav").open("wb") as file:
        file.truncate(file.write(riff((b"fmt ", wav_format(4)), (b"data", b"", claimed))) + 2**32 + 800)
    assert opened(path).length == 2**29 + 100


def test_an_8_bit_wav_is_unsigned(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.array([[0, 127, 128, 255]], np.uint8))
    assert content(tmp_path / "a.wav").tolist() == [[[0, 127], [128, 255]]]


@pytest.mark.parametrize(("name", "channels"), [("a.wav", 1), ("a.wav", 3), ("SDRSharp_1Hz_AF.wav", 2)])
def test_a_real_valued_wav_is_refused(tmp_path, name, channels):
    wavfile.write(tmp_path / name, 8000, np.zeros((99, channels), np.int16))
    with pytest.raises(InputError, match="real-valued"):
        opened(tmp_path / name)


def test_kraken_frames_join_only_if_they_are_consecutive_data(tmp_path):
    frames = [frame(X, cpi_index=i, frame_type=3 * (i in (2, 7))) for i in (0, 1, 2, 3, 6, 7)]
    (path := tmp_path / "a.iqf").write_bytes(b"".join(frames))
    gaps = [(300, 100, "calibrating"), (600, 100, "lost_samples"), (700, 0, "calibrating")]
    assert outline(path) == [(0, 100, None), (100, 100, None), *gaps]
    path.write_bytes(frames[2] + bytes(2**18))
    decisions = streamsense.detect(path, window=256)
    assert (decisions.verdict.tolist(), decisions.reason.tolist()) == (["unknown"], ["calibrating"])


@pytest.mark.parametrize("name", ["a.mat", "a.h5"])
def test_one_of_several_variables_must_be_picked_and_be_complex(tmp_path, name):
    arrays = {"a": as_complex(X), "b": as_complex(-X), "level": X[:, 0] * 1.0}
    if name == "a.mat":
        scipy.io.savemat(tmp_path / name, arrays)
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file.update(arrays)
    np.testing.assert_array_equal(content(tmp_path / name, variable="b"), -X)
    for variable, message in (None, "--variable: a, b"), ("c", "no variable 'c'"), ("level", "real-valued"):
        with pytest.raises(InputError, match=message):
            opened(tmp_path / name, variable=variable)


def test_matlab_s_narrow_storage_and_big_endian_order_are_read(tmp_path):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    i, q = np.abs(X[..., 0]).astype("u1"), X[..., 1].astype(">i2")
    fields = element(6, struct.pack(">II", 0x806, 0)) + element(5, struct.pack(">ii", 2, 100)) + b"\0\1\0\1x\0\0\0"
    matrix = element(14, fields + element(2, i.tobytes()) + element(3, q.tobytes()))
    (path := tmp_path / "a.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + matrix)
    np.testing.assert_array_equal(as_complex(content(path)).T, scipy.io.loadmat(path)["x"])


def test_hdf5_reads_nothing_outside_its_file(tmp_path):
    outside, x = hdf5(tmp_path, as_complex(X)), as_complex(X)
    (layout := h5py.VirtualLayout(x.shape, x.dtype))[:] = h5py.VirtualSource(outside, "rx/iq", x.shape)
    with h5py.File(path := tmp_path / "b.h5", "w") as file:
        file["link"] = h5py.ExternalLink(outside, "rx/iq")
        file.create_dataset("external", x.shape, x.dtype, external=[(outside, 0, x.nbytes)])
        file.create_virtual_dataset("virtual", layout)
    for variable, message in ("link", "no variable"), ("external", "other files"), ("virtual", "other files"):
        with pytest.raises(InputError, match=message):
            opened(path, variable=variable)


def test_a_tart_raw_file_is_refused_by_name(tmp_path):
    with h5py.File(tmp_path / "a.hdf", "w") as file:
        file.update(config="{}", timestamp="2024", data=np.zeros((24, 99), np.uint8))
    with pytest.raises(InputError, match=r"TART .* real-valued"):
        opened(tmp_path / "a.hdf")


def test_without_h5py_the_error_gives_the_install_command(tmp_path, monkeypatch):
    path = FORMS["hdf5"](tmp_path, X)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pip install .*hdf5"):
        opened(path)


@pytest.mark.parametrize("name", ["../secret", "{}/secret", "link", "half"])
def test_a_collection_cannot_lead_outside_its_folder(tmp_path, name):
    (inside := tmp_path / "inside").mkdir()
    for stem in (tmp_path / "secret", inside / "a", inside / "half"):
        pair(stem, X[:, :1])
    (inside / "half.sigmf-data").unlink()
    for link in ("link.sigmf-meta", "link.sigmf-data", "half.sigmf-data"):
        (inside / link).symlink_to(tmp_path / f"secret.{link.partition('.')[2]}")
    with pytest.raises(InputError, match="outside its folder"):
        opened(listing(inside / "c.sigmf-collection", "a", name.format(tmp_path)))


def test_an_archive_s_links_are_not_followed_and_its_recordings_are_picked(tmp_path):
    pair(tmp_path / "a", X)
    (tmp_path / "link").symlink_to(tmp_path / "a.sigmf-data")
    with tarfile.open(path := tmp_path / "two.sigmf", "w") as tar:
        for name in ("good.sigmf-meta", "._good.sigmf-meta", "bad.sigmf-meta", "good.sigmf-data"):
            tar.add(tmp_path / f"a.{name.rpartition('.')[2]}", f"./x/{name}")
        tar.add(tmp_path / "link", "x/bad.sigmf-data")
    np.testing.assert_array_equal(content(path, variable="good"), X)
    for variable, message in (None, "--variable: x/good, x/bad"), ("bad", "are missing"):
        with pytest.raises(InputError, match=message):
            opened(path, variable=variable)
