"""detect's --states, and the state in its summary and its score, against counts made sample by sample."""

import csv
import io
import json
import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

import streamsense
from processes import PATIENCE, free_endpoint, started
from streamsense.cli.detect import command
from streamsense.cli.results import detecting
from streamsense.errors import InputError
from streamsense.occupancy import state_scoring
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense_sim.source import simulate

RATE = 10_000
LENGTH = 240_000  # samples in the file
GAP_AT = 130_000
LOST = 7000
RETUNE_AT = 200_000
HOLD = 2  # seconds
OPTIONS = ("--window", 32, "--noise", "white", "--hold", HOLD)

# In the file's indices. One burst is not annotated, and three annotations have no signal: one while the state is idle,
# one while it becomes so, and one that lasts to the gap.
BURSTS = [(30_000, 36_000), (70_010, 72_000), (160_000, 163_000)]
ANNOTATED = [(30_000, 36_000), (62_000, 63_000), (85_000, 99_000), (125_000, 140_000), (160_000, 163_000)]

OF_THIS_RUN = {"run", "sent", "seq"}
LINE = re.compile(r"([\d.]+) s  channel (\d+) .* (idle|occupied|unknown)(?: \((\w+)\))?")


class Change(NamedTuple):
    sample: int
    channel: int
    verdict: str
    reason: str | None


