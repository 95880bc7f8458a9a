"""Many trials of one experiment, on several threads, with a result that depends on the seed alone."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

_CHUNK = 1 << 16  # snapshots drawn at a time: few, to stay near the cache. Changing it changes what a seed gives.


@dataclass(frozen=True)
class Trials:
    """How to run one experiment.

    count:   the number of trials.
    seed:    the user's seed, and the figure's number.
    workers: the number of threads. NumPy and the kernels release the GIL.
    advance: is told the snapshots that each finished chunk drew, on the thread that calls `run`.
    """

    count: int
    seed: tuple[int, int]
    workers: int
    advance: Callable[[int], None]

    def rng(self, *stream: int) -> np.random.Generator:
        """Give the random numbers of one stream. Streams of different numbers are independent."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=stream)))

    def run(self, trial: Callable[[np.random.Generator, int], np.ndarray], window: int) -> np.ndarray:
        """Call `trial(rng, count)` for every chunk of trials, and join the results along their last axis.

        Each chunk has its own random stream, so the result does not depend on the workers.

        window: the snapshots that one trial draws.
        """
        trials_a_chunk = _CHUNK // window

        def run_chunk(first: int) -> np.ndarray:
            return trial(self.rng(first), min(trials_a_chunk, self.count - first))

        results = []
        pool = ThreadPoolExecutor(self.workers)
        with _interrupt_deferred() as interrupts:
            try:
                for result in pool.map(run_chunk, range(0, self.count, trials_a_chunk)):
                    if interrupts:
                        break
                    results.append(result)
                    self.advance(result.shape[-1] * window)
            finally:
                pool.shutdown(cancel_futures=True)
        return np.concatenate(results, axis=-1)


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[list[int]]:
    """Note each Ctrl-C in the list that this yields, and raise KeyboardInterrupt only on leaving.

    Raised inside the pool's own code, it can leave a lock held. A handler that the program has set is left alone.
    """
    interrupts: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()
    deferring = in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if deferring:
        signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield interrupts
    finally:
        if deferring:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupts:
        raise KeyboardInterrupt
