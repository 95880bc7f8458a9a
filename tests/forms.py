"""Writers of each format, by other libraries where there is one. samples: int16, (snapshots, antennas, 2)."""

import json
import struct
import tarfile
import tracemalloc
import wave
import zlib

import h5py
import numpy as np
import scipy.io
import sigmf
from scipy.io import wavfile

from heimdall_server import frames_of
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

START = 1714564800  # 2024-05-01T12:00:00Z
FORMS = {}  # each takes a folder and samples, and gives a SOURCE that needs no option


def form(write):
    FORMS[write.__name__] = write
    return write


def opened(spec, **options):
    return open_source(spec, Settings.parse(options))


def content(spec, **options):
    return np.concatenate([block.samples.copy() for block in opened(spec, **options).blocks(333)])


def outline(spec, **options):
    return [(block.first, len(block.samples), block.gap) for block in opened(spec, **options).blocks(10**6)]


def fuzz(path, seed=0, trials=250, **options):
    """Damages the file again and again. Anything but samples or an InputError escapes."""
    rng, whole, outcomes = np.random.default_rng(seed), path.read_bytes(), set()
    busy = np.flatnonzero(np.frombuffer(whole, np.uint8))
    tracemalloc.start()
    for _ in range(trials):
        damaged = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.1 else whole)
        for at in rng.choice(busy, rng.integers(1, 4)):
            patch = (rng.bytes(1), b"\xff\xff\xff\x7f", b"\xff" * 8, bytes(4), b"9")[rng.integers(5)]
            damaged[at : at + len(patch)] = patch
        path.write_bytes(damaged)
        try:
            outcomes.add(sum(len(block.samples) for block in opened(path, **options).blocks(2**20)) < len(whole))
        except InputError:
            outcomes.add("refused")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert outcomes == {True, "refused"}
    assert peak < 2**24


def as_complex(samples):
    return (samples[..., 0] + 1j * samples[..., 1]).astype(np.complex64)


def pair(stem, samples, *captures, rate=1e6):
    samples.tofile(f"{stem}.sigmf-data")
    header = {"core:datatype": "ci16_le", "core:num_channels": samples.shape[1], "core:sample_rate": rate}
    recording = sigmf.SigMFFile(data_file=f"{stem}.sigmf-data", global_info=header)
    for start, fields in captures or [(0, {})]:
        recording.add_capture(start, {f"core:{key}": value for key, value in fields.items()})
    recording.tofile(f"{stem}.sigmf-meta")
    return recording


def listing(path, *names):
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": name} for name in names]}}))
    return path


def riff(*chunks, magic=b"RIFF"):
    """chunks: (name, contents) or, to lie about its size, (name, contents, size)."""
    parts = [struct.pack("<4sI", name, (*size, len(c))[0]) + c + bytes(len(c) % 2) for name, c, *size in chunks]
    return magic + b"\xff\xff\xff\xffWAVE" + b"".join(parts)


def wav_format(channels, kind=1):
    return struct.pack("<HHIIHH", kind, channels, 48000, 96000 * channels, 2 * channels, 16)


@form
def archive(folder, samples):
    pair(folder / "inner", samples).archive(str(folder / "a.sigmf"))
    return folder / "a.sigmf"


@form
def collection(folder, samples):
    for antenna in range(samples.shape[1]):
        pair(folder / f"ant{antenna}", samples[:, [antenna]])
    names = [f"ant{antenna}.sigmf-meta" for antenna in range(samples.shape[1])]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "a")
    return folder / "a.sigmf-collection"


@form
def archived_collection(folder, samples):
    collection(folder, samples)
    with tarfile.open(folder / "all.sigmf", "w") as tar:
        for path in sorted(folder.glob("*.sigmf-*")):
            tar.add(path, f"{path.stem}/{path.name}" if path.stem != "a" else path.name)
    return folder / "all.sigmf"


@form
def stack(folder, samples):
    """Of a different format, and so of a different type, for each antenna in turn."""
    paths = []
    for antenna in range(samples.shape[1]):
        (own := folder / f"at,{antenna}").mkdir()
        paths.append((wav, mat_zipped, hdf5_vector)[antenna % 3](own, samples[:, [antenna]]))
    return "stack:" + ",".join(map(str, paths))


@form
def wav(folder, samples, dtype=np.int16):
    wavfile.write(folder / "a.WAV", 10**6, samples.reshape(len(samples), -1).astype(dtype))
    return folder / "a.WAV"


@form
def wav24(folder, samples):
    with wave.open(str(folder / "a.wav"), "wb") as file:
        file.setparams((2 * samples.shape[1], 3, 10**6, 0, "NONE", ""))
        file.writeframes(b"".join(value.to_bytes(3, "little", signed=True) for value in samples.ravel().tolist()))
    return folder / "a.wav"


@form
def rf64_extensible(folder, samples):
    extensible = wav_format(2 * samples.shape[1], 0xFFFE) + struct.pack("<HHIH14x", 22, 16, 0, 1)
    sizes = struct.pack("<QQQI", 0, samples.nbytes, len(samples), 0)
    chunks = (b"ds64", sizes), (b"fmt ", extensible), (b"odd ", b"abc"), (b"data", samples.tobytes(), 2**32 - 1)
    (folder / "a.bin").write_bytes(riff(*chunks, (b"LIST", bytes(100)), magic=b"RF64"))
    return folder / "a.bin"


