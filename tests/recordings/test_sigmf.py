import json

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings.sigmf_meta import MAX_METADATA
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

DATA = bytes(range(120))  # 30 snapshots of two cu8 antennas
TYPES = ["ci8", "cu8"] + [f"c{t}_{e}" for t in ("i16", "u16", "i32", "u32", "f32", "f64") for e in ("le", "be")]


@pytest.fixture
def write(tmp_path):
    def write(*captures, data=DATA, **header):
        def core(fields):
            return {f"core:{key}": value for key, value in fields.items()}

        header = {"datatype": "cu8", "num_channels": 2, "sample_rate": 10} | header
        document = {"global": core(header), "captures": [core(capture) for capture in captures]}
        (tmp_path / "a.1.sigmf-data").write_bytes(data)
        (tmp_path / "a.1.sigmf-meta").write_text(json.dumps(document, indent=1))
        return tmp_path / "a.1.sigmf-meta"

    return write


def content(path, **options):
    return b"".join(block.samples.tobytes() for block in open_source(path, Settings(**options)).blocks(7))


def outline(path, **options):
    blocks = open_source(path, Settings(**options)).blocks(100)
    return [(block.first, len(block.samples), block.gap, block.tuning.frequency) for block in blocks]


def assert_reads_as_the_sigmf_package_does(path):
    theirs = sigmf.fromfile(str(path), autoscale=False)
    source = open_source(path, Settings())
    parts = np.concatenate([block.samples.copy() for block in source.blocks(4096)])
    np.testing.assert_array_equal(parts[..., 0] + 1j * parts[..., 1], theirs.read_samples())
    assert source.tuning == Tuning(
        theirs.get_global_field("core:sample_rate"), theirs.get_captures()[0].get("core:frequency")
    )


@pytest.mark.parametrize("datatype", TYPES)
def test_every_complex_type_reads_as_the_sigmf_package_does(tmp_path, datatype):
    dtype = f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{int(datatype[2:4]) // 8}"
    (np.arange(120) + (100 if "u" in datatype else -60)).astype(dtype).tofile(tmp_path / "a.sigmf-data")
    header = {"core:datatype": datatype, "core:num_channels": 3, "core:sample_rate": 1e6}
    recording = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=header)
    recording.add_capture(0, {"core:frequency": 868e6})
    recording.tofile(tmp_path / "a.sigmf-meta")
    assert_reads_as_the_sigmf_package_does(tmp_path / "a.sigmf-meta")


def test_the_real_recordings_read_as_the_sigmf_package_does(shared):
    paths = list((shared / "recordings").glob("*.sigmf-meta"))
    assert paths
    for path in paths:
        assert_reads_as_the_sigmf_package_does(path)


@pytest.mark.parametrize("ending", [".sigmf-meta", ".sigmf-data", ".sigmf-", ""])
def test_any_of_its_names_opens_it(write, ending):
    assert content(f"{write().with_suffix('')}{ending}") == DATA


def test_captures_give_retunes_and_losses(write):
    path = write(
        {"sample_start": 0, "frequency": 1e6, "global_index": 2**60},
        {"sample_start": 5, "frequency": 1e6, "global_index": 2**60 + 5},
        {"sample_start": 10, "frequency": 1e6, "global_index": 2**60 + 13},
        {"sample_start": 15, "frequency": 2e6},
        {"sample_start": 20, "frequency": 2e6, "global_index": 0},
        {"sample_start": 25, "frequency": 2e6, "global_index": 105},
        {"sample_start": 25, "frequency": 2e6},
    )
    assert outline(path) == [
        (0, 5, None, 1e6),
        (5, 5, None, 1e6),
        (13, 5, "lost_samples", 1e6),
        (18, 5, "retune", 2e6),
        (23, 5, "lost_samples", 2e6),
        (128, 5, "lost_samples", 2e6),
    ]
    assert content(path) == DATA


def test_the_frequency_option_does_not_hide_a_retune(write, caplog):
    path = write({"frequency": 1e6}, {"sample_start": 10, "frequency": 2e6})
    assert outline(path, frequency=5.0) == [(0, 10, None, 5), (10, 20, "retune", 5)]
    assert "changes frequency" in caplog.text


@pytest.mark.parametrize("base", [0, 1000])
def test_a_part_of_a_split_recording_counts_either_way(write, base):
    path = write({"sample_start": base, "frequency": 1}, {"sample_start": base + 10, "frequency": 2}, offset=1000)
    assert outline(path) == [(0, 10, None, 1), (10, 20, "retune", 2)]


