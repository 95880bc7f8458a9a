import itertools
import socket
import struct
import tracemalloc

import numpy as np
import pytest

from forms import opened
from heimdall_server import FIELDS, Heimdall, frame, frames_of
from live_blocks import joined, refusing_port, take
from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.recordings.heimdall_header import MAX_PAYLOAD_BYTES, parse_header
from streamsense_hardware import heimdall_control

X = np.random.default_rng(0).standard_normal((100, 5, 2), np.float32)


def outline(frames, snapshots, **options):
    with Heimdall(lambda: frames) as server:
        blocks = take(opened(server.spec, **options), snapshots)
    assert server.control_clients == 0
    return [(block.first, block.gap) if len(block.samples) else block.gap for block in blocks]


def endless(**fields):
    return lambda: (frame(X, cpi_index=index, **fields) for index in itertools.count())


def test_samples_and_tuning_come_from_the_frames_and_it_says_goodbye():
    with Heimdall(lambda: frames_of(X, 40, gain=297)) as server:
        blocks = take(opened(server.spec), 100, size=16)
    np.testing.assert_array_equal(joined(blocks), X)
    assert {(block.tuning, block.gap) for block in blocks} == {(Tuning(1.2e6, 433.92e6, 29.7), None)}
    assert server.requests[:3] == [b"streaming", b"IQDownload", b"IQDownload"]
    assert server.requests[-1] == b"q"
    assert not server.died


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
    with Heimdall(lambda: [[whole[at : at + 50] for at in range(0, 2000, 50)]], pause=0.01, stalls=True) as server:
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
        ("heimdall://127.0.0.1", {"scan": "433M,5G"}, "1766MHz"),
        ("heimdall://127.0.0.1", {"gain": 70}, "49.6"),
    ],
)
def test_what_cannot_work_is_refused_on_opening(spec, options, words):
    with pytest.raises(InputError, match=words):
        opened(spec, **options)


def test_the_headers_win_over_the_rate_and_a_tuning_that_agrees_is_not_sent(caplog):
    assert outline(frames_of(X, 50), 100, rate="2M", frequency="433.92M", gain=16) == [(0, None), (50, None)]
    assert caplog.text.count("--rate is 2000000") == 1


def test_a_wish_is_sent_once_for_each_connection_and_an_error_if_it_is_never_met(monkeypatch):
    monkeypatch.setattr(heimdall_control, "_OBEY_SECONDS", 0.05)
    frequency = (b"FREQ" + struct.pack("<Q", 868_000_000)).ljust(128, b"\0")
    gain = (b"GAIN" + struct.pack("<5I", *[297] * 5)).ljust(128, b"\0")
    with Heimdall(endless()) as server:
        source = opened(server.spec, frequency="868M", gain=30)
        for _ in range(2):
            with pytest.raises(ReceiverError, match=r"did not take 868 MHz with a gain of 29\.7 dB, and stays at 433"):
                take(source, 1)
    assert server.commands == [frequency, gain, frequency, gain]
    assert not server.died


def test_a_calibration_that_never_ends_after_a_retune_is_an_error(monkeypatch):
    monkeypatch.setattr(heimdall_control, "_CALIBRATE_SECONDS", 0.05)
    with Heimdall(lambda: [frame(X)]) as server, pytest.raises(ReceiverError, match="still calibrating"):
        take(opened(server.spec, frequency="868M"), 1)


def test_a_control_port_that_refuses_is_an_error_and_the_old_tuning_is_not_used():
    with Heimdall(endless(), control=False) as server, pytest.raises(ReceiverError, match="Cannot tune"):
        take(opened(server.spec, gain=0), 1)


def test_the_two_frames_from_the_last_client_are_never_given_on_any_connection():
    with Heimdall(lambda: [frame(X)]) as server:
        source = opened(server.spec)
        for _ in range(2):
            np.testing.assert_array_equal(joined(take(source, 100)), X)


def test_skipped_frames_are_logged_once_with_the_cure(caplog):
    outline([frame(X, cpi_index=index) for index in (0, 2, 4)], 300)
    assert caplog.text.count("skipped frames") == 1
    assert "384 Mbit/s" in caplog.text  # five antennas of 64 bits at 1.2 MS/s
    assert "decimation_ratio" in caplog.text


@pytest.mark.parametrize(
    ("between", "fields", "milliseconds", "lost"),
    [
        ([], {"cpi_index": 3}, 305, 200),  # the count is exact, and the stamps are rough
        ([], {"cpi_index": 30}, 200, 100),  # most of the skipped frames were short ones
        ([frame(frame_type=1)], {"cpi_index": 2}, 150, 50),
        ([], {"cpi_index": 1, "gain": 0}, 100, 1),
        ([frame(frame_type=1)], {"cpi_index": 2}, 10**9, 0),  # the host's clock was set
        ([frame(frame_type=1)], {"cpi_index": 2}, -500, 0),
    ],
)
def test_a_gap_is_numbered_by_the_headers_and_not_by_when_the_frames_come(between, fields, milliseconds, lost):
    before = frame(X, sampling_freq=1000, time_stamp=10**12)
    after = frame(X, sampling_freq=1000, time_stamp=10**12 + milliseconds, **fields)
    first, gap = outline([before, *between, after], 200)[-1]
    assert gap
    assert first == 100 + lost


def test_frames_too_long_for_a_steady_idle_are_warned_of(caplog):
    outline([frame(X, sampling_freq=50)], 100)
    assert "last 2.00 s" in caplog.text
    assert "cpi_size" in caplog.text


@pytest.mark.parametrize("magic", [b"MCHQ", b"QHCM"])
def test_the_makers_newer_protocol_is_named(magic):
    with Heimdall(lambda: [magic + bytes(5000)]) as server, pytest.raises(InputError, match=r"MCHQ.*krakensdr_suite"):
        take(opened(server.spec), 1)
