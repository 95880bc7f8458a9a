"""One connection to the test driver, through the real libSoapySDR."""

import itertools
import time
from contextlib import closing

import numpy as np
import pytest

from soapy_driver import DRIVER, Radio, install
from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense_hardware.soapy import list_devices
from streamsense_hardware.soapy.numbering import Numbering

# Each snapshot says where it is in the file, and each antenna which it is.
LENGTH = 30011
SAMPLES = np.stack(np.meshgrid(np.arange(LENGTH), np.arange(3), indexing="ij"), axis=-1).astype(np.int16)


def source_for(radio, **options):
    return open_source(radio.spec, Settings.parse(options))


def take(blocks, snapshots):
    """Copies of the next blocks that hold samples, up to that many snapshots or a little more."""
    taken, deadline = [], time.monotonic() + 30
    while snapshots > 0:
        assert time.monotonic() < deadline
        if len((block := next(blocks)).samples):
            taken.append(type(block)(block.samples.copy(), block.first, block.tuning, block.gap, block.epoch))
            snapshots -= len(block.samples)
    return taken


def receive(radio, snapshots=20000, **options):
    with closing(source_for(radio, **options).blocks(1500)) as blocks:
        return take(blocks, snapshots)


def breaks(blocks):
    """Each gap as (reason, the place in the file after it, its number). Fails if samples are joined over a loss."""
    found, place, number = [], 0, 0
    for block in blocks:
        if block.gap:
            found.append((block.gap, place := int(block.samples[0, 0, 0]), number := block.first))
        assert block.first == number
        np.testing.assert_array_equal(block.samples[:, 0, 0], (place + np.arange(len(block.samples))) % LENGTH)
        place, number = place + len(block.samples), number + len(block.samples)
    return found


@pytest.mark.parametrize(
    ("arguments", "starts"),
    [
        ({"habit": "uhd"}, "timed"),
        ({"habit": "uhd", "late": 2}, "timed timed timed"),
        ({"habit": "lime", "late": 1}, "timed timed"),
        ({"habit": "lime", "late": 9}, "timed timed timed plain"),
        ({"habit": "bladerf"}, "timed"),
        ({"habit": "bladerf", "stream.meta": "normal"}, "timed"),
        ({"habit": "refusing"}, "timed plain"),
        ({"habit": "unstamped"}, "plain"),
        ({"deaf": 1}, "timed plain"),
    ],
)
def test_every_kind_of_driver_starts_gives_its_samples_and_is_released(tmp_path, arguments, starts):
    radio = Radio(tmp_path, SAMPLES[:, :2], paced=0, short=1, **arguments)
    blocks = receive(radio, rate="1M")
    assert breaks(blocks) == []
    np.testing.assert_array_equal(np.concatenate([b.samples for b in blocks])[:20000], SAMPLES[:20000, :2])
    assert [call.split()[0] for call in radio.calls() if call.endswith("start")] == starts.split()
    assert radio.calls()[-3:] == ["deactivate", "close", "unmake"]


@pytest.mark.parametrize("rate", [48_000, 1e8 / 3, 61.44e6, 491.52e6])
def test_rounded_timestamps_are_no_gap_but_one_lost_snapshot_is(tmp_path, rate):
    radio = Radio(tmp_path, SAMPLES, paced=0, short=1, mtu=97, clock="unix")
    radio.command("jump", lost := 1 if rate < 2e8 else 2, at=15000)
    assert breaks(receive(radio, rate=rate)) == [("lost_samples", 15000 + lost, 15000 + lost)]


