"""One connection: starts the antennas together, and turns reads into blocks."""

import contextlib
import math
import time
from collections.abc import Iterator
from ctypes import addressof, c_int, c_longlong

import numpy as np

from streamsense.blocks import Block, Blocks
from streamsense_hardware.soapy import binding
from streamsense_hardware.soapy.binding import END_ABRUPT, HAS_TIME, DriverError, Library
from streamsense_hardware.soapy.device import Device, opened
from streamsense_hardware.soapy.numbering import Numbering
from streamsense_hardware.soapy.request import FORMATS, Request

_BLOCK_SECONDS = 0.02
_TIMEOUT_US = 100_000  # well above a block, since some drivers throw away a read that times out half done
_LEADS = (0.1, 0.4, 1.0)  # seconds ahead, for each try at a timed start
_START_PATIENCE = 1.0  # seconds after a timed start was due
_SILENCE = 0.25  # seconds, beyond two of the driver's packets


def blocks(library: Library, request: Request, size: int) -> Blocks:
    with opened(library, request) as device:
        # With two antennas a bladeRF otherwise gives no timestamps and reports no overflow.
        arguments = ({"meta": "meta"} if device.driver == "bladerf" else {}) | request.stream_arguments
        form = device.format()
        handle = library.setup_stream(device.handle, form, device.streams, arguments)
        try:
            yield from _Stream(device, handle, FORMATS[form], size).blocks()
        finally:
            library.raw["deactivateStream"](device.handle, handle, 0, 0)
            library.raw["closeStream"](device.handle, handle)


class _Stream:
    def __init__(self, device: Device, handle: int, dtype: np.dtype, size: int) -> None:
        self._device, self._handles, self._rate = device, (device.handle, handle), device.tuning.rate or math.nan
        self._size = min(size, math.ceil(self._rate * _BLOCK_SECONDS))
        packet = device.library.call("getStreamMTU", *self._handles) / self._rate
        self._timeline = Numbering(self._rate, _SILENCE + 2 * packet)
        self._buffer = np.empty((len(device.streams), self._size, 2), dtype)
        self._rows = np.array([row.ctypes.data for row in self._buffer], np.uintp)
        self._pointers, self._step = self._rows.copy(), 2 * dtype.itemsize
        self._flags, self._stamp, self._read_stream = c_int(), c_longlong(), device.library.raw["readStream"]
        self._head = (*self._handles, self._pointers.ctypes.data)
        self._tail = (addressof(self._flags), addressof(self._stamp), _TIMEOUT_US)
        self._leads, self._due = list(_LEADS), math.inf  # `_due` is finite while a timed start is awaited
        self._broken: str | None = None  # why the next read will not continue the last
        self._now = 0.0  # when the last read returned

    def blocks(self) -> Blocks:
        request, timeline, size = self._device.request, self._timeline, self._size
        self._start()
        while True:
            if request.wishes:
                yield from self._retune()
            if not (filled := self._read(0, size)):
                yield Block.nothing()
                continue
            first, gap, epoch, timeline.gap = timeline.next - filled, timeline.gap, timeline.epoch(), None
            deadline, count = self._now + _BLOCK_SECONDS, 0
            try:
                while filled < size and self._now < deadline and (count := self._read(filled, size - filled)):
                    if timeline.gap:
                        break
                    filled += count
            except DriverError:
                yield self._block(0, filled, first, gap, epoch)
                raise
            yield self._block(0, filled, first, gap, epoch)
            if timeline.gap:  # the last read began after a break
                gap, timeline.gap = timeline.gap, None
                yield self._block(filled, filled + count, timeline.next - count, gap, timeline.epoch())
            if timeline.frozen():
                request.warn(f"The timestamps of {request.name} stand still, so lost samples may go unnoticed.")

    def _block(self, start: int, end: int, first: int, gap: str | None, epoch: float | None) -> Block:
        epoch = epoch if self._device.request.settings.time_source else None
        return Block(self._buffer[:, start:end].transpose(1, 0, 2), first, self._device.tuning, gap, epoch)

    def _read(self, offset: int, most: int) -> int:
        """One read into the buffer from `offset`. Returns the snapshots read, which may be none."""
        flags = self._flags
        flags.value = 0
        np.add(self._rows, offset * self._step, self._pointers)
        count = self._read_stream(*self._head, most, *self._tail)
        self._now = now = time.monotonic()
        if not 0 < count <= most:
            self._trouble(count)
            return 0
        if self._broken:
            self._timeline.gap, self._broken = self._broken, None
        self._due, said = math.inf, flags.value
        self._timeline.add(count, self._stamp.value if said & HAS_TIME else None, now)
        if said & END_ABRUPT:
            self._broken = "overflow"
        return count

    def _trouble(self, code: int) -> None:
        if code == binding.OVERFLOW:
            self._broken = "overflow"
        elif code == binding.CORRUPTION:
            self._broken = self._broken or "lost_samples"
        elif code in (0, binding.TIMEOUT):
            time.sleep(0.001)  # some drivers return at once
            if self._now > self._due + _START_PATIENCE:
                self._leads.clear()
                self._start(again=True)
        elif code in (binding.STREAM_ERROR, binding.TIME_ERROR) and self._due < math.inf:
            self._start(again=True)  # the time had passed before the device heard of it
        else:
            raise DriverError(self._device.library.error() or f"a read gave error {code}")

    def _start(self, again: bool = False) -> None:
        """At a time on the device's clock, which some need to align their antennas. Failing that, at once."""
        library = self._device.library
        if again:
            library.raw["deactivateStream"](*self._handles, 0, 0)
        while self._leads and (now := self._device.time()) is not None:
            lead, code = self._leads.pop(0), binding.STREAM_ERROR
            with contextlib.suppress(DriverError):
                code = library.call("activateStream", *self._handles, HAS_TIME, now + round(lead * 1e9), 0)
            if code == 0:
                self._due = time.monotonic() + lead
                return
            if code == binding.NOT_SUPPORTED:
                break
        self._due = math.inf
        if code := library.call("activateStream", *self._handles, 0, 0, 0):
            raise DriverError(f"starting it gave error {code}")

    def _retune(self) -> Iterator[Block]:
        """Set the device, and read past all that it took before it had settled."""
        yield Block.nothing("retune")
        device, settle = self._device, self._device.request.settings.settle
        device.retune()
        clock, told = device.time(), time.monotonic()
        settled = told + settle, None if clock is None else clock + round(settle * 1e9)
        most = min(self._size, max(256, int(self._rate * settle / 4)))
        while not self._timeline.reached(*settled):
            count = self._read(0, most)
            self._timeline.gap = None
            if self._now - told > 5 * _BLOCK_SECONDS or not count:
                told = self._now
                yield Block.nothing("retune" if count else None)
        self._broken = "retune"
