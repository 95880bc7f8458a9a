"""Reads an AD9361 board, such as a Pluto, through its `iiod` server: `iio://host[:port]`.

`request` holds what the user asks for, `board` sets the board up and watches its settings, and `stream` reads its
samples, with `pace` to find the losses that it does not report. They speak through `link`, and `description` reads
the board's list of devices.
"""

from functools import partial

from streamsense.blocks import Source, Tuning
from streamsense.settings import Settings
from streamsense.sources.address import host_and_port
from streamsense_hardware.iio import stream
from streamsense_hardware.iio.description import DTYPE, MAX_ANTENNAS
from streamsense_hardware.iio.request import Request

_DEFAULT_PORT = 30431


def open_source(spec: str, settings: Settings) -> Source:
    """Open the board at `iio://host[:port]`. Nothing is connected until blocks are asked for."""
    address = host_and_port(spec, "iio://192.168.2.1 or iio://pluto.local:30431", _DEFAULT_PORT)
    request = Request(spec.strip(), address, settings)
    return Source(
        name=request.name,
        origin="live",
        antennas=len(request.streams) or MAX_ANTENNAS,
        dtype=DTYPE,
        tuning=Tuning(request.rate, settings.frequency, settings.gain),
        blocks=partial(stream.blocks, request),
        endless=True,
        tune=request.tune,
    )
