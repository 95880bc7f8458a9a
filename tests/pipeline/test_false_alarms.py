"""A quick cut of benchmarks/false_alarms.py and benchmarks/sensitivity.py, on fresh noise from the simulator."""

import functools
import math

import numpy as np
import pytest

import streamsense
from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense_sim.source import simulate
from twin import assert_binomial

STRONG = [
    "signal=wideband",
    "signal=wideband,clip=2,sigma=20",
    "signal=narrowband,signal_width=0.1,signal_at=200k",
    "signal=tone,clip=2,sigma=20",
    *(f"signal=tone,signal_at={hertz}" for hertz in ("2k", "-123.4k", "250k", "500k")),
]


@functools.lru_cache(maxsize=1)
def received(keys, snapshots):
    samples = simulate(f"sim:spread=0,fading=equal,{keys}", Settings())[0].samples(0, snapshots)
    return samples.astype(np.float32).view(np.complex64)[..., 0].T


def decide(x, **options):
    return streamsense.Detector(len(x), **options).feed(x)


@pytest.mark.parametrize(
    "keys", ["bandwidth=0.5", "bandwidth=0.25", "offset=0.3", "sigma=1.5", "bandwidth=0.5,offset=0.3,sigma=1.5"]
)
def test_the_false_alarm_rate_holds_on_noise_that_breaks_the_papers_test(keys):
    window, pfa = 256, 0.01
    x = received(f"snr=off,antennas=8,{keys}", window * 2500)
    # Antennas are independent, so each half is an array, and so is each half with two antennas a window late.
    arrays = [x[:4], x[4:], *(np.vstack([x[a : a + 2, window:], x[a + 4 : a + 6, :-window]]) for a in (0, 2))]
    measured = [decide(array, window=window, pfa=pfa) for array in arrays]

    assert all((decisions.idle | decisions.occupied).all() for decisions in measured)
    assert_binomial(sum(d.occupied.sum() for d in measured), sum(map(len, measured)), pfa, low=0.6, high=1.5)
    assert decide(x[:4], window=window, pfa=pfa, noise="white").occupied.mean() > 5 * pfa


def test_measuring_the_noise_costs_under_a_fifth_of_a_decibel():
    trials = 1000
    white = decide(received("duty=1,snr=-10.2", 1024 * trials), noise="white").occupied
    measured = decide(received("duty=1,snr=-10", 1024 * trials)).occupied

    assert abs(white.mean() - 0.9) < 4 * math.sqrt(0.9 * 0.1 / trials)
    # The noise is the same in both, so only the windows that differ count: a sign test, at three sigmas.
    gained, lost = (measured & ~white).sum(), (white & ~measured).sum()
    assert gained - lost > 3 * math.sqrt(gained + lost)


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("snr", [10, 40])
@pytest.mark.parametrize("keys", [*(f"duty=1,{keys}" for keys in STRONG), "duty=0.25,period=1024samples"])
def test_a_strong_signal_is_occupied_at_the_defaults(keys, snr, antennas):
    decisions = decide(received(f"antennas={antennas},snr={snr},{keys}", 1024 * 20))
    assert decisions.occupied.sum() == 20


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("keys", [*STRONG, "signal=tone,signal_at=0", "signal=tone,signal_at=500"])
def test_a_strong_signal_is_not_idle_even_where_the_test_cannot_fire(keys, antennas):
    x, decided = received(f"antennas={antennas},duty=1,snr=30,{keys}", 2**14), 0
    for window in (64, 256, 1024):
        for pfa in (1e-3, 1e-6, 1e-9):
            try:
                decisions = decide(x, window=window, pfa=pfa)
            except InputError:
                continue
            assert not decisions.idle.any(), (window, pfa)
            decided += len(decisions)
    assert decided
