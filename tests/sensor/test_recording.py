import contextlib
import json
import struct
import threading
from pathlib import Path

import numpy as np
import pytest

import streamsense
import twin
from streamsense.sensor.recording import record_one_bit
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

FORMATS = Path(__file__).parents[1] / "formats"
COLUMNS = "channel", "verdict", "reason", "statistic", "threshold", "sample", "time", "frequency"


def record(source, path, **options):
    settings = Settings.parse(options)
    with path.open("wb", buffering=0) as file:
        record_one_bit(open_source(source, settings), settings, file, threading.Event(), lambda _: None)
    return path


def assert_same(a, b):
    assert len(a) > 5
    for name in COLUMNS:
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), name)


def with_gaps(folder, snapshots=90_001):
    samples = np.random.default_rng(3).standard_normal((snapshots, 3, 2), np.float32)
    samples[snapshots // 9, 0, 1] = np.nan
    samples.tofile(folder / "a.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 1e6}
    captures = [
        {"core:sample_start": 0, "core:frequency": 433.92e6, "core:datetime": "2026-01-01T00:00:00Z"},
        {"core:sample_start": snapshots // 3, "core:global_index": snapshots // 2, "core:frequency": 433.92e6},
        {"core:sample_start": snapshots * 2 // 3, "core:global_index": snapshots, "core:frequency": 868e6},
    ]
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    return folder / "a.sigmf-meta", samples


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_antennas": [2, 0]},
        {"calibration": FORMATS / "calibration-1.json"},
        {"channels": 5},
        {"channels": 4, "channel_plan": "433.42M:433.67M:-"},
    ],
    ids=str,
)
def test_it_replays_to_exactly_the_same_decisions_with_no_filter_applied_twice(tmp_path, options):
    source, _ = with_gaps(tmp_path)
    path = record(source, tmp_path / "a.onebit", **options)
    expected = streamsense.detect(source, window=300, hop=77, **options)
    assert {"bad_samples", "lost_samples", "retune"} <= set(expected.reason)
    assert_same(streamsense.detect(path, window=300, hop=77, **options), expected)
    if "calibration" not in options:
        assert_same(streamsense.detect(path, window=300, hop=77), expected)


@pytest.mark.parametrize(
    ("options", "smaller"),
    [({}, 16 / 1.125), ({"noise": "white"}, 16 / 1.125), ({"guards": "level"}, 16 / 1.125), ({"guards": "none"}, 16)],
    ids=str,
)
def test_it_is_14_times_smaller_than_cs16_or_16_without_levels_and_can_be_entered_anywhere(tmp_path, options, smaller):
    np.random.default_rng(0).integers(-99, 99, (2_000_000, 4, 2), np.int16).tofile(source := tmp_path / "a.cs16")
    path = record(source, tmp_path / "a.onebit", antennas=4, **options)
    assert smaller - 0.01 < source.stat().st_size / path.stat().st_size <= smaller
    part = {"start": "700001samples", "duration": "999999samples", "use_antennas": [3, 1, 0]}
    assert_same(streamsense.detect(path, **part), streamsense.detect(source, antennas=4, **part))


def test_the_released_file_is_as_documented_and_opens(tmp_path):
    """Read here by the manual alone."""
    data, at, parts = (FORMATS / "recording-1.onebit").read_bytes(), 16, []
    assert data[:16] == b"SSONEBIT\1\0\0\0\0\0\0\0"
    while at < len(data):
        tag, size, count, _ = struct.unpack_from("<4sIQd", data, at)
        if tag != b"META":
            words = np.frombuffer(data, "<u8", -(-count // 64) * 6, at + 24).reshape(-1, 3, 2)
            parts += [words[t // 64] >> np.uint64(t % 64) & np.uint64(1) for t in range(count)]
        at += 24 + size
    source, samples = with_gaps(tmp_path, 3001)
    assert np.array_equal(parts, samples < 0)
    assert_same(streamsense.detect(FORMATS / "recording-1.onebit", window=256), streamsense.detect(source, window=256))


def test_the_kept_file_of_version_2_is_as_documented_and_opens(tmp_path):
    """Read here by the manual alone."""
    kept = FORMATS / "recording-2.onebit"
    data = kept.read_bytes()
    assert data[:16] == b"SSONEBIT\2\0\0\0\0\0\0\0"
    at = 16
    parts = []
    codes = []
    word_ends = []
    while at < len(data):
        tag, size, count, _ = struct.unpack_from("<4sIQd", data, at)
        payload = data[at + 24 : at + 24 + size]
        at += 24 + size
        if tag == b"META":
            phase = json.loads(payload)["phase"]
            continue
        ends = range(len(parts) + 64 - phase, len(parts) + count + 1, 64)
        word_ends += ends
        codes += np.frombuffer(payload[size - 6 * len(ends) :], "<u2").reshape(-1, 3).tolist()
        words = np.frombuffer(payload, "<u8", -(-count // 64) * 6).reshape(-1, 3, 2)
        parts += [words[t // 64] >> np.uint64(t % 64) & np.uint64(1) for t in range(count)]
        phase = (phase + count) % 64

    source, samples = with_gaps(tmp_path, 3001)
    assert np.array_equal(parts, samples < 0)
    assert len(word_ends) == 3 * (1000 // 64)
    powers = np.array([(samples[end - 64 : end] ** 2).sum(axis=2) for end in word_ends])
    codes = np.array(codes, np.uint32)
    known = codes != 0
    assert np.array_equal(known, np.isfinite(powers).all(axis=1))
    means = (codes >> 5 << 20).view(np.float32)
    crests = 2 ** ((codes & 31) / 5)
    assert means[known] == pytest.approx(powers.mean(axis=1)[known], rel=1 / 16)
    assert crests[known] == pytest.approx((powers.max(axis=1) / powers.mean(axis=1))[known], rel=2**0.1 - 1)
    assert_same(streamsense.detect(kept, window=256), streamsense.detect(source, window=256))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (b"BIT\2", b"BIT\3", "has version 3, and this streamsense reads 1 to 2"),
        (b'"phase":0', b'"phase":x', "damaged at byte 16"),
        (b'"phase":0', b'"phasf":0', "damaged at byte"),
        (b'false,"split":1,"channels":[0],"phase":0', b'true,"split":1,"channels":[0],"phase":64', "at byte 16"),
        (b'false,"split":1,"channels":[0],"phase":0', b'true,"split":1,"channels":[0],"phase":-1', "at byte 16"),
        (b'false,"split":1,"channels":[0],"phase":0', b'true,"split":1,"channels":[0],"phase":63', "damaged at byte"),
    ],
)
def test_a_file_whose_levels_cannot_be_placed_is_refused(tmp_path, right, wrong, message):
    path = tmp_path / "a.onebit"
    path.write_bytes((FORMATS / "recording-2.onebit").read_bytes().replace(right, wrong, 1))
    with pytest.raises(streamsense.InputError, match=message):
        open_source(path, Settings())


@pytest.mark.parametrize(("version", "before_last_block"), [(1, 2000), (2, 2900)])
def test_a_file_that_was_cut_opens_up_to_its_last_whole_block(tmp_path, caplog, version, before_last_block):
    data, path = (FORMATS / f"recording-{version}.onebit").read_bytes(), tmp_path / "a.onebit"
    for damaged, length in (data[:-1], before_last_block), (data + bytes(4096), 3001):
        path.write_bytes(damaged)
        assert open_source(path, Settings()).length == length
    assert caplog.text.count("cut short") == 2


def test_unpacked_signs_are_the_samples_signs(tmp_path):
    _, samples = with_gaps(tmp_path, 3001)
    block = next(open_source(FORMATS / "recording-1.onebit", Settings()).blocks(999))
    assert np.array_equal(twin.signs(np.asarray(block.samples[70:300])), twin.signs(samples[70:300]))
    assert np.isnan(block.samples.copy()[333]).all()


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_file_gives_decisions_or_a_message(tmp_path, version):
    data = np.fromfile(FORMATS / f"recording-{version}.onebit", np.uint8)
    rng = np.random.default_rng(0)
    opened = 0
    for _ in range(400):
        damaged = data.copy()
        damaged[rng.integers(0, rng.choice([250, len(data)]), 2)] = rng.choice([0, 49, 57, 255, rng.integers(256)], 2)
        damaged.tofile(tmp_path / "a.onebit")
        with contextlib.suppress(streamsense.InputError):
            opened += len(streamsense.detect(tmp_path / "a.onebit", window=256)) > 0
    assert 50 < opened < 350
