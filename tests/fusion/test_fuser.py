import math

import numpy as np
import pytest
from scipy import stats

import twin
from streamsense.blocks import Block, Tuning
from streamsense.fusion.fuser import Fuser
from streamsense.occupancy.slots import Slots
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.stream.messages import State, Summary, decode, encode
from streamsense.theory.combining import fused

START = 1_800_000_000.0


def summary(name, slot, p, frequency=1e8, bandwidth=1e6, origin="live"):
    return Summary(1, name, origin, "r", slot, START + slot * 0.05, 0.05, 4, [0], [frequency], [bandwidth], [p])


def state(name, slot, verdict, frequency=1e8, bandwidth=1e6, origin="live"):
    return State(
        1, name, origin, "r", slot, 0, None, verdict, None, frequency, bandwidth, 0, 0, START + slot * 0.05, 1.5
    )


class Driver:
    """A fuser on a made-up clock. Each step is one slot, whose messages are given by a function of its number."""

    def __init__(self, name="fused", **options):
        self.fuser, self.slot = Fuser(Settings.parse({"sensor": name, "lateness": 0.01} | options), Now(START, 0)), 0

    def step(self, inputs, slots=1):
        out = []
        for _ in range(slots):
            now = Now(START + self.slot * 0.05 + 0.07, self.slot * 0.05 + 0.07)
            for message in inputs(self.slot):
                out += self.fuser.take(message, now)
            out += self.fuser.advance(now)
            self.slot += 1
        self.repeated = self.fuser.states(now)
        self.states = [(each.verdict, each.reason) for each in self.repeated]
        return [decode(encode(message)) for message in out]

    def decision(self, inputs):
        return [each for each in self.step(inputs) if each.kind == "decision"][-1]


def quiet(*names, **how):
    return lambda k: [m for name in names for m in (state(name, k, "idle", **how), summary(name, k, 0.5, **how))]


def test_the_fused_duty_is_the_occupied_share_of_the_last_minutes_slots_with_a_verdict():
    def heard(slot):
        if 900 <= slot < 1000:
            return []
        is_on = slot < 100 or 1100 <= slot < 1130
        busy = summary("a", slot, 1e-9 if is_on else 0.5)
        return [busy, state("a", slot, "idle"), *quiet("b", frequency=2e8)(slot)]

    driver = Driver()
    decisions = [each for each in driver.step(heard, 1400) if each.kind == "decision" and each.channel == 0]
    second_of = [math.floor(each.time + 0.05) for each in decisions]
    recent = [each.verdict for each, second in zip(decisions, second_of, strict=True) if second > second_of[-1] - 60]

    assert (recent.count("occupied"), recent.count("unknown")) == (30, 100)
    assert [each.duty for each in driver.repeated] == [30 / (len(recent) - 100), 0]


@pytest.mark.parametrize("origin", ["replay", "live"])
def test_a_recording_with_a_date_of_its_own_is_told_of_retime(caplog, origin):
    Driver().step(lambda slot: [summary("a", slot - 10**6, 0.5, origin=origin)])

    assert "left out" in caplog.text
    assert ("--retime" in caplog.text) == (origin == "replay")


def test_the_fused_p_value_is_the_better_of_fishers_and_the_smallest_at_twice_the_price():
    p = np.random.default_rng(0).random((5, 50)) ** 3
    p[3:, :10] = np.nan
    for column, found in zip(p.T, fused(p), strict=True):
        tests = (stats.combine_pvalues(column[np.isfinite(column)], method).pvalue for method in ("fisher", "tippett"))
        assert found == pytest.approx(min(1, 2 * min(tests)))
    np.testing.assert_allclose(fused(np.array([[0.3, np.nan], [np.nan, np.nan]])), [0.3, np.nan])


@pytest.mark.parametrize("sensors", [2, 8, 32])
def test_the_fused_pfa_holds_while_sensors_come_and_go(sensors):
    rng = np.random.default_rng(0)
    p = np.where(rng.random((sensors, 200_000)) < 0.2, np.nan, rng.random((sensors, 200_000)))
    twin.assert_binomial((fused(p) < 0.01).sum(), 200_000, 0.01, low=0.6)


@pytest.mark.parametrize("hop", [256, 100])
def test_slots_are_uniform_on_noise_and_do_not_depend_on_blocks(hop):
    samples, tuning = np.random.default_rng(0).integers(-99, 99, (4_000_000, 3, 2), np.int8), Tuning(40_000)

    def slots(size):
        pipeline, found = Pipeline(Settings.parse({"window": 256, "hop": hop}), 3, tuning), Slots(0.05)
        blocks = (Block(samples[at : at + size], at, tuning) for at in range(0, len(samples), size))
        return [(slot.index, *slot.p_values) for block in blocks for b in pipeline.feed(block) for slot in found.add(b)]

    whole = slots(10**7)
    assert whole == slots(7777)
    assert [index for index, _ in whole] == list(range(len(whole)))
    for level in 0.05, 0.5:
        twin.assert_binomial(sum(p < level for _, p in whole), len(whole), level, low=0.9)


