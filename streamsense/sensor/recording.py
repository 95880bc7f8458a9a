"""Recording a source: its samples as they came, or the signs that the detector sees after any filters."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from streamsense.blocks import Block, Source
from streamsense.errors import RunError
from streamsense.recordings import onebit_file, sigmf_writer
from streamsense.sensor.reader import ReadingThread, snapshots_in
from streamsense.sensor.sensor import Manner, Sensor
from streamsense.settings import Settings
from streamsense.sources.playing import play

_BLOCK_BYTES = 2**20
_TICK = 0.05  # seconds between two reports of progress


def record_one_bit(
    source: Source, settings: Settings, file: BinaryIO, stop: threading.Event, progress: Callable[[int], object]
) -> int:
    """Record signs until the source ends or `stop` is set, and return how many of its snapshots they stand for."""
    # The bits do not depend on the test, and its decisions are not wanted: take the cheapest that the settings allow.
    noise = settings.noise if settings.calibration else "white"
    cheapest = replace(settings, noise=noise, guards=_guards_for_levels(settings))
    sensor = Sensor.from_settings(source, cheapest, Manner(heeded=False))
    recorded = 0

    def keep(block: Block) -> None:
        nonlocal recorded
        writer.write(block)
        recorded += block.length

    try:
        writer = onebit_file.Writer(file)
        sensor.tap(keep)
        with sensor:
            while not (stop.is_set() or sensor.finished):
                sensor.step(_TICK)
                progress(recorded)
        sensor.raise_failure()
    except OSError as error:
        raise RunError(f"Writing failed: {error.strerror}. What was recorded until then can be read.") from None
    return recorded


def _guards_for_levels(settings: Settings) -> tuple[str, ...]:
    """Give the least guards that make the comparator take levels, or none if the settings name no guard with any."""
    if settings.guards is None or {"pulse", "level"} & set(settings.guards):
        # Without the level guard, the log would say that a calibration's floors are not applied.
        return ("pulse", "level") if settings.calibration else ("pulse",)
    return ()


def record_sigmf(
    source: Source,
    settings: Settings,
    meta: Path,
    data: Path,
    force: bool,
    stop: threading.Event,
    progress: Callable[[int], object],
) -> int:
    """Record samples until the source ends or `stop` is set, and return how many snapshots that was.

    It takes the sensor's read loop and no pipeline, so that it can record a source that could not be sensed.
    """
    played = play(source, settings)
    writer = sigmf_writer.Writer(meta, data, settings.use_antennas, force)
    writing = threading.Lock()
    ended = threading.Event()

    def keep(block: Block | None) -> None:
        with writing:
            if block and not stop.is_set():
                writer.write(block)

    thread = ReadingThread(played, snapshots_in(_BLOCK_BYTES, source), keep, ended.set)
    while not (ended.wait(_TICK) or stop.is_set()):
        progress(writer.snapshots)
    thread.stop()
    thread.join()
    with writing:
        writer.close()
    stopped_while_empty = stop.is_set() and not writer.snapshots  # Ctrl-C also ends a pipe that gave nothing yet
    if thread.failure and not stopped_while_empty:
        raise thread.failure
    return writer.snapshots
