"""Reads a KrakenSDR through the IQ server of its Heimdall firmware: `heimdall://host[:port]`.

`heimdall_connection` receives the frames, `heimdall_control` tunes, `heimdall_numbering` finds each frame's place in
time, and this module turns frames into blocks.
"""

import logging
import socket
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.errors import ReceiverError
from streamsense.recordings import options
from streamsense.recordings.heimdall_header import Header
from streamsense.settings import Settings
from streamsense.sources.address import host_and_port
from streamsense.stream.identity import VALID_FOR
from streamsense_hardware.heimdall_connection import BUFFERS, LONGEST_LEAVE_SECONDS, FrameStream, connect
from streamsense_hardware.heimdall_control import Control
from streamsense_hardware.heimdall_numbering import Numbering

log = logging.getLogger(__name__)

_DEFAULT_PORT = 5000  # of the IQ server; the control port is the next one
_DEFAULT_ANTENNAS = 5
_DTYPE = np.dtype("<f4")
_USUAL_RETUNE_SECONDS = 4.3  # with frames as shipped
_RETUNE_SECONDS = 8.0  # which allows for a long frame before it and one after it
_JUDGING_SECONDS = 0.05


def open_source(spec: str, settings: Settings) -> Source:
    """Open the KrakenSDR at `heimdall://host[:port]`. Nothing is connected until blocks are asked for."""
    host, port = host_and_port(spec, "heimdall://127.0.0.1 or heimdall://kraken.local:5000", _DEFAULT_PORT)
    name = spec.strip()
    antennas = settings.antennas or _DEFAULT_ANTENNAS
    options.check_agreement(settings, name, antennas, _DTYPE)
    control = Control(name, (host, port + 1))
    control.tune(Tuning(frequency=settings.frequency, gain=settings.gain))
    for frequency in settings.scan:
        control.check_frequency(frequency)
    if len(settings.scan) > 1:
        _warn_of_slow_scan(name, settings)
    return Source(
        name=name,
        origin="live",
        antennas=antennas,
        dtype=_DTYPE,
        tuning=Tuning(settings.rate, settings.frequency, settings.gain),
        blocks=partial(_blocks, name, (host, port), settings, control),
        endless=True,
        tune=control.tune,
        retune_seconds=_RETUNE_SECONDS,
        close_seconds=LONGEST_LEAVE_SECONDS,
    )


def _warn_of_slow_scan(name: str, settings: Settings) -> None:
    round_seconds = len(settings.scan) * (_USUAL_RETUNE_SECONDS + settings.dwell)
    log.warning(
        f"{name} calibrates after each retune, which takes about {_USUAL_RETUNE_SECONDS:g} s. A round of this scan "
        f"takes {round_seconds:.0f} s or more, and a channel's state can be that old. With a --dwell under --hold, "
        "idle takes several rounds."
    )


def _blocks(name: str, address: tuple[str, int], settings: Settings, control: Control, size: int) -> Blocks:
    """Yield the blocks of one connection, and take leave of the server however that ends."""
    connection: socket.socket = yield from connect(name, address)
    with connection:
        control.start_afresh()
        frames = FrameStream(name, connection)
        try:
            frames.start()
            yield from _discard_old_frames(frames)
            yield from _stream(name, frames, settings, control, size)
        except OSError as error:
            raise ReceiverError(f"Lost {name}: {error.strerror or error}. Check that Heimdall is running.") from None
        finally:
            frames.leave()


def _discard_old_frames(frames: FrameStream) -> Iterator[Block]:
    """Receive the frames that Heimdall has kept since its last client left, however long ago that was."""
    frames.excuse = "connecting"
    for _ in range(BUFFERS):
        header = yield from frames.receive_header()
        yield from frames.receive_payload(header)


def _stream(name: str, frames: FrameStream, settings: Settings, control: Control, size: int) -> Iterator[Block]:
    """Yield the blocks of one frame after another. One that is not the air at the wished tuning gives only a gap."""
    numbering = Numbering(name)
    is_first = True
    gap = None  # of the next frame that is used
    while True:
        header = yield from frames.receive_header()
        if not control.review(header):
            # The calibration that follows a retune is part of it, and so a scan's other bands keep their states.
            gap = header.blind if header.blind and not control.is_retuning else "retune"
            frames.excuse = gap
            yield Block.nothing(gap)
            yield from frames.receive_payload(header)
            continue

        payload = yield from frames.receive_payload(header)
        frames.excuse = None
        waited = frames.waited(header)
        if is_first:
            _check_against_settings(name, header, settings)
            _warn_if_too_old(name, header, waited)
        first, gap = numbering.place(header, gap)
        planar = payload.view(_DTYPE).reshape(header.antennas, header.snapshots, 2)
        yield from _cut(Block(planar.transpose(1, 0, 2), first, header.tuning, gap, waited=waited), size)
        is_first = False
        gap = None


def _cut(frame: Block, size: int) -> Iterator[Block]:
    """Yield a whole frame in blocks of at most `size` snapshots."""
    for start in range(0, frame.length, size):
        end = min(start + size, frame.length)
        gap = None if start else frame.gap
        samples = frame.samples[start:end]
        yield replace(frame, samples=samples, first=frame.first + start, gap=gap, ahead=frame.length - end)


def _warn_if_too_old(name: str, header: Header, waited: float) -> None:
    """Warn if the evidence of one frame like this will be overdue before the next has been judged."""
    if header.seconds + waited > VALID_FOR - _JUDGING_SECONDS:
        log.warning(
            f"The frames of {name} last {header.seconds:.2f} s and take {waited:.2f} s to come. Evidence counts for "
            f"{VALID_FOR:g} s, so no state can stay idle. Lower cpi_size in Heimdall's daq_chain_config.ini or, if "
            "they are slow to come, use a faster link."
        )


def _check_against_settings(name: str, header: Header, settings: Settings) -> None:
    """Raise InputError if a frame has other antennas than the settings say, and warn if it has another rate."""
    options.check_agreement(settings, name, header.antennas, _DTYPE)
    if settings.rate is not None and settings.rate != header.tuning.rate:
        log.warning(
            f"--rate is {settings.rate:.10g}, but {name} sends {header.tuning.rate:.10g} snapshots a second, so that "
            "is used. Leave --rate out, or change Heimdall's daq_chain_config.ini."
        )
