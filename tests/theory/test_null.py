import numpy as np
import pytest
from scipy import stats

import streamsense
from streamsense.theory.null import beta_tail, chi_square_tail


@pytest.mark.parametrize("pfa", [0.9, 1e-3, 1e-12, 1e-100])
@pytest.mark.parametrize(("m", "n"), [(2, 64), (4, 1024), (64, 16), (2, 2**24), (64, 2**24)])
def test_the_threshold_is_the_quantile_of_the_beta_law_with_the_papers_moments(m, n, pfa):
    k = m * (m - 1)
    mean, variance = 1 / n, 2 * k * (n - 1) / n / (n * k) ** 2
    size = mean * (1 - mean) / variance - 1
    law = stats.beta(mean * size, (1 - mean) * size, scale=n * k)
    threshold = streamsense.threshold(m, n, pfa)
    assert law.sf(threshold) == pytest.approx(pfa, rel=1e-6)
    assert beta_tail(threshold, m, n) == pytest.approx(pfa, rel=1e-4)


def test_p_values_stay_within_bounds():
    assert np.array_equal(beta_tail(np.array([0, 12288, np.nan]), 4, 1024), [1, 1e-300, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    "arguments", [(1, 64, 0.1), (65, 64, 0.1), (4, 15, 0.1), (4, 64, 0), (4, 64, 1), (4, 64.5, 0.1)]
)
def test_a_threshold_outside_the_limits_is_refused(arguments):
    with pytest.raises(ValueError, match=r"must be|from 2 to 64"):
        streamsense.threshold(*arguments)


@pytest.mark.parametrize("m", [2, 4, 8])
def test_both_null_laws_describe_the_kernels_statistic_on_noise(m):
    n, windows = 256, 10_000
    x = np.random.default_rng(m).standard_normal((m, 2 * n * windows), np.float32).view(np.complex64)
    found = streamsense.Detector(m, n, 0.1, "white").feed(x).statistic
    grid = stats.chi2.ppf([0.1, 0.5, 0.9, 0.99], m * (m - 1))
    above = (found[:, None] > grid).mean(axis=0)
    tolerance = 4 * np.sqrt(0.25 / windows)
    assert beta_tail(grid, m, n) == pytest.approx(above, abs=tolerance)
    assert chi_square_tail(grid, m) == pytest.approx(above, abs=tolerance)


@pytest.mark.parametrize("m", [2, 8, 64])
def test_the_chi_square_law_is_as_near_the_beta_law_as_it_says(m):
    grid = stats.chi2.ppf(np.linspace(0.01, 0.99, 99), m * (m - 1))
    assert chi_square_tail(grid, m) == pytest.approx(beta_tail(grid, m, 64), abs=0.01)
