"""SigMF that strays from the standard is read as its writer meant it, with one warning."""

import json
import logging
import random
import tarfile
from pathlib import Path

import numpy as np
import pytest

from forms import content, opened, outline
from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings.annotations import Annotations
from streamsense.recordings.sigmf_times import stamp
from streamsense.settings import Settings

X = np.random.default_rng(1).integers(-999, 999, (40, 2, 2), np.int16)
NOON = 1714564800  # 2024-05-01T12:00:00Z
TYPE = {"core:datatype": "ci16_le"}
LAYOUT = TYPE | {"core:num_channels": 2}
HEADER = LAYOUT | {"core:sample_rate": 1000}
CAPTURE = {"core:sample_start": 0, "core:frequency": 868e6, "core:datetime": "2024-05-01T12:00:00Z"}
RIGHT = {"global": HEADER, "captures": [CAPTURE], "annotations": []}
TEXT = json.dumps(RIGHT)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(document, samples=X, stem="a"):
    samples.tofile(f"{stem}.sigmf-data")
    meta = Path(f"{stem}.sigmf-meta")
    meta.write_text(document if isinstance(document, str) else json.dumps(document))
    return meta


def changed(header=(), capture=()):
    return {"global": HEADER | dict(header), "captures": [CAPTURE | dict(capture)]}


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def only_block(path, **options):
    (block,) = opened(path, **options).blocks(100)
    np.testing.assert_array_equal(block.samples, X)
    return block


def without_prefix(fields, prefix=""):
    return {key.replace("core:", prefix): value for key, value in fields.items()}


STRAYS = {
    "wrapped": {"_metadata": RIGHT, "data_file": None, "version": "0.02"},
    "in a list": [RIGHT],
    "in a string": json.dumps(TEXT),
    "flat": HEADER | CAPTURE,
    "global in a list": RIGHT | {"global": [HEADER]},
    "all in global": {"global": HEADER | CAPTURE},
    "all in the capture": {"global": {}, "captures": [HEADER | CAPTURE]},
    "one capture, no list": RIGHT | {"captures": CAPTURE},
    "captures by number": RIGHT | {"captures": {"0": CAPTURE}},
    "captures in a list": RIGHT | {"captures": [[CAPTURE]]},
    "a null capture": RIGHT | {"captures": [CAPTURE, None]},
    "captures as a word": {"global": HEADER | CAPTURE, "captures": "none"},
    "first draft": {
        "global": LAYOUT,
        "capture": [{"core:sampling_rate": 1000, "core:frequency": 868e6, "core:time": "2024-05-01T13:00:00,0+01:00"}],
    },
    "no prefix": {"global": without_prefix(HEADER), "captures": [without_prefix(CAPTURE)]},
    "underscores": {"global": without_prefix(HEADER, "core_"), "captures": [without_prefix(CAPTURE, "core_")]},
    "centre frequency": changed(capture={"core:frequency": None, "core:center_frequency": 868e6}),
    "numbers as text": changed({"core:sample_rate": "1e3", "core:num_channels": "2"}, {"core:frequency": "868 MHz"}),
    "short type": changed({"core:datatype": "sc16"}),
    "unknown key": changed({"core:sample_rat": 5}),
    "stale dataset": changed({"core:dataset": "before_renaming.sigmf-data"}),
    "dataset with its path": changed({"core:dataset": "C:\\captures\\a.sigmf-data"}),
    "stale metadata_only": changed({"core:metadata_only": True}),
    "last comma and comment": "// by hand\n" + TEXT.replace("1000}", "1000,}"),
    "an older text behind": TEXT + "  }\n  ]\n}\0\0",
}


@pytest.mark.parametrize("stray", STRAYS)
def test_a_stray_reads_as_the_standard_form_does_with_one_warning(caplog, stray):
    block = only_block(write(STRAYS[stray]))
    assert (block.tuning, block.epoch) == (Tuning(1000, 868e6), NOON)
    assert len(warnings(caplog)) == 1


def test_the_standard_form_gets_no_warning(caplog):
    only_block(write(changed({"core:author": "a, ]// b", "other:frequency": 5}, {"sdrangel:sample_rate": 1000})))
    assert not warnings(caplog)


@pytest.mark.parametrize("value", ["soon", -1e15, float("nan"), [], {"a": 1}])
@pytest.mark.parametrize(
    "key",
    ["sample_rate", "offset", "trailing_bytes", "dataset", "metadata_only", "frequency", "datetime", "global_index"],
)
def test_a_bad_optional_field_is_named_and_does_not_block_the_samples(caplog, key, value):
    field = {f"core:{key}": value}
    of_a_capture = key in ("frequency", "datetime", "global_index")
    only_block(write(changed(capture=field) if of_a_capture else changed(field)))
    (warning,) = warnings(caplog)
    assert f"core:{key}" in warning or repr(value) in warning


