"""Trials of the paper's model, x = H s + w, with unit noise and users of equal power; and a way to run many."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from streamsense import Detector
from streamsense.onebit.compiling import kernel

ANTENNAS, USERS = 8, 5
_CHUNK = 1 << 16  # snapshots drawn at a time: few, to stay near the cache. Changing it changes what a seed gives.
_local = threading.local()


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """complex64, circular, of unit variance. By Box and Muller, which in float32 is faster than NumPy's own way."""
    out = np.empty(shape, np.complex64)
    flat = out.reshape(-1)
    for first in range(0, out.size, _CHUNK):
        part = flat[first : first + _CHUNK]
        # Both halves of each random word serve. Half a step keeps the logarithm's argument above 0.
        halves = rng.bit_generator.random_raw(len(part)).view(np.uint32) >> 9
        power, turn = (halves.view(np.int32).astype(np.float32).reshape(2, -1) + 0.5) * 2.0**-23
        radius, angle = np.sqrt(-np.log(power)), turn * (2 * np.pi)
        part.real, part.imag = radius * np.cos(angle), radius * np.sin(angle)
    return out


def channels(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Gaussian H with columns of unit norm, (*shape, ANTENNAS, USERS)."""
    h = gaussian(rng, *shape, ANTENNAS, USERS)
    return h / np.linalg.norm(h, axis=-2, keepdims=True)


def draw(rng: np.random.Generator, trials: int, window: int, h: np.ndarray | None = None) -> list[np.ndarray]:
    """The signal at 0 dB and the noise, each (trials, window, ANTENNAS). Without `h`, each trial draws its own."""
    h = channels(rng, trials) if h is None else h
    return [gaussian(rng, trials, window, USERS) @ h.mT, gaussian(rng, trials, window, ANTENNAS)]


@kernel
def _add_scaled(signal: np.ndarray, noise: np.ndarray, gain: np.float32, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = gain * signal[k] + noise[k]


def mix(signal: np.ndarray, noise: np.ndarray, snr: float) -> np.ndarray:
    """What the antennas receive at `snr` dB."""
    samples = np.empty(signal.shape, np.complex64)
    s, w, out = (each.ravel().view(np.float32) for each in (signal, noise, samples))
    _add_scaled(s, w, np.float32(10 ** (snr / 20)), out)
    return samples


def rao(samples: np.ndarray) -> np.ndarray:
    """T of each trial in (trials, window, ANTENNAS), from the daemon's own pipeline, fed the trials end to end."""
    detectors, window = vars(_local), samples.shape[1]
    if (key := str(window)) not in detectors:
        detectors[key] = Detector(ANTENNAS, window, pfa=0.1, noise="white")
    return detectors[key].feed(samples.reshape(-1, ANTENNAS).T).statistic


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[list[int]]:
    """Ctrl-C fills the list, and is raised on leaving. Raised inside the pool's own code, it can leave a lock held."""
    interrupts: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    if ours := in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield interrupts
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupts:
        raise KeyboardInterrupt


@dataclass(frozen=True)
class Trials:
    """How to run one experiment.

    seed:    the user's, and the figure's number.
    advance: is told the snapshots that each finished chunk drew.
    """

    count: int
    seed: tuple[int, int]
    workers: int
    advance: Callable[[int], None]

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=stream)))

    def run(self, trial: Callable[[np.random.Generator, int], np.ndarray], window: int) -> np.ndarray:
        """Join `trial(rng, count)` of every chunk along the last axis.

        Each chunk has its own random stream, so the result does not depend on the workers. They are threads: NumPy
        and the kernels release the GIL.
        """
        size = _CHUNK // window

        def chunk(first: int) -> np.ndarray:
            return trial(self.rng(first), min(size, self.count - first))

        parts, pool = [], ThreadPoolExecutor(self.workers)
        with _interrupt_deferred() as interrupts:
            try:
                for part in pool.map(chunk, range(0, self.count, size)):
                    if interrupts:
                        break
                    parts.append(part)
                    self.advance(part.shape[-1] * window)
            finally:
                pool.shutdown(cancel_futures=True)
        return np.concatenate(parts, axis=-1)
