"""Each test follows the advice of a reading error, as far as possible in the error's own words."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

from forms import content
from streamsense.errors import InputError

X = np.random.default_rng(1).integers(-999, 999, (40, 2, 2), np.int16)
HEADER = {"core:datatype": "ci16_le", "core:num_channels": 2}
META = "a.sigmf-meta"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


def write(header=(), captures=(), samples=X, stem="a"):
    samples.tofile(f"{stem}.sigmf-data")
    Path(f"{stem}.sigmf-meta").write_text(json.dumps({"global": HEADER | dict(header), "captures": captures}))


def advice(pattern, source=META, **options):
    """Give the groups of the advice that the error must hold."""
    with pytest.raises(InputError, match=pattern) as error:
        content(source, **options)
    return re.search(pattern, str(error.value)).groups()


def assert_right(source=META, **options):
    np.testing.assert_array_equal(content(source, **options), X)


@pytest.mark.parametrize(
    ("real", "code"), [("ri16_le", "<i2"), ("ri16_be", ">i2"), ("rf32_le", "<f4"), ("float64", "<f8"), ("s32", "<i4")]
)
def test_pairs_that_are_labelled_real(real, code):
    pattern = r"if they are I/Q pairs already, give --datatype (\w+)"
    write({"core:datatype": real, "core:num_channels": 4}, samples=X.astype(code))
    (datatype,) = advice(pattern)
    assert_right(datatype=datatype)

    X.astype(code).tofile(f"b.{real}")
    for options in ({}, {"datatype": real}):
        (datatype,) = advice(pattern, f"b.{real}", antennas=2, **options)
        assert_right(f"b.{real}", antennas=2, datatype=datatype)


@pytest.mark.parametrize("datatype", [None, "complex short", 16])
def test_a_type_that_is_missing_or_unknown(datatype):
    write({"core:datatype": datatype})
    advice("[Gg]ive .*--datatype")
    assert_right(datatype="cs16")


def test_every_type_that_the_error_offers_is_taken():
    Path("b").write_bytes(bytes(64))
    (offer,) = advice("It must be (.*)", "b", antennas=2, datatype="short")
    offered = re.findall(r"\bc[fisu]\d\w*", offer)
    assert len(offered) > 8
    for datatype in offered:
        assert content("b", antennas=2, datatype=datatype).size


@pytest.mark.parametrize("channels", [0, 2.5, "two"])
def test_a_count_that_cannot_be_read(channels):
    write({"core:num_channels": channels})
    advice("give the number with --antennas")
    assert_right(antennas=2)


def test_a_count_that_contradicts_the_option():
    write()
    advice("Leave --antennas out", antennas=3)
    assert_right()


def test_samples_without_their_metadata():
    write()
    Path(META).rename("elsewhere")
    (name,) = advice(r"has no (\S+) beside it. Put it there, or give --datatype and --antennas", "a.sigmf-data")
    assert_right("a.sigmf-data", datatype="cs16", antennas=2)
    Path("elsewhere").rename(name)
    assert_right("a.sigmf-data")


@pytest.mark.parametrize("dataset", [None, "b.bin", "../far/b.bin", "C:\\far\\b.bin"])
def test_metadata_without_its_samples(dataset):
    write({"core:dataset": dataset})
    Path("a.sigmf-data").unlink()
    (name,) = advice(r"Put (\S+) in the same folder")
    X.tofile(name)
    assert_right()


def test_a_link_that_leads_outside():
    write({"core:dataset": "b.bin"})
    Path("a.sigmf-data").rename("../b.bin")
    Path("b.bin").symlink_to("../b.bin")
    advice("Copy that file into the folder, in place of any link")
    Path("b.bin").unlink()
    shutil.copy("../b.bin", ".")
    assert_right()


@pytest.mark.parametrize(
    ("captures", "pattern", "mended"),
    [
        ([{"core:header_bytes": 999}], "core:header_bytes .* Correct it", [{"core:header_bytes": 0}]),
        ([{"core:header_bytes": "few"}], "core:header_bytes .* whole number", [{"core:header_bytes": 0}]),
        ([{"core:datatype": "cu8"}], 'Keep only the right one, in "global"', [{}]),
        ([{"core:sample_start": 5}, {}], "no core:sample_start. Add it", [{"core:sample_start": n} for n in (5, 9)]),
    ],
)
def test_captures_that_cannot_be_followed(captures, pattern, mended):
    write(captures=captures)
    advice(pattern)
    write(captures=mended)
    assert_right()


@pytest.mark.parametrize("text", ['{"global": {"core:datatype": "ci16_le", "core:num_', "", "[]"])
def test_metadata_that_its_recorder_never_finished(text):
    write()
    Path(META).write_text(text)
    (name,) = advice(r"move it away, and read (\S+) with --datatype and --antennas", "a.sigmf-data")
    Path(META).unlink()
    assert_right(name, datatype="cs16", antennas=2)


def write_collection(streams):
    for antenna in range(2):
        write({"core:num_channels": 1}, samples=X[:, antenna], stem=f"ant{antenna}")
    Path("c.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    return "c.sigmf-collection"


def test_a_collection_that_lists_nothing_or_one_antenna_twice():
    advice("List each antenna once", write_collection(["ant0", "ant0"]))
    (example,) = advice(r"such as (\[.*\])", write_collection([]))
    assert_right(write_collection(json.loads(example)))


@pytest.mark.parametrize("listed", ["ant1", "gone/ant1", "../ant1"])
def test_a_collection_whose_recording_is_elsewhere(listed):
    collection = write_collection(["ant0", listed])
    Path("ant1.sigmf-meta").rename("../ant1.sigmf-meta")
    advice("Put ant1.sigmf-meta in the same folder|Copy that file into the folder", collection)
    shutil.copy("../ant1.sigmf-meta", ".")
    assert_right(collection)


def test_an_archive_of_several_recordings_or_of_none():
    write(samples=X[:9], stem="first")
    write(stem="second")
    X.tofile("bare.cs16")
    for name, pattern in (("two.sigmf", "*.sigmf-*"), ("none.sigmf", "*.cs16")):
        with tarfile.open(name, "w") as tar:
            for path in sorted(Path().glob(pattern)):
                tar.add(path, f"folder/{path}")
    (variable,) = advice(r"--variable: \S+, (\S+)\.", "two.sigmf")
    assert_right("two.sigmf", variable=variable)
    advice("Unpack it, and give a recording", "none.sigmf")
    shutil.unpack_archive("none.sigmf", format="tar", filter="data")
    assert_right("folder/bare.cs16", antennas=2)
