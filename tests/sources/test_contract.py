"""What every source promises. To add one, write a function that sets it up and mark it with `@case`."""

import json
import os
import time
from contextlib import closing

import numpy as np
import pytest

from forms import FORMS
from heimdall_server import Heimdall, frames_of
from iio_board import FakeBoard
from soapy_driver import Radio
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense_sim.source import simulate
from zmq_sink import sink, tagged_frames

SNAPSHOTS = 5003
SAMPLES = np.random.default_rng(1).integers(-999, 999, (SNAPSHOTS, 3, 2), np.int16)
COMPLEX = (SAMPLES[..., 0] + 1j * SAMPLES[..., 1]).astype(np.complex64)
CASES = {}


def case(setup):
    """A generator that takes a folder, yields (spec, options, its first SNAPSHOTS snapshots), then cleans up."""
    CASES[setup.__name__] = setup
    return setup


@case
def raw(folder):
    SAMPLES.tofile(folder / "a.cs16")
    yield folder / "a.cs16", {"antennas": 3}, SAMPLES


@case
def sigmf(folder):
    SAMPLES.astype(">i2").tofile(folder / "a.sigmf-data")
    header = {"core:datatype": "ci16_be", "core:num_channels": 3, "core:sample_rate": 1e3}
    captures = [{"core:sample_start": 0}, {"core:sample_start": 1001, "core:global_index": 1500}]
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    yield folder / "a", {}, SAMPLES


@case
def npy_interleaved(folder):
    np.save(folder / "a.npy", COMPLEX)
    yield folder / "a.npy", {}, SAMPLES


@case
def npy_planar(folder):
    np.save(folder / "a.npy", COMPLEX.T.copy())
    yield folder / "a.npy", {}, SAMPLES


def form(name):
    def setup(folder):
        yield FORMS[name](folder, SAMPLES), {}, SAMPLES

    return setup


# One for each way of reading.
CASES |= {name: form(name) for name in ("collection", "wav24", "iqf", "mat_zipped_planar", "hdf5_planar")}


@case
def packed(folder):
    np.packbits(SAMPLES < 0).tofile(folder / "a.ci1")
    yield folder / "a.ci1", {"antennas": 3}, np.where(SAMPLES < 0, -1, 1)


@case
def packed_fifo(folder):
    os.mkfifo(path := folder / "a")
    with path.open("r+b", buffering=0) as writer:
        writer.write(np.packbits(SAMPLES < 0, bitorder="little").tobytes())
        yield path, {"antennas": 3, "datatype": "ci1_lsb"}, np.where(SAMPLES < 0, -1, 1)


@case
def packed_zmq(folder):
    with sink(lambda: tagged_frames(np.packbits(SAMPLES < 0).tobytes(), item=1, items=1000)) as spec:
        yield spec, {"antennas": 3, "datatype": "ci1"}, np.where(SAMPLES < 0, -1, 1)


@case
def fifo(folder):
    os.mkfifo(path := folder / "a.cs16")
    with path.open("r+b", buffering=0) as writer:  # read and write, so that opening does not wait for a reader
        writer.write(SAMPLES.tobytes())
        yield path, {"antennas": 3}, SAMPLES


@case
def standard_input(folder):
    out, into = os.pipe()
    os.write(into, SAMPLES.tobytes())
    os.close(into)
    before = os.dup(0)
    os.dup2(out, 0)
    yield "-", {"antennas": 3, "datatype": "cs16"}, SAMPLES
    os.dup2(before, 0)
    os.close(before)
    os.close(out)


@case
def sim(folder, spec="sim:period=3000samples"):
    yield spec, {}, simulate(spec, Settings())[0].samples(0, SNAPSHOTS)


@case
def sim_onebit(folder):
    yield from sim(folder, "sim:onebit,antennas=5,users=2,comparator_offset=0.1")


@case
def heimdall(folder):
    with Heimdall(lambda: frames_of(SAMPLES, 2000)) as server:
        yield server.spec, {"antennas": 3}, SAMPLES


@case
def iio(folder):
    pair = SAMPLES[:, :2]
    with FakeBoard(lambda board, snapshots: np.resize(pair, (snapshots, 2, 2))) as board:  # each buffer starts alike
        yield board.spec, {}, pair


