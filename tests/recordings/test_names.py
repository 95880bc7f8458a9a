"""A name is read rightly, or not at all."""

import logging
import random
from pathlib import Path

import pytest

from forms import opened
from streamsense.recordings.names import read_name

# As each program's source writes them: datatype, rate and frequency.
OF_ONE_ANTENNA = {
    "g001_433.92M_250k.cu8": ("cu8", 250e3, 433.92e6),
    "g017_868.3M_1000k.cs16": ("cs16", 1e6, 868.3e6),
    "doorbell_315M_250k.cu8": ("cu8", 250e3, 315e6),
    "gqrx_20240501_120000_7100000_1800000_fc.raw": ("cf32", 1.8e6, 7.1e6),
    "sigdigger_20240501_120000Z_2400000_145000000_float32_iq.raw": ("cf32", 2.4e6, 145e6),
    "RTL-SDR-20240501_120000-433_92MHz-2_4MSps.complex16s": ("cs8", 2.4e6, 433.92e6),
    "HackRF-20240501_120000-2_437GHz-20MSps-20MHz.complex16s": ("cs8", 20e6, 2.437e9),
    "USRP-868_300MHz-250KSps-250KHz.complex": ("cf32", 250e3, 868.3e6),
    "2023-08-05_08-02-00_16000000SPS_2274000000Hz.s8": ("cs8", 16e6, 2274e6),
    "2023-08-05_18-02-45-1691258565.534000_1000000SPS_137100000Hz.f32": ("cf32", 1e6, 137.1e6),
    "baseband_7100000Hz_12-00-00_01-05-2024.wav": ("wav", None, 7.1e6),
    "SDRSharp_20240501_120000Z_7100000Hz_IQ.wav": ("wav", None, 7.1e6),
    "HDSDR_20240501_120000Z_7100kHz_RF.wav": ("wav", None, 7.1e6),
    "HackRF_20240501_120000Z_433920kHz_IQ.wav": ("wav", None, 433.92e6),
    "20240501T120000Z_77500_roof_iq.wav": ("wav", None, 77.5e3),
    "BBD_0001.C16": ("cs16", None, None),
}
PLAIN = {
    "SDRuno_20240501_120000Z_1125kHz.wav": (None, 1125e3),
    "SDRconnect_IQ_20240501_120000_13000000HZ.wav": (None, 13e6),
    "01-May-2024 120000.000 7.100MHz.wav": (None, 7.1e6),
    "12-00-00_433920000Hz.wav": (None, 433.92e6),
    "roof_433,92MHz_2,4Msps.cs16": (2.4e6, 433.92e6),
    "roof_433p92MHz_2p4Msps.cs16": (2.4e6, 433.92e6),
    "roof 433.92 MHz 250 ksps.cs16": (250e3, 433.92e6),
    "roof_433,920,000Hz_2.4e6sps.cs16": (2.4e6, 433.92e6),
    "ant1_868MHz.cs16": (None, 868e6),
    "b210_868MHz.cs16": (None, 868e6),
    "run_007_868MHz.cs16": (None, 868e6),
    "run_2_433.92MHz.cs16": (None, 433.92e6),
    "2024-05-11_868MHz.cs16": (None, 868e6),
    "fc7.1MHz_fs2MHz.cs16": (2e6, 7.1e6),
    "freq_2412M_rate_25M_bw_20M.cs16": (25e6, 2412e6),
    "2MHz_fs_7MHz_fc.cs16": (2e6, 7e6),
    "868MHz_100k_samples.cs16": (None, 868e6),
    "868MHz_38.4k_baud.cs16": (None, 868e6),
    "868MHz_1'024'500sps.cs16": (1024500, 868e6),
    "mast_10m_5G_10ms.cs16": (None, None),
    "roof_868M_2400k.cs16": (2.4e6, 868e6),
    "kraken_868M_2400k.cu8": (2.4e6, 868e6),
    "roof_4ant_868M_2400k.cu8": (2.4e6, 868e6),
    "gqrx_20240501_120000_7100000_1800000_fc_interleaved.raw": (1.8e6, 7.1e6),
}
# The rate and the frequency that are still taken, and the figure that is not.
DOUBTFUL = {
    "roof_10ms_4MHz_cf32.iq": (None, None, "4MHz"),
    "roof_2.4M.cs16": (None, None, "2.4M"),
    "roof_433_92MHz_250k.cs16": (250e3, None, "433_92MHz"),
    "rx433_920MHz.cs16": (None, None, "433_920MHz"),
    "868MHz_2_4Msps.cs16": (None, 868e6, "2_4Msps"),
    "868MHz_fs1_92Msps.cs16": (None, 868e6, "1_92Msps"),
    "ch2_45GHz.cs16": (None, None, "2_45GHz"),
    "hf7_100MHz.cs16": (None, None, "7_100MHz"),
    "beacon_10489_750MHz.cs16": (None, None, "10489_750MHz"),
    "868MHz_.5Msps.cs16": (None, 868e6, ".5Msps"),
    "wifi2_4GHz.cs16": (None, None, "2_4GHz"),
    "868MHz_1,024ksps.cs16": (None, 868e6, "1,024ksps"),
    "fm_88-108MHz.cs16": (None, None, "88-108MHz"),
    "433.05-434.79MHz.cs16": (None, None, "434.79MHz"),
    "wifi_20MHz_25Msps.cs16": (25e6, None, "20MHz"),
    "433920k.cs16": (None, None, "433920k"),
    "433.92M_2.4M.cs16": (None, None, "433.92M, 2.4M"),
}


