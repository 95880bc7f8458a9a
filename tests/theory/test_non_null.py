import json
import math

import numpy as np
import pytest
from scipy import stats

import streamsense
from streamsense.theory import detection, non_null


def steered(m, users, snr):
    """Users at fixed angles, each with a channel of unit norm: the paper's scale of SNR."""
    angles = np.radians([20, -35, 50, -10, 5][:users])
    channel = np.exp(1j * np.pi * np.arange(m)[:, None] * np.sin(angles)) / math.sqrt(m)
    return 10 ** (snr / 10) * channel @ channel.conj().T + np.eye(m)


def simulated(covariance, n, windows):
    m = len(covariance)
    white = np.random.default_rng(3).standard_normal((m, 2 * n * windows)).view(complex)
    return streamsense.Detector(m, n, 0.1, "white").feed(np.linalg.cholesky(covariance) @ white).statistic


@pytest.mark.parametrize(("m", "users", "snr"), [(2, 1, 15), (4, 1, 5), (4, 2, 15), (8, 5, 5)])
def test_the_exact_moments_and_their_beta_law_describe_the_kernels_statistic(m, users, snr):
    covariance, n, windows = steered(m, users, snr) + np.diag(np.arange(m) / m), 64, 10_000
    found, (mean, variance) = simulated(covariance, n, windows), non_null.moments(covariance, n)
    assert abs(found.mean() - mean) < 4 * found.std() / math.sqrt(windows)
    assert abs(found.var() - variance) < 4 * np.std((found - mean) ** 2) / math.sqrt(windows)
    grid = mean + math.sqrt(variance) * np.array([-2, -1, 0, 1, 2])
    tolerance = (0.03 if m == 2 else 0.01) + 4 * math.sqrt(0.25 / windows)
    assert non_null.beta_tail(grid, covariance, n) == pytest.approx((found[:, None] > grid).mean(axis=0), abs=tolerance)


@pytest.mark.parametrize(("snr", "holds"), [(-5, True), (15, False)])
def test_the_low_snr_law_holds_only_at_low_snr(snr, holds):
    covariance, windows = steered(4, 1, snr), 10_000
    grid = np.quantile(simulated(covariance, 128, windows), [0.1, 0.5, 0.9])
    gap = np.abs(non_null.low_snr_tail(grid, covariance, 128) - [0.9, 0.5, 0.1]).max()
    assert (gap < 4 * math.sqrt(0.25 / windows)) == holds


def test_without_a_signal_the_moments_are_the_null_laws():
    n = np.array([16, 1024])
    mean, variance = non_null.moments(np.diag([1, 2, 3]), n)
    assert mean == pytest.approx([6, 6])
    assert variance == pytest.approx(12 * (n - 1) / n)


def test_one_bit_costs_two_decibels_or_as_many_more_samples_as_it_says():
    n, weak = 10**9, 1e-4
    unquantised = 2 * n * weak**2  # the non-centrality of n |r|^2, summed over both orders of the pair

    def centrality(rho, window):
        return non_null.moments([[1, rho], [rho, 1]], window)[0] - 2

    assert centrality(weak * np.pi / 2, n) == pytest.approx(unquantised)
    assert centrality(weak, n * non_null.ONE_BIT_SAMPLES) == pytest.approx(unquantised)


def test_the_exact_moments_refuse_an_array_that_would_exhaust_memory():
    with pytest.raises(streamsense.InputError, match="up to 24"):
        non_null.moments(np.eye(64), 1024)


@pytest.mark.parametrize("snr", [-20, -5, 5])
@pytest.mark.parametrize(("m", "users"), [(2, 1), (4, 1), (8, 5), (12, 1)])
def test_the_closed_form_variance_is_near_the_exact_one(m, users, snr):
    covariance, n = steered(m, users, snr), 256
    signal = detection.signal_of(covariance[None], exact_if_cheap=False)
    variance = (n - 1) / n * (signal.fixed_variance[0] + (n - 1) * signal.growing_variance[0])
    # 15% of the variance moves a probability by at most 0.018, which is within what `plan` promises.
    assert variance == pytest.approx(non_null.moments(covariance, n)[1], rel=0.15)


@pytest.mark.parametrize("centrality", [0.5, 40, 5000, 10**5])
def test_the_fitted_law_recovers_a_scaled_non_central_chi_square(centrality):
    law = stats.ncx2(12, centrality, scale=0.7)
    tail = np.array([0.01, 0.5, 0.99])
    fitted = detection.fitted_tail(law.isf(tail), np.full(3, law.mean()), np.full(3, law.var()), 12)
    assert fitted == pytest.approx(tail, abs=0.002)


def test_the_laws_give_the_reference_figures(shared):
    reference = json.loads((shared / "maths" / "reference.json").read_text())
    for row in reference["h1_moments"]["rows"]:
        found = non_null.moments(steered(row["m"], row["p"], row["snr_db"]), row["n"])
        assert found == pytest.approx((row["mean"], row["variance"]), rel=1e-7)
    table = reference["pd_m4"]
    for k, snr in enumerate(table["snr_db"]):
        arguments = table["threshold"], steered(4, 1, snr), 1024
        assert non_null.beta_tail(*arguments) == pytest.approx(table["pd_beta"][k], abs=1e-5)
        assert non_null.low_snr_tail(*arguments) == pytest.approx(table["pd_ncx2"][k], abs=1e-5)
        answer = streamsense.plan(antennas=4, window=1024, pfa=0.01, snr=snr - 10 * math.log10(4), noise="white")
        assert answer.pd == pytest.approx(table["pd_random_h"][k], abs=0.01)
