import time
from dataclasses import replace

import numpy as np
import pytest

import twin
from streamsense import Sensor
from streamsense.blocks import Block, Tuning
from streamsense.occupancy.state import StateTracker
from streamsense.onebit.codes import BAD_ANTENNA, BY_COHERENCE, BY_RAO, TRANSMITTING
from streamsense.pipeline.bands import Bands, Shape
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.stream.trust import Now

TUNING = Tuning(1024e3, 1e8)  # a thousand windows a second


def changes(source, **options):
    """(verdict, the window at whose end it changed), and the share of single windows that fired."""
    with Sensor(source, rate=TUNING.rate, **options) as sensor:
        steps = list(sensor)
    found = [(state.verdict, round(state.since * 1000)) for step in steps for state in step.states]
    return found[1:-1], np.concatenate([step.decisions.occupied for step in steps]).mean()


class Feeder:
    """Hands a tracker made-up windows."""

    def __init__(self, **options):
        settings = Settings.parse(options)
        self.bands, self.windows = Bands(settings), 0
        self.judge = lambda **tuning: self.bands.panel(settings, Shape(4, replace(TUNING, **tuning))).judges[0]
        self.tracker = StateTracker(settings, self.judge().setup)
        self.begun = False

    def __call__(self, statistics, code=0, found_by=BY_RAO, **tuning):
        setup = self.judge(**tuning).setup
        sample = (self.windows + np.arange(len(statistics))) * setup.hop
        self.windows += len(statistics)
        codes = np.full(len(sample), code, np.uint8)
        changes = self.add(Batch(setup, 0.0, sample, codes, np.array(statistics, float), 33.0, 4, found_by=found_by))
        begun, self.begun = self.begun, True
        return [change for change in changes if begun or change[2] != "starting"]

    def gap(self, reason):
        return self.add(self.judge().gap(reason, 0, 0.0))

    def add(self, batch):
        return [(state.number, state.verdict, state.reason) for state in self.tracker.add(batch, Now.read())]


IDLE, OCCUPIED = [(0, "idle", None)], [(0, "occupied", None)]


def test_a_strong_transmitter_is_seen_in_two_windows_and_idle_takes_the_hold():
    (idle, occupied, again), _ = changes("sim:snr=0,after=1.5s,duty=0.1,period=5s", duration=3.5)
    assert (idle, occupied) == (("idle", 1000), ("occupied", 1502))
    assert again[0] == "idle"
    assert 3000 < again[1] < 3200


@pytest.mark.parametrize("seed", range(3))
def test_a_transmitter_that_single_windows_find_one_time_in_ten_is_occupied_and_stays_so(seed):
    found, pd = changes(f"sim:snr=-13.5,fading=equal,spread=0,duty=1,seed={seed}", duration=3)
    assert 0.05 < pd < 0.13
    assert [verdict for verdict, _ in found] == ["occupied"]
    assert found[0][1] <= 200


