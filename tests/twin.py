"""The plain twin of the kernels: the statistics from their definitions, one window at a time."""

import math

import numpy as np
from scipy import stats


def signs(samples):
    """Complex signs, (antennas, snapshots), of samples shaped (snapshots, antennas, 2) in any type."""
    middle = 2 ** (8 * samples.itemsize - 1) if samples.dtype.kind == "u" else 0
    s = np.where(samples < middle, -1.0, 1.0)
    return (s[..., 0] + 1j * s[..., 1]).T


def windows(y, window, hop):
    return [y[:, start : start + window] for start in range(0, y.shape[1] - window + 1, hop)]


def white(y):
    products = np.triu(y @ y.conj().T, 1)
    return (products.real**2 + products.imag**2).sum() / (2 * y.shape[1])


def unit(z):
    return z / np.linalg.norm(z, axis=1, keepdims=True)


def centred(y):
    return unit(y - y.mean(axis=1, keepdims=True))


def block_powers(z, pattern):
    """Each antenna's power along a pattern of signs that repeats, over the whole blocks of 128."""
    pieces = z[:, : z.shape[1] // 128 * 128].reshape(len(z), -1, len(pattern))
    return (np.abs(pieces @ pattern) ** 2).sum(axis=1) / 128


def drops_wander(y, dropped_before=False):
    """Whether the window is tested without the means of its blocks."""
    m, n = y.shape
    blocks = n // 128
    if blocks < 16:
        return False
    z = centred(y)
    sums = z[:, : blocks * 128].reshape(m, blocks, 128).sum(axis=2)
    slow = sums @ sums.conj().T / 128
    share = slow.diagonal().real
    flat = block_powers(z, np.repeat([1, -1], 32))
    if share.max() > 0.5 or flat.min() < 1e-20:
        return False
    a, b = np.tril_indices(m, -1)
    shared = np.abs(slow[a, b])
    limit = np.minimum(9 / math.log(blocks) * (np.sqrt(share[a] * share[b]) - shared), 0.08)
    if (shared >= limit).any() or np.mean(shared / limit) >= (1 + 4 / m) / 3:
        return False
    over_flat = slow / np.sqrt(np.outer(flat, flat))
    lesser = [np.linalg.eigvalsh(over_flat[np.ix_(pair, pair)])[0] for pair in zip(a, b, strict=True)]
    return bool(np.mean(lesser) > 1 + (1.5 if dropped_before else 3.5) * math.sqrt(2 / m / blocks))


def mean_product(auto):
    """c(l), from a(l) shaped (antennas, lags)."""
    a, b = np.tril_indices(len(auto), -1)
    return (auto[a] * auto[b].conj()).real.mean(axis=0)


def far_part(y, auto, share, kappa, strength):
    """What lies beyond the lags in `auto`, given the slow share that was dropped, the mean kappa and mean |rho|^2."""
    m, n = y.shape
    k = m * (m - 1)
    later = auto[:, auto.shape[1] // 2 :]
    later_half = 2 * mean_product(later).sum()
    edges = 0.0
    if m > 16 and kappa > 1.05:
        edges = min(max(later_half, 0) + kappa * (kappa - 1) / n, 0.04 * kappa)
    plateau = later_half / 32
    shared = strength > plateau / 2
    sure = k * (n - 1) * strength / kappa > k + 8 * math.sqrt(2 * k) + 32
    stands_out = later_half > 0.03 * kappa and plateau >= 6 * kappa**1.5 / math.sqrt(16 * k) / n
    if n < 1024 or not stands_out or strength > 1 / 9 or (shared and sure):
        return edges

    times = np.arange(128, n // 64 * 64)
    power = np.abs(y.mean(axis=1)) ** 2
    whole = (n - 16) // 64 * 64
    in_words = (y[:, 16 : 16 + whole] * y[:, :whole].conj()).reshape(m, -1, 64).mean(axis=2)
    if shared and mean_product((in_words - power[:, None]) / (2 - power[:, None])).max() > max(0.25, 8 * plateau):
        return edges  # a pulse

    def at(lag):
        covariance = (y[:, times] * y[:, times - lag].conj()).mean(axis=1) - power
        return (covariance / (2 - power) * (1 - lag / n) - share * (1 - lag / 128)) / (1 - share)

    near, far = (mean_product(np.array([*map(at, lags)]).T).mean() for lags in (range(33, 64, 2), range(66, 128, 4)))
    if far > 0.4 * plateau:
        return edges
    hump = (1.2 + min(later.real.mean() ** 2 / plateau, 1) * 512 / n) * 2 * (32 * near + 64 * far)
    return max(edges, min(hump, 0.2 * kappa) if shared else hump)


def measured(y, pfa, standing=0.0, dropped_before=False, cures=True):
    """Verdict, statistic and threshold, for a window whose antennas are all healthy.

    Without `cures`, neither the wander nor the far lags are looked at.
    """
    m, n = y.shape
    z = centred(y)
    lags = min(32, math.isqrt(n))
    auto = np.array([[np.vdot(row[:-lag], row[lag:]) for lag in range(1, lags + 1)] for row in z])
    below = np.tril_indices(m, -1)
    dropped = cures and drops_wander(y, dropped_before)
    share = np.zeros(m)
    if dropped:
        share = block_powers(z, np.ones(128))
        slope = (block_powers(z, np.repeat([1, -1], 64)) / block_powers(z, np.repeat([1, -1], 32)) - 1).clip(0)
        auto = (auto - np.outer(share, 1 - np.arange(1, lags + 1) / 128)) / (1 - share[:, None])
        blocks = z[:, : n // 128 * 128].reshape(m, -1, 128)
        steady = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(m, -1)
        z = unit(np.hstack([steady, z[:, n // 128 * 128 :]]))

    squares = np.abs(z @ z.conj().T - standing)[below] ** 2
    kappa = (1 + 2 * (auto @ auto.conj().T).real[below]).clip(1)
    factor = 1 + far_part(y, auto, share, kappa.mean(), squares.mean()) / kappa.mean() if cures else 1
    if dropped:
        kappa = np.minimum((128 * factor * kappa + 2 * np.outer(slope, slope)[below]) / 127, 1 + lags)
    else:
        kappa = np.maximum(np.minimum(factor * kappa, 1 + lags), kappa)
    statistic = 2 * ((n / kappa - 1) * squares).sum()
    effective, k, decades = n / kappa.mean(), m * (m - 1), -math.log10(pfa)
    a, tail = k / 2 - 1 / effective, pfa * math.exp(-2.5 * max(0, decades**2 - decades) / effective)
    threshold = stats.beta(a, (effective - 1) * a, scale=effective * k).isf(tail)
    doubtful = max(threshold, 3 * statistic) > k * (effective - 1) / 3 or (n < 128 and y.var(axis=1).min() < 1.6)
    if statistic <= threshold and doubtful:
        return "unknown", np.nan, threshold
    return "occupied" if statistic > threshold else "idle", statistic, threshold


def noise(rng, antennas, snapshots):
    return rng.standard_normal((antennas, 2 * snapshots), np.float32).view(np.complex64)


def assert_binomial(hits, trials, probability, low=1.0, high=1.0):
    """Within `low` to `high` times the probability, and four sigmas more: that fails one seed in 15,000."""
    least, most = trials * probability * low, trials * probability * high
    assert least - 4 * least**0.5 <= hits <= most + 4 * most**0.5, f"{hits / trials / probability:.2f} times"
