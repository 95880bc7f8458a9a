"""The reading side: a thread that writes a source's blocks to the pipeline."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Generator
from dataclasses import replace

from streamsense.blocks import Source
from streamsense.pipeline.cautions import warn_if_unverified
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sources.playing import paced, play

log = logging.getLogger(__name__)

_BLOCK_BYTES = 2**22  # large enough that Python's share of a block is small
_PACED_SECONDS = 0.002  # in a block of a paced source, where whole hops allow


def block_size(source: Source, pipeline: Pipeline, speed: float) -> int:
    """Snapshots to ask of the source at a time. speed: a multiple of real time; infinite for no pacing."""
    fitting = _BLOCK_BYTES // (2 * source.antennas * source.dtype.itemsize)
    size = min(pipeline.block_size, 2**40 if source.tuning.applied.antennas else max(64, fitting // 64 * 64))
    if pipeline.settings.scan:
        return size
    if math.isfinite(speed) and source.tuning.rate:
        pace, hop = source.tuning.rate * speed, pipeline.setup.stride
        size = min(size, max(1, int(pace * _PACED_SECONDS / hop)) * hop, math.ceil(pace / 10))
    return size


class Reader:
    """Reads a source into a pipeline, from `with` until the source ends, fails, or the `with` is left.

    speed: a multiple of real time; infinite for no pacing.
    clock: stamp snapshots that have no time of their own from the wall clock, and not from 1970.
    """

    def __init__(self, source: Source, pipeline: Pipeline, speed: float = math.inf, clock: bool = False) -> None:
        self._source, self._pipeline, self._speed, self._clock = source, pipeline, speed, clock
        self._stop, self._failure = threading.Event(), list[BaseException]()
        self._thread = threading.Thread(target=self._read, name="reader", daemon=True)
        warn_if_unverified(pipeline.setup)
        pipeline.compile(source.dtype)

    def __enter__(self) -> "Reader":
        self._thread.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        """Raises what the source raised. A source that hangs in a read is left behind."""
        self.stop()
        self._thread.join(0.8)
        if self._failure and kind is None:
            raise self._failure[0]

    def stop(self) -> None:
        self._stop.set()
        self._pipeline.close()

    def _read(self) -> None:
        source, pipeline, started = self._source, self._pipeline, time.time()
        try:
            size = block_size(source, pipeline, self._speed)
            with contextlib.closing(source.blocks(size)) as blocks:
                for block in paced(blocks, self._speed, self._stop):
                    if self._stop.is_set():
                        break
                    pipeline.write(replace(block, epoch=started) if self._clock and block.epoch is None else block)
            pipeline.write(None)
        except BaseException as failure:
            self._failure.append(failure)
        finally:
            pipeline.close()


def warn_if_short(source: Source, pipeline: Pipeline) -> None:
    """To be called when a source has ended without one whole window."""
    log.warning(
        f"{source.name} gave no decision: its {pipeline.counters()['received']} snapshots hold no whole window of "
        f"{pipeline.setup.span}. Use a shorter --window, or more signal."
    )


def sense(source: Source, pipeline: Pipeline) -> Generator[Batch, None, None]:
    """Every decision of a source, as fast as it can be read."""
    decided = False
    with Reader(play(source, pipeline.settings), pipeline):
        while (batch := pipeline.read(timeout=None)) is not None:
            decided |= batch.gap is None
            yield batch
    if not decided:
        warn_if_short(source, pipeline)
