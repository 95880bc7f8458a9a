import contextlib
import struct
import subprocess

import numpy as np
import pytest

from forms import opened
from live_blocks import joined, refusing_port, take
from streamsense.errors import InputError, ReceiverError
from streamsense.sources.gnuradio_tags import split_header
from tools import need
from zmq_sink import sink, tagged, tagged_frames

X = np.arange(600 * 6, dtype=np.int16).reshape(600, 3, 2)  # 12 bytes a snapshot
LAYOUT = {"antennas": 3, "datatype": "cs16"}
SYSTEM_PYTHON = "/usr/bin/python3"
FLOWGRAPH = """
import sys
import pmt
from gnuradio import blocks, gr, zeromq

values = [
    pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.intern("text"), pmt.from_long(5), pmt.from_long(2**40), pmt.from_uint64(7),
    pmt.from_double(0.5), pmt.from_complex(1j), pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.25)),
    pmt.make_vector(3, pmt.intern("v")), pmt.to_pmt({"a": 1, "b": {"c": 2.0}}), pmt.cons(pmt.PMT_T, pmt.PMT_F),
] + [getattr(pmt, f"make_{kind}vector")(3, 1) for kind in "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split()]
tags = [gr.python_to_tag({"offset": 20 * i, "key": pmt.intern("k"), "value": v, "srcid": pmt.PMT_F})
        for i, v in enumerate(values)]
graph, sinks = gr.top_block(), []
for length, with_tags, key in [(6, False, ""), (6, False, "iq"), (6, True, ""), (2, True, "iq"), (1, True, "")]:
    source = blocks.vector_source_s(range(3600), True, length, tags)
    sinks.append(zeromq.pub_sink(2, length, "tcp://127.0.0.1:*", 100, with_tags, -1, key))
    graph.connect(source, blocks.throttle(2 * length, 600_000 / length), sinks[-1])
graph.start(1001)
print("endpoints", *[sink.last_endpoint() for sink in sinks], flush=True)
sys.stdin.read()
"""


def received(messages, snapshots):
    with sink(lambda: messages) as spec:
        return take(opened(spec, **LAYOUT), snapshots)


@pytest.fixture(scope="module")
def gnu_radio():
    try:
        found = subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode == 0
    except OSError:
        found = False
    need(found, "GNU Radio is not installed")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([SYSTEM_PYTHON, "-c", FLOWGRAPH], **pipes) as process:
        try:
            yield next(line for line in process.stdout if line.startswith("endpoints")).split()[1:]
        finally:
            process.kill()