def detect(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def summary(*arguments):
    return json.loads(detect(*arguments, "--json"))


def messages(*arguments):
    return [json.loads(line) for line in detect(*arguments, "--states", "--format", "jsonl").splitlines()]


def changes(*arguments, rate=RATE):
    """Read the lines of --states."""
    found = []
    for line in detect(*arguments, "--states").splitlines():
        seconds, channel, verdict, reason = LINE.fullmatch(line).groups()
        found.append(Change(round(float(seconds) * rate), int(channel), verdict, reason))
    return found


def sample_by_sample(found):
    """Give each channel's verdict, or reason if unknown, at every sample. It is empty before the channel appears."""
    end = max(change.sample for change in found)
    states = {change.channel: np.full(end, "", object) for change in found}
    for change in found:
        states[change.channel][change.sample :] = change.reason or change.verdict
    return states


def without(message, names):
    return {name: value for name, value in message.items() if name not in names}


def read_in_blocks_of(size, monkeypatch):
    def open_in_blocks(*arguments):
        source = open_source(*arguments)
        return replace(source, blocks=lambda _: source.blocks(size))

    monkeypatch.setattr(detecting, "open_source", open_in_blocks)


def assert_lengths_match(rows, states, rate):
    assert [row["channel"] for row in rows] == sorted(states)
    for row in rows:
        seconds = {name: count / rate for name, count in Counter(states[row["channel"]]).items()}
        reasons = without(seconds, {"", "idle", "occupied", "stopped"})
        assert row["reasons"] == pytest.approx(reasons)
        expected = [seconds.get("occupied", 0), seconds.get("idle", 0), sum(reasons.values())]
        assert [row["occupied"], row["idle"], row["unknown"]] == pytest.approx(expected)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A SigMF pair with bursts, annotations, a gap and a retune."""
    path = tmp_path_factory.mktemp("states") / "a.sigmf-meta"
    samples = np.random.default_rng(5).integers(-999, 999, (LENGTH, 3, 2), np.int16)
    for start, stop in BURSTS:
        samples[start:stop] = samples[start:stop, :1]
    samples.tofile(path.with_suffix(".sigmf-data"))
    header = {"core:datatype": "ci16_le", "core:num_channels": 3, "core:sample_rate": RATE, "core:version": "1.2.0"}
    captures = [
        {"core:sample_start": 0, "core:global_index": 0, "core:frequency": 1e6},
        {"core:sample_start": GAP_AT, "core:global_index": GAP_AT + LOST, "core:frequency": 1e6},
        {"core:sample_start": RETUNE_AT, "core:global_index": RETUNE_AT + LOST, "core:frequency": 2e6},
    ]
    captures[0]["core:datetime"] = "2024-01-01T00:00:00Z"
    known = [{"core:sample_start": start, "core:sample_count": stop - start} for start, stop in ANNOTATED]
    path.write_text(json.dumps({"global": header, "captures": captures, "annotations": known}))
    return path


@pytest.mark.parametrize("channels", [1, 2])
def test_the_daemon_detect_and_a_sensor_give_the_same_changes(recording, channels):
    options = (*OPTIONS, "--channels", channels, "--sensor", "roof")
    endpoint = free_endpoint()
    published = []
    with (
        started("run", recording, *options, "--speed", "max", "--wait-for-subscriber", "--publish", endpoint) as daemon,
        streamsense.subscribe(endpoint, timeout=PATIENCE) as heard,
    ):
        for message in heard:
            if message.kind == "state":
                published.append(msgspec.to_builtins(message))
            if message.kind == "status" and not message.running:
                break
        assert daemon.wait(PATIENCE) == 0
    with streamsense.Sensor(recording, window=32, noise="white", hold=HOLD, channels=channels, sensor="roof") as sensor:
        stepped = [msgspec.to_builtins(state) for step in sensor for state in step.states]
    printed = messages(recording, *options)

    def by_channel(states):
        """Leave out repeats, which only the daemon sends."""
        kept = {}
        for state in states:
            before = kept.setdefault(state["channel"], [])
            if not before:
                # The daemon may tell a first state before it has read a sample, and then times it by the wall clock.
                before.append(without(state, OF_THIS_RUN | {"time", "since"}))
            elif (before[-1]["verdict"], before[-1]["reason"]) != (state["verdict"], state["reason"]):
                before.append(without(state, OF_THIS_RUN))
        return kept

    assert by_channel(published) == by_channel(printed) == by_channel(stepped)
    assert len(printed) == len(stepped) == sum(map(len, by_channel(printed).values()))
    assert [state["verdict"] for state in by_channel(printed)[0]].count("occupied") == len(BURSTS)


def test_changes_come_where_the_signal_and_the_hold_put_them(recording):
    found = [change for change in changes(recording, *OPTIONS) if change.channel == 0]

    assert found[:2] == [Change(0, 0, "unknown", "starting"), Change(HOLD * RATE, 0, "idle", None)]
    alarms = [change.sample for change in found if change.verdict == "occupied"]
    for alarm, (start, _) in zip(alarms, BURSTS, strict=True):
        start += LOST if start > GAP_AT else 0
        assert start < alarm <= start + 4 * 32  # a window that the burst begins in, and up to three more
    assert [change.reason for change in found if change.reason][:3] == ["starting", "lost_samples", "retune"]


def test_every_form_holds_the_same_changes_and_a_label_is_no_formula(recording):
    options = (recording, *OPTIONS, "--channel-plan", "0.9M:1.1M:=1+1")
    printed = messages(*options)
    as_json = [json.loads(line) for line in detect(*options, "--states", "--json").splitlines()]
    rows = list(csv.DictReader(io.StringIO(detect(*options, "--states", "--format", "csv"))))

    assert [without(each, OF_THIS_RUN) for each in as_json] == [without(each, OF_THIS_RUN) for each in printed]
    assert (rows[0]["label"], json.loads(rows[0]["labels"])) == ("'=1+1", ["=1+1"])
    for row, message, change in zip(rows, printed, changes(*options), strict=True):
        assert list(row) == list(message)
        plain = without(message, {"label", "labels", "run", "sent"})
        assert {name: row[name] for name in plain} == {
            name: "" if value is None else str(value) for name, value in plain.items()
        }
        assert (change.channel, change.verdict, change.reason) == (plain["channel"], plain["verdict"], plain["reason"])
        if change.verdict != "unknown":
            assert message["since"] == pytest.approx(1704067200 + change.sample / RATE, abs=1e-6)


@pytest.mark.parametrize("more", [(), ("--channels", 2), ("--hop", 12), ("--start", "1s")])
def test_the_summary_adds_up_the_changes_through_a_gap_and_a_retune(recording, more):
    states = summary(recording, *OPTIONS, *more)["states"]

    assert_lengths_match(states["channels"], sample_by_sample(changes(recording, *OPTIONS, *more)), RATE)
    assert states["unit"] == "seconds"
    assert states["channels"][0]["reasons"]["lost_samples"] > LOST / RATE + HOLD - 0.01


def test_the_score_of_the_state_equals_a_count_sample_by_sample(recording, monkeypatch):
    monkeypatch.setattr(state_scoring, "_PIECE", 777)
    found = changes(recording, *OPTIONS)
    idle = sum(state == "idle" for state in sample_by_sample(found).values()).astype(bool)
    on_air = np.zeros(len(idle), bool)
    delays = []
    for start, stop in ANNOTATED:
        start += LOST if start > GAP_AT else 0
        stop += LOST if stop > GAP_AT else 0
        on_air[start:stop] = True
        if idle[start] and not idle[start:stop].all():
            delays.append(int(idle[start:stop].argmin()))

    score = summary(recording, *OPTIONS, "--score")["score"]["state"]

    assert (score["wrongly_idle_samples"], score["idle_samples"]) == ((idle & on_air).sum(), idle.sum())
    assert score["wrongly_idle_seconds"] == pytest.approx((idle & on_air).sum() / RATE)
    assert score["changes"] == Counter(change.verdict for change in found if not change.reason)
    assert (score["left_idle"], score["stayed_idle"]) == (len(delays), 1)
    assert (score["delay"]["mean_samples"], score["delay"]["max_samples"]) == (np.mean(delays), max(delays))
    assert score["false_changes"]["idle"] == 1
    # The burst that nobody annotated comes within the hold of an annotation, unless the hold is shorter.
    assert score["false_changes"]["occupied"] == 0
    shorter = summary(recording, *OPTIONS, "--hold", 0.65, "--score")["score"]["state"]
    assert shorter["false_changes"]["occupied"] == 1


def test_a_scan_keeps_a_state_while_it_is_elsewhere_and_the_score_counts_that_time():
    spec = "sim:rate=100k,frequency=100M,snr=10,period=0.73s,duty=0.1,after=0.45s"
    options = (spec, "--scan", "100M,101M", "--dwell", "50ms", *OPTIONS, "--hold", 0, "--duration", 2)
    states = sample_by_sample(changes(*options, rate=100_000))
    on_air = simulate(spec, Settings())[0].transmitting(0, len(states[0]))

    found = summary(*options, "--score")

    assert_lengths_match(found["states"]["channels"], states, 100_000)
    assert [row["frequency"] for row in found["states"]["channels"]] == [100e6, 101e6]
    assert found["states"]["channels"][1]["idle"] > 1  # it was sensed for one second
    assert found["score"]["state"]["wrongly_idle_samples"] == (on_air & (states[0] == "idle")).sum() > 0


def test_no_result_depends_on_block_sizes(recording, monkeypatch):
    options = (recording, *OPTIONS, "--channels", 2, "--hop", 20)

    def results(size):
        read_in_blocks_of(size, monkeypatch)
        return [without(each, {"run", "sent"}) for each in messages(*options)], summary(*options, "--score")

    assert results(333) == results(LENGTH)


@pytest.mark.parametrize("size", [333, 20_000])
def test_one_unknown_window_costs_a_hold_under_its_own_reason(tmp_path, monkeypatch, size):
    samples = np.random.default_rng(6).standard_normal((20_000, 3, 2), np.float32)
    samples[9600] = np.nan
    samples.tofile(tmp_path / "a.cf32")
    read_in_blocks_of(size, monkeypatch)

    (row,) = summary(tmp_path / "a.cf32", "-m", 3, "--rate", RATE, *OPTIONS, "--hold", 0)["states"]["channels"]

    hold = 200 * 32 / RATE
    assert row["reasons"] == {"starting": hold, "bad_samples": hold}
    assert row["idle"] == pytest.approx(20_000 / RATE - 2 * hold)


def test_without_a_rate_lengths_are_in_snapshots(recording, tmp_path):
    path = tmp_path / "a.cs16"
    path.write_bytes(recording.with_suffix(".sigmf-data").read_bytes())
    options = (path, "-m", 3, *OPTIONS, "--hold", 0, "--duration", "29984samples")

    assert "State: occupied 0 snapshots, idle 23584 snapshots, unknown 6400 snapshots (starting)" in detect(*options)
    assert "sample 6400  channel 0  idle" in detect(*options, "--states")


def test_a_recording_shorter_than_the_hold_says_so_with_a_cure_that_works():
    quiet = ("sim:snr=off", "--noise", "white", "--duration", 0.1)

    assert "shorter --window and --hold" in detect(*quiet)
    assert "shorter --window:" in detect(*quiet, "--hold", 0)
    assert "shorter --hold" in detect(*quiet, "--window", 64)
    assert "never idle" not in detect(*quiet, "--window", 64, "--hold", "50ms")
    assert "never idle" not in detect("sim:duty=1", "--duration", 0.1, "--window", 64, "--hold", "50ms")


def test_the_summary_of_many_channels_is_short_and_shows_the_busy_one():
    spec = "sim:antennas=2,signal=tone,signal_at=101k,duty=1,snr=0"
    options = (spec, "--channels", 256, "-n", 32, "--noise", "white", "--duration", 0.1)
    rows = summary(*options)["states"]["channels"]
    busiest = max(rows, key=lambda row: row["occupied"])

    text = detect(*options)

    assert len(rows) == 256
    assert text.count(", unknown ") == 8 + 1
    assert re.search(rf"channel {busiest['channel']} .* occupied 0\.0", text)


@pytest.mark.parametrize(
    ("more", "cure"),
    [(("--events",), "FILE"), (("--score",), "Leave out --states"), (("--json", "--format", "csv"), "one of")],
)
def test_two_things_on_standard_output_are_refused(recording, more, cure):
    with pytest.raises(InputError, match=cure):
        detect(recording, "--states", *more)


def test_states_are_printed_while_events_go_to_a_file(recording, tmp_path):
    path = tmp_path / "events.json"
    assert changes(recording, *OPTIONS, "--pfa", 1e-9, "--events", path) == changes(recording, *OPTIONS)
    assert len(json.loads(path.read_text())) == len(BURSTS)
