import json
import time
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import streamsense
from processes import PATIENCE, free_endpoint, run, started
from streamsense.daemon.spectra import Spectra
from streamsense.sensor.sensor import Manner, Sensor
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense.stream import lines
from streamsense.stream.messages import decode, encode
from wire import frame

SCHEMA = json.loads((Path(__file__).parents[2] / "docs" / "messages.schema.json").read_text())
TONE = "sim:rate=200k,snr=0,duty=1,signal=tone,fading=equal,signal_at=25k"


def sensed(source, wanted=True, **options):
    """The spectra and the statistics of a source, as the daemon's loop takes them, but with no socket or clock."""
    settings = Settings.parse(options)
    sensor = Sensor.from_settings(open_source(str(source), settings), settings, Manner(threaded=False))
    spectra = Spectra(sensor, settings)
    messages = [spectra.take(wanted)]
    statistics = []
    with sensor:
        for step in sensor:
            messages.append(spectra.take(wanted))
            statistics += step.decisions.statistic.tolist()
    return [decode(encode(message)) for message in messages if message], statistics


def test_a_daemon_makes_spectra_only_once_they_are_asked_for_by_name():
    endpoint = free_endpoint()
    options = "--publish", endpoint, "--channels", 2, "--channel-plan", "433.97M:434.5M:ISM,433.83M:433.84M:-"
    with started("run", TONE, *options), streamsense.subscribe(endpoint, timeout=PATIENCE) as everything:
        next(message for message in everything if message.kind == "status")
        result = run("listen", endpoint, "--topic", "spectrum", "--json", "--count", 2)
        asked = time.time()
        for message in everything:
            assert message.kind != "spectrum"
            if message.kind == "status" and message.sent > asked:
                break

    first, second = map(json.loads, result.stdout.splitlines())
    jsonschema.validate(first, {"$ref": "#/$defs/Spectrum", "$defs": SCHEMA["$defs"]})
    assert (first["seq"], second["seq"]) == (0, 1)
    assert first["sample"] > 0
    assert second["time"] - first["time"] == pytest.approx((second["sample"] - first["sample"]) / 200e3, abs=1e-5)
    assert first["frequency"] + (np.argmax(first["coherence"]) / 512 - 0.5) * first["rate"] == 433.945e6
    assert first["channels"] == [{"channel": 0, "low": -0.5, "high": 0}, {"channel": 1, "low": 0, "high": 0.5}]
    assert sorted(first["ranges"], key=lambda each: each["low"]) == [
        {"label": None, "low": -0.45, "high": -0.4},
        {"label": "ISM", "low": 0.25, "high": 0.5},
    ]


def test_decisions_are_the_same_with_and_without_spectra():
    spectra, with_them = sensed(TONE, duration="0.5s")
    none, without = sensed(TONE, wanted=False, duration="0.5s")

    assert (bool(spectra), none) == (True, [])
    assert with_them == without


def test_a_scan_says_so_and_each_spectrum_has_its_bands_channel():
    spectra, _ = sensed("sim:rate=100k,antennas=2", scan="433M,868M", dwell="0.5s", duration="1.2s")

    assert {(each.frequency, each.channels[0].channel, each.scanning) for each in spectra} == {
        (433e6, 0, True),
        (868e6, 1, True),
    }


def test_a_file_without_a_rate_or_a_frequency_has_a_spectrum_in_shares_of_the_rate(tmp_path):
    samples = np.random.default_rng(1).integers(-99, 99, (20_000, 2, 2), np.int16)
    samples[::2, :, 0] += 500  # at half the rate
    samples.tofile(tmp_path / "a.cs16")

    (spectrum,), _ = sensed(tmp_path / "a.cs16", antennas=2, speed="max")

    assert (spectrum.rate, spectrum.frequency, spectrum.time) == (None, None, None)
    assert lines.as_text(spectrum).endswith("at -0.500 of the rate")


def test_a_one_bit_recording_has_a_spectrum_of_its_own_antennas_unless_it_was_split(tmp_path):
    recording = "record", TONE, "--duration", "0.1s", "--one-bit", "--use-antennas", "0,2,3"
    assert run(*recording, tmp_path / "whole.onebit").returncode == 0
    assert run(*recording, tmp_path / "split.onebit", "--channels", 2).returncode == 0

    (spectrum,), _ = sensed(tmp_path / "whole.onebit", use_antennas="2,3")

    assert (spectrum.one_bit, spectrum.antennas, np.argmax(spectrum.level)) == (True, [2, 3], 256 + 64)
    assert sensed(tmp_path / "split.onebit")[0] == []


def test_a_line_gives_the_peaks_and_a_spectrum_whose_lists_differ_is_refused():
    line = lines.as_text(decode(frame("spectrum")))

    assert line.endswith("median -58.1 dBFS  peak -41.0 at 433.3200 MHz  coherence up to 0.96 at 433.3200 MHz")
    for changes in {"coherence": [0.5]}, {"level": [], "coherence": None}:
        with pytest.raises(ValueError, match="length"):
            decode(frame("spectrum", **changes))
