import math

import numpy as np
import pytest
from scipy import signal

from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense_sim.source import simulate

N = 50_000
# A mean of N products of Gaussians has a sigma of at most 1 / sqrt(N) of their power. Five sigmas cover many means.
TOLERANCE = 5 / math.sqrt(N)
ROUNDING = 1e-5  # of float32 samples near 1
RECEIVER = "bandwidth=0.5,offset=0.3,spur=0,own_spurs=-3,coupling=-10,weak=1,delay=5000"


def array(keys):
    return simulate(f"sim:{keys}", Settings())[0]


def received(keys):
    return array(keys).samples(0, N).astype(float).view(complex)[..., 0].T


def added(keys):
    """What the keys add to the noise, in units of each antenna's noise."""
    return (received(f"snr=off,{keys}") - received("snr=off")) / np.sqrt(array("").noise_powers)[:, None]


def sent(keys):
    return received(f"duty=1,{keys}") - received("snr=off")


def assert_tones(x, cycles, amplitude):
    steady = x * np.exp(-2j * np.pi * np.outer(cycles, np.arange(N)))
    assert abs(steady - steady[:, :1]).max() < ROUNDING
    np.testing.assert_allclose(abs(steady[:, 0]), amplitude, atol=ROUNDING)
    assert abs(np.angle(steady[1:, 0] / steady[0, 0])).max() > 0.1


@pytest.mark.parametrize("bandwidth", [0.8, 0.25])
def test_coloured_noise_has_the_autocorrelation_of_a_flat_band(bandwidth):
    x, lags = received(f"snr=off,spread=0,bandwidth={bandwidth}"), np.arange(40)
    correlation = np.fft.ifft(abs(np.fft.fft(x)) ** 2)[:, lags] / N
    assert abs(correlation - np.sinc(bandwidth * lags)).max() < TOLERANCE / math.sqrt(bandwidth)
    assert abs(np.triu(np.corrcoef(x), 1)).max() < TOLERANCE / math.sqrt(bandwidth)


@pytest.mark.parametrize("width", [0.004, 0.1])
def test_a_narrowband_signal_has_its_power_and_is_80_db_down_outside_its_width(width):
    x = sent(f"signal=narrowband,signal_at=-200k,signal_width={width},fading=equal,snr=10")[0]
    cycles, density = signal.welch(x, window=("kaiser", 14), nperseg=16384, return_onesided=False, detrend=False)
    outside = abs(cycles + 0.2) > width / 2 + 5 / 16384  # the window's own main lobe
    assert density[outside].max() < 1e-8 * density[~outside].mean()
    assert x.var() == pytest.approx(10, rel=TOLERANCE / math.sqrt(width))


def test_a_tone_with_equal_gains_has_the_snr_at_every_antenna():
    assert_tones(sent("signal=tone,signal_at=-123.4kHz,fading=equal,snr=6"), [-0.1234], 10**0.3)


def test_an_offset_is_a_tone_at_the_centre():
    assert_tones(added("offset=0.3"), [0], 0.3)


def test_a_spur_is_at_one_frequency_on_every_antenna():
    assert_tones(added("spur=-6,spur_at=310k,rate=2M"), [0.155], 10**-0.3)


def test_own_spurs_are_at_a_different_frequency_on_each_antenna():
    cycles = array("").receiver.own_spurs_at
    assert_tones(added("own_spurs=6"), cycles, 10**0.3)
    assert np.diff(np.sort(cycles)).min() > 1 / 8


def test_coupling_is_white_and_correlates_every_pair():
    x = received("snr=off,coupling=-3")
    share = 1 / (1 + 10**0.3)
    np.testing.assert_allclose(abs(np.corrcoef(x)), share + (1 - share) * np.eye(4), atol=TOLERANCE)
    assert abs(np.corrcoef(x[:, 1:], x[:, :-1])[:4, 4:]).max() < TOLERANCE


def test_integer_samples_have_the_zeros_of_a_rounded_gaussian():
    samples = array("snr=off,spread=0,sigma=1.5").samples(0, N)
    assert samples.dtype == np.int16
    assert (samples == 0).mean() == pytest.approx(math.erf(0.5 / 1.5 / math.sqrt(2)), abs=TOLERANCE / 2 / math.sqrt(8))


def test_integer_samples_saturate_instead_of_wrapping():
    np.testing.assert_array_equal(array("snr=150,sigma=100").samples(0, 999) < 0, array("snr=150").samples(0, 999) < 0)


def test_clipping_flattens_the_tails_of_a_gaussian():
    size = abs(array("snr=off,spread=0,clip=1.5").samples(0, N))
    assert (size == size.max()).mean() == pytest.approx(math.erfc(1.5 / math.sqrt(2)), abs=TOLERANCE / 2 / math.sqrt(8))


def test_faults_touch_only_the_antennas_named():
    good, bad = received("antennas=7"), received("antennas=7,stuck=1+3,weak=2,duplicate=4,delay=37")
    assert not bad[[1, 3]].any()
    np.testing.assert_allclose(bad[2] * math.sqrt(1000), good[2], atol=ROUNDING)
    np.testing.assert_array_equal(bad[[0, 4, 5]], good[[0, 0, 5]])
    np.testing.assert_array_equal(bad[6, 37:], good[6, :-37])


def test_the_receiver_is_the_same_whether_or_not_a_signal_is_on():
    on = "duty=1,signal=narrowband"
    np.testing.assert_allclose(
        received(f"{on},{RECEIVER}") - received(f"snr=off,{RECEIVER}"),
        received(f"{on},weak=1,delay=5000") - received("snr=off,weak=1,delay=5000"),
        atol=ROUNDING,
    )


@pytest.mark.parametrize("shape", ["wideband", "tone", "narrowband"])
def test_samples_depend_on_neither_the_block_size_nor_where_they_start(shape):
    keys = f"{RECEIVER},sigma=9,clip=3,period=3ms,signal={shape}"
    whole, later = array(keys), array(f"{keys},start=4001")
    pieces = [later.samples(first, 777) for first in range(0, 7770, 777)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole.samples(0, 11771)[4001:])
    np.testing.assert_array_equal(later.transmitting(0, 7770), whole.transmitting(4001, 7770))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("stuck=4", "from 0 to 3"),
        ("weak=1-2", r"joined by \+"),
        ("duplicate=0", "from 1 to 3"),
        ("bandwidth=0", "from 0.004 to 1"),
        ("sigma=0", "or off"),
        ("spur=0,spur_at=-600k", "outside the band"),
        ("spur=0,spur_at=--1", "distance from the centre"),
        ("spur_at=1k", "Add a level"),
        ("signal_at=1k", "Add signal=tone"),
        ("signal=tone,users=2", "one user"),
    ],
)
def test_a_wrong_impairment_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        array(keys)