def test_a_slot_keeps_a_one_window_burst_and_is_spoilt_by_an_unknown_one():
    samples = np.random.default_rng(0).standard_normal((160_000, 2, 2))
    samples[20_480:21_504, 1], samples[70_000] = samples[20_480:21_504, 0], np.nan
    (batch,) = Pipeline(Settings(), 2, Tuning(1e6)).feed(Block(samples, 0, Tuning(1e6)))
    first, second, third = (slot.p_values[0] for slot in Slots(0.05).add(batch))
    assert first == pytest.approx(48 * Decisions([batch]).p_value[20])
    assert np.isnan(second)
    assert third > 1e-3


def test_a_sensor_heard_twice_counts_once_also_through_another_fuse():
    inner, outer = Driver("inner"), Driver(min_sensors=2)
    once = outer.decision(lambda k: [summary("a", k, 0.01)] * 2)
    assert (once.verdict, once.reason, once.sensors) == ("unknown", "too_few_sensors", ["a"])
    inner.step(lambda k: [])
    through = inner.step(lambda k: [summary("a", k, 0.01), summary("b", k, 0.02)])
    both = next(m for m in outer.step(lambda k: [summary("a", 1, 0.01), *through], 2) if m.kind == "decision")
    assert (both.sensors, both.p_value) == (["a", "b"], pytest.approx(fused(np.array([[0.01], [0.02]]))[0]))


def test_a_fuse_of_fuses_waits_for_them_with_no_change_of_settings():
    inner, outer, found = Driver("inner", lateness=0.75), Driver(lateness=0.75), []
    for _ in range(80):
        found += outer.step(lambda k: inner.step(quiet("a", "b")) + inner.repeated)
    assert {(m.verdict, *m.sensors) for m in found[-40:] if m.kind == "decision"} == {("idle", "a", "b")}
    assert outer.states == [("idle", None)]


def test_channels_match_by_frequency_range_and_origin_is_live_only_if_all_are():
    found = Driver().step(
        lambda k: [summary("a", k, 0.5), summary("b", k, 0.5, 1e8 + 3, origin="sim"), summary("c", k, 0.5, 2e8)]
    )
    assert [(m.channel, m.sensors, m.origin) for m in found if m.kind == "decision"] == [
        (0, ["a", "b"], "sim"),
        (1, ["c"], "live"),
    ]


def test_unknown_late_and_early_sensors_are_left_out():
    driver = Driver()
    found = driver.decision(
        lambda k: [summary("a", k, 0.5), summary("b", k, None), summary("c", k - 1, 0.0), summary("d", k + 20, 0.0)]
    )
    assert (found.verdict, found.sensors) == ("idle", ["a"])
    assert driver.fuser.status("", Now(START, 0)).counters.late == 2


def test_one_sensors_occupied_state_is_heeded_at_once_and_until_a_hold_after():
    driver = Driver()
    driver.step(quiet("a", "b"), 30)
    assert driver.states == [("idle", None)]
    (changed,) = driver.fuser.take(state("b", 30, "occupied"), Now(START + 1.5, 1.5))
    assert changed.verdict == "occupied"
    driver.step(quiet("a"), 40)  # b is silent: its state lasts 30 slots
    assert driver.states == [("occupied", None)]
    driver.step(quiet("a"), 15)
    assert driver.states == [("idle", None)]


def test_a_narrow_channel_that_is_occupied_occupies_a_wide_one_around_it():
    driver = Driver()
    driver.step(lambda k: [*quiet("a")(k), state("b", k, "occupied", 100.2e6, 1e5)], 30)
    assert driver.states == [("occupied", None)] * 2


def test_a_narrow_channel_is_not_idle_inside_a_wide_one_that_is_occupied():
    driver = Driver()
    driver.step(lambda k: [*quiet("a")(k), state("b", k, "occupied", 1e8, 2.4e6)], 30)
    assert driver.states == [("unknown", "wider_channel_occupied"), ("occupied", None)]


def test_a_run_is_spent_when_old_channels_have_used_up_its_numbers(monkeypatch):
    monkeypatch.setattr("streamsense.fusion.fuser.MAX_CHANNELS", 8)
    driver = Driver()
    driver.step(lambda k: [state("a", k, "idle", 1e8 * (k + 1))], 8)
    assert [driver.fuser.is_spent(Now(START + seconds, seconds)) for seconds in (1, 100)] == [False, True]


def test_weak_evidence_on_every_sensor_adds_up_to_occupied():
    driver, names = Driver(), "abcdefgh"
    driver.step(lambda k: [m for name in names for m in (state(name, k, "idle"), summary(name, k, 0.15))], 40)
    assert driver.states == [("occupied", None)]


def test_idle_needs_enough_sensors_and_fresh_words():
    driver = Driver(min_sensors=2)
    driver.step(quiet("a", "b"), 30)
    driver.step(lambda k: [*quiet("a")(k), state("b", 0, "idle")], 1)  # an old state, from a queue
    assert driver.states == [("unknown", "too_few_sensors")]


def test_a_loop_of_fuses_does_not_feed_on_itself(caplog):
    driver = Driver()
    ours = driver.step(lambda k: [state("a", k, "occupied"), summary("a", k, 1e-9)])
    driver.step(lambda k: [*quiet("a")(k), *ours], 60)
    assert (driver.states, caplog.text.count("loop")) == ([("idle", None)], 1)
