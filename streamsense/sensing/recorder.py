"""Recording the ring: what the detector saw, after any filters."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

from streamsense.blocks import Block, Source
from streamsense.errors import RunError
from streamsense.recordings.onebit_file import Writer
from streamsense.sensing.preflight import pipeline_for
from streamsense.sensing.reader import Reader
from streamsense.settings import Settings
from streamsense.sources.live import dependable


def record_one_bit(
    source: Source, settings: Settings, file: BinaryIO, stop: threading.Event, progress: Callable[[int], object]
) -> int:
    """Until the source ends or `stop` is set. Returns how many of the source's snapshots were recorded."""
    # The bits do not depend on the test, and its decisions are not wanted: take the cheapest that the settings allow.
    noise = settings.noise if settings.calibration else "white"
    pipeline, recorded = pipeline_for(source, replace(settings, noise=noise)), 0

    def keep(block: Block) -> None:
        nonlocal recorded
        writer.write(block)
        recorded += block.length

    try:
        writer, pipeline.tap = Writer(file), keep
        with Reader(dependable(source, settings), pipeline):
            while not (stop.is_set() or pipeline.finished):
                pipeline.read(timeout=0.05)
                progress(recorded)
    except OSError as error:
        raise RunError(f"Writing failed: {error.strerror}. What was recorded until then can be read.") from None
    return recorded
