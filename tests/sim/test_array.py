import math

import numpy as np
import pytest

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense_sim.source import open_source, simulate

N = 100_000
# A mean of N products of Gaussians has a sigma of at most 1 / sqrt(N) of their power. Five sigmas cover many means.
TOLERANCE = 5 / math.sqrt(N)


def array(keys):
    return simulate(f"sim:{keys}", Settings())[0]


def received(simulated):
    return simulated.samples(0, N).astype(float).view(complex)[..., 0].T


@pytest.mark.parametrize("users", [1, 3])
def test_the_covariance_is_that_of_the_paper(users):
    simulated = array(f"users={users},duty=1,snr=3,spread=10")
    x, h = received(simulated), simulated.channel
    expected = h @ h.conj().T + np.diag(simulated.noise_powers)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()).real)
    assert (abs(x @ x.conj().T / N - expected) < TOLERANCE * scale).all()
    assert (abs(x @ x.T / N) < math.sqrt(2) * TOLERANCE * scale).all()  # circular


@pytest.mark.parametrize("keys", ["seed=1", "seed=2,users=5,antennas=2,spread=20"])
def test_the_snr_is_total_signal_power_over_total_noise_power(keys):
    noise = received(array(f"{keys},snr=off"))
    signal = received(array(f"{keys},snr=-7dB,duty=1")) - noise
    assert signal.var() / noise.var() == pytest.approx(10**-0.7, rel=math.sqrt(2) * TOLERANCE)


def test_noise_powers_span_the_spread():
    powers = received(array("snr=off,spread=20")).var(axis=1)
    assert powers.max() / powers.min() == pytest.approx(100, rel=math.sqrt(2) * TOLERANCE)


def test_noise_is_white_even_from_chunk_to_chunk():
    x = received(array("snr=off,spread=0"))[0]
    correlation = abs(np.fft.ifft(abs(np.fft.fft(x)) ** 2)) / N
    assert correlation[1:].max() < TOLERANCE


def test_the_ground_truth_is_exactly_where_the_signal_is():
    simulated = array("duty=0.25,period=10ms,snr=20")
    heard = (received(simulated) != received(array("snr=off"))).any(axis=0)
    np.testing.assert_array_equal(heard, np.tile([True] * 2500 + [False] * 7500, 10))
    np.testing.assert_array_equal(simulated.transmitting(777, N - 777), heard[777:])


@pytest.mark.parametrize(("keys", "share"), [("duty=1", 1), ("duty=0", 0), ("snr=off", 0), ("", 0.5)])
def test_the_duty_is_the_share_of_time_on(keys, share):
    assert array(f"rate=1k,{keys}").transmitting(0, 4000).mean() == share


def test_seeds_give_different_samples():
    assert not (array("seed=1").samples(0, 9) == array("seed=2").samples(0, 9)).any()


def test_the_comparators_give_the_signs_of_the_same_samples():
    signs = array("onebit,comparator_offset=0.2").samples(5, 9000)
    assert signs.dtype == np.int8
    np.testing.assert_array_equal(signs, np.where(array("comparator_offset=0.2").samples(5, 9000) < 0, -1, 1))


def test_each_comparator_is_off_by_its_own_noise_sigma():
    means = array("onebit,snr=off,spread=20,comparator_offset=0.3").samples(0, N).mean(axis=0)
    np.testing.assert_allclose(abs(means), math.erf(0.3 / math.sqrt(2)), atol=TOLERANCE)


def test_keys_read_as_people_type_them():
    source = open_source("sim: Antennas = 8.0, RATE=2.4M, comparator-offset=0, onebit=Yes,", Settings())
    assert (source.antennas, source.tuning, source.dtype) == (8, Tuning(2.4e6, 433.92e6), np.int8)
    assert open_source("sim", Settings(antennas=6)).antennas == 6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("antenas=4", "Did you mean 'antennas'"),
        ("snr=loud", "or off"),
        ("snr", "snr cannot be"),
        ("duty=2", "from 0 to 1"),
        ("period=1ns", "period cannot be"),
        ("seed=1,seed=2", "twice"),
        ("antennas=8", "--antennas is 4"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        open_source(f"sim:{keys}", Settings(antennas=4))