@case
def soapy(folder):
    yield Radio(folder, SAMPLES, paced=0, short=1, habit="uhd").spec, {"antennas": 3}, SAMPLES


@case
def zmq_bare(folder):
    with sink(lambda: [[b"key", part.tobytes()] for part in np.array_split(SAMPLES, 4)]) as spec:
        yield spec, {"antennas": 3, "datatype": "cs16"}, SAMPLES


@case
def zmq_tagged(folder):
    with sink(lambda: tagged_frames(SAMPLES.astype(">i2").tobytes(), item=2, items=4001)) as spec:
        yield spec, {"antennas": 3, "datatype": "ci16_be"}, SAMPLES


@pytest.fixture(params=CASES)
def prepared(request, tmp_path):
    yield from CASES[request.param](tmp_path)


@pytest.fixture
def source(prepared):
    return open_source(prepared[0], Settings.parse(prepared[1]))


def blocks_of(source, size):
    """The blocks that hold the first SNAPSHOTS snapshots, or all of them if the length is known."""
    seen, deadline = 0, time.monotonic() + 30
    with closing(source.blocks(size)) as blocks:
        for block in blocks:
            if source.origin == "live" and not len(block.samples):
                assert time.monotonic() < deadline
                continue
            yield block
            seen += len(block.samples)
            if source.length is None and seen >= SNAPSHOTS:
                return


def samples_of(source, size):
    return np.concatenate([block.samples.copy() for block in blocks_of(source, size)])


@pytest.mark.parametrize("size", [1, 7, 1024, 20000])
def test_samples_are_the_same_whatever_the_block_size(prepared, source, size):
    samples = samples_of(source, size)
    np.testing.assert_array_equal(samples[:SNAPSHOTS], prepared[2])
    assert source.length in (None, len(samples))
    if source.repeatable:
        np.testing.assert_array_equal(samples_of(source, 333)[:SNAPSHOTS], prepared[2])


def test_blocks_are_as_the_source_describes_them(source):
    for block in blocks_of(source, 700):
        assert block.samples.shape[1:] == (source.antennas, 2)
        assert len(block.samples) <= 700
        assert block.samples.dtype == source.dtype
        if source.origin == "live":  # which may learn more from the receiver
            assert all(value in (None, getattr(block.tuning, name)) for name, value in vars(source.tuning).items())
        else:
            assert block.tuning == source.tuning
        # Interleaved or planar, which are the two that the comparator reads in place.
        assert block.samples.flags.c_contiguous or block.samples[:, 0].flags.c_contiguous


def test_the_count_only_jumps_forwards_and_at_a_gap(source):
    expected = 0
    for block in blocks_of(source, 700):
        assert block.first >= expected if block.gap else block.first == expected
        expected = block.first + len(block.samples)


def test_start_gives_the_rest_with_the_same_numbers_unless_the_source_is_live(prepared, source):
    settings = Settings.parse(prepared[1] | {"start": "999samples"})
    if source.origin == "live":
        with pytest.raises(InputError, match="is live"):
            open_source(prepared[0], settings)
        return
    rest = open_source(prepared[0], settings)
    assert rest.length == (source.length and source.length - 999)
    with closing(rest.blocks(700)) as blocks:
        block = next(blocks)
        assert (block.first, block.gap) == (999, None)
        np.testing.assert_array_equal(block.samples, prepared[2][999 : 999 + max(1, len(block.samples))])


def test_rate_and_frequency_follow_the_options(prepared):
    source = open_source(prepared[0], Settings.parse(prepared[1] | {"rate": "2.4M", "frequency": "868M"}))
    assert (source.tuning.rate, source.tuning.frequency) == (2.4e6, 868e6)


def test_an_unknown_datatype_is_never_ignored(prepared):
    with pytest.raises(InputError, match="--datatype cannot be 'cs17'"):
        open_source(prepared[0], Settings.parse(prepared[1] | {"datatype": "cs17"}))


def test_closing_early_leaves_nothing_open(source):
    before = len(os.listdir("/dev/fd"))
    blocks = blocks_of(source, 10)
    next(blocks)
    blocks.close()
    deadline = time.monotonic() + 5  # a server in this process has its own end to close
    while len(os.listdir("/dev/fd")) > before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert len(os.listdir("/dev/fd")) == before
