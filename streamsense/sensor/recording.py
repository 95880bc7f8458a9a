"""Recording the ring: what the detector saw, after any filters."""

import contextlib
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from streamsense.blocks import Block, Source
from streamsense.errors import InputError, RunError
from streamsense.recordings import sigmf_writer
from streamsense.recordings.onebit_file import Writer
from streamsense.sensor.preflight import pipeline_for
from streamsense.sensor.reader import Reader
from streamsense.settings import Settings
from streamsense.sources.playing import play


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
        with Reader(play(source, settings), pipeline):
            while not (stop.is_set() or pipeline.finished):
                pipeline.read(timeout=0.05)
                progress(recorded)
    except OSError as error:
        raise RunError(f"Writing failed: {error.strerror}. What was recorded until then can be read.") from None
    return recorded


_BLOCK_BYTES = 2**20


def record_sigmf(
    source: Source,
    settings: Settings,
    meta: Path,
    data: Path,
    force: bool,
    stop: threading.Event,
    progress: Callable[[int], object],
) -> int:
    """Until the source ends or `stop` is set. Returns how many snapshots were recorded."""
    if settings.live and source.origin != "live":
        raise InputError(f"{source.name} is not standard input or a named pipe. Leave --live out.")
    if settings.scan and source.tune is None:
        raise InputError(f"{source.name} cannot be tuned. Leave --scan out.")
    size = max(64, _BLOCK_BYTES // (2 * source.antennas * source.dtype.itemsize) // 64 * 64)
    if settings.scan and source.tuning.rate:
        size = min(size, math.ceil(settings.dwell * source.tuning.rate))
    writer, writing, failure = (
        sigmf_writer.Writer(meta, data, settings.use_antennas, force),
        threading.Lock(),
        list[Exception](),
    )

    def copy() -> None:
        try:
            with contextlib.closing(play(source, settings).blocks(size)) as blocks:
                for block in blocks:
                    with writing:
                        if stop.is_set():
                            return
                        writer.write(block)
        except Exception as error:
            failure.append(error)

    # In a thread that can be left behind, since a read from a silent pipe never returns.
    thread = threading.Thread(target=copy, name="recorder", daemon=True)
    thread.start()
    while thread.is_alive() and not stop.is_set():
        thread.join(0.05)
        progress(writer.snapshots)
    thread.join(0.8)
    with writing:
        writer.close()
    if failure and (writer.snapshots or not stop.is_set()):  # Ctrl-C also ends a pipe that is still empty
        raise failure[0]
    return writer.snapshots
