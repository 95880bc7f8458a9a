"""What the Rao test tells the guards about the antennas."""

import numpy as np
import pytest

from streamsense.blocks import Tuning
from streamsense.onebit.comparator import pack
from streamsense.onebit.ring import make_ring
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.judging.rao import PATIENCE, RaoTest
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings

WINDOW = 128


def masks_after(samples, **options):
    """The antennas in use and those left out, for each window, as unsigned masks."""
    snapshots, antennas, _ = samples.shape
    setup = Pipeline(Settings.parse({"window": WINDOW} | options), antennas, Tuning()).setup
    ring = make_ring(antennas, snapshots)
    pack(samples, np.arange(antennas), ring, 0)
    first = np.arange(0, snapshots, WINDOW)
    batch = Batch(setup, 0.0, first, np.empty(len(first), np.uint8), np.empty(len(first)), 0.0, antennas)
    rao = RaoTest(setup)
    rao.decide(ring, 0, batch)
    return rao.antennas_in_use.view(np.uint64).tolist(), rao.antennas_left_out.view(np.uint64).tolist()


def noise(windows, antennas):
    return np.random.default_rng(0).standard_normal((windows * WINDOW, antennas, 2), np.float32)


def test_a_stuck_antenna_is_out_of_use_at_once_and_left_out_after_the_patience():
    stuck = PATIENCE + 10
    samples = noise(5 + stuck + 5, 3)
    samples[5 * WINDOW : (5 + stuck) * WINDOW, 1] = 0
    in_use, left_out = masks_after(samples)
    assert in_use == [0b111] * 5 + [0b101] * stuck + [0b111] * 5
    assert left_out == [0] * (5 + PATIENCE - 1) + [0b010] * 11 + [0] * 5


def test_no_antenna_is_in_use_in_a_window_with_an_unusable_sample():
    samples = noise(3, 4)
    samples[WINDOW + 7, 2, 0] = np.nan
    assert masks_after(samples) == ([0b1111, 0, 0b1111], [0, 0, 0])


@pytest.mark.parametrize("model", ["white", "measured"])
@pytest.mark.parametrize("antennas", [2, 64])
def test_every_healthy_antenna_has_its_bit(model, antennas):
    assert masks_after(noise(2, antennas), noise=model) == ([2**antennas - 1] * 2, [0, 0])
