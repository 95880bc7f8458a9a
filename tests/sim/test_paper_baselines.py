import itertools
import math

import numpy as np
import pytest
from scipy import stats

from streamsense_sim.paper import baselines, curves, model

M = model.ANTENNAS


def test_each_statistic_equals_its_plain_definition():
    n = 75
    batch = model.mix(*model.draw(np.random.default_rng(1), 3, n), 2)
    for k, x in enumerate(batch.astype(complex).mT):
        r = x @ x.conj().T / n
        signs = np.sign(np.vstack([x.real, x.imag]))
        y, pairs = signs[:M] + 1j * signs[M:], list(itertools.combinations(range(M), 2))
        whitened = r @ np.diag(1 / np.diag(r)) - np.eye(M)
        eigenvalues = np.linalg.eigvalsh(r)

        assert baselines.gram(batch, batch)[k] == pytest.approx(r, abs=1e-5)  # sums in float32
        assert baselines.lmpit(r, n) == pytest.approx(n * np.trace(whitened @ whitened).real)
        assert baselines.emr(r, n) == pytest.approx(n * M * (np.mean(eigenvalues**2) / eigenvalues.mean() ** 2 - 1))
        assert baselines.energy(r) == pytest.approx(np.mean(abs(x) ** 2))
        plain = n * sum(np.mean(a * b) ** 2 for a, b in itertools.combinations(signs, 2))
        assert baselines.one_bit_emr(batch)[k] == pytest.approx(plain)
        assert model.rao(batch)[k] == pytest.approx(n / 2 * sum(abs(np.vdot(y[i], y[j]) / n) ** 2 for i, j in pairs))


def test_each_baseline_gives_the_false_alarm_rate_asked_for():
    m, n, count, pfa = 3, 256, 6000, 0.1
    noise = model.gaussian(np.random.default_rng(2), count, n, m)
    r = baselines.gram(noise, noise)
    alarms = [
        baselines.one_bit_emr(noise) > baselines.one_bit_emr_threshold(m, pfa),
        baselines.emr(r, n) > baselines.emr_threshold(m, pfa),
        baselines.lmpit(r, n) > baselines.lmpit_threshold(m, pfa),
        baselines.energy(r) > baselines.energy_threshold(m, n, pfa),
        baselines.energy(r * 10**0.1) > baselines.energy_threshold(m, n, pfa, uncertainty=1),
    ]
    assert np.mean(alarms, axis=1) == pytest.approx(pfa, abs=4 * math.sqrt(pfa * (1 - pfa) / count))


def test_the_noise_is_circular_gaussian():
    z = model.gaussian(np.random.default_rng(3), 100_000).astype(complex)
    for part in z.real, z.imag, (z.real + z.imag) / 2**0.5, (z[1:] + z[:-1]).real[::2] / 2**0.5:
        assert stats.kstest(part * 2**0.5, "norm").pvalue > 1e-4


def test_the_snr_is_the_papers():
    count, n = 50, 400
    signal, noise = model.draw(np.random.default_rng(4), count, n)
    power = np.mean(abs(model.mix(signal, noise, 10) - noise) ** 2)
    # At worst, a snapshot's power is one exponential variable.
    assert power == pytest.approx(10 * model.USERS / M, rel=4 / math.sqrt(count * n))


def test_an_exact_law_errs_by_the_floor_on_average():
    rng, count, repeats, grid = np.random.default_rng(5), 500, 200, np.linspace(0, 1, 200)
    tails = (curves.tails(rng.random(count), grid, lambda x: 1 - x, lambda x: 0.9 - x) for _ in range(repeats))
    errors = [curves.errors(each, count, curves.PaperErrors(0, 0)) for each in tails]
    exact, shifted, floor = (np.mean([each[name] for each in errors]) for name in ("beta", "chi_square", "floor"))
    # The Cramer-von Mises statistic has mean 1/6 and variance 1/45.
    assert exact == pytest.approx(floor, abs=4 * math.sqrt(1 / 45 / repeats) / count)
    assert floor == pytest.approx(1 / 6 / count, rel=0.02)
    assert shifted > 10 * floor


def test_a_crossing_is_found_between_points_and_never_beyond_them():
    snr = np.arange(-5.0, 5)
    assert curves.crossing(snr, stats.norm.cdf(snr - 1.3), 0.5) == pytest.approx(1.3)
    assert math.isnan(curves.crossing(snr, stats.norm.cdf(snr - 9), 0.5))
    assert math.isnan(curves.crossing(snr, stats.norm.cdf(snr + 9), 0.5))