@form
def iqf(folder, samples):
    first, *rest = frames_of(samples, 2000)
    (folder / "a.iqf").write_bytes(first + bytes(2**18) * bool(rest) + b"".join(rest))
    return folder / "a.iqf"


def mat(folder, samples, zipped=False, planar=False):
    x = as_complex(samples) if planar else as_complex(samples).T.astype(complex)
    scipy.io.savemat(folder / "a.mat", {"fs": 1e6, "s": {"a": 1}, "iq": x, "gain": 1j, "t": "x"}, do_compression=zipped)
    return folder / "a.mat"


def hdf5(folder, array, **storage):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("rx/iq", data=array, **storage)
        file["time"] = np.arange(100.0)
    return folder / "a.h5"


def compound(samples, names):
    return np.rec.fromarrays([samples[..., "iq".index(part)] for part in names.values()], names=list(names))


def mat_zipped(folder, samples):
    return mat(folder, samples, zipped=True)


def hdf5_vector(folder, samples):
    return hdf5(folder, as_complex(samples)[:, 0])


@form
def mat73(folder, samples):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file["iq"] = compound(samples.astype(float), {"real": "i", "imag": "q"})
        file["iq"].attrs["MATLAB_class"] = "double"
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / "a.mat"


def linrad_header(antennas=2, mode=38, direction=1, tables=0, opening=b"\xff" * 4, time=START):
    return opening + struct.pack("<ddiiiiiB", time, 7.1, direction, mode, antennas, 2 * antennas, 2_000_000, tables)


def sdriq_header(bits=16, start=1000 * START):
    header = struct.pack("<IQQII", 2_000_000, 433_920_000, start, bits, 0)
    return header + struct.pack("<I", zlib.crc32(header))


def kiwi_chunks(samples, times):
    """A stamp with one of the GPS times, and an equal share of the samples, in turn."""
    for time, part in zip(times, np.array_split(samples, len(times)), strict=True):
        yield b"kiwi", struct.pack("<BBII", 0, 0, int(time), round(time % 1 * 1e9))
        yield b"data", part.tobytes()


def gnu_radio_header(data_bytes, time=0.0, item=8, kind=5, is_complex=True, rate=1000):
    entries = {
        b"strt": struct.pack(">BQ", 11, 149),
        b"bytes": struct.pack(">BQ", 11, data_bytes),
        b"cplx": b"\0" if is_complex else b"\1",
        b"type": struct.pack(">Bi", 3, kind),
        b"size": struct.pack(">Bi", 3, item),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, int(time), 4, time % 1),
        b"rx_rate": struct.pack(">Bd", 4, rate),
        b"version": struct.pack(">Bi", 3, 0),
    }
    return b"".join(struct.pack(">3BH", 9, 7, 2, len(key)) + key + value for key, value in entries.items()) + b"\6"


def digital_rf_file(path, data, index, **attributes):
    """index: for each run, its first snapshot counted from START at 1 MS/s, and its first row."""
    path.parent.mkdir(parents=True, exist_ok=True)
    usual = {"sample_rate_numerator": np.uint64(10**6), "sample_rate_denominator": np.uint64(1), "is_complex": 1}
    with h5py.File(path, "w") as file:
        file.create_dataset("rf_data", data=data).attrs.update(attributes or usual)
        file["rf_data_index"] = np.array([(START * 10**6 + first, row) for first, row in index], "u8")
    return path


@form
def digital_rf_channel(folder, samples):
    channel = folder / "experiment" / "ch0"
    for first in range(0, len(samples), 1000):
        path = channel / f"2024-05-01T12-00-0{first // 2000}" / f"rf@{START}.{first // 1000:03}.h5"
        digital_rf_file(path, compound(samples[first : first + 1000], {"r": "i", "i": "q"}), [(first, 0)])
    h5py.File(channel / "drf_properties.h5", "w").close()
    return channel.parent


@form
def wav_of_many_chunks(folder, samples):
    """Its chunks end inside snapshots."""
    data = samples.tobytes()
    chunks = [(b"data", data[start : start + 1002]) for start in range(0, len(data), 1002)]
    (folder / "a.wav").write_bytes(riff((b"fmt ", wav_format(2 * samples.shape[1])), (b"data", b""), *chunks))
    return folder / "a.wav"


@form
def text(folder, samples):
    np.savetxt(folder / "a.csv", samples.reshape(len(samples), -1), fmt="%d", delimiter=", ")
    return folder / "a.csv"


FORMS |= {
    "wav_float": lambda folder, samples: wav(folder, samples, np.float32),
    "wav32": lambda folder, samples: wav(folder, samples, np.int32),
    "mat": mat,
    "mat_zipped": mat_zipped,
    "mat_planar": lambda folder, samples: mat(folder, samples, planar=True),
    "mat_zipped_planar": lambda folder, samples: mat(folder, samples, zipped=True, planar=True),
    "hdf5": lambda folder, samples: hdf5(folder, as_complex(samples).astype(">c8")),
    "hdf5_planar": lambda folder, samples: hdf5(folder, as_complex(samples).T, compression="gzip"),
    "hdf5_q_first": lambda folder, samples: hdf5(folder, compound(samples, {"Q": "q", "I": "i"})),
    "hdf5_pairs": lambda folder, samples: hdf5(folder, samples.transpose(1, 0, 2).astype(np.float16)),
}
