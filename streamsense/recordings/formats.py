"""Which reader opens which file. A new format is a module beside this one, and a row of the table."""

import os
from collections.abc import Callable
from pathlib import Path

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.recordings import npy, raw, sigmf
from streamsense.settings import Settings


def _refuse(path: Path, settings: Settings) -> Source:
    raise InputError(
        f"{path} is in a format that cannot be read ({path.suffix}). "
        "Unpack or convert it to a SigMF pair, a .npy array or raw samples."
    )


OPENERS: dict[str, Callable[[Path, Settings], Source]] = {
    sigmf.META: sigmf.open_meta,
    sigmf.DATA: sigmf.open_data,
    ".npy": npy.open_npy,
    # Read as raw, these would give decisions about their headers and compressed bytes.
    **dict.fromkeys((".sigmf", ".sigmf-collection", ".wav", ".iqf", ".mat", ".h5", ".hdf", ".hdf5"), _refuse),
    **dict.fromkeys((".npz", ".tar", ".zip", ".gz", ".bz2", ".xz", ".zst"), _refuse),
}


def find_recording(name: str) -> Path | None:
    """What the name stands for: itself or, for the stem of a SigMF pair, its metadata. None if neither exists."""
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    # A shell's completion stops where the pair's names part, after ".sigmf-".
    meta = sigmf.beside(name.removesuffix(".sigmf-"), sigmf.META)
    return next((Path(path) for path in (meta, name) if os.path.exists(path)), None)


def open_recording(path: Path, settings: Settings) -> Source:
    """By its extension, in any letter case. Any other file is raw samples."""
    return OPENERS.get(path.suffix.lower(), raw.open_raw)(path, settings)
