"""The keys for pulses, packets, echoes, fading and changing levels, each measured on the samples that come out."""

import math

import numpy as np
import pytest
from scipy import signal, special

from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense_sim.source import open_source, simulate

N = 40_000
# A mean of N products of Gaussians has a sigma of at most 1 / sqrt(N) of their power. Five sigmas cover many means.
TOLERANCE = 5 / math.sqrt(N)
ROUNDING = 1e-4  # of float32 samples near 1 that went through an FFT

# The FCC's table: the least and the most width and interval, in microseconds, and number of pulses.
RADARS = {
    1: ((1, 1), (1428, 1428), (18, 18)),
    2: ((1, 5), (150, 230), (23, 29)),
    3: ((6, 10), (200, 500), (16, 18)),
    4: ((11, 20), (200, 500), (12, 16)),
}


def array(keys):
    return simulate(f"sim:{keys}", Settings())[0]


def received(keys, first=0, count=N):
    """Give complex samples, (antennas, count)."""
    return array(keys).samples(first, count).astype(float).view(complex)[..., 0].T


def heard(keys, first=0, count=N):
    """Give the signal alone, at unit power: it is made so strong that the noise is lost in its rounding."""
    return received(f"{keys},snr=160", first, count) / 1e8


def runs(x):
    """Give the start and stop of each run of samples that stand out of the rounding."""
    return np.flatnonzero(np.diff(abs(x) > ROUNDING, prepend=False, append=False)).reshape(-1, 2)


def truth(keys, first, stop):
    return np.array([(each.start, each.stop) for each in open_source(f"sim:{keys}", Settings()).truth(first, stop)])


def gain(keys):
    """Give the gain in dB that the keys put on each sample."""
    return 20 * np.log10(abs(received(keys) / received("")))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("length=100samples,count=1,after=4050samples", [[4050, 4150]]),
        ("signal=tone,length=3us,period=700us,count=3,after=1ms", [[1000, 1003], [1700, 1703], [2400, 2403]]),
        ("duty=1,period=2ms,count=3,after=1ms", [[1000, 7000]]),
        ("length=2ms,period=15ms,start=1000", [[-1000, 1000], [14000, 16000], [29000, 31000]]),
    ],
)
def test_packets_lie_where_they_were_asked_for_and_where_the_truth_says(keys, expected):
    np.testing.assert_array_equal(runs(heard(keys)[0]), np.maximum(expected, 0))
    np.testing.assert_array_equal(truth(keys, 0, N), expected)


@pytest.mark.parametrize("kind", RADARS)
def test_a_radars_pulses_are_heard_at_their_snr_where_the_truth_says(kind):
    keys = f"radar={kind},antennas=1,after=1ms,period=30ms"
    x = heard(keys, count=60_000)[0]

    np.testing.assert_array_equal(runs(x), truth(keys, 0, 60_000))
    np.testing.assert_allclose(abs(x[array(keys).transmitting(0, 60_000)]), 1, atol=ROUNDING)


