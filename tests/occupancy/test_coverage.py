"""A label that reaches outside what is sensed is unknown."""

import json
from dataclasses import replace

import numpy as np
import pytest

from processes import run
from streamsense import Sensor
from streamsense.blocks import Block, Source, Tuning
from streamsense.channel_plan import Reach, holes, joined

# The band is from 99.9 to 100.1 MHz, and a hold takes about a quarter of a second.
SIM = "sim:snr=off,antennas=2"
OPTIONS = {"rate": "200k", "frequency": "100M", "window": 256, "hold": 0}


def uncovered(states):
    """The label and the edges, in kHz, of each part that is not covered."""
    parts = [state for state in states if state.reason == "not_covered"]
    assert all(state.verdict == "unknown" for state in parts)
    return [(state.label, round(state.reach.low / 1e3, 3), round(state.reach.high / 1e3, 3)) for state in parts]


def follow(sensor, label="L"):
    """Every state in order, and whether the label was ever idle for someone who takes them in one by one."""
    states = [state for step in sensor for state in step.states]
    newest = {}
    was_idle = False
    for state in states:
        newest[state.channel] = state
        verdicts = {each.verdict for each in newest.values() if label in each.labels and each.reason != "retune"}
        was_idle |= verdicts == {"idle"}
    return states, was_idle


def test_holes_are_the_whole_numbers_that_are_wanted_and_not_sensed():
    rng = np.random.default_rng(0)

    def cells(reaches):
        return {cell for low, high in reaches for cell in range(low, high)}

    for _ in range(300):
        lows = rng.integers(0, 40, 8).tolist()
        reaches = [Reach(low, low + int(rng.integers(1, 9))) for low in lows]
        assert cells(holes(reaches[:3], joined(reaches[3:]))) == cells(reaches[:3]) - cells(reaches[3:])


CASES = {
    "the whole band": ("99.9M:100.1M:L", {}, []),
    "rounding": ("99.89999M:100.10001M:L", {}, []),
    "more than rounding": ("99.9M:100.1005M:L", {}, [(100_100, 100_100.5)]),
    "a hundredth in band": ("100.09M:101.09M:L", {}, [(100_100, 101_090)]),
    "both sides": ("99M:101M:L", {}, [(99_000, 99_900), (100_100, 101_000)]),
    "wholly outside": ("200M:201M:L", {}, [(200_000, 201_000)]),
    "several ranges": ("99.95M:100M:L,200M:201M:L,201M:202M:L", {}, [(200_000, 202_000)]),
    "an ignored channel": ("99.92M:100.08M:L,100M:100.1M:-", {"channels": 2}, [(100_000, 100_080)]),
    "a scan that covers it": ("99.95M:100.25M:L", {"scan": "100M,100.2M"}, []),
    "a scan with a hole": ("99.95M:100.25M:L", {"scan": "100M,100.21M"}, [(100_100, 100_110)]),
}


@pytest.mark.parametrize("case", CASES)
def test_a_label_is_idle_only_if_all_of_it_is_sensed(case, caplog):
    plan, options, edges = CASES[case]
    expected = [("L", *each) for each in edges]
    with Sensor(SIM, channel_plan=plan, duration=1, **OPTIONS | options) as sensor:
        assert uncovered(sensor.states()) == expected
        states, was_idle = follow(sensor)

    assert any(state.verdict == "idle" for state in states)
    assert was_idle == (not edges)
    assert uncovered(states[: len(edges)]) == uncovered(states) == expected
    assert caplog.text.count("'L' stays unknown") == min(1, len(edges))
    assert {state.channel: state.reason for state in states} == {state.channel: "stopped" for state in states}


def test_a_label_names_every_channel_that_it_reaches_into_by_more_than_rounding():
    plan = "99.9M:100.0005M:over,99.9M:100.00001M:rounded"
    with Sensor(SIM, channel_plan=plan, channels=2, duration=0.1, **OPTIONS) as sensor:
        assert [set(state.labels) for state in sensor.states()] == [{"over", "rounded"}, {"over"}]


@pytest.mark.parametrize(
    ("change", "edges"),
    [({"frequency": 100.05e6}, [(99_900, 99_950)]), ({"rate": 1e5}, [(99_900, 99_950), (100_050, 100_100)])],
)
def test_the_parts_follow_a_retune_and_a_change_of_rate(change, edges):
    first = Tuning(2e5, 1e8)
    tunings = [first, replace(first, **change), first, replace(first, **change)]
    samples = np.random.default_rng(0).standard_normal((len(tunings), 1024, 2, 2))

    def blocks(size):
        for place, tuning in enumerate(tunings):
            yield Block(samples[place], place * 1024, tuning, "retune" if place else None)

    source = Source("mine", "replay", 2, samples.dtype, first, blocks, None, False)
    states, _ = follow(Sensor(source, channel_plan="99.9M:100.1M:L", window=256))

    assert uncovered(states) == [("L", *each) for each in edges] * 2
    parts = [state for state in states if state.is_uncovered]
    for number in {state.channel for state in parts}:
        reasons = [state.reason for state in parts if state.channel == number]
        assert reasons == ["not_covered", "retune", "not_covered", "stopped"]


def test_a_one_bit_recording_covers_only_the_channels_that_it_holds(tmp_path):
    path = tmp_path / "half.onebit"
    options = ("--rate", "200k", "--frequency", "100M", "--channels", 2, "--channel-plan", "100M:100.1M:-")
    assert run("record", SIM, path, "--one-bit", "--duration", "0.6s", *options).returncode == 0
    states, was_idle = follow(Sensor(path, channel_plan="99.9M:100.1M:L", window=256, hold=0))
    assert (uncovered(states), was_idle) == ([("L", 100_000, 100_100)], False)


def test_detect_prints_the_parts_and_leaves_them_out_of_its_sums():
    options = ("detect", "sim:rate=200k,duty=0.5,period=0.4s", "--frequency", "100M", "--duration", "0.4s")
    plan = ("--channel-plan", "100M:101M:L")
    first_line = run(*options, *plan, "--states").stdout.splitlines()[0]
    assert first_line == "0.000000 s  channel 1000000000 (100.1 to 101 MHz)  L  unknown (not_covered)"

    outside = run(*options, *plan, "--score", "--json")
    inside = run(*options, "--channel-plan", "100M:100.1M:L", "--score", "--json")
    for key in "states", "score":
        assert json.loads(outside.stdout)[key] == json.loads(inside.stdout)[key]
    assert "not_covered" in outside.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--rate", "200k", "--frequency", "100M"), ["'L'", "100.1 to 100.25 MHz", "Narrow the label"]),
        (("--rate", "200k", "--scan", "100M,100.2M"), []),
        ((), ["--frequency and --rate"]),
    ],
)
def test_check_warns_of_a_live_source_without_opening_it(options, words):
    result = run("run", "heimdall://127.0.0.1:1", "--channel-plan", "100M:100.25M:L", "--check", *options)
    assert result.returncode == 0, result.stderr
    about_coverage = [line for line in result.stderr.splitlines() if "covered" in line]
    assert len(about_coverage) == min(1, len(words))
    assert all(word in result.stderr for word in words)
