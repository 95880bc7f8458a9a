"""Recording a source: its samples as they came, or the signs that the detector sees after any filters."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from streamsense.blocks import Block, Source
from streamsense.errors import InputError, RunError
from streamsense.files import NewFile
from streamsense.recordings import leftovers, onebit_file, sigmf_writer
from streamsense.sensor.preflight import pipeline_for
from streamsense.sensor.reader import ReadingThread, snapshots_in
from streamsense.sensor.sensor import Manner, Sensor
from streamsense.settings import Settings
from streamsense.sources.playing import play

_BLOCK_BYTES = 2**20
_TICK = 0.05  # seconds between two reports of progress


def record_one_bit_file(
    source: Source,
    settings: Settings,
    path: Path,
    force: bool,
    stop: threading.Event,
    progress: Callable[[int], object],
) -> int:
    """Record signs as `record_one_bit` does. If none come there is no new file, and a failure keeps an old one."""
    pipeline_for(source, settings)  # the test is changed for the recording, so the settings are checked as given
    file = NewFile.growing(path, force)
    recorded = 0

    def note(snapshots: int) -> None:
        nonlocal recorded
        if snapshots and not recorded:
            leftovers.announce(file)
        recorded = snapshots
        progress(snapshots)

    try:
        with _telling(lambda: leftovers.kept(recorded, file), lambda: recorded):
            record_one_bit(source, settings, file, stop, note)
            if recorded:
                file.commit()
    finally:
        if recorded:
            file.close()
        else:
            file.discard()
    return recorded


def record_one_bit(
    source: Source, settings: Settings, file: BinaryIO, stop: threading.Event, progress: Callable[[int], object]
) -> int:
    """Record signs until the source ends or `stop` is set, and return how many of its snapshots they stand for."""
    sensor = Sensor.from_settings(source, _cheapest(source, settings), Manner(heeded=False))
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
    finally:
        progress(recorded)
    return recorded


def _cheapest(source: Source, settings: Settings) -> Settings:
    """Give the settings with the cheapest test that they allow. The bits do not depend on it, and it is not heeded."""
    antennas = len(settings.use_antennas) if settings.use_antennas else source.antennas
    if antennas == 1:
        return replace(settings, guards=("pulse", "level"), pfa_is_given=False)  # its test needs the levels
    must_measure = settings.calibration or settings.plan_channels or source.tuning.applied.ranges
    noise = settings.noise if must_measure else "white"
    return replace(settings, noise=noise, guards=_guards_for_levels(settings))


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
    try:
        while not (ended.wait(_TICK) or stop.is_set()):
            progress(writer.snapshots)
    finally:
        thread.stop()
        thread.join()
    stopped_while_empty = stop.is_set() and not writer.snapshots  # Ctrl-C also ends a pipe that gave nothing yet
    with writing, _telling(writer.kept, lambda: writer.snapshots):
        if thread.failure and not stopped_while_empty:
            writer.abandon()
            raise thread.failure
        writer.close()
    return writer.snapshots


@contextlib.contextmanager
def _telling(kept: Callable[[], str], snapshots: Callable[[], int]) -> Iterator[None]:
    """Add the sentence that `kept` gives to an error, if some snapshots were recorded before it."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (InputError, RunError, OSError) as error:
        if not snapshots() or kept() in str(error):
            raise
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(f"{str(error).removesuffix('.')}. {kept()}") from None
