"""`--channels plan`: each labelled range is a channel, and ranges of different widths run at different rates."""

import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import streamsense
import twin
from processes import PATIENCE, free_endpoint, run, started
from streamsense import Block, Detector, Sensor, Source, Tuning
from streamsense.errors import InputError
from streamsense.fusion.fuser import Fuser
from streamsense.occupancy.bins import Occupancy
from streamsense.occupancy.intervals import Intervals
from streamsense.occupancy.overview import Overview
from streamsense.occupancy.slots import Slots
from streamsense.onebit.gate import REFRESH
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.units import Span

FORMATS = Path(__file__).parents[1] / "formats"
RATE = 1e6
CENTRE = 100e6
# Out of order, in three groups, with "inner" inside "wide", and "outside" across the band's edge.
PLAN = "100.1M:100.4M:wide,99.6M:99.7M:low,99.7M:99.74M:narrow,100.3M:100.4M:inner,100.45M:100.55M:outside"
LABELS = ["low", "narrow", "wide", "inner"]
CENTRES = [99.65e6, 99.72e6, 100.25e6, 100.35e6]
WIDTHS = [100e3, 40e3, 300e3, 100e3]
DECIMATIONS = [8, 16, 2, 8]
OPTIONS = {"channels": "plan", "channel_plan": PLAN, "window": 256}
ARGUMENTS = ("--channels", "plan", "--channel-plan", PLAN, "--window", 256)
COLUMNS = ("channel", "sample", "verdict", "statistic", "window", "frequency", "bandwidth")


def noise(snapshots, seed=0, antennas=3):
    return twin.noise(np.random.default_rng(seed), antennas, snapshots)


def band_limited(snapshots, low, high, decibels):
    """Noise from `low` to `high`, in shares of the rate, whose density is that far above the antennas' own."""
    spectrum = np.fft.fft(noise(snapshots, seed=99, antennas=1)[0])
    frequencies = np.fft.fftfreq(snapshots)
    spectrum[(frequencies < low) | (frequencies > high)] = 0
    return (10 ** (decibels / 20) * np.fft.ifft(spectrum)).astype(np.complex64)


def as_samples(x):
    return np.stack([x.real.T, x.imag.T], -1).astype(np.float32)


def source_of(x, step=2**16, lost_at=None):
    """A source that gives `step` snapshots at a time, and loses 1000 at `lost_at`."""
    samples = as_samples(x)
    tuning = Tuning(RATE, CENTRE)
    starts = sorted({*range(0, len(samples), step), lost_at or 0})

    def blocks(size):
        for start, stop in zip(starts, [*starts[1:], len(samples)], strict=True):
            lost = 1000 if lost_at and start >= lost_at else 0
            yield Block(samples[start:stop], start + lost, tuning)

    return Source("mine", "replay", len(x), np.float32, tuning, blocks)


def as_file(x, path):
    """Write a raw recording, and give the arguments that read it."""
    as_samples(x).tofile(path)
    return path, "--antennas", len(x), "--rate", RATE, "--frequency", CENTRE


def with_burst(snapshots=1_100_000, start=900_000, stop=1_000_000):
    """Noise, and for a while a signal that lies in both "wide" and "inner"."""
    x = noise(snapshots)
    x[:, start:stop] += band_limited(stop - start, 0.31, 0.39, 6)
    return x


def assert_same(found, expected):
    for column in COLUMNS:
        np.testing.assert_array_equal(getattr(found, column), getattr(expected, column), column)


def final_states(source, **options):
    with Sensor(source, **options) as sensor:
        states = []
        for step in sensor:
            if step.batch is not None:
                states = sensor.states()
        return states, sensor.status()