@pytest.mark.parametrize(
    ("habit", "fault", "amount", "expected"),
    [
        ("uhd", "overflow", 777, ("overflow", 5777, 5777)),
        ("uhd", "overflow", 0, ("overflow", 5000, 5000)),
        ("uhd", "corrupt", 777, ("lost_samples", 5777, 5777)),
        ("lime", "overflow", 777, ("lost_samples", 5777, 5777)),
        ("bladerf", "overflow", 777, ("overflow", 5777, 5777)),
        ("unstamped", "overflow", 777, ("overflow", 5777, 5000)),
        ("unstamped", "abrupt", 777, ("overflow", 5777, 5000)),
        ("unstamped", "silence", 0.5, ("lost_samples", 505001 % LENGTH, 5000)),
        ("uhd", "step", -1, ("lost_samples", 5000, 5000)),
        ("uhd", "step", 1.7e9, ("lost_samples", 5000, 5000)),
    ],
)
def test_a_loss_is_a_gap_at_its_exact_place(tmp_path, habit, fault, amount, expected):
    radio = Radio(tmp_path, SAMPLES[:, :2], paced=0, short=1, habit=habit)
    radio.command(fault, amount, at=5000)
    assert breaks(receive(radio, rate="1M")) == [expected]


def test_reading_too_late_is_an_overflow(tmp_path):
    with closing(source_for(Radio(tmp_path, SAMPLES, buffer=0.2)).blocks(1500)) as blocks:
        taken = take(blocks, 3000)
        time.sleep(0.3)
        reason, place, number = breaks(taken + take(blocks, 3000))[-1]
    assert (reason, place) == ("overflow", number % LENGTH)
    assert number > 300_000


def test_time_that_stands_still_is_warned_of(tmp_path, caplog):
    receive(Radio(tmp_path, SAMPLES[:, :2], paced=0, habit="bladerf", **{"stream.meta": "normal"}), rate="10k")
    assert caplog.text.count("stand still") == 1


def test_a_failed_read_is_a_fault_and_releases_the_device(tmp_path):
    radio = Radio(tmp_path, SAMPLES, paced=0)
    radio.command("error", at=2000)
    with pytest.raises(ReceiverError, match="error -2"):
        receive(radio)
    assert radio.calls()[-2:] == ["close", "unmake"]


def test_settings_reach_the_device_and_what_it_did_is_reported(tmp_path, caplog):
    radio = Radio(tmp_path, SAMPLES, paced=0, step=250e3, agc=1, freq=1, **{"stream.buffers": 9})
    options = {"port": "rx2", "clock_source": "external", "time_source": "gpsdo", "bandwidth": "1M", "streams": "2,0"}
    blocks = receive(radio, rate="2.4M", frequency="868M", gain=30.4, **options)
    assert {block.tuning for block in blocks} == {Tuning(2.5e6, 868e6, 30)}
    np.testing.assert_array_equal(blocks[0].samples, SAMPLES[: len(blocks[0].samples), [2, 0]])
    calls = {"clock external", "time gpsdo", "port 2 RX2", "port 0 RX2", "bandwidth", "setup buffers=9"}
    assert calls <= set(radio.calls())
    for words in "rate to 2500000", "gain to 30 dB", "with --frequency":
        assert words in caplog.text


def test_automatic_gain_makes_no_retunes(tmp_path):
    assert len({block.tuning for block in receive(Radio(tmp_path, SAMPLES, paced=0, agc=1))}) == 1


def test_automatic_gain_is_reported_once_and_ends_when_a_gain_is_set(tmp_path, caplog):
    settings = Settings()
    source = source_for(Radio(tmp_path, SAMPLES, paced=0, agc=1))
    with closing(source.blocks(1000)) as blocks:
        assert take(blocks, 1)[0].tuning.automatic_gain
    with closing(source.blocks(1000)) as blocks:
        automatic = take(blocks, 1)[0].tuning
        source.tune(Tuning(gain=20))
        fixed = take(blocks, 1)[0].tuning
    assert "level" not in resolve(settings, 2, automatic).guards
    assert "level" in resolve(settings, 2, fixed).guards
    (warning,) = caplog.messages
    assert "has automatic gain on" in warning
    assert "--gain" in warning


