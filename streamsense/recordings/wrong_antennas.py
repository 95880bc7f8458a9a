"""Signs that interleaved samples are dealt out to the wrong number of antennas.

White noise of one power on every antenna shows none. A tone can look like any count, so it must not pass for one.
"""

import math

import numpy as np

_MAX_ANTENNAS = 32
_MIN_SNAPSHOTS = 512
_SEGMENTS = 32  # whose scatter gives a mean's standard error, whatever the noise's colour


def likelier_antennas(samples: np.ndarray, antennas: int, suspect: bool) -> int | None:
    """samples: complex, (count,), in the order of the file. If one antenna is the `suspect`, less evidence will do."""
    if not 2 <= antennas <= _MAX_ANTENNAS or len(samples) < antennas * _MIN_SNAPSHOTS:
        return None
    return _another(samples, antennas) or _fewer(_dealt(samples, antennas), suspect)


def _dealt(samples: np.ndarray, antennas: int) -> np.ndarray:
    """Shape (snapshots, antennas), less each one's mean."""
    x = samples[: len(samples) // antennas * antennas].reshape(-1, antennas)
    return x - x.mean(axis=0)


def _fewer(x: np.ndarray, suspect: bool) -> int | None:
    """A count that divides ours, if the streams are neighbouring samples of that many antennas.

    Each then follows the one before as closely across a snapshot's edge as inside it, and the next but one less so.
    """
    antennas, x = x.shape[1], x / x.std(axis=0)
    for count in (count for count in range(1, antennas) if antennas % count == 0):
        (near, error), (far, far_error) = _correlation(x, count), _correlation(x, 2 * count)
        near, error, far = (each.reshape(-1, count) for each in (near, np.maximum(error, far_error), far))
        alike = np.abs(near - near.mean(axis=0)) < 3.5 * error
        beyond = 0 if suspect and count == 1 else np.abs(far).max(axis=0)
        falls = np.abs(near).min(axis=0) - beyond > 4 * error.max(axis=0) + 0.01
        if alike.all() and falls.mean() >= 0.5:
            return count
    return None


def _correlation(x: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Of each stream with what comes `lag` samples later in the file, and its standard error."""
    products = x * np.roll(x.conj(), -lag)
    means = products[: len(x) // _SEGMENTS * _SEGMENTS].reshape(_SEGMENTS, -1, x.shape[1]).mean(axis=1)
    return means.mean(axis=0), means.std(axis=0) / math.sqrt(_SEGMENTS - 1)


def _another(samples: np.ndarray, antennas: int) -> int | None:
    """A count that does not divide ours, if the antennas' covariance goes round with the period that it would give.

    So does that of a transmitter with a whole number of samples a symbol, but only along one direction, unless it
    is clipped. The second singular value is what counts, against its like at frequencies near by.
    """
    parts = samples.view(np.float64)
    if ((parts == parts.max()) | (parts == parts.min())).mean() > 0.002:
        return None
    count = _best_fold(_dealt(samples, antennas))
    period = math.lcm(count, antennas) // antennas
    if period == 1 or len(samples) < 32 * period * antennas:
        return None
    x = _dealt(samples, period * antennas).reshape(-1, antennas)
    x = x / np.maximum(x.std(axis=0), 1e-300)
    spectrum = np.square(np.abs(np.fft.fft(x, axis=0)))
    if spectrum.max() > 0.1 * len(x) ** 2:  # a tone with a tenth of an antenna's power
        return None

    def cycle(frequency: float) -> float:
        turned = x * np.exp(2j * np.pi * frequency * np.arange(len(x)))[:, None]
        return np.linalg.svd(turned.T @ x.conj() / len(x), compute_uv=False)[1]

    chance = max(cycle(1 / period + bins / len(x)) for bins in (-7, -5, -3, 2, 4, 6))
    return count if cycle(1 / period) > max(0.05, 3 * chance) else None


def _best_fold(x: np.ndarray) -> int:
    """The period, in samples, with which power and the product of neighbours repeat most."""
    flat = x.ravel()
    features = np.stack([flat * flat.conj(), flat * np.roll(flat, 1).conj()])
    features = np.stack([_dealt(each, x.shape[1]).ravel() for each in features])  # less what our count explains
    features /= features.std(axis=1, keepdims=True)

    def score(count: int) -> float:
        rows = x.size // count
        sums = np.ones(rows) @ features[:, : rows * count].reshape(2, rows, count)
        return np.square(np.abs(sums)).sum() / rows * (1 - count / 500) - 8 * count  # or a multiple would do as well

    return max(range(1, _MAX_ANTENNAS + 1), key=score)