@pytest.mark.parametrize("which", range(5), ids=["bare", "bare_key", "snapshots", "samples_key", "values"])
def test_real_gnu_radio_is_joined_in_mid_stream_at_antenna_0(gnu_radio, which):
    blocks = take(opened(gnu_radio[which].replace("tcp", "zmq"), **LAYOUT), 10_000)
    samples = joined(blocks)
    np.testing.assert_array_equal(samples, X[(samples[0, 0, 0] // 6 + np.arange(len(samples))) % 600])
    assert not any(block.gap for block in blocks)


@pytest.mark.parametrize(("item", "items"), [(24, 5), (12, 7), (4, 20), (4, 1), (2, 31), (1, 5)])
def test_after_losses_every_snapshot_is_whole_and_has_its_own_number(item, items):
    rng, frames = np.random.default_rng(item + items), tagged_frames(X.tobytes(), item, items)
    kept = rng.random(len(frames)) > 0.15
    kept[:4], kept[-12:] = [False, True, True, True], True
    whole = np.flatnonzero(np.repeat(kept, item * items)[: X.nbytes].reshape(-1, 12).all(axis=1))
    blocks = received([frame for frame, keep in zip(frames, kept, strict=True) if keep], len(whole))
    np.testing.assert_array_equal(joined(blocks), X[whole])
    numbers = np.concatenate([block.first + np.arange(len(block.samples)) for block in blocks])
    np.testing.assert_array_equal(numbers - numbers[0], whole - whole[0])
    jumps = numbers[1:][np.diff(numbers) > 1].tolist()
    assert jumps
    assert [(block.first, block.gap) for block in blocks[1:] if block.gap] == [(at, "lost_samples") for at in jumps]


def test_a_loss_between_the_first_frames_is_not_taken_for_smaller_items():
    frames = tagged_frames(X.tobytes(), 12, 100)
    np.testing.assert_array_equal(joined(received([frames[0], *frames[3:]], 300)), X[300:])


@pytest.mark.parametrize("offset", [0, 2**63])
def test_offsets_that_start_again_are_a_gap_of_unknown_size(offset):
    again = [tagged(offset + at, X[at : at + 200].tobytes()) for at in (0, 200, 400)]
    blocks = received(tagged_frames(X.tobytes(), 12, 200) + again, 1200)
    assert [(block.first, block.gap) for block in blocks if block.gap] == [(600, "restarted")]


def test_bare_samples_that_look_like_a_header_are_samples():
    odd = tagged(0, bytes(5))
    assert joined(received([X.tobytes(), b"", odd], 602)).tobytes() == X.tobytes() + odd


def test_without_tags_a_split_snapshot_is_refused_and_whole_frames_must_then_prove_themselves():
    connections = iter([[X.tobytes()[:16]], [row.tobytes() for row in X]])
    with sink(lambda: next(connections)) as spec:
        source = opened(spec, **LAYOUT)
        with pytest.raises(ReceiverError, match="Pass Tags"):
            take(source, 1)
        np.testing.assert_array_equal(joined(take(source, 1)), X[64:65])


def test_samples_are_never_joined_over_a_reconnection():
    with sink(lambda: [X.tobytes()]) as spec:
        blocks = opened(spec, **LAYOUT).blocks(600)
        next(block for block in blocks if len(block.samples))
    with sink(lambda: [X.tobytes()], port=spec.rpartition(":")[2]), pytest.raises(ReceiverError, match="Lost the"):
        next(block for block in blocks if len(block.samples))


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (bytes(12 * 2**20), "at most 8 MiB"),
        ([b"a", b"b", b"c"], "more than a key"),
        (b"\xf0\x5f\x01", "damaged"),
        (struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**64 - 1) + bytes(100), "damaged"),
        (tagged(0, b"", [b"\0\0\x0a\x0b\xff\xff\xff\xff\0"]), "damaged"),
        (tagged(0, b"", [b"\x08\xff\xff\xff\xff"]), "too many"),
        (tagged(0, b"", [b"\x07" * 10**6]), "too many"),
    ],
    ids=range(7),
)
def test_a_malformed_or_oversized_message_is_refused(message, words):
    with pytest.raises(ReceiverError, match=words):
        received([message], 1)


def test_damaged_tags_are_refused_or_skipped():
    rng, refused = np.random.default_rng(5), 0
    good = tagged(9, bytes(24), [b"\x02\0\1k\x09\x07\x02\0\1a\x0a\x08\0\0\0\1\1\0abcd\x06\x01"] * 2)
    assert split_header(memoryview(good)) == (9, bytes(24))
    for _ in range(3000):
        raw = bytearray(good)
        raw[rng.integers(len(raw))] = rng.integers(16)
        refused += 1
        with contextlib.suppress(ValueError):
            assert raw.endswith(split_header(memoryview(raw))[1])
            refused -= 1
    assert 0 < refused < 3000


def test_an_absent_sink_is_an_error():
    with refusing_port() as port, pytest.raises(ReceiverError, match="Nothing answers"):
        take(opened(f"zmq://127.0.0.1:{port}", **LAYOUT), 1)


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        ("zmq://127.0.0.1:5555", {"antennas": 2}, "--datatype"),
        ("zmq://127.0.0.1:5555", {"datatype": "cf32"}, "--antennas"),
        ("zmq://127.0.0.1", LAYOUT, "port"),
        ("zmq://*:5555", LAYOUT, "host"),
    ],
)
def test_nothing_is_guessed(spec, options, words):
    with pytest.raises(InputError, match=words):
        opened(spec, **options)