@pytest.mark.parametrize(
    ("device", "options", "warned"),
    [
        ({"modeless": 1}, {}, False),
        ({"habit": "bladerf", "agc": 1}, {}, True),
        ({"habit": "bladerf", "agc": 1}, {"gain": 20}, False),
    ],
)
def test_a_device_that_does_not_report_automatic_gain_keeps_the_level_guard(tmp_path, caplog, device, options, warned):
    blocks = receive(Radio(tmp_path, SAMPLES[:, :2], paced=0, **device), 1, **options)
    assert not blocks[0].tuning.automatic_gain
    assert ("may have automatic gain on" in caplog.text) == warned


def test_the_device_gives_the_time_only_with_a_time_source(tmp_path):
    radio, before = Radio(tmp_path, SAMPLES, paced=0, clock="unix"), time.time()
    assert {block.epoch for block in receive(radio)} == {None}
    assert all(before < block.epoch < time.time() + 0.11 for block in receive(radio, time_source="gpsdo"))


@pytest.mark.parametrize(("dtype", "native"), [(np.int8, "CS8"), (np.float32, "CF32"), (np.int16, "CS12")])
def test_samples_come_in_the_native_format_unless_it_is_packed(tmp_path, dtype, native):
    samples = receive(Radio(tmp_path, SAMPLES.astype(dtype), paced=0, native=native), 1)[0].samples
    np.testing.assert_array_equal(samples, SAMPLES[: len(samples)].astype(dtype), strict=True)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ({"streams": 1}, {"antennas": 2}, "two antennas in step. Leave out --antennas"),
        ({"streams": 1}, {"streams": "1"}, "one receive stream, 0. Change --streams"),
        ({"streams": 1, "agc": 1, "gains": 0}, {}, "may set its own gain.*Give --gain"),
        ({"habit": "sdrplay"}, {"streams": "0,1"}, "two antennas in step. Leave out --streams"),
        ({"habit": "pluto", "streams": 1}, {"antennas": 2}, "iio://HOST gives both"),
        ({"habit": "rtlsdr"}, {"rate": "500k"}, "225001 to 300000, 900001 to 3200000 S/s"),
        ({"habit": "rtlsdr"}, {"frequency": "7M"}, "50000000 to 6000000000 Hz"),
        ({"habit": "rtlsdr"}, {"gain": 70}, "0 to 60 dB"),
        ({"habit": "airspy"}, {"rate": "2M", "frequency": "868M"}, "10000000, 2500000 S/s"),
        ({"habit": "airspy"}, {"rate": "10M"}, "no frequency of its own"),
        ({"habit": "hackrf"}, {"rate": "25M", "frequency": "868M"}, "1000000 to 20000000 S/s"),
        ({"habit": "hackrf"}, {"frequency": "868M"}, "no sample rate of its own"),
        ({"habit": "bladerf"}, {"streams": "1,0"}, "only as 0,1"),
        ({"habit": "multi"}, {}, "does not align"),
        ({"habit": "lime"}, {}, "such as --rate 2M"),
        ({"habit": "b210"}, {"rate": "40M"}, "--rate 30.72M or less"),
        ({"habit": "b210", "key": "e3xx", "hardware": "E310"}, {"rate": "40M"}, "30.72 MHz.*Lower --rate"),
        ({"apart": 1e6}, {}, "Set them all with --frequency"),
        ({}, {"streams": "0,3"}, "0 to 2. Change --streams"),
        ({}, {"antennas": 4}, "Change --antennas"),
        ({}, {"port": "LNAW"}, "TX/RX, RX2"),
        ({}, {"clock_source": "extrnal"}, "Did you mean 'external'"),
        ({}, {"frequency": "7G"}, "50000000 to 6000000000 Hz"),
        ({}, {"datatype": "cf32"}, "Leave out --datatype"),
    ],
)
def test_what_a_device_can_never_do_is_refused(tmp_path, arguments, options, words):
    radio = Radio(tmp_path, SAMPLES, **arguments)
    with pytest.raises(InputError, match=words) as refusal:
        receive(radio, **options)
    assert "cable" not in str(refusal.value)
    assert radio.calls()[-1] == "unmake"


