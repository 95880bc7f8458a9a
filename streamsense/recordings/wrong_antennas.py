"""Looks for signs that interleaved samples are dealt out to the wrong number of antennas.

White noise of one power on every antenna shows none. A tone can look like any count, so it must not pass for one.
Here a stream is what one of the supposed antennas is dealt.
"""

import math

import numpy as np

_MAX_ANTENNAS = 32
_MIN_SNAPSHOTS = 512

# For a count that divides ours.
_SEGMENTS = 32  # whose scatter gives a mean's standard error, whatever the noise's colour
_ALIKE_ERRORS = 3.5  # correlations within this many standard errors of their mean are alike
_FALL_ERRORS = 4  # a correlation has fallen if it drops by this many standard errors, and by _MIN_FALL more
_MIN_FALL = 0.01
_MIN_FALLING_SHARE = 0.5  # of the antennas

# For a count that does not divide ours.
_MAX_CLIPPED_SHARE = 0.002  # of all I and Q values
_MAX_TONE_SHARE = 0.1  # of an antenna's power
_MIN_PERIODS = 32
_NEARBY_BINS = (-7, -5, -3, 2, 4, 6)  # how far from the period's frequency the level of chance is measured
_MIN_CYCLE = 0.05
_MIN_CYCLE_OVER_CHANCE = 3
_TINY = 1e-300  # stands in for the deviation of a stream that is constant

# A multiple of the true period would score as well as the period does, so each sample of a period has a cost.
_LENGTH_THAT_SCORES_NOTHING = 500
_COST_PER_SAMPLE = 8


def likelier_antennas(samples: np.ndarray, antennas: int, suspect: bool) -> int | None:
    """The number of antennas that the samples seem to have in place of `antennas`, or None if nothing suggests one.

    samples: complex128, (count,), in the order of the file.
    suspect: whether one antenna is suspected already, so that less evidence for that will do.
    """
    if not 2 <= antennas <= _MAX_ANTENNAS or len(samples) < antennas * _MIN_SNAPSHOTS:
        return None
    count = _count_that_does_not_divide(samples, antennas)
    if count is None:
        count = _count_that_divides(_deal(samples, antennas), suspect)
    return count


def _deal(samples: np.ndarray, antennas: int) -> np.ndarray:
    """Deal samples out to streams of shape (snapshots, antennas), and take each stream's mean away."""
    snapshots = len(samples) // antennas
    streams = samples[: snapshots * antennas].reshape(-1, antennas)
    return streams - streams.mean(axis=0)


def _count_that_divides(streams: np.ndarray, suspect: bool) -> int | None:
    """The lowest divisor of our count for which the streams are neighbouring samples of that many antennas, if any."""
    _, antennas = streams.shape
    streams = streams / streams.std(axis=0)
    for count in range(1, antennas):
        if antennas % count == 0 and _are_neighbours(streams, count, lenient=suspect and count == 1):
            return count
    return None


def _are_neighbours(streams: np.ndarray, count: int, lenient: bool) -> bool:
    """Whether streams of unit power are neighbouring samples of `count` antennas.

    Each then follows the one before as closely across a snapshot's edge as inside it, and the next but one less so.
    If `lenient`, the next but one is taken not to follow at all.
    """
    near, near_error = _correlation(streams, count)
    far, far_error = _correlation(streams, 2 * count)
    # From here on, a column has the streams that would belong to one antenna.
    near = near.reshape(-1, count)
    far = far.reshape(-1, count)
    error = np.maximum(near_error, far_error).reshape(-1, count)

    alike = np.abs(near - near.mean(axis=0)) < _ALIKE_ERRORS * error
    fall = np.abs(near).min(axis=0)
    if not lenient:
        fall = fall - np.abs(far).max(axis=0)
    falls = fall > _FALL_ERRORS * error.max(axis=0) + _MIN_FALL
    return bool(alike.all() and falls.mean() >= _MIN_FALLING_SHARE)


def _correlation(streams: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stream's correlation with what comes `lag` samples later in the file, and the standard error of that.

    streams: complex, (snapshots, antennas), of unit power. Both results have shape (antennas,).
    """
    snapshots, antennas = streams.shape
    products = streams * np.roll(streams.conj(), -lag)
    segments = products[: snapshots // _SEGMENTS * _SEGMENTS].reshape(_SEGMENTS, -1, antennas)
    means = segments.mean(axis=1)
    return means.mean(axis=0), means.std(axis=0) / math.sqrt(_SEGMENTS - 1)


def _count_that_does_not_divide(samples: np.ndarray, antennas: int) -> int | None:
    """A count that does not divide ours, if the streams' covariance goes round with the period that it would give.

    So does that of a transmitter with a whole number of samples a symbol, but only along one direction, unless it
    is clipped. The second singular value is what counts, against its like at frequencies near by.
    """
    if _is_clipped(samples):
        return None
    count = _best_period(_deal(samples, antennas))
    period = math.lcm(count, antennas) // antennas  # in our snapshots
    if period == 1 or len(samples) < _MIN_PERIODS * period * antennas:
        return None
    # Each place in the period loses its own mean.
    streams = _deal(samples, period * antennas).reshape(-1, antennas)
    streams = streams / np.maximum(streams.std(axis=0), _TINY)
    if _has_tone(streams):
        return None
    chance = max(_cycle(streams, 1 / period + bins / len(streams)) for bins in _NEARBY_BINS)
    if _cycle(streams, 1 / period) > max(_MIN_CYCLE, _MIN_CYCLE_OVER_CHANCE * chance):
        return count
    return None


def _is_clipped(samples: np.ndarray) -> bool:
    parts = samples.view(np.float64)
    at_a_limit = (parts == parts.max()) | (parts == parts.min())
    return bool(at_a_limit.mean() > _MAX_CLIPPED_SHARE)


def _has_tone(streams: np.ndarray) -> bool:
    """Whether any of these streams, which have unit power, has much of it at one frequency."""
    spectrum = np.square(np.abs(np.fft.fft(streams, axis=0)))
    return bool(spectrum.max() > _MAX_TONE_SHARE * len(streams) ** 2)


def _cycle(streams: np.ndarray, frequency: float) -> float:
    """The second singular value of the part of the streams' covariance that goes round at so many turns a snapshot."""
    snapshots = len(streams)
    turned = streams * np.exp(2j * np.pi * frequency * np.arange(snapshots))[:, None]
    covariance = np.einsum("sa,sb->ab", turned, streams.conj()) / snapshots
    _, second, *_ = np.linalg.svd(covariance, compute_uv=False)
    return second


def _best_period(streams: np.ndarray) -> int:
    """The period, in samples of the file, with which power and the product of neighbours repeat most."""
    _, antennas = streams.shape
    samples = streams.ravel()
    power = samples * samples.conj()
    neighbour_product = samples * np.roll(samples, 1).conj()
    # Dealing takes away what our own count explains.
    features = np.stack([_deal(feature, antennas).ravel() for feature in (power, neighbour_product)])
    features /= features.std(axis=1, keepdims=True)

    def score(period: int) -> float:
        repeats = len(samples) // period
        folded = features[:, : repeats * period].reshape(len(features), repeats, period)
        sums = np.einsum("frp->fp", folded)  # a matrix product would wake the BLAS threads, at ten times the cost
        strength = np.square(np.abs(sums)).sum() / repeats
        return strength * (1 - period / _LENGTH_THAT_SCORES_NOTHING) - _COST_PER_SAMPLE * period

    return max(range(1, _MAX_ANTENNAS + 1), key=score)
