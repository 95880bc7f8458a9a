import contextlib
import itertools
import socket
import struct
import time
import tracemalloc

import numpy as np
import pytest

from forms import opened
from heimdall_server import FIELDS, Heimdall, frame, frames_of
from live_blocks import joined, refusing_port, take
from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.recordings.heimdall_header import MAX_PAYLOAD_BYTES, parse_header

X = np.random.default_rng(0).standard_normal((100, 5, 2), np.float32)


def outline(frames, snapshots, **options):
    with Heimdall(lambda: frames) as server:
        blocks = take(opened(server.spec, **options), snapshots)
    assert server.control_clients == 0
    return [(block.first, block.gap) if len(block.samples) else block.gap for block in blocks]


def endless(**fields):
    return lambda: (frame(X, cpi_index=index, **fields) for index in itertools.count())


def read_until(blocks, condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        next(blocks)


def test_samples_and_tuning_come_from_the_frames_and_it_says_goodbye():
    with Heimdall(lambda: frames_of(X, 40, gain=297)) as server:
        blocks = take(opened(server.spec), 100, size=16)
    np.testing.assert_array_equal(joined(blocks), X)
    assert {(block.tuning, block.gap) for block in blocks} == {(Tuning(1.2e6, 433.92e6, 29.7), None)}
    assert server.requests[:3] == [b"streaming", b"IQDownload", b"IQDownload"]
    assert server.requests[-1].endswith(b"q")


@pytest.mark.parametrize(
    ("unusable", "reason"),
    [
        (frame(X[:64], frame_type=3, sampling_freq=2_400_000), "calibrating"),
        (frame(X, noise_source_state=1), "calibrating"),
        (frame(X, delay_sync_flag=0), "unsynchronised"),
        (frame(frame_type=1, sample_bit_depth=8, data_type=0), "no_data"),
        (frame(X, frame_type=2), "no_data"),
        (frame(frame_type=4), "no_data"),
        (frame(X, frame_type=99), "no_data"),
    ],
    ids=range(7),
)
def test_a_frame_that_is_not_the_antennas_is_never_data(unusable, reason):
    assert outline([frame(X), unusable, frame(X, cpi_index=1)], 200) == [(0, None), reason, (100, reason)]


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (2**32 - 1, {"cpi_index": 0}, (100, None)),
        (2**32 - 1, {"cpi_index": 2}, (300, "lost_samples")),
        (7, {"cpi_index": 7}, (100, "lost_samples")),
        (7, {"cpi_index": 0}, (100, "lost_samples")),
        (7, {"cpi_index": 8, "rf_center_freq": 868_000_000}, (100, "retune")),
        (7, {"cpi_index": 8, "gain": 0}, (100, "retune")),
    ],
)
def test_frames_join_only_if_the_counter_rose_by_one(before, after, expected):
    assert outline([frame(X, cpi_index=before), frame(X, **after)], 200) == [(0, None), expected]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"cpi_length": 2**32 - 1}, "over the limit"),
        ({"cpi_length": MAX_PAYLOAD_BYTES // 40 + 1, "frame_type": 3}, "over the limit"),
        ({"active_ant_chs": 2**31}, "antennas"),
        ({"sync_word": 0}, "sync word"),
        ({"header_version": 8}, "version 8"),
        ({"sample_bit_depth": 8}, "8-bit"),
        ({"sampling_freq": 0}, "rate of 0"),
    ],
)
def test_a_bad_frame_is_refused_before_memory_is_set_aside_for_it(fields, words):
    with Heimdall(lambda: [frame(X, **fields)]) as server:
        source = opened(server.spec)
        tracemalloc.start()
        try:
            with pytest.raises(ReceiverError, match=words):
                take(source, 1)
            assert tracemalloc.get_traced_memory()[1] < MAX_PAYLOAD_BYTES / 10
        finally:
            tracemalloc.stop()