def test_a_client_asks_by_label_about_a_station_and_a_microphone_on_a_border(tmp_path):
    rate, centre, snapshots = 56e6, 498e6, 2**19
    plan = ",".join(f"{302 + 8 * number}M:{310 + 8 * number}M:TV{number}" for number in range(21, 29))
    station = band_limited(snapshots, (478.2e6 - centre) / rate, (485.8e6 - centre) / rate, 30)
    microphone = 0.5 * np.exp(2j * np.pi * (510e6 - centre) / rate * np.arange(snapshots))
    x = noise(snapshots) + np.outer([1, 1j, -1], station) + np.outer([1, -1j, 1j], microphone)
    (100 * as_samples(x)).round().astype("<i2").tofile(tmp_path / "tv.cs16")
    expected = {"TV21": "idle", "TV22": "occupied", "TV23": "idle", "TV24": "idle", "TV25": "occupied"}
    expected |= {"TV26": "occupied", "TV27": "idle", "TV28": "unknown"}

    endpoint = free_endpoint()
    source = (tmp_path / "tv.cs16", "--antennas", 3, "--rate", rate, "--frequency", centre, "--loop", "--speed", 0.005)
    sensing = ("--channels", "plan", "--channel-plan", plan, "--window", 256, "--hold", 0)
    with (
        started("run", *source, *sensing, "--publish", endpoint) as daemon,
        streamsense.Client(endpoint, origins="replay") as client,
    ):
        deadline = time.monotonic() + PATIENCE
        while True:
            states = {label: client.state(label) for label in expected}
            verdicts = {label: state.verdict for label, state in states.items()}
            assert "idle" not in (verdicts["TV22"], verdicts["TV25"], verdicts["TV26"], verdicts["TV28"])
            if verdicts == expected or time.monotonic() > deadline or daemon.poll() is not None:
                break
            client.wait_for_change(0.2)
    assert verdicts == expected
    assert (states["TV22"].channel, states["TV22"].frequency, states["TV22"].bandwidth) == (1, 482e6, 8e6)
    assert states["TV28"].reason == "not_covered"


def test_each_range_in_the_band_is_a_channel_with_only_its_own_label():
    x = noise(900_000) + band_limited(900_000, 0.12, 0.25, 3)
    states, status = final_states(source_of(x), hold=0, **OPTIONS)
    channels = states[:4]
    assert [(state.channel, state.labels) for state in channels] == list(enumerate([label] for label in LABELS))
    assert [(state.frequency, state.bandwidth) for state in channels] == list(zip(CENTRES, WIDTHS, strict=True))
    assert [state.verdict for state in channels] == ["idle", "idle", "occupied", "idle"]
    assert [(state.label, state.reason, state.bandwidth) for state in states[4:]] == [("outside", "not_covered", 1e5)]
    assert status.settings.channels == 4
    assert status.counters.received == 900_000


def test_a_range_that_is_not_sensed_is_not_covered_by_another_that_overlaps_it():
    plan = "99.8M:100.2M:all,99.9M:99.95M:some,99.92M:99.93M:-"
    states, _ = final_states(source_of(noise(20_000)), channels="plan", channel_plan=plan)
    assert [(state.label, state.reason) for state in states] == [("all", "starting"), ("some", "not_covered")]
    assert states[0].channel == 1