@pytest.mark.parametrize("kind", RADARS)
def test_radar_trials_fill_the_ranges_of_the_fccs_table(kind):
    period = 10**6
    pulses = truth(f"radar={kind},rate=20M,period={period}samples", 0, 300 * period)
    bursts = np.split(pulses, np.flatnonzero(np.diff(pulses[:, 0] // period)) + 1)
    widths = (pulses[:, 1] - pulses[:, 0]) / 20
    intervals = np.concatenate([np.diff(burst[:, 0]) for burst in bursts]) / 20
    counts = [len(burst) for burst in bursts]

    assert len(bursts) == 300
    # 300 uniform draws all miss the outer twentieth of their range once in five million times.
    for drawn, (least, most) in zip((widths, intervals, counts), RADARS[kind], strict=True):
        slack = (most - least) / 20
        assert least <= min(drawn) <= least + slack
        assert most - slack <= max(drawn) <= most


@pytest.mark.parametrize("seed", range(4))
def test_the_long_pulse_radar_sends_bursts_of_chirps(seed):
    keys = f"radar=5,rate=20M,antennas=1,seed={seed}"
    pulses = truth(keys, 0, 12 * 20 * 10**6)
    bursts = np.split(pulses, np.flatnonzero(np.diff(pulses[:, 0]) > 2001 * 20) + 1)
    start, stop = pulses[0]
    x = heard(keys, start, stop - start)[0]
    hertz = np.angle(x[1:] / x[:-1]) / (2 * np.pi) * 20e6

    assert 8 <= len(bursts) <= 20
    assert max(map(len, bursts)) <= 3
    assert 50 * 20 <= np.diff(pulses).min() <= np.diff(pulses).max() <= 100 * 20
    assert 5e6 <= hertz[-1] - hertz[0] <= 20e6
    np.testing.assert_allclose(hertz, np.linspace(hertz[0], hertz[-1], len(hertz)), atol=20e6 * ROUNDING)


def test_a_chirp_is_heard_only_while_it_is_within_the_band():
    source = open_source("sim:radar=5,rate=2M", Settings())
    pulse = next(iter(source.truth(0, 24 * 10**6)))
    x = heard("radar=5,rate=2M", pulse.start, pulse.stop - pulse.start)[0]
    assert (abs(x) > ROUNDING).sum() == pytest.approx(len(x) * 2e6 / (pulse.high - pulse.low), abs=1)


@pytest.mark.parametrize("rms", [0.5, 5, 50, 400])
def test_echoes_have_their_rms_delay_and_the_signals_power(rms):
    antennas = 64
    impulse = "signal=tone,length=1samples,count=1,after=4000samples"
    power = abs(heard(f"{impulse},fading=equal,antennas={antennas},multipath={rms}", 4000, 4096)) ** 2
    profile = power.mean(axis=0)
    delays = np.arange(len(profile))
    mean = profile @ delays

    np.testing.assert_allclose(power.sum(axis=1), 1, atol=ROUNDING)
    # Each antenna has about 2 rms echoes of exponential power. Scaling each to unit power biases the shortest profile.
    tolerance = 4 / math.sqrt(antennas * 2 * rms)
    assert math.sqrt(profile @ (delays - mean) ** 2) == pytest.approx(rms, rel=tolerance)


def test_multipath_is_one_filter_across_chunks_and_another_at_each_antenna():
    echoes = "multipath=20,antennas=2"
    responses = heard(f"{echoes},signal=tone,signal_at=0,length=1samples,count=1", count=300)
    x = heard(f"{echoes},duty=1")

    # One signal through both filters is the same in either order.
    one_way = signal.fftconvolve(x[0], responses[1], "valid")
    other_way = signal.fftconvolve(x[1], responses[0], "valid")
    np.testing.assert_allclose(one_way, other_way, atol=ROUNDING)
    assert abs(np.corrcoef(x)[0, 1]) < 0.5  # 40 echoes of random phase leave about 1 / sqrt(57)


def test_each_antenna_is_late_by_its_own_delay():
    delays = [0, 0.5, 37.25, 100]
    x = heard(f"duty=1,fading=equal,delay={'+'.join(map(str, delays))}")
    cycles, cross = signal.csd(x[0], x, nperseg=4096, return_onesided=False, detrend=False)
    inner = np.argsort(cycles)[100:-100]  # half a snapshot has no meaning at the band's edge
    slopes = np.polyfit(cycles[inner], np.unwrap(np.angle(cross[:, inner])).T, 1)[0]

    np.testing.assert_allclose(-slopes / (2 * np.pi), delays, atol=0.01)
    np.testing.assert_allclose(x.var(axis=1), 1, atol=TOLERANCE)


def test_a_single_delay_is_the_last_antennas():
    np.testing.assert_array_equal(received("delay=2.5"), received("delay=0+0+0+2.5"))
    np.testing.assert_array_equal(received("delay=1e+2"), received("delay=+100"))


def test_each_antenna_hears_the_signal_higher_than_the_one_before():
    turned = heard("duty=1,frequency_offset=-1.5k") / heard("duty=1")
    expected = np.exp(-2j * np.pi * np.outer(np.arange(4), np.arange(N)) * 1.5e-3)
    np.testing.assert_allclose(turned, expected, atol=ROUNDING)


def test_only_the_antennas_named_hear_the_signal_and_they_have_the_snr():
    noise = received("snr=off,spread=20")
    sent = received("duty=1,heard_by=1+3,snr=5,spread=20") - noise
    assert not sent[[0, 2]].any()
    assert sent[[1, 3]].var() / noise[[1, 3]].var() == pytest.approx(10**0.5, rel=math.sqrt(2) * TOLERANCE)


def test_separate_streams_are_independent_and_have_the_snr():
    x = heard("duty=1,separate,fading=equal")
    np.testing.assert_allclose(x @ x.conj().T / N, np.eye(4), atol=TOLERANCE)


def test_a_fading_carrier_follows_clarkes_model():
    x = heard("duty=1,signal=tone,signal_at=0,fading=equal,doppler=20k,antennas=8")
    lags = np.arange(100)
    correlation = np.fft.ifft(abs(np.fft.fft(x)) ** 2)[:, lags] / N
    fades = x.size * 0.02  # independent values, one in each turn of the greatest shift

    assert abs(correlation - special.j0(2 * np.pi * 0.02 * lags)).max() < 5 / math.sqrt(fades)
    assert (abs(x) ** 2 < 0.1).mean() == pytest.approx(1 - math.exp(-0.1), abs=5 * math.sqrt(0.1 / fades))
    assert abs(np.triu(np.corrcoef(x), 1)).max() < 4 / math.sqrt(32)  # the sum of 32 waves of random phase


def test_a_loud_antenna_has_that_much_more_gain():
    np.testing.assert_allclose(gain("loud=25dB") - [[25], [0], [0], [0]], 0, atol=ROUNDING)


@pytest.mark.parametrize(
    ("keys", "first", "stop"),
    [("", 0, N), ("step_at=5ms", 5000, N), ("step_at=5ms,step_for=7ms", 5000, 12000), ("step_for=7ms", 0, 7000)],
)
def test_the_level_steps_and_comes_back(keys, first, stop):
    expected = np.zeros(N)
    expected[first:stop] = -6
    np.testing.assert_allclose(gain(f"step=-6,{keys}") - expected, 0, atol=ROUNDING)


def test_the_level_drifts_as_a_sine():
    expected = 1.5 * np.sin(2 * np.pi * np.arange(N) / 30_000)
    np.testing.assert_allclose(gain("drift=1.5,drift_period=30ms") - expected, 0, atol=ROUNDING)


def test_flicker_falls_as_one_over_the_frequency_and_equals_the_noise_at_its_corner():
    count = 2**19
    segment = 2**16
    plain = "snr=off,spread=0"
    x = received(f"{plain},flicker=5k", count=count) - received(plain, count=count)
    cycles, density = signal.welch(x, nperseg=segment, return_onesided=False)
    over_the_law = density.mean(axis=0) * abs(cycles) / 0.005

    for lowest in 2.0 ** np.arange(-14, -4):
        octave = (lowest <= abs(cycles)) & (abs(cycles) < 2 * lowest)
        bins = octave.sum() * len(x) * count / segment
        # No octave is finer than a snapshot, which leaves a tenth missing at a sixteenth of the rate.
        assert over_the_law[octave].mean() == pytest.approx(1, abs=5 / math.sqrt(bins) + 0.1)
    assert abs(np.triu(np.corrcoef(np.diff(x)), 1)).max() < 2 * 5 / math.sqrt(count)


def test_a_hump_has_its_height_and_place_and_is_each_antennas_own():
    count = 2**17
    plain = "snr=off,spread=0"
    x = received(f"{plain},hump=10,hump_at=-200k,hump_width=0.02", count=count) - received(plain, count=count)
    cycles, density = signal.welch(x, nperseg=1024, return_onesided=False)
    inside = abs(cycles + 0.2) < 0.007
    outside = abs(cycles + 0.2) > 0.015

    # The filter's edges are inside the width, so the flat part is up to a tenth denser.
    assert density[:, inside].mean() == pytest.approx(10.5, abs=0.5 + 5 * 10 / math.sqrt(0.014 * x.size))
    assert density[:, outside].max() < 0.1
    assert abs(np.triu(np.corrcoef(x), 1)).max() < 5 / math.sqrt(0.02 * count)


@pytest.mark.parametrize(
    "keys",
    [
        "radar=2,period=7ms,count=2,after=1ms,multipath=30",
        "length=1ms,period=3ms,count=3,separate,frequency_offset=3k,doppler=200,delay=0+0.5+4100.25+9",
        "signal=narrowband,heard_by=2,flicker=1k,loud=9,step=-6,step_at=5ms,step_for=2ms,drift=2,drift_period=9ms",
    ],
)
def test_samples_depend_on_neither_the_block_size_nor_where_they_start(keys):
    later = array(f"{keys},start=4001")
    pieces = [later.samples(first, 777) for first in range(0, 7770, 777)]
    np.testing.assert_array_equal(np.concatenate(pieces), array(keys).samples(0, 11771)[4001:])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("radar=6", "from 1 to 5"),
        ("radar=1,rate=250k", "rate of 1000000 or more"),
        ("radar=5,period=4s", "Give 12s or more"),
        ("radar=1,duty=0.1", "radar and duty do not go together"),
        ("length=1ms,duty=0.1", "length and duty do not go together"),
        ("length=5s", "period of 5s or more"),
        ("length=1ns", "length cannot be"),
        ("count=0", "from 1 to"),
        ("multipath=401", "from 0 to 400"),
        ("delay=1+2", "each of the 4 antennas"),
        ("delay=-1", r"joined by \+"),
        ("heard_by=4", "from 0 to 3"),
        ("separate,users=2", "do not go together"),
        ("separate,signal=tone", "signal=narrowband"),
        ("doppler=2M", "within 500000 Hz"),
        ("frequency_offset=-2M", "within 500000 Hz"),
        ("flicker=-1", "from 0 Hz"),
        ("hump_at=1k", "Add a height"),
        ("loud=101", "from -100 to 100"),
        ("step_at=1s", "Add a change of level"),
        ("drift_period=1s", "Add a swing"),
    ],
)
def test_a_wrong_key_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        array(keys)