@pytest.mark.parametrize("spec", ["soapy", "soapy:serial=1", "soapy:driver=", "soapy:driver=a,driver=b", "soapy:=1"])
def test_a_source_must_name_one_driver(spec):
    with pytest.raises(InputError, match="driver"):
        open_source(spec, Settings())


@pytest.mark.parametrize(
    "spec", ["soapy:driver=multi", "soapy:Driver=Multi", "soapy:driver=remote,remote:driver=multi"]
)
def test_devices_that_nothing_aligns_are_refused_before_any_is_opened(spec):
    with pytest.raises(InputError, match=r"does not align.*Use one device"):
        open_source(spec, Settings())


@pytest.mark.parametrize(
    ("habit", "options", "in_force"),
    [
        ("b210", {"bandwidth": "1.5M", "rate": "30.72M"}, {"filter 1500000"}),
        ("xtrx", {"port": "RX2"}, {"switch 0 RX2", "switch 1 RX2"}),
    ],
)
def test_a_setting_that_setting_up_the_stream_undoes_is_in_force_at_the_start(tmp_path, habit, options, in_force):
    radio = Radio(tmp_path, SAMPLES[:, :2], paced=0, habit=habit)
    receive(radio, 1, **options)
    assert in_force <= set(radio.calls())


def test_a_port_that_the_device_does_not_take_is_warned_of(tmp_path, caplog):
    receive(Radio(tmp_path, SAMPLES, paced=0, stuck="TX/RX"), 1, port="RX2")
    assert caplog.text.count("--port TX/RX, not the RX2 asked for") == 1


@pytest.mark.parametrize(
    ("fpga", "is_bad"), [("0.11.1", False), ("0.12.0", True), ("0.15.1-git-1a2b", True), ("0.15.3", False), ("", False)]
)
def test_a_bladerf_whose_fpga_miscounts_is_warned_of(tmp_path, caplog, fpga, is_bad):
    blocks = receive(Radio(tmp_path, SAMPLES[:, :2], paced=0, habit="bladerf", fpga=fpga), 3000, gain=20)
    assert any(block.gap for block in blocks) == is_bad
    assert ("Load an FPGA image newer than 0.15.1" in caplog.text) == is_bad


@pytest.mark.parametrize(
    ("start", "end", "names"),
    [
        (868e6, 870e6, {}),
        (870e6, 868e6, {"key": "Z_Remote"}),
        (868e6, 868.1e6, {"hardware": "UNKNOWN"}),
        (433e6, 868e6, {}),
        (28e6, 32e6, {}),
        (38e6, 28e6, {}),
        (14e6, 21e6, {}),
    ],
)
def test_a_lime_ends_a_retune_with_both_antennas_on_the_frequency(tmp_path, start, end, names):
    (SAMPLES[:, :2] + np.int16([0, 100])).tofile(tmp_path / "other")
    radio = Radio(tmp_path, SAMPLES[:, :2], habit="lime", file2=tmp_path / "other", frequency2=end, **names)
    source = source_for(radio, rate="1M", frequency=start)
    with closing(source.blocks(1500)) as blocks:
        take(blocks, 1)
        source.tune(Tuning(frequency=end))
        block = take(blocks, 3000)[-1]
    assert block.tuning.frequency == end
    assert (block.samples[:, :, 1] == [100, 101]).all()


