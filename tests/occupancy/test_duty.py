"""The duty in states, against a plain count of the decisions."""

import csv
import math
import tracemalloc

import numpy as np
import pytest

from processes import run
from streamsense import Block, Sensor, Source, Tuning
from streamsense.occupancy.duty import LastMinute
from streamsense.occupancy.state import StateTracker
from streamsense.onebit.codes import BAD_ANTENNA, IDLE, OCCUPIED, PULSE, TRANSMITTING
from streamsense.pipeline.bands import Bands, Shape
from streamsense.pipeline.decisions import Batch
from streamsense.settings import Settings
from streamsense.stream.trust import Now

RATE = 4096.0
SECONDS = 150
PLAN = {"channels": "plan", "channel_plan": "8600:8800:narrow,9400:10800:wide"}


def plain_duty(windows, now):
    """The duty of windows that are (end, verdict), at the time `now`. Times are seconds from sample 0."""
    recent = [verdict for end, verdict in windows if end <= now and math.floor(end) > math.floor(now) - 60]
    known = recent.count("occupied") + recent.count("idle")
    return recent.count("occupied") / known if known else None


def recording(block, lost_seconds=0):
    """Two antennas that hear a transmitter for 20 s in every 70, with some unusable samples, and a loss at 100 s."""
    rng = np.random.default_rng(3)
    samples = rng.standard_normal((int(SECONDS * RATE), 2, 2), np.float32)
    is_on = np.arange(len(samples)) / RATE % 70 < 20
    samples[is_on] += 4 * rng.standard_normal((is_on.sum(), 1, 2), np.float32)
    samples[int(95 * RATE) : int(97 * RATE)] = np.nan
    loss = int(100 * RATE)

    def blocks(size):
        for start, stop, lost in (0, loss, 0), (loss, len(samples), int(lost_seconds * RATE)):
            for first in range(start, stop, min(block, size)):
                yield Block(samples[first : min(stop, first + min(block, size))], first + lost)

    return Source("mine", "replay", 2, np.float32, Tuning(RATE, 10_000), blocks)


def sensed(source, **options):
    """Every channel's windows as (end, verdict), and the changes of state."""
    windows = {}
    changes = []
    with Sensor(source, window=64, hold=0, guards="none", **options) as sensor:
        for step in sensor:
            changes += step.states
            if step.batch is not None:
                found = step.decisions
                ends = (found.sample + step.batch.setup.span) / RATE
                for channel, end, verdict in zip(found.channel.tolist(), ends.tolist(), found.verdict, strict=True):
                    windows.setdefault(channel, []).append((end, verdict))
    return windows, changes


@pytest.mark.parametrize("options", [{}, {"channels": 4, "hop": 48}, PLAN], ids=["one", "overlapping", "a plan"])
def test_each_change_has_the_duty_of_its_own_moment_whatever_the_blocks(options):
    windows, changes = sensed(recording(10**6), **options)
    _, in_small_blocks = sensed(recording(9973), **options)

    assert [state.duty for state in changes] == [plain_duty(windows[each.channel], each.time) for each in changes]
    assert [(each.channel, each.duty) for each in in_small_blocks] == [(each.channel, each.duty) for each in changes]
    assert changes[0].duty is None
    assert changes[-1].duty == pytest.approx(10 / 57, abs=0.02)  # of the last 59 s, 2 were unusable


def test_detect_gives_it_in_the_last_column():
    result = run("detect", "sim:snr=10,period=1s,duty=0.25", "--duration", "2s", "--states", "--format", "csv")
    header, first, *_, last = csv.reader(result.stdout.splitlines())

    assert (header[-1], first[-1]) == ("duty", "")
    assert float(last[-1]) == pytest.approx(0.25, abs=0.01)


def test_lost_samples_age_the_duty():
    windows, changes = sensed(recording(10**6, lost_seconds=61))
    after_the_loss = next(state for state in changes if state.since > 161)

    assert after_the_loss.duty == plain_duty(windows[0], after_the_loss.time) < 0.02
    assert [state.duty for state in changes if state.reason == "lost_samples"] == [plain_duty(windows[0], 100)]


def test_the_duty_moves_between_changes_and_leaves_out_a_declared_transmission():
    with Sensor(recording(4096), window=64, hold=0, guards="none", channel_plan="1k:11k:wider") as sensor:
        assert [state.duty for state in sensor.states()] == [None, None]
        sensor.transmit(0, 15)
        duties = {}
        for step in sensor:
            channel, uncovered = sensor.states()
            duties[round(step.decisions.time[-1])] = channel.duty
            assert uncovered.duty is None
            if len(duties) == 40:
                break

    assert duties[10] is None
    assert duties[19] > 0.95
    assert duties[40] == pytest.approx(5 / 25, abs=0.01)


class Scan:
    """A tracker of two bands, which is handed made-up windows of a second each."""

    def __init__(self):
        self.settings = Settings.parse({"scan": "100M,200M", "dwell": 100})
        self.bands = Bands(self.settings)
        self.tracker = StateTracker(self.settings, self.setup(1e8))
        self.windows = 0

    def setup(self, frequency):
        return self.bands.panel(self.settings, Shape(4, Tuning(1024, frequency))).judges[0].setup

    def visit(self, frequency, codes, due=None):
        sample = (self.windows + np.arange(len(codes))) * 1024
        self.windows += len(codes)
        batch = Batch(self.setup(frequency), 0.0, sample, np.array(codes, np.uint8), np.full(len(codes), 12.0), 33, 4)
        self.tracker.add(batch, Now.read(), due)
        self.tracker.update_duties()
        return [state.duty for state in self.tracker.states()]


def test_in_a_scan_a_channel_has_the_duty_of_its_visits_in_the_last_minute():
    scan = Scan()

    assert scan.visit(1e8, [OCCUPIED, IDLE, IDLE, IDLE, BAD_ANTENNA, PULSE, TRANSMITTING]) == [0.25, None]
    assert scan.visit(2e8, [OCCUPIED] * 53) == [0.25, 1]
    assert scan.visit(2e8, [OCCUPIED]) == [0, 1]
    assert scan.visit(2e8, [OCCUPIED] * 3) == [None, 1]
    assert scan.visit(1e8, [OCCUPIED] * 500 + [IDLE] * 45) == [0.25, None]


def test_windows_that_come_too_late_for_the_state_still_count():
    scan = Scan()

    assert scan.visit(1e8, [OCCUPIED, IDLE], due=lambda sample: -1e9) == [0.5, None]
    assert scan.tracker.states()[0].reason == "behind"


def test_memory_does_not_grow_with_time():
    minute = LastMinute(1000)
    codes = np.full((3, 1000), OCCUPIED, np.uint8)
    tracemalloc.start()
    for second in range(600):
        minute.add(second, codes)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert kept < 10_000
    assert minute.duties(599, slice(None)) == [1] * 1000
