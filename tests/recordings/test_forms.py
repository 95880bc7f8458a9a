"""What holds for every format."""

import tracemalloc

import numpy as np
import pytest

import streamsense
from forms import FORMS, content, fuzz, gnu_radio_header, opened
from streamsense.errors import InputError

X = np.random.default_rng(2).integers(-999, 999, (2500, 3, 2), np.int16)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_samples_from_any_start_and_the_same_decisions(tmp_path, name, caplog):
    spec = FORMS[name](tmp_path, X)
    np.testing.assert_array_equal(content(spec), X)
    np.testing.assert_array_equal(content(spec, start="2001samples"), X[2001:])
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    expected = [streamsense.rao_statistic((x[..., 0] + 1j * x[..., 1]).T) for x in np.split(X, 2)]
    assert streamsense.detect(spec, window=1250, noise="white").statistic.tolist() == expected
    with pytest.raises(InputError, match="past the end"):
        opened(spec, start="2500samples")


@pytest.mark.parametrize("name", [name for name in FORMS if name != "stack"])
def test_every_form_opens_with_one_antenna(tmp_path, name):
    np.testing.assert_array_equal(content(FORMS[name](tmp_path, X[:50, :1])), X[:50, :1])


@pytest.mark.parametrize("name", ["archive", "wav", "iqf", "mat", "mat73", "hdf5"])
def test_a_known_format_is_not_read_as_raw_under_another_name(tmp_path, name):
    path = FORMS[name](tmp_path, X).rename(tmp_path / "renamed.cu8")
    np.testing.assert_array_equal(content(path, antennas=3), X)


@pytest.mark.parametrize("name", ["archived_collection", "wav", "mat_zipped", "mat_zipped_planar", "hdf5_planar"])
def test_no_file_is_held_whole(tmp_path, name):
    spec = FORMS[name](tmp_path, zeros := np.zeros((2**20, 2, 2), np.int16))
    tracemalloc.start()
    read = sum(len(block.samples) for block in opened(spec).blocks(2**13))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert read == len(zeros)
    assert peak < zeros.nbytes / 2


@pytest.mark.parametrize(
    "name", ["archive", "collection", "wav24", "rf64_extensible", "iqf", "mat", "mat_zipped_planar"]
)
def test_a_damaged_file_gives_samples_or_a_message(tmp_path, name):
    fuzz(FORMS[name](tmp_path, X[:17, :2]), trials=120)


def gnu_radio_segment(time):
    return gnu_radio_header(32, time, item=16) + bytes(32)


def test_damaged_gnu_radio_headers_give_samples_or_a_message(tmp_path):
    (path := tmp_path / "a.dat").write_bytes(gnu_radio_segment(0.0) + gnu_radio_segment(1.0))
    assert [(block.first, block.gap) for block in opened(path).blocks(9)] == [(0, None), (1000, "lost_samples")]
    fuzz(path)


def test_every_real_recording_reads(shared):
    for path in (shared / "recordings").iterdir():
        if path.suffix == ".cu8":
            assert content(path).shape == (path.stat().st_size // 2, 1, 2)
        elif path.suffix.startswith((".sigmf", ".npy")):
            assert len(content(path)) == opened(path).length > 4000
