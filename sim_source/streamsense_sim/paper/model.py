"""The paper's model, x = H s + w, with unit noise and users of equal power; and the Rao statistic of its samples."""

import threading

import numpy as np

from streamsense import Detector
from streamsense.onebit.compiling import kernel

ANTENNAS = 8
USERS = 5

_PIECE = 1 << 16  # values drawn at a time: few, to stay near the cache. Changing it changes what a seed gives.
_FRACTION_BITS = 23  # of a float32


class _ThreadDetectors(threading.local):
    """Each thread's own detectors, by window. A detector has state, so threads cannot share one."""

    def __init__(self) -> None:
        self.by_window: dict[int, Detector] = {}


_detectors = _ThreadDetectors()


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw circular Gaussian values of unit variance, as complex64.

    It uses the method of Box and Muller, which in float32 is faster than NumPy's own way.
    """
    values = np.empty(shape, np.complex64)
    flat = values.reshape(-1)
    for first in range(0, flat.size, _PIECE):
        piece = flat[first : first + _PIECE]
        power, turn = _two_uniforms(rng, len(piece))
        radius = np.sqrt(-np.log(power))
        angle = turn * (2 * np.pi)
        piece.real = radius * np.cos(angle)
        piece.imag = radius * np.sin(angle)
    return values


def _two_uniforms(rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw float32 (2, count), uniform between 0 and 1, from both halves of `count` random words."""
    halves = rng.bit_generator.random_raw(count).view(np.uint32)
    steps = (halves >> (32 - _FRACTION_BITS)).view(np.int32).astype(np.float32)
    # Half a step keeps every value above 0, so that it has a logarithm.
    return (steps.reshape(2, count) + 0.5) * 2.0**-_FRACTION_BITS


def channels(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw Gaussian channels H with columns of unit norm: complex64, (*shape, ANTENNAS, USERS)."""
    gains = gaussian(rng, *shape, ANTENNAS, USERS)
    return gains / np.linalg.norm(gains, axis=-2, keepdims=True)


def draw(
    rng: np.random.Generator, trials: int, window: int, channel: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the signal at 0 dB and the noise, each complex64, (trials, window, ANTENNAS).

    channel: (ANTENNAS, USERS). Without it, each trial draws its own.
    """
    if channel is None:
        channel = channels(rng, trials)
    signal = gaussian(rng, trials, window, USERS) @ channel.mT
    noise = gaussian(rng, trials, window, ANTENNAS)
    return signal, noise


def mix(signal: np.ndarray, noise: np.ndarray, snr: float) -> np.ndarray:
    """Give what the antennas receive at `snr` dB, from a signal and noise that `draw` gave."""
    samples = np.empty(signal.shape, np.complex64)
    gain = np.float32(10 ** (snr / 20))
    _add_scaled(_floats(signal), _floats(noise), gain, _floats(samples))
    return samples


def _floats(samples: np.ndarray) -> np.ndarray:
    """Give every I and Q in one row, which is a view if the samples are contiguous."""
    return samples.ravel().view(np.float32)


@kernel
def _add_scaled(signal: np.ndarray, noise: np.ndarray, gain: np.float32, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = gain * signal[k] + noise[k]


def rao(samples: np.ndarray) -> np.ndarray:
    """Give T of each trial in (trials, window, ANTENNAS), on any thread.

    It comes from the daemon's own pipeline, which is fed the trials end to end.
    """
    _, window, _ = samples.shape
    detectors = _detectors.by_window
    if window not in detectors:
        detectors[window] = Detector(ANTENNAS, window, pfa=0.1, noise="white")  # T does not depend on the Pfa
    end_to_end = samples.reshape(-1, ANTENNAS).T
    return detectors[window].feed(end_to_end).statistic
