"""Runs one connection to a device: starts its antennas together, and turns its reads into blocks."""

import math
import time
from collections.abc import Iterator
from ctypes import addressof, c_int, c_longlong
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Blocks
from streamsense_hardware.soapy import abi
from streamsense_hardware.soapy.binding import DriverError, Library
from streamsense_hardware.soapy.device import Device, opened
from streamsense_hardware.soapy.habits import stream_arguments
from streamsense_hardware.soapy.numbering import NANOSECONDS, Numbering
from streamsense_hardware.soapy.request import FORMATS, Request

_BLOCK_SECONDS = 0.02
_TIMEOUT_US = 100_000  # well above a block, since some drivers throw away a read that times out half done
_PAUSE_SECONDS = 0.001  # after a read that gave nothing, since some drivers return at once
_LEAD_SECONDS = (0.1, 0.4, 1.0)  # by which each try at a timed start lies ahead
_START_PATIENCE_SECONDS = 1.0  # after a timed start was due
_SILENCE_SECONDS = 0.25  # without samples, beyond two of the driver's packets, that count as a loss
_READS_IN_SETTLING = 4  # so that little more than the settling time is discarded
_MIN_SETTLING_READ = 256  # snapshots
_RETUNE_NOTICE_SECONDS = 0.1  # between the blocks that say that a retune is still going on

_AT_ONCE = 0  # the time that goes with a call that is not timed
_WITHOUT_END = 0  # the count of snapshots that asks for an endless stream


class _Start(NamedTuple):
    """What is known about the first snapshot of a read. The fields are as in `Block`."""

    first: int
    gap: str | None
    epoch: float | None


def blocks(library: Library, request: Request, size: int) -> Blocks:
    """Open the device, and yield blocks of at most `size` snapshots until it fails or the iterator is closed."""
    with opened(library, request) as device:
        arguments = stream_arguments(device.model.driver, device.tuning.rate or 0) | request.stream_arguments
        sample_format = device.choose_format()
        handle = library.setup_stream(device.handle, sample_format, device.streams, arguments)
        try:
            device.finish_setting_up()
            yield from _Stream(device, handle, FORMATS[sample_format], size).blocks()
        finally:
            library.raw["deactivateStream"](device.handle, handle, abi.NO_FLAGS, _AT_ONCE)
            library.raw["closeStream"](device.handle, handle)


class _Buffer:
    """The memory that the driver reads into: room for `size` snapshots, one antenna after another.

    A driver may give only one packet for each read, so all that a read needs is made ready here once.
    """

    def __init__(self, device: Device, handle: int, dtype: np.dtype, size: int) -> None:
        self._read_stream = device.library.raw["readStream"]
        self._handles = (device.handle, handle)
        self._planar = np.empty((len(device.streams), size, 2), dtype)
        self._sample_bytes = 2 * dtype.itemsize
        self._row_starts = np.array([row.ctypes.data for row in self._planar], np.uintp)
        self._targets = self._row_starts.copy()  # the address that each antenna's next samples go to
        self._targets_address = self._targets.ctypes.data
        self._flags = c_int()
        self._stamp = c_longlong()
        self._outputs = (addressof(self._flags), addressof(self._stamp))

    def read(self, offset: int, most: int) -> int:
        """Read at most that many snapshots to place `offset` and on. Give their count, or the driver's error code."""
        self._flags.value = abi.NO_FLAGS
        np.add(self._row_starts, offset * self._sample_bytes, self._targets)
        return self._read_stream(*self._handles, self._targets_address, most, *self._outputs, _TIMEOUT_US)

    def stamp(self) -> int | None:
        """Give the device's time of the last read's first snapshot, in nanoseconds, if the driver gave one."""
        return self._stamp.value if self._flags.value & abi.HAS_TIME else None

    def ended_abruptly(self) -> bool:
        """Say whether the driver lost samples right after the last read."""
        return bool(self._flags.value & abi.END_ABRUPT)

    def samples(self, start: int, end: int) -> np.ndarray:
        """Give a view of the places from `start` up to `end`, of shape (snapshots, antennas, 2)."""
        return self._planar[:, start:end].transpose(1, 0, 2)