@pytest.mark.parametrize("stamp", ["2001-09-09T01:46:40.500000000Z", "2001-09-09 01:46:40.5", "20010909T034640.5+02"])
def test_a_capture_s_time_is_that_of_its_first_snapshot(write, stamp):
    path = write({}, {"sample_start": 10, "global_index": 20, "datetime": stamp})
    assert [block.epoch for block in open_source(path, Settings()).blocks(100)] == [None, 1e9 + 0.5 - 20 / 10]


@pytest.mark.parametrize(
    ("stamps", "second"),
    [
        (("00.000", "00.010"), (10, None)),
        (("00.000", "00.013"), (10, None)),  # jitter
        (("00", "01"), (10, None)),  # rounding
        (("00", "00.500"), (500, "lost_samples")),
        (("00", "05"), (5000, "lost_samples")),
        (("09.000", "00.000"), (10, "lost_samples")),
    ],
)
def test_a_jump_in_time_is_a_gap_and_is_counted(write, stamps, second):
    early, late = ({"datetime": f"2024-05-01T12:00:{stamp}Z"} for stamp in stamps)
    path = write(early, late | {"sample_start": 10}, sample_rate=1000)
    assert [(first, gap) for first, _, gap, _ in outline(path)] == [(0, None), second]


def test_a_link_that_metadata_names_cannot_leave_the_folder(write, tmp_path, tmp_path_factory):
    (outside := tmp_path_factory.mktemp("outside") / "x").write_bytes(DATA)
    (tmp_path / "link").symlink_to(outside)
    with pytest.raises(InputError, match="outside its folder"):
        content(write(dataset="link"))


def test_headers_and_trailer_of_a_foreign_file_are_skipped(write, tmp_path, caplog):
    (tmp_path / "other.bin").write_bytes(b"abc" + DATA[:40] + b"defgh" + DATA[40:] + b"ijklmn")
    captures = {"header_bytes": 3}, {"sample_start": 10, "header_bytes": 5}
    assert content(write(*captures, data=b"", dataset="other.bin", trailing_bytes=6)) == DATA
    assert not caplog.records


@pytest.mark.parametrize("length", [40, 43])
def test_a_cut_recording_is_read_up_to_the_cut_with_one_warning(write, caplog, length):
    assert content(write({}, {"sample_start": 20}, {"sample_start": 25}, data=DATA[:length])) == DATA[:40]
    assert len(caplog.records) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_reads_as_people_save_it(write, encoding):
    path = write({"sample_start": 0.0, "frequency": "868e6"}, num_channels=2.0, datatype="CU8", description="é")
    path.write_text(path.read_text().replace("\\u00e9", "é"), encoding, newline="\r\n")
    assert outline(path) == [(0, 30, None, 868e6)]


def test_options_supply_what_the_metadata_leaves_out(write):
    assert open_source(write(num_channels=None), Settings()).antennas == 1
    assert open_source(write(num_channels=None, datatype=None), Settings(antennas=3, datatype="cs16")).length == 10


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ({}, {"antennas": 4}, "--antennas is 4, but"),
        ({"datatype": "rf32_le"}, {}, "real-valued"),
        ({"datatype": None}, {}, "no core:datatype"),
        ({"num_channels": 2.5}, {}, "core:num_channels"),
        ({"num_channels": 0}, {}, "core:num_channels"),
        ({"dataset": "gone.bin", "trailing_bytes": 8}, {}, "Put gone.bin"),
    ],
)
def test_wrong_metadata_is_named(write, header, options, message):
    with pytest.raises(InputError, match=message):
        content(write(**header), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[" * 10**5, "not valid JSON"),
        ("[]", "not SigMF"),
        ('{"global": {}, "captures": [1]}', "no core:datatype"),
        ('{"global": {"core:num_channels": 2, "core:num_channels": 4}}', "twice"),
        (" " * (MAX_METADATA + 1), "limit of 16 MiB"),
    ],
    ids=lambda value: value[:16],
)
def test_a_file_that_is_not_metadata_is_refused(write, text, message):
    (path := write()).write_text(text)
    with pytest.raises(InputError, match=message):
        content(path)


VALUES = st.integers(0, 40) | st.sampled_from([None, True, -1, 2**63, 10**30, 1e308, "x", "0001-01-01", [], {"a": 1}])
CAPTURE = st.sampled_from(["sample_start", "global_index", "header_bytes", "frequency", "datetime"])
HEADER = st.sampled_from(["num_channels", "sample_rate", "offset", "trailing_bytes", "dataset"])


@given(st.lists(st.dictionaries(CAPTURE, VALUES, max_size=2), max_size=3), st.dictionaries(HEADER, VALUES, max_size=1))
def test_any_metadata_gives_a_message_or_bytes_of_the_file_in_order(write, captures, header):
    try:
        read = content(write(*captures, **header))
    except InputError:
        return
    assert read
    assert list(read) == sorted(set(read))
