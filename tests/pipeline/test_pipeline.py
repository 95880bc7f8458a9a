import numpy as np
import pytest

import twin
from streamsense.blocks import Block, Source, Tuning
from streamsense.errors import InputError, RunError
from streamsense.occupancy.intervals import Intervals
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.sensor import Sensor
from streamsense.settings import Settings

TUNING = Tuning(1000, 1e6)
SAMPLES = np.random.default_rng(5).integers(-99, 99, (1000, 3, 2), np.int16)


def sensed(blocks, **options):
    source = Source("test", "replay", 3, SAMPLES.dtype, TUNING, lambda size: (block for block in blocks))
    with Sensor.from_settings(source, Settings.parse({"noise": "white"} | options)) as sensor:
        return [step.batch for step in sensor if step.batch], sensor.status().counters


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (Block(SAMPLES[250:], 250, TUNING, "overflow"), "overflow"),
        (Block(SAMPLES[250:], 400, TUNING), "lost_samples"),
        (Block(SAMPLES[250:], 250, Tuning(1000, 2e6)), "retune"),
    ],
)
def test_no_window_spans_a_gap_whether_or_not_the_source_marks_it(second, reason):
    batches, counters = sensed([Block(SAMPLES[:250], 0, TUNING), second], window=100, hop=20)
    found = Decisions(batches)
    before, after = (twin.windows(twin.signs(part), 100, 20) for part in (SAMPLES[:250], SAMPLES[250:]))
    assert np.array_equal(found.statistic, [*map(twin.white, before), np.nan, *map(twin.white, after)], equal_nan=True)
    assert (found.reason[8], found.sample[8], found.sample[9]) == (reason, 160, second.first)
    assert (found.frequency[8], found.frequency[9]) == (1e6, second.tuning.frequency)
    assert (found.channel[8], found.channel[9]) == (0, reason == "retune")
    expected = {"received": 1000, "decided": 990, "waiting": 10, "lost": second.first - 250, "gaps": 1}
    assert {name: getattr(counters, name) for name in expected} == expected


def test_two_threads_give_what_one_gives():
    samples = np.random.default_rng(6).integers(-99, 99, (3_000_000, 3, 2), np.int16)
    blocks = [Block(samples[at : at + 99_999], at, TUNING) for at in range(0, len(samples), 99_999)]
    alone = Pipeline(Settings.parse({"hop": 100, "noise": "white"}), 3, TUNING).feed(Block(samples, 0, TUNING))
    assert np.array_equal(Decisions(sensed(blocks, hop=100)[0]).statistic, Decisions(alone).statistic)


def test_a_loop_is_a_gap_after_which_samples_and_time_go_on():
    batches, _ = sensed([Block(SAMPLES, 0, TUNING, epoch=50.0)], window=400, loop=True, duration=2.5)
    found = Decisions(batches)
    assert found.sample.tolist() == [0, 400, 800, 1000, 1400, 1800, 2000]
    assert found.reason.tolist() == [None, None, "loop", None, None, "loop", None]
    assert found.time == pytest.approx(50 + found.sample / 1000)


def test_a_source_that_fails_is_not_taken_for_one_that_ended():
    def blocks():
        yield Block(SAMPLES, 0, TUNING)
        raise RunError("The disk is gone.")

    with pytest.raises(RunError, match="disk"):
        sensed(blocks(), window=100)


@pytest.mark.parametrize("size", [50, 100, 300, 1000])
def test_intervals_do_not_depend_on_batches(size):
    samples = SAMPLES.copy()
    for start, stop in (0, 100), (300, 700), (900, 1000):
        samples[start:stop] = samples[start:stop, :1]
    pipeline, finder = Pipeline(Settings.parse({"window": 100, "noise": "white"}), 3, TUNING), Intervals()
    batches = [b for at in range(0, 1000, size) for b in pipeline.feed(Block(samples[at : at + size], at, TUNING))]
    found = [run for batch in batches for run in finder.add(batch)] + finder.finish()
    assert [(r.start, r.stop, r.windows, r.peak, r.time, r.seconds) for r in found] == [
        (0, 100, 1, 600, 0, 0.1),
        (300, 700, 4, 600, 0.3, 0.4),
        (900, 1000, 1, 600, 0.9, 0.1),
    ]


def test_a_windows_time_is_that_of_the_block_it_starts_in_however_far_ahead_the_reader_is():
    blocks = [Block(SAMPLES[at : at + 250], at, TUNING, epoch=50 + at / 1e6) for at in range(0, 1000, 250)]
    in_step, ahead = (Pipeline(Settings.parse({"window": 100, "noise": "white"}), 3, TUNING) for _ in range(2))
    for block in blocks:
        ahead.write(block)
    expected = [50 + sample // 250 * 250 / 1e6 + sample / 1000 for sample in range(0, 1000, 100)]
    assert Decisions([batch for block in blocks for batch in in_step.feed(block)]).time.tolist() == expected
    assert Decisions(ahead.feed(None)).time.tolist() == expected


class Receiver:
    """Feeds a live pipeline 1000 snapshots at a time, at any rate."""

    def __init__(self, **options):
        self.pipeline = Pipeline(Settings.parse({"noise": "white"} | options), 3, Tuning(), expected=True)
        self.first = 0

    def deliver(self, rate):
        batches = self.pipeline.feed(Block(SAMPLES, self.first, Tuning(rate)))
        self.first += len(SAMPLES)
        return [batch.gap or batch.window for batch in batches]

    def set_window(self, window):
        settings = Settings.parse({"noise": "white", "window": window})
        self.pipeline.check(settings, self.pipeline.shape.tuning)
        self.pipeline.change(settings)


def test_a_change_that_cures_an_unsupported_receiver_is_applied():
    receiver = Receiver(window="1ms")
    assert receiver.deliver(1e5) + receiver.deliver(1e3) + receiver.deliver(1e3) == [100, "unsupported", "unsupported"]
    assert "--window" in receiver.pipeline.complaint
    with pytest.raises(InputError, match="--window cannot be 2 snapshots"):
        receiver.set_window("2ms")
    receiver.set_window(200)
    assert receiver.deliver(1e3) == ["settings", 200]
    counters = receiver.pipeline.view().counters
    assert (counters.received, counters.waiting, counters.lost) == (4000, 0, 0)


def test_a_pending_change_that_a_new_rate_does_not_fit_is_unknown_and_no_crash():
    receiver = Receiver(window=100)
    receiver.deliver(1e5)
    receiver.set_window("2ms")
    assert receiver.deliver(1e3) + receiver.deliver(1e5) == ["unsupported", "settings", 200]