def test_an_optional_field_with_two_values_has_neither(caplog):
    block = only_block(write(TEXT.replace('"core:frequency"', '"core:frequency": 433e6, "core:frequency"')))
    assert block.tuning.frequency is None
    assert "core:frequency has two values" in caplog.text


def test_frequencies_that_cannot_be_read_still_show_a_retune():
    captures = [{"core:frequency": "channel 1"}, {"core:sample_start": 10, "core:frequency": "channel 6"}]
    assert outline(write(RIGHT | {"captures": captures})) == [(0, 10, None), (10, 30, "retune")]


def test_captures_out_of_order_are_sorted():
    captures = [{"core:sample_start": 10, "core:frequency": 2}, {"core:sample_start": 0, "core:frequency": 1}]
    blocks = opened(write(RIGHT | {"captures": captures})).blocks(99)
    assert [(block.first, block.tuning.frequency) for block in blocks] == [(0, 1), (10, 2)]


def test_an_index_that_cannot_be_counted_is_a_gap(caplog):
    captures = [{}, {"core:sample_start": 10, "core:global_index": 2**63}]
    assert outline(write(RIGHT | {"captures": captures})) == [(0, 10, None), (10, 30, "lost_samples")]
    assert "not counted" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        *("2024-05-01T12:00:00.25" + zone for zone in ("Z", "", "+00:00Z", "Z+00:00", "ZZ", " UTC", "+0000")),
        *("2024-05-01T06:30:00.250000000-05:30", "2024-05-01 14:00:00,25 UTC+02", "2024/05/01 12:00:00.25"),
        *("2024-05-01T12-00-00.25", "20240501_120000.25", "2024-05-01t11:59:60.25z"),
        *(NOON + 0.25, NOON * 1000 + 250, str(NOON * 10**9 + 250 * 10**6)),
    ],
)
def test_odd_times_are_read(text):
    assert stamp(text).time == pytest.approx(NOON + 0.25, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    "text", ["01/05/2024 12:00", "2024-05-01T12:00:00+02:00Z", "2024-13-01T12:00:00Z", 12.5, "0001"]
)
def test_a_time_whose_meaning_is_not_plain_is_not_taken(text):
    with pytest.raises(ValueError, match="UTC time"):
        stamp(text)


@pytest.mark.parametrize("start", [None, NOON])
def test_time_runs_on_through_a_change_of_rate(start):
    captures = [
        {"core:datetime": start},
        {"core:sample_start": 10, "sdrangel:sample_rate": 250},
        {"core:sample_start": 20},
        {"core:sample_start": 30, "sdrangel:sample_rate": 500},
    ]
    blocks = list(opened(write(RIGHT | {"captures": captures})).blocks(99))
    assert [block.gap for block in blocks] == [None, "retune", None, "retune"]
    times = [(block.epoch or 0) + block.first / block.tuning.rate - (start or 0) for block in blocks]
    assert times == pytest.approx([0, 0.01, 0.05, 0.09], abs=1e-6)


@pytest.mark.parametrize(
    ("datatype", "channels", "options"),
    [("cf64_le", 2, {}), ("ci12_le", 2, {}), ("ri16_le", 4, {}), ("ri16_le", 2, {"antennas": 2})],
)
def test_the_datatype_option_overrides_the_metadata_with_one_warning(caplog, datatype, channels, options):
    only_block(write(changed({"core:datatype": datatype, "core:num_channels": channels})), datatype="cs16", **options)
    (warning,) = warnings(caplog)
    assert f"'{datatype}', but the samples are read as cs16" in warning


def test_samples_under_another_extension_are_found_unless_there_are_two(caplog):
    meta = write(RIGHT)
    Path("a.sigmf-data").rename("a.bin")
    only_block(meta)
    assert "read from a.bin" in caplog.text
    X.tofile("a.dat")
    with pytest.raises(InputError, match="missing"):
        opened(meta)


def test_a_data_file_that_the_metadata_passes_over_is_named(caplog):
    X.tofile("other.bin")
    only_block(write(changed({"core:dataset": "other.bin"}), X[:5]))
    assert "the 40 bytes of a.sigmf-data are not read" in caplog.text


def test_a_stray_file_is_annotated_inside_its_wrapper():
    meta = write({"_metadata": RIGHT | {"annotations": {"core:sample_start": "3", "core:sample_count": 4}}})
    annotations = Annotations(meta, opened(meta), Settings())
    list(annotations.source.blocks(99))
    (transmission,) = annotations.truth()(0, 40)
    assert (transmission.start, transmission.stop) == (3, 7)
    annotations.write([(transmission, "found")])
    assert len(json.loads(meta.read_text())["_metadata"]["annotations"]) == 2