class _WholePacketBuffer(_Buffer):
    """A buffer for a driver without timestamps that must be asked for whole packets of `packet` snapshots."""

    def __init__(self, device: Device, handle: int, dtype: np.dtype, size: int, packet: int) -> None:
        super().__init__(device, handle, dtype, size)
        self._packet = _Buffer(device, handle, dtype, packet)
        self._packet_size = packet
        self._unread = self._packet.samples(0, 0)

    def read(self, offset: int, most: int) -> int:
        """Give out what is left of the last packet, or else of a new one."""
        if not len(self._unread):
            count = self._packet.read(0, self._packet_size)
            if count <= 0:
                return count
            self._unread = self._packet.samples(0, count)
        count = min(most, len(self._unread))
        self.samples(offset, offset + count)[:] = self._unread[:count]
        self._unread = self._unread[count:]
        return count

    def ended_abruptly(self) -> bool:
        return not len(self._unread) and self._packet.ended_abruptly()


class _Stream:
    """A stream of the device that has been set up and not yet started. It belongs to the receiver's thread."""

    def __init__(self, device: Device, handle: int, dtype: np.dtype, size: int) -> None:
        self._device = device
        self._library = device.library
        self._request = device.request
        self._handles = (device.handle, handle)
        self._rate = device.tuning.rate or math.nan  # an open device always has one
        self._size = min(size, math.ceil(self._rate * _BLOCK_SECONDS))
        self._habits = device.model.habits
        packet = self._library.call("getStreamMTU", *self._handles)
        if self._habits.whole_packets:
            self._buffer: _Buffer = _WholePacketBuffer(device, handle, dtype, self._size, packet)
        else:
            self._buffer = _Buffer(device, handle, dtype, self._size)
        packet_seconds = packet / self._rate
        silence = _SILENCE_SECONDS + 2 * packet_seconds
        if self._habits.queue:
            silence = min(silence, self._habits.queue * packet_seconds)
        self._numbering = Numbering(self._rate, silence)
        self._untried_leads = list(_LEAD_SECONDS)
        self._start_due: float | None = None  # the monotonic time of a timed start, while that is awaited
        self._coming_gap: str | None = None  # why the next read will not continue the last
        self._read_at = 0.0  # the monotonic time at which the last read returned

    def blocks(self) -> Blocks:
        """Start the stream, and yield its blocks for ever. Wishes for another tuning are applied between two."""
        self._start()
        while True:
            if self._request.wishes:
                yield from self._retune()
            count = self._read(0, self._size)
            if not count:
                yield Block.nothing()
                continue
            yield from self._complete_block(count)
            if self._numbering.frozen():
                name = self._request.name
                self._request.warn(f"The timestamps of {name} stand still, so lost samples may go unnoticed.")

    def _complete_block(self, filled: int) -> Iterator[Block]:
        """Add reads to the one of `filled` snapshots that was just made, until the block is full or due, and yield it.

        A read that begins after a break ends the block, and follows it as a block of its own.
        """
        start = self._start_of_read(filled)
        deadline = self._read_at + _BLOCK_SECONDS
        while filled < self._size and self._read_at < deadline:
            try:
                count = self._read(filled, self._size - filled)
            except DriverError:
                yield self._block(0, filled, start)  # what came before the fault is good
                raise
            if not count:
                break
            if self._numbering.gap:
                yield self._block(0, filled, start)
                yield self._block(filled, count, self._start_of_read(count))
                return
            filled += count
        yield self._block(0, filled, start)

    def _start_of_read(self, count: int) -> _Start:
        """Describe the start of the newest read, which gave `count` snapshots. Its gap is given only once."""
        numbering = self._numbering
        epoch = numbering.epoch() if self._request.settings.time_source else None
        return _Start(numbering.next - count, numbering.take_gap(), epoch)

    def _block(self, offset: int, count: int, start: _Start) -> Block:
        samples = self._buffer.samples(offset, offset + count)
        return Block(samples, start.first, self._device.tuning, start.gap, start.epoch)

    def _read(self, offset: int, most: int) -> int:
        """Read once into the buffer from `offset` on, and give the number of snapshots read, which may be 0."""
        count = self._buffer.read(offset, most)
        self._read_at = time.monotonic()
        if not 0 < count <= most:
            self._handle_failed_read(count)
            return 0
        self._start_due = None
        stamp = None if self._habits.counts_time else self._buffer.stamp()
        self._numbering.add(count, stamp, self._read_at, self._coming_gap)
        self._coming_gap = "overflow" if self._buffer.ended_abruptly() else None
        return count

    def _handle_failed_read(self, code: int) -> None:
        """Act on what a read returned in place of samples. Raise DriverError if the stream cannot go on."""
        if code == abi.OVERFLOW:
            self._coming_gap = "overflow"
        elif code == abi.CORRUPTION:
            self._coming_gap = self._coming_gap or "lost_samples"
        elif code in (0, abi.TIMEOUT):
            time.sleep(_PAUSE_SECONDS)
            if self._start_due is not None and self._read_at > self._start_due + _START_PATIENCE_SECONDS:
                self._untried_leads.clear()  # the device accepts a timed start, and never makes it
                self._restart()
        elif code in (abi.STREAM_ERROR, abi.TIME_ERROR) and self._start_due is not None:
            self._restart()  # the time had passed before the device heard of it
        else:
            raise DriverError(self._library.error() or f"a read gave error {code}")

    def _restart(self) -> None:
        self._library.raw["deactivateStream"](*self._handles, abi.NO_FLAGS, _AT_ONCE)
        self._start()

    def _start(self) -> None:
        """Start at a time on the device's clock, which some need to align their antennas. Failing that, start now."""
        self._start_due = self._try_timed_start()
        if self._start_due is None:
            code = self._library.call("activateStream", *self._handles, abi.NO_FLAGS, _AT_ONCE, _WITHOUT_END)
            if code:
                raise DriverError(f"starting it gave error {code}")

    def _try_timed_start(self) -> float | None:
        """Ask for a start ever further ahead. Give the monotonic time of the one that is accepted, if one is."""
        while self._untried_leads:
            device_time = self._device.time()
            if device_time is None:
                break
            lead = self._untried_leads.pop(0)
            start_time = device_time + round(lead * NANOSECONDS)
            try:
                code = self._library.call("activateStream", *self._handles, abi.HAS_TIME, start_time, _WITHOUT_END)
            except DriverError:
                continue
            if code == 0:
                return time.monotonic() + lead
            if code == abi.NOT_SUPPORTED:
                break
        return None

    def _retune(self) -> Iterator[Block]:
        """Apply the wishes, and read past all that the device took before it had settled."""
        yield Block.nothing("retune")
        self._device.retune()
        device_time = self._device.time()
        tuned_at = time.monotonic()
        if self._habits.drops_unsaid:
            # Else each loss would make the snapshots after it seem older, and every retune would discard more.
            self._numbering.forget_origin(tuned_at)

        settle = self._request.settings.settle
        settled_at = tuned_at + settle
        settled_on_device = None if device_time is None else device_time + round(settle * NANOSECONDS)
        read_size = max(_MIN_SETTLING_READ, int(self._rate * settle / _READS_IN_SETTLING))
        noticed_at = tuned_at
        while not self._numbering.reached(settled_at, settled_on_device):
            count = self._read(0, min(read_size, self._size))
            self._numbering.take_gap()  # the retune's own gap covers any other
            if not count:
                noticed_at = self._read_at
                yield Block.nothing()
            elif self._read_at - noticed_at > _RETUNE_NOTICE_SECONDS:
                noticed_at = self._read_at
                yield Block.nothing("retune")
        self._coming_gap = "retune"