@pytest.mark.parametrize("habit", ["uhd", "unstamped"])
def test_after_a_retune_no_sample_is_from_before_it_had_settled(tmp_path, habit):
    (SAMPLES + np.int16([0, 100])).tofile(tmp_path / "other")
    radio = Radio(tmp_path, SAMPLES, habit=habit, buffer=30, file2=tmp_path / "other", frequency2=200e6)
    source = source_for(radio, rate="200k", gain=10, settle="50ms")
    with closing(source.blocks(1500)) as blocks:
        end = sum(len(block.samples) for block in take(blocks, 30000))
        time.sleep(0.2)  # the driver now holds 40,000 snapshots of the old frequency
        source.tune(Tuning(frequency=200e6))
        notice, after = next(blocks), take(blocks, 5000)
    assert (notice.gap, len(notice.samples), after[0].gap) == ("retune", 0, "retune")
    assert after[0].first >= end + 40_000 + 10_000
    assert after[0].samples[0, 0, 0] == after[0].first % LENGTH
    with closing(source.blocks(1500)) as blocks:
        for block in itertools.chain(after, take(blocks, 1)):
            assert block.tuning == Tuning(200e3, 200e6, 10)
            assert (block.samples[:, 0, 1] == 100).all()


ONE = SAMPLES[:, :1]
TUNED = {"rate": "2.5M", "frequency": "868M"}


@pytest.mark.parametrize(
    ("habit", "gain_set", "gain_told"),
    [("rtlsdr", 36, 36), ("hackrf", 0, 0), ("airspy", 36, 36), ("sdrplay", 24, 36), ("pluto", 36, 36), ("", 0, 0)],
)
def test_a_device_with_one_antenna_opens_unasked_and_on_a_fixed_gain(tmp_path, caplog, habit, gain_set, gain_told):
    radio = Radio(tmp_path, ONE, paced=0, short=1, habit=habit, mtu=2**20)
    blocks = receive(radio, **TUNED)
    assert breaks(blocks) == []
    np.testing.assert_array_equal(np.concatenate([each.samples for each in blocks])[:20000], ONE[:20000])
    assert {block.tuning for block in blocks} == {Tuning(2.5e6, 868e6, gain_told)}
    assert f"gain {gain_set}" in radio.calls()
    assert ("is set to a gain of 36 dB" in caplog.text) == bool(gain_told)
    assert ("iio://HOST" in caplog.text) == (habit == "pluto")
    assert "part of a packet" not in radio.calls()


@pytest.mark.parametrize(
    ("habit", "options", "antenna"),
    [
        ("uhd", {"streams": "2"}, 2),
        ("bladerf", {"antennas": 1}, 0),
        ("sdrplay", {}, 0),
        ("sdrplay", {"streams": "1"}, 1),
    ],
)
def test_one_antenna_of_several_can_be_opened(tmp_path, caplog, habit, options, antenna):
    (block, *_) = receive(Radio(tmp_path, SAMPLES, paced=0, habit=habit, agc=1), 1, **options)
    np.testing.assert_array_equal(block.samples, SAMPLES[: len(block.samples), [antenna]])
    assert not block.tuning.automatic_gain
    assert ("only the first is used" in caplog.text) == (not options)


@pytest.mark.parametrize(
    ("habit", "fault", "amount", "reason"),
    [
        ("rtlsdr", "silence", 0.3, "lost_samples"),  # its timestamps go on as if nothing had happened
        ("rtlsdr", "overflow", 777, "overflow"),
        ("hackrf", "overflow", 777, "overflow"),
        ("hackrf", "abrupt", 777, "overflow"),
        ("pluto", "silence", 0.1, "lost_samples"),  # longer than its queue, and shorter than any other's limit
    ],
)
def test_a_loss_on_one_antenna_is_a_gap_at_its_exact_place(tmp_path, habit, fault, amount, reason):
    radio = Radio(tmp_path, ONE, paced=0, habit=habit, mtu=65536)
    radio.command(fault, amount, at=5000)
    lost = int(amount * 2.5e6) + 1 if fault == "silence" else amount
    assert (reason, (5000 + lost) % LENGTH, 5000) in breaks(receive(radio, **TUNED))


