"""What `doctor` says of receivers that share no clock."""

import numpy as np
import pytest

from streamsense.blocks import Block, Tuning, from_complex
from streamsense.diagnosis.doctor.clocks import frequency_offsets
from streamsense.diagnosis.doctor.exam import examine
from streamsense.diagnosis.doctor.findings import findings
from streamsense.diagnosis.doctor.report import conclusion
from streamsense.settings import Settings

SNAPSHOTS = 2**16
RATE = 10_000  # so low that any machine keeps up
TIMES = np.arange(SNAPSHOTS)


def noise(seed, antennas=2):
    i, q = np.random.default_rng(seed).standard_normal((2, antennas, SNAPSHOTS))
    return (i + 1j * q) / np.sqrt(2)


def signal(kind):
    bits = np.repeat(np.random.default_rng(1).integers(0, 2, SNAPSHOTS // 64), 64)
    in_burst = (TIMES > 30_000) & (TIMES < 38_000)
    if kind == "wide":
        return noise(2)[0]
    if kind == "fsk":
        return 3 * np.exp(2j * np.pi * np.cumsum(0.05 * (2 * bits - 1)))
    if kind == "ook":
        return 10 * bits * in_burst * np.exp(0.7j * TIMES)
    return 3 * np.exp(0.7j * TIMES)


def received(kind, offset=0.0, delay=0):
    sent = signal(kind)
    heard = np.stack([sent, np.roll(sent, delay) * np.exp(2j * np.pi * offset * TIMES + 1j)])
    return blocks_of(heard + noise(3))


def blocks_of(samples):
    return [Block(from_complex(samples.astype(np.complex64)), 0, Tuning(RATE))]


def found_in(blocks, source):
    found = findings(examine(blocks, Settings(source=source)))
    return {finding.kind: finding for finding in found}, conclusion(found)


@pytest.mark.parametrize("kind", ["wide", "fsk", "ook"])
@pytest.mark.parametrize(("offset", "delay"), [(0.0007, 0), (-0.031, 9000)])
def test_the_offset_between_two_receivers_is_measured(kind, offset, delay):
    offsets = frequency_offsets(received(kind, offset, delay), 0, [1], near=None)
    assert offsets == {1: pytest.approx(offset, abs=1 / 8000)}  # one cycle in the shortest signal


@pytest.mark.parametrize("kind", ["wide", "fsk", "ook", "tone"])
@pytest.mark.parametrize("delay", [0, 5, 9000])
def test_one_clock_shows_no_offset(kind, delay):
    assert frequency_offsets(received(kind, delay=delay), 0, [1], near=None) == {}


def test_a_thorough_search_finds_a_receiver_that_started_much_later():
    quiet = np.zeros(SNAPSHOTS)
    early = np.concatenate([signal("wide"), quiet, quiet])
    late = np.concatenate([quiet, signal("wide") * np.exp(2j * np.pi * 0.01 * TIMES), quiet])
    blocks = blocks_of(np.stack([early, late]) + np.hstack([noise(seed) for seed in (7, 8, 9)]))
    assert frequency_offsets(blocks, 0, [1], near=None) == {}
    assert frequency_offsets(blocks, 0, [1], near=None, thorough=True) == {1: pytest.approx(0.01, abs=1 / SNAPSHOTS)}


def test_two_steady_lines_are_not_taken_for_one_signal():
    assert frequency_offsets(received("tone", offset=0.01), 0, [1], near=None) == {}


@pytest.mark.parametrize("source", ["stack:a.cf32,b.cf32", "both.sigmf-meta"])
def test_an_offset_is_a_problem_whose_cure_is_to_fuse(source):
    found, verdict = found_in(received("wide", offset=0.02, delay=300), source)
    assert list(found) == ["no_shared_clock"]
    assert "(1 by +200" in found["no_shared_clock"].message
    assert "useless as an array" in found["no_shared_clock"].message
    assert "streamsense fuse" in found["no_shared_clock"].cure
    assert verdict.startswith("Not ready")


@pytest.mark.parametrize(("source", "kind"), [("stack:a,b", "no_shared_clock"), ("both.npy", "clock_unknown")])
def test_bursts_that_all_hear_and_none_shares_are_reported(source, kind):
    louder = np.where((TIMES > 30_000) & (TIMES < 38_000), 5, 1)
    found, _ = found_in(blocks_of(noise(4) * louder), source)
    assert "streamsense fuse" in found[kind].cure


def test_a_stack_is_ready_only_once_a_signal_has_shown_it_in_step():
    found, verdict = found_in(blocks_of(noise(5)), "stack:a,b")
    assert list(found) == ["clock_unknown"]
    assert verdict.startswith("Inconclusive")
    found, _ = found_in(received("wide"), "stack:a,b")
    assert {"clock_unknown", "no_shared_clock"}.isdisjoint(found)
    assert found["stack"].severity == "note"


@pytest.mark.parametrize("hertz", [30, 300, 5000])
def test_the_offset_of_a_real_burst_is_found_though_its_edges_are_in_step(shared, hertz):
    rate = 250_000
    values = np.fromfile(shared / "recordings" / "g001_433.92M_250k.cu8", np.uint8).astype(np.float32) - 127.5
    heard = values.view(np.complex64)[-SNAPSHOTS:]
    other = (heard + 8 * noise(6)[0]) * np.exp(2j * np.pi * hertz / rate * TIMES)
    exam = examine(blocks_of(np.stack([heard, other])), Settings())
    assert exam.antennas[1].frequency_offset == pytest.approx(hertz / rate, abs=1 / SNAPSHOTS)
