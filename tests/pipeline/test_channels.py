import json
from pathlib import Path

import numpy as np
import pytest

import streamsense
import twin
from processes import run
from streamsense.blocks import Block, Tuning
from streamsense.pipeline.channels import split
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings

FORMATS = Path(__file__).parents[1] / "formats"


def by_channel(column, channels):
    return column.reshape(-1, channels).T


@pytest.mark.parametrize("noise", ["white", "measured"])
def test_channels_do_not_depend_on_block_sizes(noise):
    samples = np.random.default_rng(0).integers(0, 255, (70_000, 3, 2), np.uint8)

    def statistics(size):
        pipeline = Pipeline(Settings.parse({"channels": 6, "window": 300, "hop": 70, "noise": noise}), 3, Tuning())
        blocks = [*(Block(samples[at : at + size], at) for at in range(0, len(samples), size)), None]
        return Decisions([batch for block in blocks for batch in pipeline.feed(block)]).statistic

    whole = statistics(10**6)
    assert len(whole) == 6 * ((70_000 // 6 - 15 - 300) // 70 + 1)
    assert all(np.array_equal(statistics(size), whole) for size in (997, 8256, 30_001))


@pytest.mark.parametrize(
    "shape", ["tone,signal_at=156250", "tone,signal_at=171k", "narrowband,signal_at=156250,signal_width=0.03125"]
)
def test_40_db_in_the_middle_of_one_channel_leaves_the_others_at_their_pfa(shape):
    source = f"sim:duty=1,snr=40,offset=0.5,signal={shape}"
    found = streamsense.detect(source, channels=16, window=256, pfa=0.02, duration=3)
    occupied = by_channel(found.occupied, 16)
    assert occupied[10].all()
    assert found.frequency[10] == 433.92e6 + 156250
    for k in {*range(16)} - {10}:
        twin.assert_binomial(occupied[k].sum(), occupied.shape[1], 0.02, low=0.5, high=1.2)
    assert (found.idle | found.occupied).all()


def test_a_stuck_antenna_is_not_taken_for_a_carrier_nor_a_carrier_for_a_stuck_antenna():
    found = streamsense.detect("sim:snr=off,stuck=1+2", channels=4, window=256, duration=1.2)
    assert set(found.reason[:4000]) == {"bad_antenna"}
    assert found.idle[4000:].mean() > 0.99
    found = streamsense.detect("sim:snr=30,duty=1,signal=tone,signal_at=200k", channels=5, duration=0.2)
    assert by_channel(found.occupied, 5)[3].all()


def test_the_plan_names_and_ignores_ranges():
    plan = Settings.parse({"channel_plan": "99M:99.6M:low, 99.55M:99.57M:narrow, 100M:100.5M:-"}).channel_plan
    found = [(each.index, each.frequency, each.labels) for each in split(Tuning(2e6, 100e6), 4, plan)]
    assert found == [(0, 99.25e6, ("low",)), (1, 99.75e6, ("low", "narrow")), (3, 100.75e6, ())]


def test_ignoring_a_channel_changes_no_other(tmp_path):
    (tmp_path / "s.toml").write_text('channels = 4\n[[channel_plan]]\nstart = "433.7M"\nstop = 433.9e6\nignore = true')
    some, every = (
        streamsense.detect("sim", duration=0.1, **o) for o in ({"config": tmp_path / "s.toml"}, {"channels": 4})
    )
    assert np.array_equal(some.statistic, every.statistic[every.channel != 1])
    assert some.channel[:4].tolist() == [0, 2, 3, 0]


def test_each_topic_has_its_own_seq_and_one_bit_samples_get_a_warning():
    result = run("detect", "sim:onebit", "--channels", 3, "--duration", 0.01, "--format", "jsonl")
    found = [(each["seq"], each["channel"]) for each in map(json.loads, result.stdout.splitlines())]
    assert found == [(seq, channel) for seq in range(3) for channel in range(3)]
    assert "one-bit already" in result.stderr


def test_coupling_calibrates_out_in_each_channel(tmp_path):
    source, path = "sim:snr=off,coupling=-10,spur=0", tmp_path / "c.json"
    assert run("calibrate", source, "--channels", 4, "--output", path, "--duration", 1).returncode == 0
    found = streamsense.detect(f"{source},start=2000000", channels=4, calibration=path, pfa=0.01, duration=3)
    twin.assert_binomial((~found.idle).sum(), len(found), 0.01, low=0.5, high=2)


def test_a_split_recording_of_version_1_gives_the_verdicts_that_it_gave_then():
    found = streamsense.detect(FORMATS / "recording-1-split.onebit", window=256, guards="none")
    assert "".join(verdict[0] for verdict in found.verdict) == "iioi" * 8 + "iiii" * 11
    assert found.sample[::4].tolist() == list(range(30, 19_000, 1024))
    assert found.statistic[:2] == pytest.approx([6.612537713265332, 3.5402367636037035], rel=0.02)


def test_a_standing_correlation_of_version_1_still_holds_the_pfa_in_each_channel():
    source = "sim:snr=off,coupling=-10,spur=0,start=4000000"  # the receiver that it was made on
    found = streamsense.detect(
        source, channels=4, calibration=FORMATS / "calibration-1-split.json", pfa=0.05, duration=2
    )
    for idle in by_channel(found.idle, 4):
        twin.assert_binomial((~idle).sum(), len(idle), 0.05)


@pytest.mark.parametrize(("channels", "border"), [(16, "187500"), (5, "100k")])
def test_a_weak_tone_on_a_border_is_heard_in_both_channels(channels, border):
    source = f"sim:duty=1,snr=-8,signal=tone,signal_at={border}"
    occupied = by_channel(streamsense.detect(source, channels=channels, duration=0.3).occupied, channels)
    above = {16: 11, 5: 3}[channels]
    assert occupied[[above - 1, above]].all()


def test_a_channel_that_holds_nothing_at_all_shows_neither_pulses_nor_a_signal():
    found = streamsense.detect("sim:snr=off,bandwidth=0.25", channels=8, window=256, duration=0.5)
    assert not any(found.reason)
    twin.assert_binomial(found.occupied.sum(), len(found), 1e-3, low=0)


def test_a_scan_keeps_its_numbers_and_discards_the_settling_time():
    found = streamsense.detect(
        "sim:duty=1,home=433.92M", scan="500M,433.92M,600M", dwell="5ms", settle="2ms", duration="30ms"
    )
    assert found.channel.tolist() == ([0] * 5 + [1] * 5 + [2] * 5 + [0] * 5 + [1] * 5 + [2] * 4)
    assert found.frequency.tolist() == [[500e6, 433.92e6, 600e6][k] for k in found.channel]
    assert found.verdict[:10].tolist() == ["idle"] * 4 + ["unknown"] + ["occupied"] * 4 + ["unknown"]
    assert found.sample[5] == 7000


def test_a_scan_dwells_as_long_as_asked():
    found = streamsense.detect("sim", scan="500M,600M", dwell=0.12, settle=0, window=1000, duration=0.36)
    assert found.sample[found.reason == "retune"].tolist() == [120_000, 240_000]


def test_settings_that_need_too_much_memory_are_refused():
    with pytest.raises(streamsense.InputError, match="GB"):
        streamsense.Detector(8, 2**24, channels=64)


def test_a_plan_whose_filters_need_too_much_memory_is_refused():
    wide = [f"{99_600 + k}k:{100_200 + k}k:wide" for k in range(12)]
    options = {"channels": "plan", "rate": 1e6, "frequency": 100e6}
    streamsense.Detector(2, channel_plan=",".join([*wide, "100.3M:100.31M:narrow"]), **options)
    with pytest.raises(streamsense.InputError, match="widen the narrowest"):
        streamsense.Detector(2, channel_plan=",".join([*wide, "100.3M:100.301M:narrow"]), **options)