@pytest.mark.parametrize(
    ("window", "spans"), [(256, [256 * each for each in DECIMATIONS]), ("4ms", [4000] * 4), ("1ms", [992] * 4)]
)
def test_a_time_is_that_time_in_every_channel_and_a_count_is_of_its_own_snapshots(window, spans):
    found = streamsense.detect(source_of(noise(60_000)), **OPTIONS | {"window": window})
    for channel, span in enumerate(spans):
        own = found.channel == channel
        assert set(np.diff(found.sample[own])) == {span}
        assert set(found.window[own]) == {span // DECIMATIONS[channel]}
        assert (set(found.frequency[own]), set(found.bandwidth[own])) == ({CENTRES[channel]}, {WIDTHS[channel]})


@pytest.mark.parametrize("options", [{}, {"window": "3ms", "hop": "1ms"}, {"window": 64, "hop": 5000}])
def test_the_decisions_and_their_order_do_not_depend_on_blocks(options):
    x = with_burst(300_000, 100_000, 150_000)
    expected = streamsense.detect(source_of(x, 10**6, lost_at=200_001), **OPTIONS | options)
    assert_same(streamsense.detect(source_of(x, 777, lost_at=200_001), **OPTIONS | options), expected)
    assert sorted(expected.channel[expected.reason == "lost_samples"]) == [0, 1, 2, 3]


def test_a_detector_gives_all_the_decisions_once_it_is_flushed():
    x = noise(100_000)
    detector = Detector(3, rate=RATE, frequency=CENTRE, **OPTIONS)
    pieces = [detector.feed(x[:, :33_333]), detector.feed(x[:, 33_333:]), detector.flush()]
    expected = streamsense.detect(source_of(x), **OPTIONS)
    np.testing.assert_array_equal(np.concatenate([piece.statistic for piece in pieces]), expected.statistic)


def test_a_block_larger_than_the_rings_passes_through_groups_of_very_different_rates():
    plan = "99.52M:100.48M:all,100.1M:100.101M:thin"
    detector = Detector(2, 64, rate=RATE, frequency=CENTRE, channels="plan", channel_plan=plan, guards="none")
    counts = Counter(detector.feed(np.tile(noise(2**18, antennas=2), 12)).channel) + Counter(detector.flush().channel)
    assert counts[0] > 0.95 * 12 * 2**18 / 64
    assert counts[1] == counts[0] // 512


def test_every_width_holds_its_pfa_beside_a_strong_signal():
    # The widths are the least and the most that a channel may have of its own rate, and one between.
    plan = "99.6M:99.72M:least,99.72M:99.92M:busy,99.92M:100.157M:most,100.157M:100.327M:between"
    x = noise(2**20) + band_limited(2**20, -0.275, -0.085, 30)
    found = streamsense.detect(source_of(x), channels="plan", channel_plan=plan, window=256, pfa=0.05)
    assert found.occupied[found.channel == 1].all()
    for channel in 0, 2, 3:
        own = found.channel == channel
        assert (found.occupied | found.idle)[own].mean() > 0.99
        twin.assert_binomial(found.occupied[own].sum(), own.sum(), 0.05, low=0.6, high=1.5)


def test_events_slots_bins_and_the_overview_keep_the_groups_apart():
    intervals, slots, bins, overview = Intervals(), Slots(0.05), Occupancy(Span(100_000)), Overview()
    events, closed = [], []
    for step in Sensor(source_of(with_burst(400_000, 100_000, 300_000), 5000), pfa=1e-6, **OPTIONS):
        if step.batch is not None:
            events += intervals.add(step.batch)
            closed += slots.add(step.batch)
            bins.add(step.batch)
            overview.add(step.batch)
    assert sorted(event.label for event in events + intervals.finish()) == ["inner", "wide"]
    assert all(abs(event.start - 100_000) < 3000 and abs(event.stop - 300_000) < 3000 for event in events)
    per_slot = Counter((slot.index, int(number)) for slot in closed + slots.finish() for number in slot.setup.numbers)
    assert per_slot == {(index, number): 1 for index in range(8) for number in range(4)}
    rows = list(bins.rows())
    assert [(row.start, row.label) for row in rows] == [(k * 100_000, label) for k in range(4) for label in LABELS]
    assert [row.idle == 0 for row in rows[4:8]] == [False, False, True, True]
    assert [row.channel.label for row in overview.channels()] == LABELS


def test_a_transmission_in_several_groups_is_scored_once():
    result = run("detect", "sim:snr=0,period=0.1s,duty=0.3", "--frequency", CENTRE, *ARGUMENTS, "--duration", 0.5,
                 "--score", "--json")  # fmt: skip
    summary = json.loads(result.stdout)
    assert (summary["channels"], summary["score"]["events"], summary["score"]["found"]) == (4, 5, 5)


def test_a_declared_transmission_mutes_every_group_and_set_reaches_every_group():
    with Sensor(source_of(noise(400_000), 10_000), **OPTIONS) as sensor:
        sensor.transmit(0.1003, 0.1005)
        steps = []
        for step in sensor:
            steps.append(step.decisions)
            if len(steps) == 70:
                sensor.set(window=512)
    muted = [int(channel) for each in steps for channel in each.channel[each.reason == "transmitting"]]
    assert set(muted) == {0, 1, 2, 3}
    assert {int(channel) for each in steps for channel in each.channel[each.window == 512]} == {0, 1, 2, 3}


def test_a_scan_senses_each_range_once_where_it_is_held_best():
    plan = "99.8M:99.9M:a,100.25M:100.45M:shared,100.8M:100.9M:b"
    options = {"scan": "100M,100.6M", "dwell": 0.3, "duration": 1.3, "window": 256, "hold": 0}
    states, _ = final_states("sim:duty=0,antennas=3", channels="plan", channel_plan=plan, **options)
    assert [(state.channel, state.label, state.verdict) for state in states] == [
        (0, "a", "idle"),
        (1, "shared", "idle"),
        (2, "b", "idle"),
    ]


def test_a_retune_numbers_its_ranges_anew_and_one_with_none_is_refused():
    plan = "99.8M:99.9M:a,100.1M:100.4M:b,200.1M:200.2M:c"
    with Sensor("sim:duty=0,antennas=2", frequency=CENTRE, channels="plan", channel_plan=plan, duration=3) as sensor:
        with pytest.raises(InputError, match="nothing to sense"):
            sensor.set(frequency="300M")
        next(iter(sensor))
        sensor.set(frequency="200M")
        next(step for step in sensor if 2 in step.decisions.channel)
        states = sensor.states()
    assert (states[0].channel, states[0].label) == (2, "c")
    assert [(state.label, state.reason) for state in states[1:]] == [("a", "not_covered"), ("b", "not_covered")]


def test_a_live_source_shows_its_tuning_late_and_is_found_frozen_in_every_group():
    pipeline = Pipeline(Settings.parse(OPTIONS), 3, Tuning(), expected=True)
    assert len(pipeline.feed(Block.nothing("no_receiver"))) == 1
    samples = as_samples(np.concatenate([np.tile(noise(10_000), 30), noise(300_000, seed=1)], axis=1))
    blocks = [Block(samples[at : at + 5000], at, Tuning(RATE, CENTRE)) for at in range(0, len(samples), 5000)]
    found = Decisions([batch for block in blocks for batch in pipeline.feed(block)])
    repeating = (found.sample > 150_000) & (found.sample < 295_000)
    assert set(found.channel[repeating]) == {0, 1, 2, 3}
    assert not found.idle[repeating].any()
    assert found.idle[found.sample > 450_000].mean() > 0.98


def test_fusion_takes_each_range_as_a_channel():
    now = Now.read()
    fuser = Fuser(Settings(sensor="fused"), now)
    with Sensor(source_of(with_burst(100_000, 0, 100_000)), sensor="roof", **OPTIONS) as sensor:
        next(step for step in sensor if sum(state.verdict == "occupied" for state in sensor.states()) == 2)
        for state in sensor.states():
            fuser.take(state, Now.read())
    fused = {state.label: state.verdict for state in fuser.states(Now.read())}
    assert fused == dict.fromkeys(["low", "narrow", "outside"], "unknown") | {"wide": "occupied", "inner": "occupied"}


def test_a_one_bit_recording_holds_the_plan_and_replays_exactly(tmp_path):
    x = with_burst(200_000, 50_000, 90_000)
    x[1, 150_000] = np.nan
    path = tmp_path / "a.onebit"
    result = run("record", *as_file(x, tmp_path / "a.cf32"), path, *ARGUMENTS[:4])
    assert result.returncode == 0, result.stderr
    expected = streamsense.detect(source_of(x), **OPTIONS)
    assert "bad_samples" in expected.reason
    assert_same(streamsense.detect(path, window=256), expected)
    assert_same(streamsense.detect(path, **OPTIONS), expected)

    states, _ = final_states(path, duration=0.1, channel_plan="99.6M:99.7M:renamed,99.8M:99.9M:other")
    assert [(state.label, state.reason) for state in states] == [("renamed", "starting"), ("other", "not_covered")]
    part = streamsense.detect(path, window=256, start="8192samples", duration="40960samples")
    for channel in range(4):
        own = part.sample[part.channel == channel]
        assert len(own) == 40960 // 256 // DECIMATIONS[channel]
        assert own[0] == expected.sample[0] + 8192
    with pytest.raises(InputError, match="Leave --channels out"):
        streamsense.detect(path, channels=4)


def test_the_kept_recording_of_a_plan_opens():
    found = streamsense.detect(FORMATS / "recording-2-plan.onebit", window=256)
    assert sorted(set(zip(found.frequency, found.bandwidth, strict=True))) == list(zip(CENTRES, WIDTHS, strict=True))
    assert found.occupied[found.channel >= 2].all()
    assert found.idle[found.channel < 2].all()


@pytest.mark.parametrize(
    ("right", "wrong"), [(b',8,"low"', b',7,"low"'), (b'"split":16', b'"split":32'), (b"[0,1,2,3]", b"[0,1,2]  ")]
)
def test_ranges_that_do_not_fit_are_damage(tmp_path, right, wrong):
    (tmp_path / "a.onebit").write_bytes((FORMATS / "recording-2-plan.onebit").read_bytes().replace(right, wrong, 1))
    with pytest.raises(InputError, match="damaged"):
        streamsense.detect(tmp_path / "a.onebit")


def test_a_capture_replays_the_same_windows_in_every_group(tmp_path):
    x = with_burst(600_000, 301_000, 400_000)
    capture = ("--capture", tmp_path / "kept", "--capture-before", 0.15, "--capture-after", 0.1)
    source = as_file(x, tmp_path / "a.cf32")
    result = run("run", *source, *ARGUMENTS, *capture, "--speed", "max", "--publish", free_endpoint())
    assert result.returncode == 0, result.stderr
    file = min((tmp_path / "kept").iterdir())  # at this speed, the second group's change may come too late to join it
    whole = streamsense.detect(source_of(x), **OPTIONS)
    found = streamsense.detect(file, window=256)
    for channel in range(4):
        own = found.channel == channel
        same = (whole.channel == channel) & np.isin(whole.sample, found.sample[own])
        np.testing.assert_array_equal(found.verdict[own], whole.verdict[same])
        np.testing.assert_array_equal(found.statistic[own][REFRESH:], whole.statistic[same][REFRESH:])
    assert 140_000 < found.sample.min() < 153_000


def coupled(snapshots, seed):
    """Noise with a spur in "low", and coupling of the opposite sign in the two halves of the band."""
    spur = 0.3 * np.exp(-2j * np.pi * 0.35 * np.arange(snapshots))
    shared = np.fft.fft(noise(snapshots, seed + 100, antennas=1)[0])
    signs = np.sign(np.fft.fftfreq(snapshots))
    return noise(snapshots, seed) + spur + 0.45 * np.fft.ifft([shared, shared * signs, shared * 1j])


def test_a_calibration_serves_each_range_and_any_plan_of_some_of_them(tmp_path):
    path = tmp_path / "a.json"
    source = as_file(coupled(2**20, 1), tmp_path / "a.cf32")
    result = run("calibrate", *source, *ARGUMENTS, "--floors", "-o", path)
    assert result.returncode == 0, result.stderr
    (entry,) = json.loads(path.read_text())["entries"]
    assert entry["ranges"] == [[99.6e6, 99.7e6], [99.7e6, 99.74e6], [100.1e6, 100.4e6], [100.3e6, 100.4e6]]
    floors = np.array(entry["floors"]["levels"][:4])[:, 0]
    np.testing.assert_allclose(floors, 10 * np.log10(2 * (1 + 0.45**2) * np.array(WIDTHS) / RATE), atol=0.6)

    later = source_of(coupled(2**19, 2))
    assert streamsense.detect(later, pfa=0.02, **OPTIONS).occupied.mean() > 0.5
    for plan in PLAN, "100.3M:100.4M:inner,99.7M:99.74M:narrow":
        found = streamsense.detect(later, calibration=path, pfa=0.02, **OPTIONS | {"channel_plan": plan})
        assert (found.occupied | found.idle).mean() > 0.99
        twin.assert_binomial(found.occupied.sum(), len(found), 0.02, low=0.5, high=1.5)
    with pytest.raises(InputError, match=r"no entry for .* --channels plan \(99800000:99900000\)"):
        streamsense.detect(later, calibration=path, channels="plan", channel_plan="99.8M:99.9M:other")

    result = run("doctor", *source, *ARGUMENTS, "--calibration", path, "--duration", 0.3, "--json")
    assert json.loads(result.stdout)["entries"][0]["guards"]["idle_share"] == 1


def test_the_kept_calibration_of_a_plan_holds_the_pfa():
    calibration = FORMATS / "calibration-2-plan.json"
    found = streamsense.detect(source_of(coupled(2**18, 3)), calibration=calibration, pfa=0.02, **OPTIONS)
    assert (found.occupied | found.idle).mean() > 0.99
    twin.assert_binomial(found.occupied.sum(), len(found), 0.02, low=0.5, high=1.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel_plan": None}, "needs a channel plan"),
        ({"frequency": None}, "Give --frequency and --rate"),
        ({"frequency": "200M"}, "nothing to sense from 199.5 to 200.5 MHz"),
        ({"noise": "white"}, "give --noise measured"),
        ({"window": "0.1ms"}, "'narrow', which needs 16. Give 0.256ms or more"),
        ({"channel_plan": "100.1M:100.1001M:thin"}, "'thin' is 100 Hz wide"),
        ({"channels": "plans"}, "or plan"),
    ],
)
def test_what_cannot_work_is_refused_with_a_cure(options, words):
    with pytest.raises(InputError, match=words):
        Detector(3, **OPTIONS | {"rate": RATE, "frequency": CENTRE} | options)


def test_the_setting_stays_a_number_and_an_option_wins_over_the_file(tmp_path):
    (tmp_path / "a.toml").write_text('channels = "plan"')
    from_file = Settings.parse({"config": tmp_path / "a.toml"})
    overridden = Settings.parse({"config": tmp_path / "a.toml", "channels": 4})
    assert (from_file.channels, from_file.plan_channels) == (1, True)
    assert (overridden.channels, overridden.plan_channels) == (4, False)
