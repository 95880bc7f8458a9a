import json

import numpy as np
import pytest

from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

X = np.arange(3 * 50 * 2.0).view(complex).reshape(3, 50)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.npy"


def read(path, **options):
    parts = np.concatenate([block.samples.copy() for block in open_source(path, Settings(**options)).blocks(16)])
    return (parts[..., 0] + 1j * parts[..., 1]).T


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("x", [X, X.T])
def test_every_orientation_and_order_reads_the_same(path, x, order, dtype, version):
    with path.open("wb") as file:
        np.lib.format.write_array(file, np.array(x, dtype, order=order), version)
    np.testing.assert_array_equal(read(path), X)


def test_the_antennas_option_picks_an_axis_or_is_refused(path):
    np.save(path, X)
    np.testing.assert_array_equal(read(path, antennas=50), X.T)
    with pytest.raises(InputError, match=r"--antennas is 4, but .* holds 3"):
        read(path, antennas=4)


@pytest.mark.parametrize(("order", "left"), [("C", 43), ("F", 47)])
def test_a_cut_file_gives_the_snapshots_that_every_antenna_has(path, caplog, order, left):
    np.save(path, np.array(X, order=order))
    path.write_bytes(path.read_bytes()[:-100])  # six values and a part
    np.testing.assert_array_equal(read(path), X[:, :left])
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("x", "message"),
    [(X.real, "float64"), (X.astype(object), "object"), (X[None], "shape"), (X[:, :0], "shape"), (X[:, :3], "square")],
)
def test_other_arrays_are_refused(path, x, message):
    np.save(path, x)
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_damaged_header_gives_a_message_or_samples(path):
    np.save(path, X)
    clean, rng, refused = np.fromfile(path, np.uint8), np.random.default_rng(2), 0
    for _ in range(1000):
        damaged = clean.copy()
        damaged[rng.integers(0, 80, 2)] = rng.choice(list(b"0129-,()'{}<>cOV \n\0\xff"), 2)
        damaged.tofile(path)
        try:
            assert read(path).size <= 2 * X.size
        except InputError:
            refused += 1
    assert refused > 500


def test_the_real_arrays_read_as_numpy_loads_them(shared):
    expected = json.loads((shared / "recordings" / "expected.json").read_text())
    for name in ("ofdm_2_antennas.npy", "ofdm_8_antennas.npy"):
        x = np.load(shared / "recordings" / name)
        np.testing.assert_array_equal(
            read(shared / "recordings" / name), x if len(x) == expected[name]["antennas"] else x.T
        )
