"""Decides the type and the number of antennas of a SigMF recording, from its global object and the options."""

from functools import partial

import numpy as np

from streamsense import units
from streamsense.errors import InputError
from streamsense.recordings import datatypes, options
from streamsense.recordings.reading import Layout
from streamsense.recordings.sigmf_meta import Section
from streamsense.recordings.sigmf_notes import quoted
from streamsense.settings import MAX_SOURCE_ANTENNAS, Settings

_channel_count = partial(units.integer, low=1, high=MAX_SOURCE_ANTENNAS)


def find_layout(header: Section, settings: Settings) -> Layout:
    """The layout that the global object gives. --datatype overrides it, and --antennas fills in what it leaves out."""
    channels = _channels(header, settings)
    if settings.datatype is None:
        dtype = _stated_type(header)
    else:
        dtype = datatypes.parse(settings.datatype, "--datatype")
        stated = str(header.fields.get("core:datatype", ""))
        if datatypes.is_real(stated):
            return Layout(_antennas_in_real_channels(header, channels, settings), dtype)
        stated_type = datatypes.complex_type(stated)
        if stated and (stated_type is None or stated_type != dtype):
            header.notes.add(_overridden(header, settings))
    antennas = channels or settings.antennas or 1  # the standard's default
    options.check_antennas(settings, str(header.path), antennas)
    return Layout(antennas, dtype)


def _channels(header: Section, settings: Settings) -> int | None:
    """The stated number of channels. One that cannot be read is an error, unless --antennas stands in for it."""
    if settings.antennas is not None:
        return header.optional("num_channels", _channel_count)
    try:
        return header.get("num_channels", _channel_count)
    except InputError as error:
        raise InputError(f"{error} Or give the number with --antennas.") from None


def _stated_type(header: Section) -> np.dtype:
    stated = header.get("datatype", str)
    if not stated:
        raise InputError(f"{header.path} has no core:datatype. Add it, or give --datatype, such as --datatype cs16.")
    dtype = datatypes.parse(stated, f"core:datatype in {header.path}")
    standard = datatypes.sigmf_name(dtype)
    if stated != standard:
        header.notes.add(f"core:datatype {quoted(stated)} is read as {standard}")
    return dtype


def _overridden(header: Section, settings: Settings) -> str:
    stated = quoted(header.fields["core:datatype"])
    return f"core:datatype is {stated}, but the samples are read as {settings.datatype}, as --datatype says"


def _antennas_in_real_channels(header: Section, channels: int | None, settings: Settings) -> int:
    """Count the antennas of a recording that is labelled real-valued, and that --datatype says holds I/Q pairs.

    A converter of WAV files counts I and Q as a channel each, so two channels are an antenna. If only the type is
    wrong, each channel is an antenna, which --antennas can say.
    """
    antennas = channels or settings.antennas or 1
    if channels and channels % 2 == 0 and settings.antennas != channels:
        antennas = channels // 2
    options.check_antennas(settings, str(header.path), antennas)
    clause = _overridden(header, settings)
    if channels and antennas != channels:
        clause += (
            f", with I and Q as two of its {channels} channels (if each is an antenna, give --antennas {channels})"
        )
    header.notes.add(clause)
    return antennas
