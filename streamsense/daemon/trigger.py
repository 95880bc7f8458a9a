"""Triggered capture: the sign bits before and after each change to `occupied`."""

import datetime
import math
import threading
from collections import deque
from dataclasses import replace

from streamsense.blocks import Block
from streamsense.daemon.capture_folder import MAX_WAITING, CaptureFolder, cost
from streamsense.errors import InputError
from streamsense.onebit.comparator import realigned
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.settings import Settings

_MAX_HISTORY = MAX_WAITING // 2  # bytes
_LONGEST = 10  # times what one trigger asks for: further ones make a capture longer, up to this


def check_capture(setup: Setup, settings: Settings, live: bool) -> None:
    if setup.tuning.rate is None and not live:
        raise InputError("--capture needs the source's sample rate. Give --rate.")
    if settings.capture_before * (setup.tuning.rate or 0) / setup.split * setup.streams / 4 > _MAX_HISTORY * 0.75:
        raise InputError(f"--capture-before needs over {_MAX_HISTORY * 0.75 / 1e6:.0f} MB at this rate. Shorten it.")


class Trigger:
    """`keep` is the pipeline's tap, in the reader's thread. `fire` comes later, from the detector's."""

    def __init__(self, pipeline: Pipeline, folder: CaptureFolder, run: str) -> None:
        self._pipeline, self.folder, self._run = pipeline, folder, run
        self._lock = threading.Lock()
        self._history: deque[Block] = deque()
        self._bytes = self._decided = 0
        self._span: tuple[int, int] | None = None  # the samples of the capture under way
        self._handed = 0  # the sample up to which it has gone to the folder

    def passed(self, sample: int) -> None:
        """No trigger will come before this sample."""
        self._decided = sample
        if self.folder.failure:
            raise self.folder.failure

    def keep(self, block: Block) -> None:
        with self._lock:
            self._history.append(block)
            self._bytes += cost(block)
            self._hand_over(block)
            needed = self._decided - 2 * self._pipeline.setup.stride - self._snapshots("capture_before", block)
            while self._bytes > _MAX_HISTORY or (len(self._history) > 1 and self._history[1].first < needed):
                self._bytes -= cost(self._history.popleft())

    def fire(self, sample: int, setup: Setup) -> None:
        """A channel turned occupied with the window that starts at `sample`."""
        with self._lock:
            before, after = (self._snapshots(name, self._history[-1]) for name in ("capture_before", "capture_after"))
            # On a window's start, so that a replay has the same windows.
            start, stop = sample - math.ceil(before / setup.stride) * setup.stride, sample + setup.span + after
            if self._span and stop - self._span[0] <= _LONGEST * (stop - start):
                self._span = self._span[0], max(stop, self._span[1])
                return
            self._end(whole=True)
            if stop <= self._handed or not self.folder.begin(f"{_now():%Y%m%dT%H%M%S.%f}Z_{self._run}"):
                return
            self._span, self._handed = (start, stop), start
            for block in self._history:
                self._hand_over(block)

    def close(self) -> None:
        with self._lock:
            self._end(whole=True)
        self.folder.close()

    def _snapshots(self, setting: str, block: Block) -> int:
        return round(getattr(self._pipeline.settings, setting) * (block.tuning.rate or 0))

    def _hand_over(self, block: Block) -> None:
        if self._span is None or block.first + block.length <= self._span[0]:
            return
        (start, stop), split = self._span, block.tuning.applied.split
        skip, upto = max(0, -((block.first - start) // split)), -((block.first - stop) // split)
        if upto > 0:
            signs = block.samples if not skip and upto >= len(block.samples) else realigned(block.samples[skip:upto])
            part = replace(block, samples=signs, first=block.first + skip * split, gap=None if skip else block.gap)
            if not self.folder.add(part):
                return self._end(whole=False)
            self._handed = part.first + part.length
        if upto <= len(block.samples):
            self._end(whole=True)

    def _end(self, whole: bool) -> None:
        if self._span:
            self._span = None
            self.folder.end(whole)


def _now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)