def write_antennas(document):
    for antenna in range(2):
        write(document, X[:, antenna], f"ant{antenna}")


COLLECTIONS = [
    {"core:streams": [{"name": "ant0"}, {"name": "ant1"}]},
    {"_metadata": {"collection": {"core:streams": [["ant0", "0"], ["ant1", "0"]]}}},
    {"collection": {"streams": {"ant0": "0", "ant1": "0"}}},
    {"collection": {"core:streams": ["ant0.sigmf-data", "ant1.sigmf-meta"]}},
    {"collection": {"core:streams": ["/gone/ant0", "D:\\gone\\ant1"]}},
]


@pytest.mark.parametrize("collection", COLLECTIONS)
def test_a_stray_collection_of_stray_recordings_gets_one_warning(caplog, collection):
    write_antennas({"global": TYPE | {"core:sample_rate": "1000"}})
    Path("c.sigmf-collection").write_text(json.dumps(collection))
    np.testing.assert_array_equal(content("c.sigmf-collection"), X)
    assert len(warnings(caplog)) == 1


def archive(*names):
    with tarfile.open("all.sigmf", "w", format=tarfile.USTAR_FORMAT) as tar:
        for name in names:
            tar.add(name)
    return Path("all.sigmf")


@pytest.mark.parametrize(
    ("damage", "snapshots", "words"),
    [
        (lambda whole: whole[: 3 * 512 + 160], 20, "160 bytes of 'a.sigmf-data' are cut off"),
        (lambda whole: whole + whole, 40, "follow the end of the archive"),
    ],
)
def test_no_part_of_an_archive_is_skipped_in_silence(caplog, damage, snapshots, words):
    path = archive(write(RIGHT), "a.sigmf-data")
    only_block(path)
    assert not warnings(caplog)
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal(content(path), X[:snapshots])
    (warning,) = warnings(caplog)
    assert words in warning


def test_an_archive_s_only_samples_belong_to_its_only_metadata(caplog):
    X.tofile("old.sigmf-data")
    only_block(archive(write(RIGHT), "old.sigmf-data"))
    (warning,) = warnings(caplog)
    assert "read from old.sigmf-data" in warning


def test_metadata_that_is_named_after_the_whole_name_of_its_samples():
    X.tofile("b.bin")
    only_block(write(RIGHT, X[:5]).rename("b.bin.sigmf-meta"))


def test_samples_that_an_archive_s_collection_leaves_out_are_named(caplog):
    write_antennas({"global": TYPE})
    Path("c.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": [{"name": "ant0"}]}}))
    opened(archive(*sorted(Path().glob("*.sigmf-*"))))
    assert "160 bytes of other samples, as in 'ant1.sigmf-data'" in caplog.text


ODD_VALUES = [
    None,
    True,
    0,
    3,
    -1,
    2**63,
    1e308,
    "",
    "7",
    "x/..",
    "..",
    "\0",
    "é\ud800",
    "9" * 400,
    [],
    [{}],
    {"a": {}},
]
ODD_KEYS = [*HEADER, *CAPTURE, "global", "captures", "capture", "core:dataset", "core:global_index", "name", "time"]


def mutated(rng, value):
    """Copy a document with some of its values replaced, added to or wrapped."""
    if rng.random() < 0.06:
        return rng.choice([*ODD_VALUES, [value], {rng.choice(ODD_KEYS): value}])
    if isinstance(value, list):
        return [mutated(rng, item) for item in value]
    if isinstance(value, dict):
        extra = {rng.choice(ODD_KEYS): rng.choice(ODD_VALUES)} if rng.random() < 0.3 else {}
        return {key: mutated(rng, item) for key, item in value.items()} | extra
    return value


def test_any_mutation_gives_a_message_or_the_file_s_samples():
    rng = random.Random(2)
    write_antennas({"global": TYPE})
    write(RIGHT)
    two_captures = RIGHT | {"captures": [CAPTURE, CAPTURE | {"core:sample_start": 9, "sdrangel:sample_rate": 5}]}
    documents = [("a.sigmf-meta", each) for each in (two_captures, *STRAYS.values())]
    documents += [("c.sigmf-collection", each) for each in COLLECTIONS]
    read = 0
    for _ in range(400):
        name, document = rng.choice(documents)
        text = json.dumps(mutated(rng, document))
        if rng.random() < 0.2:
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(["", ",", "}", '"', "/*", "//", "\\"]) + text[place + 1 :]
        Path(name).write_text(text)
        try:
            samples = content(name)
        except InputError:
            continue
        assert np.isin(samples, X).all(), text
        read += 1
    assert read > 100
