"""The levels in the ring after the filters, and on their way through a one-bit recording."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamsense.blocks import Block, Tuning
from streamsense.onebit.levels import NO_LEVEL
from streamsense.pipeline.pipeline import Pipeline
from streamsense.recordings.onebit_file import Writer, open_onebit
from streamsense.settings import Settings

ANTENNAS = 3
TUNING = Tuning(rate=1e6, frequency=433.92e6)
CALIBRATION = Path(__file__).parents[1] / "formats" / "calibration-1.json"
STEP = 0.3  # dB; half the widest step between two codes, and a little


@pytest.fixture(params=["no filter", "spur filter", "bank", "both"])
def options(request, tmp_path):
    if request.param != "both":
        return {"no filter": {}, "spur filter": {"calibration": CALIBRATION}, "bank": {"channels": 5}}[request.param]
    stored = json.loads(CALIBRATION.read_text())
    stored["entries"][0].update(channels=4, standing=None)
    (tmp_path / "split.json").write_text(json.dumps(stored))
    return {"calibration": tmp_path / "split.json", "channels": 4}


def tapped(blocks, **options):
    """The blocks of signs and levels that enter the ring."""
    blocks = iter(blocks)
    first = next(blocks)
    pipeline = Pipeline(Settings.parse(options), first.antennas, first.tuning)
    taken = []
    pipeline.tap = taken.append
    for block in itertools.chain([first], blocks, [None]):
        pipeline.feed(block)
    return taken


def levels_in(blocks):
    """The codes of the words that end in those blocks, (words, streams)."""
    signs = [block.samples for block in blocks]
    return np.concatenate([each.levels[each.start // 64 : (each.start + len(each)) // 64] for each in signs])


def cut(samples, size=10**9, first=0):
    return [Block(samples[at : at + size], first + at, TUNING) for at in range(0, len(samples), size)]


def levels(samples, size=10**9, first=0, **options):
    return levels_in(tapped(cut(samples, size, first), **options))


def dbfs(codes):
    power = codes.astype(int) >> 5
    return 10 * np.log10(2.0 ** (power // 8 - 127) * (1 + power % 8 / 8))


def noise(snapshots, size=0.01):
    return size * np.random.default_rng(0).standard_normal((snapshots, ANTENNAS, 2))


def tone(snapshots, frequency):
    """A full-scale tone on every antenna. Its frequency is a share of the rate."""
    phase = 2 * np.pi * frequency * np.arange(snapshots)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1)[:, None].repeat(ANTENNAS, axis=1)


def as_type(values, dtype):
    """Turn values with a full scale of 1 into samples."""
    if dtype == "f4":
        return values.astype(dtype)
    if dtype == "u1":
        return (127.5 + 128 * values).round().astype(dtype)
    return (32768 * values).round().astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_a_tone_has_the_same_level_with_the_spur_filter_and_in_its_channel(dtype):
    samples = as_type(0.5 * tone(30_000, 0.2), dtype)
    expected = 20 * np.log10(0.5)

    assert abs(dbfs(levels(samples)) - expected).max() < STEP
    assert abs(dbfs(levels(samples, calibration=CALIBRATION)) - expected).max() < STEP
    by_channel = dbfs(levels(samples, channels=5)).reshape(-1, 6, ANTENNAS)
    assert abs(by_channel[:, 3] - expected).max() < STEP
    assert by_channel[:, [0, 1, 2, 4, 5]].max() < expected - 35


@pytest.mark.parametrize(("channels", "first"), [(4, 0), (5, 12_345), (128, 8191)])
def test_the_whole_bands_streams_have_the_level_of_a_carrier_at_the_centre(channels, first):
    values = noise(100_000)
    values[50_000:, 1] += 0.06, -0.08  # -20 dBFS, which is 17 dB above the noise
    blocks = tapped(cut(as_type(values, "i2"), first=first), channels=channels)
    centre = levels_in(blocks)[:, -ANTENNAS:]

    # A word takes the offset of the segment that it ends in, which is measured over that segment and a filter's length.
    word_ends = blocks[0].first - first + channels * 64 * np.arange(1, len(centre) + 1)
    reach = 8192 + 16 * channels
    assert abs(dbfs(centre[word_ends > 50_000 + reach, 1]) + 20).max() < STEP
    assert dbfs(centre[word_ends < 50_000 - reach, 1]).max() < -50
    assert dbfs(centre[:, [0, 2]]).max() < -50
    assert (centre & 31).all()


def test_levels_do_not_depend_on_the_blocks_and_are_flat_while_an_antenna_is_one_bit(options):
    values = noise(40_000) + 0.003 * np.linspace(0, 9, 40_000)[:, None, None]
    samples = as_type(values, "i2")
    samples[:, 0] = np.where(noise(40_000)[:, 0] < 0, -1, 0)
    samples[:20_000, 1] = np.where(samples[:20_000, 1] < 0, -300, 300)

    whole = levels(samples, first=777, **options)

    assert np.array_equal(levels(samples, 997, first=777, **options), whole)
    flat = (whole & 31 == 0).reshape(len(whole), -1, ANTENNAS)
    middle = len(whole) // 2
    assert flat[:, :, 0].all()
    assert flat[: middle - 1, :, 1].all()
    assert not flat[middle + 1 :, :, 1].any()
    assert not flat[:, :, 2].any()


def written(path, blocks):
    with path.open("wb") as file:
        writer = Writer(file)
        for block in blocks:
            writer.write(block)
    return open_onebit(path, Settings())


def test_a_recording_replays_the_same_levels_across_a_gap_and_whatever_the_blocks(tmp_path, options):
    samples = as_type(noise(30_000), "i2")
    for size, replay_size in (10**9, 333), (1001, 10**9), (401, 190):
        original = tapped(cut(samples[:17_001], size) + cut(samples[17_001:], size, 20_003), **options)
        source = written(tmp_path / "a.onebit", original)

        replayed = levels_in(tapped(source.blocks(replay_size), **options))

        assert np.array_equal(replayed, levels_in(original))
        assert (replayed & 31).all()


def test_a_replay_keeps_the_levels_of_the_antennas_that_it_uses(tmp_path):
    original = tapped(cut(as_type(noise(3000), "i2"), 500))
    source = written(tmp_path / "a.onebit", original)
    assert np.array_equal(levels_in(tapped(source.blocks(99), use_antennas=[2, 0])), levels_in(original)[:, [2, 0]])


@pytest.mark.parametrize("skip", [1, 63, 64, 1000])
def test_a_replay_that_starts_inside_a_word_loses_no_level(tmp_path, skip):
    original = tapped(cut(as_type(noise(3000), "i2"), 211))
    source = written(tmp_path / "a.onebit", original).skip(skip)
    expected = levels_in(original)[skip // 64 :]

    replayed = levels_in(tapped(source.blocks(77)))
    cropped = [replace(block, samples=block.samples.cropped()) for block in source.blocks(150)]
    copied = levels_in(tapped(written(tmp_path / "b.onebit", cropped).blocks(10**9)))

    assert len(replayed) == (3000 - skip) // 64
    assert np.array_equal(replayed, expected[: len(replayed)])
    assert np.array_equal(copied, replayed)


def test_signs_without_levels_have_none_and_are_flat_in_channels(tmp_path):
    source = written(tmp_path / "a.onebit", tapped(cut(as_type(noise(20_000), "i2")), guards="none"))
    assert (levels_in(tapped(source.blocks(999))) == NO_LEVEL).all()
    assert not (levels_in(tapped(source.blocks(999), channels=4)) & 31).any()


@pytest.mark.parametrize("size", [63, 64, 100, 1000, 10**9])
def test_levels_make_a_recording_at_most_15_percent_larger(tmp_path, size):
    blocks = cut(as_type(noise(5000), "i2"), size)
    written(tmp_path / "with.onebit", tapped(blocks))
    written(tmp_path / "without.onebit", tapped(blocks, guards="none"))
    assert 1 < (tmp_path / "with.onebit").stat().st_size / (tmp_path / "without.onebit").stat().st_size <= 1.15


def test_a_recording_says_that_the_gain_was_automatic(tmp_path):
    block = Block(as_type(noise(500), "i2"), 0, replace(TUNING, automatic_gain=True))
    assert written(tmp_path / "a.onebit", tapped([block])).tuning.automatic_gain