@pytest.mark.parametrize(
    ("rate", "arguments"), [("250k", "buffers=31, bufflen=16384"), ("2.4M", "buffers=59, bufflen=81920")]
)
def test_an_rtl_sdr_is_asked_for_short_packets_and_a_second_of_them(tmp_path, rate, arguments):
    radio = Radio(tmp_path, ONE, paced=0, habit="rtlsdr")
    receive(radio, 1, rate=rate)
    assert f"setup {arguments}" in radio.calls()


def test_snapshots_that_were_lost_unsaid_do_not_lengthen_a_retune():
    numbering = Numbering(rate=1000, silence=100)
    numbering.add(10, None, now=0.01)
    numbering.forget_origin(now=5.0)  # five seconds of snapshots have gone, and the device is retuned
    reached = []
    for read in range(1, 30):
        numbering.add(10, None, now=5.0 + read / 100)
        reached.append(numbering.reached(5.155, None))
    assert reached.index(True) + 1 == 16


@pytest.mark.parametrize(("driver", "antennas"), [("RTLSDR", 1), ("remote,remote:driver=hackrf", 1), ("uhd", 2)])
def test_a_driver_that_gives_one_antenna_is_expected_to(driver, antennas):
    install()
    assert open_source(f"soapy:driver={driver}", Settings()).antennas == antennas


@pytest.mark.parametrize(("driver", "words"), [("rtlsdr", "Usable with one antenna"), ("plutosdr", "iio://HOST")])
def test_a_device_with_one_antenna_is_listed_as_usable(driver, words):
    install()
    (device,) = list_devices(f"{DRIVER},remote:driver={driver}")
    assert words in device["note"]


def test_a_refused_retune_keeps_the_old_tuning_now_and_later(tmp_path, caplog):
    source = source_for(Radio(tmp_path, SAMPLES, paced=0), frequency="868M")
    for _ in range(2):
        source.tune(Tuning(frequency=1e3))
        with closing(source.blocks(1500)) as blocks:
            taken = take(blocks, 1)
            source.tune(Tuning(frequency=9e9))
            assert {block.tuning.frequency for block in taken + take(blocks, 3000)} == {868e6}
    assert caplog.text.count("refuses a frequency") == 2


@pytest.mark.parametrize("habit", ["rtlsdr", "hackrf", "airspy"])
def test_after_a_retune_one_antenna_gives_nothing_that_its_driver_had_queued(tmp_path, habit):
    (ONE + np.int16([0, 100])).tofile(tmp_path / "other")
    radio = Radio(tmp_path, ONE, habit=habit, buffer=30, mtu=65536, file2=tmp_path / "other", frequency2=200e6)
    source = source_for(radio, **TUNED)
    with closing(source.blocks(20000)) as blocks:
        take(blocks, 1)
        time.sleep(0.1)
        source.tune(Tuning(frequency=200e6))
        while next(blocks).gap != "retune":
            pass
        after = take(blocks, 50000)
        source.tune(Tuning(frequency=1e6))  # which the driver would take, and read back
        after += take(blocks, 50000)
    assert {block.tuning.frequency for block in after} == {200e6}
    assert all((block.samples[:, 0, 1] == 100).all() for block in after)


def test_a_wish_outlives_a_device_that_is_unplugged_just_then(tmp_path):
    source = source_for(radio := Radio(tmp_path, SAMPLES, paced=0))
    take(blocks := source.blocks(1500), 1)
    radio.unplug()
    source.tune(Tuning(frequency=433e6, gain=20))
    with pytest.raises(ReceiverError, match="has gone"):
        take(blocks, 1)
    radio.plug_in()
    with closing(source.blocks(1500)) as blocks:
        assert take(blocks, 1)[0].tuning == Tuning(1e6, 433e6, 20)
