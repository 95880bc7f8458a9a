"""Triggered capture: the sign bits before and after each change to `occupied`."""

import datetime
import math
import threading
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from streamsense.blocks import Block, Signs
from streamsense.daemon.capture_folder import MAX_WAITING, CaptureFolder, cost
from streamsense.errors import InputError
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.sensor.sensor import Step
from streamsense.settings import Settings

_MAX_HISTORY = MAX_WAITING // 2  # bytes
_MAX_BEFORE = 0.75 * _MAX_HISTORY  # bytes, which leaves room for the signs that wait to be decided
_LONGEST = 10  # times what one trigger asks for: further ones make a capture longer, up to this


class _Capture(NamedTuple):
    """The source's samples that a capture is to hold, from `start` up to `stop`."""

    start: int
    stop: int


def check_capture(setup: Setup, settings: Settings, live: bool) -> None:
    """Raise InputError if the signs from before a change could not be kept."""
    if setup.tuning.rate is None and not live:
        raise InputError("--capture needs the source's sample rate. Give --rate.")
    samples = settings.capture_before * (setup.tuning.rate or 0)
    snapshots = sum(samples / group.decimation * group.streams for group in setup.groups)  # of all streams
    bits = 2 * snapshots
    if setup.needs_levels:
        bits += 16 * snapshots / 64
    if bits / 8 > _MAX_BEFORE:
        raise InputError(f"--capture-before needs over {_MAX_BEFORE / 1e6:.0f} MB at this rate. Shorten it.")


class Trigger:
    """Keeps the newest signs, and hands those around each change to `occupied` to the folder.

    `keep` is the sensor's tap, in the reading thread. `follow` comes later, from the main thread.
    """

    def __init__(self, settings: Settings, folder: CaptureFolder, run: str) -> None:
        self.folder = folder
        self._settings = settings
        self._run = run
        self._lock = threading.Lock()
        self._history: deque[Block] = deque()
        self._bytes = 0  # in the history
        self._earliest = 0  # no trigger will come before this sample
        self._capture: _Capture | None = None  # that is under way
        self._handed = 0  # the sample up to which it has gone to the folder

    def keep(self, block: Block) -> None:
        """Add a block of signs to the history, and let go of those that no capture can need."""
        with self._lock:
            self._history.append(block)
            self._bytes += cost(block)
            self._hand_over(block)
            needed = self._earliest - _snapshots(self._settings.capture_before, block)
            while self._bytes > _MAX_HISTORY or (len(self._history) > 1 and self._history[1].first < needed):
                self._bytes -= cost(self._history.popleft())

    def follow(self, step: Step) -> None:
        """Start or lengthen a capture for each channel that turned occupied. It raises what the folder failed with."""
        if step.batch is not None:
            setup = step.batch.setup
            for sample in sorted(state.sample for state in step.changes if state.verdict == "occupied"):
                self._fire(sample, step.batch)
            self._earliest = int(step.batch.sample[-1]) - setup.lag - 2 * setup.whole.stride
        if self.folder.failure:
            raise self.folder.failure

    def close(self) -> None:
        with self._lock:
            self._end(whole=True)
        self.folder.close()

    def _fire(self, sample: int, batch: Batch) -> None:
        """Capture around the batch's window that starts at `sample`."""
        setup = batch.setup
        stride = setup.whole.stride
        with self._lock:
            newest = self._history[-1]
            # A capture starts where a window of every channel does, so that a replay has the same windows.
            hops_before = math.ceil(_snapshots(self._settings.capture_before, newest) / stride)
            start = sample - (sample - batch.origin) % stride - hops_before * stride
            stop = sample + setup.span + _snapshots(self._settings.capture_after, newest)
            if self._capture and stop - self._capture.start <= _LONGEST * (stop - start):
                self._capture = _Capture(self._capture.start, max(stop, self._capture.stop))
                return
            self._end(whole=True)
            if stop <= self._handed:
                return
            now = datetime.datetime.now(datetime.UTC)
            if not self.folder.begin(f"{now:%Y%m%dT%H%M%S.%f}Z_{self._run}"):
                return
            self._capture = _Capture(start, stop)
            self._handed = start
            for block in self._history:
                self._hand_over(block)

    def _hand_over(self, block: Block) -> None:
        """Give the folder the part of a block that lies in the capture, and end the capture if that is its last."""
        if self._capture is None or block.first + block.length <= self._capture.start:
            return
        decimation = block.tuning.applied.split
        skip = max(0, -((block.first - self._capture.start) // decimation))
        end = -((block.first - self._capture.stop) // decimation)
        if end > 0:
            part = _part(block, skip, end)
            if not self.folder.add(part):
                self._end(whole=False)
                return
            self._handed = part.first + part.length
        if end <= len(block.samples):
            self._end(whole=True)

    def _end(self, whole: bool) -> None:
        if self._capture:
            self._capture = None
            self.folder.end(whole)


def _snapshots(seconds: float, block: Block) -> int:
    return round(seconds * (block.tuning.rate or 0))


def _part(block: Block, skip: int, end: int) -> Block:
    """Give a block's signs from place `skip` up to `end`."""
    if not skip and end >= len(block.samples):
        return block
    assert isinstance(block.samples, Signs)
    signs = block.samples[skip:end].cropped()
    first = block.first + skip * block.tuning.applied.split
    return replace(block, samples=signs, first=first, gap=None if skip else block.gap)
