"""Runs a filter in fixed segments that are aligned to the sample number, so rounding never depends on block sizes."""

from collections.abc import Callable, Iterator

import numpy as np

from streamsense.blocks import Signs
from streamsense.onebit.comparator import to_complex
from streamsense.onebit.levels import full_scale

_SPARE = 8  # columns, for a vector to overrun
_BUFFER_BYTES = 2**19  # about what is filtered at a time: within the second-level cache
_SAMPLE_BYTES = np.dtype(np.complex64).itemsize


def round_up(count: int, multiple: int) -> int:
    """Give the least multiple of `multiple` that is not below `count`."""
    return (count + multiple - 1) // multiple * multiple


class Segments:
    """Runs a filter over one stretch of samples. It is for one thread at a time.

    apply:   the filter. It takes a complex64 buffer with a row for each antenna, which it must not change; a number of
             segments k, such that the first history + k * advance columns count; and the range of those columns that
             are real samples and not zeros. It returns complex64, (streams, k * advance // step).
    use:     which of the samples' antennas to filter.
    first:   the sample number of the first input.
    history: the inputs that the filter needs from before a segment.
    advance: the new inputs in a segment. Segments start at the sample numbers that are multiples of it.
    step:    the new inputs for each output.

    Only outputs whose inputs are all real samples are passed on. `newest` is the sample number of the first of the
    `step` new inputs of the first such output.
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
        self._apply = apply
        self._use = use
        self._history = history
        self._advance = advance
        self._step = step

        segments = max(1, _BUFFER_BYTES // (_SAMPLE_BYTES * len(use) * advance))
        self._capacity = history + segments * advance
        self._buffer = np.zeros((len(use), self._capacity + _SPARE), np.complex64)

        into_segment = first % advance
        self._zeros = history + into_segment  # columns at the start that stand for samples before the stretch
        self._filled = self._zeros  # columns in use, those included
        self._outputs_to_skip = round_up(self._zeros, step) // step
        self.newest = first - into_segment + self._outputs_to_skip * step

    def push(self, samples: np.ndarray | Signs) -> Iterator[np.ndarray]:
        """Take a block's samples, and yield the outputs that they complete as float32, (snapshots, streams, 2).

        The outputs have a full scale of 1, whatever the samples' type. Scaling by a power of two changes no sign.
        """
        gain = 1.0 if isinstance(samples, Signs) else 1 / full_scale(samples.dtype)
        while len(samples):
            taken = min(len(samples), self._capacity - self._filled)
            to_complex(np.asarray(samples[:taken]), self._use, self._buffer, self._filled, gain)
            self._filled += taken
            samples = samples[taken:]

            segments = (self._filled - self._history) // self._advance
            if segments:
                inputs = segments * self._advance
                yield self._outputs(segments, inputs)
                self._discard(inputs)

    def finish(self) -> Iterator[np.ndarray]:
        """Yield the outputs of the last segment, which will never be whole."""
        inputs = self._filled - self._history
        if inputs > 0:
            self._buffer[:, self._filled :] = 0
            yield self._outputs(segments=1, inputs=inputs)
            self._filled = self._history

    def _outputs(self, segments: int, inputs: int) -> np.ndarray:
        """Filter the buffer's first segments, and give the outputs of their first `inputs` new inputs."""
        with np.errstate(all="ignore"):  # samples that are not finite pass through, to make their windows unknown
            made = self._apply(self._buffer, segments, range(self._zeros, self._filled))
        count = inputs // self._step
        skipped = min(self._outputs_to_skip, count)
        self._outputs_to_skip -= skipped
        return made[:, skipped:count].T[:, :, None].view(np.float32)

    def _discard(self, columns: int) -> None:
        """Drop the buffer's first columns, and move the rest to its start."""
        kept = self._filled - columns
        self._buffer[:, :kept] = self._buffer[:, columns : self._filled]
        self._filled = kept
        self._zeros = max(0, self._zeros - columns)
