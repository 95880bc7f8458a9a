"""Each test follows the advice of an error about a raw file, an array, a WAV file or a stack."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.io import wavfile

from forms import as_complex, content, hdf5, pair
from streamsense.errors import InputError

X = np.random.default_rng(1).integers(-999, 999, (400, 2, 2), np.int16)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def advice(pattern, source, **options):
    """Give the groups of the advice that the error must hold."""
    with pytest.raises(InputError, match=pattern) as error:
        content(source, **options)
    return re.search(pattern, str(error.value)).groups()


def assert_right(source, **options):
    np.testing.assert_array_equal(content(source, **options), X)


def test_a_raw_file_that_says_nothing():
    X.tofile("a.bin")
    (datatype,) = advice(r"such as --datatype (\w+), and the number of antennas with --antennas", "a.bin")
    advice("Give the number with --antennas", "a.bin", datatype=datatype)
    assert_right("a.bin", datatype=datatype, antennas=2)


def test_a_compressed_file():
    packed = gzip.compress(X.tobytes())
    Path("a.cs16.gz").write_bytes(packed)
    advice("Unpack it", "a.cs16.gz", antennas=2)
    Path("a.cs16").write_bytes(gzip.decompress(packed))
    assert_right("a.cs16", antennas=2)


def test_raw_samples_that_are_named_as_a_wav_file():
    X.tofile("a.wav")
    advice("rename it", "a.wav", antennas=2)
    assert_right(Path("a.wav").rename("a.cs16"), antennas=2)


def test_options_for_raw_files_on_another_format():
    wavfile.write("a.wav", 1000, X.reshape(len(X), -1))
    advice("Leave --layout out", "a.wav", layout="planar")
    advice("Leave --antennas out", "a.wav", antennas=4)
    advice("Leave --skip-bytes out, or give --datatype too", "a.wav", skip_bytes=44, antennas=2)
    assert_right("a.wav")
    assert_right("a.wav", skip_bytes=44, antennas=2, datatype="cs16")


@pytest.mark.parametrize(
    ("wrong", "pattern"),
    [
        (X[..., 0].astype(np.float16), r"Save i \+ 1j \* q"),
        (as_complex(X).reshape(20, 20, 2), r"Save it as \(antennas"),
    ],
)
def test_an_array_of_another_type_or_shape(wrong, pattern):
    np.save("a.npy", wrong)
    advice(pattern, "a.npy")
    np.save("a.npy", (X[..., 0] + 1j * X[..., 1]).T)
    assert_right("a.npy")


def test_a_file_of_several_arrays_or_not_the_one_asked_for():
    scipy.io.savemat("a.mat", {"before": as_complex(-X), "during": as_complex(X)})
    (variable,) = advice(r"Pick one with --variable: \w+, (\w+)\.", "a.mat")
    assert_right("a.mat", variable=variable)
    path = hdf5(Path(), as_complex(X))
    (variable,) = advice(r"Give --variable one of: ([\w/]+)", path, variable="samples")
    assert_right(path, variable=variable)


@pytest.mark.parametrize("field", ["rate", "frequency"])
def test_a_stack_whose_files_disagree(field):
    X[:, 0].tofile("a_868M_250k.cs16")
    tuning = {"rate": 250e3, "frequency": 868e6} | {field: 1e9}
    pair("b", X[:, [1]], (0, {"frequency": tuning["frequency"]}), rate=tuning["rate"])
    source = "stack:a_868M_250k.cs16,b"
    (option,) = advice(r"or set --(\w+)", source)
    assert_right(source, **{option: 1e6})


def test_a_stack_with_a_file_of_several_antennas():
    X[:, 0].tofile("a.cs16")
    pair("both", X)
    (name,) = advice(r"(\S+) holds several antennas.* Give it alone", "stack:a.cs16,both")
    assert_right(name)
