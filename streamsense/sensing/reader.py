"""The reading side: a source's blocks, looped, cut to length and paced, written to the pipeline by a thread."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace

from streamsense.blocks import Block, Source
from streamsense.errors import InputError
from streamsense.sensing.cautions import warn_if_unverified
from streamsense.sensing.decisions import Batch
from streamsense.sensing.pipeline import Pipeline
from streamsense.sensing.setup import Setup
from streamsense.settings import Settings
from streamsense.sources.live import dependable
from streamsense.sources.scanning import scanned
from streamsense.units import Span

log = logging.getLogger(__name__)

_BLOCK_BYTES = 2**22  # large enough that Python's share of a block is small
_PACED_SECONDS = 0.002  # in a block of a paced source, where whole hops allow


def pipeline_for(source: Source, settings: Settings) -> Pipeline:
    """Raises InputError if the settings do not fit the source, as far as that can be known yet."""
    live = source.origin == "live"
    if settings.loop and (live or not source.repeatable):
        raise InputError(f"{source.name} cannot be read twice. Save it to a file, or leave out --loop.")
    if settings.live and not live:
        raise InputError(f"--live is for standard input and named pipes, and {source.name} is neither. Leave it out.")
    planned_length(source, settings)
    if settings.scan and source.tune is None:
        raise InputError(f"--scan needs a source that can be tuned, and {source.name} cannot. Leave it out.")
    pipeline = Pipeline(settings, source.antennas, source.tuning, expected=live)
    check_dwell(pipeline.setup, settings)
    for frequency in () if live else settings.scan:
        pipeline.planner.check(settings, (source.antennas, replace(source.tuning, frequency=frequency)))
    return pipeline


def check_dwell(setup: Setup, settings: Settings) -> None:
    needed = setup.span + 16 * setup.split * (setup.split > 1) + 1024 * (settings.calibration is not None)
    if settings.scan and setup.tuning.rate and settings.dwell * setup.tuning.rate < needed:
        raise InputError(
            f"--dwell is too short for one window, which takes {needed / setup.tuning.rate:.3g}s. "
            "Use a longer --dwell or a shorter --window."
        )


def planned_length(source: Source, settings: Settings) -> int | None:
    """Snapshots that will be read, if that is known."""
    lengths = [] if settings.loop or source.length is None else [source.length]
    if settings.duration and (source.tuning.rate or source.origin != "live"):
        lengths.append(settings.duration.snapshots(source.tuning.rate, "--duration"))
    return min(lengths, default=None)


def check_finite(source: Source, settings: Settings) -> None:
    if source.endless and settings.duration is None:
        raise InputError(f"{source.name} never ends. Say how much to sense with --duration, such as --duration 10s.")


def _block_size(source: Source, pipeline: Pipeline, speed: float) -> int:
    fitting = _BLOCK_BYTES // (2 * source.antennas * source.dtype.itemsize)
    size = min(pipeline.block_size, 2**40 if source.tuning.applied.antennas else max(64, fitting // 64 * 64))
    if math.isfinite(speed) and source.tuning.rate:
        pace, hop = source.tuning.rate * speed, pipeline.setup.stride
        size = min(size, max(1, int(pace * _PACED_SECONDS / hop)) * hop, math.ceil(pace / 10))
    if pipeline.settings.scan and source.tuning.rate:
        size = min(size, math.ceil(pipeline.settings.dwell * source.tuning.rate))
    return size


def _looped(source: Source, size: int, loop: bool) -> Generator[Block, None, None]:
    """The source once, or for ever. Sample numbers and times go on counting up, and each join is a gap."""
    end, span = 0, 0.0
    while True:
        offset, elapsed, start = end, span, None
        with contextlib.closing(source.blocks(size)) as blocks:  # type: ignore[type-var]
            for block in blocks:
                rate = block.tuning.rate or math.inf
                joined, start = start is None, (block.epoch or 0) + block.first / rate if start is None else start
                end = offset + block.first + block.length
                span = elapsed + (block.epoch or 0) + (end - offset) / rate - start
                if offset:
                    epoch = block.epoch and block.epoch + elapsed - offset / rate
                    block = replace(block, first=block.first + offset, epoch=epoch, gap="loop" if joined else block.gap)
                yield block
        if not loop or end == offset:
            return


def _limited(blocks: Iterable[Block], duration: Span) -> Iterator[Block]:
    left = None
    for block in blocks:
        if len(block.samples):
            left = duration.snapshots(block.tuning.rate, "--duration") if left is None else left
            if block.length >= left:
                yield replace(block, samples=block.samples[: left // block.tuning.applied.split])
                return
            left -= block.length
        yield block


def blocks_of(source: Source, settings: Settings, size: int) -> Generator[Block, None, None]:
    """A source's blocks: looped, cut to length and scanned, as the settings say."""
    with contextlib.closing(_looped(source, size, settings.loop)) as looped:
        blocks = _limited(looped, settings.duration) if settings.duration else looped
        yield from (
            scanned(blocks, source.tune, settings.scan, settings.dwell) if settings.scan and source.tune else blocks
        )


def _paced(blocks: Iterable[Block], speed: float, stop: threading.Event) -> Iterator[Block]:
    """Each block when a receiver would have had its last snapshot."""
    due = time.monotonic()
    for block in blocks:
        due += block.length / (block.tuning.rate or math.inf) / speed
        if (early := due - time.monotonic()) > 0:
            stop.wait(early)
        yield block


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
            size = _block_size(source, pipeline, self._speed)
            with contextlib.closing(blocks_of(source, pipeline.settings, size)) as blocks:
                for block in _paced(blocks, self._speed, self._stop):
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
    with Reader(dependable(source, pipeline.settings), pipeline):
        while (batch := pipeline.read(timeout=None)) is not None:
            decided |= batch.gap is None
            yield batch
    if not decided:
        warn_if_short(source, pipeline)
