"""Reads a KrakenSDR through the IQ server of its Heimdall firmware: `heimdall://host[:port]`.

`heimdall_connection` receives the frames, `heimdall_control` tunes, and this module turns frames into blocks.
"""

import logging
import socket
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import ReceiverError
from streamsense.recordings import options
from streamsense.recordings.heimdall_header import Header
from streamsense.settings import Settings
from streamsense.sources.address import host_and_port
from streamsense_hardware.heimdall_connection import FrameStream, connect
from streamsense_hardware.heimdall_control import Control

log = logging.getLogger(__name__)

_DEFAULT_PORT = 5000  # of the IQ server; the control port is the next one
_DEFAULT_ANTENNAS = 5
_DTYPE = np.dtype("<f4")
_INDEX_WRAP = 2**32  # where a header's count of frames starts again
_MAX_SKIPPED_FRAMES = 2**16  # a longer jump of the count is a restart, and says nothing of how much was lost


class _Join(NamedTuple):
    """What lies between two frames of data."""

    gap: str | None
    lost: int = 0  # snapshots that the gap is known to hold


def open_source(spec: str, settings: Settings) -> Source:
    """Open the KrakenSDR at `heimdall://host[:port]`. Nothing is connected until blocks are asked for."""
    host, port = host_and_port(spec, "heimdall://127.0.0.1 or heimdall://kraken.local:5000", _DEFAULT_PORT)
    name = spec.strip()
    antennas = settings.antennas or _DEFAULT_ANTENNAS
    options.check_agreement(settings, name, antennas, _DTYPE)
    control = Control(name, (host, port + 1))
    control.tune(Tuning(frequency=settings.frequency, gain=settings.gain))
    return Source(
        name=name,
        origin="live",
        antennas=antennas,
        dtype=_DTYPE,
        tuning=Tuning(settings.rate, settings.frequency, settings.gain),
        blocks=partial(_blocks, name, (host, port), settings, control),
        endless=True,
        tune=control.tune,
    )


def _blocks(name: str, address: tuple[str, int], settings: Settings, control: Control, size: int) -> Blocks:
    """Yield the blocks of one connection, and take leave of the server when the iterator is closed."""
    connection: socket.socket = yield from connect(name, address)
    with connection:
        control.start_afresh()
        frames = FrameStream(name, connection)
        try:
            yield from _stream(name, frames, settings, control, size)
        except OSError as error:
            raise ReceiverError(f"Lost {name}: {error.strerror or error}. Check that Heimdall is running.") from None
        except GeneratorExit:
            frames.leave()
            raise


def _stream(name: str, frames: FrameStream, settings: Settings, control: Control, size: int) -> Iterator[Block]:
    """Yield the blocks of one frame after another. A frame that is not what the antennas hear gives only a gap."""
    last: Header | None = None  # of the last frame with data
    first = 0  # the number of the next snapshot
    gap = None  # of the next frame with data
    frames.start()
    while True:
        header = yield from frames.receive_header()
        if header.blind:
            gap = header.blind
            yield Block.nothing(gap)
        payload = yield from frames.receive_payload(header)
        if header.blind:
            continue

        if last is None:
            _check_against_settings(name, header, settings)
        elif not gap:
            gap, lost = _join(last, header)
            first += lost
        control.review(header)
        yield from _cut(header, payload, first, gap, size)
        last = header
        first += header.snapshots
        gap = None


def _cut(header: Header, payload: np.ndarray, first: int, gap: str | None, size: int) -> Iterator[Block]:
    """Yield a frame's payload, which is uint8, in blocks of at most `size` snapshots that are numbered from `first`."""
    planar = payload.view(_DTYPE).reshape(header.antennas, header.snapshots, 2)
    samples = planar.transpose(1, 0, 2)
    for start in range(0, header.snapshots, size):
        end = min(start + size, header.snapshots)
        yield Block(samples[start:end], first + start, header.tuning, gap, ahead=header.snapshots - end)
        gap = None


def _join(last: Header, header: Header) -> _Join:
    """Find out from their headers whether a frame of data continues the last one."""
    if header.antennas != last.antennas or header.tuning != last.tuning:
        return _Join("retune")
    skipped = (header.index - last.index - 1) % _INDEX_WRAP
    if not skipped:
        return _Join(None)
    if skipped <= _MAX_SKIPPED_FRAMES and header.snapshots == last.snapshots:
        return _Join("lost_samples", skipped * header.snapshots)
    return _Join("lost_samples")


def _check_against_settings(name: str, header: Header, settings: Settings) -> None:
    """Raise InputError if a frame has other antennas than the settings say, and warn if it has another rate."""
    options.check_agreement(settings, name, header.antennas, _DTYPE)
    if settings.rate is not None and settings.rate != header.tuning.rate:
        log.warning(
            f"--rate is {settings.rate:.10g}, but {name} sends {header.tuning.rate:.10g} snapshots a second, so that "
            "is used. Leave --rate out, or change Heimdall's daq_chain_config.ini."
        )
