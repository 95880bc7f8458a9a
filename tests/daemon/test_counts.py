"""The `counts/` message, held against the decisions that the same process sent."""

import itertools
import json

import pytest

import streamsense
from processes import PATIENCE, free_endpoint, started
from streamsense.stream.counting import Periods, Totals
from streamsense.stream.expiry import Now
from streamsense.stream.lines import as_json, as_text
from streamsense.stream.messages import decode, encode
from wire import HEAD, frame

HEADER = (1, "roof", "live", "9c41d7e2")
VERDICTS = ("occupied", "idle", "unknown")
RATE = 200_000
PLAN = "433.84M:433.85M:narrow,433.88M:433.91M:wide,433.93M:433.96M:other"


def until_the_last_status(subscription):
    messages = []
    for message in subscription:
        messages.append(message)
        if message.kind == "status" and not message.running:
            return messages
    raise AssertionError("the last status never came")


def periods(messages):
    """Give each counts message with the decisions that were sent between it and the one before."""
    decisions = []
    for message in messages:
        if message.kind == "decision":
            decisions.append(message)
        elif message.kind == "counts":
            yield message, decisions
            decisions = []
    assert decisions == []


def assert_exact(counts, decisions, seconds_of):
    assert sorted(counts.channels) == sorted({each.channel for each in decisions})
    for place, channel in enumerate(counts.channels):
        own = [each for each in decisions if each.channel == channel]
        for verdict in VERDICTS:
            assert getattr(counts, verdict)[place] == sum(1 for each in own if each.verdict == verdict)
        known = [each for each in own if each.verdict != "unknown"]
        assert counts.measured[place] == pytest.approx(sum(map(seconds_of, known)), abs=1e-6)
        tested = [each for each in known if each.statistic is not None]
        if tested:
            highest = max(tested, key=lambda each: each.statistic / each.threshold)
            assert counts.peaks[place] == round(highest.statistic / highest.threshold, 4)
            assert counts.thresholds[place] == round(highest.threshold, 4)
        else:
            assert (counts.peaks[place], counts.thresholds[place]) == (None, None)


def heard_of_a_run(*options):
    endpoint = free_endpoint()
    source = f"sim:rate={RATE},period=0.3s,snr=5"
    with (
        streamsense.subscribe(endpoint, ["decision", "counts", "status"], PATIENCE) as subscription,
        started("run", source, "--duration", "0.8s", "--publish", endpoint, "--wait-for-subscriber", *options),
    ):
        return until_the_last_status(subscription)


def test_a_scan_s_counts_are_its_decisions_and_its_status_tells_settling_from_loss():
    scan = ("--scan", "433.92M,435M", "--dwell", "0.2s", "--settle", "30ms")
    messages = heard_of_a_run(*scan, "--channels", 4, "-n", 128, "--hop", 64)

    for counts, decisions in periods(messages):
        assert_exact(counts, decisions, lambda _: 4 * 64 / RATE)
    all_counts = [each for each in messages if each.kind == "counts"]
    status = messages[-1]
    for verdict in VERDICTS:
        assert sum(sum(getattr(each, verdict)) for each in all_counts) == getattr(status.counters, verdict) > 0
    assert [each.seq for each in all_counts] == list(range(len(all_counts)))
    assert all(earlier.sent == later.since for earlier, later in itertools.pairwise(all_counts))

    assert (status.settings.scan, status.settings.dwell) == ([433.92e6, 435e6], 0.2)
    assert status.counters.settling == status.counters.lost == status.counters.gaps * 0.03 * RATE > 0
    assert "counts" in status.on_request


def test_a_plan_s_windows_are_measured_at_their_own_rates_and_not_by_their_widths():
    messages = heard_of_a_run("--channels", "plan", "--channel-plan", PLAN, "-n", 128)

    seconds = {}
    for channel in range(3):
        first, second, *_ = (each for each in messages if each.kind == "decision" and each.channel == channel)
        seconds[channel] = (second.sample - first.sample) / RATE
        assert seconds[channel] < first.window / first.bandwidth
    assert seconds[0] != seconds[1]
    for counts, decisions in periods(messages):
        assert_exact(counts, decisions, lambda decision: seconds[decision.channel])


def test_fuse_counts_its_own_decisions():
    sensor = free_endpoint()
    fused = free_endpoint()
    with (
        started("run", "sim:rate=100k,period=0.3s", "--publish", sensor),
        started("fuse", sensor, "--publish", fused, "--sensor", "both") as fuse,
        streamsense.subscribe(fused, ["counts", "decision", "status"], PATIENCE) as subscription,
    ):
        next(each for each in subscription if each.kind == "counts" and any(each.occupied))
        messages = []
        for message in subscription:
            messages.append(message)
            if message.kind == "counts" and any(message.occupied):
                break
        fuse.terminate()
        messages += until_the_last_status(subscription)

    for counts, decisions in periods(messages):
        assert (counts.sensor, counts.run) == ("both", messages[-1].run)
        assert_exact(counts, decisions, lambda _: 0.05)
    assert messages[-1].on_request == ["counts"]


def test_the_largest_scan_fits_the_frames_that_a_subscriber_takes():
    most = 2**32 - 1
    totals = [Totals(10**8 + k, most, most, most, 1e9 / 7, 1e300 / 7, 1e300 / 7) for k in range(10_000)]
    frames = list(map(encode, Periods(Now(0, 0)).close(HEADER, totals, Now(1, 1))))

    assert max(map(len, frames)) < 2**20
    assert [channel for each in frames for channel in decode(each).channels] == [each.channel for each in totals]
    assert [decode(each).seq for each in frames] == list(range(len(frames)))


def test_a_late_message_neither_delays_the_next_nor_brings_a_rush():
    timing = Periods(Now(0, 0))
    timing.close(HEADER, [], Now(10.2, 10.2))

    assert [timing.is_over(Now(moment, moment)) for moment in (10.21, 10.25)] == [False, True]


@pytest.mark.parametrize("change", [{"idle": [1, 2]}, {"occupied": [-1]}, {"measured": [-1]}])
def test_impossible_counts_are_not_read(change):
    with pytest.raises(ValueError, match=r"length|>= 0"):
        decode(frame("counts", **change))


def test_listen_can_print_counts():
    counts = decode(frame("counts", occupied=[3], peaks=[2.5]))

    assert as_text(counts).endswith(
        "roof  counts  channels 1: 3 occupied, 586 idle, 0 unknown  peak 2.50 of the threshold"
    )
    assert json.loads(as_json(counts)).items() >= (HEAD | {"kind": "counts"}).items()