@pytest.mark.parametrize("name", OF_ONE_ANTENNA)
def test_the_name_that_a_one_antenna_program_writes_is_read(name):
    named = read_name(Path(name))
    assert (named.datatype, named.rate, named.frequency) == OF_ONE_ANTENNA[name]
    assert named.like_one_antenna


@pytest.mark.parametrize("name", PLAIN)
def test_plain_figures_are_read_and_say_nothing_of_the_antennas(name):
    named = read_name(Path(name))
    assert (named.rate, named.frequency) == PLAIN[name]
    assert not named.doubtful
    assert not named.like_one_antenna


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_figure_is_not_taken_and_one_line_says_so(tmp_path, caplog, name):
    rate, frequency, figure = DOUBTFUL[name]
    (tmp_path / name).write_bytes(bytes(64))
    with caplog.at_level(logging.INFO):
        tuning = opened(tmp_path / name, antennas=2, datatype="cs16").tuning
    assert (tuning.rate, tuning.frequency) == (rate, frequency)
    (line,) = caplog.messages
    assert f"{figure}. Use --rate and --frequency." in line


def test_however_a_name_is_typed_its_figures_are_right_or_not_taken():
    rng = random.Random(3)
    taken = 0
    for _ in range(2000):
        megahertz = rng.choice(["7.1", "433.92", "433.920", "868", "1090", "2437.5", "137.9125"])
        megasamples = rng.choice(["0.25", "1.92", "2", "2.048", "2.4", "10", "15.36"])
        point = rng.choice("._,p")
        words = [f"{megahertz}MHz".replace(".", point), f"{megasamples}Msps".replace(".", point)]
        words += rng.sample(["roof", "ant1", "2", "007", "20240501", "2024-05-11", "10ms", "cs16", "gain40"], 2)
        rng.shuffle(words)
        name = rng.choice("_- ").join(words) + ".cu8"
        named = read_name(Path(name))
        assert named.frequency in (None, pytest.approx(float(megahertz) * 1e6)), name
        assert named.rate in (None, pytest.approx(float(megasamples) * 1e6)), name
        if named.rate and named.frequency:
            taken += 1
        else:
            assert named.doubtful, name
    assert taken > 500
