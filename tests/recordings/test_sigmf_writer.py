import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

import streamsense
from forms import opened
from live_blocks import joined
from streamsense.blocks import Applied, Block, Tuning
from streamsense.errors import InputError, RunError
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.recordings import sigmf_writer
from streamsense.recordings.sigmf_writer import Writer
from streamsense.settings import Settings

X = np.random.default_rng(3).integers(-99, 99, (1500, 3, 2), np.int16)
HERE, THERE, EPOCH = Tuning(1000, 1e8, 20), Tuning(1000, 2e8, 20), 1.7e9


@pytest.fixture
def writer(tmp_path):
    return Writer(tmp_path / "a.sigmf-meta", tmp_path / "a.sigmf-data", None, False)


def test_every_kind_of_gap_replays_to_the_same_decisions_numbers_and_times(writer, tmp_path):
    blocks = [
        Block(X[:250], 70, HERE, None, EPOCH),
        Block(X[250:500], 400, HERE, None, EPOCH),  # a loss that only the numbers show
        Block.nothing("stalled"),
        Block(X[500:750], 650, HERE, None, EPOCH),  # a gap of unknown length
        Block(X[750:1000], 900, THERE, "retune", EPOCH),
        Block(X[1000:1250], 1150, Tuning(1000, 2e8, 30), None, EPOCH),
        Block(X[1250:], 1500, Tuning(1000, 2e8, 30), "overload", EPOCH),
    ]
    for block in blocks:
        writer.write(block)
    writer.close()
    theirs = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    assert [capture["streamsense:gain"] for capture in theirs.get_captures()[-3:]] == [20, 30, 30]
    np.testing.assert_array_equal(theirs.read_samples() * 2**15, X[..., 0] + 1j * X[..., 1])

    blocks[2:4] = [Block(X[500:750], 650, HERE, "stalled", EPOCH)]
    pipeline = Pipeline(Settings.parse({"window": 100}), 3, HERE)
    direct = Decisions([batch for block in [*blocks, None] for batch in pipeline.feed(block)])
    replay = streamsense.detect(tmp_path / "a", window=100)
    assert len(replay) == 6 * 2 + 5
    for column in "sample", "statistic", "verdict", "frequency":
        np.testing.assert_array_equal(getattr(replay, column), getattr(direct, column))
    np.testing.assert_allclose(replay.time, direct.time, rtol=0, atol=1e-6)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "<f4", "<f2"])
def test_planar_samples_keep_their_values_and_antennas_are_chosen(tmp_path, dtype):
    samples = np.ascontiguousarray(X.transpose(1, 0, 2)).astype(dtype).transpose(1, 0, 2)
    writer = Writer(tmp_path / "a.sigmf-meta", tmp_path / "a.sigmf-data", (2, 0), False)
    writer.write(Block(samples, 0))
    writer.close()
    source = opened(tmp_path / "a")
    assert source.dtype == np.dtype("<f8" if dtype == "<f2" else dtype)
    np.testing.assert_array_equal(joined(source.blocks(2000)), samples[:, [2, 0]])


def test_the_metadata_is_whole_after_every_block_until_it_is_full(writer, tmp_path, monkeypatch):
    monkeypatch.setattr(sigmf_writer, "MAX_METADATA", 20000)
    for k in range(1000):
        try:
            writer.write(Block(X[:2], 5 * k, HERE))
        except RunError:
            break
        captures = json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]
        assert [capture["core:global_index"] for capture in captures] == list(range(0, 5 * k + 1, 5))
    assert 100 < k < 999
    assert opened(tmp_path / "a").length == 2 * k


@pytest.mark.parametrize(
    ("block", "word"), [(Block(X, 1500, Tuning(2000)), "rate"), (Block(X[:, :2], 1500, HERE), "antennas")]
)
def test_a_change_of_shape_ends_the_recording_and_keeps_it(writer, tmp_path, block, word):
    writer.write(Block(X, 0, HERE))
    with pytest.raises(RunError, match=f"{word} changed.*1500 snapshots are kept"):
        writer.write(block)
    writer.close()
    assert opened(tmp_path / "a").length == 1500


def test_filtered_signs_are_refused(writer, tmp_path):
    with pytest.raises(InputError, match="--one-bit"):
        writer.write(Block(X, 0, Tuning(applied=Applied((0, 1, 2), spur_filter=True))))
    assert not list(tmp_path.iterdir())


def test_the_kept_recording_still_opens():
    found = streamsense.detect(Path(__file__).parents[1] / "formats" / "recording-1.sigmf-meta", window=64)
    assert found.sample[found.occupied].tolist() == [128, 192, 394, 458]


def test_a_replay_knows_where_the_gain_was_automatic(writer, tmp_path):
    writer.write(Block(X[:500], 0, Tuning(1000, 1e8, automatic_gain=True)))
    writer.write(Block(X[500:], 500, HERE))
    writer.close()
    sigmf.fromfile(tmp_path / "a.sigmf-meta").validate()

    for path in tmp_path / "a", Path(__file__).parents[1] / "formats" / "recording-1.1.sigmf-meta":
        blocks = [(block.length, block.tuning.automatic_gain, block.gap) for block in opened(path).blocks(2000)]
        assert blocks == [(500, True, None), (1000, False, "retune")]