def test_a_damaged_header_is_refused_or_read_within_bounds():
    rng, good, outcomes = np.random.default_rng(3), frame(X)[:1024], set()
    places = [offset + byte for offset, _, _ in FIELDS.values() for byte in range(4)]
    for _ in range(20_000):
        raw = bytearray(good)
        for at in rng.integers(len(places), size=rng.integers(1, 5)):
            raw[places[at]] = (0, 1, 255, rng.integers(256))[rng.integers(4)]
        try:
            header = parse_header(raw[: rng.integers(1024)] if rng.random() < 0.02 else raw)
        except ValueError:
            outcomes.add("refused")
            continue
        outcomes.add(header.blind)
        word = np.frombuffer(raw, "<u4").tolist()
        assert header.payload_bytes == 8 * word[7] * word[16] <= MAX_PAYLOAD_BYTES
        assert (header.blind is None) == ((word[1], word[59], word[62]) == (0, 1, 0) and word[16] > 0)
    assert outcomes == {"refused", None, "calibrating", "unsynchronised", "no_data"}


def test_it_keeps_yielding_inside_a_slow_frame_and_a_cut_frame_is_never_data():
    whole = frame(X)
    with Heimdall(lambda: [[whole[at : at + 50] for at in range(0, 2000, 50)]], pause=0.01) as server:
        blocks = opened(server.spec).blocks(100)
        assert not any(len(block.samples) or block.gap for block in itertools.islice(blocks, 10))
    with pytest.raises(ReceiverError, match="Lost heimdall"):
        assert not any(len(block.samples) for block in blocks)


def test_it_keeps_yielding_while_it_connects():
    with socket.create_server(("127.0.0.1", 0), backlog=0) as full, socket.create_connection(full.getsockname()):
        blocks = opened(f"heimdall://127.0.0.1:{full.getsockname()[1]}").blocks(100)
        assert [len(next(blocks).samples) for _ in range(3)] == [0, 0, 0]
        blocks.close()


def test_a_refusal_names_the_setting_to_change():
    with refusing_port() as port, pytest.raises(ReceiverError, match="out_data_iface_type = eth"):
        take(opened(f"heimdall://127.0.0.1:{port}"), 1)


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        ("heimdall", {}, "host"),
        ("heimdall://", {}, "host"),
        ("heimdall://127.0.0.1:70000", {}, "host"),
        ("heimdall://a..b", {}, "host"),
        ("heimdall://127.0.0.1", {"datatype": "cu8"}, "--datatype"),
        ("heimdall://127.0.0.1", {"frequency": "5G"}, "1766MHz"),
        ("heimdall://127.0.0.1", {"gain": 70}, "49.6"),
    ],
)
def test_what_cannot_work_is_refused_on_opening(spec, options, words):
    with pytest.raises(InputError, match=words):
        opened(spec, **options)


def test_the_headers_win_over_the_rate_and_a_tuning_that_agrees_is_not_sent(caplog):
    assert outline(frames_of(X, 50), 100, rate="2M", frequency="433.92M", gain=16) == [(0, None), (50, None)]
    assert caplog.text.count("--rate is 2000000") == 1


def test_a_wish_is_sent_once_for_each_connection_and_checked_in_the_headers(caplog):
    frequency = (b"FREQ" + struct.pack("<Q", 868_000_000)).ljust(128, b"\0")
    gain = (b"GAIN" + struct.pack("<5I", *[297] * 5)).ljust(128, b"\0")
    with Heimdall(endless()) as server:
        source = opened(server.spec, frequency="868M")
        with contextlib.closing(source.blocks(100)) as blocks:
            read_until(blocks, lambda: "did not take" in caplog.text)
            source.tune(Tuning(gain=30))
            read_until(blocks, lambda: len(server.commands) == 2)
        with contextlib.closing(source.blocks(100)) as blocks:
            read_until(blocks, lambda: len(server.commands) == 4)
    assert server.commands == [frequency, gain, frequency, gain]


def test_samples_go_on_when_the_control_port_refuses(caplog):
    with (
        Heimdall(endless(), control=False) as server,
        contextlib.closing(opened(server.spec, gain=0).blocks(100)) as blocks,
    ):
        read_until(blocks, lambda: "Cannot tune" in caplog.text)
        after = list(itertools.islice((block for block in blocks if len(block.samples)), 30))
    assert {(block.gap, block.tuning.gain) for block in after} == {(None, 15.7)}
    assert len(caplog.records) == 1
