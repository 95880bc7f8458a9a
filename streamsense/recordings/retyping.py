"""Applies --datatype to a format that fixes the width of its values, so that only their meaning can be another."""

import contextlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamsense.errors import InputError
from streamsense.recordings import datatypes, options
from streamsense.recordings.reading import Layout, Read, Recording, recording
from streamsense.settings import Settings


def retyped(source: Recording, settings: Settings) -> Recording:
    """The recording with the bytes of each value taken as --datatype says, which gets a warning if it differs."""
    if settings.datatype is None:
        return source
    if datatypes.parse(settings.datatype, "--datatype").itemsize != source.dtype.itemsize:
        raise InputError(
            f"--datatype is {settings.datatype}, but {source.name} holds {datatypes.sigmf_name(source.dtype)}, "
            "and its format leaves no doubt of how wide a value is. Leave --datatype out."
        )
    dtype = options.sample_type(settings, source.name, source.dtype)
    return recording(source.name, Layout(source.antennas, dtype), source.extents, partial(_reader, source, dtype))


@contextlib.contextmanager
def _reader(source: Recording, dtype: np.dtype, size: int) -> Iterator[Read]:
    with source.reader(size) as read:
        yield lambda extent, count: read(extent, count).view(dtype)