@pytest.mark.parametrize("overlap", [1, 4])
def test_false_alarms_are_no_more_frequent_than_asked_with_a_statistic_a_tenth_too_high(overlap):
    windows, interval = 1_000_000, 5000
    parts = np.random.default_rng(0).standard_normal((windows + overlap, 12), np.float32)
    statistics = 1.1 * (sum(parts[k : k + windows] for k in range(overlap)) ** 2).sum(axis=1) / overlap
    feed = Feeder(false_alarm_interval=interval / 1000 / overlap, hold=0, hop=1024 // overlap)
    verdicts = [verdict for _, verdict, _ in feed(statistics)]
    twin.assert_binomial(verdicts.count("occupied"), windows, 1 / interval, low=0)
    assert "idle" in verdicts


def test_one_wild_window_raises_no_alarm_but_restarts_the_hold():
    feed = Feeder()
    assert feed([12] * 900 + [1e9] + [12] * 900) == []
    assert feed([12] * 200) == IDLE
    assert feed([1e9] + [12] * 100) == []


def test_pulses_that_recur_within_the_hold_are_occupied():
    feed = Feeder()
    assert feed([12] * 1000 + [1e9] + [12] * 500) == IDLE
    assert feed(([1e9] + [12] * 500) * 9) == OCCUPIED


@pytest.mark.parametrize("change", [{"gain": 20.0}, {"rate": 2e6}])
def test_a_scan_starts_again_when_more_than_the_frequency_changes(change):
    feed = Feeder(scan="100M")
    assert feed([12] * 1000) == IDLE
    assert feed.gap("retune") + feed([12], **change)[:1] == [(0, "unknown", "retune")]


def test_a_live_source_that_stops_fitting_the_settings_is_unknown_until_it_fits_again():
    pipeline = Pipeline(Settings(use_antennas=(0, 3)), 4, TUNING, expected=True)
    samples = np.random.default_rng(0).random((1024, 4, 2))
    blocks = (Block(samples[:, :antennas] - 0.5, 1024 * k, TUNING) for k, antennas in enumerate((4, 1, 4)))
    found = [batch.gap or batch.verdict[0] for block in blocks for batch in pipeline.feed(block)]
    assert (found[:2], found[-1], pipeline.view().counters.waiting) == (["idle", "unsupported"], "idle", 0)


def test_the_hold_is_at_least_200_windows():
    feed = Feeder(hold=0)
    assert (feed([12] * 199), feed([12])) == ([], IDLE)


def test_unknown_windows_and_gaps_are_never_evidence_for_idle():
    feed = Feeder()
    assert feed([12] * 1000) == IDLE
    assert feed([np.nan] * 5000, BAD_ANTENNA) == [(0, "unknown", "bad_antenna")]
    assert (feed([12] * 999), feed([12])) == ([], IDLE)
    assert feed.gap("overflow") == [(0, "unknown", "overflow")]
    assert (feed([12] * 999), feed([12])) == ([], IDLE)


def test_our_own_transmissions_count_neither_way():
    feed = Feeder()
    assert feed([12] * 600) + feed([np.nan] * 5000, TRANSMITTING) + feed([12] * 399) == []
    assert feed([12]) + feed([np.nan] * 5000, TRANSMITTING) == IDLE


def test_windows_that_another_test_found_occupied_count_whatever_their_statistic():
    feed = Feeder()
    assert feed([12] * 1000) == IDLE
    assert feed([0] * 2, code=1, found_by=BY_COHERENCE) == OCCUPIED
    assert feed([0] * 3000, code=1, found_by=BY_COHERENCE) == []


def test_a_verdict_does_not_outlive_its_evidence():
    feed = Feeder()
    feed([12] * 1000)
    later = Now(time.time() + 60, time.monotonic() + 60)
    assert [(state.verdict, state.reason) for state in feed.tracker.expire(later)] == [("unknown", "stale")]
    assert feed([12] * 999) == []


def test_a_retune_ends_the_old_number():
    feed = Feeder()
    feed([12] * 1000)
    assert feed([999] * 2, frequency=2e8) == [
        (0, "unknown", "retune"),
        (1, "unknown", "starting"),
        (1, "occupied", None),
    ]
    assert [state.number for state in feed.tracker.states()] == [1]


def test_a_scanned_channel_keeps_its_evidence_between_visits():
    feed = Feeder(scan="100M,200M")
    assert feed([12] * 600) + feed.gap("retune") + feed([999] * 600, frequency=2e8) == [(1, "occupied", None)]
    assert feed.gap("retune") + feed([12] * 400) == IDLE
    assert [(state.verdict, state.observed) for state in feed.tracker.states()] == [("idle", 1.6), ("occupied", 1.2)]
    assert feed.gap("stalled") == [(0, "unknown", "stalled"), (1, "unknown", "stalled")]


def test_a_label_waits_for_every_band_of_a_scan_that_it_spans():
    feed = Feeder(scan="100M,101M", channel_plan="99.9M:101.1M:both", frequency="100M")
    feed([12] * 1000)
    assert [(s.verdict, s.channel.labels) for s in feed.tracker.states()] == [
        ("idle", ("both",)),
        ("unknown", ("both",)),
    ]


def test_new_settings_are_a_gap():
    pipeline, samples = Pipeline(Settings(), 2, TUNING), np.random.default_rng(0).standard_normal((2500, 2, 2))
    pipeline.feed(Block(samples, 0, TUNING))
    pipeline.change(Settings.parse({"window": 500}))
    gap, batch = pipeline.feed(Block(samples, 2500, TUNING))
    assert (gap.gap, batch.sample.tolist(), batch.channel) == ("settings", [2500, 3000, 3500, 4000, 4500], 0)
