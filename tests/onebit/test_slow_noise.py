"""The cures for 1/f noise, narrow humps and many antennas: against the plain twin, and what they must leave alone."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest

import streamsense
import twin
from streamsense.blocks import Block, Tuning
from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.calibration import Correction
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings
from streamsense_sim.source import simulate

CARRIER = "signal=tone,duty=1,fading=equal"


@functools.lru_cache(maxsize=2)
def received(keys, snapshots):
    return simulate(f"sim:{keys}", Settings())[0].samples(0, snapshots)


def decide(samples, exact=True, size=10**9, correction=None, **options):
    """Give the codes and the statistics. If `exact`, every window has its own kappa."""
    antennas = samples.shape[1]
    settings = Settings.parse({"guards": "none"} | options)
    setup = replace(resolve(settings, antennas, Tuning()), study_colour=exact, correction=correction or Correction())
    pipeline = Pipeline(settings, antennas, Tuning(), setup)
    batches = []
    for at in range(0, len(samples), size):
        batches += pipeline.feed(Block(samples[at : at + size], at))
    return np.concatenate([each.code for each in batches]), np.concatenate([each.statistic for each in batches])


def uncured(samples, window):
    return [twin.measured(y, 1e-3, cures=False)[1] for y in twin.windows(twin.signs(samples), window, window)]


@pytest.mark.parametrize(
    ("keys", "window"),
    [
        ("antennas=2,flicker=5k", 4096),
        ("antennas=5,flicker=10k,offset=0.1", 2500),
        ("antennas=3,flicker=5k,hump=10,hump_at=-310k", 9001),
        ("antennas=2,hump=10", 1024),
        ("antennas=3,hump=10", 1024),
        ("antennas=3,hump=15,offset=0.2", 2048),
        ("antennas=6,hump=12,hump_at=123k", 1100),
        ("antennas=17,bandwidth=0.25", 200),
    ],
)
def test_the_cured_statistic_is_exact(keys, window):
    samples = received(f"snr=off,{keys}", 10 * window)
    antennas = samples.shape[1]
    standing = 0.005 * twin.noise(np.random.default_rng(0), antennas, antennas).astype(complex)
    _, found = decide(samples, window=window, correction=Correction(standing=standing[None], lengths=(10**18,)))
    expected = []
    dropped = False
    for y in twin.windows(twin.signs(samples), window, window):
        expected.append(twin.measured(y, 1e-3, standing, dropped)[1])
        dropped = twin.drops_wander(y, dropped)
    assert found == pytest.approx(expected, rel=1e-9)
    assert np.mean(~np.isclose(decide(samples, window=window)[1], uncured(samples, window))) > 0.5


@pytest.mark.parametrize(
    "keys",
    [
        "snr=off",
        "snr=off,bandwidth=0.25,offset=0.3",
        "snr=off,own_spurs=-5",
        "duty=1,snr=-8,signal=tone",
        "duty=1,snr=-10,signal=tone,signal_at=300",
        "duty=1,snr=0,signal=tone,signal_at=300,heard_by=1+2",
        "duty=1,snr=0,signal=narrowband,signal_width=0.01,signal_at=0",
        "duty=1,snr=20,signal=narrowband,signal_width=0.004",
    ],
)
@pytest.mark.parametrize("window", [1024, 8192])
def test_ordinary_noise_and_signals_keep_their_statistic(keys, window):
    samples = received(keys, 2**15)
    assert decide(samples, window=window)[1] == pytest.approx(uncured(samples, window), rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("snr", [10, 40])
def test_a_radars_pulse_is_not_taken_for_a_hump(snr):
    samples = received(f"antennas=2,spread=0,fading=equal,rate=20M,radar=3,snr={snr}", 2**17)
    assert decide(samples, window=1024)[1] == pytest.approx(uncured(samples, 1024), rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("hertz", [40, 700, 3000])
@pytest.mark.parametrize(("antennas", "snr"), [(2, -6), (2, 20), (8, -10)])
def test_a_carrier_near_the_centre_is_found_in_one_over_f_noise(antennas, snr, hertz):
    samples = received(f"antennas={antennas},flicker=5k,{CARRIER},snr={snr},signal_at={hertz}", 2**17)
    assert (decide(samples, window=2**15)[0] == OCCUPIED).all()


@pytest.mark.parametrize("options", [{"window": 4096}, {"window": 4096, "hop": 700}, {"window": 8192, "hop": 50}])
def test_neither_blocks_nor_the_gate_change_a_verdict(options):
    samples = received("antennas=3,flicker=5k,hump=10,hump_at=90k,snr=-14,period=30ms", 2**17)
    whole = decide(samples, exact=False, pfa=0.01, **options)
    np.testing.assert_equal(decide(samples, exact=False, size=777, pfa=0.01, **options), whole)
    assert whole[0].tolist() == decide(samples, pfa=0.01, **options)[0].tolist()
    assert set(whole[0].tolist()) == {IDLE, OCCUPIED}


def test_an_antenna_that_is_left_out_has_no_part_in_the_cures():
    samples = received("snr=off,antennas=3,flicker=5k,hump=10,hump_at=90k", 2048 * 20)
    lead_in = np.tile(samples, (50, 1, 1))  # as long as the patience
    broken = np.concatenate([lead_in, samples])
    broken[:, 1] = 0
    found = decide(broken, window=2048)[1][-20:]
    alone = decide(samples[:, [0, 2]], window=2048)[1]
    assert found == pytest.approx(alone, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "antennas", "window", "hop"),
    [
        ("flicker=5k", 2, 2**15, 2**15),
        ("flicker=5k", 4, 2**14, 2**11),
        ("hump=10", 8, 1024, 1024),
        ("bandwidth=0.25", 32, 256, 256),
    ],
)
def test_the_statistic_has_the_mean_that_the_threshold_and_the_state_assume(keys, antennas, window, hop):
    """Uncured, the means are about 1.9, 1.5, 1.12 and 1.02 times too high."""
    rows = received(f"snr=off,spread=0,antennas=32,{keys}", 2**17)
    rng = np.random.default_rng(0)
    arrays = 2**7 // antennas
    ratios = []
    for _ in range(arrays):
        chosen = [
            np.roll(rows[:, row], rng.integers(len(rows)) // window * window, 0)
            for row in rng.permutation(32)[:antennas]
        ]
        ratios.append(decide(np.stack(chosen, axis=1), window=window, hop=hop)[1].mean())
    freedom = antennas * (antennas - 1)
    sigma = math.sqrt(2 / freedom / (arrays * len(rows) / window))
    assert np.mean(ratios) / freedom == pytest.approx(1, abs=4 * sigma + 0.1 * math.sqrt(2 / freedom))


def test_one_over_f_noise_leaves_the_state_idle():
    source = "sim:snr=off,antennas=2,flicker=5k"
    with streamsense.Sensor(source, window=2**14, duration="4s") as sensor:
        states = [state.verdict for step in sensor for state in step.states]
    assert "occupied" not in states
    assert "idle" in states
