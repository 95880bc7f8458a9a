"""What filters share: fixed segments aligned to the sample number, so that rounding never depends on block sizes."""

from collections.abc import Callable, Iterator

import numpy as np

from streamsense.onebit.comparator import to_complex

_SPARE = 8  # columns, for a vector to overrun
_BUFFER_BYTES = 2**19  # about what is filtered at a time: within the second-level cache


class Segments:
    """Runs a filter over one stretch of samples.

    apply: takes a complex64 buffer with a row for each antenna, which it must not change; a number of segments k, such
           that the first history + k * advance columns count; and which of those are real samples and not zeros. It
           returns complex64 (streams, k * advance // step): an output for each `step` inputs after the history.
    first: the sample number of the first input.

    Only outputs whose inputs are all real ones are passed on. `newest` numbers the first one's first new input.
    """

    def __init__(
        self,
        apply: Callable[[np.ndarray, int, range], np.ndarray],
        use: np.ndarray,
        first: int,
        history: int,
        advance: int,
        step: int = 1,
    ) -> None:
        self._apply, self._use, self._history, self._advance, self._step = apply, use, history, advance, step
        segments = max(1, _BUFFER_BYTES // (8 * len(use) * advance))
        self._buffer = np.zeros((len(use), history + segments * advance + _SPARE), np.complex64)
        self._filled = self._zeros = history + first % advance
        self._skip = -(-self._filled // step)
        self.newest = first - first % advance + self._skip * step

    def push(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The outputs that these samples complete. Both are shaped as in a block."""
        while len(samples):
            room = self._buffer.shape[1] - _SPARE - self._filled
            to_complex(samples[:room], self._use, self._buffer, self._filled)
            self._filled, samples = self._filled + len(samples[:room]), samples[room:]
            if whole := (self._filled - self._history) // self._advance * self._advance:
                yield self._outputs(whole, whole)
                self._buffer[:, : self._filled - whole] = self._buffer[:, whole : self._filled]
                self._filled, self._zeros = self._filled - whole, max(0, self._zeros - whole)

    def finish(self) -> Iterator[np.ndarray]:
        """The outputs of the last segment, which will never be whole."""
        if (inputs := self._filled - self._history) > 0:
            self._buffer[:, self._filled :] = 0
            yield self._outputs(self._advance, inputs)
            self._filled = self._history

    def _outputs(self, length: int, inputs: int) -> np.ndarray:
        with np.errstate(all="ignore"):  # samples that are not finite pass through, to make their windows unknown
            made = self._apply(self._buffer, length // self._advance, range(self._zeros, self._filled))
        made = made[:, : inputs // self._step]
        made, self._skip = made[:, self._skip :], max(0, self._skip - made.shape[1])
        return made.T[:, :, None].view(np.float32)
