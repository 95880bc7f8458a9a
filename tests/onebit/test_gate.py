"""The gate against the kernel that measures kappa in every window, which test_kernels.py holds to the plain twin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import signal

import twin
from streamsense.blocks import Block, Tuning
from streamsense.onebit.codes import IDLE, INCONCLUSIVE, OCCUPIED
from streamsense.onebit.gate import REFRESH
from streamsense.pipeline.calibration import Correction
from streamsense.pipeline.judging.rao import PATIENCE
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings


class Found(NamedTuple):
    code: np.ndarray
    statistic: np.ndarray
    effective: np.ndarray
    p_value: np.ndarray
    antennas: np.ndarray


def decide(x, exact=False, size=10**9, correction=None, first=0, **options):
    """Decide complex samples, (antennas, snapshots), in blocks of `size`."""
    samples = np.ascontiguousarray(x.T, np.complex64)[..., None].view(np.float32)
    settings = Settings.parse({"guards": "none"} | options)
    setup = replace(resolve(settings, len(x), Tuning()), study_colour=exact, correction=correction or Correction())
    pipeline = Pipeline(settings, len(x), Tuning(), setup)
    batches = []
    for at in range(0, len(samples), size):
        batches += pipeline.feed(Block(samples[at : at + size], first + at))
    return Found(*(np.concatenate([getattr(batch, name) for batch in batches]) for name in Found._fields))


def kept_share(gated, exact):
    """The share of windows that kept an earlier kappa. On white noise a few more keep one that happens to be theirs."""
    return np.mean(gated.effective != exact.effective)


def narrow(x, pole):
    return signal.lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], x)


def episode(rng, antennas, window):
    """A few windows of one kind of air. Most kinds are there to give a low plain T with a high kappa."""
    snapshots = int(window * rng.uniform(1, 9))
    x = twin.noise(rng, antennas, snapshots)
    time = np.arange(snapshots)
    # Tones a few bins apart are all but orthogonal, and have the same autocorrelation.
    apart = rng.uniform(-0.5, 0.5) + rng.permutation(antennas)[:, None] * rng.uniform(0.7, 2) / window
    tones = np.exp(2j * np.pi * apart * time)
    some = rng.random((antennas, 1)) < 0.7
    match rng.integers(9):
        case 0:
            return x + 10 ** rng.uniform(-1.2, 1) * twin.noise(rng, 1, snapshots)
        case 1:
            return x + 10 ** rng.uniform(-1.2, 1) * tones[0]
        case 2:
            return x + 10 ** rng.uniform(0, 2) * tones
        case 3:  # lag 1 shows nothing of these
            return x + 30 * tones * np.where(time % 2, 1j, 1)
        case 4:
            return narrow(x, rng.uniform(0.3, 0.99) * np.exp(2j * np.pi * rng.random()))
        case 5:
            return x + np.roll(x, 12, axis=1)
        case 6:
            return x + np.where(some, 30 * tones, 0.3 * twin.noise(rng, 1, snapshots))
        case 7:
            return x + rng.uniform(0, 0.8) * twin.noise(rng, antennas, 1)
    return x


def changing_air(rng, antennas, window, episodes):
    parts = []
    for _ in range(episodes):
        parts += [twin.noise(rng, antennas, window * rng.integers(2, 6)), episode(rng, antennas, window)]
    return np.concatenate(parts, axis=1)


def test_verdicts_are_exactly_those_of_every_windows_own_kappa():
    codes = []
    kept = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        antennas = int(rng.choice([2, 2, 3, 4, 5, 8]))
        window = int(rng.choice([100, 256, 700, 1024, 1024, 2000]))
        hop = int(window * rng.choice([1, 1, 1, 0.15, 0.4, 0.7, 1.3]))
        options = {"window": window, "hop": hop, "pfa": rng.choice([0.05, 1e-3, 1e-3, 1e-5])}
        if seed % 4 == 0:
            standing = 0.02 * twin.noise(rng, antennas, antennas)[None]
            options["correction"] = Correction(standing=standing, lengths=(20 * window,))
        x = changing_air(rng, antennas, window, 12)
        gated = decide(x, **options)
        exact = decide(x, exact=True, **options)
        assert gated.code.tolist() == exact.code.tolist(), seed
        assert np.array_equal(gated.p_value < options["pfa"], gated.code == OCCUPIED)
        codes += exact.code.tolist()
        kept.append(kept_share(gated, exact))
    assert min(codes.count(code) for code in (IDLE, OCCUPIED, INCONCLUSIVE)) > 100
    assert np.mean(kept) > 0.2


@pytest.mark.parametrize("options", [{}, {"hop": 300}, {"window": 3000}, {"channels": 4}], ids=str)
def test_results_are_exactly_the_same_for_any_blocks(options):
    x = changing_air(np.random.default_rng(1), 3, 4096, 8)
    whole = decide(x, **options)
    np.testing.assert_equal(decide(x, size=777, **options), whole)
    exact = decide(x, exact=True, **options)
    assert whole.code.tolist() == exact.code.tolist()
    assert kept_share(whole, exact) > 0.2


def test_the_gate_goes_on_without_an_antenna_that_is_left_out():
    x = twin.noise(np.random.default_rng(2), 5, 512 * (PATIENCE + 300))
    x[1, 512 * 20 :] = 1
    gated = decide(x, window=512)
    exact = decide(x, exact=True, window=512)
    np.testing.assert_equal(decide(x, size=5000, window=512), gated)
    assert gated.code.tolist() == exact.code.tolist()
    without = exact.antennas == 4
    assert np.mean(gated.effective[without] != exact.effective[without]) > 0.7


def test_kappa_is_refreshed_by_sample_number():
    x = narrow(twin.noise(np.random.default_rng(3), 4, 1024 * 200), 0.2)
    own = decide(x, first=1024 * 5).effective == decide(x, exact=True).effective
    assert own[REFRESH - 5 :: REFRESH].all()
    assert own.mean() < 0.15


@pytest.mark.parametrize(("pole", "bound"), [(0.0, 0.02), (0.5, 0.08)])
def test_on_steady_noise_the_statistic_is_within_the_documented_bound(pole, bound):
    x = narrow(twin.noise(np.random.default_rng(4), 4, 1024 * 1000), pole)
    ratio = decide(x).statistic / decide(x, exact=True).statistic
    assert np.quantile(abs(ratio - 1), 0.99) < bound
    assert abs(ratio.mean() - 1) < bound / 5  # about 30 kappas are held, and the bound is three of their sigmas or more


def test_noise_that_turns_narrow_has_its_own_kappa_at_once():
    x = twin.noise(np.random.default_rng(5), 2, 1024 * 400)
    turned = np.arange(400) % 10 == 7
    x = np.where(turned.repeat(1024), narrow(x, 0.7), x)
    assert np.array_equal(decide(x).effective[turned], decide(x, exact=True).effective[turned])


def test_windows_that_mostly_overlap_keep_their_own_kappa():
    x = twin.noise(np.random.default_rng(6), 4, 20000)
    np.testing.assert_equal(decide(x, hop=100), decide(x, exact=True, hop=100))
